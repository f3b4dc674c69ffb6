"""Values that stand for a gap: those that the user names, and those that look it."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ppl_models.data.column import Column, parse
from ppl_models.data.vocabulary import is_no_answer, ranks
from ppl_models.errors import listing, plain, show

_ONES = [10**digits // 9 for digits in range(2, 8)]
_NINES = [c for ones in _ONES for c in (7 * ones, 8 * ones, *range(9 * ones - 3, 9 * ones + 1))]
_NINES += [round(10**digits - last, 2) for digits in range(2, 6) for last in (0.1, 0.01)]
_LONG = [-66, *_NINES, *(-code for code in _NINES)]  # 77, 88, 96 to 99, 99.9, 777 and so on
_CODE = re.compile(r"[7-9]|66|77|88|[6-9]{3,}|9+\d")  # 7, 88, 95, 988888 and so on
_UNDER = [-1, -7, -8, -9]
_OVER = {0: ([9],), 1: ([8], [9], [8, 9], [7, 9])}  # by a scale's first value


def suspect_codes(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """Return those of some sorted distinct numbers that are usual gap codes, and stand apart."""
    odd = _far(values, counts)
    for rule in (_under, _series, _over):
        odd[~odd] = rule(values[~odd], counts[~odd]) & (counts[~odd] > 1)
    return values[odd].tolist()


def labelled_codes(present: list[float], labelled: list[float]) -> list[float]:
    """Return the labelled codes that stand apart from a variable's other values, as gaps' do."""
    codes = np.array(sorted({*present, *(own for own in labelled if not isinstance(own, str))}))
    named = np.isin(codes, labelled)
    odd = _labelled_over(codes, named)
    odd[~odd] = _labelled_under(codes[~odd], named[~odd])
    return codes[odd].tolist()


def _labelled_over(codes: np.ndarray, named: np.ndarray) -> np.ndarray:
    """Mark labelled codes past a jump above the rest.

    They must look like gap codes, unless they are much farther off than the rest is wide.
    """
    start = int((codes < 0).sum())
    for first in range(start + 2, len(codes)):
        rest, top = codes[start:first], codes[first:]
        if (jump := top[0] - rest[-1]) <= 1 or len(top) > named.sum() or not named[first:].all():
            continue
        steps = np.diff(rest)
        usual = top[-1] > 7 and all(_CODE.fullmatch(f"{own:.0f}") for own in top)
        alone = not named[first - 1] and (usual or jump > np.ptp(rest))
        beyond = jump > steps.max() if usual else (steps == 1).all() and jump > 3 * len(rest) > 6
        if alone or beyond:
            return codes >= top[0]
    return np.zeros(len(codes), bool)


def _labelled_under(codes: np.ndarray, named: np.ndarray) -> np.ndarray:
    """Mark labelled codes that are negative, but for a scale's own, or far under a quantity."""
    below, above = codes < 0, codes[codes > 0]
    if named.all() or named[below].any():
        # A scale about 0 reaches about as far to either side.
        own = below & np.isin(-codes, above)
        mirrored = own.any() and np.array_equal(-codes[own][::-1], above[: own.sum()])
        if mirrored and (0 in codes or own.sum() > 1) and above[-1] <= 1 - codes[own][0]:
            return named & (codes < codes[own][0])
        if named[below].all() and (~below).sum() > 1:
            return below
    first = int(named.argmin())  # the lowest value with no label
    rest = codes[first:]
    far = first > 0 and len(rest) > 12 and rest[0] - codes[first - 1] > 3 * np.diff(rest[:12]).max()
    return (codes < rest[0]) & far


def _far(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Mark long codes that lie well outside the other values, or alone under zero."""
    long = np.isin(values, _LONG)
    rest = values[~long & ~np.isin(values, _UNDER)]
    rest = rest if len(rest) < 2 or rest[0] >= 0 else values[~long]
    if len(rest) < 2 or rest[0] == rest[-1]:  # vast whole numbers can be equal as floats
        return np.zeros(len(values), bool)
    spans = np.maximum(values - rest[-1], 2 * (rest[0] - values)) / (rest[-1] - rest[0])
    return long & ((spans >= np.where(counts > 1, 2, 5)) | ((values < 0) & (rest[0] >= 0)))


def _under(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Mark short codes that are apart from values that start at 0 or more, or are heaped there."""
    below, first = values < 0, int((values < 0).sum())
    if not 0 < first < len(values) - 1 or not np.isin(values[below], _UNDER).all():
        return np.zeros(len(values), bool)
    apart = np.append(np.diff(values[: first + 1]) >= 2, np.zeros(len(values) - first, bool))
    apart = np.logical_or.accumulate(apart[::-1])[::-1]
    apart &= not np.array_equal(values, -values[::-1])  # a scale such as -3, -1, 1, 3
    return below & (apart | ((len(values) - first > 7) & (first == 1) & (counts > counts[first])))


def _series(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Mark -1 to -9 in a few rows, under whole numbers whose hole at 0 is too wide for chance."""
    below = values < 0
    codes, rest = values[below], values[~below]
    if not len(codes) or len(rest) < 2 or codes[0] < -9 or rest[0] < 1 or (values % 1).any():
        return np.zeros(len(values), bool)
    lowest = rest[:3]
    expected = counts[~below][:3].sum() / (np.ptp(lowest) + 1) * (rest[0] - codes[-1] - 1)
    two_sided = np.array_equal(codes, -rest[::-1])
    return below & (expected >= 12 and not two_sided and counts[below].sum() < 0.15 * counts.sum())


def _over(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Mark 7, 8 and 9 past the end of a scale from 0 or 1. A count's thin tail is no such end."""
    if not len(values) or values[0] not in _OVER:
        return np.zeros(len(values), bool)
    beyond = values != values[0] + np.arange(len(values))
    scale = 1 < (~beyond).sum() <= 5 + 2 * values[0] and counts[~beyond][-1] > 0.03 * counts.sum()
    few = counts[beyond].sum() < 0.3 * counts.sum()
    return beyond & bool(scale and few and values[beyond].tolist() in _OVER[values[0]])


def doubt(column: Column, values: np.ndarray) -> str | None:
    """Say what in a column's encoded values may be a gap, and how to declare it."""
    if column.type == "categorical" and column.reason == "declared":
        return None
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    levels = [column.levels[int(at)] for at in distinct] if column.levels else []
    numbers = parse(levels) if levels else distinct
    codes: Iterable[Any]
    if np.isnan(numbers).any():
        answers = [
            level for level in levels if not is_no_answer(level) and parse([level])[0] not in _LONG
        ]
        graded = column.type == "ordinal" or (len(answers) > 2 and ranks(answers))
        codes, why = [level for level in levels if graded and level not in answers], "off its scale"
    else:
        order, why = np.argsort(numbers), "far from its other values"
        codes = list(map(plain, suspect_codes(numbers[order], counts[order])))
    if not codes:
        return None
    name = show(column.name)
    return (
        f"Column {name} has {listing(codes)}, {why}. If that marks a gap, pass "
        f"missing={{{name}: [{listing(codes)}]}}."
    )
