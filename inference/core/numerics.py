"""Arithmetic for compiled loops. It has no calls or branches, so that they can be vectorised."""

import numpy as np

from inference.core.compiling import compiled

_ROUNDER = 1.5 * 2.0**52  # a sum with it holds the nearest whole number in its last bits


@compiled("inline")
def uniform(stream: np.ndarray) -> float:
    """Draw from the open unit interval by SplitMix64, whose state is ``stream[0]``."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled("inline")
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


@compiled("inline")
def exp(x: float) -> float:
    """The exponential of a number within 700 of 0: a power of two, and a series for the rest."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    power = shifted - _ROUNDER
    r = (x - power * 0.6931471803691238) - power * 1.9082149292705877e-10
    tail = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800))))
    tail = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * tail)))
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return (1 + r * (1 + r * (0.5 + r * tail))) * scale
