"""Arithmetic for compiled loops. It has no calls or branches, so that they can be vectorised."""

import numpy as np

from inference.core.compiling import compiled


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
