"""Random draws for compiled loops, from the stream that `numerics.uniform` advances."""

from math import exp, log, sqrt

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import uniform


def new_stream(rng: np.random.Generator) -> np.ndarray:
    """Seed a stream."""
    return rng.integers(2**63, size=1).astype(np.uint64)


@compiled("part")
def normal(stream: np.ndarray) -> float:
    """Draw a standard normal, by Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        square = x * x + y * y
        if square < 1:
            return x * sqrt(-2 * log(square) / square)


@compiled("part")
def gamma(stream: np.ndarray, shape: float) -> float:
    """Draw a gamma of rate 1, whose shape is at least 1, by Marsaglia and Tsang's method."""
    peak = shape - 1 / 3
    while True:
        x = normal(stream)
        cube = (1 + x / sqrt(9 * peak)) ** 3
        if cube > 0 and accepts(stream, x * x / 2 + peak * (1 - cube + log(cube))):
            return peak * cube


@compiled("part")
def accepts(stream: np.ndarray, log_ratio: float) -> bool:
    """Make Metropolis's test."""
    return log(uniform(stream)) < log_ratio


@compiled("part")
def below(stream: np.ndarray, size: int) -> int:
    """Draw a whole number from 0 to ``size - 1``."""
    return int(uniform(stream) * size)


@compiled("part")
def normalise(logits: np.ndarray) -> float:
    """Turn logits into probabilities in place, and return the log of their total."""
    top, total = -np.inf, 0.0
    for at in range(len(logits)):
        top = max(top, logits[at])
    for at in range(len(logits)):
        logits[at] = exp(logits[at] - top) if logits[at] > top - 700 else 0.0
        total += logits[at]
    for at in range(len(logits)):
        logits[at] /= total
    return top + log(total)


@compiled("part")
def choose(stream: np.ndarray, chances: np.ndarray) -> int:
    """Draw a position by its probability."""
    left, chosen = uniform(stream), 0
    for at in range(len(chances)):
        if chances[at] > 0:
            left, chosen = left - chances[at], at
            if left < 0:
                break
    return chosen
