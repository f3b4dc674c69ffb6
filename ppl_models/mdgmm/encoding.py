"""How a table's cells become a design, and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import gammaln

from ppl_models.data.cells import Cells, Feature, Schema
from ppl_models.data.roles import UNKNOWN
from ppl_models.errors import InputError
from ppl_models.mdgmm import wild
from ppl_models.mdgmm.layout import Design, Layout
from ppl_models.mdgmm.transforms import Transform
from ppl_models.stored import stored

Role = Literal["levels", "binomial", "multinomial", "atom", "poisson", "ordinal"]

MAX_ENTRIES = 500_000_000  # rows times linear predictors


@dataclass(frozen=True)
class Discrete:
    """A feature with a link: a discrete one, or whether a continuous one is at its atom."""

    feature: Feature
    role: Role
    size: int

    @property
    def position(self) -> int:
        """The feature's first column."""
        return self.feature.positions[0]


@stored("mdgmm allowances")
@dataclass(frozen=True)
class Allowances:
    """What a robust mixture allows for: long-tailed counts, `wild` rows and `lone` columns."""

    count_limits: tuple[float, ...]
    lone: tuple[int, ...] = ()  # the positions of those that are muted
    lone_splits: tuple[int, ...] = ()  # and of those with a clean split, which are not


