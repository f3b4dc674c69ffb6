"""What the draws of every linear predictor share: regressions on given latents and clusters.

The *regressors* are (coefficient, row): the latents, and then whether a row is in each cluster.
"""

from typing import NamedTuple

import numpy as np

from inference.core.chance import normal
from inference.core.compiling import compiled
from inference.core.vectors import add, backward, dot, factorise, fill, forward, times
from inference.mdgmm.compiled.coefficients import Precisions, set_prior_precision


class Room(NamedTuple):
    """Working space."""

    lines: np.ndarray  # (8, row)
    later: np.ndarray  # (level + 1, row)
    matrix: np.ndarray  # (size, size)
    vectors: np.ndarray  # (9, size)

    @classmethod
    def of(cls, rows: int, coefficients: int, softmax: int, ordinal: int) -> "Room":
        """Allocate it, given the most coefficients, and the most levels of each kind."""
        size = max(coefficients, ordinal + 1)
        shapes = (8, rows), (softmax + 1, rows), (coefficients, coefficients), (9, size)
        return cls(*map(np.zeros, shapes))


@compiled("part")
def predict(eta: np.ndarray, x: np.ndarray, regressors: np.ndarray) -> None:
    """Fill in each row's linear predictor."""
    fill(eta, 0.0)
    for at in range(len(x)):
        add(eta, x[at], regressors[at])


@compiled("part")
def factorise_precision(
    matrix: np.ndarray,
    regressors: np.ndarray,
    weights: np.ndarray,
    precisions: Precisions,
    variance: np.ndarray,
    line: np.ndarray,
) -> float:
    """Set the Cholesky factor of ``H = X' W X + the prior's precision``, and return log det H."""
    set_prior_precision(matrix, len(regressors), precisions, variance)
    for i in range(len(regressors)):
        times(line, weights, regressors[i])
        for j in range(i + 1):
            if j < len(variance) or j == i:  # no row is in two clusters
                matrix[i, j] += dot(line, regressors[j])
    return factorise(matrix, len(regressors))


@compiled("part")
def draw_gaussian(
    x: np.ndarray,
    regressors: np.ndarray,
    values: np.ndarray,
    seen: np.ndarray,
    noise: np.ndarray,
    precisions: Precisions,
    variance: np.ndarray,
    room: Room,
    stream: np.ndarray,
) -> None:
    """Draw ``x ~ Normal(H^-1 X' W y, H^-1)``, with W from each row's cluster's ``noise``."""
    weights, line = room.lines[0], room.lines[1]
    fill(weights, 0.0)
    for group in range(len(x) - len(variance)):
        add(weights, 1 / noise[group], regressors[len(variance) + group])
    times(weights, weights, seen)
    factorise_precision(room.matrix, regressors, weights, precisions, variance, line)
    times(line, weights, values)
    for at in range(len(x)):
        x[at] = dot(line, regressors[at])
    forward(x, room.matrix)
    for at in range(len(x)):
        x[at] += normal(stream)
    backward(x, room.matrix)


@compiled("part")
def sum_squares(
    counts: np.ndarray,
    squares: np.ndarray,
    x: np.ndarray,
    regressors: np.ndarray,
    values: np.ndarray,
    seen: np.ndarray,
    line: np.ndarray,
) -> None:
    """Set each cluster's number of cells, and their sum of squared residuals."""
    predict(line, x, regressors)
    add(line, -1.0, values)
    times(line, line, line)
    times(line, line, seen)
    for group in range(len(counts)):
        members = regressors[len(x) - len(counts) + group]
        counts[group], squares[group] = dot(seen, members), dot(line, members)
