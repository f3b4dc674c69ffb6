"""Starting partitions for the SIRM: k-means on a spectral embedding, with the noise set aside."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from ppl_models.data.pairs import Pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.model import SIRM, hyperparameters

_MOST_DIRECTIONS = 64
_MOST_FITTED = 20_000  # k-means places its centres on a sample of this many nodes
_PLANS = ((1.5, 10), (1.0, 1), (2.5, 24), (2.0, 1))
"""By run: the clusters for each direction that stands out, and the fewest."""


@dataclass(frozen=True)
class Starts:
    """What every start shares: each domain's (node, direction) embedding, and its rank."""

    model: SIRM
    likelihood: Likelihood
    embeddings: tuple[np.ndarray, ...]
    rank: int

    @classmethod
    def of(cls, model: SIRM, likelihood: Likelihood, rng: np.random.Generator) -> "Starts":
        """Embed the nodes, once for all the runs."""
        return cls(model, likelihood, *_embed(likelihood.data, likelihood.corrected, rng))

    def partition(
        self, run: int, rng: np.random.Generator, most: int | None = None
    ) -> list[np.ndarray]:
        """Return each domain's slots, with ``most`` clusters at most.

        Runs differ in their seed and their number of clusters, and every fourth begins with no
        irrelevant node. Too many clusters are safer than too few: merging is the easier move.
        """
        data, corrected = self.likelihood.data, self.likelihood.corrected
        slots = _cluster(self.embeddings, self.rank, run, most, rng)
        if self.model.relevance and run % 4 != 3:
            for domain in range(len(slots)):
                slots[domain] = self._set_noise_aside(slots, domain)
            kept = [slot > 0 for slot in slots]
            part = _restricted(data, kept)
            if 2 * part.n_nodes < data.n_nodes and len(part.links):  # look again, more closely
                closer = _cluster(*_embed(part, corrected, rng), run, most, rng)
                for slot, relevant, found in zip(slots, kept, closer, strict=True):
                    slot[relevant] = found
        return [_by_size(slot) for slot in slots]

    def _set_noise_aside(self, slots: list[np.ndarray], domain: int) -> np.ndarray:
        """Make the plainest clusters irrelevant: as many as gives the highest density.

        A rough partition can score below no partition at all, and a chain is slow to leave that. So
        the clusters that hold the better half of the structure always stay.
        """
        likelihood, data = self.likelihood, self.likelihood.data
        values = suited_priors(self.model, likelihood, slots)
        counts, sizes = likelihood.statistics(slots), [np.bincount(slot) for slot in slots]
        deviance = likelihood.deviance(counts)
        surprise = deviance.sum(1 - domain) if data.bipartite else (deviance + deviance.T).sum(1)
        order = np.argsort(surprise[1:] / np.maximum(sizes[domain][1:], 1), kind="stable") + 1
        scores = [collapsed.log_density(likelihood, counts, sizes, values)]
        for slot in order[surprise[order].cumsum() < surprise.sum() / 2]:
            # The density needs only the background's total, so any cell of slot 0 can hold it.
            moved = np.zeros(counts.shape[1:], bool)
            if not data.bipartite or domain == 0:
                moved[slot] = True
            if not data.bipartite or domain == 1:
                moved[:, slot] = True
            counts[:, 0, 0] += counts[:, moved if data.directed else np.triu(moved)].sum(axis=1)
            counts[:, moved] = 0
            sizes[domain][[0, slot]] = sizes[domain][[0, slot]].sum(), 0
            scores.append(collapsed.log_density(likelihood, counts, sizes, values))
        return np.where(np.isin(slots[domain], order[: np.argmax(scores)]), 0, slots[domain])


def suited_priors(
    model: SIRM, likelihood: Likelihood, slots: list[np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the hyperparameters, with the learned priors of the blocks fitted to a partition."""
    settings = hyperparameters(model, likelihood.data)
    values = collapsed.initial_values(settings, likelihood.corrected)
    counts, sizes = likelihood.statistics(slots), list(map(np.bincount, slots))

    def loss(logs: np.ndarray, name: str) -> float:
        hyperprior = collapsed.hyperprior(name, likelihood.corrected)
        trial = values | {name: hyperprior.floor + np.exp(logs)}
        prior = logs.sum() + hyperprior.log_prob(trial[name])
        return -collapsed.log_density(likelihood, counts, sizes, trial) - prior

    for name in ("block_prior", "diagonal_prior"):
        if settings.get(name, ()) is None:
            bounds, options = [(-10, 15)] * 2, {"maxiter": 15, "eps": 1e-4}
            found = optimize.minimize(loss, np.zeros(2), name, bounds=bounds, options=options)
            values[name] = collapsed.hyperprior(name, likelihood.corrected).floor + np.exp(found.x)
    return values


def _embed(
    data: Pairs, corrected: bool, rng: np.random.Generator
) -> tuple[tuple[np.ndarray, ...], int]:
    """Embed the nodes by the singular vectors that stand out from those of random links.

    A point's length follows its degree, so with degree correction only its direction counts.
    """
    matrix = _normalised(data)
    most = min(_MOST_DIRECTIONS, *data.shape)
    left, values, right = randomized_svd(matrix, most, n_iter=6, random_state=_seed(rng))
    variance = (matrix.data**2).sum() * (1 - len(data.links) / data.n_observed)
    edge = sum(np.sqrt(variance / size) for size in data.shape)
    rank = min(most, max(2, int((values > edge).sum())))
    rows, columns = left[:, :rank] * values[:rank], right[:rank].T * values[:rank]
    points = (
        (rows, columns) if data.bipartite else (np.hstack([rows, columns][: 1 + data.directed]),)
    )
    return tuple(map(normalize, points)) if corrected else points, rank


def _cluster(
    embeddings: tuple[np.ndarray, ...],
    rank: int,
    run: int,
    most: int | None,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    surplus, least = _PLANS[run % len(_PLANS)]
    slots = []
    for points in embeddings:
        wanted = max(round(surplus * rank) + 1, min(least, len(points) // 4))
        slots.append(_k_means(points, min(wanted, most or wanted), rng))
    return slots


def _restricted(data: Pairs, kept: list[np.ndarray]) -> Pairs:
    """The relation among some of each domain's nodes."""

    def among(listed: np.ndarray) -> np.ndarray:
        inside = listed[kept[0][listed[:, 0]] & kept[-1][listed[:, 1]]]
        return np.column_stack([kept[end].cumsum()[inside[:, end]] - 1 for end in (0, -1)])

    return replace(
        data,
        nodes=pd.RangeIndex(kept[0].sum()),
        column_nodes=pd.RangeIndex(kept[-1].sum()) if data.bipartite else None,
        links=among(data.links),
        missing=among(data.missing),
    )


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