@stored("mdgmm encoding")
@dataclass(frozen=True)
class Encoding:
    """A schema, each continuous column's transform, and (muted column, its original) pairs."""

    schema: Schema
    transforms: tuple[Transform, ...]
    repeats: tuple[tuple[int, int], ...] = ()
    allowances: Allowances | None = None

    @cached_property
    def muted(self) -> dict[int, list[int]]:
        """The positions of the columns that are not clustered on, each with any that it repeats."""
        lone = self.allowances.lone if self.allowances else ()
        columns = sorted({*lone, *(column for column, _ in self.repeats)})
        return {column: [b for a, b in self.repeats if a == column] for column in columns}

    @cached_property
    def continuous(self) -> dict[int, Transform]:
        """Each continuous column's transform, by the column's position."""
        positions = [at for at, c in enumerate(self.schema.columns) if c.type == "continuous"]
        return dict(zip(positions, self.transforms, strict=True))

    @cached_property
    def discrete(self) -> tuple[Discrete, ...]:
        """The features with a link, in the order of `layout`."""
        found = []
        for feature in self.schema.features:
            column = self.schema.columns[feature.positions[0]]
            if len(feature.positions) > 1:
                found.append(Discrete(feature, "multinomial", len(feature.positions)))
            elif column.type == "count":
                found.append(Discrete(feature, "binomial" if column.trials else "poisson", 2))
            elif column.type != "continuous":
                role: Role = "ordinal" if column.type == "ordinal" else "levels"
                found.append(Discrete(feature, role, len(column.levels)))
            elif self.continuous[feature.positions[0]].atom is not None:
                found.append(Discrete(feature, "atom", 2))
        return tuple(sorted(found, key=lambda d: {"poisson": 1, "ordinal": 2}.get(d.role, 0)))

    @cached_property
    def layout(self) -> Layout:
        """The linear predictors."""
        positions = [*self.continuous, *(d.position for d in self.discrete)]
        return Layout(
            len(self.transforms),
            tuple(d.size for d in self.discrete if d.role not in ("poisson", "ordinal")),
            sum(d.role == "poisson" for d in self.discrete),
            tuple(d.size for d in self.discrete if d.role == "ordinal"),
            tuple(at for at, position in enumerate(positions) if position in self.muted),
            self.allowances is not None,
        )

    @cached_property
    def predictors(self) -> dict[Discrete, slice]:
        """The linear predictors of each feature with a link."""
        features = len(self.transforms) + np.arange(len(self.discrete) + 1)
        ends = np.searchsorted(self.layout.feature, features).tolist()
        return {own: slice(*ends[at : at + 2]) for at, own in enumerate(self.discrete)}

    @cached_property
    def limits(self) -> np.ndarray:
        """Each predictor's limit, beyond which a cell may be wild."""
        limits = np.full(self.layout.n_predictors, np.inf)
        if self.allowances:
            limits[: self.layout.continuous] = wild.LIMIT
            limits[self.layout.counts] = self.allowances.count_limits
        return limits

    @property
    def n_terms(self) -> int:
        """The number of the covariates' terms."""
        return len(self.schema.roles.centres)

    def design(self, table: Cells, masses: np.ndarray | None = None) -> Design:
        """Lay out some rows. Each counts once, unless ``masses`` are given."""
        layout, cells, rows = self.layout, table.values, len(table)
        if rows * layout.n_predictors > MAX_ENTRIES:
            raise InputError(
                f"{rows:,} rows with {layout.n_predictors:,} columns and levels are above the "
                f"MDGMM's limit of {MAX_ENTRIES:,} for their product. Use fewer rows or levels."
            )
        values, trials = np.zeros((2, layout.n_predictors, rows))
        constant = self.log_jacobian(cells)
        for at, (position, transform) in enumerate(self.continuous.items()):
            trials[at] = seen = transform.serves(cells[:, position])
            values[at, seen] = transform.forward(cells[seen, position])
        for discrete, own in self.predictors.items():
            seen = ~np.isnan(cells[:, discrete.position])
            counts = np.where(seen, self._counts(discrete, cells), 0)
            values[own] = counts[own.start - own.stop :]  # a logistic counts its second level
            trials[own] = counts.sum(axis=0) if len(counts) > 1 else seen
            if discrete.role in ("poisson", "binomial", "multinomial"):  # n! / prod(y!)
                constant += gammaln(trials[own.start] + 1) - gammaln(counts + 1).sum(axis=0)
        masses = np.ones(rows) if masses is None else masses.copy()
        terms = np.zeros((self.n_terms, rows))  # without covariates, a row is at their mean
        if table.covariates is not None:
            terms[:] = self.schema.roles.standardised(table.covariates).T
        known = np.full(rows, UNKNOWN, np.intp) if table.known is None else table.known.copy()
        odds, numbers = np.full(rows, -np.inf), np.isfinite(self.limits)
        if numbers.any():
            parts = values[numbers], trials[numbers], self.limits[numbers], layout.counts[numbers]
            ordinary, odds = wild.log_weights(*parts)
            constant, odds = constant + ordinary, odds - ordinary
        # An unpickled array can be read-only, and that type would be compiled for afresh.
        fixed = self.limits.copy(), layout.kinds.copy(), layout.levels.copy()
        return Design(values, trials, constant, masses, odds, terms, known, *fixed)

    def positions(self, predictors: np.ndarray) -> np.ndarray:
        """Return the first column of some predictors' features."""
        features = np.array([*self.continuous, *(d.position for d in self.discrete)])
        return features[self.layout.feature[predictors]]

    def log_jacobian(self, cells: np.ndarray) -> np.ndarray:
        """Return the log of the slope of all the transforms, at each row."""
        total = np.zeros(len(cells))
        for position, transform in self.continuous.items():
            seen = transform.serves(cells[:, position])
            total[seen] += transform.log_slope(cells[seen, position])
        return total

    def totals(self, cells: np.ndarray) -> np.ndarray:
        """Return the (predictor, row) trials of new cells. A missing multinomial's: the median."""
        totals = np.ones((self.layout.n_predictors, len(cells)))
        for discrete, own in self.predictors.items():
            if discrete.role == "binomial":
                totals[own] = self.schema.columns[discrete.position].trials
            elif discrete.role == "multinomial":
                sums = cells[:, discrete.feature.positions].sum(axis=1)
                known = sums[~np.isnan(sums)]
                totals[own] = np.nan_to_num(sums, nan=np.median(known).round() if len(known) else 1)
        return totals

    def cells(self, values: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Invert `design` for whole rows. Given expected values, pick each likeliest level."""
        cells = np.empty((values.shape[1], len(self.schema.columns)))
        for at, (position, transform) in enumerate(self.continuous.items()):
            cells[:, position] = transform.inverse(values[at])
        for discrete, own in self.predictors.items():
            counts, position = values[own], discrete.position
            if discrete.role in ("poisson", "binomial", "ordinal"):
                cells[:, position] = counts[0]
                continue
            if discrete.size == 2:
                counts = np.vstack([totals[own] - counts, counts])
            if discrete.role == "atom":
                cells[counts[1] > 0.5, position] = self.continuous[position].atom
            elif discrete.role == "multinomial":
                cells[:, discrete.feature.positions] = counts.T
            else:
                cells[:, position] = counts.argmax(axis=0)
        return cells

    def _counts(self, discrete: Discrete, cells: np.ndarray) -> np.ndarray:
        """Return a feature as (level, row) counts, or as one line of counts or ordered levels."""
        own = cells[:, discrete.position]
        if discrete.role == "multinomial":
            return cells[:, discrete.feature.positions].T
        if discrete.role == "binomial":
            return np.array([self.schema.columns[discrete.position].trials - own, own])
        if discrete.role == "atom":
            own = self.continuous[discrete.position].at_atom(own)
        if discrete.role in ("poisson", "ordinal"):
            return own[None]
        return own == np.arange(discrete.size)[:, None]
