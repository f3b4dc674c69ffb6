"""Starting partitions for the SIRM: k-means on a spectral embedding, with the noise set aside."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import xlogy
from sklearn.cluster import KMeans
from sklearn.utils.extmath import randomized_svd

from ppl_models.data.pairs import Pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.model import SIRM

_MOST_DIRECTIONS = 64
_MOST_FITTED = 20_000  # k-means places its centres on a sample of this many nodes
_SURPLUS = (1.5, 1.0, 2.5, 2.0)  # clusters for each direction that stands out, by run


@dataclass(frozen=True)
class Starts:
    """What every start shares: each domain's (node, direction) embedding, and its rank."""

    model: SIRM
    data: Pairs
    embeddings: tuple[np.ndarray, ...]
    rank: int

    @classmethod
    def of(cls, model: SIRM, data: Pairs, rng: np.random.Generator) -> "Starts":
        """Embed the nodes by the singular vectors that stand out from those of random links."""
        matrix = _normalised(data)
        most = min(_MOST_DIRECTIONS, *data.shape)
        left, values, right = randomized_svd(matrix, most, n_iter=6, random_state=_seed(rng))
        variance = (matrix.data**2).sum() * (1 - len(data.links) / data.n_observed)
        edge = sum(np.sqrt(variance / size) for size in data.shape)
        rank = min(most, max(2, int((values > edge).sum())))
        rows, columns = left[:, :rank] * values[:rank], right[:rank].T * values[:rank]
        if data.bipartite:
            return cls(model, data, (rows, columns), rank)
        return cls(model, data, (np.hstack([rows, columns]) if data.directed else rows,), rank)

    def partition(
        self, run: int, rng: np.random.Generator, most: int | None = None
    ) -> list[np.ndarray]:
        """Return each domain's slots, with ``most`` clusters at most.

        Runs differ in their seed and their number of clusters, and every fourth begins with no
        irrelevant node. Too many clusters are safer than too few: merging is the easier move.
        """
        wanted = round(_SURPLUS[run % len(_SURPLUS)] * self.rank) + 1
        slots = [_k_means(points, min(wanted, most or wanted), rng) for points in self.embeddings]
        if self.model.relevance and run % 4 != 3:
            for domain in range(len(slots)):
                slots[domain] = self._set_noise_aside(slots, domain)
        return [_by_size(slot) for slot in slots]

    def _set_noise_aside(self, slots: list[np.ndarray], domain: int) -> np.ndarray:
        """Make the plainest clusters irrelevant: as many as gives the highest density."""
        data = self.data
        values = collapsed.initial_values(self.model._hyperparameters(data))
        counts = collapsed.block_counts(data, slots)
        sizes = [np.bincount(slot) for slot in slots]
        density = (len(data.links) + 0.5) / (data.n_observed + 1)
        expected = counts.sum(axis=0) * np.array([density, 1 - density])[:, None, None]
        deviance = xlogy(counts, counts / np.maximum(expected, 1e-300)).sum(axis=0)
        surprise = deviance.sum(1 - domain) if data.bipartite else (deviance + deviance.T).sum(1)
        order = np.argsort(surprise[1:] / np.maximum(sizes[domain][1:], 1), kind="stable") + 1
        scores = [collapsed.log_density(data, counts, sizes, values)]
        for slot in order:
            # The density needs only the background's total, so any cell of slot 0 can hold it.
            moved = np.zeros(counts.shape[1:], bool)
            if not data.bipartite or domain == 0:
                moved[slot] = True
            if not data.bipartite or domain == 1:
                moved[:, slot] = True
            counts[:, 0, 0] += counts[:, moved if data.directed else np.triu(moved)].sum(axis=1)
            counts[:, moved] = 0
            sizes[domain][[0, slot]] = sizes[domain][[0, slot]].sum(), 0
            scores.append(collapsed.log_density(data, counts, sizes, values))
        return np.where(np.isin(slots[domain], order[: np.argmax(scores)]), 0, slots[domain])


def _normalised(data: Pairs) -> sparse.csr_array:
    """The adjacency matrix, with gaps at the mean density and the hubs damped."""
    listed = np.concatenate([data.links, data.missing])
    fill = [1.0, len(data.links) / data.n_observed]
    values = np.repeat(fill, [len(data.links), len(data.missing)])
    matrix = sparse.csr_array((values, tuple(listed.T)), shape=data.shape)
    matrix = matrix if data.directed else matrix + matrix.T
    rows, columns = (
        sparse.diags_array((degree + degree.mean() + 1) ** -0.5)
        for degree in (matrix.sum(axis=1), matrix.sum(axis=0))
    )
    return rows @ matrix @ columns


def _k_means(points: np.ndarray, clusters: int, rng: np.random.Generator) -> np.ndarray:
    sample = np.unique(points[rng.permutation(len(points))[:_MOST_FITTED]].round(6), axis=0)
    means = KMeans(min(clusters, len(sample)), n_init=2, max_iter=30, random_state=_seed(rng))
    return means.fit(sample).predict(points) + 1


def _by_size(slots: np.ndarray) -> np.ndarray:
    order = np.argsort(-np.bincount(slots)[1:], kind="stable")
    return np.append(0, np.argsort(order) + 1)[slots].astype(np.int32)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
