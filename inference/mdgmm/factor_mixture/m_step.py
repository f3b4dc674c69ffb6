"""The factor mixture's M-step, after `newton.update_predictors`, and its values as one vector."""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import dot, put, total
from inference.mdgmm.compiled.arrays import Statistics
from inference.mdgmm.compiled.lanes import at
from inference.mdgmm.factor_mixture.prior import ALIKE, OWN, Prior, loadings_product
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.layout import OPEN_END
from ppl_models.mdgmm.priors import DISPERSION_MEDIAN

LEAST_NOISE = 1e-6  # of a column's variance, where no prior holds it up
LEAST_DISPERSION = 1e-6  # where the counts are as good as Poisson
_LEAST_ROWS = 1e-10


@compiled("entry")
def update_weights_and_noise(
    values: Parameters, sums: Statistics, prior: Prior, room: np.ndarray
) -> None:
    """Maximise in place, given the new coefficients. ``room`` has two numbers for each cluster."""
    clusters, factors = len(values.weights), values.loadings.shape[1]
    for cluster in range(clusters):  # sum_k (rows[k] + exponent) log weights[k]
        values.weights[cluster] = max(
            sums.moments[cluster, -1] + prior.weights_exponent, _LEAST_ROWS
        )
    put(values.weights, 1 / total(values.weights), values.weights)

    first = len(values.loadings) - len(values.cuts) - len(values.dispersion)
    for own in range(len(values.dispersion)):  # a step of Fisher's scoring, in the logarithm
        gradient, information = sums.dispersion[first + own, 0], sums.dispersion[first + own, 1]
        precision = prior.regression.dispersion_precision
        if precision:  # the log-normal, whose density also has 1 over the dispersion
            gradient -= precision * math.log(values.dispersion[own] / DISPERSION_MEDIAN) + 1
        step = min(max(gradient / (information + precision + 1e-9), -1.0), 1.0)
        values.dispersion[own] = max(values.dispersion[own] * math.exp(step), LEAST_DISPERSION)

    counts, squares = room[0, :clusters], room[1, :clusters]
    for column in range(values.noise.shape[1]):
        for cluster in range(clusters):  # sum (x - b'u)^2 = sum x^2 - 2 b' sum x u + b' sum u u' b
            found, offset = sums.squares[cluster, column, 0], values.offsets[cluster, column]
            for i in range(factors + 1):
                slope = -2 * sums.gradient[cluster, column, i]
                for j in range(factors + 1):
                    b = offset if j == factors else values.loadings[column, j]
                    slope += sums.hessian[cluster, column, at(i, j)] * b
                found += slope * (offset if i == factors else values.loadings[column, i])
            counts[cluster], squares[cluster] = sums.hessian[cluster, column, -1], max(found, 0.0)
        _update_noise(values, column, counts, squares, prior)


@compiled("once")
def _update_noise(
    values: Parameters, column: int, counts: np.ndarray, squares: np.ndarray, prior: Prior
) -> None:
    """Maximise over a column's variances v and their shared one s, for n cells with squares S::

        -sum_k (n[k] log v[k] + S[k] / v[k]) / 2  -  (shape + 1) log s  -  scale / s
        -likeness sum_k (v[k] / s + s / v[k]) / 2

    Each of v and s solves a quadratic given the other, and then all are scaled together.
    """
    noise, shared, likeness = values.noise, values.shared_noise[column], prior.likeness
    shape, scale = prior.noise_shape + 1, prior.noise_scale
    if prior.noise_kind == OWN:
        for k in range(len(counts)):
            own = (squares[k] + 2 * scale) / (counts[k] + 2 * shape + _LEAST_ROWS)
            noise[k, column] = max(own, LEAST_NOISE)
        return
    for k in range(len(counts)):
        noise[k, column] = shared
    if prior.noise_kind == ALIKE and prior.regression.linked[column]:
        for _ in range(2):
            inverses, whole = 0.0, 2 * scale
            for k in range(len(counts)):
                excess = 4 * likeness * (squares[k] / shared + likeness)
                root = math.sqrt(counts[k] ** 2 + excess) + counts[k]
                noise[k, column] = shared * excess / (2 * likeness * root)
                inverses += likeness / noise[k, column]
                whole += likeness * noise[k, column]
            shared = whole / (math.sqrt(shape**2 + inverses * whole) + shape)
    misfit = 2 * scale
    for k in range(len(counts)):
        misfit += squares[k] * shared / noise[k, column]
    scaled = max(misfit / (total(counts) + 2 * shape + _LEAST_ROWS), LEAST_NOISE)
    values.shared_noise[column] = scaled
    for k in range(len(counts)):
        noise[k, column] *= scaled / shared


