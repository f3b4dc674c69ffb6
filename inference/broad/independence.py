"""Tests of whether two sets of a table's features are independent.

A feature is a few bounded vectors over the rows. Two sets get two tests: the sum of their vectors'
squared covariances, which finds many weak ties, and the largest, which finds one strong tie.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ppl_models.data.cells import Cells, Feature

MOST_ROWS = 2000  # with more, ties that are too weak to matter would join everything
_MOST_LEVELS = 8
_LEAST_VARIANCE = 0.1  # a rarer level is not scaled up, or a chance meeting would count for much
_SPREAD = 0.5  # the weight of how far from its middle a number is

Sets = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class Tests:
    """Each feature's centred (vector, row) scores, with zeros in the gaps."""

    scores: list[np.ndarray]

    @classmethod
    def of(cls, cells: Cells, rng: np.random.Generator) -> "Tests":
        """Score a table, or a sample of a long one's rows."""
        cells = cells.take(np.sort(rng.permutation(len(cells))[:MOST_ROWS]))
        return cls([_scores(cells, feature) for feature in cells.schema.features])

    def chances(self, first: Sets, second: Sets) -> np.ndarray:
        """Return the (first, second) p-values. One means nothing if its two sets overlap."""
        (x, rows, own), (y, columns, other) = map(self._stacked, (first, second))

        def pooled(values: np.ndarray, how: np.ufunc) -> np.ndarray:
            return how.reduceat(how.reduceat(values, rows), columns, axis=1)

        squares, (seen, shuffled) = (x @ y.T) ** 2, _variances(x, y)
        pairs = pooled(np.ones_like(squares), np.add)
        largest = pairs * special.chdtrc(
            1, pooled(squares / np.maximum(seen, shuffled), np.maximum)
        )
        # The sum is a mixture of chi-squares, matched here by one on three moments.
        mean, second_moment, third = own.T[:, :, None] * other.T[:, None]
        expected = np.maximum(pooled(seen, np.add), pooled(shuffled, np.add))
        excess = mean * (pooled(squares, np.add) / expected - 1)
        degrees = second_moment**3 / third**2
        summed = special.chdtrc(degrees, (degrees + excess * second_moment / third).clip(0))
        return (2 * np.minimum(largest, summed)).clip(1e-300, 1)

    def _stacked(self, sets: Sets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the sets' vectors, where each set begins, and three power sums of its spectrum."""
        parts, sums = [np.vstack([self.scores[at] for at in members]) for members in sets], []
        for part in parts:
            gram = (part @ part.T if len(part) < part.shape[1] else part.T @ part) / part.shape[1]
            sums.append([gram.trace(), (gram**2).sum(), (gram @ gram * gram).sum()])
        return np.vstack(parts), np.cumsum([0, *map(len, parts[:-1])]), np.array(sums) + 1e-12


def _variances(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two estimates of each product's variance: from its terms, and under shuffling.

    The first is too small where rare values never meet, and the second where they do. Both cover
    only the rows where neither vector is 0, since gaps can fall in the same rows.
    """
    has_x, has_y = (x != 0).astype(float), (y != 0).astype(float)
    shuffled = (x**2 @ has_y.T) * (has_x @ (y**2).T) / np.maximum(has_x @ has_y.T - 1, 1)
    return x**2 @ (y**2).T + 1e-12, shuffled


def _scores(cells: Cells, feature: Feature) -> np.ndarray:
    values = cells.values[:, feature.positions].T
    column = cells.schema.columns[feature.positions[0]]
    seen = ~np.isnan(values[0])
    if not seen.any():
        return np.zeros((1, len(seen)))
    values = values[:, seen]
    if len(values) > 1:
        shares = values / values.sum(axis=0).clip(1)
        found = _ranks(shares[np.argsort(-shares.sum(axis=1), kind="stable")[:_MOST_LEVELS]])
    elif column.type == "categorical" and len(column.levels) > 2:
        common = np.argsort(-np.bincount(values[0].astype(int)), kind="stable")[:_MOST_LEVELS]
        found = _scaled(values == common[:, None], _LEAST_VARIANCE)
        found /= (len(found) / 2) ** 0.25
    else:
        found = _ranks(values)
        if len(np.unique(values)) > 4:
            found = np.vstack([found, _SPREAD * _ranks(np.abs(found))])
    scores = np.zeros((len(found), len(seen)))
    scores[:, seen] = found
    return scores


def _ranks(values: np.ndarray) -> np.ndarray:
    return _scaled(stats.rankdata(values, axis=1) / values.shape[1], _LEAST_VARIANCE / 4)


def _scaled(values: np.ndarray, least: float) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.sqrt(np.maximum(centred.var(axis=1, keepdims=True), least))
