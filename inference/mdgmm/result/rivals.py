"""How far the rows' probabilities could move, given the doubt about the parameters."""

import itertools
from collections import deque

import numpy as np

from inference.core.isolation import one_thread
from inference.diagnostics.chains import spaced
from inference.diagnostics.corrected import Rivals, some_rows
from inference.mdgmm.ascent import Point, climb
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import LAPLACE
from inference.mdgmm.kernel.arrays import Rows
from inference.mdgmm.result.averaging import Average
from inference.mdgmm.units import Units
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.encoding import Encoding

_DRAWS, _STEPS = 24, 12


def drawn(average: Average, cells: Cells) -> Rivals:
    """Take a sampler's draws."""
    count = len(average.draws)
    draws = [average.draws[at] for at in spaced(count, min(count, _DRAWS))]
    return Rivals(lambda rows: np.array([own.probabilities(cells.values[rows]) for own in draws]))


@one_thread()
def bootstrapped(mode: Estimate, encoding: Encoding, cells: Cells, fitted: int | None) -> Rivals:
    """Climb from a mode again under random weights, as in the Bayesian bootstrap.

    ``fitted`` is the number of rows behind the mode, if it had only some.
    """
    rng, units, found = np.random.default_rng(0), Units(encoding.layout), list[Estimate]()
    counted, clusters = np.flatnonzero(cells.masses), mode.architecture.components["tail_1"]

    def encoded(rows: np.ndarray) -> Rows:
        return units.rows(encoding.design(cells.values[rows], cells.masses[rows]))

    def probabilities(rows: np.ndarray) -> np.ndarray:
        own = encoded(rows)
        return np.array(
            [Point.of(e, own, LAPLACE).posterior.probabilities(clusters) for e in found]
        )

    table = encoded(some := some_rows(counted))
    for _ in range(_DRAWS):
        shaken = table._replace(weights=table.weights * rng.exponential(size=len(some)))
        points = itertools.islice(climb(Point.of(mode, shaken, LAPLACE)), _STEPS + 1)
        found.append(deque(points, 1)[0].estimate)
    return Rivals(probabilities, len(some) / (fitted or len(counted)))
