"""A sampler's draws of multiple co-clustering, with the program's own labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inference.coclustering.result.posterior import FittedView, with_optimal_blocks
from inference.coclustering.views import Part, View, one_hot
from inference.diagnostics.chains import halves, spaced
from ppl_models.coclustering.program import Program
from ppl_models.stored import stored


@stored("coclustering_sample")
@dataclass(frozen=True, eq=False)
class Sample:
    """(chain, draw, ...) arrays. A draw's number counts through the chains.

    Attributes:
        rows: (..., view, row) clusters, which mean nothing in a view without features.
        views: (..., feature).
        clusters: (..., feature) column clusters, each in its own view and group.
        series: What the chains were judged on.
    """

    rows: np.ndarray
    views: np.ndarray
    clusters: np.ndarray
    series: dict[str, np.ndarray]

    def __len__(self) -> int:
        return self.views.shape[0] * self.views.shape[1]

    def some(self, most: int) -> np.ndarray:
        """Return the numbers of evenly spaced draws."""
        return spaced(len(self), min(most, len(self)))

    def labels(self, draw: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return one draw's `rows`, `views` and `clusters`."""
        at = divmod(draw, self.views.shape[1])
        return self.rows[at], self.views[at], self.clusters[at]

    def fitted(
        self, program: Program, statistics: Sequence[np.ndarray], draw: int
    ) -> dict[int, FittedView]:
        """Return a draw's views by label, with their blocks' posterior and the rows' mean weights.

        Where the limit allows, a last and empty row cluster stands for all those that follow.
        """
        (rows, views, clusters), found = self.labels(draw), {}
        for view in np.unique(views):
            size = min(rows[view].max() + 2, program.row_sticks.limit)
            members = (np.arange(size)[:, None] == rows[view]) + 1e-200
            own = with_optimal_blocks(
                program.groups,
                statistics,
                View(members, hard_parts(program, views == view, clusters)),
            )
            betas = program.row_sticks.posterior(members.sum(axis=1))[: size - 1]
            weights = broken(betas[:, 0] / betas.sum(axis=1))
            found[view] = FittedView(own.rows, own.parts, own.beliefs, weights)
        return found

    def together(self, pairs: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Return (half, feature, pair) probabilities that rows are together in a feature's view."""
        found = np.zeros((2, len(features), pairs.shape[1]))
        for total, rows, views in zip(found, halves(self.rows), halves(self.views), strict=True):
            for view in range(rows.shape[1]):
                held = views[:, features] == view
                used = np.flatnonzero(held.any(axis=1))
                for part in np.split(used, range(256, len(used), 256)):
                    one, other = np.ascontiguousarray(rows[part, view].T)[pairs]
                    total += held[part].T.astype(np.float32) @ (one == other).T.astype(np.float32)
            total /= len(rows)
        return found

    def dependence(self, features: np.ndarray) -> np.ndarray:
        """Return the share of the draws in which each two of some features share a view."""
        views = self.views.reshape(len(self), -1)[:, features]
        total = np.zeros((len(features), len(features)))
        for view in range(self.rows.shape[2]):
            held = (views == view).astype(np.float32)
            total += held.T @ held
        return total / len(self)


def hard_parts(program: Program, held: np.ndarray, clusters: np.ndarray) -> tuple[Part, ...]:
    """Return the parts of a view that holds some of the features, in given column clusters."""
    parts = []
    for at, group in enumerate(program.groups):
        if len(members := np.flatnonzero(held[group.features])):
            parts.append(Part(at, members, one_hot(clusters[group.features[members]])))
    return tuple(parts)


def broken(breaks: np.ndarray) -> np.ndarray:
    """Turn (..., break) shares into weights, with a last one for what is left."""
    ones = np.ones((*breaks.shape[:-1], 1))
    left = np.concatenate([ones, (1 - breaks).cumprod(axis=-1)], axis=-1)
    return (np.concatenate([breaks, ones], axis=-1) * left).clip(1e-300)
