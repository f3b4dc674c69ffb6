"""One mixture of conjugate blocks, with its update and its merge and split moves.

With the columns held, a view's rows are such a mixture. With the rows held, so are the features
of one of its parts. Its score is all of the bound that its weights touch.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from inference.coclustering.views import NEGLIGIBLE, entropy, softmax
from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.sticks import Sticks

LEAST_GAIN = 1e-3  # what a move must add to the bound
SETTLED = 1e-2  # the change in any weight at which a run of updates stops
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
    """Items that each bring statistics to several blocks of their cluster.

    Attributes:
        statistics: (slot, item). A block has a slot for each statistic of its family.
        spans: Each family, with the slots of its blocks.
        sticks: The prior of the clusters.
        mass: What each item's weights sum to.
    """

    statistics: np.ndarray
    spans: tuple[tuple[Family, slice], ...]
    sticks: Sticks
    mass: np.ndarray | float = 1.0

    def assess(self, weights: np.ndarray) -> Clustering:
        """Score weights, with the blocks and the sticks at their optimum."""
        totals = weights @ self.statistics.T
        score = self.log_evidence(totals).sum() + self.sticks.log_evidence(weights.sum(axis=1))
        return Clustering(weights, totals, float(score + entropy(weights).sum()))

    def update(self, weights: np.ndarray, steps: int = 5) -> np.ndarray:
        """Take steps of coordinate ascent until the weights rest. Emptied clusters drop out."""
        for _ in range(steps):
            if len(weights) == 1:
                return np.ones_like(weights) * self.mass
            logits = self.natural(weights @ self.statistics.T) @ self.statistics
            logits += self.sticks.expected_log(weights.sum(axis=1))[:, None]
            before, shares = weights, softmax(logits)
            weights = shares[shares.max(axis=1) > NEGLIGIBLE] * self.mass
            if len(weights) == len(before) and np.abs(weights - before).max() < SETTLED:
                break
        return weights

    def improve(self, weights: np.ndarray, rng: np.random.Generator, splits: int) -> Clustering:
        """Update, merge and split, keeping what raises the score. Surplus clusters are merged."""
        sizes = weights.sum(axis=1)
        weights = weights[sizes >= TRACE * min(1, sizes.max())]
        current = self._merge(self.assess(self.update(weights)))
        for _ in range(splits):
            split = self._split(current, rng)
            if split.score <= current.score + LEAST_GAIN:
                break
            current = self._merge(split)
        return current

    def log_evidence(self, totals: np.ndarray) -> np.ndarray:
        """Return the log marginal density of each cluster's blocks."""
        evidence = np.zeros(len(totals))
        for family, span in self.spans:
            evidence += family.log_evidence(_blocks(family, totals[:, span])).sum(axis=1)
        return evidence

    def natural(self, totals: np.ndarray) -> np.ndarray:
        """Return each (cluster, slot) coefficient of the expected log-likelihood."""
        natural = np.empty_like(totals)
        for family, span in self.spans:
            beliefs = family.posterior(_blocks(family, totals[:, span]))
            natural[:, span] = family.expected_natural(beliefs).reshape(len(totals), -1)
        return natural

    def _merge(self, current: Clustering) -> Clustering:
        while len(current) > 1:
            first, second = np.triu_indices(len(current), 1)
            alone, sizes = self.log_evidence(current.totals), current.weights.sum(axis=1)
            gains = self.log_evidence(current.totals[first] + current.totals[second])
            gains += self.sticks.cost_of_split(sizes[first], sizes[second])
            gains -= alone[first] + alone[second]
            # The entropy that a merge loses is at most this overlap, and near it.
            roots = np.sqrt(current.weights)
            gains -= 2 * np.log(2) * (roots @ roots.T)[first, second]
            best, forced = gains.argmax(), len(current) > self.sticks.limit
            if not forced and gains[best] < -HOPELESS - np.sqrt(sizes.max()):
                break
            weights = np.delete(current.weights, second[best], axis=0)
            weights[first[best]] += current.weights[second[best]]
            merged = self.assess(self.update(weights, 1 if gains[best] > 0 else 3))
            if not forced and merged.score <= current.score:
                break
            current = merged
        return current

    def _split(self, current: Clustering, rng: np.random.Generator) -> Clustering:
        """Try to halve every cluster at once, and keep the best halves, and any others that pay."""
        weights, count = current.weights, len(current)
        if count >= min(self.sticks.limit, weights.shape[1]):
            return current
        sizes = weights.sum(axis=1)
        share = (rng.random(weights.shape) < 0.5).astype(float)
        for step in range(7):
            halves = np.concatenate([weights * share, weights * (1 - share)])
            natural = self.natural(halves @ self.statistics.T)
            logits = (natural[:count] - natural[count:]) @ self.statistics
            if step < 4:  # even, hard halves grow a difference that soft updates would erase
                share = (logits > ((weights * logits).sum(axis=1) / sizes)[:, None]).astype(float)
            else:
                taken = halves[:count].sum(axis=1)
                share = expit(logits + np.log((taken + 1) / (sizes - taken + 1))[:, None])
        halves = np.concatenate([weights * share, weights * (1 - share)])
        apart = self.log_evidence(halves @ self.statistics.T) + entropy(halves)
        gains = apart[:count] + apart[count:] - self.log_evidence(current.totals) - entropy(weights)
        smaller, larger = np.sort(halves.sum(axis=1).reshape(2, count), axis=0)
        gains -= self.sticks.cost_of_split(smaller, larger)
        gains[smaller < 0.5 * np.max(self.mass)] = -np.inf
        chosen = np.argsort(-gains)[: min(max(1, (gains > 0).sum()), self.sticks.limit - count)]
        if gains[chosen[0]] < -HOPELESS:
            return current
        kept = np.delete(weights, chosen, axis=0)
        weights = np.concatenate([kept, halves[chosen], halves[count + chosen]])
        return self.assess(self.update(weights))


def _blocks(family: Family, totals: np.ndarray) -> np.ndarray:
    return totals.reshape(len(totals), -1, family.size)
