"""A table as the models see it: a schema, and one array of numbers."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.column import Column, cast, distinct, is_numeric, without_gaps
from ppl_models.data.options import Options, expanded
from ppl_models.data.roles import Roles
from ppl_models.data.weights import effective, stand_ins
from ppl_models.errors import InputError, listing, show, warn
from ppl_models.stored import stored

MAX_CELLS = 200_000_000
NO_DASK = (
    "A Dask frame is taken only by fit, for the MDGMM with MCEM, and by a result's predictions. "
    "Here, use frame.sample(frac=0.01).compute()."
)


@stored("feature")
@dataclass(frozen=True)
class Feature:
    """One unit of observation: a column, or the count columns of a multinomial."""

    name: Hashable
    positions: tuple[int, ...]


@stored("schema")
@dataclass(frozen=True)
class Schema:
    """The kept columns, their multinomial groups, and each left-out column with its reason.

    ``read_with`` has the options with which a file was read, by name. ``options`` are the
    questions that have become binary columns, and ``questions`` any columns' texts in their file.
    """

    columns: tuple[Column, ...]
    multinomials: tuple[Feature, ...] = ()
    left_out: tuple[tuple[Hashable, str], ...] = ()
    read_with: tuple[tuple[str, Any], ...] = ()
    roles: Roles = field(default_factory=Roles)
    options: tuple[Options, ...] = ()
    questions: tuple[tuple[Hashable, str], ...] = field(default=(), compare=False)

    @cached_property
    def names(self) -> pd.Index:
        """The kept columns' names."""
        return pd.Index([column.name for column in self.columns])

    @property
    def sources(self) -> list[Hashable]:
        """The user's columns behind the kept ones, and then those with a role."""
        source = {name: own.source for own in self.options for name in own.names}
        return [*dict.fromkeys(source.get(name, name) for name in self.names), *self.roles.names]

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        """Every unit of observation, in the order of its first column."""
        grouped = {at for feature in self.multinomials for at in feature.positions}
        single = [
            Feature(column.name, (at,))
            for at, column in enumerate(self.columns)
            if at not in grouped
        ]
        return tuple(sorted([*single, *self.multinomials], key=lambda f: min(f.positions)))

    def encode(self, data: Any) -> "Cells":
        """Read rows with this schema. Columns are found by name, and extra ones are ignored."""
        frame = self.frame_of(data)
        values = np.empty((len(frame), len(self.columns)))
        series = dict(frame.items())
        for at, column in enumerate(self.columns):
            values[:, at] = column.encode(series[column.name])
        for feature in self.multinomials:
            gaps = np.isnan(values[:, feature.positions])
            partial = gaps.any(axis=1) & ~gaps.all(axis=1)
            if partial.any():
                warn(
                    f"Multinomial {show(feature.name)} lacks some of its counts in "
                    f"{partial.sum()} rows. It is treated as missing there."
                )
                values[np.ix_(partial, np.array(feature.positions))] = np.nan
        covariates, known = self.roles.encode(frame)
        return Cells(self, values, frame.index, covariates=covariates, known=known)

    def decode(self, values: np.ndarray, index: pd.Index | None = None) -> pd.DataFrame:
        """Turn a (row, column) array into the user's names, units, levels and dtypes."""
        series = {at: column.decode(values[:, at]) for at, column in enumerate(self.columns)}
        frame = pd.DataFrame(series).set_axis(self.names, axis=1)
        return frame if index is None else frame.set_axis(index)

    def fill(self, data: Any, values: np.ndarray) -> pd.DataFrame:
        """Copy the user's rows with their gaps filled from ``values``. Nothing else changes."""
        frame = self.frame_of(data)
        series = dict(frame.reset_index(drop=True).items())
        for at, column in enumerate(self.columns):
            given = without_gaps(series[column.name], column.gaps)
            gaps = given.isna().to_numpy() if is_numeric(given.dtype) else distinct(given)[0] < 0
            if gaps.any():
                own = not gaps.all() and is_numeric(given.dtype) == is_numeric(column.dtype)
                dtype = given.dtype if own else column.dtype
                guesses = replace(column, dtype=dtype).decode(values[:, at])
                merged = given.astype(object).where(~gaps, guesses.astype(object))
                series[column.name] = cast(merged, dtype)
        filled = pd.DataFrame(dict(enumerate(series.values())))
        return filled.set_axis(frame.columns, axis=1).set_axis(frame.index)

    def frame_of(self, data: Any) -> pd.DataFrame:
        """Return new rows as a DataFrame that has every kept column. A Series may be one row."""
        if isinstance(data, pd.Series) and set(self.sources) - set(self.roles.names) <= set(
            data.index
        ):
            data = data.to_frame().T.infer_objects()
        frame = expanded(to_frame(data), self.options)
        source = {name: own.source for own in self.options for name in own.names}
        absent = dict.fromkeys(source.get(n, n) for n in self.names if n not in frame.columns)
        if absent:
            raise InputError(
                f"The new rows lack columns that the fit used: {listing(absent)}. "
                "Add them, filled with NaN if their values are unknown."
            )
        return frame


