"""MCEM's schedule: multi-start by successive halving. The winner is pruned and finished."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from inference.core.solution import Progress
from inference.core.task import Round, Task
from inference.engines.mcem import MCEM
from inference.mdgmm import selection
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.evidence import Score
from inference.mdgmm.expectation import e_step
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.mcem.reporting import account, agreeing, starts_table, unfinished
from inference.mdgmm.mcem.run import Run, run_round, run_stage
from inference.mdgmm.mcem.starts import Start
from inference.mdgmm.membership import unlabelled
from inference.mdgmm.models import first_estimate
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.result.refit import Earlier
from inference.mdgmm.selection import STAGES, Ballot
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
        prune_clusters: Whether a layered model's small clusters are dropped.
        evidence: The sizes that were compared, if this one was chosen among them.
        done: This search's last states, in that case.
        others: The runs of any size that may then be alternatives, best first.
        wanted: The labels of ``partitions``'s rows that the user gave as a start, or -1.
        earlier: The fit that the user gave as a start.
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
    done: Mapping[int, Run] | None = None
    others: tuple[Run, ...] = ()
    wanted: np.ndarray | None = None
    earlier: Earlier | None = None

    @property
    def runs(self) -> int:
        return len(self.done or self.starts)

    def start(self, run: int, rng: np.random.Generator) -> Run:
        if self.done:
            return self.done[run]
        (model, clusters, by_classes, _, estimate), partitions = self.starts[run], self.partitions
        if estimate is not None:
            return Run(estimate)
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
        return replace(state, score=replace(state.score, guided=self._guided(state.estimate)))

    def review(self, states: dict[int, Run]) -> Round:
        left = {run: self.engine.max_iter - states[run].iterations for run in states}
        if self.done:
            return Round({})
        if not any(state.won for state in states.values()) and (
            going := self.ballot(states).survivors()
        ):
            stages = [steps for steps, _ in STAGES[states[going[0]].score.stages :]]
            steps = {run: max(min(stages[0], left[run]), 0) for run in going}
            return Round(steps, f"{len(going)} starts", sum(stages))
        best = states[winner := self.leader(states)]
        if self.rows is None or self._converged(best) or left[winner] <= 0:
            return Round({})
        states[winner] = replace(best, won=True)
        note = f"objective {best.history[-1].objective / best.rows:.3f}"
        stalls = self.engine.patience - best.stalls
        return Round(
            {winner: min(ROUND, left[winner])}, note, min(ROUND * (stalls + 1), left[winner])
        )

    def result(self, states: Mapping[int, Run]) -> MDGMMFit:
        search, best = self.search(states), states[self.leader(states)]
        if not best.history:
            best = run_stage(best, self.search_rows, 0, self.engine)
        return search.fit(best.estimate, self._account(best, search))

    def search(self, states: Mapping[int, Run]) -> Search:
        """Return what any engine takes from these runs."""
        winner, design = self.leader(states), self.partitions.design
        mode = states[winner].estimate
        labels = e_step(mode.form, design).probabilities(mode.cluster_of_path).argmax(axis=1)
        starts = starts_table(self.starts, states, winner, labels)
        ranked = [
            run
            for run in self.others or self.runners_up(states)
            if not (run.won and run.estimate.model.n_clusters == mode.model.n_clusters)
        ]
        chosen = selection.alternatives(labels, ((run, run.score.labels) for run in ranked))
        others = tuple((run.estimate, unfinished(run)) for run in chosen)
        rows = self.partitions, self.search_rows, self.alone
        found = starts, self.evidence, others, repr(self.engine), self.earlier
        return Search(self.model, self.cells, mode, *(rows + found))

    def runners_up(self, states: Mapping[int, Run]) -> list[Run]:
        """Rank the runs as alternatives. Where clusters are pruned, they have too many."""
        size = states[self.leader(states)].estimate.model.n_clusters
        runs = [states[run] for run in self.ballot(states).runners_up()]
        return [run for run in runs if len(np.unique(run.score.labels)) == size > 1]

    def leader(self, states: Mapping[int, Run]) -> int:
        """Return the run that has won, or else the one that would if the search ended now."""
        won = [run for run, state in states.items() if state.won]
        return won[0] if won else self.ballot(states).winner()

    def ballot(self, states: Mapping[int, Run]) -> Ballot:
        """Return what the rules of selection read."""
        scores = {run: state.score for run, state in states.items()}
        factors, copies = [own.factors for own in self.starts], [own.copies for own in self.starts]
        return Ballot(scores, factors, copies, self.alone.evidence, self.model.regularised)

    def _account(self, best: Run, search: Search) -> Progress:
        assert search.starts is not None
        searched = self.wanted is None and len(search.starts) > 1
        of_starts = (
            [agreeing(search.starts)] if searched and search.mode.model.n_clusters > 1 else []
        )
        return account(best, self._converged(best), of_starts, self.partitions.design, self.cells)

    def _guided(self, estimate: Estimate) -> float:
        """Return the mean probability that some values give the user's labels, unseen."""
        labels = self.partitions.design.known if self.wanted is None else self.wanted
        if estimate.model.n_clusters == 1 or not len(rows := np.flatnonzero(labels >= 0)):
            return 0.0
        posterior = e_step(estimate.form, unlabelled(self.partitions.design.take(rows)))
        chances = posterior.probabilities(estimate.cluster_of_path)
        return float(chances[np.arange(len(rows)), labels[rows]].mean())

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
        if isinstance(estimate, MixtureEstimate):
            if not self.model.prune:
                return None
            return selection.without_idle_factors(Point.of(estimate, self.search_rows.design))[0]
        kept = np.flatnonzero(estimate.large_components("tail_1") | (not self.prune_clusters))
        if not (len(kept) < estimate.model.n_clusters or self.model.prune):
            return None
        from inference.mdgmm.deep.pruning import pruned

        point, model = Point.of(estimate, self.partitions.design), estimate.model.resized(len(kept))
        if self.model.prune:
            model = pruned(point, rows.weights.sum(), len(kept))
        if model.architecture == estimate.model.architecture:
            return None
        clusters = point.posterior.probabilities(estimate.cluster_of_path)[:, kept].argmax(axis=1)
        return first_estimate(model, self.partitions, clusters, np.random.default_rng(0))
