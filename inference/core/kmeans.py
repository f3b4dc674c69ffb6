"""A light k-means, for starts."""

from functools import partial

import numpy as np


def k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Label (item, coordinate) points with at most ``count`` clusters, from a greedy seeding.

    A search calls this hundreds of times on small arrays, where scikit-learn's set-up dominates.
    """
    points = (points - points.mean(axis=0)).astype(float)
    lengths = (points**2).sum(axis=1)
    distances = partial(_distances, points, lengths)
    nearest = distances(points[rng.integers(len(points), size=1)])[0]
    labels = np.zeros(len(points), dtype=int)
    for cluster in range(1, count):
        if nearest.sum() <= 1e-9 * lengths.sum():
            break
        tries = distances(points[rng.choice(len(points), 3, p=nearest / nearest.sum())])
        best = tries[np.minimum(tries, nearest).sum(axis=1).argmin()]
        labels[best < nearest] = cluster
        nearest = np.minimum(best, nearest)
    return lloyd(points, labels, 10)


def lloyd(points: np.ndarray, labels: np.ndarray, steps: int) -> np.ndarray:
    """Move each point to its nearest mean, until none moves or after so many steps."""
    lengths = (points**2).sum(axis=1)
    for _ in range(steps):
        members = np.flatnonzero(np.bincount(labels))[:, None] == labels
        centres = members @ points / members.sum(axis=1, keepdims=True)
        labels, before = _distances(points, lengths, centres).argmin(axis=0), labels
        if (labels == before).all():
            break
    return labels


def _distances(points: np.ndarray, lengths: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return ((centres**2).sum(axis=1)[:, None] - 2 * centres @ points.T + lengths).clip(0)
