"""The updates that raise the SIRM's bound: of the responsibilities, and of the hyperparameters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma

from inference.core.chance import new_stream
from inference.sirm.cavi.nodes import entropy, update_nodes
from inference.sirm.compiled.blocks import Blocks, hyper_rows
from inference.sirm.compiled.evidence import BETA
from inference.sirm.compiled.graph import Memberships
from inference.sirm.compiled.scores import FEW, IMPOSSIBLE, Scores
from inference.sirm.meanfield import Field
from inference.sirm.priors import stepped, suited
from ppl_models.sirm.collapsed import PREFIXES

_SHARES, _LEAST_PLACES, _MOST_PLACES = 500_000, 6, 32
"""A node keeps so many slots at most: fewer in a large relation, to hold about so many in all."""


@dataclass(frozen=True, eq=False)
class Point:
    """Responsibilities and hyperparameters, with what follows from them."""

    members: Memberships
    hyper: dict[str, np.ndarray]
    blocks: Blocks
    entropy: float
    bound: float


@dataclass(frozen=True, eq=False)
class Ascent:
    """Coordinate ascent on a field."""

    field: Field
    few: int = FEW

    def first(self, slots: np.ndarray, hyper: dict[str, np.ndarray]) -> Point:
        """Start with each node wholly in one slot."""
        places = min(max(_SHARES // len(slots), _LEAST_PLACES), _MOST_PLACES)
        parts = (np.pad(part, ((0, 0), (0, places - 1))) for part in Memberships.certain(slots))
        return self.assess(Memberships(*parts), hyper)

    def assess(self, members: Memberships, hyper: dict[str, np.ndarray]) -> Point:
        """Work out the bound."""
        blocks, doubt = self.field.problem.blocks(members), entropy(members)
        return Point(members, hyper, blocks, doubt, self.field.bound(blocks, hyper) + doubt)

    def sweep(
        self, point: Point, rng: np.random.Generator, nodes: np.ndarray | None = None
    ) -> Point:
        """Update every node once, or only some."""
        members = Memberships(*map(np.copy, point.members))
        blocks = point.blocks._replace(hyper=hyper_rows(point.hyper))
        priors = np.array([self._log_prior(point, at) for at in range(len(blocks.sizes))])
        nodes = np.arange(len(members.slots)) if nodes is None else nodes
        graph, room = self.field.problem.graph, Scores.of(blocks)
        update_nodes(graph, members, blocks, room, nodes, priors, new_stream(rng), self.few)
        return self.assess(members, point.hyper)

    def tuned(self, point: Point) -> Point:
        """Take a Newton step for each learned hyperparameter, if together they raise the bound."""
        field, learned = self.field, self.field.problem.learned
        hyper = suited(point.blocks, point.hyper, learned, 1)
        for prefix, sizes in zip(PREFIXES, point.blocks.sizes, strict=False):
            flags = np.array([[sizes[1:].sum()], [sizes[0]]])
            outcomes = {f"{prefix}alpha": field.breaks(sizes), f"{prefix}relevance_prior": flags}
            for name in outcomes.keys() & learned:
                times = np.ones(outcomes[name].shape[1])
                hyper[name] = stepped(hyper[name], learned[name], BETA, outcomes[name], times)
        bound = field.bound(point.blocks, hyper) + point.entropy
        return replace(point, hyper=hyper, bound=bound) if bound > point.bound else point

    def _log_prior(self, point: Point, domain: int) -> np.ndarray:
        """Return each slot's expected log probability. An empty cluster stays so."""
        sizes, prefix = point.blocks.sizes[domain], PREFIXES[domain]
        shapes = self.field.breaks(sizes) + np.array([[1], [point.hyper[f"{prefix}alpha"]]])
        taken, passed = digamma(shapes) - digamma(shapes.sum(axis=0))
        logs = np.zeros(len(sizes))
        logs[1 : len(taken) + 1] += taken
        logs[2:] += passed.cumsum()[: len(logs) - 2]
        logs[1:][sizes[1:] == 0] = logs[0] = IMPOSSIBLE
        if self.field.problem.model.relevance:
            shapes = point.hyper[f"{prefix}relevance_prior"] + np.array([sizes[1:].sum(), sizes[0]])
            logs[0], logs[1:] = digamma(shapes[1]), logs[1:] + digamma(shapes[0])
        return logs
