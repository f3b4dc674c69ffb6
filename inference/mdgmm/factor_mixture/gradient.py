"""The gradient of EM's objective, from which standard errors come.

By Fisher's identity, the log-likelihood's gradient is that of the expected complete-data
log-likelihood, which the E-step's sums give. Each answer is laid out as `MixtureEstimate.vector`,
in which the weights, dispersions, variances and distances between cuts are logarithms.
"""

import numpy as np

from inference.mdgmm import membership
from inference.mdgmm.compiled.arrays import Statistics, unpacking
from inference.mdgmm.factor_mixture.prior import prior_of
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.priors import DISPERSION_MEDIAN


def gradient(model: FactorMixture, values: Parameters, sums: Statistics) -> np.ndarray:
    """Differentiate the log-likelihood plus the log prior, as if no two entries were tied."""
    found = _flat(_of_likelihood(model, values, sums))
    return found + _flat(_of_prior(model, values)) if model.regularised else found


def free_parameters(model: FactorMixture, values: Parameters) -> np.ndarray:
    """Number the vector's entries. Those that are tied share a number, and a fixed one has -1."""
    layout, ends = model.layout, np.cumsum([0, *(part.size for part in values)])
    own = Parameters(
        *(at + np.arange(p.size).reshape(p.shape) for at, p in zip(ends, values, strict=False))
    )
    own.offsets[:, ~layout.linked] = own.offsets[0, ~layout.linked]
    own.loadings[~layout.linked] = own.cuts[~layout.has_cut] = -1
    if model.noise == "own":
        own.shared_noise[:] = -1
    else:
        tied = ~layout.linked[: layout.continuous] | (model.noise == "shared")
        own.noise[:, tied] = own.shared_noise[tied]
    return np.unique(np.append(-1, _flat(own)), return_inverse=True)[1][1:] - 1


def _flat(own: Parameters) -> np.ndarray:
    parts = own.weights, own.dispersion, own.noise, own.shared_noise, own.offsets, own.loadings
    return np.concatenate([*parts, own.slopes, own.cuts], None)


def _of_likelihood(model: FactorMixture, values: Parameters, sums: Statistics) -> Parameters:
    layout, columns, found = model.layout, model.layout.continuous, _zeros(values)
    if sums.membership.size:
        logit = sums.membership[:, -1].reshape(model.n_clusters, -1)
        found.weights[:], found.slopes[:] = logit[:, 0], logit[:, 1:]
    else:  # rows[k] - rows weights[k]
        found.weights[:] = sums.moments[:, -1] - sums.moments[:, -1].sum() * values.weights
    if layout.n_dispersions:
        found.dispersion[:] = sums.dispersion[layout.counts, 0]

    # A continuous column with coefficients b and variance v has (sum x u - sum u u' b) / v by b,
    # and (sum (x - b'u)^2 / v - n) / 2 by log v. A link's sums are its gradient already.
    slopes, shape = sums.gradient.copy(), (model.n_clusters, columns, model.common_factors)
    b = np.dstack([np.broadcast_to(values.loadings[:columns], shape), values.offsets[:, :columns]])
    products = sums.hessian[:, :columns][..., unpacking(model.common_factors + 1)]
    residual = slopes[:, :columns] - (products @ b[..., None])[..., 0]
    squares = sums.squares[..., 0] - (b * (slopes[:, :columns] + residual)).sum(axis=2)
    slopes[:, :columns] = residual / values.noise[..., None]
    found.noise[:] = (squares / values.noise - sums.hessian[:, :columns, -1]) / 2
    found.offsets[:], found.loadings[:] = slopes[..., -1], slopes[..., :-1].sum(axis=0)

    # A distance d moves every later cut, and its level's probability has a factor 1 - exp(-d).
    ends = np.cumsum([0, *(levels + 1 for levels in layout.ordinal)])
    for at, levels in enumerate(layout.ordinal):
        by_cut, rows = sums.cut_sums[ends[at] + 1 : ends[at] + levels].T
        later, distances = by_cut[::-1].cumsum()[::-1], np.diff(values.cuts[at, 1:levels])
        found.cuts[at, 1] = later[0]
        found.cuts[at, 2:levels] = distances * (
            later[1:] + rows[1:] / np.expm1(distances.clip(max=600))
        )
    return found


def _of_prior(model: FactorMixture, values: Parameters) -> Parameters:
    """Differentiate `prior.log_prior`. The factors' variances are at their optimum."""
    prior, layout, found = prior_of(model), model.layout, _zeros(values)
    own, ordinals = prior.regression, slice(layout.n_predictors - len(values.cuts), None)
    logit = membership.prior_sums(
        values.coefficients, prior.weights_exponent, prior.slope_precision
    )
    logit = logit[:, -1].reshape(model.n_clusters, -1)
    found.weights[:], found.slopes[:] = logit[:, 0], logit[:, 1:]
    found.dispersion[:] = (
        -own.dispersion_precision * np.log(values.dispersion / DISPERSION_MEDIAN) - 1
    )

    if model.noise == "own":  # inverse gammas
        found.noise[:] = prior.noise_scale / values.noise - prior.noise_shape - 1
    else:
        ratios = values.noise / values.shared_noise
        found.noise[:] = -prior.likeness * (ratios - 1 / ratios) / 2
        found.shared_noise[:] = prior.noise_scale / values.shared_noise - prior.noise_shape - 1
        found.shared_noise[:] -= found.noise.sum(axis=0)

    means = values.offsets.mean(axis=0)
    centres = means.copy()
    centres[ordinals] -= values.cuts[:, 1]
    found.offsets[:] = -own.mean * centres / model.n_clusters - own.offset * (
        values.offsets - means
    )
    found.loadings[:] = -own.loading[:, None] * values.loadings / values.factor_variance
    found.cuts[:, 1] = (own.mean * centres)[ordinals]
    found.cuts[:, 2:] = own.distance_shape - 1 - own.distance_rate * np.diff(values.cuts[:, 1:])
    return found


def _zeros(values: Parameters) -> Parameters:
    return Parameters(*map(np.zeros_like, values))
