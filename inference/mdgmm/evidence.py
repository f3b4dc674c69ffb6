"""The figures by which starts, sizes and the gaps between clusters are judged."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import (
    Posterior,
    find_pairs,
    infer,
    rule_for,
)
from inference.mdgmm.kernel.arrays import Rows, Statistics
from inference.mdgmm.shallow import Shallow

MOST_CONFUSION = 0.2


@dataclass(frozen=True)
class Standing:
    """How some values stand, after so many heats of a race: their log evidence a row, and more."""

    heats: int = 0
    score: float = -np.inf
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    densities: np.ndarray = field(default_factory=lambda: np.zeros(0))
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(
        cls, estimate: Estimate, posterior: Posterior, sums: Statistics, heats: int = 0
    ) -> "Standing":
        """Score values, given their E-step."""
        densities, weights = posterior.log_density, posterior.rows.weights
        score = ((weights * densities).sum() - estimate.cost(sums)) / weights.sum()
        labels = posterior.probabilities(estimate.architecture.components["tail_1"]).argmax(axis=1)
        return cls(heats, float(score), labels, densities, weights)

    def lead(self, other: "Standing", errors: float) -> float:
        """Return the gain in score on another, less so many standard errors over their rows."""
        rows = min(len(self.densities), len(other.densities))
        if not rows:
            return -np.inf
        gains, shares = self.densities[:rows] - other.densities[:rows], self.weights[:rows]
        shares = shares / shares.sum()
        error = np.linalg.norm(shares * (gains - shares @ gains))
        return float(self.score - other.score - errors * error)


@dataclass(frozen=True)
class Verdict:
    """What a fit's clusters are worth, on some rows.

    Attributes:
        gain: The log evidence a row, less that of one cluster. It is at most what the clusters gain
            beyond chance on a Gaussian with their own mean and covariance.
        beats_one: Whether that is above zero by two standard errors.
        confusion: Of the rows that belong to a cluster, the largest share labelled as another.
    """

    rows: float
    log_likelihood: float
    parameters: int
    gain: float
    beats_one: bool
    confusion: float

    @classmethod
    def of(cls, estimate: Estimate, rows: Rows, alone: Standing, effort: int = 1) -> "Verdict":
        """Judge values against the default model's single cluster on the same rows."""
        form, sizes, size = estimate.form, estimate.architecture, rows.weights.sum()
        pairs = find_pairs(form, rows)
        rough = infer(form, rows, pairs)
        posterior = infer(form, rows, pairs, rule_for(form, effort))
        own, parameters = Standing.of(estimate, posterior, rough.statistics()), estimate.parameters
        # What clusters could gain by chance: a nat for each of their offsets, and BIC's cost.
        chance = (sizes.n_clusters - 1) * (min(parameters.predictors, 20) + math.log(size)) / size
        if not isinstance(estimate, Shallow):  # its own cost would count every layer's parameters
            own = replace(own, score=alone.score + _lead(own, alone.densities) - chance)
        elif sizes.n_clusters > 1:  # clusters must do more than stand in for further factors
            merged = estimate.merged().form
            plain = infer(merged, rows, find_pairs(merged, rows), rule_for(merged, 1)).log_density
            own = replace(own, score=min(own.score, alone.score + _lead(own, plain) - chance))
        shares = posterior.probabilities(sizes.components["tail_1"]) * rows.weights[:, None]
        right = np.bincount(own.labels, shares.max(axis=1), sizes.n_clusters)
        confusion = float((1 - right / np.maximum(shares.sum(axis=0), 1e-12)).max())
        beats_one = sizes.n_clusters == 1 or own.lead(alone, 2) > 0
        return cls(
            size,
            float((own.weights * own.densities).sum()),
            parameters.count,
            own.score - alone.score if alone.heats else 0.0,
            beats_one,
            confusion,
        )

    @property
    def distinct(self) -> bool:
        """Whether the clusters have real gaps."""
        return self.beats_one and self.confusion <= MOST_CONFUSION

    def line(self) -> dict[str, float]:
        """Return a line of `MDGMMFit.evidence`."""
        return {
            "log_likelihood": self.log_likelihood,
            "parameters": self.parameters,
            "bic": bic(self.log_likelihood, self.parameters, self.rows),
            "confusion": self.confusion,
            "distinct": self.distinct,
        }


def _lead(own: Standing, others: np.ndarray) -> float:
    return float(np.average(own.densities - others, weights=own.weights)) if len(others) else 0.0


def bic(log_likelihood: float, parameters: int, rows: float) -> float:
    """Return the Bayesian information criterion. Lower is better."""
    return parameters * math.log(rows) - 2 * log_likelihood
