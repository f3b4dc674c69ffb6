"""The mean-field posterior that CAVI and SVI share: its statistics, its bound and its result.

Its *states* are (node, slot) probabilities, with a second domain's nodes after the first's. The
Beta and Gamma factors are at their optimum given those, and the hyperparameters are points.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import betaln

from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.sirm.result.draws import Draws, background_series, by_domain, partition_figures
from inference.sirm.result.fit import SIRMFit
from inference.sirm.result.solution import SIRMSolution
from ppl_models.data.pairs import Pairs
from ppl_models.errors import InputError
from ppl_models.sirm import collapsed
from ppl_models.sirm.collapsed import PREFIXES, Hyperparameters
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.model import SIRM, hyperparameters, likelihood_of

MAX_STATES = 100_000_000
_MOST_DRAWS, _DRAWN_NODES = 400, 10_000_000


@dataclass(frozen=True, eq=False)
class Field:
    """A model and a relation, with both domains' nodes in one square matrix."""

    model: SIRM
    likelihood: Likelihood

    @classmethod
    def of(cls, model: SIRM, data: Pairs) -> "Field":
        """Bind a model, unless its states would be too many."""
        if data.n_nodes * model.truncation > MAX_STATES:
            raise InputError(
                f"A variational fit would hold {data.n_nodes * model.truncation:,} node states, "
                f"above the limit of {MAX_STATES:,}. Lower the SIRM's truncation, or use "
                "CollapsedGibbs."
            )
        return cls(model, likelihood_of(model, data))

    @property
    def data(self) -> Pairs:
        return self.likelihood.data

    @cached_property
    def settings(self) -> dict[str, Any]:
        return hyperparameters(self.model, self.data)

    @cached_property
    def learned(self) -> dict[str, collapsed.Hyperprior]:
        """The priors of the hyperparameters that are not fixed."""
        names = [name for name, fixed in self.settings.items() if fixed is None]
        return {name: collapsed.hyperprior(name, self.likelihood.corrected) for name in names}

    @cached_property
    def weights(self) -> np.ndarray:
        """Each node's (2, node) weight as a source and as a target, or 0 if it is never one."""
        weights, (sources, targets) = np.zeros((2, self.data.n_nodes)), self.likelihood.weights
        weights[0, : len(sources)], weights[1, -len(targets) :] = sources, targets
        return weights

    @cached_property
    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The links, and the unobserved pairs' weights, once each and without a node's own."""
        data, found = self.data, list[sparse.csr_array]()
        for listed in (data.links, data.missing):
            sources, targets = (listed + np.array([0, data.shape[0] * data.bipartite])).T
            values = self.weights[0, sources] * self.weights[1, targets] if found else 1.0
            found.append(
                sparse.csr_array(
                    (values * (sources != targets), (sources, targets)), (data.n_nodes,) * 2
                )
            )
        return found[0], found[1]

    @cached_property
    def loops(self) -> np.ndarray:
        """Each node's (2, node) links to itself, and that pair's weight if it is observed."""
        data, loops = self.data, np.zeros((2, self.data.n_nodes))
        if data.self_loops:
            links, gaps = (
                listed[listed[:, 0] == listed[:, 1], 0] for listed in (data.links, data.missing)
            )
            loops[0, links], loops[1] = 1, self.weights.prod(axis=0)
            loops[1, gaps] = 0
        return loops

    def statistics(self, states: np.ndarray) -> np.ndarray:
        """Return the mean of `Likelihood.statistics`."""
        links, gaps = self.matrices
        sources, targets = self.weights
        directed = self.data.directed
        pairs = np.outer(sources @ states, targets @ states)
        if not self.data.bipartite:
            pairs = (pairs - (states.T * (sources * targets)) @ states) / (2 - directed)
        found = np.stack(
            [states.T @ (links @ states), pairs - (states.T @ (gaps @ states) if gaps.nnz else 0)]
        )
        diagonal = np.arange(states.shape[1])
        within = found[:, diagonal, diagonal] + self.loops @ states
        found = found if directed else found + found.mT
        found[:, diagonal, diagonal] = within
        found[1] -= 0 if self.likelihood.corrected else found[0]
        return found.clip(0)

    def sizes(self, states: np.ndarray) -> np.ndarray:
        """Return the (domain, slot) expected numbers of nodes."""
        return np.array([part.sum(axis=1) for part in by_domain(self.data, states.T)])

    def breaks(self, sizes: np.ndarray) -> np.ndarray:
        """Return the (2, break) nodes that take each break of a stick, and that pass it."""
        later = sizes[:0:-1].cumsum()[::-1] - sizes[1:]
        return np.stack([sizes[1:], later.clip(0)])[:, : self.model.truncation - 1]

    def bound(self, statistics: np.ndarray, sizes: np.ndarray, hyper: Hyperparameters) -> float:
        """Return the evidence lower bound, less the states' entropy.

        A learned hyperparameter counts by the density of its logarithm, so its mode is never at 0.
        """
        total = collapsed.log_evidence(self.likelihood, statistics, hyper)
        for prefix, own in zip(PREFIXES, sizes, strict=False):
            alpha, (taken, passed) = hyper[f"{prefix}alpha"], self.breaks(own)
            total += (betaln(1 + taken, alpha + passed) + np.log(alpha)).sum()
            if self.model.relevance:
                a, b = hyper[f"{prefix}relevance_prior"]
                total += betaln(a + own[1:].sum(), b + own[0]) - betaln(a, b)
        for name, prior in self.learned.items():
            total += prior.log_prob(hyper[name]) + np.log(hyper[name] - prior.floor).sum()
        return float(total)

    def result(
        self, states: np.ndarray, hyper: Hyperparameters, progress: Progress, seed: int
    ) -> SIRMFit:
        """Build the result from independent draws."""
        model = self.model
        data = self.data
        rng = np.random.default_rng(seed)
        sizes = self.sizes(states)
        shapes = collapsed.block_posteriors(data, self.statistics(states), hyper)
        count = min(max(_DRAWN_NODES // data.n_nodes, 8), _MOST_DRAWS)
        slots = _draw_slots(states, count, rng)
        series = {name: np.stack([hyper[name]] * count) for name in self.learned}
        distinct, places = np.unique(slots.view(f"V{slots[0].nbytes}"), return_inverse=True)
        parts = (
            by_domain(data, draw) for draw in distinct.view(slots.dtype).reshape(len(distinct), -1)
        )
        densities = [
            collapsed.log_joint(self.settings, self.likelihood, own, hyper) for own in parts
        ]
        series["log_density"] = np.array(densities)[places.ravel()]
        for prefix, part, own in zip(PREFIXES, by_domain(data, slots), sizes, strict=False):
            figures = partition_figures(part, model.relevance)
            if model.relevance:
                a, b = hyper[f"{prefix}relevance_prior"]
                figures["relevance_probability"] = rng.beta(a + own[1:].sum(), b + own[0], count)
            series |= {prefix + name: figure for name, figure in figures.items()}
        if model.relevance:
            drawn = self.likelihood.draw(np.repeat(shapes[:, 0, :1], count, axis=1), rng)
            series |= background_series(self.likelihood, slots, drawn)

        used = int((sizes[:, 1:] > 0.5).sum(axis=1).max())
        room = Finding(
            "Truncation",
            f"{used} of {model.truncation} clusters are in use",
            used < model.truncation,
            "Raise truncation in SIRM.",
            warns=True,
        )
        draws = Draws(slots[None], {name: value[None] for name, value in series.items()}, shapes)
        return SIRMFit(SIRMSolution.of(model, data, draws, progress.noting(room)))


def _draw_slots(states: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw (draw, node) slots."""
    uniform, slots = rng.random((count, len(states))), np.zeros((count, len(states)), np.int16)
    for below in states.cumsum(axis=1).T[:-1]:
        slots += uniform >= below
    return slots
