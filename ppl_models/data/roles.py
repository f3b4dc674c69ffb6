"""Columns that are not clustered on, but say something of a row's cluster."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.column import LEVELLED, Column, is_numeric, without_gaps
from ppl_models.data.typing_rule import describe, levels_of
from ppl_models.errors import InputError, listing, plain, show, warn
from ppl_models.stored import stored

MAX_TERMS = 200
UNKNOWN = -1  # in place of a row's known class


@stored("roles")
@dataclass(frozen=True)
class Roles:
    """The covariates, and the column of known labels, whose levels are the classes.

    A numeric covariate is one *term*. Any other has a term for each level but its first. The models
    read each term less its ``centre``, over its ``scale``.
    """

    covariates: tuple[Column, ...] = ()
    centres: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()
    known: Column | None = None

    @property
    def columns(self) -> tuple[Column, ...]:
        """The covariates, and then any known labels."""
        return (*self.covariates, self.known) if self.known else self.covariates

    @property
    def names(self) -> list[Hashable]:
        """The names of `columns`."""
        return [column.name for column in self.columns]

    @property
    def classes(self) -> tuple[Any, ...]:
        """The known classes. Each is the cluster with its number here."""
        return self.known.levels if self.known else ()

    @property
    def terms(self) -> list[str]:
        """Each term's name."""
        found = []
        for column in self.covariates:
            found += [f"{column.name} = {plain(level)}" for level in column.levels[1:]]
            found += [] if column.levels else [str(column.name)]
        return found

    def encode(self, frame: pd.DataFrame) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Return rows' (row, covariate) values, and their known classes if they have the column."""
        values = known = None
        if absent := [own.name for own in self.covariates if own.name not in frame.columns]:
            raise InputError(f"The new rows lack covariates that the fit used: {listing(absent)}.")
        if self.covariates:
            values = np.column_stack([own.encode(frame[own.name]) for own in self.covariates])
        if self.known and self.known.name in frame.columns:
            known = np.nan_to_num(self.known.encode(frame[self.known.name]), nan=UNKNOWN)
        return values, None if known is None else known.astype(np.intp)

    def warn_of_gaps(self, values: np.ndarray | None, rule: str) -> None:
        """Say which covariates have gaps, and what becomes of those rows."""
        if values is not None and (gaps := np.isnan(values)).any():
            names = [self.covariates[at].name for at in np.flatnonzero(gaps.any(axis=0))]
            rows = gaps.any(axis=1).sum()
            warn(f"{rows:,} of {len(gaps):,} rows lack a covariate ({listing(names)}). {rule}")

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """Return the (row, term) values that the models read. A gap is 0, which is the mean."""
        return np.nan_to_num((_terms(self.covariates, values) - self.centres) / self.scales)


def read_covariates(
    frame: pd.DataFrame,
    counts: np.ndarray,
    types: Mapping[Any, Any],
    levels: Mapping[Any, Sequence[Any]],
    gaps: Mapping[Any, tuple[Any, ...]],
) -> Roles:
    """Take every column of a frame as a covariate. Only rows that are counted and whole matter."""
    if not len(frame.columns):
        return Roles()
    blanked = {name: without_gaps(series, gaps.get(name, ())) for name, series in frame.items()}
    columns = [_covariate(own, types.get(name), levels.get(name)) for name, own in blanked.items()]
    values = np.column_stack([column.encode(blanked[column.name]) for column in columns])
    whole = ~np.isnan(values).any(axis=1) & (counts > 0)
    if whole.sum() < 2:
        raise InputError(f"Under two rows have all of the covariates {listing(frame.columns)}.")
    for at, column in enumerate(columns):  # a level that no such row has can have no coefficient
        used = np.unique(values[whole, at])
        if len(used) < 2:
            raise InputError(
                f"Covariate {show(column.name)} is constant in the rows that have every covariate."
            )
        kept = tuple(column.levels[int(level)] for level in used) if column.levels else ()
        columns[at] = replace(column, levels=kept, gaps=gaps.get(column.name, ()))
        values[:, at] = np.searchsorted(used, values[:, at]) if kept else values[:, at]
    roles = Roles(tuple(columns))
    if len(roles.terms) > MAX_TERMS:
        raise InputError(
            f"The covariates make {len(roles.terms):,} terms, above the limit of {MAX_TERMS}. "
            "Group rare levels, or drop covariates."
        )
    terms = _terms(roles.covariates, values[whole])
    centres = np.average(terms, 0, counts[whole])
    spreads = np.sqrt(np.average((terms - centres) ** 2, 0, counts[whole]))
    _refuse_collinear((terms - centres) / spreads, roles.terms)
    numeric = [not own.levels for own in columns for _ in own.levels[1:] or [None]]
    scales = np.where(numeric, spreads, 1.0)
    return replace(roles, centres=tuple(centres.tolist()), scales=tuple(scales.tolist()))


def read_known(series: pd.Series, levels: Sequence[Any] | None, gaps: tuple[Any, ...]) -> Column:
    """Take a column as known labels. Its classes are those that some row has."""
    series = without_gaps(series, gaps)
    column = Column(
        series.name, "categorical", series.dtype, levels_of(series, "categorical", levels)
    )
    used = np.unique(column.encode(series))
    classes = tuple(column.levels[int(at)] for at in used[~np.isnan(used)])
    if not classes:
        raise InputError(f"Column {show(series.name)} holds the known labels, but it is empty.")
    return replace(column, levels=classes, gaps=gaps)


def _covariate(series: pd.Series, declared: Any, levels: Sequence[Any] | None) -> Column:
    """Type a covariate. Numbers stay numbers, however few, unless they are declared otherwise."""
    if levels is not None:
        declared = declared or "categorical"
    elif declared is None and is_numeric(series.dtype) and series.dtype.kind != "b":
        declared = "continuous"
    found = describe(series, declared, levels, None)
    if isinstance(found, str):
        raise InputError(f"Column {show(series.name)} cannot be a covariate: {found}.")
    return found if found.type in LEVELLED else replace(found, type="continuous")


def _terms(covariates: Sequence[Column], values: np.ndarray) -> np.ndarray:
    parts = []
    for column, own in zip(covariates, values.T[..., None], strict=True):
        dummies = np.where(np.isnan(own), np.nan, own == np.arange(1, len(column.levels)))
        parts.append(dummies if column.levels else own)
    return np.hstack(parts)


def _refuse_collinear(standard: np.ndarray, names: Sequence[str]) -> None:
    """In ``X = Q R``, a term's entry on R's diagonal is the part that no earlier term explains."""
    own = np.zeros(len(names))
    diagonal = np.abs(np.diagonal(np.linalg.qr(standard, mode="r")))
    own[: len(diagonal)] = diagonal / np.sqrt(len(standard))
    if (own < 1e-6).any():
        raise InputError(
            f"The covariate term {show(names[int(np.argmax(own < 1e-6))])} follows from the terms "
            "before it, so their coefficients cannot be told apart. Drop one of the covariates."
        )
