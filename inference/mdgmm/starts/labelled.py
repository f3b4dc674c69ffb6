"""Partitions that grow from a few labelled rows. ``labels`` has -1 for every other row."""

import numpy as np
from scipy.spatial.distance import cdist

from inference.diagnostics.partitions import matching

_STEPS = 3
_RIDGE = 0.05  # of the scores' mean variance


def obeying(clusters: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    """Number a partition's clusters as the labels do, and put the labelled rows in their own."""
    if not (given := labels >= 0).any():
        return clusters
    return np.where(given, labels, matching(clusters[given], labels[given], size)[clusters])


def grown(scores: np.ndarray, labels: np.ndarray, free: np.ndarray, steps: int = 0) -> np.ndarray:
    """Give each unlabelled row the cluster whose labelled rows have the nearest mean score.

    A cluster that has no labelled row takes its rows from the partition ``free``. Each further step
    is a linear discriminant analysis of the last one's clusters, in which the first rows weigh as
    much as all the others, so that they are not drowned.
    """
    given = labels >= 0
    first = np.where(given, labels, np.where(np.isin(free, labels), -1, free))
    clusters = np.unique(first[first >= 0])
    seeds = _means(scores, first, clusters)
    found = np.where(given, labels, clusters[cdist(scores, seeds).argmin(axis=1)])
    ridge = (_RIDGE * scores.var(axis=0).mean() + 1e-9) * np.eye(scores.shape[1])
    for _ in range(steps):
        centres = (seeds + _means(scores, found, clusters)) / 2
        residuals = scores - centres[np.searchsorted(clusters, found)]
        precision = np.linalg.inv(residuals.T @ residuals / len(scores) + ridge)
        distances = cdist(scores, centres, "mahalanobis", VI=precision)
        found = np.where(given, labels, clusters[distances.argmin(axis=1)])
    return found


def draw(
    scores: np.ndarray, labels: np.ndarray, free: np.ndarray, size: int, number: int
) -> np.ndarray:
    """Return the partition of a start with this number. They differ in their axes and metric."""
    turn, kind = divmod(number, 3)
    scores = scores[:, : (size + 2, None, 2 * size + 3, size)[turn % 4]]
    if kind:  # the lesser axes get more say
        scores = scores / np.sqrt(np.maximum(scores.std(axis=0), 0.1))
    return grown(scores, labels, free, _STEPS if kind == 2 else 0)


def _means(scores: np.ndarray, labels: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    members = clusters[:, None] == labels
    return members @ scores / np.maximum(members.sum(axis=1, keepdims=True), 1)
