"""Truncated stick-breaking, which gives views, column clusters and row clusters their weights."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln


@dataclass(frozen=True)
class Sticks:
    """``limit - 1`` breaks, each Beta(1, concentration). The last cluster takes what is left.

    The weights are not exchangeable, so the bound depends on the order of the clusters.
    `log_evidence` and `expected_log` take sizes in any order, and put them in the best one.
    Sorting therefore never lowers the bound, and an empty cluster can be dropped at no cost.
    """

    concentration: float
    limit: int

    def posterior(self, sizes: np.ndarray) -> np.ndarray:
        """Return each break's Beta as (break, 2), for clusters of these sizes in this order."""
        sizes = self._padded(sizes)
        later = sizes[:0:-1].cumsum()[::-1]
        return np.stack([1 + sizes[:-1], self.concentration + later], axis=-1)

    def order(self, sizes: np.ndarray) -> np.ndarray:
        """Return the cluster in each place. Numbers past the given clusters are empty ones."""
        sizes = self._padded(sizes)
        order = np.argsort(-sizes, kind="stable")
        if self.concentration <= 1:
            return order
        # The last place has no break to pay for, which can now suit a large cluster best.
        options = [np.append(np.delete(order, at), order[at]) for at in range(len(order))]
        return max(options[::-1], key=lambda option: self._log_evidence(sizes[option]))

    def log_evidence(self, sizes: np.ndarray) -> float:
        """Return the log-probability of an assignment with these sizes, less the breaks' KL."""
        return self._log_evidence(self._padded(sizes)[self.order(sizes)])

    def expected_log(self, sizes: np.ndarray) -> np.ndarray:
        """Return each cluster's expected log-weight under the breaks' posterior."""
        order = self.order(sizes)
        betas = self.posterior(self._padded(sizes)[order])
        logs = digamma(betas) - digamma(betas.sum(axis=1, keepdims=True))
        weights = np.zeros(len(order))
        weights[order[1:]] = logs[:, 1].cumsum()
        weights[order[:-1]] += logs[:, 0]
        return weights[: len(sizes)]

    def cost_of_split(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Estimate the `log_evidence` lost when one cluster becomes two of these sizes."""
        whole, smaller = first + second, np.minimum(first, second)
        choice = gammaln(1 + whole) - gammaln(1 + first) - gammaln(1 + second)
        return choice + np.log1p(smaller / self.concentration)

    def turning_point(self, items: int) -> float | None:
        """Return the concentration that gives most clusters of some items, if this one is above it.

        The prior's mean number of clusters comes from one fixed sample of sticks.
        """
        if self.concentration <= 1 or min(items, self.limit) < 2:
            return None
        logs = np.log(np.random.default_rng(0).random((50_000 // self.limit + 200, self.limit - 1)))

        def clusters(concentration: float) -> float:
            left = np.exp(logs.cumsum(axis=1) / concentration)
            weights = -np.diff(left, axis=1, prepend=1, append=0)
            return float((1 - (1 - weights) ** items).sum(axis=1).mean())

        best = max(np.geomspace(1, min(self.concentration, 10 * self.limit), 40), key=clusters)
        return float(best) if best < 0.99 * self.concentration else None

    def _padded(self, sizes: np.ndarray) -> np.ndarray:
        padded = np.zeros(max(self.limit, len(sizes)))
        padded[: len(sizes)] = sizes
        return padded

    def _log_evidence(self, sizes: np.ndarray) -> float:
        alpha, onwards = self.concentration, sizes[::-1].cumsum()[::-1]
        breaks = gammaln(1 + sizes[:-1]) - np.log1p(onwards[:-1] / alpha)
        return breaks.sum() + math.lgamma(alpha + sizes[-1]) - math.lgamma(alpha + onwards[0])
