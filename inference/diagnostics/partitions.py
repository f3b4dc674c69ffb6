"""Numbering, matching and comparing partitions."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def order_by_size(labels: np.ndarray, size: int) -> np.ndarray:
    """Return clusters ``0..size-1`` from largest to smallest. Ties go to the one met first."""
    member = labels[labels >= 0]
    first = np.full(size, len(member))
    found, at = np.unique(member, return_index=True)
    first[found] = at
    return np.lexsort((first, -np.bincount(member, minlength=size)))


def align(labels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Renumber ``labels`` to overlap ``reference`` most. -1 stays; spare clusters come last."""
    size, known = int(labels.max()) + 1, int(reference.max()) + 1
    both = (labels >= 0) & (reference >= 0)
    width = max(size, known)
    cells = labels[both].astype(np.intp) * width + reference[both]
    overlap = np.bincount(cells, minlength=size * width).reshape(size, width)
    _, targets = linear_sum_assignment(overlap, maximize=True)
    return np.append(targets, -1)[labels]


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """Return the adjusted Rand index of labels from 0, without scikit-learn's slow checks."""
    cells = first * (second.max() + 1) + second
    both, a, b = ((n * (n - 1.0)).sum() for n in map(np.bincount, (cells, first, second)))
    chance = a * b / max(len(first) * (len(first) - 1), 1)
    return float((both - chance) / ((a + b) / 2 - chance)) if a + b > 2 * chance else 1.0
