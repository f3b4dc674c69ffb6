"""EM steps on one set of pairs, with Anderson acceleration and a guard against falling.

While the pairs and the points stay the same, the objective is an ordinary function of the
parameters. So a step can be extrapolated from the last few, and kept only if the objective rises.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import Posterior, find_pairs, infer
from inference.mdgmm.kernel.arrays import Rows, Rule

_MEMORY = 6
_LONGEST_JUMP = 1.0  # past the plain step, in any unconstrained parameter
_SHARES = (0.3, 0.05)  # of a plain step that fell, tried in turn


@dataclass(frozen=True)
class Point:
    """Values, with their E-step and the program's log density."""

    estimate: Estimate
    posterior: Posterior
    objective: float

    @classmethod
    def of(cls, estimate: Estimate, rows: Rows, rule: Rule) -> "Point":
        """Find the pairs that matter, and evaluate the objective."""
        return cls._with(
            estimate, infer(estimate.form, rows, find_pairs(estimate.form, rows), rule)
        )

    def moved(self, estimate: Estimate) -> "Point":
        """Evaluate other values on the same pairs."""
        old = self.posterior
        return self._with(estimate, infer(estimate.form, old.rows, old.pairs, old.rule, old.work))

    @classmethod
    def _with(cls, estimate: Estimate, posterior: Posterior) -> "Point":
        weights = posterior.rows.weights
        likelihood = float((weights * posterior.log_density).sum())
        return cls(estimate, posterior, likelihood + estimate.log_prior(float(weights.sum())))


def climb(point: Point) -> Iterator[Point]:
    """Yield the start and ever higher points, until no step rises."""
    visited: list[tuple[np.ndarray, np.ndarray]] = []
    while True:
        yield point
        here = point.estimate.vector()
        stepped = point.estimate.stepped(point.posterior.statistics(), point.posterior.rows)
        visited = [*visited[-_MEMORY:], (here, stepped.vector() - here)]
        higher = (
            _rise(point, point.estimate.at(_extrapolate(visited))) if len(visited) > 1 else None
        )
        if higher is None:
            visited = visited[-1:]
            higher = _rise(point, stepped)
        for share in _SHARES:
            higher = higher or _rise(point, point.estimate.at(here + share * visited[0][1]))
        if higher is None:
            return
        point = higher


def _rise(point: Point, estimate: Estimate) -> Point | None:
    reached = point.moved(estimate)
    return reached if point.objective <= reached.objective < math.inf else None


def _extrapolate(visited: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Mix the recent (position, step) pairs so that their steps nearly cancel."""
    positions, steps = map(np.array, zip(*visited, strict=True))
    changes, ends = steps[1:] - steps[:-1], positions + steps
    gram = changes @ changes.T
    gram += (1e-6 * gram.trace() + 1e-30) * np.eye(len(gram))
    jump = np.linalg.solve(gram, changes @ steps[-1]) @ (ends[:-1] - ends[1:])
    if jump @ steps[-1] < 0:  # the mix points back to a saddle, so press on instead
        jump = 2 * steps[-1]
    return ends[-1] + jump * _LONGEST_JUMP / max(np.abs(jump).max(), _LONGEST_JUMP)
