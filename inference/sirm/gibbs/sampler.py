"""Runs one chain for some sweeps: the compiled loop, and the arrays that go in and come out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inference.core.compiling import compiled
from inference.sirm.compiled.blocks import ROWS, Blocks, background, count_blocks, hyper_rows
from inference.sirm.compiled.graph import Graph, Memberships
from inference.sirm.compiled.scores import Scores
from inference.sirm.compiled.table import has_overflowed
from inference.sirm.gibbs import counts, hyper, regroup
from inference.sirm.gibbs.scan import scan
from inference.sirm.gibbs.singles import move_node
from inference.sirm.gibbs.state import Chain, Moves, build_state
from inference.sirm.problem import Problem
from ppl_models.errors import InputError
from ppl_models.sirm.model import MAX_TRUNCATION

_CELLS = 4  # of a sparse table at first, for each end of a link. Only those in use take up memory


class Trace(NamedTuple):
    """The state after each sweep."""

    slots: np.ndarray  # (sweep, node)
    hyper: np.ndarray  # (sweep, row, 2)
    figures: np.ndarray  # (sweep, 3) the log density, and the background's links and zeros
    accepted: np.ndarray  # (kind,) the number of each of `regroup.MOVES`, over all the sweeps


@dataclass(frozen=True)
class Sampler:
    """A model and its data, in the compiled loop's terms."""

    problem: Problem
    priors: np.ndarray  # see `hyper.update`

    @classmethod
    def of(cls, problem: Problem) -> "Sampler":
        """Lay out which hyperparameters are learned."""
        priors = np.zeros((len(ROWS), 3))
        priors[[row for name, row in ROWS.items() if name not in problem.settings], 0] = -1
        for name, (floor, rate) in problem.learned.items():
            priors[ROWS[name], :2], priors[ROWS[name], 2] = rate, np.max(floor)
        return cls(problem, priors)

    @property
    def first_hyper(self) -> np.ndarray:
        return hyper_rows(self.problem.first_hyper)

    def run(
        self, slots: np.ndarray, values: np.ndarray, moves: Moves, sweeps: int, seed: int
    ) -> tuple[Trace, Blocks]:
        """Sample from a partition and its ``hyper`` values, which are left as they are.

        If the clusters or their blocks outgrow their arrays, the path is taken again in more room.
        """
        trace = Trace(
            np.empty((sweeps, len(slots)), np.int16),
            np.empty((sweeps, *values.shape)),
            np.empty((sweeps, 3)),
            np.empty(len(regroup.MOVES), np.int64),
        )
        likelihood, graph, relevance = (
            self.problem.likelihood,
            self.problem.graph,
            self.problem.model.relevance,
        )
        spare = 24 + int(slots.max()) // 8
        cells = _CELLS * (len(graph.entries) + spare) if moves.sparse else None
        while True:
            members, blocks, chain = build_state(
                likelihood, slots, values, relevance, seed, spare, cells
            )
            trace.accepted[:] = 0
            if _loop(graph, members, blocks, chain, Scores.of(blocks), self.priors, moves, trace):
                trace.figures[:, 0] += likelihood.constant
                return trace, blocks
            if cells and has_overflowed.py_func(blocks.table):
                cells *= 2
            elif blocks.tops.max() > MAX_TRUNCATION:
                raise InputError(
                    f"The sampler passed its limit of {MAX_TRUNCATION:,} clusters. "
                    "Fix a smaller alpha, or fit a part of the relation."
                )
            else:
                spare = min(2 * spare, MAX_TRUNCATION)


@compiled("entry")
def _loop(
    g: Graph,
    m: Memberships,
    s: Blocks,
    c: Chain,
    w: Scores,
    priors: np.ndarray,
    moves: Moves,
    out: Trace,
) -> bool:
    """Run the sweeps. Return False if the slots or the cells run out."""
    count_blocks(g, m, s)
    if counts.is_full(s):
        return False
    for step in range(len(out.slots)):
        for _ in range(moves.scans):
            scan(g, m, s, c, w, moves.few)
            if counts.is_full(s):
                return False
        for domain in range(len(s.tops)):
            for attempt in range(moves.singles + moves.pairings + moves.swaps * s.relevance):
                if attempt < moves.singles:
                    out.accepted[move_node(g, s, c, domain)] += 1
                elif attempt < moves.singles + moves.pairings:
                    out.accepted[regroup.split_or_merge(g, s, c, domain)] += 1
                else:
                    out.accepted[regroup.swap(g, s, c, domain)] += 1
                counts.keep_a_slot_empty(s, domain)
                if counts.is_full(s):
                    return False
        out.figures[step, 0] = hyper.update(s, priors, c.stream)
        for kind in range(2):
            out.figures[step, 1 + kind] = background(s, kind)
        for node in range(len(c.slots)):
            out.slots[step, node] = c.slots[node]
        for row in range(len(priors)):
            out.hyper[step, row, 0], out.hyper[step, row, 1] = s.hyper[row, 0], s.hyper[row, 1]
    return True
