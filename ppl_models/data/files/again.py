"""Reads a new file with the options that a fit's own file needed."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

from ppl_models.data.files.reading import Reading
from ppl_models.errors import InputError

Found = TypeVar("Found")

_LAYOUTS = (("separator", "header", "sheet", "decimal"), ("decimal",), ())


def read_again(
    reading: Reading, remembered: Iterable[tuple[str, Any]], read: Callable[[Reading], Found]
) -> Found:
    """Fill in what the user has not given. A file with another layout is read on its terms."""
    old = dict(remembered)
    reading = replace(
        reading,
        missing=old.get("missing") if reading.missing is None else reading.missing,
        codes=dict(old.get("codes", ())) | reading.codes,
        code_page=old.get("code_page"),
    )
    usable = {
        name: old[name] for name in _LAYOUTS[0] if name in old and getattr(reading, name) is None
    }
    attempts = dict.fromkeys(tuple(name for name in names if name in usable) for names in _LAYOUTS)
    for names in list(attempts)[:-1]:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                found = read(replace(reading, **{name: usable[name] for name in names}, facts={}))
            except InputError:
                continue  # the last attempt, which assumes nothing, reports what is wrong
        for warning in said:
            warnings.warn(warning.message, stacklevel=2)
        return found
    return read(reading)
