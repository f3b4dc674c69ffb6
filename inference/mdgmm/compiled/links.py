"""Each link's log-likelihood and its derivatives. EM and the sampler both use these.

Each function takes some cells of one feature. It adds their log-likelihood to ``total``, less the
part that has no parameter. It sets their ``score``, the derivative by the linear predictor eta, and
their ``curvature``, which is minus the second derivative. A gap has no trials, and gives zeros.
"""

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import exp, log
from ppl_models.mdgmm.layout import MOST_PREDICTOR, ORDINAL, POISSON


@compiled("part")
def evaluate(
    kind: int,
    eta: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    shape: np.ndarray,
    total: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
    shape_score: np.ndarray,
    shape_curvature: np.ndarray,
) -> None:
    """Evaluate a link with one predictor. A softmax's level is a logistic against the others.

    An ordinal's ``shape`` is the exponential of its cuts. The last two arrays then get the
    derivatives by the cut above each cell, for the part that `newton` does not do in closed form.
    """
    if kind == POISSON:  # y eta - exp(eta)
        for at in range(len(total)):
            log_rate = clamped(eta[at])
            rate = trials[at] * exp(log_rate)
            total[at] += values[at] * log_rate - rate
            score[at], curvature[at] = values[at] - rate, rate
    elif kind == ORDINAL:  # log(sigmoid(upper cut - eta) - sigmoid(lower cut - eta))
        for at in range(len(total)):  # apart, as a look-up keeps a loop from being vectorised
            level = np.uint32(values[at])
            score[at], curvature[at] = shape[level], shape[level + np.uint32(1)]
        for at in range(len(total)):
            lower, upper, odds = score[at], curvature[at], exp(min(max(eta[at], -250.0), 250.0))
            scale = 1 / ((upper + odds) * (odds + lower))
            too_high, too_low = odds * (odds + lower) * scale, lower * (upper + odds) * scale
            total[at] += trials[at] * log(max(odds * (upper - lower) * scale, 1e-300))
            shape_score[at] = trials[at] * too_high
            shape_curvature[at] = trials[at] * too_high * (1 - too_high)
            score[at] = trials[at] * (too_low - too_high)
            curvature[at] = shape_curvature[at] + trials[at] * too_low * (1 - too_low)
    else:  # y eta - n log(1 + exp(eta))
        for at in range(len(total)):
            small = exp(-min(abs(eta[at]), 60.0))
            likelier = 1 / (1 + small)
            chance = likelier if eta[at] > 0 else small * likelier
            total[at] += values[at] * eta[at] - trials[at] * (max(eta[at], 0.0) + log(1 + small))
            score[at] = values[at] - trials[at] * chance
            curvature[at] = trials[at] * small * likelier * likelier


@compiled("part")
def softmax(
    eta: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    total: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
) -> None:
    """``sum_l y[l] eta[l] - n log sum_l exp(eta[l])``, on (level, cell) arrays.

    The curvature is each level's expected count m. The whole Hessian is ``diag(m) - m m' / n``.
    """
    sums = score[0]  # which is set last
    for at in range(len(total)):
        sums[at] = 0.0
    for level in range(len(eta)):
        for at in range(len(total)):
            logit = clamped(eta[level, at])
            curvature[level, at] = exp(logit)
            sums[at] += curvature[level, at]
            total[at] += values[level, at] * logit
    for at in range(len(total)):
        total[at] -= trials[at] * log(sums[at])
        sums[at] = trials[at] / sums[at]
    for level in range(len(eta)):
        for at in range(len(total)):
            curvature[level, at] *= sums[at]
    for level in range(len(eta)):
        for at in range(len(total)):
            score[level, at] = values[level, at] - curvature[level, at]


@compiled("inline")
def clamped(eta: float) -> float:
    """Hold a logit or a log rate where the program holds it."""
    return min(max(eta, -MOST_PREDICTOR), MOST_PREDICTOR)
