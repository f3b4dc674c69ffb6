"""The schedule of latent classes by maximum likelihood: every start is run to its optimum.

The E-step is exact here, so the highest log-likelihood simply wins. How many starts reach it says
whether a higher one may have been missed.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from inference.core.solution import Progress
from inference.core.task import Round
from inference.diagnostics.findings import Finding
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point, climb
from inference.mdgmm.evidence import Score
from inference.mdgmm.mcem.reporting import account
from inference.mdgmm.mcem.run import Run, Step
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.result.building import Search

_ROUND, _RECENT = 50, 3  # steps
_FINER = 1e-4  # the winner's tolerance, over the starts'
_REACHED = 0.01  # nats from the best, at which a start has the same optimum


@dataclass(frozen=True, eq=False)
class ClassesTask(MCEMTask):
    """A start has stalled when a step gains under ``tolerance`` nats on the whole table."""

    divisible = True

    def advance(self, state: Run, steps: int) -> Run:
        if not state.won:
            return _climbed(state, self.search_rows, steps, self.engine.tolerance)
        assert self.rows is not None
        if not state.pruned:
            state = replace(state, stalls=0, pruned=True)
        finished = _climbed(state, self.rows, steps, _FINER * self.engine.tolerance)
        return replace(finished, score=state.score)

    def review(self, states: dict[int, Run]) -> Round:
        if self.done:
            return Round({})
        left = {run: self.engine.max_iter - state.iterations for run, state in states.items()}
        if not any(state.won for state in states.values()):
            going = [run for run, state in states.items() if left[run] and not state.stalls]
            if going:
                steps = {run: min(_ROUND, left[run]) for run in going}
                return Round(steps, f"{len(going)} starts", left[going[0]], at_most=True)
        best = states[winner := self.leader(states)]
        if self._converged(best) or not left[winner]:
            return Round({})
        states[winner] = replace(best, won=True)
        return Round({winner: min(_ROUND, left[winner])}, "finishing the best", left[winner], True)

    def _account(self, best: Run, search: Search) -> Progress:
        assert search.starts is not None
        scores = search.starts["score"].to_numpy() * self.search_rows.weights.sum()
        findings = []
        if len(scores) > 1 and best.estimate.model.n_clusters > 1:
            reached = int((scores >= scores.max() - _REACHED).sum())
            value = f"{reached} of {len(scores)} reached the best log-likelihood"
            advice = "A higher one may exist. Raise starts in MCEM."
            findings.append(Finding("Starts", value, reached > 1, advice))
        # On a flat ridge the finer tolerance can outlast max_iter. Meeting the usual one is enough.
        level = self._converged(best) or _is_level(best.history, self.engine.tolerance)
        return account(best, level, findings, self.partitions.design, self.cells)


def _is_level(lines: Sequence[Step], tolerance: float) -> bool:
    """Whether each of the last few steps gained under the tolerance, on average."""
    recent = lines[-1 - _RECENT :]
    return (
        len(recent) > _RECENT and recent[-1].objective - recent[0].objective < _RECENT * tolerance
    )


def _climbed(run: Run, rows: Distinct, steps: int, tolerance: float) -> Run:
    """Take EM steps until the last few gain little, and score the run."""
    if run.rows != len(rows):
        run = run.restarted(len(rows))
    lines = list[Step]()
    for point in itertools.islice(climb(Point.of(run.estimate, rows.design)), steps + 1):
        lines.append(Step(point.objective, 0, 0.0))
        if _is_level(lines, tolerance):
            break
    taken = len(lines) - 1
    # A round leaves out each row's hopeless classes, and some may no longer be so.
    fresh = Point.of(point.estimate, rows.design)
    stalled = taken < steps and fresh.objective - point.objective <= _RECENT * tolerance
    return replace(
        run,
        estimate=point.estimate,
        iterations=run.iterations + max(taken, 1),
        history=(*run.history, *(lines[1:] if run.history else lines)),
        stalls=run.stalls + stalled,
        score=Score.of(point.estimate, rows, fresh.posterior, fresh.statistics, 1),
    )
