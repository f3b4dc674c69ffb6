"""The factor mixture's one record of parameters, and its export as the program's sites.

The sites describe the same model as a layer whose clusters sit on the corners of a simplex. A
predictor's offsets are its mean, plus its loadings on the simplex's axes times the corners.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ppl_models.mdgmm.factor_mixture.structure import FactorMixture


class Parameters(NamedTuple):
    """Values for K clusters, P linear predictors, Q factors, C continuous columns and T terms.

    ::

        cluster ~ Categorical(softmax(log weights + slopes @ terms))
        f       ~ Normal(0, I)
        eta     = offsets[cluster] + loadings @ f
        x[c]    ~ Normal(eta[c], noise[cluster, c])  for c < C, and a link for the others

    A sampler's draws have a further axis in front.
    """

    weights: np.ndarray  # (K,)
    offsets: np.ndarray  # (K, P)
    loadings: np.ndarray  # (P, Q)
    noise: np.ndarray  # (K, C) variances
    cuts: np.ndarray  # (ordinal, level + 1), between two open ends
    shared_noise: np.ndarray  # (C,) the variance that the prior holds the clusters' near
    factor_variance: np.ndarray  # (Q,) the prior variance of each factor's loadings
    dispersion: np.ndarray  # (count,) or empty, if the counts are Poisson
    slopes: np.ndarray  # (K, T) on the covariates, summing to 0 over the clusters

    @property
    def coefficients(self) -> np.ndarray:
        """The (K, 1 + T) multinomial logit: the log weights, and then the slopes."""
        return np.column_stack([np.log(self.weights), self.slopes])

    def with_coefficients(self, coefficients: np.ndarray) -> "Parameters":
        """Invert `coefficients`."""
        weights = np.exp(np.maximum(coefficients[:, 0] - coefficients[:, 0].max(), -200))
        return self._replace(weights=weights / weights.sum(), slopes=coefficients[:, 1:].copy())


@cache
def corners(clusters: int) -> np.ndarray:
    """Return (cluster, axis) corners with orthonormal axes, so that the prior treats all alike."""
    return linalg.helmert(clusters).T


def fixed_sites(model: FactorMixture) -> dict[str, np.ndarray]:
    """Return the tail: the corners, and a variance of 1 on the factors' axes alone."""
    clusters, factors = model.n_clusters, model.common_factors
    sites = {
        "tail_1_means": np.pad(corners(clusters), ((0, 0), (0, factors))),
        "tail_1_noise_variance": np.pad(np.ones((1, factors)), ((0, 0), (clusters - 1, 0))),
    }
    return {name: value for name, value in sites.items() if value.size}


def free_sites(model: FactorMixture, values: Parameters) -> dict[str, np.ndarray]:
    """Export values, or draws of them. A site that would be empty is absent."""
    columns, means = model.layout.continuous, values.offsets.mean(axis=-2)
    between = values.offsets.mT @ corners(model.n_clusters) * model.layout.linked[:, None]
    loadings = np.concatenate([between, values.loadings], axis=-1)
    sites = {}
    if model.n_clusters > 1:
        sites = {"tail_weights": values.weights, "covariate_slopes": values.slopes}
    sites["continuous_1_means"] = means[..., None, :columns]
    sites["continuous_1_loadings"] = loadings[..., None, :columns, :]
    shared = values.shared_noise[..., None, :]
    sites["continuous_1_noise_variance"] = values.noise if model.noise == "own" else shared
    if model.noise == "alike":
        sites["continuous_1_relative_variance"] = values.noise / shared
    if model.regularised:
        sites["factor_variance"] = values.factor_variance
    sites["poisson_dispersion"] = values.dispersion
    sites |= model.layout.link_sites(means, loadings, values.cuts)
    return {name: value.copy() for name, value in sites.items() if value.size}


def from_sites(model: FactorMixture, sites: Mapping[str, np.ndarray]) -> Parameters:
    """Invert `free_sites`, for one set of values."""
    clusters, layout, columns = model.n_clusters, model.layout, model.layout.continuous
    means, loadings, cuts = layout.link_coefficients(sites, clusters - 1 + model.common_factors)
    means[:columns] = sites.get("continuous_1_means", 0)
    loadings[:columns] = sites.get("continuous_1_loadings", 0) * layout.linked[:columns, None]
    variance = sites.get("continuous_1_noise_variance", np.ones((1, 0)))
    relative = sites.get("continuous_1_relative_variance", np.ones((clusters, 1)))
    return Parameters(
        np.array(sites.get("tail_weights", [1.0])),
        means + corners(clusters) @ loadings[:, : clusters - 1].T,
        loadings[:, clusters - 1 :].copy(),
        variance * np.where(layout.linked[:columns], relative, 1),
        cuts,
        variance.mean(axis=0),
        np.array(sites.get("factor_variance", np.ones(model.common_factors))),
        np.array(sites.get("poisson_dispersion", [])),
        np.array(sites.get("covariate_slopes", np.zeros((clusters, model.encoding.n_terms)))),
    )
