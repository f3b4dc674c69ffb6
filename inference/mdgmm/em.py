"""EM steps on one set of pairs, with Anderson acceleration and a guard against falling.

The objective is the program's log density with each row's latents integrated out::

    sum_rows weight log sum_path integral p(path, z, row) dz  +  log prior

While the pairs and the points stay the same, it is an ordinary function of the parameters. So a
step can be extrapolated from the last few, and kept only if the objective rises.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self, TypeVar

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import add, backward, dot, factorise, fill, forward, put
from inference.mdgmm.compiled.arrays import Rule, Statistics
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import Posterior, e_step
from inference.mdgmm.quadrature import LAPLACE
from ppl_models.mdgmm.layout import Design

_MEMORY = 6  # earlier steps
_LONGEST_JUMP = 1.0  # past the plain step, in any unconstrained parameter
_SHORTER = (0.3, 0.05)  # shares of a plain step that fell, tried in turn


@dataclass(eq=False)
class Point:
    """Values, with their E-step and the objective. ``rows`` is the sum of the rows' weights."""

    estimate: Estimate
    posterior: Posterior
    rows: float

    def __post_init__(self) -> None:
        likelihood = self.posterior.design.weights @ self.posterior.log_density
        self.objective = float(likelihood) + self.estimate.log_prior(self.rows)

    @classmethod
    def of(cls, estimate: Estimate, design: Design, rule: Rule = LAPLACE) -> "Point":
        """Find the pairs that matter, and evaluate the objective."""
        return cls(estimate, e_step(estimate.form, design, rule), float(design.weights.sum()))

    @cached_property
    def statistics(self) -> Statistics:
        """The expected sufficient statistics."""
        return self.posterior.statistics()

    def moved(self, estimate: Estimate) -> "Point":
        """Evaluate other values on the same pairs."""
        old = self.posterior
        return Point(
            estimate, e_step(estimate.form, old.design, old.rule, old.pairs, old.block), self.rows
        )


class Climbing(Protocol):
    """What `climb` needs of a `Point`."""

    @property
    def estimate(self) -> Estimate: ...
    @property
    def statistics(self) -> Statistics: ...
    @property
    def objective(self) -> float: ...
    def moved(self, estimate: Estimate) -> Self: ...


Climber = TypeVar("Climber", bound=Climbing)


@dataclass(eq=False)
class Past:
    """The last plain EM steps and their ends, the latest first, of which so many are ``kept``."""

    ends: np.ndarray
    steps: np.ndarray
    kept: int = 0

    @classmethod
    def of(cls, estimate: Estimate) -> "Past":
        """Return that of a climb which has not begun."""
        return cls(*np.zeros((2, _MEMORY + 1, len(estimate.vector()))))


def climb(point: Climber, past: Past | None = None) -> Iterator[Climber]:
    """Yield the start and ever higher points, until no step rises. Any ``past`` is kept up."""
    yield point
    here, past = point.estimate.vector(), past or Past.of(point.estimate)
    ends, steps, room = past.ends, past.steps, np.empty((_MEMORY + 1, _MEMORY))
    while True:
        plain = point.estimate.m_step(point.statistics)
        ends[1:], steps[1:], ends[0] = ends[:-1], steps[:-1], plain.vector()
        steps[0], past.kept, higher = ends[0] - here, min(past.kept + 1, len(ends)), None
        if past.kept > 1:
            trial = np.empty_like(here)
            _extrapolate(trial, ends[: past.kept], steps[: past.kept], room)
            higher = _rise(point, point.estimate.at(trial))
        if higher is None:
            past.kept, higher = 1, _rise(point, plain)
        for share in _SHORTER:
            higher = higher or _rise(point, point.estimate.at(here + share * steps[0]))
        if higher is None:
            return
        point, here = higher, higher.estimate.vector()
        yield point


def climbed(estimate: Estimate, design: Design, steps: int) -> Estimate:
    """Return where `climb` is after at most so many steps."""
    return deque(itertools.islice(climb(Point.of(estimate, design)), steps + 1), 1)[0].estimate


def _rise(point: Climber, estimate: Estimate) -> Climber | None:
    reached = point.moved(estimate)
    return reached if point.objective <= reached.objective < math.inf else None


@compiled("entry")
def _extrapolate(out: np.ndarray, ends: np.ndarray, steps: np.ndarray, room: np.ndarray) -> None:
    """Mix the recent steps so that they nearly cancel (Walker and Ni, 2011), and mix their ends so.

    With ``d[i] = steps[i] - steps[i + 1]``, the weights g minimise ``|steps[0] - sum g[i] d[i]|``.
    The answer is ``ends[0] - sum g[i] (ends[i] - ends[i + 1])``.
    """
    size, trace, weights = len(steps) - 1, 0.0, room[-1, : len(steps) - 1]
    for i in range(size):
        put(out, 1.0, steps[i])
        add(out, -1.0, steps[i + 1])
        weights[i] = dot(out, steps[0])
        for j in range(i + 1):
            room[i, j] = dot(out, steps[j]) - dot(out, steps[j + 1])
        trace += room[i, i]
    for i in range(size):
        room[i, i] += 1e-6 * trace + 1e-30
    factorise(room, size)
    forward(weights, room)
    backward(weights, room)
    fill(out, 0.0)
    for i in range(size):
        add(out, weights[i], ends[i + 1])
        add(out, -weights[i], ends[i])
    if dot(out, steps[0]) < 0:  # the mix points back to a saddle, so press on instead
        put(out, 2.0, steps[0])
    longest = _LONGEST_JUMP
    for at in range(len(out)):
        longest = max(longest, abs(out[at]))
    put(out, _LONGEST_JUMP / longest, out)
    add(out, 1.0, ends[0])
