"""The SIRM with its blocks' parameters integrated out: their posteriors, and the density."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, gammaln

from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import Partition, background_counts
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.link_weights import NormalGamma, prior_shapes

Hyperparameters = Mapping[str, Any]

PREFIXES = ("", "column_")
"""What each domain puts before the names of its sites."""


class Hyperprior(NamedTuple):
    """A learned hyperparameter is its ``floor`` plus an exponential, for each of its numbers."""

    floor: np.ndarray
    rate: np.ndarray

    def log_prob(self, value: Any) -> float:
        """Return the log density of a value that is above the floor."""
        return float(np.sum(np.log(self.rate) - self.rate * (value - self.floor)))


_BETA_RATES = {"block_prior": 0.1, "diagonal_prior": 0.1}
_CORRECTED_RATES = {
    "block_prior": (1.0, 0.3),
    "diagonal_prior": (0.3, 1.0),
    "relevance_prior": (1.0, 1.0),
    "column_relevance_prior": (1.0, 1.0),
}
"""With degree correction, the first number of each of these is at least 1, so that no prior has a
spike at zero. With one, empty blocks would cost nothing, and a sparse network would shatter into
hundreds of cliques. And "no node is relevant" would count again what one cluster already says."""


def hyperprior(name: str, corrected: bool) -> Hyperprior:
    """Return a learned hyperparameter's prior."""
    if name == "weight_prior":  # without a floor, equal weights would make the posterior improper
        return Hyperprior(np.array([1.0, 0.0]), np.array([0.1, 0.1]))
    if corrected and name in _CORRECTED_RATES:
        return Hyperprior(np.array([1.0, 0.0]), np.array(_CORRECTED_RATES[name]))
    shape = () if name.endswith("alpha") else (2,)
    return Hyperprior(np.zeros(shape), np.full(shape, _BETA_RATES.get(name, 1.0)))


def initial_values(settings: Hyperparameters, corrected: bool) -> dict[str, np.ndarray]:
    """Start each learned hyperparameter 1 above its floor, and each fixed one at its value."""
    return {
        name: np.array(hyperprior(name, corrected).floor + 1 if value is None else value)
        for name, value in settings.items()
    }


def block_priors(data: Pairs, shape: Sequence[int], values: Hyperparameters) -> np.ndarray:
    """Return the (shape, slot, slot) shapes of the prior of each pair of slots."""
    shapes = np.empty((2, *shape))
    shapes[:] = np.reshape(values["block_prior"], (2, 1, 1))
    if not data.bipartite:
        shapes[:, range(shape[0]), range(shape[0])] = np.reshape(values["diagonal_prior"], (2, 1))
    shapes[:, 0] = shapes[:, :, 0] = np.reshape(values.get("background_prior", (1, 1)), (2, 1))
    if "weight_prior" not in values:
        return shapes
    weights = prior_shapes(values["weight_prior"])[:, None, None]
    return np.concatenate([shapes, np.broadcast_to(weights, (4, *shape))])


def block_posteriors(data: Pairs, counts: np.ndarray, values: Hyperparameters) -> np.ndarray:
    """Return `block_priors` after the data. Row 0 and column 0 repeat the background's."""
    priors = block_priors(data, counts.shape[1:], values)
    if len(priors) > 2:  # the links count towards the weights' kappa, and towards their nu
        counts = counts[[0, 1, 0, 2, 0, 3]]
    shapes = priors + counts
    shapes[:, 0] = shapes[:, :, 0] = (priors[:, 0, 0] + background_counts(data, counts))[:, None]
    return shapes


def log_evidence(likelihood: Likelihood, counts: np.ndarray, values: Hyperparameters) -> float:
    """Return log p(links | partition, hyperparameters), from the partition's statistics."""

    def normaliser(shapes: np.ndarray) -> np.ndarray:
        weights = NormalGamma.of(shapes[2:]).log_normaliser() if len(shapes) > 2 else 0
        return likelihood.log_normaliser(shapes) + weights

    data = likelihood.data
    priors = block_priors(data, counts.shape[1:], values)
    terms = normaliser(block_posteriors(data, counts, values)) - normaliser(priors)
    blocks = (terms if data.directed else np.triu(terms))[1:, 1:]
    return float(likelihood.constant + terms[0, 0] + blocks.sum())


def log_density(
    likelihood: Likelihood, counts: np.ndarray, sizes: Sequence[np.ndarray], values: Hyperparameters
) -> float:
    """Return log p(links, partition | hyperparameters), from its statistics and slots' sizes."""
    return log_evidence(likelihood, counts, values) + log_partition(sizes, values)


def log_partition(sizes: Sequence[np.ndarray], values: Hyperparameters) -> float:
    """Return log p(partition | hyperparameters), from each domain's slots' sizes."""
    total = 0.0
    for prefix, size in zip(PREFIXES, sizes, strict=False):
        alpha, members = values[f"{prefix}alpha"], size[1:][size[1:] > 0]
        total += len(members) * np.log(alpha) + gammaln(members).sum()
        total += gammaln(alpha) - gammaln(alpha + members.sum())
        if (prior := values.get(f"{prefix}relevance_prior")) is not None:
            total += betaln(prior[0] + members.sum(), prior[1] + size[0]) - betaln(*prior)
    return float(total)


def log_joint(
    settings: Hyperparameters, likelihood: Likelihood, slots: Partition, values: Hyperparameters
) -> float:
    """Return `log_density` of a partition, plus the learned hyperparameters' log prior."""
    sizes = list(map(np.bincount, slots))
    total = log_density(likelihood, likelihood.statistics(slots), sizes, values)
    for name, fixed in settings.items():
        if fixed is None:
            total += hyperprior(name, likelihood.corrected).log_prob(values[name])
    return float(total)
