"""The figures by which modes, sizes and the gaps between clusters are judged.

The *evidence* is the density of the table with the parameters integrated out. It is estimated at a
mode, as the log-likelihood less `Estimate.occam_factor`.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from inference.mdgmm.compiled.arrays import Statistics
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import Posterior, e_step
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.factor_mixture.evidence import rests_on_lone
from inference.mdgmm.membership import unlabelled
from inference.mdgmm.quadrature import rule_for
from ppl_models.mdgmm.lone import has_clean_split

_FOLLOWS = 0.75  # of the scores' variance. Even halves that are 4 deviations apart explain 0.8
_CHANCE = 10  # nats for each further cluster, beside one for each of its offsets


@dataclass(frozen=True)
class Score:
    """The log evidence a row of some values, after so many stages of a search, and their labels.

    Attributes:
        likelihood: The log-likelihood a row.
        confusion: Of the rows that belong to a cluster, the largest share labelled as another.
        lone: Whether some two clusters differ mostly in columns that are independent of the rest.
        camps: For a continuum, its `split_scores`.
        guided: How far it bears out any labels that the user gave, from 0 to 1.
    """

    stages: int = 0
    evidence: float = -np.inf
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    likelihood: float = -np.inf
    confusion: float = 0.0
    lone: bool = False
    camps: np.ndarray | None = None
    guided: float = 0.0

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        rows: Distinct,
        posterior: Posterior,
        sums: Statistics,
        stages: int,
    ) -> "Score":
        """Score values, given their E-step on the distinct rows."""
        likelihood = float(np.average(posterior.log_density, weights=rows.design.weights))
        evidence = likelihood - estimate.occam_factor(sums) / rows.weights.sum()
        masses = posterior.probabilities(estimate.cluster_of_path)
        labels, masses = masses.argmax(axis=1), masses * rows.design.weights[:, None]
        lone = isinstance(estimate, MixtureEstimate) and rests_on_lone(
            estimate.model, estimate.values, sums
        )
        return cls(
            stages, float(evidence), labels[rows.places], likelihood, confusion(masses), lone
        )


@dataclass(frozen=True)
class Verdict:
    """What a fit's clusters are worth on some rows, in nats for all of them.

    Attributes:
        continuum: The log evidence a row of the default model's single cluster.
        lead: The log evidence, less the continuum's.
        surplus: The log-likelihood, less that of one Gaussian with the clusters' own mean and
            covariance. It is what they do beyond standing in for further factors.
        chance: The surplus that so many clusters seldom reach on a table that has none.
        sure: The mean probability of a row's likeliest cluster.
        excess: The log-likelihood, less the continuum's.
        split: Whether the continuum's own scores split cleanly, and these clusters follow that.
    """

    rows: float
    score: Score
    continuum: float
    lead: float
    surplus: float
    chance: float
    sure: float
    excess: float = 0.0
    split: bool = False

    @classmethod
    def of(cls, estimate: Estimate, table: Distinct, alone: Score) -> "Verdict":
        """Judge values against the default model's single cluster on the same rows.

        That has no use for known labels, so they are left out.
        """
        form, model, rows = estimate.form, estimate.model, table.weights.sum()
        design = unlabelled(table.design)
        rough = e_step(form, design)
        posterior = e_step(form, design, rule_for(form, 1), rough.pairs)
        own = Score.of(estimate, table, posterior, rough.statistics(), 1)
        alone = alone if alone.stages else own  # Ctrl-C can come before the fit of one cluster
        chance = (model.n_clusters - 1) * (_CHANCE + model.layout.freedom.sum())
        surplus = excess = rows * (own.likelihood - alone.likelihood)
        if not (isinstance(estimate, MixtureEstimate) and model.regularised):
            lead = surplus - chance  # their evidence is BIC, which the continuum's is not
        else:
            lead = rows * (own.evidence - alone.evidence)
            if model.n_clusters > 1:
                merged = estimate.merged().form
                plain = e_step(merged, design, rule_for(merged, 1)).log_density
                surplus = design.weights @ (posterior.log_density - plain)
        split = alone.camps is not None and _explained(alone.camps, own.labels) > _FOLLOWS
        top = posterior.probabilities(estimate.cluster_of_path).max(axis=1)
        return cls(
            rows,
            own,
            alone.evidence,
            lead,
            surplus,
            chance,
            design.weights @ top / rows,
            excess,
            split,
        )

    @property
    def gain(self) -> float:
        """The nats a row by which the clusters beat both kinds of continuum."""
        return min(self.lead, self.surplus - self.chance) / self.rows


def confusion(masses: np.ndarray) -> float:
    """Return the largest share of a cluster's (row, cluster) mass that is labelled as another."""
    right = np.bincount(masses.argmax(axis=1), masses.max(axis=1), masses.shape[1])
    return float((1 - right / np.maximum(masses.sum(axis=0), 1e-12)).max())


def split_scores(continuum: Estimate, rows: Distinct) -> np.ndarray | None:
    """Return the rows' scores on a single cluster's main factor, if they split cleanly.

    On many yes-or-no columns, a steep factor fits two camps as well as two clusters do. But the
    scores, which should be Gaussian, then fall into two heaps.
    """
    means = continuum.latent_means("tail_1", rows.design)[rows.places]
    means -= means.mean(axis=0)
    scores = means @ np.linalg.eigh(means.T @ means)[1][:, -1]
    return scores if np.ptp(scores) and has_clean_split(scores) else None


def _explained(scores: np.ndarray, labels: np.ndarray) -> float:
    """Return the share of some centred scores' variance that lies between the clusters."""
    between = np.bincount(labels, scores) ** 2 / np.maximum(np.bincount(labels), 1)
    return float(between.sum() / (scores @ scores))


def bic(log_likelihood: float, parameters: int, rows: float) -> float:
    """Return the Bayesian information criterion. Lower is better."""
    return parameters * math.log(rows) - 2 * log_likelihood