@compiled("entry")
def expand_factors(values: Parameters, moments: np.ndarray, prior: Prior, room: np.ndarray) -> None:
    """Absorb the factors' mean in each cluster, and their covariance, which EM alone creeps to.

    This is parameter expansion (Liu, Rubin and Wu, 1998). Each mean m takes a Newton step, and goes
    into the offsets as ``loadings @ m``. The loadings are multiplied by ``I + (S - I) / 2``,
    near the root of the covariance S. The priors' gradient is taken off both moments, so that the
    step vanishes at the posterior's mode.
    """
    offsets, loadings, own = values.offsets, values.loadings, prior.regression
    factors, variance, line, rows = loadings.shape[1], values.factor_variance, room[-1], 0.0
    _settle(variance, loadings, prior)
    for a in range(factors):
        for b in range(factors):
            product = loadings_product(loadings, own.loading, a, b)
            room[a, b] = -product * (1 / variance[a] + 1 / variance[b]) / 2
    for k in range(len(offsets)):
        count, curvature = moments[k, -1], 1.0
        for a in range(factors):
            line[a] = moments[k, at(factors, a)]
        for p in range(len(loadings)):
            mean = 0.0
            for other in range(len(offsets)):
                mean += offsets[other, p] / len(offsets)
            ordinal = p - len(loadings) + len(values.cuts)
            centre = mean - values.cuts[ordinal, 1] if ordinal >= 0 else mean
            slope = own.offset[p] * (offsets[k, p] - mean) + own.mean[p] * centre / len(offsets)
            for a in range(factors):
                line[a] -= slope * loadings[p, a]
                curvature += (own.offset[p] + own.mean[p]) * loadings[p, a] ** 2
        put(line, 1 / (count + curvature), line)
        for a in range(factors):
            for b in range(factors):
                room[a, b] += moments[k, at(a, b)] - count * line[a] * line[b]
        for p in range(len(loadings)):
            offsets[k, p] += dot(line, loadings[p])
        rows += count
    for a in range(factors):
        room[a, a] -= rows
        for b in range(factors):  # no factor may grow or shrink by more than about a third
            most = 0.3 if a == b else 0.3 / factors
            room[a, b] = min(max(room[a, b] / (2 * rows), -most), most)
    for p in range(len(loadings)):
        put(line, 1.0, loadings[p])
        for a in range(factors):
            loadings[p, a] += dot(line, room[a])
    _settle(variance, loadings, prior)


@compiled("entry")
def settle_factor_variance(variance: np.ndarray, loadings: np.ndarray, prior: Prior) -> None:
    """Put each factor's variance at its optimum."""
    _settle(variance, loadings, prior)


@compiled("part")
def _settle(variance: np.ndarray, loadings: np.ndarray, prior: Prior) -> None:
    """Maximise ``-(shape + 1 + R / 2) log v - (rate + |loadings|^2 / 2) / v``, for R site rows."""
    for factor in range(len(variance)):
        squares = loadings_product(loadings, prior.regression.loading, factor, factor)
        shape = prior.factor_shape + 1 + prior.loaded_rows / 2
        variance[factor] = (prior.factor_rate + squares / 2) / shape if shape else 1.0


@compiled("entry")
def cuts_to_vector(vector: np.ndarray, cuts: np.ndarray) -> None:
    """Write each ordinal's first cut and the logs of its distances, with 0 beyond its last."""
    for own in range(len(cuts)):
        for cut in range(1, cuts.shape[1]):
            here, found = cuts[own, cut], 0.0
            if here < OPEN_END:
                found = here if cut == 1 else math.log(here - cuts[own, cut - 1])
            vector[own * cuts.shape[1] + cut] = found


@compiled("entry")
def cuts_from_vector(cuts: np.ndarray, vector: np.ndarray) -> None:
    """Invert `cuts_to_vector`, over cuts of the same shape."""
    for own in range(len(cuts)):
        for cut in range(1, cuts.shape[1]):
            if cuts[own, cut] < OPEN_END:
                found = vector[own * cuts.shape[1] + cut]
                if cut > 1:
                    found = cuts[own, cut - 1] + math.exp(min(max(found, -30.0), 30.0))
                cuts[own, cut] = min(found, OPEN_END - 1)
