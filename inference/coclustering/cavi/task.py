"""The race between CAVI's starts, and the order in which each tries its moves."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inference.coclustering.cavi.ascent import Ascent, Point
from inference.coclustering.cavi.moves import Moves
from inference.coclustering.result.fit import CoClusteringFit
from inference.coclustering.result.posterior import finish, with_optimal_blocks
from inference.coclustering.result.solution import CoClusteringSolution
from inference.coclustering.starts import Starts
from inference.coclustering.views import agreement, membership
from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.core.task import Round, Task, steps_to_level
from inference.diagnostics.findings import Finding
from inference.engines.ascents import bound_findings, racing, runner_up
from inference.engines.cavi import CAVI
from ppl_models.coclustering.model import MultipleCoClustering, program_of, resolve
from ppl_models.data.cells import Cells

CYCLE = (
    Moves.refine,
    Moves.transfer_features,
    Moves.merge_views,
    Moves.transfer_clusters,
    Moves.split_views,
    Moves.dissolve_clusters,
    Moves.open_view,
    Moves.restart_views,
)
PATIENCE = 3  # level turns of the cycle that end a start whose bound no other has found


@dataclass(frozen=True)
class _State:
    point: Point
    rng: np.random.Generator
    history: tuple[tuple[float, int, int], ...]  # the bound, the views and their row clusters

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


@dataclass(frozen=True, eq=False)
class CAVITask(Task[_State]):
    """An iteration is one sweep of updates, and then one kind of move from `CYCLE`.

    ``level`` is the gain in the bound, over one turn of the cycle, below which a start is done.
    """

    model: MultipleCoClustering
    cells: Cells
    seeds: Starts
    ascent: Ascent
    engine: CAVI
    level: float

    @property
    def runs(self) -> int:
        return self.engine.starts

    def start(self, run: int, rng: np.random.Generator) -> _State:
        point = self.ascent.assess(self.seeds.start(run, rng))
        return _State(point, rng, (_record(point),))

    def advance(self, state: _State, steps: int) -> _State:
        point, rng, history = state.point, copy.deepcopy(state.rng), state.history
        for iteration in range(state.iterations, state.iterations + steps):
            point = self.ascent.sweep(point.views)
            if self.engine.moves:
                point = CYCLE[iteration % len(CYCLE)](Moves(self.ascent, self.seeds, rng), point)
            history += (_record(point),)
        return _State(point, rng, history)

    def review(self, states: dict[int, _State]) -> Round:
        steps, ahead = {}, np.inf
        bounds = {run: [record[0] for record in state.history] for run, state in states.items()}
        for run in sorted(
            racing(bounds, self.engine), key=lambda run: (-states[run].point.bound, run)
        ):
            state = states[run]
            repeats = (
                self.engine.moves and ahead - state.point.bound <= self.level
            )  # one search will do
            if not (
                repeats
                or self._converged(state, states)
                or state.iterations >= self.engine.max_iter
            ):
                steps[run] = 1
            ahead = state.point.bound
        best = max(bounds.values(), key=lambda own: own[-1])
        left = steps_to_level(best, self.level, len(CYCLE), self.engine.max_iter + 1 - len(best))
        return Round(steps, f"bound {best[-1]:,.1f}", left)

    def result(self, states: Mapping[int, _State]) -> CoClusteringFit:
        best = _best(states)
        views, converged = best.point.views, self._converged(best, states)
        findings = bound_findings(
            best.point.bound, best.iterations, converged, self._agreement(states)
        )
        history = pd.DataFrame(best.history, columns=["objective", "views", "row_clusters"])
        progress = Progress(history.rename_axis("step").reset_index(), converged, findings)
        program, statistics = self.ascent.program, self.ascent.statistics
        blocks = [with_optimal_blocks(program.groups, statistics, view) for view in views]
        fitted = finish(program.groups, statistics, blocks)
        return CoClusteringFit(
            CoClusteringSolution.of(self.model, self.cells, program, fitted, progress)
        )

    def _converged(self, state: _State, states: Mapping[int, _State]) -> bool:
        """Whether a start is level: for a turn if another has found its bound, or else longer."""
        gaps = np.array([other.point.bound - state.point.bound for other in states.values()])
        turns = 1 if (np.abs(gaps) <= self.level).sum() > 1 else PATIENCE
        window = turns * len(CYCLE) if self.engine.moves else 1
        bounds = [record[0] for record in state.history[-window - 1 :]]
        return len(bounds) > window and bounds[-1] - bounds[0] <= self.level

    def _agreement(self, states: Mapping[int, _State]) -> Finding:
        """Compare the best start's views and row clusters with those of the runner-up."""
        ranked = sorted(states.values(), key=lambda state: -state.point.bound)
        if len(ranked) == 1:
            return runner_up(1, None)
        groups, found = self.ascent.program.groups, []
        for state in ranked[:2]:
            views = state.point.views
            labels = np.array([view.rows.argmax(axis=0) for view in views])
            found.append((membership(groups, views).argmax(axis=0), labels))
        columns, rows = agreement(*found[0], *found[1])
        gap = ranked[0].point.bound - ranked[1].point.bound
        return runner_up(len(ranked), (gap, {"the views": columns, "the row clusters": rows}))


def plan(model: MultipleCoClustering, data: Cells, engine: CAVI, setup: Setup) -> CAVITask:
    """Set coordinate ascent to work."""
    model = resolve(model, data)
    program = program_of(model, data)
    seeds = Starts.of(program, data, setup.rng)
    constant = sum(group.log_base(data.values).sum() for group in program.groups)
    level = engine.tolerance * (len(data) + len(data.schema.features))
    return CAVITask(model, data, seeds, Ascent(program, seeds.statistics, constant), engine, level)


def _best(states: Mapping[int, _State]) -> _State:
    return max(states.values(), key=lambda state: state.point.bound)


def _record(point: Point) -> tuple[float, int, int]:
    used = sum(len(np.unique(view.rows.argmax(axis=0))) for view in point.views)
    return point.bound, len(point.views), used
