"""A light k-means, for starts."""

import numpy as np


def k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Label (item, coordinate) points with at most ``count`` clusters, from a greedy seeding.

    A search calls this hundreds of times on small arrays, where scikit-learn's set-up dominates.
    """
    points = (points - points.mean(axis=0)).astype(float)
    lengths = (points**2).sum(axis=1)

    def distances(centres: np.ndarray) -> np.ndarray:
        return ((centres**2).sum(axis=1)[:, None] - 2 * centres @ points.T + lengths).clip(0)

    nearest = distances(points[rng.integers(len(points), size=1)])[0]
    labels = np.zeros(len(points), dtype=int)
    for cluster in range(1, count):
        if nearest.sum() <= 1e-9 * lengths.sum():
            break
        tries = distances(points[rng.choice(len(points), 3, p=nearest / nearest.sum())])
        best = tries[np.minimum(tries, nearest).sum(axis=1).argmin()]
        labels[best < nearest] = cluster
        nearest = np.minimum(best, nearest)
    for _ in range(10):
        members = np.unique(labels)[:, None] == labels
        centres = members @ points / members.sum(axis=1, keepdims=True)
        labels, before = distances(centres).argmin(axis=0), labels
        if (labels == before).all():
            break
    return labels
