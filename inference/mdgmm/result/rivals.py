"""How far the rows' probabilities could move, given the doubt about the parameters."""

import itertools
from collections import deque

import numpy as np

from inference.core.isolation import one_thread
from inference.diagnostics.chains import spaced
from inference.diagnostics.corrected import Rivals, some_rows
from inference.mdgmm.em import Point, climb
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import e_step
from inference.mdgmm.result.averaging import Average
from ppl_models.data.cells import Cells

_DRAWS, _STEPS = 24, 12


def drawn(average: Average, cells: Cells) -> Rivals:
    """Take a sampler's draws."""
    count = len(average.draws)
    draws = [average.draws[at] for at in spaced(count, min(count, _DRAWS))]
    return Rivals(lambda rows: np.array([own.probabilities(cells.values[rows]) for own in draws]))


@one_thread()
def bootstrapped(mode: Estimate, cells: Cells, fitted: int | None) -> Rivals:
    """Climb from a mode again under random weights, as in the Bayesian bootstrap.

    ``fitted`` is the number of rows behind the mode, if it had only some.
    """
    rng, encoding, found = np.random.default_rng(0), mode.model.encoding, list[Estimate]()
    counted, clusters = np.flatnonzero(cells.masses), mode.cluster_of_path

    def probabilities(rows: np.ndarray) -> np.ndarray:
        own = encoding.design(cells.values[rows])
        return np.array([e_step(each.form, own).probabilities(clusters) for each in found])

    some = some_rows(counted)
    table = encoding.design(cells.values[some], cells.masses[some])
    for _ in range(_DRAWS):
        shaken = table._replace(weights=table.weights * rng.exponential(size=len(some)))
        points = itertools.islice(climb(Point.of(mode, shaken)), _STEPS + 1)
        found.append(deque(points, 1)[0].estimate)
    return Rivals(probabilities, len(some) / (fitted or len(counted)))
