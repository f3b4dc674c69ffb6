"""A Dask DataFrame as a table: one pass over its partitions gives a sample that can stand for it.

Each row draws a random key, and the sample is the rows with the lowest, so it does not depend on
how the rows are sorted. To those are added the *witnesses* that it lacks: a row for each rare
level, and for each column's extremes. The usual rules can then read types and levels off it.
"""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ppl_models.data.cells import to_frame
from ppl_models.data.column import MAX_LEVELS, distinct, is_numeric, to_numbers, without_gaps
from ppl_models.data.vocabulary import named_as

Value = TypeVar("Value")

SAMPLE_ROWS = 20_000
_SAMPLE_CELLS = 20_000_000
_MOST_NUMBERS = 100  # distinct ones, past which a column has no levels unless it is declared to
_FAN = 8  # answers that one task joins
_FIRST_WAVE, _GROWTH = 2, 4  # partitions; and those seen after a wave, over those before it


def is_dask(data: Any) -> bool:
    """Whether this is a Dask DataFrame or Series, without importing Dask."""
    return hasattr(type(data), "map_partitions") and hasattr(type(data), "columns")


def as_frame(data: Any) -> Any:
    """Take a Dask Series as a frame of one column."""
    return data.to_frame() if data.ndim == 1 else data


def names_rows(index: pd.Index) -> bool:
    """Whether a partition's index is more than its file's own count of rows."""
    return any(index.names) or not pd.api.types.is_integer_dtype(index)


def reduced(answers: Sequence[Any], join: Callable[[Value, Value], Value]) -> Value:
    """Compute Dask's delayed answers, and join them in a fixed order, on the active scheduler."""
    from dask.delayed import delayed

    while len(answers) > 1:
        groups = (answers[at : at + _FAN] for at in range(0, len(answers), _FAN))
        answers = [delayed(functools.reduce)(join, group) for group in groups]
    return answers[0].compute()


@dataclass(frozen=True, eq=False)
class Shards:
    """A Dask frame, and what its one pass counted.

    Attributes:
        parts: Its partitions, as Dask's delayed objects.
        sizes: Their numbers of rows.
        gaps: Each column's number of gaps.
        digest: The sum of the rows' hashes, by which a checkpoint knows its data.
        sampled: The positions of the sample's rows, through all the partitions.
    """

    frame: Any
    parts: Sequence[Any]
    sizes: tuple[int, ...]
    gaps: pd.Series
    digest: int
    sampled: np.ndarray

    def __len__(self) -> int:
        return sum(self.sizes)


