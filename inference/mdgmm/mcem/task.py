"""MCEM's schedule: multi-start by successive halving. The winner is pruned and finished."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from inference.core.task import Round, Task
from inference.engines.mcem import MCEM
from inference.mdgmm import selection
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.evidence import Score
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.mcem.reporting import account, starts_table
from inference.mdgmm.mcem.run import Run, run_round, run_stage
from inference.mdgmm.mcem.starts import Start
from inference.mdgmm.models import first_estimate
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.selection import STAGES
from inference.mdgmm.starts.partitions import Partitions
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import MDGMM

ROUND = 7  # steps on one set of points


@dataclass(frozen=True, eq=False)
class MCEMTask(Task[Run]):
    """MCEM at work on a resolved model.

    Attributes:
        first_rows: The rows of the first stage, which are those of ``partitions``.
        search_rows: The rows of the later stages.
        rows: The rows on which the winner finishes, or None to stop after the last stage.
        alone: The score of one cluster.
        prune_clusters: Whether small clusters are dropped.
    """

    model: MDGMM
    cells: Cells
    engine: MCEM
    partitions: Partitions
    starts: tuple[Start, ...]
    first_rows: Distinct
    search_rows: Distinct
    rows: Distinct | None = None
    alone: Score = field(default_factory=Score)
    prune_clusters: bool = False
    evidence: pd.DataFrame | None = None

    @property
    def runs(self) -> int:
        return len(self.starts)

    def start(self, run: int, rng: np.random.Generator) -> Run:
        (model, clusters, by_classes, _), partitions = self.starts[run], self.partitions
        if by_classes:
            assert isinstance(model, FactorMixture)
            classes = first_estimate(model.resized(model.n_clusters, 0), partitions, clusters, rng)
            clusters = run_stage(Run(classes), self.first_rows, ROUND, self.engine).score.labels
        return Run(first_estimate(model, partitions, clusters, rng))

    def advance(self, state: Run, steps: int) -> Run:
        if state.won:
            assert self.rows is not None
            state = state if state.pruned else self._prune(state, self.rows)
            return run_round(state, self.rows, steps, self.engine) if state.pruned else state
        stages = state.score.stages
        design = self.search_rows if stages else self.first_rows
        state = run_stage(state, design, steps, self.engine, last=stages == len(STAGES) - 1)
        if not self.model.robust:
            return state
        return replace(
            state, score=selection.handicapped(state.score, state.estimate.model.n_clusters)
        )

    def review(self, states: dict[int, Run]) -> Round:
        left = {run: self.engine.max_iter - states[run].iterations for run in states}
        scores = self._scores(states)
        if going := {self._runs[at] for at in selection.survivors(scores, self._factors)}:
            stage = max(score.stages for score in scores.values())
            steps = {run: max(min(STAGES[stage][0], left[run]), 0) for run in sorted(going)}
            return Round(steps, f"{len(going)} starts")
        best = states[winner := self.leader(states)]
        if self.rows is None or self._converged(best) or left[winner] <= 0:
            return Round({})
        states[winner] = replace(best, won=True)
        note = f"objective {best.history[-1].objective / best.rows:.3f}"
        return Round({winner: min(ROUND, left[winner])}, note)

    def result(self, states: Mapping[int, Run]) -> MDGMMFit:
        winner, search = self.leader(states), self.search(states)
        factors = [start.factors for start in self.starts]
        best = states[winner]
        if not best.history:
            best = run_stage(best, self.search_rows, 0, self.engine)
        rivals = [states[run].score for run in states if factors[run] == factors[winner]]
        design = self.partitions.design
        progress = account(best, self._converged(best), search.starts, rivals, design, self.cells)
        return search.fit(best.estimate, progress)

    def search(self, states: Mapping[int, Run]) -> Search:
        """Return what any engine takes from these runs."""
        winner, factors = self.leader(states), self._factors
        mode, classes = (
            states[winner].estimate,
            [at for at, own in enumerate(factors) if own == 0 < max(factors)],
        )
        starts = starts_table(
            self._scores(states), self._runs.index(winner), mode, self.partitions.design, classes
        )
        return Search(
            self.model,
            self.cells,
            mode,
            self.partitions,
            self.search_rows,
            self.alone,
            starts,
            self.evidence,
        )

    def leader(self, states: Mapping[int, Run]) -> int:
        """Return the run that has won, or else the one that would if the search ended now."""
        won = [run for run, state in states.items() if state.won]
        return won[0] if won else self._runs[selection.leader(self._scores(states), self._factors)]

    @property
    def _factors(self) -> list[int]:
        return [self.starts[run].factors for run in self._runs]

    @property
    def _runs(self) -> list[int]:
        """The run of each start that was drawn. Equal ones share it."""
        return [run for run, start in enumerate(self.starts) for _ in range(start.copies)]

    def _scores(self, states: Mapping[int, Run]) -> dict[int, Score]:
        return {at: states[run].score for at, run in enumerate(self._runs) if run in states}

    def _converged(self, state: Run) -> bool:
        return state.pruned and state.stalls >= self.engine.patience

    def _prune(self, state: Run, rows: Distinct) -> Run:
        """Drop what is idle and settle. When nothing is, take in all the rows."""
        if (smaller := self._smaller(state.estimate, rows)) is None:
            return replace(state.restarted(len(rows)), pruned=True)
        steps = ROUND if isinstance(smaller, MixtureEstimate) else STAGES[-1][0]
        steps = min(steps, self.engine.max_iter - state.iterations)
        settled = run_stage(replace(state, estimate=smaller), self.search_rows, steps, self.engine)
        return replace(settled, score=state.score)

    def _smaller(self, estimate: Estimate, rows: Distinct) -> Estimate | None:
        """Return a smaller model, if any part is idle. Layers start afresh from their clusters."""
        kept = np.flatnonzero(estimate.large_components("tail_1") | (not self.prune_clusters))
        fewer = len(kept) < estimate.model.n_clusters
        if not (fewer or self.model.prune):
            return None
        if isinstance(estimate, MixtureEstimate):
            if fewer:
                return estimate.reported(kept)
            return selection.without_idle_factors(Point.of(estimate, self.search_rows.design))
        from inference.mdgmm.deep.pruning import pruned

        point, model = Point.of(estimate, self.partitions.design), estimate.model.resized(len(kept))
        if self.model.prune:
            model = pruned(point, rows.weights.sum(), len(kept))
        if model.architecture == estimate.model.architecture:
            return None
        clusters = point.posterior.probabilities(estimate.cluster_of_path)[:, kept].argmax(axis=1)
        return first_estimate(model, self.partitions, clusters, np.random.default_rng(0))
