"""Moves of the factors f and their loadings together, which leave every predictor as it is.

Each alone pins the other, so without these the chain would creep along their scale, their angles,
and their mean in each cluster. Only the priors and a Jacobian decide (Liu and Sabatti, 2000).
"""

import math

import numpy as np

from inference.core.chance import gamma, normal
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.core.vectors import add, dot, fill
from inference.mdgmm.compiled import moves
from inference.mdgmm.compiled.moves import Chance
from inference.mdgmm.factor_mixture.prior import Prior, loadings_product
from ppl_models.mdgmm.factor_mixture.parameters import Parameters


@compiled("entry")
def move_factors(
    values: Parameters,
    factors: np.ndarray,
    clusters: np.ndarray,
    prior: Prior,
    free: float,
    room: np.ndarray,
    chance: Chance,
) -> None:
    """Stretch and rotate with the loadings' variances integrated out, draw those, shear and shift.

    A factor has so many ``free`` loadings. With S half their squared length, their prior is
    ``(rate + S)^-(shape + free / 2)``, and their variance is inverse gamma given them.
    """
    loadings, metric, stream = values.loadings, prior.regression.loading, chance.stream
    shape, rate, rows = prior.factor_shape + free / 2, prior.factor_rate, len(clusters)
    for a in range(len(factors)):
        step = (
            1.7 * normal(stream) / math.sqrt(rows)
        )  # f * s and loadings / s: Jacobian s^(rows - free)
        scale, own = math.exp(step), loadings_product(loadings, metric, a, a) / 2
        log_ratio = (rows - free) * step - (scale**2 - 1) * dot(factors[a], factors[a]) / 2
        log_ratio -= shape * math.log((rate + own / scale**2) / (rate + own))
        if moves.metropolis(chance, moves.SCALE, log_ratio):
            _shear(loadings, factors, a, a, scale - 1, 1 / scale - 1)
        for b in range(a):  # a rotation changes neither the factors' density nor any volume
            angle = uniform(stream) * normal(stream)
            sine, cosine = math.sin(angle), math.cos(angle)
            first = loadings_product(loadings, metric, a, a) / 2
            second = loadings_product(loadings, metric, b, b) / 2
            turned = cosine**2 * first + sine**2 * second
            turned += sine * cosine * loadings_product(loadings, metric, a, b)
            after = (rate + turned) * (rate + first + second - turned)
            log_ratio = shape * math.log((rate + first) * (rate + second) / after)
            if moves.metropolis(chance, moves.ROTATION, log_ratio):
                half = math.tan(angle / 2)  # three shears make a rotation
                _shear(loadings, factors, a, b, half, -half)
                _shear(loadings, factors, b, a, -sine, sine)
                _shear(loadings, factors, a, b, half, -half)
    for a in range(len(factors)):
        own = loadings_product(loadings, metric, a, a) / 2
        values.factor_variance[a] = (rate + own) / gamma(stream, shape)
    for a in range(len(factors)):
        for b in range(len(factors)):
            if a != b:  # a shear t has the Gaussian density exp(gradient t - precision t^2 / 2)
                variance = values.factor_variance[b]
                precision = loadings_product(loadings, metric, a, a) / variance
                precision += dot(factors[b], factors[b])
                gradient = loadings_product(loadings, metric, a, b) / variance
                gradient -= dot(factors[a], factors[b])
                step = gradient / precision + normal(stream) / math.sqrt(precision)
                _shear(loadings, factors, a, b, step, -step)
        _shift(values, factors[a], a, clusters, prior, room, stream)


@compiled("part")
def _shear(
    loadings: np.ndarray, factors: np.ndarray, a: int, b: int, step: float, back: float
) -> None:
    """Add ``step`` times factor b to factor a, and ``back`` times a's loadings to b's."""
    add(factors[a], step, factors[b])
    for at in range(len(loadings)):
        loadings[at, b] += back * loadings[at, a]


@compiled("once")
def _shift(
    values: Parameters,
    factor: np.ndarray,
    axis: int,
    clusters: np.ndarray,
    prior: Prior,
    room: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Add t to a factor in one cluster, and take t times its loadings off that cluster's offsets.

    The factors' density and the offsets' prior are Gaussian in t, so it is drawn exactly.
    """
    offsets, size = values.offsets, len(values.weights)
    precision, gradient, shifts = room[0, :size], room[1, :size], room[2, :size]
    fill(precision, 0.0)
    fill(gradient, 0.0)
    for row in range(len(clusters)):
        precision[clusters[row]] += 1
        gradient[clusters[row]] -= factor[row]
    for k in range(size):
        for at in range(offsets.shape[1]):
            mean, loading = 0.0, values.loadings[at, axis]
            for other in range(size):
                mean += offsets[other, at] / size
            about, of_mean = prior.regression.offset[at], prior.regression.mean[at] / size
            gradient[k] += loading * (about * (offsets[k, at] - mean) + of_mean * mean)
            precision[k] += loading**2 * (about + (of_mean - about) / size)
        shifts[k] = gradient[k] / precision[k] + normal(stream) / math.sqrt(precision[k])
        for at in range(offsets.shape[1]):
            offsets[k, at] -= shifts[k] * values.loadings[at, axis]
    for row in range(len(clusters)):
        factor[row] += shifts[clusters[row]]
