"""Posterior draws of the SIRM's partition, and the link probabilities that each implies."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from inference.diagnostics.chains import spaced
from inference.diagnostics.partitions import cluster_sizes, co_membership
from ppl_models.data.pairs import Pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.likelihood import Likelihood, Plain
from ppl_models.sirm.model import SIRM, hyperparameters
from ppl_models.stored import stored

_WORK = 30_000_000  # the links and cells that an average over the draws may visit
_LEAST_AVERAGED, _MOST_AVERAGED = 40, 1000


@stored("sirm_draws")
@dataclass(frozen=True, eq=False)
class Draws:
    """What an engine hands to the result.

    Attributes:
        slots: (chain, draw, node), the second domain after the first. Slot 0 is irrelevant.
        series: (chain, draw, ...) label-free quantities, the learned hyperparameters among them.
        block_shapes: A variational fit's (shape, slot, slot) posteriors, whatever the draw.
            A sampler has none, since each of its draws implies its own.
    """

    slots: np.ndarray
    series: dict[str, np.ndarray]
    block_shapes: np.ndarray | None = None

    @property
    def flat(self) -> np.ndarray:
        """The slots of all the chains, as (draw, node)."""
        return self.slots.reshape(-1, self.slots.shape[-1])

    def averaged(self, data: Pairs, most: int = _MOST_AVERAGED) -> np.ndarray:
        """Pick the draws to average over: all of them, or for large fits some evenly spaced."""
        work = len(data.links) + len(data.missing) + data.n_nodes + 4 * int(self.slots.max()) ** 2
        most = min(max(_WORK // work, _LEAST_AVERAGED), most)
        return spaced(len(self.flat), min(most, len(self.flat)))

    def hyper(self, model: SIRM, data: Pairs, draw: int) -> dict[str, Any]:
        """Return a draw's hyperparameters, fixed or learned."""
        where, settings = divmod(draw, self.slots.shape[1]), hyperparameters(model, data)
        return {n: self.series[n][where] if own is None else own for n, own in settings.items()}

    def mean_hyper(self, model: SIRM, data: Pairs) -> dict[str, Any]:
        """Return the fixed hyperparameters, and the learned ones' means."""
        settings = hyperparameters(model, data).items()
        return {n: self.series[n].mean(axis=(0, 1)) if own is None else own for n, own in settings}

    def posteriors(
        self, model: SIRM, likelihood: Likelihood, chosen: np.ndarray
    ) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
        """Yield each chosen draw's partition, and its blocks' (shape, slot, slot) posteriors."""
        data = likelihood.data
        for at in chosen:
            where = divmod(at, self.slots.shape[1])
            slots, shapes = by_domain(data, self.slots[where]), self.block_shapes
            if shapes is None:
                counts = likelihood.statistics(slots)
                shapes = collapsed.block_posteriors(data, counts, self.hyper(model, data, at))
            yield slots, shapes


def by_domain(data: Pairs, values: np.ndarray) -> list[np.ndarray]:
    """Split an array whose last axis holds all the nodes."""
    rows = len(data.nodes)
    return [values[..., :rows], values[..., rows:]] if data.bipartite else [values]


def background_series(
    likelihood: Likelihood, slots: np.ndarray, values: np.ndarray
) -> dict[str, np.ndarray]:
    """Name the background's parameter in some (draw, node) slots, and derive its probability."""
    if not likelihood.corrected:
        return {"background_probability": values}
    data, totals = likelihood.data, []
    relevant = by_domain(data, np.vstack([np.ones(data.n_nodes, bool), slots > 0]))
    for sources, targets in (likelihood.propensities, Plain.of(data).propensities):
        among = np.einsum("dn,n", relevant[0], sources) * np.einsum("dn,n", relevant[-1], targets)
        if not data.bipartite:
            own = np.einsum("dn,n", relevant[0], sources * targets)
            among = (among - own) / (1 if data.directed else 2) + own * data.self_loops
        totals.append(among)
    exposure, pairs = (among[0] - among[1:] for among in totals)
    each = np.where(pairs > 0, exposure / np.maximum(pairs, 1), totals[0][0] / totals[1][0])
    return {"background_rate": values, "background_probability": np.minimum(values * each, 1)}


def partition_figures(slots: np.ndarray, relevance: bool) -> dict[str, np.ndarray]:
    """Describe (draw, node) partitions, whose slot 0 is the irrelevant set, by a few numbers."""
    sizes = cluster_sizes(slots - 1)
    return {
        "n_clusters": (sizes > 0).sum(axis=1),
        **({"n_relevant": sizes.sum(axis=1)} if relevance else {}),
        "co_membership": co_membership(slots - 1),
    }
