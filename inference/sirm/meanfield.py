"""The mean-field posterior that CAVI and SVI share: its bound and its result.

Each node has responsibilities over the slots. The factors of the blocks and of the sticks are at
their optimum given those, and the hyperparameters are points.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.sirm.compiled.blocks import Blocks
from inference.sirm.compiled.graph import Memberships
from inference.sirm.problem import Problem
from inference.sirm.result.draws import Draws, background_series, by_domain, partition_figures
from inference.sirm.result.fit import SIRMFit
from inference.sirm.result.solution import SIRMSolution
from ppl_models.model import revised
from ppl_models.sirm import collapsed
from ppl_models.sirm.collapsed import PREFIXES, Hyperparameters
from ppl_models.sirm.model import MAX_TRUNCATION, USUAL_TRUNCATION

_MOST_DRAWS, _DRAWN_CELLS = 400, 10_000_000


@dataclass(frozen=True, eq=False)
class Field:
    """A problem, and the most clusters that a domain may have, or None for no limit."""

    problem: Problem
    truncation: int | None

    @property
    def most(self) -> int:
        """The most clusters. Without a limit, the program's last stick is always left empty."""
        return self.truncation or MAX_TRUNCATION - 1

    def breaks(self, sizes: np.ndarray) -> np.ndarray:
        """Return the (2, break) nodes that take each break of a stick, and that pass it."""
        later = sizes[:0:-1].cumsum()[::-1] - sizes[1:]
        return np.stack([sizes[1:], later.clip(0)])[:, : (self.truncation or MAX_TRUNCATION) - 1]

    def log_prior(self, sizes: np.ndarray, domain: int, hyper: Hyperparameters) -> float:
        """Return the part of the bound that a domain's expected sizes give."""
        alpha, (taken, passed) = hyper[f"{PREFIXES[domain]}alpha"], self.breaks(sizes)
        total = (betaln(1 + taken, alpha + passed) + np.log(alpha)).sum()
        if self.problem.model.relevance:
            a, b = hyper[f"{PREFIXES[domain]}relevance_prior"]
            total += betaln(a + sizes[1:].sum(), b + sizes[0]) - betaln(a, b)
        return float(total)

    def bound(self, blocks: Blocks, hyper: Hyperparameters) -> float:
        """Return the evidence lower bound, less the responsibilities' entropy.

        A learned hyperparameter counts by the density of its logarithm, so its mode is never at 0.
        """
        total = self.problem.log_evidence(blocks, hyper)
        total += sum(self.log_prior(own, at, hyper) for at, own in enumerate(blocks.sizes))
        for name, prior in self.problem.learned.items():
            total += prior.log_prob(hyper[name]) + np.log(hyper[name] - prior.floor).sum()
        return float(total)

    def result(
        self, members: Memberships, hyper: Hyperparameters, progress: Progress, seed: int
    ) -> SIRMFit:
        """Build the result from independent draws."""
        problem, rng = self.problem, np.random.default_rng(seed)
        model, data, likelihood = problem.model, problem.data, problem.likelihood
        blocks = problem.blocks(members)
        width = blocks.sizes.shape[1]
        shapes = collapsed.block_posteriors(data, blocks.statistics(), hyper)
        count = min(max(_DRAWN_CELLS // (data.n_nodes + width**2 // 4), 8), _MOST_DRAWS)
        slots = _draw_slots(members, count, rng)
        series = {name: np.stack([hyper[name]] * count) for name in problem.learned}
        densities = {
            key: problem.log_joint(problem.blocks(Memberships.certain(own)), hyper)
            for key, own in {own.tobytes(): own for own in slots}.items()
        }
        series["log_density"] = np.array([densities[own.tobytes()] for own in slots])
        for prefix, part, own in zip(PREFIXES, by_domain(data, slots), blocks.sizes, strict=False):
            figures = partition_figures(part, model.relevance)
            if model.relevance:
                a, b = hyper[f"{prefix}relevance_prior"]
                figures["relevance_probability"] = rng.beta(a + own[1:].sum(), b + own[0], count)
            series |= {prefix + name: figure for name, figure in figures.items()}
        if model.relevance:
            drawn = likelihood.draw(np.repeat(shapes[:, 0, :1], count, axis=1), rng)
            series |= background_series(likelihood, slots, drawn)

        model = revised(model, truncation=self.truncation or max(USUAL_TRUNCATION, width))
        draws = Draws(slots[None], {name: value[None] for name, value in series.items()}, shapes)
        return SIRMFit(SIRMSolution.of(model, data, draws, progress.noting(self._room(blocks))))

    def _room(self, blocks: Blocks) -> Finding:
        """Say whether the truncation binds. Near it, a fit has no room to try a split."""
        used = int((blocks.sizes[:, 1:] > 0.5).sum(axis=1).max())
        if self.truncation is None and used < MAX_TRUNCATION // 2 - 1:
            return Finding("Truncation", "none was given, so it does not bind", True)
        limit = self.truncation or MAX_TRUNCATION // 2
        free = used < limit - limit // 10
        value = f"{used} of {limit} clusters are in use" + ("" if free else ", so it binds")
        return Finding("Truncation", value, free, "Raise truncation in SIRM.", warns=True)


def _draw_slots(members: Memberships, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw (draw, node) slots."""
    slots = np.tile(members.slots[:, 0].astype(np.int16), (count, 1))
    nodes = np.flatnonzero(members.shares[:, 0] < 1)
    uniform, below = rng.random((count, len(nodes))), members.shares[nodes].cumsum(axis=1)
    for place in range(1, below.shape[1]):
        held = np.flatnonzero(members.shares[nodes, place])
        draws, at = np.nonzero(uniform[:, held] >= below[held, place - 1])
        slots[draws, nodes[held[at]]] = members.slots[nodes[held[at]], place]
    return slots
