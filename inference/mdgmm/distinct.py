"""A table's distinct rows, so that EM does no work twice where rows repeat."""

from dataclasses import dataclass

import numpy as np

from inference.mdgmm.compiled.arrays import Rule
from inference.mdgmm.quadrature import sampling_rule
from ppl_models.mdgmm.layout import Design

_MOST_POOLED = 8


@dataclass(frozen=True, eq=False)
class Distinct:
    """The distinct rows, each with the weight of all its copies."""

    design: Design
    places: np.ndarray  # (row,) each original row's place in the design
    weights: np.ndarray  # (row,) the original rows'

    @classmethod
    def of(cls, design: Design) -> "Distinct":
        """Find equal rows by a random projection, and keep them in the order of their first."""
        parts, rng = (design.values, design.trials, design.terms), np.random.default_rng(0)
        keys = sum((rng.uniform(1, 2, (len(part), 1)) * part).sum(axis=0) for part in parts)
        keys = keys + np.pi * design.known + 1j * design.constant
        _, rows, places = np.unique(keys, return_index=True, return_inverse=True)
        places = np.argsort(np.argsort(rows))[places]
        weights = np.bincount(places, design.weights)
        return cls(design.take(np.sort(rows))._replace(weights=weights), places, design.weights)

    def __len__(self) -> int:
        return len(self.places)

    def rule(self, axes: int, points: int) -> Rule:
        """Return a sample with so many points for each original row. Copies pool theirs."""
        copies = min(max(len(self), int(self.weights.sum())) // self.design.n_rows, _MOST_POOLED)
        return sampling_rule(axes, points * 2 ** (copies.bit_length() - 1), True)
