"""How a table's cells become the tensors of the two heads, and back."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from ppl_models.data.cells import Feature, Schema
from ppl_models.data.weights import effective
from ppl_models.errors import InputError
from ppl_models.mdgmm.links import Layout
from ppl_models.mdgmm.transforms import Transform
from ppl_models.stored import stored

Role = Literal["levels", "binomial", "multinomial", "atom", "poisson", "ordinal"]

MAX_ENTRIES = 500_000_000  # of a design's counts


@dataclass(frozen=True)
class Discrete:
    """One input of the discrete head: a feature, or whether a continuous one is at its atom."""

    feature: Feature
    role: Role
    size: int

    @property
    def position(self) -> int:
        """The feature's first column."""
        return self.feature.positions[0]


@dataclass(frozen=True, eq=False)
class Design:
    """Rows ready for the model."""

    continuous: Tensor  # (row, continuous column), transformed, with 0 where unseen
    seen: Tensor  # (row, continuous column), 1 or 0
    counts: Tensor  # (row, count), as `links` describes
    log_jacobian: Tensor  # (row,)
    log_constant: Tensor  # (row,), of the counts
    weights: Tensor  # (row,), on any scale

    def __len__(self) -> int:
        return len(self.seen)

    def take(self, rows: Tensor | slice) -> "Design":
        """Select rows by position."""
        return Design(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def masses(self) -> Tensor:
        """How much each row counts. They sum to the effective number of these rows."""
        return torch.from_numpy(effective(self.weights.numpy())) if len(self) else self.weights

    @cached_property
    def patterns(self) -> tuple[Tensor, Tensor]:
        """The distinct rows of ``seen``, and each row's place among them."""
        if bool(self.seen.all()):
            return self.seen[:1], torch.zeros(len(self), dtype=torch.long)
        packed = np.ascontiguousarray(np.packbits(self.seen.numpy() > 0, axis=1))
        keys = packed.view(f"V{packed.shape[1]}")[:, 0]
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        return self.seen[torch.from_numpy(first)], torch.from_numpy(places)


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
        """The inputs of the discrete head, in the order of `layout`."""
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
        """The shape of the links."""
        return Layout(
            tuple(d.size for d in self.discrete if d.role not in ("poisson", "ordinal")),
            sum(d.role == "poisson" for d in self.discrete),
            tuple(d.size for d in self.discrete if d.role == "ordinal"),
            tuple(at for at, d in enumerate(self.discrete) if d.position in self.muted),
        )

    @cached_property
    def places(self) -> tuple[np.ndarray, ...]:
        """Each discrete input's places in a vector of counts."""
        feature = self.layout.feature_of_unit.numpy()
        levels, rates, cuts = np.split(feature, np.cumsum(self.layout.units)[:2])
        owner = np.concatenate([levels, rates, rates, cuts, cuts])
        return tuple(np.flatnonzero(owner == at) for at in range(len(self.discrete)))

    def design(self, values: np.ndarray, weights: np.ndarray | None = None) -> Design:
        """Prepare encoded (row, column) cells, and any sampling weights."""
        if len(values) * sum(self.layout.widths) > MAX_ENTRIES:
            raise InputError(
                f"{len(values):,} rows with {sum(self.layout.widths):,} levels are above the "
                f"MDGMM's limit of {MAX_ENTRIES:,} for their product. Use fewer rows or levels."
            )
        continuous = np.zeros((len(values), len(self.transforms)))
        seen, log_jacobian = np.zeros_like(continuous), np.zeros(len(values))
        for at, (position, transform) in enumerate(self.continuous.items()):
            cells = values[:, position]
            present = ~np.isnan(cells) & ~transform.at_atom(cells)
            continuous[present, at], log_slope = transform.forward(cells[present])
            seen[:, at] = present
            log_jacobian[present] += log_slope
        counts = np.zeros((len(values), sum(self.layout.widths)))
        for discrete, places in zip(self.discrete, self.places, strict=True):
            counts[:, places] = self._counts(discrete, values)
        tensors = [torch.from_numpy(part) for part in (continuous, seen, counts, log_jacobian)]
        constant = torch.cat([self.layout.constant(rows) for rows in tensors[2].split(8192)])
        masses = torch.from_numpy(np.ones(len(values)) if weights is None else weights.copy())
        return Design(tensors[0], tensors[1], tensors[2], tensors[3], constant, masses)

    def totals(self, values: np.ndarray) -> Tensor:
        """Return each softmax's (row, feature) trials. A missing multinomial gets the median."""
        totals = np.ones((len(self.layout.softmax), len(values)))
        for at, discrete in enumerate(self.discrete):
            if discrete.role == "binomial":
                totals[at] = self.schema.columns[discrete.position].trials
            elif discrete.role == "multinomial":
                sums = values[:, discrete.feature.positions].sum(axis=1)
                known = sums[~np.isnan(sums)]
                totals[at] = np.nan_to_num(sums, nan=np.median(known).round() if len(known) else 1)
        return torch.from_numpy(totals).T

    def cells(self, continuous: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Invert `design` for whole rows. Given expected counts, pick each likeliest level."""
        values = np.empty((len(counts), len(self.schema.columns)))
        for at, (position, transform) in enumerate(self.continuous.items()):
            values[:, position] = transform.inverse(continuous[:, at])
        for discrete, places in zip(self.discrete, self.places, strict=True):
            own, position = counts[:, places], discrete.position
            if discrete.role == "atom":
                values[own[:, 1] > 0.5, position] = self.continuous[position].atom
            elif discrete.role == "multinomial":
                values[:, discrete.feature.positions] = own
            elif discrete.role in ("poisson", "binomial"):
                values[:, position] = own[:, int(discrete.role == "binomial")]
            else:  # an ordinal's counts are each level but the last, then each but the first
                values[:, position] = own[:, [*range(discrete.size - 1), -1]].argmax(axis=1)
        return values

    def _counts(self, discrete: Discrete, values: np.ndarray) -> np.ndarray:
        cells = values[:, discrete.position]
        present = ~np.isnan(cells)
        if discrete.role == "multinomial":
            counts = values[:, discrete.feature.positions]
        elif discrete.role == "poisson":
            counts = np.column_stack([cells, present])
        elif discrete.role == "binomial":
            counts = np.column_stack([self.schema.columns[discrete.position].trials - cells, cells])
        elif discrete.role == "atom":
            counts = self.continuous[discrete.position].at_atom(cells)[:, None] == [False, True]
        else:
            counts = cells[:, None] == np.arange(discrete.size)
            if discrete.role == "ordinal":
                counts = np.column_stack([counts[:, :-1], counts[:, 1:]])
        return np.where(present[:, None], counts, 0.0)
