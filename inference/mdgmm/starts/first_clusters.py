"""The partitions from which the MDGMM's starts grow. They differ in kind, not only by chance."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from inference.mdgmm.starts.famd import principal_scores

_TRIES, _STEPS = 12, 25


def first_clusters(
    matrix: np.ndarray, continuous: int, size: int, run: int, rng: np.random.Generator
) -> np.ndarray:
    """Partition the rows of a FAMD matrix, whose first columns are the continuous ones.

    Run 0 is k-means on the leading components, which finds the broadest split. The others whiten
    the components first, which uncovers clusters that a stronger common factor hides.
    """
    if size == 1:
        return np.zeros(len(matrix), dtype=int)
    if run == 0:
        return kmeans(principal_scores(matrix, size, rng), size, rng, tries=10)
    if run % 3 == 0 and 0 < continuous < matrix.shape[1]:  # levels look like clusters to a mixture
        matrix = matrix[:, :continuous]
    extra = run if run < 3 else int(rng.integers(0, 5))
    scores = principal_scores(matrix, min(size + extra, matrix.shape[1], 20), rng)
    scores /= np.maximum(scores.std(axis=0), 0.1)
    if run % 3 == 1:
        return kmeans(scores, size, rng, tries=5 if run == 1 else 1)
    return _tied_mixture(scores, size, rng)


def kmeans(points: np.ndarray, size: int, rng: np.random.Generator, tries: int = 3) -> np.ndarray:
    """Label (row, dimension) points. With too few distinct points, some labels go unused."""
    size = min(size, len(points))
    if size == 1:
        return np.zeros(len(points), dtype=int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # it says only that
        model = KMeans(size, n_init=tries, random_state=int(rng.integers(2**31)))
        return model.fit_predict(points).astype(int)


def _tied_mixture(points: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Label centred points by the best of many Gaussian mixtures with one covariance.

    The tries run as one batch, which is many times faster than scikit-learn's loop over them.
    """
    rows, dimension = points.shape
    tries = max(1, min(_TRIES, 200_000 // (rows * size)))
    total = points.T @ points / rows + 1e-3 * np.eye(dimension)
    means = points[np.array([rng.choice(rows, size, replace=size > rows) for _ in range(tries)])]
    covariance = np.tile(0.3 * total, (tries, 1, 1))
    weights = np.full((tries, size, 1), 1 / size)
    for _ in range(_STEPS):
        precision = np.linalg.inv(covariance)
        slopes = means @ precision
        joint = slopes @ points.T + np.log(weights) - 0.5 * (slopes * means).sum(2, keepdims=True)
        top = joint.max(axis=1, keepdims=True)
        shares = np.exp(joint - top)
        sums = shares.sum(axis=1, keepdims=True)
        shares /= sums
        weights = shares.mean(axis=2, keepdims=True) + 1e-9
        means = shares @ points / (rows * weights)
        covariance = total - (weights * means).mT @ means
    score = (top + np.log(sums)).mean(axis=(1, 2))
    score += 0.5 * (np.linalg.slogdet(precision)[1] - (precision * total).sum(axis=(1, 2)))
    score -= 100 * (weights.min(axis=(1, 2)) < 0.1 / size)  # a few outliers are not a cluster
    return shares[score.argmax()].argmax(axis=0)
