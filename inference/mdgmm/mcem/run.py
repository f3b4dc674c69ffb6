"""One start of MCEM: its state, and a round of steps."""

import itertools
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from inference.engines.mcem import MCEM
from inference.mdgmm.compiled.arrays import Rule
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point, climb
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.evidence import Score
from inference.mdgmm.expectation import e_step
from inference.mdgmm.quadrature import LAPLACE, base_size

_TRIAL_STEPS = 3  # after which a round that is plainly stalling ends early
_MANY_ROWS = 4000  # with more, the rows' errors average out, and a smaller sample serves


class Step(NamedTuple):
    """One line of the history."""

    objective: float
    points: int
    effective_size: float


@dataclass(frozen=True)
class Run:
    """Where a start stands. Its history and stalls cover its present rows and architecture."""

    estimate: Estimate
    rows: int = 0
    iterations: int = 0
    history: tuple[Step, ...] = ()
    stalls: int = 0
    opening: float = -np.inf  # the objective at the last round's fresh points, for each row
    score: Score = field(default_factory=Score)
    won: bool = False
    pruned: bool = False

    def restarted(self, rows: int) -> "Run":
        """Go on with other values or rows, which the old objective does not describe."""
        return replace(self, rows=rows, history=(), stalls=0, opening=-np.inf)


def run_stage(run: Run, rows: Distinct, steps: int, engine: MCEM, *, last: bool = False) -> Run:
    """Take cheap steps, by Laplace's method, and score the start: by a sample in the last stage."""
    run, point = _take_round(run.restarted(len(rows)), rows, steps, LAPLACE, engine)
    sums, posterior = point.statistics, point.posterior
    if last and (axes := posterior.form.linked_axes):
        posterior = e_step(
            posterior.form, rows.design, rows.rule(axes, base_size(axes)), posterior.pairs
        )
    return replace(run, score=Score.of(run.estimate, rows, posterior, sums, run.score.stages + 1))


def run_round(run: Run, rows: Distinct, steps: int, engine: MCEM) -> Run:
    """Take Monte Carlo steps, with a sample that doubles after a stall."""
    axes = run.estimate.form.linked_axes
    each, doublings = (2.5, 1) if run.rows > _MANY_ROWS else (4, 2)
    size = max(engine.points or 0, base_size(axes, each)) * 2 ** min(run.stalls, doublings)
    return _take_round(run, rows, steps, rows.rule(axes, size), engine)[0]


def _take_round(
    run: Run, rows: Distinct, steps: int, rule: Rule, engine: MCEM
) -> tuple[Run, Point]:
    """Find the pairs afresh, and take up to ``steps`` EM steps on them.

    A round has stalled when it gained less than the tolerance for each step and cell: either on its
    own points, which it can overfit, or from the last round's fresh points to its own.
    """
    least = engine.tolerance * (run.estimate.model.layout.feature[-1] + 1)
    lines, size = list[Step](), len(rule.log_weights)
    for point in itertools.islice(
        climb(Point.of(run.estimate.rotated(), rows.design, rule)), steps + 1
    ):
        lines.append(Step(point.objective, size, point.posterior.effective_size))
        if len(lines) > _TRIAL_STEPS:
            recent = (point.objective - lines[-1 - _TRIAL_STEPS].objective) / point.rows
            if recent < 0.5 * least * _TRIAL_STEPS:
                break
    first, last = (line.objective / point.rows for line in (lines[0], lines[-1]))
    gain = min(last - first, first - run.opening) if size else last - first
    return replace(
        run,
        estimate=point.estimate,
        iterations=run.iterations + min(max(len(lines) - 1, 1), steps),
        history=(*run.history, *(lines[1:] if run.history else lines)),
        stalls=run.stalls + 1 if gain <= least * steps else run.stalls,
        opening=first,
    ), point
