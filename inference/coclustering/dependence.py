"""Which features of a table depend on each other, and how a set of them clusters the rows."""

from dataclasses import dataclass

import numpy as np

from inference.core.kmeans import k_means
from ppl_models.data.cells import Cells, Feature

MOST_LEVELS = 5
LANDMARKS = 300
MOST_ROWS = 2_000
COMPONENTS = 8


@dataclass(frozen=True, eq=False)
class Dependence:
    """Every feature as a few unit vectors over the rows, and its affinity to some landmarks.

    Only the landmarks' affinities are kept, so nothing grows with the square of the columns.

    Attributes:
        vectors: (vector, row), centred, with zeros in the gaps.
        owners: The feature of each vector, in ascending order.
        affinity: (feature, landmark): squared correlation beyond what chance gives.
    """

    vectors: np.ndarray
    owners: np.ndarray
    affinity: np.ndarray
    landmarks: np.ndarray

    @classmethod
    def of(cls, cells: Cells, rng: np.random.Generator) -> "Dependence":
        """Measure a table."""
        found = [_vectors(cells, feature) for feature in cells.schema.features]
        widths = np.array([len(vectors) for vectors in found])
        owners = np.repeat(np.arange(len(found)), widths)
        vectors = _unit(np.concatenate(found)).astype(np.float32)

        landmarks = np.sort(rng.permutation(len(found))[:LANDMARKS])
        sample = vectors
        if len(cells) > MOST_ROWS:
            sample = _unit(vectors[:, rng.choice(len(cells), MOST_ROWS, replace=False)])
        excess = (sample @ sample[np.isin(owners, landmarks)].T) ** 2 - 2 / sample.shape[1]
        for axis, sizes in enumerate((widths, widths[landmarks])):
            excess = np.add.reduceat(excess, sizes.cumsum() - sizes, axis=axis)
        affinity = excess.clip(0) / np.sqrt(np.outer(widths, widths[landmarks]), dtype=np.float32)
        affinity[landmarks, np.arange(len(landmarks))] = 0
        return cls(vectors, owners, affinity, landmarks)

    def count_groups(self, most: int, rng: np.random.Generator) -> int:
        """Guess the number of groups of features, from the widest gap in the spectrum."""
        affinity = self._normalised(np.arange(len(self.affinity)))
        values = np.linalg.norm(_components(affinity, most + 1, rng), axis=0)
        return int(np.argmax(-np.diff(values, append=0)[:most])) + 1

    def group(self, features: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Label features by spectral clustering into at most ``count`` groups."""
        affinity = self._normalised(features)
        if not affinity.any():
            return rng.integers(count, size=len(features))
        embedding = _components(affinity, count, rng)
        lengths = np.linalg.norm(embedding, axis=1, keepdims=True)
        return k_means(embedding / (lengths + 0.1 * lengths.mean()), count, rng)

    def cluster_rows(
        self, features: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Label the rows by k-means on the features' principal components that stand out."""
        vectors = self.vectors[np.isin(self.owners, features)]
        scores = _components(vectors.T, COMPONENTS, rng)
        noise = (1 + np.sqrt(len(vectors) / vectors.shape[1])) ** 2  # Marchenko and Pastur's edge
        return k_means(scores[:, : max(1, ((scores**2).sum(axis=0) > noise).sum())], count, rng)

    def _normalised(self, features: np.ndarray) -> np.ndarray:
        affinity = self.affinity[features][:, np.isin(self.landmarks, features)]
        if not affinity.any():
            return affinity
        # The mean degree keeps nearly isolated features from taking the lead.
        own, theirs = (np.sqrt(d + d.mean()) for d in (affinity.sum(axis=1), affinity.sum(axis=0)))
        return affinity / own[:, None] / theirs


def _vectors(cells: Cells, feature: Feature) -> np.ndarray:
    """Return a feature's values, its parts' shares or its commonest levels' indicators."""
    values = cells.values[:, feature.positions].T
    column = cells.schema.columns[feature.positions[0]]
    if len(values) > 1:
        shares = values / np.where(values.sum(axis=0) > 0, values.sum(axis=0), np.nan)
        return shares[np.argsort(-np.nansum(shares, axis=1), kind="stable")[:MOST_LEVELS]]
    if column.type != "categorical":
        return values
    counts = np.bincount(values[~np.isnan(values)].astype(int), minlength=1)
    common = np.argsort(-counts, kind="stable")[:MOST_LEVELS, None]
    return np.where(np.isnan(values), np.nan, values == common)


def _unit(vectors: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(vectors)
    centre = np.nansum(vectors, axis=1) / np.maximum(seen.sum(axis=1), 1)
    centred = np.where(seen, vectors - centre[:, None], 0)
    # Dividing by the largest first keeps the squares in range.
    centred /= np.abs(centred).max(axis=1, keepdims=True).clip(np.finfo(centred.dtype).tiny)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    return centred / np.where(lengths > 0, lengths, 1)


def _components(matrix: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the leading left singular vectors times their values, by subspace iteration."""
    basis = rng.standard_normal((len(matrix), count + 4), dtype=np.float32)
    for _ in range(3):
        basis = np.linalg.qr(matrix @ (matrix.T @ basis))[0]
    reduced = basis.T @ matrix
    squares, rotation = np.linalg.eigh(reduced @ reduced.T)
    return (basis @ rotation * np.sqrt(squares.clip(0)))[:, ::-1][:, :count]
