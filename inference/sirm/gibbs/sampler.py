"""Runs one chain for some sweeps: the compiled loop, and the arrays that go in and come out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inference.core.compiling import compiled
from inference.sirm.gibbs import counts, hyper, regroup
from inference.sirm.gibbs.state import ROWS, Graph, Moves, Scratch, State, build_graph, build_state
from inference.sirm.gibbs.sweep import sweep
from ppl_models.errors import InputError
from ppl_models.sirm import collapsed
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.model import MAX_TRUNCATION, SIRM, hyperparameters


class Trace(NamedTuple):
    """The state after each sweep."""

    slots: np.ndarray  # (sweep, node)
    hyper: np.ndarray  # (sweep, row, 2)
    figures: np.ndarray  # (sweep, 3) the log density, and the background's links and zeros
    accepted: np.ndarray  # (kind,) the number of each of `regroup.MOVES`, over all the sweeps


@dataclass(frozen=True)
class Sampler:
    """A model and its data, in the compiled loop's terms."""

    likelihood: Likelihood
    graph: Graph
    relevance: bool
    priors: np.ndarray  # see `hyper.update`
    first_hyper: np.ndarray

    @classmethod
    def of(cls, model: SIRM, likelihood: Likelihood) -> "Sampler":
        """Lay out the data, and which hyperparameters are learned."""
        settings = hyperparameters(model, likelihood.data)
        priors, values = np.zeros((len(ROWS), 3)), np.ones((len(ROWS), 2))
        priors[:, 0] = -1
        for name, value in collapsed.initial_values(settings, likelihood.corrected).items():
            floor, rate = collapsed.hyperprior(name, likelihood.corrected)
            priors[ROWS[name], :2] = rate * (settings[name] is None)
            priors[ROWS[name], 2], values[ROWS[name]] = np.max(floor), value
        return cls(likelihood, build_graph(likelihood), model.relevance, priors, values)

    def run(
        self, slots: np.ndarray, values: np.ndarray, moves: Moves, sweeps: int, seed: int
    ) -> tuple[Trace, State]:
        """Sample from a partition and its ``hyper`` values, which are left as they are.

        If the clusters outgrow their arrays, the same path is taken again with more room.
        """
        trace = Trace(
            np.empty((sweeps, len(slots)), np.int16),
            np.empty((sweeps, *values.shape)),
            np.empty((sweeps, 3)),
            np.empty(len(regroup.MOVES), np.int64),
        )
        spare = 24 + int(slots.max()) // 2
        while True:
            state, scratch = build_state(
                self.likelihood, slots, values, self.relevance, seed, spare
            )
            trace.accepted[:] = 0
            if _loop(self.graph, state, scratch, self.priors, moves, trace):
                trace.figures[:, 0] += self.likelihood.constant
                return trace, state
            if state.tops.max() > MAX_TRUNCATION:
                raise InputError(
                    f"The sampler passed its limit of {MAX_TRUNCATION:,} clusters. "
                    "Fix a smaller alpha, or fit a part of the relation."
                )
            spare = min(2 * spare, MAX_TRUNCATION)


@compiled("entry")
def _loop(g: Graph, s: State, w: Scratch, priors: np.ndarray, moves: Moves, out: Trace) -> bool:
    for step in range(len(out.slots)):
        for _scan in range(moves.scans):
            sweep(g, s, w)
            if counts.is_full(s):
                return False
        for domain in range(len(s.tops)):
            for attempt in range(moves.splits + moves.merges + moves.swaps * s.relevance):
                if attempt < moves.splits + moves.merges:
                    out.accepted[regroup.split_or_merge(g, s, w, domain, moves)] += 1
                else:
                    out.accepted[regroup.swap(g, s, w, domain)] += 1
                counts.keep_a_slot_empty(s, domain)
                if counts.is_full(s):
                    return False
        out.figures[step, 0] = hyper.update(s, priors)
        out.figures[step, 1], out.figures[step, 2] = counts.background(s)
        for node in range(len(s.slots)):
            out.slots[step, node] = s.slots[node]
        for row in range(len(priors)):
            out.hyper[step, row, 0], out.hyper[step, row, 1] = s.hyper[row, 0], s.hyper[row, 1]
    return True
