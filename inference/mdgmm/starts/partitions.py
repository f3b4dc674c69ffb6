"""The partitions from which the MDGMM's starts grow. They differ in kind, not only by chance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from inference.core.kmeans import k_means, lloyd
from inference.mdgmm.starts.famd import famd_matrix, principal_scores
from inference.mdgmm.starts.margins import margins
from ppl_models.data.weights import stand_ins
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.layout import Design

_TRIES, _STEPS = 10, 20
_SPARE_AXES = 14
_RARE = 13  # the number of the start that looks for a rare cluster


@dataclass(frozen=True, eq=False)
class Partitions:
    """Some rows, and their leading FAMD scores: of all the columns, and of the continuous ones."""

    design: Design
    margins: tuple[np.ndarray, np.ndarray]
    scores: np.ndarray
    continuous: np.ndarray
    stand_ins: np.ndarray | None = None  # the rows, each as often as its weight asks

    @classmethod
    def of(
        cls, encoding: Encoding, design: Design, size: int, rng: np.random.Generator
    ) -> "Partitions":
        """Embed enough of some shuffled rows, once for all starts with up to ``size`` clusters."""
        design = design.head(max(1000, 100 * size))
        matrix, width = famd_matrix(encoding, design)[0], len(encoding.transforms)
        most = min(size, 20) + _SPARE_AXES
        scores = principal_scores(matrix, min(most, matrix.shape[1]), rng)
        mixed = 0 < width < matrix.shape[1]
        own = principal_scores(matrix[:, :width], min(most, width), rng) if mixed else scores
        copies = stand_ins(design.weights, design.n_rows) if np.ptp(design.weights) else None
        return cls(design, margins(encoding.layout, design), scores, own, copies)

    def draw(self, size: int, number: int, rng: np.random.Generator) -> np.ndarray:
        """Return the partition of a start with this number.

        k-means on the leading scores finds the broadest split. Whitening them first uncovers
        clusters that a stronger common factor hides. Levels look like clusters to a mixture, so
        some starts see only the continuous columns.
        """
        turn, kind = divmod(number, 4)
        if kind == 0 or size == 1:
            method = _divisive if turn < 4 else best_k_means
            return self._labels(method, self.scores[:, : size * 2**turn], size, rng)
        if number == _RARE:
            return self._labels(_with_rare, self.scores, size, rng)
        scores = (self.continuous if kind == 3 else self.scores)[:, : size + (1, 4, 2, 8)[turn % 4]]
        whitened = scores / np.maximum(scores.std(axis=0), 0.1)
        return self._labels(best_k_means if kind == 2 else _tied_mixture, whitened, size, rng)

    def scattered(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return a partition about rows that are drawn at random, which no other start is like."""
        centres = self.scores[rng.choice(len(self.scores), size, replace=size > len(self.scores))]
        return cdist(self.scores, centres).argmin(axis=1)

    def _labels(
        self,
        method: Callable[..., np.ndarray],
        points: np.ndarray,
        size: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Cluster the points. Of weighted ones, cluster the stand-ins, and the rest follow."""
        if self.stand_ins is None:
            return method(points, size, rng)
        chosen = points[self.stand_ins]
        labels = method(chosen - chosen.mean(axis=0), size, rng)
        return labels[cdist(points, chosen).argmin(axis=1)]

    def within(self, clusters: np.ndarray, axes: int, rng: np.random.Generator) -> np.ndarray:
        """Return standardised scores on the main axes inside the clusters."""
        members = np.eye(clusters.max() + 1)[clusters]
        means = members.T @ self.scores / np.maximum(members.sum(axis=0), 1)[:, None]
        scores = principal_scores(self.scores - means[clusters], axes, rng)
        return scores / np.maximum(scores.std(axis=0), 1e-9)


def best_k_means(
    points: np.ndarray, size: int, rng: np.random.Generator, tries: int = 3
) -> np.ndarray:
    """Label (row, dimension) points. With too few distinct points, some labels go unused."""

    def explained(labels: np.ndarray) -> float:
        members = np.unique(labels)[:, None] == labels
        return float(((members @ points) ** 2).sum(axis=1) @ (1 / members.sum(axis=1)))

    return max((k_means(points, size, rng) for _ in range(tries)), key=explained)


def _divisive(points: np.ndarray, size: int, _: np.random.Generator) -> np.ndarray:
    """Run k-means after halving the widest cluster on its main axis, in turn (Su and Dy, 2007)."""
    labels = np.zeros(len(points), int)
    for new in range(1, size):
        members = np.arange(new)[:, None] == labels
        between = ((members @ points) ** 2).sum(axis=1) / np.maximum(members.sum(axis=1), 1)
        rows = np.flatnonzero(members[(members @ (points**2).sum(axis=1) - between).argmax()])
        centred = points[rows] - points[rows].mean(axis=0)
        labels[rows[centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 1e-9]] = new
    return lloyd(points, labels, 30)


def _with_rare(points: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Give the last cluster the fiftieth of the rows that are furthest from the others' centres."""
    labels = _divisive(points, size - 1, rng)
    members = np.eye(size)[labels]
    residuals = points - (members.T @ points / np.maximum(members.sum(axis=0), 1)[:, None])[labels]
    far = np.argsort(-(residuals**2).sum(axis=1))[: len(points) // 50 + 1]
    labels[far] = size - 1
    return lloyd(points, labels, 30)


def _tied_mixture(points: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Label centred points by the best of many Gaussian mixtures with one covariance.

    The tries run as one batch, which is many times faster than scikit-learn's loop over them.
    """
    rows, dimension = points.shape
    tries = max(1, min(_TRIES, 200_000 // (rows * size)))
    points = points.astype(np.float32)
    total = points.T @ points / rows + np.eye(dimension, dtype=np.float32) / 1000
    means = points[np.array([rng.choice(rows, size, replace=size > rows) for _ in range(tries)])]
    covariance = np.tile(0.3 * total, (tries, 1, 1))
    weights = np.full((tries, size, 1), 1 / size, np.float32)
    for _ in range(_STEPS):
        precision = np.linalg.inv(covariance)
        slopes = means @ precision
        joint = slopes @ points.T + np.log(weights) - 0.5 * (slopes * means).sum(2, keepdims=True)
        top = joint.max(axis=1, keepdims=True)
        posterior = np.exp(np.maximum(joint - top, -40))
        sums = posterior.sum(axis=1, keepdims=True)
        posterior /= sums
        weights = posterior.mean(axis=2, keepdims=True) + 1e-9
        means = posterior @ points / (rows * weights)
        covariance = total - (weights * means).mT @ means
    score = (top + np.log(sums)).mean(axis=(1, 2))
    score += 0.5 * (np.linalg.slogdet(precision)[1] - (precision * total).sum(axis=(1, 2)))
    score -= 100 * (rows * weights.min(axis=(1, 2)) < 6)  # a few outliers are not a cluster
    return posterior[score.argmax()].argmax(axis=0)
