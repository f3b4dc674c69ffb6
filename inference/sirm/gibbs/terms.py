"""The log evidence of a block's links, Beta-Bernoulli or Gamma-Poisson, in batches.

Nearly all of a sweep is differences of log-gamma functions. The C library's ``lgamma`` and ``log``
take one number at a time, so these are written without calls or branches, and the compiler turns
the batch's loop into vector instructions.
"""

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import log

LANES = 8
"""A batch is padded to a multiple of this."""

MOST_FACTORS = 12
"""So many cannot overflow a product, and more are slower than `evaluate`."""

TINY = 1e-12
"""The least rate of a Gamma. Rounding can leave an emptied block's weight just under zero."""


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
def stage(batch: np.ndarray, at: int, a: float, b: float, links: float, zeros: float) -> None:
    """Put one term in a batch: a prior's shapes, and the statistics to predict."""
    batch[0, at], batch[1, at], batch[2, at], batch[3, at] = a, b, links, zeros


@compiled("inline")
def padded(size: int) -> int:
    """Round a loop's length up to whole vectors."""
    return (size + LANES - 1) // LANES * LANES


@compiled("inline")
def absorb(score: np.ndarray, product: np.ndarray, size: int) -> None:
    """Add some products' logarithms to their scores, and begin them again."""
    for at in range(size):
        score[at] += log(product[at])
        product[at] = 1.0


@compiled("part")
def evaluate(batch: np.ndarray, size: int, poisson: bool) -> float:
    """Set row 4 to each term's log evidence, and return their sum.

    For a Beta that is log B(a + x, b + y) - log B(a, b). Its gamma functions are paired so that no
    step holds ``y``, which can be 10^12.
    """
    first, second, ones, zeros, out = batch[0], batch[1], batch[2], batch[3], batch[4]
    if poisson:
        for at in range(padded(size)):
            a, b, x = first[at], max(second[at], TINY), ones[at]
            after = max(b + zeros[at], TINY)
            rising = _rise(a, x) - x + log(_six_factors(a) / _six_factors(a + x))
            out[at] = rising - a * log(after / b) - x * log(after)
    else:
        for at in range(padded(size)):
            a, b, x, y = first[at], second[at], ones[at], zeros[at]
            before = _six_factors(a) * _six_factors(b) * _six_factors(a + b + x + y)
            after = _six_factors(a + x) * _six_factors(b + y) * _six_factors(a + b)
            out[at] = _rise(a, x) + _rise(b, a) - _rise(b + y, a + x) + log(before / after)
    total = 0.0
    for at in range(size):
        total += out[at]
    return total
