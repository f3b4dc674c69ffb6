"""The chains of one fit, as the driver sees them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.engines.chains import Arrays, ChainTask, Stretch, accepted_moves
from inference.engines.gibbs import CollapsedGibbs
from inference.engines.schedule import Schedule
from inference.sirm.compiled.blocks import ROWS
from inference.sirm.gibbs.regroup import MOVES
from inference.sirm.gibbs.sampler import Sampler, Trace
from inference.sirm.gibbs.state import Moves, tuned_moves
from inference.sirm.problem import Problem
from inference.sirm.result.draws import Draws, background_series, by_domain, partition_figures
from inference.sirm.result.fit import SIRMFit
from inference.sirm.result.solution import SIRMSolution
from inference.sirm.starts.choosing import Starts
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.collapsed import PREFIXES
from ppl_models.sirm.model import SIRM

_SETTLING = 10  # updates of the hyperparameters alone, which suit them to the start


@dataclass(frozen=True)
class _State:
    seed: int
    slots: np.ndarray
    hyper: np.ndarray
    moves: Moves
    accepted: np.ndarray  # since warm-up


@dataclass(frozen=True, eq=False)
class GibbsTask(ChainTask[_State]):
    """The SIRM's sampler at work."""

    model: SIRM
    sampler: Sampler
    starts: Starts | None  # resumed chains need none

    traced = ("clusters", "relevant", "alpha")
    despite = ", though link predictions average over them"

    @property
    def data(self) -> Pairs:
        return self.sampler.problem.likelihood.data

    def begin(self, run: int, rng: np.random.Generator) -> Stretch[_State]:
        assert self.starts is not None
        parts, seed = self.starts.partition(run, rng), int(rng.integers(2**63))
        slots, hyper = np.concatenate(parts), self.sampler.first_hyper
        moves = tuned_moves(self.data, slots, True)
        trace, _ = self.sampler.run(slots, hyper, Moves(sparse=moves.sparse), _SETTLING, seed)
        state = _State(seed, trace.slots[-1].copy(), trace.hyper[-1], moves, trace.accepted)
        return Stretch(state, self._series(trace, rng), {"slots": trace.slots})

    def sweep(self, state: _State, done: int, steps: int, warmup: int) -> Stretch[_State]:
        rng = np.random.default_rng([state.seed, done])
        moves = state.moves
        if done <= warmup:
            moves = tuned_moves(self.data, state.slots, done < warmup)
        seed = int(rng.integers(2**63))
        trace, _ = self.sampler.run(state.slots, state.hyper, moves, steps, seed)
        accepted = state.accepted + trace.accepted * (done >= warmup)
        state = _State(state.seed, trace.slots[-1].copy(), trace.hyper[-1], moves, accepted)
        return Stretch(state, self._series(trace, rng), {"slots": trace.slots})

    def packed(self, state: _State) -> dict[str, Any]:
        return vars(state) | {"moves": state.moves._asdict()}

    def unpacked(self, parts: dict[str, Any]) -> _State:
        return replace(_State(**parts), moves=Moves(**parts["moves"]))

    def finish(
        self, states: list[_State], series: Arrays, values: Arrays, progress: Progress
    ) -> SIRMFit:
        progress = progress.noting(accepted_moves(MOVES[1:], [s.accepted[1:] for s in states]))
        return SIRMFit(
            SIRMSolution.of(self.model, self.data, Draws(values["slots"], series), progress)
        )

    def _series(self, trace: Trace, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Name each sweep's label-free quantities, and draw two of the collapsed probabilities."""
        series = {"log_density": trace.figures[:, 0]}
        for name, row in ROWS.items():
            if self.sampler.priors[row, 0] > 0:
                series[name] = trace.hyper[:, row, 0] if "alpha" in name else trace.hyper[:, row]
        for prefix, slots in zip(PREFIXES, by_domain(self.data, trace.slots), strict=False):
            figures = partition_figures(slots, self.model.relevance)
            if self.model.relevance:
                a, b = trace.hyper[:, ROWS[f"{prefix}relevance_prior"]].T
                members = figures["n_relevant"]
                figures["relevance_probability"] = rng.beta(
                    a + members, b + (len(slots.T) - members)
                )
            series |= {prefix + name: values for name, values in figures.items()}
        if self.model.relevance:
            shapes = trace.hyper[:, ROWS["background_prior"]] + trace.figures[:, 1:]
            likelihood = self.sampler.problem.likelihood
            series |= background_series(likelihood, trace.slots, likelihood.draw(shapes.T, rng))
        return series


def plan(model: SIRM, data: Pairs, engine: CollapsedGibbs, setup: Setup) -> GibbsTask:
    """Set the sampler to work."""
    task = _unstarted(model, data, engine)
    return replace(task, starts=Starts.of(task.sampler.problem, setup.rng))


def reopen(solution: SIRMSolution) -> GibbsTask:
    """Return the task behind a fit, with the default schedule."""
    return _unstarted(solution.model, solution.data, CollapsedGibbs())


def _unstarted(model: SIRM, data: Pairs, engine: CollapsedGibbs) -> GibbsTask:
    work = data.n_nodes + (len(data.links) + len(data.missing)) // 20  # a node costs twenty links
    schedule = Schedule.of(engine, data.n_nodes, work)
    schedule = replace(schedule, longest_round=min(4 * schedule.longest_round, 500))  # quick sweeps
    return GibbsTask(schedule, model, Sampler.of(Problem.of(model, data)), None)
