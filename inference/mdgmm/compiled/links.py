"""Each link's log-likelihood and its derivatives. EM and the sampler both use these.

Each function takes some cells of one feature. It adds their log-likelihood to ``total``, less the
part that has no parameter. It sets their ``score``, the derivative by the linear predictor eta, and
their ``curvature``, which is minus the second derivative. A gap has no trials, and gives zeros.
Where only the derivatives are wanted, ``total`` is empty.

Several short loops are much faster here than one long one, so the outputs hold the steps between.
"""

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import exp, log
from ppl_models.mdgmm.layout import DISPERSED, MOST_PREDICTOR, ORDINAL, POISSON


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
    A dispersed count's ``shape`` is its dispersion. They then get the derivatives, by its
    logarithm, of the log-likelihood and of the curvature.
    """
    cells = len(eta)
    if kind == POISSON:  # y eta - exp(eta)
        for at in range(cells):
            curvature[at] = trials[at] * exp(clamped(eta[at]))
            score[at] = values[at] - curvature[at]
        for at in range(len(total)):
            total[at] += values[at] * clamped(eta[at]) - curvature[at]
    elif kind == DISPERSED:
        _negative_binomial(
            eta, values, trials, shape[0], total, score, curvature, shape_score, shape_curvature
        )
    elif kind == ORDINAL:  # log(sigmoid(upper cut - eta) - sigmoid(lower cut - eta))
        odds, lower, upper = shape_score, score, curvature
        for at in range(cells):
            odds[at] = exp(min(max(eta[at], -250.0), 250.0))
        for at in range(cells):
            level = np.uint32(values[at])
            lower[at], upper[at] = shape[level], shape[level + np.uint32(1)]
        for at in range(len(total)):
            chance = (
                odds[at]
                * (upper[at] - lower[at])
                / ((upper[at] + odds[at]) * (odds[at] + lower[at]))
            )
            total[at] += trials[at] * log(max(chance, 1e-300))
        for at in range(cells):
            above, below = odds[at] / (upper[at] + odds[at]), lower[at] / (odds[at] + lower[at])
            shape_score[at], shape_curvature[at] = (
                trials[at] * above,
                trials[at] * above * (1 - above),
            )
            score[at] = trials[at] * (below - above)
            curvature[at] = trials[at] * (above * (1 - above) + below * (1 - below))
    else:  # y eta - n log(1 + exp(eta))
        small = score
        for at in range(cells):
            small[at] = exp(-min(abs(eta[at]), 60.0))
        for at in range(len(total)):
            total[at] += values[at] * eta[at] - trials[at] * (
                max(eta[at], 0.0) + log(1 + small[at])
            )
        for at in range(cells):
            likelier = 1 / (1 + small[at])
            other = small[at] * likelier
            curvature[at] = trials[at] * other * likelier
            score[at] = values[at] - trials[at] * (likelier if eta[at] > 0 else other)


@compiled("once")
def _negative_binomial(
    eta: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    dispersion: float,
    total: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
    shape_score: np.ndarray,
    shape_curvature: np.ndarray,
) -> None:
    """``log Gamma(y + r) - log Gamma(r) - y log r + y eta - (y + r) log(1 + mean / r)``.

    Here r is 1 over the dispersion.
    """
    size, means, logs = 1 / dispersion, score, curvature
    for at in range(len(eta)):
        means[at] = exp(clamped(eta[at]))
    for at in range(len(eta)):
        logs[at] = log(1 + dispersion * means[at])
    log_gamma, digamma, log_size = _log_gamma(size), _digamma(size), log(size)
    for at in range(len(total)):
        rising = _log_gamma(values[at] + size) - log_gamma - values[at] * log_size
        total[at] += trials[at] * (
            rising + values[at] * clamped(eta[at]) - (values[at] + size) * logs[at]
        )
    for at in range(len(eta)):
        shape_score[at] = size * (logs[at] - _digamma(values[at] + size) + digamma)
    for at in range(len(eta)):
        y, mean, scale = values[at], means[at], 1 / (1 + dispersion * means[at])
        score[at] = trials[at] * (y - mean) * scale
        curvature[at] = trials[at] * mean * (1 + dispersion * y) * scale * scale
        shape_score[at] = trials[at] * shape_score[at] + score[at]
        shape_curvature[at] = (
            dispersion * mean * scale * (trials[at] * y * scale - 2 * curvature[at])
        )


@compiled("inline")
def _log_gamma(x: float) -> float:
    """Stirling's series at ``x + 4``, to within 1e-8, less a constant."""
    z, w = x + 4, 1 / (x + 4) ** 2
    series = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w / 1680))) / z
    return (z - 0.5) * log(z) - z + series - log(x * (x + 1) * (x + 2) * (x + 3))


@compiled("inline")
def _digamma(x: float) -> float:
    """The derivative of that."""
    z, w = x + 4, 1 / (x + 4) ** 2
    series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w / 240)))
    return log(z) - 0.5 / z - series - (2 * x + 3) * (1 / (x * (x + 3)) + 1 / ((x + 1) * (x + 2)))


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
    for at in range(len(trials)):
        sums[at] = 0.0
    for level in range(len(eta)):
        for at in range(len(trials)):
            curvature[level, at] = exp(clamped(eta[level, at]))
            sums[at] += curvature[level, at]
        for at in range(len(total)):
            total[at] += values[level, at] * clamped(eta[level, at])
    for at in range(len(total)):
        total[at] -= trials[at] * log(sums[at])
    for at in range(len(trials)):
        sums[at] = trials[at] / sums[at]
    for level in range(len(eta) - 1, -1, -1):
        for at in range(len(trials)):
            curvature[level, at] *= sums[at]
        for at in range(len(trials)):
            score[level, at] = values[level, at] - curvature[level, at]


@compiled("inline")
def clamped(eta: float) -> float:
    """Hold a logit or a log rate where the program holds it."""
    return min(max(eta, -MOST_PREDICTOR), MOST_PREDICTOR)
