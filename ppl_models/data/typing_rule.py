"""The rule that gives a column its type, or leaves it out. ``docs/input.md`` states it."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.column import (
    LEVELLED,
    MAX_LEVELS,
    Column,
    ColumnType,
    distinct,
    is_numeric,
    locate,
    parse,
    refuse,
    to_numbers,
)
from ppl_models.errors import InputError, listing, show

ALWAYS_ORDINAL = 7  # distinct numbers; so few are never taken for a count
MOST_ORDINAL = 12
MOST_DISPERSION = 4.0  # variance over mean; past it a Poisson would spend clusters on the tail

_DATE = re.compile(
    r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9}\.? \d\d?, \d{4})([T ]\d\d?:\d\d.*)?\s*"
)
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|key)$|^id[\W_]|^unnamed: \d+$)|[a-z]I[dD]$")
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)

IDENTIFIER = "an identifier"


def describe(
    series: pd.Series,
    declared: ColumnType | None,
    levels: Sequence[Any] | None,
    trials: int | None,
) -> Column | str:
    """Return the typed column, or the reason for which it is left out."""
    if declared is None and getattr(series.dtype, "kind", "O") in "mM":
        return "a date or time" if series.notna().any() else "empty"
    if is_numeric(series.dtype):
        numbers = to_numbers(series)
        refuse(
            series, np.isinf(numbers), "which is infinite. Replace it, with NaN if it is unknown"
        )
        numbers = numbers[~np.isnan(numbers)]
        values, counts = np.unique(numbers, return_counts=True)
    else:
        codes, found = distinct(series)
        values = pd.Series(found, dtype=object).to_numpy()
        counts = np.bincount(codes[codes >= 0], minlength=len(found))
    if len(values) < 2:
        return "constant" if len(values) else "empty"

    kind, reason = (declared, "declared") if declared else _infer(series, values, counts)
    if kind is None:
        return reason
    if kind not in LEVELLED:
        return Column(series.name, kind, series.dtype, trials=trials, reason=reason)
    ordered = _levels(series, kind, levels)
    return Column(series.name, kind, series.dtype, ordered, reason=reason)


def _infer(
    series: pd.Series, values: np.ndarray, counts: np.ndarray
) -> tuple[ColumnType | None, str]:
    if is_numeric(series.dtype):
        return _infer_numbers(series.name, values, counts)
    if all(isinstance(value, _TIMES) for value in values):
        return None, "a date or time"
    categories = isinstance(series.dtype, pd.CategoricalDtype)
    if categories and series.dtype.ordered:
        return "ordinal", "an ordered category"
    if len(values) == 2:
        return "binary", "two values"
    if not categories:
        numbers = parse(list(values))
        words, share = np.isnan(numbers), counts[np.isnan(numbers)].sum() / counts.sum()
        many = (~words).sum() > MOST_ORDINAL
        if words.any() and (share < 0.5 if many else words.sum() == 1 and share <= 0.01):
            to_numbers(series)  # names the stray word
        if not words.any():
            merged, positions = np.unique(numbers, return_inverse=True)
            if len(merged) == len(values) or many:
                return _infer_numbers(series.name, merged, np.bincount(positions, counts))
    return _infer_text(values, counts)


def _infer_numbers(
    name: Any, values: np.ndarray, counts: np.ndarray
) -> tuple[ColumnType | None, str]:
    size, cells = len(values), counts.sum()
    if size == 2:
        return "binary", "two values"
    repeats = cells >= 2 * size
    if repeats and size <= ALWAYS_ORDINAL:
        return "ordinal", f"{size} distinct numbers"
    whole = bool((values == np.floor(values)).all())
    if whole:
        dense = size == cells >= 10 and values[-1] - values[0] < 1.5 * size
        if dense or (size > max(MOST_ORDINAL, cells / 20) and _ID_NAME.search(str(name))):
            return None, IDENTIFIER
        mean = values @ counts / cells
        variance = (values - mean) ** 2 @ counts / cells
        thin_tail = counts[-1] <= max(1, 0.02 * cells) and values[-1] - mean > mean - values[0]
        if values[0] in (0, 1) and thin_tail and variance <= MOST_DISPERSION * mean:
            return "count", "whole numbers from 0 or 1 with a thin upper tail"
    if repeats and size <= MOST_ORDINAL:
        return "ordinal", f"{size} distinct numbers"
    return "continuous", "many distinct whole numbers" if whole else "numbers with fractions"


def _infer_text(values: np.ndarray, counts: np.ndarray) -> tuple[ColumnType | None, str]:
    size, cells = len(values), counts.sum()
    texts = [str(value) for value in values[:200]]
    if np.mean([_DATE.fullmatch(text) is not None for text in texts]) > 0.9:
        return None, "a date or time"
    if cells >= 10 and size > 0.5 * cells and np.mean([len(text.split()) for text in texts]) >= 4:
        return None, "free text"
    if (cells >= 10 and size > 0.9 * cells) or (size > MAX_LEVELS and size > 0.2 * cells):
        return None, IDENTIFIER
    return "categorical", f"{size} levels"


def _levels(series: pd.Series, kind: ColumnType, given: Sequence[Any] | None) -> tuple[Any, ...]:
    name, (_, values) = show(series.name), distinct(series)
    size = max(len(values), len(given or ()))
    if size > MAX_LEVELS:
        raise InputError(
            f"Column {name} has {size:,} levels, above the limit of {MAX_LEVELS:,}. "
            "Group the rare ones, or drop the column."
        )
    if given is not None:
        levels = _match(name, values, tuple(given))
    elif isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.ordered:
        present = set(values)
        levels = tuple(level for level in series.dtype.categories.tolist() if level in present)
    elif not np.isnan(numbers := parse(values)).any():
        levels = tuple(values[at] for at in np.lexsort((np.array(values, dtype=str), numbers)))
    elif kind == "ordinal" and size > 2:
        raise InputError(
            f"Column {name} is ordinal, but its text has no known order. "
            f"Give one, as in levels={{{name}: [{listing(values, 3)}]}}."
        )
    else:
        levels = tuple(sorted(values, key=str))
    if kind == "binary" and len(levels) != 2:
        raise InputError(
            f"Column {name} is declared binary, but has {len(levels)} values: {listing(levels)}. "
            "Declare it categorical or ordinal."
        )
    return levels


def _match(name: str, values: list[Any], given: tuple[Any, ...]) -> tuple[Any, ...]:
    """Order the column's own spellings of its values as ``given`` does."""
    if len(set(given)) < len(given):
        raise InputError(f"The levels of column {name} repeat a value: {listing(given)}.")
    positions = locate(values, given)
    absent = [value for value, at in zip(values, positions, strict=True) if np.isnan(at)]
    if absent:
        raise InputError(f"Column {name} has values that its levels lack: {listing(absent)}.")
    spelling = dict(zip(positions, values, strict=True))
    return tuple(spelling.get(at, level) for at, level in enumerate(given))
