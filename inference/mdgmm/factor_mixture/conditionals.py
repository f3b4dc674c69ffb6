"""Draws the continuous columns' coefficients and noise, given the rows' clusters and factors."""

import math

import numpy as np

from inference.core.chance import gamma, normal
from inference.core.compiling import compiled
from inference.core.vectors import fill, put, total
from inference.mdgmm.compiled import coefficients, moves
from inference.mdgmm.compiled.draw_regressions import Room, draw_gaussian, sum_squares
from inference.mdgmm.compiled.moves import Chance
from inference.mdgmm.factor_mixture.prior import ALIKE, OWN, Prior
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.layout import Design


@compiled("entry")
def draw_columns(
    values: Parameters,
    design: Design,
    regressors: np.ndarray,
    prior: Prior,
    room: Room,
    chance: Chance,
) -> None:
    """Draw each column's coefficients from their Gaussian, and then its variances.

    A variance that serves n cells with the sum of squares S has the conditional
    ``InverseGamma(shape + n / 2, scale + S / 2)``.
    """
    own, stream, clusters = prior.regression, chance.stream, len(values.weights)
    for at in range(values.noise.shape[1]):
        groups = clusters if own.linked[at] else 1  # a muted column is regressed on the last line
        counts, squares, noise = (
            room.vectors[1, :groups],
            room.vectors[2, :groups],
            room.vectors[3, :clusters],
        )
        lines = regressors[:-1] if own.linked[at] else regressors[-1:]
        x = coefficients.read(room.vectors[0], values.offsets, values.loadings, at, own.linked[at])
        cells, seen, variance = (
            design.values[at],
            design.trials[at],
            values.factor_variance[: len(x) - groups],
        )
        for k in range(clusters):
            noise[k] = values.noise[k, at]
        precisions = own.mean[at], own.offset[at], own.loading[at]
        draw_gaussian(x, lines, cells, seen, noise, precisions, variance, room, stream)
        coefficients.write(x, values.offsets, values.loadings, at, own.linked[at])
        sum_squares(counts, squares, x, lines, cells, seen, room.lines[0])
        if prior.noise_kind == OWN:
            for k in range(clusters):
                scale = prior.noise_scale + squares[k] / 2
                noise[k] = scale / gamma(stream, prior.noise_shape + counts[k] / 2)
        elif prior.noise_kind == ALIKE and own.linked[at]:
            shared = _draw_alike(noise, values.shared_noise[at], counts, squares, prior, chance)
            values.shared_noise[at] = shared
        else:
            scale = prior.noise_scale + total(squares) / 2
            values.shared_noise[at] = scale / gamma(stream, prior.noise_shape + total(counts) / 2)
            fill(noise, values.shared_noise[at])
        for k in range(clusters):
            values.noise[k, at] = noise[k]


@compiled("once")
def _draw_alike(
    noise: np.ndarray,
    shared: float,
    counts: np.ndarray,
    squares: np.ndarray,
    prior: Prior,
    chance: Chance,
) -> float:
    """Update the clusters' variances ``r[k] s`` in place, and return their shared one s.

    Each ratio r takes a random walk in its logarithm, with the target::

        r^(1 - n / 2) exp(-S / (2 r s) - likeness (r + 1 / r) / 2)

    Then s is drawn with the ratios held, and walks with the clusters' own variances held.
    """
    half, scale, clusters = prior.likeness / 2, prior.noise_scale, len(counts)
    ratios = inverses = misfit = 0.0
    for k in range(clusters):
        ratio = noise[k] / shared
        for _ in range(2):
            step = 2.4 * normal(chance.stream) / math.sqrt(counts[k] / 2 + prior.likeness)
            trial = ratio * math.exp(step)
            log_ratio = (half + squares[k] / (2 * shared)) * (1 / ratio - 1 / trial)
            log_ratio += half * (ratio - trial) + (1 - counts[k] / 2) * step
            if moves.metropolis(chance, moves.VARIANCES, log_ratio):
                ratio = trial
        noise[k] = ratio
        ratios += ratio
        inverses += 1 / ratio
        misfit += squares[k] / ratio
    shared = (scale + misfit / 2) / gamma(chance.stream, prior.noise_shape + total(counts) / 2)
    put(noise, shared, noise)

    step = 2.4 * normal(chance.stream) / math.sqrt(prior.likeness * clusters)
    stretch = math.exp(step)  # s grows by it, and every ratio shrinks
    log_ratio = (half * ratios + scale / shared) * (1 - 1 / stretch) + half * inverses * (
        1 - stretch
    )
    log_ratio -= (prior.noise_shape + clusters) * step
    return shared * stretch if moves.metropolis(chance, moves.SHARED, log_ratio) else shared
