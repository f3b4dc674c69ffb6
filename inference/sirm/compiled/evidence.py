"""The log evidence of a block's links, or of their weights, in batches.

Nearly all of a collapsed move is differences of log-gamma functions. The C library's ``lgamma`` and
``log`` take one number at a time, so these are written without calls or branches, and the compiler
turns the batch's loop into vector instructions.
"""

from typing import Any

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import log
from inference.core.vectors import dot

LANES = 8
"""A batch is padded to a multiple of this."""

BETA, GAMMA, NORMAL = range(3)
"""The families: Beta-Bernoulli links, Gamma-Poisson links, and Normal-Gamma log weights."""

TIMES, OUT, BATCH_ROWS = 5, 6, 7
"""A batch has a prior's two numbers, three statistics, how often a term counts, and its value."""

Weights = tuple[float, float, float]
"""A block's links, and the sums of their y and y^2."""

TINY = 1e-12
"""The least rate of a Gamma. Rounding can leave an emptied block's exposure just under zero."""


@compiled("inline")
def _stirling_tail(inverse: float) -> float:
    z = inverse * inverse
    return inverse * (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188)))))


@compiled("inline")
def _six_factors(x: float) -> float:
    """x (x + 1) ... (x + 5)."""
    ends = x * (x + 5)
    return ends * (ends + 4) * (ends + 6)


@compiled("inline")
def _rise(x: float, step: float) -> float:
    """lgamma(x + 6 + step) - lgamma(x + 6) + step, by Stirling's series, also for a vast x."""
    low, high = x + 6, x + 6 + step
    inverse_low, inverse_high = 1 / low, 1 / high
    growth = step * inverse_low
    ratio = 1 + growth
    log_ratio = log(ratio) + (growth - (ratio - 1)) * low * inverse_high
    tails = _stirling_tail(inverse_high) - _stirling_tail(inverse_low)
    return (low - 0.5) * log_ratio + step * log(high) + tails


@compiled("inline")
def _log_rising(a: float, x: float) -> float:
    """lgamma(a + x) - lgamma(a)."""
    return _rise(a, x) - x + log(_six_factors(a) / _six_factors(a + x))


@compiled("inline")
def digamma(x: float) -> float:
    """The derivative of lgamma: six steps of its recurrence, and then its asymptotic series."""
    ends, z = x * (x + 5), 1 / ((x + 6) * (x + 6))
    steps = (2 * x + 5) * (1 / ends + 1 / (ends + 4) + 1 / (ends + 6))
    series = z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z * (1 / 132)))))
    return log(x + 6) - 0.5 / (x + 6) - series - steps


@compiled("inline")
def stage(batch: np.ndarray, at: int, a: float, b: float, links: float, zeros: float) -> None:
    """Put one term in a batch: a prior's shapes, and the statistics to predict."""
    batch[0, at], batch[1, at], batch[2, at], batch[3, at], batch[TIMES, at] = a, b, links, zeros, 1


@compiled("inline")
def stage_weights(
    batch: np.ndarray, at: int, prior: np.ndarray, weights: Weights, times: float
) -> None:
    """Do the same for a block's weights."""
    stage(batch, at, prior[0], prior[1], weights[0], weights[1])
    batch[4, at], batch[TIMES, at] = weights[2], times


@compiled("inline")
def padded(size: int) -> int:
    """Round a loop's length up to whole vectors."""
    return (size + LANES - 1) // LANES * LANES


@compiled("part")
def evaluate(batch: np.ndarray, size: int, family: int) -> float:
    """Set each term's log evidence, and return their sum.

    With the prior's numbers a and b, and the statistics x, y and q, it is::

        BETA    log B(a + x, b + y) - log B(a, b)
        GAMMA   lgamma(a + x) - lgamma(a) + a log b - (a + x) log(b + y)
        NORMAL  GAMMA's for (a / 2, a / 2, x / 2, (q - y^2 / (b + x)) / 2) - log(1 + x / b) / 2

    The Beta's gamma functions are paired so that no step holds ``y``, which can be 10^12.
    """
    first, second, ones, zeros, out = batch[0], batch[1], batch[2], batch[3], batch[OUT]
    if family == GAMMA:
        for at in range(padded(size)):
            a, b, x = first[at], max(second[at], TINY), ones[at]
            after = max(b + zeros[at], TINY)
            out[at] = _log_rising(a, x) - a * log(after / b) - x * log(after)
    elif family == BETA:
        for at in range(padded(size)):
            a, b, x, y = first[at], second[at], ones[at], zeros[at]
            before = _six_factors(a) * _six_factors(b) * _six_factors(a + b + x + y)
            after = _six_factors(a + x) * _six_factors(b + y) * _six_factors(a + b)
            out[at] = _rise(a, x) + _rise(b, a) - _rise(b + y, a + x) + log(before / after)
    else:
        for at in range(padded(size)):
            a, b, x, y = first[at] / 2, second[at], ones[at], zeros[at]
            after = a + max(batch[4, at] - y * y / (b + x), 0.0) / 2
            out[at] = _log_rising(a, x / 2) - a * log(after / a) - x * log(after) / 2
            out[at] -= log(1 + x / b) / 2
    return dot(out[:size], batch[TIMES])


@compiled("entry")
def _evaluate(batch: np.ndarray, size: int, family: int) -> float:
    return evaluate(batch, size, family)


def evidence_of(family: int, prior: Any, *statistics: np.ndarray) -> np.ndarray:
    """Return `evaluate`'s terms for arrays. The prior's numbers broadcast with the statistics."""
    parts = np.broadcast_arrays(*prior, *statistics)
    shape, size = parts[0].shape, parts[0].size
    batch = np.zeros((BATCH_ROWS, size + LANES))
    for row, part in zip(batch, parts, strict=False):
        row[:size].reshape(shape)[...] = part
    _evaluate(batch, size, family)
    return batch[OUT, :size].reshape(shape)
