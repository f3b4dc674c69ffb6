"""The race between the starts of the SIRM's coordinate ascent."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.core.task import Round, Task, steps_to_level
from inference.diagnostics.partitions import agreement
from inference.engines.ascents import bound_findings, racing, runner_up
from inference.engines.cavi import CAVI
from inference.sirm.cavi.ascent import Ascent, Point
from inference.sirm.cavi.moves import Moves
from inference.sirm.meanfield import Field
from inference.sirm.problem import Problem
from inference.sirm.result.fit import SIRMFit
from inference.sirm.starts.choosing import Starts
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.model import SIRM

_SWEEPS = 2  # in an iteration
_MOST_RACED = 100_000  # links. Of a larger relation's multilevel starts, only the best goes on
_MOST_SPLITS = 4  # in an iteration
_WINDOW = 4  # iterations over which the bound must be level


@dataclass(frozen=True)
class _State:
    point: Point
    seed: int
    history: tuple[tuple[float, int], ...]  # the bound and the clusters


@dataclass(frozen=True, eq=False)
class CAVITask(Task[_State]):
    """An iteration updates the nodes and the hyperparameters, merges, and tries some splits."""

    ascent: Ascent
    seeds: Starts
    engine: CAVI

    @property
    def runs(self) -> int:
        return self.engine.starts

    def start(self, run: int, rng: np.random.Generator) -> _State:
        slots = self.seeds.partition(run, rng)
        point = self.ascent.tuned(
            self.ascent.first(np.concatenate(slots), self.seeds.fitted(slots)[1])
        )
        return _State(point, int(rng.integers(2**63)), (_record(point),))

    def advance(self, state: _State, steps: int) -> _State:
        point, history = state.point, state.history
        for _ in range(steps):
            rng = np.random.default_rng([state.seed, len(history)])
            for _ in range(_SWEEPS):
                point = self.ascent.sweep(point, rng)
            point = self.ascent.tuned(point)
            if self.engine.moves and len(history) > 1:
                moves = Moves(self.ascent, rng)
                before, point = point, moves.merge(point)
                if point.blocks.sizes.shape == before.blocks.sizes.shape:
                    for _ in range(self._splits(point)):
                        point = moves.split(point)
            history += (_record(point),)
        return _State(point, state.seed, history)

    def review(self, states: dict[int, _State]) -> Round:
        bounds = {run: [record[0] for record in state.history] for run, state in states.items()}
        runs = racing(bounds, self.engine)
        if self.seeds.embedding is None and len(self.seeds.problem.data.links) > _MOST_RACED:
            runs = [max(bounds, key=lambda run: bounds[run][0])]  # alike in kind, so comparable
        going = [
            run
            for run in runs
            if not self._converged(states[run]) and len(bounds[run]) <= self.engine.max_iter
        ]
        best = max(bounds.values(), key=lambda own: own[-1])
        left = steps_to_level(best, self._level, _WINDOW, self.engine.max_iter + 1 - len(best))
        return Round(dict.fromkeys(going, 1), f"bound {best[-1]:,.1f}", left)

    def result(self, states: Mapping[int, _State]) -> SIRMFit:
        best, *others = sorted(states.values(), key=lambda state: -state.point.bound)
        point, converged, second = best.point, self._converged(best), None
        if others:
            alike = agreement(*(state.point.members.slots[:, 0] for state in (best, others[0])))
            second = point.bound - others[0].point.bound, {"the clusters": alike}
        findings = bound_findings(
            point.bound, len(best.history) - 1, converged, runner_up(len(states), second)
        )
        history = pd.DataFrame(best.history, columns=["objective", "n_clusters"])
        progress = Progress(history.rename_axis("step").reset_index(), converged, findings)
        return self.ascent.field.result(point.members, point.hyper, progress, best.seed)

    def _splits(self, point: Point) -> int:
        """Try more splits where the clusters are many, so long as each costs little."""
        affordable = _MOST_RACED // (len(self.seeds.problem.data.links) + 1)
        return max(min(point.blocks.sizes.shape[1] // 8, affordable, _MOST_SPLITS), 1)

    def _converged(self, state: _State) -> bool:
        bounds = [record[0] for record in state.history[-_WINDOW - 1 :]]
        return len(bounds) > _WINDOW and bounds[-1] - bounds[0] <= self._level

    @property
    def _level(self) -> float:
        return self.engine.tolerance * self.seeds.problem.data.n_nodes


def plan(model: SIRM, data: Pairs, engine: CAVI, setup: Setup) -> CAVITask:
    """Set coordinate ascent to work."""
    problem = Problem.of(model, data)
    starts = Starts.of(problem, setup.rng, model.truncation)
    return CAVITask(Ascent(Field(problem, model.truncation)), starts, engine)


def _record(point: Point) -> tuple[float, int]:
    return point.bound, int((point.blocks.sizes[0, 1:] > 0.5).sum())
