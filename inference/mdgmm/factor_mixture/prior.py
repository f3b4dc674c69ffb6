"""The factor mixture's priors, as compiled code reads them, and their log density."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from inference.core.compiling import compiled
from inference.core.vectors import dot
from inference.mdgmm.compiled import coefficients
from ppl_models.mdgmm import priors
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import OPEN_END
from ppl_models.mdgmm.priors import RegressionPrior

OWN, ALIKE, SHARED = range(3)  # the clusters' noise variances


class Prior(NamedTuple):
    """A model's priors. Maximum likelihood has the values at which each of them is flat."""

    regression: RegressionPrior
    noise_kind: int
    weights_exponent: float = 0.0
    noise_shape: float = -1.0
    noise_scale: float = 0.0
    likeness: float = 0.0
    factor_shape: float = -1.0
    factor_rate: float = 0.0
    loaded_rows: float = 0.0
    log_normaliser: float = 0.0
    slope_precision: float = 0.0


@lru_cache(maxsize=64)
def prior_of(model: FactorMixture) -> Prior:
    """Translate the program's priors."""
    kind = {"own": OWN, "alike": ALIKE, "shared": SHARED}[model.noise]
    if not model.regularised:
        return Prior(model.regression_prior, kind)
    scales, clusters, factors = model.scales, model.n_clusters, model.common_factors
    alpha, columns = scales.weight_concentration, model.layout.continuous

    def gamma(shape: float, rate: float) -> float:
        return shape * math.log(rate) - math.lgamma(shape)

    normal = -np.log(model.deviations * math.sqrt(2 * math.pi)).sum(axis=0)
    total = normal @ (1, clusters - 1, factors) + factors * gamma(
        priors.FACTOR_SHAPE, model.factor_rate
    )
    total += math.lgamma(alpha * clusters) - clusters * math.lgamma(alpha)
    variances = columns * clusters if kind == OWN else columns
    total += variances * gamma(priors.NOISE_SHAPE, scales.noise_scale)
    if kind == ALIKE:
        total -= columns * clusters * math.log(2 * special.k1e(priors.LIKENESS))
    distances = sum(levels - 2 for levels in model.layout.ordinal)
    total += distances * gamma(priors.DISTANCE_SHAPE, scales.distance_rate)
    total -= model.layout.n_dispersions * math.log(
        priors.DISPERSION_SPREAD * math.sqrt(2 * math.pi)
    )
    slopes = clusters * model.encoding.n_terms if clusters > 1 else 0
    total -= slopes * math.log(scales.covariate_scale * math.sqrt(2 * math.pi))
    return Prior(
        model.regression_prior,
        kind,
        priors.weights_exponent(alpha),
        priors.NOISE_SHAPE,
        scales.noise_scale,
        priors.LIKENESS,
        priors.FACTOR_SHAPE,
        model.factor_rate,
        float(model.loaded_rows),
        float(total),
        scales.covariate_scale**-2,
    )


@compiled("part")
def loadings_product(loadings: np.ndarray, precisions: np.ndarray, a: int, b: int) -> float:
    """Return the inner product of two factors' loadings, in the metric of their prior."""
    found = 0.0
    for at in range(len(loadings)):
        found += precisions[at] * loadings[at, a] * loadings[at, b]
    return found


@compiled("entry")
def log_prior(values: Parameters, prior: Prior, room: np.ndarray) -> float:
    """Return the log density of the parameters' sites. ``room`` has two rows of coefficients."""
    total, own, variance = prior.log_normaliser, prior.regression, values.factor_variance
    for weight in values.weights:  # Dirichlet
        total += prior.weights_exponent * math.log(weight)
    for slopes in values.slopes:  # normal
        total -= prior.slope_precision * dot(slopes, slopes) / 2
    for factor in variance:  # inverse gamma, and its part in the loadings' normalisers
        total -= (prior.factor_shape + 1 + prior.loaded_rows / 2) * math.log(factor)
        total -= prior.factor_rate / factor
    for dispersion in values.dispersion:  # log-normal
        if own.dispersion_precision:
            away = math.log(dispersion / priors.DISPERSION_MEDIAN)
            total -= own.dispersion_precision * away**2 / 2 + math.log(dispersion)
    for column in range(values.noise.shape[1]):  # inverse gammas, and NearOne on their ratios
        for cluster in range(len(values.noise)):
            noise, shared = values.noise[cluster, column], values.shared_noise[column]
            if prior.noise_kind == OWN or cluster == 0:
                free = noise if prior.noise_kind == OWN else shared
                total -= (prior.noise_shape + 1) * math.log(free) + prior.noise_scale / free
            if prior.noise_kind == ALIKE:
                total -= prior.likeness * (noise / shared + shared / noise - 2) / 2
    for at in range(len(own.linked)):
        x = coefficients.read(room[0], values.offsets, values.loadings, at, own.linked[at])
        axes, ordinal = (
            len(variance) if own.linked[at] else 0,
            at - len(own.linked) + len(values.cuts),
        )
        if ordinal >= 0:
            cuts = values.cuts[ordinal]
            for group in range(axes, len(x)):
                x[group] -= cuts[1]
            for cut in range(2, len(cuts)):  # gamma
                if cuts[cut] < OPEN_END:
                    distance = cuts[cut] - cuts[cut - 1]
                    total += (own.distance_shape - 1) * math.log(distance)
                    total -= own.distance_rate * distance
        precisions = own.mean[at], own.offset[at], own.loading[at]
        total += coefficients.log_prior(x, precisions, variance[:axes], room[1])
    return total
