"""Small dense algebra for compiled loops. The first array sets the length."""

import math

import numpy as np

from inference.core.compiling import compiled


@compiled("sum")
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """Sum the products."""
    total = 0.0
    for at in range(len(x)):
        total += x[at] * y[at]
    return total


@compiled("sum")
def total(x: np.ndarray) -> float:
    """Sum the numbers."""
    found = 0.0
    for at in range(len(x)):
        found += x[at]
    return found


@compiled("part")
def fill(out: np.ndarray, value: float) -> None:
    """Set every number."""
    for at in range(len(out)):
        out[at] = value


@compiled("part")
def put(out: np.ndarray, scale: float, x: np.ndarray) -> None:
    """Set ``out`` to ``scale * x``."""
    for at in range(len(out)):
        out[at] = scale * x[at]


@compiled("part")
def add(out: np.ndarray, scale: float, x: np.ndarray) -> None:
    """Add ``scale * x``."""
    for at in range(len(out)):
        out[at] += scale * x[at]


@compiled("part")
def times(out: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Set ``out`` to ``x * y``."""
    for at in range(len(out)):
        out[at] = x[at] * y[at]


@compiled("part")
def factorise(matrix: np.ndarray, size: int) -> float:
    """Replace a lower triangle by its Cholesky factor L, and return the log determinant."""
    found = 0.0
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column] - dot(matrix[row, :column], matrix[column])
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:  # rounding can take a pivot of a nearly singular matrix below 0
                matrix[row, row] = math.sqrt(max(rest, 1e-14 * matrix[row, row]))
        found += 2 * math.log(matrix[row, row])
    return found


@compiled("part")
def forward(x: np.ndarray, root: np.ndarray) -> None:
    """Multiply by the inverse of L, in place."""
    for row in range(len(x)):
        x[row] = (x[row] - dot(x[:row], root[row])) / root[row, row]


@compiled("part")
def backward(x: np.ndarray, root: np.ndarray) -> None:
    """Multiply by the inverse of L's transpose, in place."""
    for row in range(len(x) - 1, -1, -1):
        x[row] /= root[row, row]
        add(x[:row], -x[row], root[row])
