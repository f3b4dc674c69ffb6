"""The rules that give a column its type, or leave it out. ``docs/input.md`` states them."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data import vocabulary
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
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)

IDENTIFIER, DATE = "an identifier", "a date or time"


@dataclass(frozen=True)
class Tally:
    """A column's distinct values and their counts. Numbers are sorted floats, the rest objects."""

    name: Any
    dtype: Any
    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, series: pd.Series) -> "Tally":
        """Count a column's values."""
        if is_numeric(series.dtype):
            numbers = to_numbers(series)
            refuse(
                series,
                np.isinf(numbers),
                "which is infinite. Replace it, with NaN if it is unknown",
            )
            values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        else:
            codes, found = distinct(series)
            values = pd.Series(found, dtype=object).to_numpy()
            counts = np.bincount(codes[codes >= 0], minlength=len(found))
        return cls(series.name, series.dtype, values, counts)

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def cells(self) -> int:
        return int(self.counts.sum())

    @property
    def text(self) -> bool:
        return self.values.dtype == object

    @cached_property
    def whole(self) -> bool:
        return not self.text and bool((self.values == np.floor(self.values)).all())

    @cached_property
    def named(self) -> str | None:
        return vocabulary.named_as(self.name)

    @cached_property
    def sample(self) -> list[str]:
        return [str(value) for value in self.values[:200]] if self.text else []

    @cached_property
    def units(self) -> str:
        return " and ".join(vocabulary.mixed_units(self.sample))

    def repeats(self, most: int) -> bool:
        """Whether these are at most so many numbers, which repeat."""
        return not self.text and self.size <= most and self.cells >= 2 * self.size


def _is_date(column: Tally) -> bool:
    """Dates as text, or as numbers: 20230112, 202301, and seconds since 1970 under such a name."""
    if column.text:
        return sum(bool(vocabulary.DATE.fullmatch(t)) for t in column.sample) > 0.9 * len(
            column.sample
        )
    values, timed = column.values, column.named == "time"
    if "date" in vocabulary.words(column.name).split() and 20_000 < values[0] < values[-1] < 60_000:
        return True  # a spreadsheet's days since 1900
    if not column.whole or values[0] < 190001:
        return False
    for rest, days in (divmod(values, 100), (values, 1)):
        years, months = divmod(rest, 100)
        valid = (
            (years >= 1900)
            & (years < 2100)
            & (months >= 1)
            & (months <= 12)
            & (days >= 1)
            & (days <= 31)
        )
        if valid.all() and (timed or column.size > 4):
            return True
    return timed and any(1e9 * unit <= values[0] < values[-1] < 2.2e9 * unit for unit in (1, 1000))


def _is_numbering(column: Tally) -> bool:
    size, cells, values = column.size, column.cells, column.values
    if not column.whole:
        return False
    dense = size == cells >= 10 and values[-1] - values[0] < 1.5 * size
    keyed = size > max(MOST_ORDINAL, cells / 20) and vocabulary.ID_NAME.search(str(column.name))
    named = column.named in ("numbered", "phone") and size > max(MOST_ORDINAL, 0.9 * cells)
    return bool(dense or keyed or named)


def _is_postal(column: Tally) -> bool:
    return column.named == "postal" and (column.text or column.whole)


def _is_count(column: Tally) -> bool:
    values, counts, cells = column.values, column.counts, column.cells
    if not column.whole or values[0] not in (0, 1):
        return False
    mean = values @ counts / cells
    thin_tail = counts[-1] <= max(1, 0.02 * cells) and values[-1] - mean > mean - values[0]
    return thin_tail and (values - mean) ** 2 @ counts / cells <= MOST_DISPERSION * mean


def _is_free_text(column: Tally) -> bool:
    varied = column.text and column.cells >= 10 and column.size > 0.5 * column.cells
    return varied and sum(len(text.split()) for text in column.sample) >= 4 * len(column.sample)


