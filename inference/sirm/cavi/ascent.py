"""The updates that raise the SIRM's bound: of the nodes' states, and of the hyperparameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import betaln, digamma, entr

from inference.sirm.cavi.nodes import Neighbours, update_nodes
from inference.sirm.meanfield import Field
from ppl_models.sirm import collapsed
from ppl_models.sirm.collapsed import PREFIXES, Hyperprior
from ppl_models.sirm.counts import background_counts

_SPACING = 0.01  # of the differences that give a Newton step
_STENCIL = _SPACING * np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])
_LENGTHS = np.array([0, 0.03, 0.1, 0.3, 1])


@dataclass(frozen=True, eq=False)
class Point:
    """States and hyperparameters, with what follows from them."""

    states: np.ndarray
    hyper: dict[str, np.ndarray]
    statistics: np.ndarray
    sizes: np.ndarray
    entropy: float
    bound: float


@dataclass(frozen=True, eq=False)
class Ascent:
    """Coordinate ascent on a field."""

    field: Field

    def assess(self, states: np.ndarray, hyper: dict[str, np.ndarray]) -> Point:
        """Work out the bound."""
        statistics, sizes = self.field.statistics(states), self.field.sizes(states)
        entropy = float(entr(states).sum())
        bound = self.field.bound(statistics, sizes, hyper) + entropy
        return Point(states, hyper, statistics, sizes, entropy, bound)

    def sweep(self, point: Point) -> Point:
        """Update every node once."""
        field, graph, states = self.field, self._graph, point.states.copy()
        shapes = collapsed.block_posteriors(field.data, point.statistics, point.hyper)
        terms = field.likelihood.expected_terms(shapes)
        terms = np.array([terms.mT, terms][: len(graph.weights)], order="C")
        priors = np.array([self._log_prior(point, at) for at in range(len(point.sizes))])
        spare = np.empty((2, states.shape[1]))
        update_nodes(
            graph, states, terms, priors, field.data.shape[0], graph.partners @ states, spare
        )
        return self.assess(states, point.hyper)

    def tuned(self, point: Point) -> Point:
        """Take a Newton step for each learned hyperparameter, with its factors following it."""
        field, hyper = self.field, dict(point.hyper)
        for name, prior in field.learned.items():
            normaliser = field.likelihood.log_normaliser
            if "alpha" in name or "relevance" in name:
                normaliser = _log_beta
            hyper[name] = _stepped(hyper[name], prior, normaliser, self._counts(point, name))
        bound = field.bound(point.statistics, point.sizes, hyper) + point.entropy
        return Point(point.states, hyper, point.statistics, point.sizes, point.entropy, bound)

    def _counts(self, point: Point, name: str) -> np.ndarray:
        """Return the (2, factor) statistics of the factors whose prior a hyperparameter is."""
        data, sizes = self.field.data, point.sizes[int(name.startswith(PREFIXES[1]))]
        if name.endswith("alpha"):
            return self.field.breaks(sizes)
        if "relevance" in name:
            return np.array([[sizes[1:].sum()], [sizes[0]]])
        if name == "background_prior":
            return background_counts(data, point.statistics)[:, None]
        blocks = point.statistics[:, 1:, 1:]
        if name == "diagonal_prior":
            return blocks.diagonal(0, 1, 2)
        rows, columns = np.indices(blocks.shape[1:])
        return blocks[:, data.bipartite | (rows < columns) | (data.directed & (rows > columns))]

    def _log_prior(self, point: Point, domain: int) -> np.ndarray:
        """Return each slot's expected log probability. An empty cluster stays so."""
        sizes, prefix, logs = point.sizes[domain], PREFIXES[domain], np.zeros(point.sizes.shape[1])
        shapes = self.field.breaks(sizes) + np.array([[1], [point.hyper[f"{prefix}alpha"]]])
        taken, passed = digamma(shapes) - digamma(shapes.sum(axis=0))
        logs[1 : len(taken) + 1] += taken
        logs[2:] += passed.cumsum()[: len(logs) - 2]
        logs[1:][sizes[1:] == 0] = logs[0] = -np.inf
        if self.field.model.relevance:
            shapes = point.hyper[f"{prefix}relevance_prior"] + np.array([sizes[1:].sum(), sizes[0]])
            logs[0], logs[1:] = digamma(shapes[1]), logs[1:] + digamma(shapes[0])
        return logs

    @cached_property
    def _graph(self) -> Neighbours:
        field, (links, gaps) = self.field, self.field.matrices
        directions = 1 + field.data.directed
        sides = [
            side for m in (links, -gaps) for side in ([m, m.T] if directions > 1 else [m + m.T])
        ]
        stacked = sparse.vstack(sides, "csr")
        weights, partners = (
            own[:directions].copy() for own in (field.weights, field.weights[::-1])
        )
        starts, others = (part.astype(np.int64) for part in (stacked.indptr, stacked.indices))
        return Neighbours(starts, others, stacked.data, weights, partners, field.loops)


def _log_beta(shapes: np.ndarray) -> np.ndarray:
    return betaln(*shapes)


def _stepped(
    value: np.ndarray,
    prior: Hyperprior,
    normaliser: Callable[[np.ndarray], np.ndarray],
    counts: np.ndarray,
) -> np.ndarray:
    """Climb in the logarithms. A concentration is a Beta's second shape, beside a first of 1."""
    floor, rate = (np.resize(part, (2, 1)) for part in prior)
    free = np.array([[prior.floor.ndim], [1]])

    def score(logs: np.ndarray) -> np.ndarray:
        shapes = np.where(free, floor + np.exp(logs), 1)
        evidence = normaliser(shapes[..., None] + counts[:, None]).sum(axis=1)
        return evidence - counts.shape[1] * normaliser(shapes) + (logs - rate * np.exp(logs)).sum(0)

    logs = np.log(np.resize(value, (2, 1)) - floor)
    here, *near = score(logs + _STENCIL)
    ahead, behind = np.array(near[::2]), np.array(near[1::2])
    first, second, both = (2 * here - ahead - behind) / _SPACING**2
    cross = (both - first - second) / 2
    bends, axes = np.linalg.eigh([[first, cross], [cross, second]])
    step = axes @ ((ahead - behind)[:2] / (2 * _SPACING) @ axes / (np.abs(bends) + 1e-3))
    trials = (logs + np.outer(step / max(np.abs(step).max() / 2, 1), _LENGTHS)).clip(-19, 19)
    best = floor[:, 0] + np.exp(trials[:, score(trials).argmax()])
    return best if prior.floor.ndim else best[1]
