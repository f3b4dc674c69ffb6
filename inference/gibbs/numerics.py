"""The compiled sampler's arithmetic: random numbers, and Beta-Bernoulli terms in batches.

Nearly all of a sweep is differences of log-gamma functions. The C library's ``lgamma`` and ``log``
take one number at a time, so these are written without calls or branches, and the compiler turns
the batch's loop into vector instructions.
"""

from typing import Any

import numpy as np
from numba import njit

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
"""Without Numba's runtime nothing can allocate, and calls count no references to their arrays."""

# A function that Python never calls needs no wrappers, and compiles sooner without them.
_INTERNAL: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
kernel: Any = njit(**_INTERNAL)
inlined: Any = njit(forceinline=True, **_INTERNAL)

LANES = 8
"""A batch is padded to a multiple of this."""


@inlined
def uniform(stream: np.ndarray) -> float:
    """Draw from the open unit interval by SplitMix64, whose state is ``stream[0]``."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def log(x: float) -> float:
    """The logarithm of a positive normal number: its exponent, and a series for its mantissa."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves the mantissa within sqrt(2) of 1
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail))))
    return np.int32(exponent) * 0.6931471805599453 + 2 * s * series


@inlined
def _stirling_tail(inverse: float) -> float:
    z = inverse * inverse
    return inverse * (1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188)))))


@inlined
def _six_factors(x: float) -> float:
    """x (x + 1) ... (x + 5)."""
    ends = x * (x + 5)
    return ends * (ends + 4) * (ends + 6)


@inlined
def _rise(x: float, step: float) -> float:
    """lgamma(x + 6 + step) - lgamma(x + 6) + step, by Stirling's series, also for a vast x."""
    low, high = x + 6, x + 6 + step
    inverse_low, inverse_high = 1 / low, 1 / high
    growth = step * inverse_low
    ratio = 1 + growth
    log_ratio = log(ratio) + (growth - (ratio - 1)) * low * inverse_high
    tails = _stirling_tail(inverse_high) - _stirling_tail(inverse_low)
    return (low - 0.5) * log_ratio + step * log(high) + tails


@inlined
def stage(batch: np.ndarray, at: int, a: float, b: float, links: float, zeros: float) -> None:
    """Put one term in a batch: a Beta's shapes, and the outcomes to predict."""
    batch[0, at], batch[1, at], batch[2, at], batch[3, at] = a, b, links, zeros


@kernel
def evaluate(batch: np.ndarray, size: int) -> float:
    """Set row 4 to log B(a + links, b + zeros) - log B(a, b) for each term, and return the sum.

    The gamma functions are paired so that no step holds ``zeros``, which can be 10^12.
    """
    first, second, ones, zeros, out = batch[0], batch[1], batch[2], batch[3], batch[4]
    for at in range((size + LANES - 1) // LANES * LANES):
        a, b, x, y = first[at], second[at], ones[at], zeros[at]
        before = _six_factors(a) * _six_factors(b) * _six_factors(a + b + x + y)
        after = _six_factors(a + x) * _six_factors(b + y) * _six_factors(a + b)
        out[at] = _rise(a, x) + _rise(b, a) - _rise(b + y, a + x) + log(before / after)
    total = 0.0
    for at in range(size):
        total += out[at]
    return total