def _is_naming(column: Tally) -> bool:
    size, cells = column.size, column.cells
    return column.text and (
        (cells >= 10 and size > 0.9 * cells) or size > max(MAX_LEVELS, 0.2 * cells)
    )


RULES: tuple[tuple[Callable[[Tally], Any], ColumnType | None, str], ...] = (
    (lambda c: c.text and all(isinstance(value, _TIMES) for value in c.values), None, DATE),
    (lambda c: getattr(c.dtype, "ordered", False), "ordinal", "an ordered category"),
    (lambda c: c.size == 2, "binary", "two values"),
    (_is_date, None, DATE),
    (lambda c: _is_postal(c) and c.size > max(MOST_ORDINAL, c.cells / 10), None, "a postal code"),
    (_is_postal, "categorical", "{c.size} postal codes"),
    (lambda c: c.text and vocabulary.ranks(c.sample), "ordinal", "words of a rating scale"),
    (lambda c: c.size > ALWAYS_ORDINAL and c.units, None, "mixes {c.units}: convert to one unit"),
    (_is_free_text, None, "free text"),
    (_is_naming, None, IDENTIFIER),
    (lambda c: c.text, "categorical", "{c.size} levels"),
    (lambda c: c.repeats(ALWAYS_ORDINAL), "ordinal", "{c.size} distinct numbers"),
    (_is_numbering, None, IDENTIFIER),
    (_is_count, "count", "whole numbers from 0 or 1 with a thin upper tail"),
    (lambda c: c.repeats(MOST_ORDINAL), "ordinal", "{c.size} distinct numbers"),
    (lambda c: c.whole, "continuous", "many distinct whole numbers"),
    (lambda c: True, "continuous", "numbers with fractions"),
)
"""The first that fits a column gives its type, or None to leave it out, and the reason."""


def describe(
    series: pd.Series,
    declared: ColumnType | None,
    levels: Sequence[Any] | None,
    trials: int | None,
) -> Column | str:
    """Return the typed column, or the reason for which it is left out."""
    if declared is None and getattr(series.dtype, "kind", "O") in "mM":
        return DATE if series.notna().any() else "empty"
    tally = Tally.of(series)
    if tally.size < 2:
        return "constant" if tally.size else "empty"
    kind, reason = declared, "declared"
    if declared is None:
        tally = _as_numbers(series, tally)
        kind, reason = next((k, why.format(c=tally)) for fits, k, why in RULES if fits(tally))
    if kind is None:
        return reason
    if kind not in LEVELLED:
        return Column(series.name, kind, series.dtype, trials=trials, reason=reason)
    ordered = levels_of(series, kind, levels)
    return Column(series.name, kind, series.dtype, ordered, reason=reason)


def _as_numbers(series: pd.Series, tally: Tally) -> Tally:
    """Count text that is all numbers as numbers, and refuse a stray word among them."""
    if not tally.text or tally.size == 2 or isinstance(series.dtype, pd.CategoricalDtype):
        return tally
    numbers = parse(list(tally.values))
    words = np.isnan(numbers)
    share, many = tally.counts[words].sum() / tally.cells, (~words).sum() > MOST_ORDINAL
    if words.any():
        if (share < 0.5 if many else words.sum() == 1 and share <= 0.01) and not tally.units:
            to_numbers(series)  # names the stray word
        return tally
    merged, positions = np.unique(numbers, return_inverse=True)
    if len(merged) < tally.size and not many:
        return tally
    return Tally(tally.name, tally.dtype, merged, np.bincount(positions, tally.counts))


def levels_of(series: pd.Series, kind: ColumnType, given: Sequence[Any] | None) -> tuple[Any, ...]:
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
    elif all(isinstance(value, datetime.date) for value in values):
        levels = tuple(sorted(values, key=str))
    elif kind == "ordinal" and size > 2 and (ranks := vocabulary.ranks(values)):
        levels = tuple(
            values[at] for at in np.lexsort((np.array(values, dtype=str), np.array(ranks)))
        )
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
