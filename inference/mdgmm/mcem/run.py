"""One start of MCEM: its state, and a round of steps."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from inference.engines.mcem import MCEM
from inference.mdgmm.ascent import Point, climb
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.evidence import Standing
from inference.mdgmm.expectation import LAPLACE, base_size, infer, linked_axes, sampling_rule
from inference.mdgmm.kernel.arrays import Rows, Rule

_TRIAL_STEPS = 3  # after which a round that is plainly stalling ends early
_MANY_ROWS = 4000  # with more, the rows' errors average out, and a smaller sample serves


@dataclass(frozen=True)
class Step:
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
    standing: Standing = field(default_factory=Standing)
    won: bool = False
    pruned: bool = False

    def restarted(self, estimate: Estimate, rows: int) -> "Run":
        """Go on with other values or rows, which the old objective does not describe."""
        return replace(self, estimate=estimate, rows=rows, history=(), stalls=0, opening=-np.inf)


def run_heat(run: Run, rows: Rows, steps: int, engine: MCEM, *, last: bool = False) -> Run:
    """Take cheap steps, by Laplace's method, and score the start: by a sample in the last heat."""
    run, point = _take_round(
        run.restarted(run.estimate, len(rows.constant)), rows, steps, LAPLACE, engine
    )
    sums, posterior = point.posterior.statistics(), point.posterior
    if last and (dimension := linked_axes(posterior.form)):
        rule = sampling_rule(dimension, base_size(dimension), True)
        posterior = infer(posterior.form, rows, posterior.pairs, rule)
    standing = Standing.of(run.estimate, posterior, sums, run.standing.heats + 1)
    return replace(run, standing=standing)


def run_round(run: Run, rows: Rows, steps: int, engine: MCEM) -> Run:
    """Take Monte Carlo steps, with a sample that doubles after a stall."""
    dimension, many = linked_axes(run.estimate.form), run.rows > _MANY_ROWS
    size = max(engine.points or 0, base_size(dimension, 2.5 if many else 4))
    rule = sampling_rule(dimension, size * 2 ** min(run.stalls, 2 - many), True)
    return _take_round(run, rows, steps, rule, engine)[0]


def _take_round(run: Run, rows: Rows, steps: int, rule: Rule, engine: MCEM) -> tuple[Run, Point]:
    """Find the pairs afresh, and take up to ``steps`` EM steps on them.

    A round has stalled when it gained less than the tolerance for each step and cell: either on its
    own points, which it can overfit, or from the last round's fresh points to its own.
    """
    least, size = engine.tolerance * (len(rows.continuous) + len(rows.kinds)), len(rule.log_weights)
    lines: list[Step] = []
    mass = rows.weights.sum()
    for point in itertools.islice(climb(Point.of(run.estimate.tidied(), rows, rule)), steps + 1):
        lines.append(Step(point.objective, size, point.posterior.effective_size))
        recent = (point.objective - lines[-1 - _TRIAL_STEPS :][0].objective) / mass
        if len(lines) > _TRIAL_STEPS and recent < 0.5 * least * _TRIAL_STEPS:
            break
    first, last = (line.objective / mass for line in (lines[0], lines[-1]))
    gain = min(last - first, first - run.opening) if size else last - first
    return replace(
        run,
        estimate=point.estimate,
        iterations=run.iterations + min(max(len(lines) - 1, 1), steps),
        history=(*run.history, *lines[bool(run.history) :]),
        stalls=run.stalls + (gain <= least * steps),
        opening=first,
    ), point