def survey(
    frame: Any,
    gaps: Mapping[Any, tuple[Any, ...]],
    levelled: Collection[Any],
    declared: Collection[Any],
) -> tuple[Shards, pd.DataFrame]:
    """Pass over a frame, and return it with its sample.

    The user has ``declared`` some columns, and has said of the ``levelled`` ones that they are.
    """
    frame = as_frame(frame)
    size = min(SAMPLE_ROWS, max(_SAMPLE_CELLS // max(len(frame.columns), 1), 1000))
    limits = {
        name: MAX_LEVELS
        if name in levelled or not is_numeric(dtype) or named_as(name) == "postal"
        else _MOST_NUMBERS
        for name, dtype in frame.dtypes.items()
    }
    rules, parts = _Rules(size, limits, dict(gaps)), frame.to_delayed()
    found = _in_waves(rules, parts)
    chosen = rules.chosen(found, final=True)
    shards = Shards(frame, parts, found.sizes, found.gaps, found.digest, found.positions[chosen])
    rows = found.rows.iloc[chosen].copy()
    for name, series in rows.items():
        if name not in declared and _numbers_the_rows(series, len(shards)):
            rows[name] = np.arange(len(rows))  # which the rules then leave out, as in the whole
    return shards, rows


class _Seen(NamedTuple):
    """Some partitions' candidates for the sample, in order, with their keys and positions."""

    rows: pd.DataFrame
    keys: np.ndarray
    positions: np.ndarray
    sizes: tuple[int, ...]
    gaps: pd.Series
    digest: int


class _Rules:
    """The sample's size, each column's most levels, and the codes of its gaps."""

    def __init__(self, size: int, limits: dict[Any, int], gaps: dict[Any, Any]) -> None:
        self._size, self._limits, self._gaps = size, limits, gaps

    def look(self, rows: pd.DataFrame, number: int, cutoff: float) -> _Seen:
        """Return a partition's candidates. Only a witness may have a key above the ``cutoff``."""
        rows = to_frame(rows)
        gaps = [
            (own.isna() if is_numeric(own.dtype) else distinct(own)[0] < 0).sum()
            for own in self._columns(rows)
        ]
        digest = int(pd.util.hash_pandas_object(rows, index=False).sum())
        keys = np.random.default_rng(number).random(len(rows))
        totals = (len(rows),), pd.Series(gaps, rows.columns), digest
        return self._thinned(_Seen(rows, keys, np.arange(len(rows)), *totals), cutoff)

    def cutoff(self, seen: _Seen) -> float:
        """Return the key above which no later row can enter the sample."""
        return float(np.sort(seen.keys)[self._size - 1]) if len(seen.keys) >= self._size else 1.0

    def join(self, first: _Seen, second: _Seen, cutoff: float = 1.0) -> _Seen:
        filled = [own.rows for own in (first, second) if len(own.rows)] or [first.rows]
        keys, sizes = np.append(first.keys, second.keys), first.sizes + second.sizes
        positions = np.append(first.positions, sum(first.sizes) + second.positions)
        totals = first.gaps + second.gaps, first.digest + second.digest
        return self._thinned(_Seen(_stacked(filled), keys, positions, sizes, *totals), cutoff)

    def chosen(self, seen: _Seen, cutoff: float = 1.0, final: bool = False) -> np.ndarray:
        """Return the positions of the sample and of the witnesses.

        A level's witness is its row with the lowest key, which is in the sample if any is. A column
        with too many levels needs only enough witnesses to show that, and in the end a column of
        numbers then needs none.
        """
        wanted = min(self._size, int((seen.keys <= cutoff).sum()))
        if len(seen.rows) == wanted:
            return np.arange(wanted)
        order = np.argsort(seen.keys)
        kept = [order[:wanted]]
        for series in self._columns(seen.rows):
            most, numeric = self._limits[series.name], is_numeric(series.dtype)
            values = (to_numbers(series) if numeric else distinct(series)[0])[order]
            firsts = np.flatnonzero(~pd.Series(values).duplicated().to_numpy())
            if not (final and numeric and len(firsts) > most + 1):
                kept.append(order[firsts[: most + 2]])  # with a gap, and one too many
            if numeric and not np.isnan(values).all():
                fraction = np.argmax(values > np.floor(values))
                kept.append(order[[np.nanargmin(values), np.nanargmax(values), fraction]])
        return np.unique(np.concatenate(kept))

    def _thinned(self, seen: _Seen, cutoff: float) -> _Seen:
        chosen = self.chosen(seen, cutoff)
        return _Seen(seen.rows.iloc[chosen], seen.keys[chosen], seen.positions[chosen], *seen[3:])

    def _columns(self, rows: pd.DataFrame) -> list[pd.Series]:
        return [without_gaps(own, self._gaps.get(name, ())) for name, own in rows.items()]


def _in_waves(rules: _Rules, parts: Sequence[Any]) -> _Seen:
    """Look at ever more partitions, each wave with the cutoff of those before it.

    A wave then returns only a few samples' worth of rows in all, so the workers' memory does not
    grow with the table.
    """
    from dask.delayed import delayed

    def wave(first: int, end: int, cutoff: float) -> _Seen:
        numbers = range(first, min(end, len(parts)))
        answers = [delayed(rules.look)(parts[at], at, cutoff) for at in numbers]
        return reduced(answers, functools.partial(rules.join, cutoff=cutoff))

    found = wave(0, _FIRST_WAVE, 1.0)
    while (done := len(found.sizes)) < len(parts):
        found = rules.join(found, wave(done, _GROWTH * done, rules.cutoff(found)))
    return found


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join frames. A category stays one, and keeps its order if one of them has all its levels."""
    dtypes = {}
    for name in frames[0].columns:
        own = [frame[name].dtype for frame in frames]
        if all(isinstance(dtype, pd.CategoricalDtype) for dtype in own):
            levels = own[0].categories.union(own[-1].categories, sort=False)
            whole = (dtype for dtype in own if len(dtype.categories) == len(levels))
            dtypes[name] = next(whole, pd.CategoricalDtype(levels))
    return pd.concat([frame.astype(dtypes) for frame in frames])


def _numbers_the_rows(sample: pd.Series, rows: int) -> bool:
    """Whether a sample is of whole numbers that never repeat, in about as wide a range as rows."""
    if len(sample) == rows or getattr(sample.dtype, "kind", "O") not in "iuf":
        return False
    values = to_numbers(sample)
    dense = 0.9 * rows < np.ptp(values) < 1.5 * rows and (values == np.floor(values)).all()
    return bool(dense and sample.is_unique)
