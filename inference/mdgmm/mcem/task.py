"""MCEM's schedule: starts race on a sample of rows, and the winner is pruned and run to its end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from inference.core.solution import Progress
from inference.core.task import Round, Task
from inference.engines.mcem import MCEM
from inference.mdgmm.ascent import Point
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.evidence import Standing
from inference.mdgmm.expectation import LAPLACE
from inference.mdgmm.kernel.arrays import Rows
from inference.mdgmm.layered.pruning import large_components, prune
from inference.mdgmm.layered.values import Layered
from inference.mdgmm.mcem.race import HEATS, Entrant, handicapped, leader, racing
from inference.mdgmm.mcem.reporting import account, starts_table
from inference.mdgmm.mcem.run import Run, run_heat, run_round
from inference.mdgmm.result.building import build_fit
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.result.sample import Sample
from inference.mdgmm.shallow import Shallow
from inference.mdgmm.starts.first_values import Starts
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.model import MDGMM
from ppl_models.mdgmm.parameters import Parameters

ROUND = 7  # steps on one set of points


@dataclass(frozen=True, eq=False)
class MCEMTask(Task[Run]):
    """MCEM at work on a resolved model.

    Attributes:
        heat_rows: The rows of the later heats. The first heat has those of ``starts``.
        rows: The rows on which the winner finishes, or None to stop after the race.
        alone: How one cluster stood after the race.
        prune_clusters: Whether small clusters are dropped.
    """

    model: MDGMM
    cells: Cells
    engine: MCEM
    starts: Starts
    entrants: tuple[Entrant, ...]
    heat_rows: Rows
    rows: Rows | None = None
    alone: Standing = field(default_factory=Standing)
    prune_clusters: bool = False
    evidence: pd.DataFrame | None = None

    @property
    def runs(self) -> int:
        return len(self.entrants)

    def start(self, run: int, rng: np.random.Generator) -> Run:
        sizes, clusters = self.entrants[run].sizes, self.entrants[run].clusters
        if isinstance(clusters, int):
            clusters = self.starts.partitions.draw(sizes.n_clusters, clusters, rng)
        if sizes.shrinkage and sizes.common and run % 5 == 4:  # by way of latent classes
            classes = Run(self.starts.values(sizes.resized(sizes.n_clusters, 0), clusters, rng))
            clusters = run_heat(classes, self.starts.rows, ROUND, self.engine).standing.labels
        return Run(self.starts.values(sizes, clusters, rng))

    def advance(self, state: Run, steps: int) -> Run:
        if state.won:
            assert self.rows is not None
            state = self._next_stage(state, len(self.rows.constant))
            return run_round(state, self.rows, steps, self.engine) if state.pruned else state
        heats = state.standing.heats
        rows = self.heat_rows if heats else self.starts.rows
        state = run_heat(state, rows, steps, self.engine, last=heats == len(HEATS) - 1)
        if not self.model.robust:
            return state
        return replace(state, standing=handicapped(state.standing, state.estimate.architecture))

    def review(self, states: dict[int, Run]) -> Round:
        winner = self.leader(states)
        best = states[winner]
        left = {run: self.engine.max_iter - states[run].iterations for run in states}
        note = f"objective {best.history[-1].objective / best.rows:.3f}" if best.history else ""
        if going := racing(_standings(states), self._factors):
            steps = HEATS[best.standing.heats][0]
            return Round({run: max(min(steps, left[run]), 0) for run in going}, note)
        if self.rows is None or self._converged(best) or left[winner] <= 0:
            return Round({})
        states[winner] = replace(best, won=True)
        return Round({winner: min(ROUND, left[winner])}, note)

    def result(self, states: Mapping[int, Run]) -> MDGMMFit:
        winner = self.leader(states)
        best = states[winner]
        if not best.history:
            best = run_heat(best, self.heat_rows, 0, self.engine)
        factors = self._factors
        classes = [run for run in states if factors[run] == 0 < max(factors)]
        starts = starts_table(_standings(states), winner, best.estimate, self.starts, classes)
        rivals = [states[run].standing for run in states if factors[run] == factors[winner]]
        progress = account(best, self._converged(best), starts, rivals, self.starts, self.cells)
        return self.built(best.estimate.parameters, progress, starts)

    def built(
        self,
        parameters: Parameters,
        progress: Progress,
        starts: pd.DataFrame | None = None,
        sample: Callable[[np.ndarray], Sample] | None = None,
    ) -> MDGMMFit:
        """Build the result of any engine that set out from this task's model."""
        comparison = self.heat_rows, self.alone
        return build_fit(
            self.model, self.cells, parameters, comparison, progress, self.evidence, starts, sample
        )

    def leader(self, states: Mapping[int, Run]) -> int:
        """Return the run that has won, or else the one that would if the race ended now."""
        won = [run for run, state in states.items() if state.won]
        return won[0] if won else leader(_standings(states), self._factors)

    def without_idle(self, estimate: Estimate) -> Estimate | None:
        """Return the default model without its idle factors, or None if it has none."""
        assert isinstance(estimate, Shallow)
        return estimate.without_idle(
            Point.of(estimate, self.heat_rows, LAPLACE).posterior.statistics()
        )

    @property
    def _factors(self) -> list[int]:
        return [entrant.sizes.common for entrant in self.entrants]

    def _converged(self, state: Run) -> bool:
        return state.pruned and state.stalls >= self.engine.patience

    def _next_stage(self, state: Run, rows: int) -> Run:
        """Prune until nothing more goes, and then take in the rows that the race left out."""
        if state.pruned:
            return state
        if (smaller := self._pruned(state.estimate)) is None:
            return replace(state.restarted(state.estimate, rows), pruned=True)
        steps = min(
            ROUND if isinstance(smaller, Shallow) else HEATS[-1][0],
            self.engine.max_iter - state.iterations,
        )
        settled = run_heat(replace(state, estimate=smaller), self.heat_rows, steps, self.engine)
        return replace(settled, standing=state.standing)

    def _pruned(self, estimate: Estimate) -> Estimate | None:
        """Return a smaller model, if any part is idle. Layers start afresh from their clusters."""
        old = estimate.architecture
        kept = large_components(estimate.parameters, "tail_1").numpy() | (not self.prune_clusters)
        if kept.all() and not self.model.prune:
            return None
        if isinstance(estimate, Shallow):
            return estimate.keeping(kept) if not kept.all() else self.without_idle(estimate)
        assert isinstance(estimate, Layered)
        posterior = Point.of(estimate, self.starts.rows, LAPLACE).posterior
        sizes = old.resized(int(kept.sum()))
        if self.model.prune:
            assert self.rows is not None
            sizes = prune(estimate, posterior, self.rows.weights.sum(), sizes.n_clusters)
        clusters = posterior.probabilities(old.components["tail_1"])[:, kept].argmax(axis=1)
        return (
            None if sizes == old else self.starts.values(sizes, clusters, np.random.default_rng(0))
        )


def _standings(states: Mapping[int, Run]) -> dict[int, Standing]:
    return {run: state.standing for run, state in states.items()}
