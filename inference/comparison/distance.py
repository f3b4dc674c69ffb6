"""How far a fit is from a sampler's posterior, by which rows or nodes they put together."""

import numpy as np

MOST_PAIRS = 20_000


def compared_pairs(sizes: tuple[int, ...]) -> np.ndarray:
    """Return (2, pair) positions inside domains of some sizes: all, or a fixed uniform sample."""
    counts, rng = [size * (size - 1) // 2 for size in sizes], np.random.default_rng(0)
    parts = []
    for size, count, first in zip(sizes, counts, np.cumsum([0, *sizes]), strict=False):
        if sum(counts) <= MOST_PAIRS or size < 2:
            parts.append(first + np.array(np.triu_indices(size, 1)))
        else:
            one = rng.integers(size, size=MOST_PAIRS * count // sum(counts))
            parts.append(first + np.array([one, (one + rng.integers(1, size, len(one))) % size]))
    return np.hstack(parts)


def distance(together: np.ndarray, reference: np.ndarray) -> float:
    """Return the mean absolute difference between two answers of `Solution.together`."""
    return float(np.abs(together.mean(axis=0) - reference.mean(axis=0)).mean())


def floor(reference: np.ndarray) -> float:
    """Estimate a sampler's `distance` from its own posterior: half that between its two halves."""
    return distance(reference[:1], reference[1:]) / 2
