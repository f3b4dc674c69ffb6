"""How far the rows' probabilities could move, given the doubt about the parameters."""

import itertools
from collections import deque

import numpy as np

from inference.core.isolation import one_thread
from inference.diagnostics.chains import spaced
from inference.diagnostics.corrected import Rivals
from inference.mdgmm.ascent import Point, climb
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import LAPLACE
from inference.mdgmm.result.averaging import Average
from inference.mdgmm.units import Units
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.encoding import Encoding

_DRAWS, _STEPS, _ROWS = 24, 12, 2000


def drawn(average: Average, cells: Cells) -> Rivals:
    """Take a sampler's draws."""
    rows, count = _some(cells, np.random.default_rng(0)), len(average.draws)
    draws = [average.draws[at] for at in spaced(count, min(count, _DRAWS))]
    return Rivals(rows, np.array([draw.probabilities(cells.values[rows]) for draw in draws]))


@one_thread()
def bootstrapped(mode: Estimate, encoding: Encoding, cells: Cells) -> Rivals:
    """Climb from a mode again under random weights, as in the Bayesian bootstrap."""
    rng, found = np.random.default_rng(0), []
    rows, clusters = _some(cells, rng), mode.architecture.components["tail_1"]
    table = Units(encoding.layout).rows(encoding.design(cells.values[rows], cells.masses[rows]))
    for _ in range(_DRAWS):
        shaken = table._replace(weights=table.weights * rng.exponential(size=len(rows)))
        points = itertools.islice(climb(Point.of(mode, shaken, LAPLACE)), _STEPS + 1)
        found.append(deque(points, 1)[0].posterior.probabilities(clusters))
    return Rivals(rows, np.array(found), table.weights.sum() / cells.masses.sum())


def _some(cells: Cells, rng: np.random.Generator) -> np.ndarray:
    return np.sort(rng.permutation(np.flatnonzero(cells.masses))[:_ROWS])