@stored("cells")
@dataclass(frozen=True, eq=False)
class Cells:
    """Encoded rows. ``values`` is (row, column): a number, a level's position, or NaN for a gap.

    A multinomial's counts are all present or all missing in a row. The other arrays are None unless
    the user gave them.
    """

    schema: Schema
    values: np.ndarray
    index: pd.Index
    weights: np.ndarray | None = None  # (row,) sampling weights
    counts: np.ndarray | None = None  # (row,)
    covariates: np.ndarray | None = None  # (row, covariate), encoded as the values are
    known: np.ndarray | None = None  # (row,) a class's number, or -1

    def __len__(self) -> int:
        return len(self.values)

    @property
    def frame(self) -> pd.DataFrame:
        """The rows in the user's terms."""
        return self.schema.decode(self.values, self.index)

    @property
    def with_covariates(self) -> pd.DataFrame:
        """`frame`, and then the covariates: all that new rows need."""
        frame = self.frame
        if self.covariates is not None:
            for column, values in zip(self.schema.roles.covariates, self.covariates.T, strict=True):
                frame[column.name] = column.decode(values).set_axis(self.index)
        return frame

    @cached_property
    def copies(self) -> np.ndarray:
        """How many rows each stands for in a fit. One with a gap in a covariate is left out."""
        counts = np.ones(len(self), np.int64) if self.counts is None else self.counts
        if self.covariates is None:
            return counts
        return np.where(np.isnan(self.covariates).any(axis=1), 0, counts)

    @property
    def masses(self) -> np.ndarray:
        """How much each row counts, with its copies. They sum to the effective number of rows."""
        if self.weights is None:
            return self.copies.astype(float)
        return effective(self.weights, self.copies)

    def copied_rows(self, most: int | None = None) -> np.ndarray:
        """Return each copy's row. Of over ``most`` copies, return an even sample of so many."""
        total = int(self.copies.sum())
        if most is not None and total > max(most, len(self)):
            return stand_ins(self.copies, max(most, len(self)))
        if (cells := total * self.values.shape[1]) > MAX_CELLS:
            raise InputError(
                f"This needs a row for each copy, and the counts make {cells:,} cells, above the "
                f"limit of {MAX_CELLS:,}."
            )
        return np.repeat(np.arange(len(self)), self.copies)

    @property
    def expanded(self) -> "Cells":
        """The table with a row for each copy."""
        return self if (self.copies == 1).all() else self.once(self.copied_rows())

    def sampled(self, most: int) -> "Cells":
        """Return the rows that count, or of more than ``most`` a fixed sample of their copies."""
        rows = np.flatnonzero(self.masses)
        if len(rows) <= most:
            return self.take(rows)
        rows = np.random.default_rng(0).permutation(rows)
        rows, counts = np.unique(rows[stand_ins(self.copies[rows], most)], return_counts=True)
        return replace(self.take(rows), counts=counts)

    def once(self, rows: np.ndarray) -> "Cells":
        """Select rows by position, each as a single copy."""
        return replace(self.take(rows), counts=None)

    @property
    def observed(self) -> np.ndarray:
        """Whether each (row, feature) has a value."""
        return ~np.isnan(self.values[:, [f.positions[0] for f in self.schema.features]])

    def take(self, rows: np.ndarray | slice) -> "Cells":
        """Select rows by position."""
        given = self.weights, self.counts, self.covariates, self.known
        parts = (None if part is None else part[rows] for part in given)
        return Cells(self.schema, self.values[rows], self.index[rows], *parts)

    def having(self, values: np.ndarray) -> "Cells":
        """Return the same rows with other (row, column) values."""
        return replace(self, values=values)

    def select(self, positions: np.ndarray) -> "Cells":
        """Select columns by position. Those of a multinomial that is not whole become counts."""
        places = {int(old): new for new, old in enumerate(positions)}
        whole = [f for f in self.schema.multinomials if set(f.positions) <= places.keys()]
        multinomials = (Feature(f.name, tuple(places[at] for at in f.positions)) for f in whole)
        columns = tuple(self.schema.columns[at] for at in positions)
        options = (o for o in self.schema.options if any(c.name in o.names for c in columns))
        schema = Schema(columns, tuple(multinomials), options=tuple(options))
        return Cells(schema, self.values[:, positions], self.index, self.weights, self.counts)

    def without(self, hidden: np.ndarray) -> "Cells":
        """Make gaps wherever the (row, feature) mask is true."""
        values = self.values.copy()
        for at, feature in enumerate(self.schema.features):
            values[np.ix_(hidden[:, at], np.array(feature.positions))] = np.nan
        return self.having(values)


