"""Spectral starts: k-means on the singular vectors that stand out from those of random links."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from ppl_models.data.pairs import Pairs

MOST_DIRECTIONS = 64
_MOST_FITTED = 20_000  # k-means places its centres on a sample of this many nodes
_LEAST_VARIANCE = 0.05  # of a link, so that a complete graph has a level of noise too
_PLANS = ((1.5, 10), (1.0, 1), (2.5, 24), (2.0, 1))
"""By run: the clusters for each direction that stands out, and the fewest."""


@dataclass(frozen=True)
class Embedding:
    """Each domain's (node, direction) points, and the number of directions that stand out."""

    points: tuple[np.ndarray, ...]
    rank: int

    @classmethod
    def of(
        cls, data: Pairs, y: np.ndarray, corrected: bool, rng: np.random.Generator
    ) -> "Embedding":
        """Embed the links, and beside them any standardised log weights ``y``.

        A point's length follows its degree, so with degree correction only its direction counts.
        """
        density = len(data.links) / data.n_observed
        fill = np.repeat([1.0, density], [len(data.links), len(data.missing)])
        links = _matrix(data, np.concatenate([data.links, data.missing]), fill)
        left, right = (  # which damp the hubs
            sparse.diags_array((degree + degree.mean() + 1) ** -0.5)
            for degree in (links.sum(axis=1), links.sum(axis=0))
        )
        parts = (
            [_directions(left @ _matrix(data, data.links, y) @ right, 1.0, 0, rng)]
            if len(y)
            else []
        )
        least = 1 if parts and parts[0][0].size else 2
        parts.append(
            _directions(left @ links @ right, max(1 - density, _LEAST_VARIANCE), least, rng)
        )
        rows, columns = (np.hstack(side) for side in zip(*parts, strict=True))
        points: tuple[np.ndarray, ...] = (rows, columns)
        if not data.bipartite:
            points = (np.hstack(points) if data.directed else rows,)
        return cls(tuple(map(normalize, points)) if corrected else points, rows.shape[1])

    def partition(self, run: int, most: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Return each domain's slots from 1. Too many are safer than too few: merging is easier."""
        surplus, least = _PLANS[run % len(_PLANS)]
        wanted = round(surplus * self.rank) + 1
        return [
            _k_means(points, min(max(wanted, min(least, len(points) // 4)), most), rng)
            for points in self.points
        ]


def restricted(data: Pairs, y: np.ndarray, kept: list[np.ndarray]) -> tuple[Pairs, np.ndarray]:
    """Return the relation among some of each domain's nodes, and its links' ``y``."""

    def inside(listed: np.ndarray) -> np.ndarray:
        return kept[0][listed[:, 0]] & kept[-1][listed[:, 1]]

    def among(listed: np.ndarray) -> np.ndarray:
        ends = listed[inside(listed)]
        return np.column_stack([kept[end].cumsum()[ends[:, end]] - 1 for end in (0, -1)])

    part = replace(
        data,
        nodes=pd.RangeIndex(kept[0].sum()),
        column_nodes=pd.RangeIndex(kept[-1].sum()) if data.bipartite else None,
        links=among(data.links),
        missing=among(data.missing),
        weights=None,
    )
    return part, y[inside(data.links)] if len(y) else y


def _matrix(data: Pairs, listed: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    matrix = sparse.csr_array((values, tuple(listed.T)), shape=data.shape)
    return matrix if data.directed else matrix + matrix.T


def _directions(
    matrix: sparse.csr_array, variance: float, least: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' and the columns' points, in units of the largest value that noise has."""
    most = min(MOST_DIRECTIONS, *matrix.shape)
    left, values, right = randomized_svd(matrix, most, n_iter=6, random_state=_seed(rng))
    edge = sum(np.sqrt((matrix.data**2).sum() * variance / size) for size in matrix.shape)
    rank = min(most, max(least, int((values > edge).sum())))
    scales = values[:rank] / (edge or 1)
    return left[:, :rank] * scales, right[:rank].T * scales


def _k_means(points: np.ndarray, clusters: int, rng: np.random.Generator) -> np.ndarray:
    sample = np.unique(points[rng.permutation(len(points))[:_MOST_FITTED]].round(6), axis=0)
    means = KMeans(min(clusters, len(sample)), n_init=2, max_iter=30, random_state=_seed(rng))
    return means.fit(sample).predict(points) + 1


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
