"""The figures by which modes, sizes and the gaps between clusters are judged.

The *evidence* is the density of the table with the parameters integrated out. It is estimated at a
mode, as the log-likelihood less `Estimate.occam_factor`.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from inference.mdgmm.compiled.arrays import Statistics
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import Posterior, e_step
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.quadrature import rule_for

MOST_CONFUSION = 0.2


@dataclass(frozen=True)
class Score:
    """The log evidence a row of some values, after so many stages of a search, and their labels."""

    stages: int = 0
    evidence: float = -np.inf
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    densities: np.ndarray = field(default_factory=lambda: np.zeros(0))
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        rows: Distinct,
        posterior: Posterior,
        sums: Statistics,
        stages: int = 0,
    ) -> "Score":
        """Score values, given their E-step on the distinct rows."""
        densities, weights = posterior.log_density[rows.places], rows.weights
        evidence = (weights @ densities - estimate.occam_factor(sums)) / weights.sum()
        labels = posterior.probabilities(estimate.cluster_of_path).argmax(axis=1)[rows.places]
        return cls(stages, float(evidence), labels, densities, weights)

    def lead(self, other: "Score", errors: float) -> float:
        """Return the gain in evidence on another, less so many standard errors over their rows."""
        rows = min(len(self.densities), len(other.densities))
        if not rows:
            return -np.inf
        gains, shares = self.densities[:rows] - other.densities[:rows], self.weights[:rows]
        shares = shares / shares.sum()
        error = np.linalg.norm(shares * (gains - shares @ gains))
        return float(self.evidence - other.evidence - errors * error)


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
    def of(cls, estimate: Estimate, table: Distinct, alone: Score, effort: int = 1) -> "Verdict":
        """Judge values against the default model's single cluster on the same rows."""
        form, model, design, rows = estimate.form, estimate.model, table.design, table.weights.sum()
        rough = e_step(form, design)
        posterior = e_step(form, design, rule_for(form, effort), rough.pairs)
        own = Score.of(estimate, table, posterior, rough.statistics())
        # What clusters could gain by chance: a nat for each of their offsets, and BIC's cost.
        chance = (
            (model.n_clusters - 1) * (min(model.layout.freedom.sum(), 20) + math.log(rows)) / rows
        )
        if not (
            isinstance(estimate, MixtureEstimate) and model.regularised
        ):  # BIC would be harsher
            own = replace(own, evidence=alone.evidence + _lead(own, alone.densities) - chance)
        elif model.n_clusters > 1:  # clusters must do more than stand in for further factors
            merged = estimate.merged().form
            plain = e_step(merged, design, rule_for(merged, 1)).log_density[table.places]
            own = replace(
                own, evidence=min(own.evidence, alone.evidence + _lead(own, plain) - chance)
            )
        masses = posterior.probabilities(estimate.cluster_of_path) * design.weights[:, None]
        right = np.bincount(masses.argmax(axis=1), masses.max(axis=1), model.n_clusters)
        return cls(
            rows,
            float(own.weights @ own.densities),
            model.n_parameters,
            own.evidence - alone.evidence if alone.stages else 0.0,
            model.n_clusters == 1 or own.lead(alone, 2) > 0,
            float((1 - right / np.maximum(masses.sum(axis=0), 1e-12)).max()),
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


def _lead(own: Score, others: np.ndarray) -> float:
    return float(np.average(own.densities - others, weights=own.weights)) if len(others) else 0.0


def bic(log_likelihood: float, parameters: int, rows: float) -> float:
    """Return the Bayesian information criterion. Lower is better."""
    return parameters * math.log(rows) - 2 * log_likelihood
