"""How a table's cells become a design, and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import gammaln

from ppl_models.data.cells import Feature, Schema
from ppl_models.data.weights import effective
from ppl_models.errors import InputError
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


@stored("mdgmm encoding")
@dataclass(frozen=True)
class Encoding:
    """A schema, each continuous column's transform, and (muted column, its original) pairs."""

    schema: Schema
    transforms: tuple[Transform, ...]
    repeats: tuple[tuple[int, int], ...] = ()

    @cached_property
    def muted(self) -> dict[int, list[int]]:
        """The positions of the columns that have no link, each with those of its originals."""
        return {column: [b for a, b in self.repeats if a == column] for column, _ in self.repeats}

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
        )

    @cached_property
    def predictors(self) -> dict[Discrete, slice]:
        """The linear predictors of each feature with a link."""
        features = len(self.transforms) + np.arange(len(self.discrete) + 1)
        ends = np.searchsorted(self.layout.feature, features).tolist()
        return {own: slice(*ends[at : at + 2]) for at, own in enumerate(self.discrete)}

    def design(self, cells: np.ndarray, weights: np.ndarray | None = None) -> Design:
        """Lay out encoded (row, column) cells, and any sampling weights."""
        layout, rows = self.layout, len(cells)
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
        masses = np.ones(rows) if weights is None else effective(weights)
        return Design(values, trials, constant, masses, layout.kinds, layout.levels)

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
