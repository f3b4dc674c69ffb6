"""One start of MCEM: its state, and a round of steps."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from inference.mdgmm.mcem.ascent import Objective
from inference.mdgmm.mcem.expectation import place_points
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.model import MDGMM, program_of
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.proposal import base_size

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
    """Where a start stands. Its history and stalls cover its present rows and architecture.

    ``clusters`` are its rows' latest labels. ``score`` and ``raced`` are its score and labels after
    its last round in the race. If it has ``held`` labels, it takes those as known.
    """

    parameters: Parameters
    seed: int
    rows: int
    iterations: int = 0
    history: tuple[Step, ...] = ()
    stalls: int = 0
    opening: float = -np.inf  # the objective at the last round's fresh points, for each row
    rounds: int = 0
    score: float = -np.inf
    raced: np.ndarray | None = None
    clusters: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    held: np.ndarray | None = None
    won: bool = False
    pruned: bool = False

    def restarted(self, parameters: Parameters, rows: int) -> "Run":
        """Go on with other parameters or more rows, which the old objective does not describe."""
        return replace(
            self, parameters=parameters, rows=rows, history=(), stalls=0, opening=-np.inf
        )


def take_round(
    run: Run, model: MDGMM, design: Design, steps: int, points: int | None, tolerance: float
) -> Run:
    """Place fresh points, and take up to ``steps`` EM steps on them.

    A round has stalled when it gained less than ``tolerance`` for each step and cell: either on its
    own points, which it can overfit, or from the last round's fresh points to its own.
    """
    dimension = run.parameters.architecture.link_dimension
    size = _sample_size(dimension, len(design), run.stalls, points) if dimension else 0
    if run.held is not None:
        design = replace(design, clusters=torch.tensor(run.held))
    blocks = place_points(run.parameters, design, size, run.seed)
    objective = Objective(blocks, run.parameters, model.regularised, model.separation or 0.0)
    least = tolerance * len(program_of(model).encoding.schema.features)
    reached, levels = [], []
    for point in itertools.islice(objective.climb(), steps + 1):
        reached.append(point)
        levels.append(point.objective / len(design))
        if len(levels) > _TRIAL_STEPS and levels[-1] - levels[0] < 0.5 * least * _TRIAL_STEPS:
            break

    first, last = levels[0], levels[-1]
    gain = min(last - first, first - run.opening) if dimension else last - first
    lines = [Step(p.objective, size, p.statistics.effective_size) for p in reached]
    return replace(
        run,
        parameters=reached[-1].parameters,
        iterations=run.iterations + max(len(reached) - 1, 1),
        history=(*run.history, *lines[bool(run.history) :]),
        stalls=run.stalls + (gain <= least * steps),
        opening=first,
        clusters=reached[-1].statistics.clusters.numpy(),
    )


def _sample_size(dimension: int, rows: int, stalls: int, points: int | None) -> int:
    if rows > _MANY_ROWS:
        return max(points or 0, base_size(dimension, 2.5)) * 2 ** min(stalls, 1)
    return max(points or 0, base_size(dimension)) * 2 ** min(stalls, 2)
