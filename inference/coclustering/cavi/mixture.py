"""One mixture of conjugate blocks, with its update and its merge and split moves.

With the columns held, a view's rows are such a mixture. With the rows held, so are the features
of one of its parts. Its score is all of the bound that its weights touch.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from inference.coclustering.cavi.steps import Items, halve, joining, settle
from inference.coclustering.kinds import kind_of
from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.sticks import Sticks

LEAST_GAIN = 1e-3  # what a move must add to the bound
TRACE = 1e-2  # of one item: a cluster that holds less is dropped before a move
HOPELESS = 10.0  # the estimated loss past which a move is not tried


@dataclass(frozen=True, eq=False)
class Clustering:
    """(cluster, item) weights, their (cluster, slot) totals, and their score."""

    weights: np.ndarray
    totals: np.ndarray
    score: float

    def __len__(self) -> int:
        return len(self.weights)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Items that each bring statistics to several blocks of their cluster."""

    items: Items
    sticks: Sticks

    @classmethod
    def of(
        cls,
        statistics: np.ndarray,
        slots: Mapping[Family, int],
        priors: np.ndarray,
        sticks: Sticks,
        mass: np.ndarray | None = None,
    ) -> "Mixture":
        """Take (slot, item) statistics, whose families have so many slots each, in order."""
        spans, end = [], 0
        for family, count in slots.items():
            spans.append((kind_of(family), family.size, end, end := end + count))
        mass = np.ones(statistics.shape[1]) if mass is None else mass
        items = Items(
            np.ascontiguousarray(statistics),
            np.array(spans),
            priors,
            mass,
            float(sticks.concentration),
            sticks.limit,
        )
        return cls(items, sticks)

    def update(self, weights: np.ndarray, steps: int = 5) -> Clustering:
        """Take steps of coordinate ascent until the weights rest. Emptied clusters drop out."""
        weights, (count, size) = np.array(weights, float, order="C"), weights.shape
        totals, spare = np.empty((count, len(self.items.statistics))), np.empty((count + 1, size))
        count, score = settle(
            self.items, weights, steps, totals, spare, np.empty((2, count)), np.empty(count, int)
        )
        return Clustering(weights[:count], totals[:count], score)

    def improve(self, weights: np.ndarray, rng: np.random.Generator, splits: int) -> Clustering:
        """Update, merge and split, keeping what raises the score. Surplus clusters are merged."""
        sizes = weights.sum(axis=1)
        weights = weights[sizes >= TRACE * min(1, sizes.max())]
        current = self._merge(self.update(weights))
        for _ in range(splits):
            split = self._split(current, rng)
            if split.score <= current.score + LEAST_GAIN:
                break
            current = self._merge(split)
        return current

    def _merge(self, current: Clustering) -> Clustering:
        while len(current) > 1:
            (first, second), sizes = _pairs(len(current)), current.weights.sum(axis=1)
            table = np.empty((len(current),) * 2)
            joining(self.items, current.totals, table, np.empty(current.totals.shape[1]))
            gains = table[first, second] + self.sticks.cost_of_split(sizes[first], sizes[second])
            # The entropy that a merge loses is at most this overlap, and near it.
            roots = np.sqrt(current.weights)
            gains -= 2 * np.log(2) * (roots @ roots.T)[first, second]
            best, forced = gains.argmax(), len(current) > self.sticks.limit
            if not forced and gains[best] < -HOPELESS - np.sqrt(sizes.max()):
                break
            weights = np.delete(current.weights, second[best], axis=0)
            weights[first[best]] += current.weights[second[best]]
            merged = self.update(weights, 1 if gains[best] > 0 else 3)
            if not forced and merged.score <= current.score:
                break
            current = merged
        return current

    def _split(self, current: Clustering, rng: np.random.Generator) -> Clustering:
        """Try to halve every cluster at once, and keep the best halves, and any others that pay."""
        weights, count = current.weights, len(current)
        if count >= min(self.sticks.limit, weights.shape[1]):
            return current
        halves, gains = np.empty((2, *weights.shape)), np.empty(count)
        halves[1] = rng.random(weights.shape) < 0.5
        halve(
            self.items, weights, current.totals, halves, np.empty((2, *current.totals.shape)), gains
        )
        smaller, larger = np.sort(halves.sum(axis=2), axis=0)
        gains -= self.sticks.cost_of_split(smaller, larger)
        gains[smaller < 0.5 * self.items.mass.max()] = -np.inf
        chosen = np.argsort(-gains)[: min(max(1, (gains > 0).sum()), self.sticks.limit - count)]
        if gains[chosen[0]] < -HOPELESS:
            return current
        kept = np.delete(weights, chosen, axis=0)
        weights = np.concatenate([kept, *halves[:, chosen]])
        return self.update(weights)


@lru_cache(maxsize=64)
def _pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)
