"""Values that stand for a gap: those that the user names, and those that look it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ppl_models.data.column import Column, parse
from ppl_models.data.vocabulary import is_no_answer, ranks
from ppl_models.errors import listing, show

_ONES = [10**digits // 9 for digits in range(2, 8)]
_NINES = [c for ones in _ONES for c in (7 * ones, 8 * ones, *range(9 * ones - 3, 9 * ones + 1))]
_LONG = [*_NINES, *(-code for code in _NINES)]  # 77, 88, 96 to 99, 777 and so on
_SHORT = [-1, -7, -8, -9, 8, 9]


def suspect_codes(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """Return those of some sorted distinct numbers that are usual gap codes, and stand apart."""
    odd = _far(values, counts)
    odd[~odd] = _just_outside(values[~odd], counts[~odd])
    return values[odd].tolist()


def _far(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Mark long codes that lie well outside the other values, or alone under zero."""
    long = np.isin(values, _LONG)
    rest = values[~long & ~(np.isin(values, _SHORT) & (values < 0))]
    if len(rest) < 2:
        return np.zeros(len(values), bool)
    spans = np.maximum(values - rest[-1], 2 * (rest[0] - values)) / (rest[-1] - rest[0])
    return long & ((spans >= np.where(counts > 1, 2, 5)) | ((values < 0) & (rest[0] >= 0)))


def _just_outside(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Mark short codes that recur: under values from 0 up, or past the end of a scale from 1."""
    usual = np.flatnonzero(~np.isin(values, _SHORT))
    if len(usual) < 2:
        return np.zeros(len(values), bool)
    first, last = usual[0], usual[-1]
    heaped = (len(usual) > 7) & (counts > counts[first])
    under = (values < 0) & (values[first] >= 0) & ((values[first] - values[0] >= 2) | heaped)
    steps = np.array_equal(values[usual], np.arange(1, len(usual) + 1))
    scale = steps and counts[last] > 0.03 * counts.sum()  # and not a count's thin tail
    over = scale and values[last] + 1 not in values
    return (counts > 1) & (under | (over & (values > values[last])))


def doubt(column: Column, values: np.ndarray) -> str | None:
    """Say what in a column's encoded values may be a gap, and how to declare it."""
    if column.type == "categorical" and column.reason == "declared":
        return None
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    levels = [column.levels[int(at)] for at in distinct] if column.levels else []
    numbers = parse(levels) if levels else distinct
    codes: Iterable[Any]
    if np.isnan(numbers).any():
        answers = [level for level in levels if not is_no_answer(level)]
        graded = column.type == "ordinal" or (len(answers) > 2 and ranks(answers))
        codes, why = [level for level in levels if graded and level not in answers], "off its scale"
    else:
        order, why = np.argsort(numbers), "far from its other values"
        codes = [int(code) for code in suspect_codes(numbers[order], counts[order])]
    if not codes:
        return None
    name = show(column.name)
    return (
        f"Column {name} has {listing(codes)}, {why}. If that marks a gap, pass "
        f"missing={{{name}: [{listing(codes)}]}}."
    )
