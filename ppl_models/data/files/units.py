"""Units that people type beside each number."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import pyarrow.compute as pc

from ppl_models.data.files.grid import Grid
from ppl_models.data.files.reading import Reading

_MEASURE = r"^(?P<number>[-+\x{2212}]?\d(?:[\d., ]*\d)?) ?(?P<unit>[\pL°][\pL/²³]{0,7})$"


def without_unit_words(
    body: Grid, names: Sequence[str], least: Sequence[float], reading: Reading
) -> Grid:
    """Read "39.1 mm" as 39.1, in a column of one unit with its ``least`` distinct values."""
    for at, name in enumerate(names):
        texts, column = body.texts, body.codes[:, at]
        marked = texts.word[column]
        places, words = pd.factorize(column[marked])
        if len(words) < least[at]:
            continue
        parts = pc.extract_regex(texts.array.take(words), _MEASURE)
        units = parts.field("unit").unique()
        if parts.null_count or len({_singular(unit.as_py()) for unit in units}) > 1:
            continue
        if marked.sum() < texts.number[column].sum():  # a few typing slips, to be reported
            continue
        codes = body.codes.copy()
        codes[marked, at] = len(texts.array) + places
        body = replace(body, texts=texts.extended(parts.field("number")), codes=codes)
        reading.warn(
            f"the cells of {name!r} are read as numbers without their {units[0].as_py()!r}."
        )
    return body


def _singular(unit: str) -> str:
    """Make one unit of kg, Kg and kgs, but not of m and ms, or of Mb and MB."""
    unit = unit.removesuffix("s") if len(unit) > 2 else unit
    return unit.lower() if unit.lower() in ("kg", "lb", "cm", "km") or len(unit) > 2 else unit
