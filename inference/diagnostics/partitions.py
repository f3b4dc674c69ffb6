"""Numbering, matching and comparing partitions."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment


def order_by_size(labels: np.ndarray, size: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Return clusters ``0..size-1`` from largest to smallest. Ties go to the one met first."""
    member = labels[labels >= 0]
    first = np.full(size, len(member))
    found, at = np.unique(member, return_index=True)
    first[found] = at
    masses = None if weights is None else weights[labels >= 0]
    return np.lexsort((first, -np.bincount(member, masses, size)))


def align(labels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Renumber ``labels`` to overlap ``reference`` most. -1 stays; any excess comes last."""
    size, known = int(labels.max()) + 1, int(reference.max()) + 1
    both = (labels >= 0) & (reference >= 0)
    width = max(size, known)
    cells = labels[both].astype(np.intp) * width + reference[both]
    overlap = np.bincount(cells, minlength=size * width).reshape(size, width)
    _, targets = linear_sum_assignment(overlap, maximize=True)
    return np.append(targets, -1)[labels]


def matching(labels: np.ndarray, reference: np.ndarray, size: int, fixed: int = 0) -> np.ndarray:
    """Return a new number for each of ``size`` clusters, to overlap ``reference`` most.

    The first ``fixed`` keep their own.
    """
    cells = labels.astype(np.intp) * size + reference
    overlap = np.bincount(cells, minlength=size * size).reshape(size, size)[fixed:, fixed:]
    return np.append(np.arange(fixed), fixed + linear_sum_assignment(overlap, maximize=True)[1])


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """Return the adjusted Rand index of labels from 0, without scikit-learn's slow checks."""
    cells = first * (second.max() + 1) + second
    both, a, b = ((n * (n - 1.0)).sum() for n in map(np.bincount, (cells, first, second)))
    chance = a * b / max(len(first) * (len(first) - 1), 1)
    return float((both - chance) / ((a + b) / 2 - chance)) if a + b > 2 * chance else 1.0


def agreements(first: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the `agreement` of some labels with each of (partition, item) others."""
    shape = len(others), first.max() + 1, others.max() + 1
    cells = (np.arange(len(others))[:, None] * shape[1] + first) * shape[2] + others
    counts = np.bincount(cells.ravel(), minlength=math.prod(shape)).reshape(shape)
    margins = counts.reshape(len(others), -1), counts.sum(axis=2), counts.sum(axis=1)
    both, a, b = ((n * (n - 1.0)).sum(axis=1) for n in margins)
    chance = a * b / max(len(first) * (len(first) - 1), 1)
    return np.divide(both - chance, (a + b) / 2 - chance, np.ones(len(a)), where=a + b > 2 * chance)


def co_membership(labels: np.ndarray) -> np.ndarray:
    """Return, for (draw, item) labels, a fixed random projection of which items share a cluster.

    It tells apart partitions that have the same sizes and density, without building that matrix.
    An item labelled -1 is in no cluster.
    """
    draws, items = labels.shape
    width = int(labels.max()) + 2
    cells = (labels + 1 + width * np.arange(draws)[:, None]).ravel()
    weights = np.tile(np.random.default_rng(0).standard_normal(items), draws)
    sums = np.bincount(cells, weights, draws * width).reshape(draws, width)[:, 1:]
    return ((sums**2).sum(axis=1) / items).round(9)  # so that the clusters' order cannot change it


def cluster_sizes(labels: np.ndarray) -> np.ndarray:
    """Return the (draw, cluster) sizes of (draw, item) labels, without those of -1."""
    width = int(labels.max()) + 2
    cells = (labels + 1 + width * np.arange(len(labels))[:, None]).ravel()
    return np.bincount(cells, minlength=len(labels) * width).reshape(-1, width)[:, 1:]


def shared(labels: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the share of (draw, item) labels in which some (2, pair) items are together."""
    total = np.zeros(pairs.shape[1])
    for first in range(0, len(labels), 256):
        one, other = np.ascontiguousarray(labels[first : first + 256].T)[pairs]
        total += ((one == other) & (one >= 0)).sum(axis=1)
    return total / len(labels)