def to_frame(data: Any) -> pd.DataFrame:
    """Accept a pandas or polars frame, a Table, a dense or sparse array, or a dict of columns."""
    if isinstance(getattr(type(data), "frame", None), property):
        data = data.frame
    elif isinstance(data, pd.Series):
        data = data.to_frame()
    elif not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = pd.DataFrame(data.to_pandas())
    elif hasattr(data, "toarray") and len(data.shape) == 2:
        _check_size(data.shape[0] * data.shape[1])
        data = pd.DataFrame(data.toarray())
    elif isinstance(data, np.ndarray | list | dict):
        try:
            data = pd.DataFrame(data).infer_objects()
        except ValueError as error:
            raise InputError(f"The data is not a table of rows and columns: {error}.") from error
    if not isinstance(data, pd.DataFrame):
        hint = " Open a file with read_table." if isinstance(data, str) else ""
        if hasattr(data, "map_partitions"):
            raise InputError(NO_DASK)
        raise InputError(
            f"Expected a DataFrame, a Table or an array, not {type(data).__name__}.{hint}"
        )
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].unique()
        raise InputError(f"Column names are repeated: {listing(repeated)}. Rename or drop them.")
    _check_size(data.size)
    return native(data)


def has_labels(index: pd.Index) -> bool:
    """Whether an index says more than each row's position."""
    return any(index.names) or not index.equals(pd.RangeIndex(len(index)))


def native(frame: pd.DataFrame) -> pd.DataFrame:
    """Give numbers this machine's byte order, without which pandas cannot compare them."""

    def swapped(dtype: Any) -> bool:
        return isinstance(dtype, np.dtype) and not dtype.isnative

    if swapped(frame.index.dtype):
        frame = frame.set_axis(frame.index.astype(frame.index.dtype.newbyteorder()))
    if not any(map(swapped, set(frame.dtypes))):
        return frame
    parts = [c.astype(c.dtype.newbyteorder()) if swapped(c.dtype) else c for _, c in frame.items()]
    return pd.concat(parts, axis=1).set_axis(frame.columns, axis=1)


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"The table has {cells:,} cells, above the limit of {MAX_CELLS:,}. "
            "Give fit a Dask frame with smaller partitions, or a sample of the rows."
        )
