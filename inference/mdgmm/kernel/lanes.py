"""Linear algebra on small matrices, one in each lane.

The number of lanes is read from the arrays. As a constant, it would have the loops unrolled, which
is slower.
"""

import math

import numpy as np

from inference.core.compiling import compiled


@compiled("inline")
def at(i: int, j: int) -> int:
    """Return the place of an entry in a packed symmetric matrix."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@compiled("part")
def set_all(target: np.ndarray, value: float) -> None:
    """Set each lane."""
    for lane in range(len(target)):
        target[lane] = value


@compiled("part")
def fill(target: np.ndarray, value: float) -> None:
    """Set every entry of an (entry, lane) array."""
    for i in range(len(target)):
        for lane in range(target.shape[-1]):
            target[i, lane] = value


@compiled("part")
def gather(target: np.ndarray, source: np.ndarray, picks: np.ndarray) -> None:
    """Copy some columns of ``source`` to the lanes."""
    for i in range(len(source)):
        for lane in range(target.shape[-1]):
            target[i, lane] = source[i, np.uintp(picks[lane])]


@compiled("part")
def scatter(target: np.ndarray, source: np.ndarray, first: int, count: int) -> None:
    """Copy the first lanes to consecutive columns of ``target``."""
    for i in range(len(target)):
        row = target[i, first:]
        for lane in range(count):
            row[lane] = source[i, lane]


@compiled("inline")
def add(target: np.ndarray, factor: float, x: np.ndarray) -> None:
    """``target += factor * x``, in each lane."""
    for lane in range(target.shape[-1]):
        target[lane] += factor * x[lane]


@compiled("inline")
def add_product(target: np.ndarray, factor: float, x: np.ndarray, y: np.ndarray) -> None:
    """``target += factor * x * y``, in each lane."""
    for lane in range(target.shape[-1]):
        target[lane] += factor * x[lane] * y[lane]


@compiled("part")
def scale(target: np.ndarray, source: np.ndarray, factor: np.ndarray) -> None:
    """Set ``target`` to ``source`` times each lane's factor."""
    for i in range(len(target)):
        for lane in range(target.shape[-1]):
            target[i, lane] = source[i, lane] * factor[lane]


@compiled("part")
def add_scaled(target: np.ndarray, source: np.ndarray, factor: np.ndarray) -> None:
    """Add ``source`` times each lane's factor."""
    for i in range(len(target)):
        add_product(target[i], 1.0, source[i], factor)


@compiled("part")
def add_dot(target: np.ndarray, factor: float, x: np.ndarray, y: np.ndarray) -> None:
    """Add a multiple of two vectors' inner product."""
    for i in range(len(x)):
        add_product(target, factor, x[i], y[i])


@compiled("part")
def add_outer(matrix: np.ndarray, factor: float, x: np.ndarray, y: np.ndarray) -> None:
    """Add a multiple of two parallel vectors' outer product."""
    for i in range(len(x)):
        for j in range(i + 1):
            add_product(matrix[at(i, j)], factor, x[i], y[j])


@compiled("part")
def add_times(
    target: np.ndarray, factor: float, matrix: np.ndarray, x: np.ndarray, first: int
) -> None:
    """Add a multiple of ``x`` times the block of a matrix that begins at axis ``first``."""
    for i in range(len(x)):
        for j in range(len(x)):
            add_product(target[i], factor, matrix[at(first + i, first + j)], x[j])


@compiled("part")
def factorise(matrix: np.ndarray, size: int, floor: np.ndarray) -> None:
    """Replace a matrix by its lower Cholesky factor, with reciprocals on the diagonal."""
    for i in range(size):
        pivot = matrix[at(i, i)]
        for lane in range(matrix.shape[-1]):  # against rounding, at huge counts
            floor[lane] = 1e-14 * pivot[lane]
        for j in range(i + 1):
            entry, diagonal = matrix[at(i, j)], matrix[at(j, j)]
            for k in range(j):
                add_product(entry, -1.0, matrix[at(i, k)], matrix[at(j, k)])
            for lane in range(matrix.shape[-1] * (j < i)):
                entry[lane] *= diagonal[lane]
        for lane in range(matrix.shape[-1]):
            pivot[lane] = 1 / math.sqrt(max(pivot[lane], floor[lane]))


@compiled("part")
def solve_lower(root: np.ndarray, x: np.ndarray) -> None:
    """Replace ``x`` by the factor's inverse times it."""
    for i in range(len(x)):
        entry, diagonal = x[i], root[at(i, i)]
        for j in range(i):
            add_product(entry, -1.0, root[at(i, j)], x[j])
        for lane in range(root.shape[-1]):
            entry[lane] *= diagonal[lane]


@compiled("part")
def solve_upper(root: np.ndarray, x: np.ndarray, first: int) -> None:
    """The same for the factor's transpose, where ``x`` begins at axis ``first``."""
    for i in range(len(x) - 1, -1, -1):
        entry, diagonal = x[i], root[at(first + i, first + i)]
        for j in range(i + 1, len(x)):
            add_product(entry, -1.0, root[at(first + j, first + i)], x[j])
        for lane in range(root.shape[-1]):
            entry[lane] *= diagonal[lane]


@compiled("blas")
def _dot(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    np.dot(left, right, out)


@compiled("part")
def multiply(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Set ``out`` to a matrix product, which may have no terms."""
    if out.size and len(right):
        _dot(left, right, out)
    else:
        fill(out, 0.0)


@compiled("part")
def add_sums(target: np.ndarray, left: np.ndarray, right: np.ndarray, room: np.ndarray) -> None:
    """Add the products of each row of ``left`` with each of ``right``, summed over the lanes."""
    sum_products(room, left, right)
    for i in range(len(target)):
        for j in range(len(right)):
            target[i, j] += room[i * len(right) + j]


@compiled("blas")
def sum_products(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """The same sums, row by row, at the start of a flat array."""
    if len(left):
        np.dot(left, right.T, out[: len(left) * len(right)].reshape((len(left), len(right))))


@compiled("part")
def pair_products(target: np.ndarray, loadings: np.ndarray) -> None:
    """Pack the outer product of each (axis, column) column with itself."""
    for i in range(len(loadings)):
        for j in range(i + 1):
            row = target[at(i, j)]
            for column in range(len(row)):
                row[column] = loadings[i, column] * loadings[j, column]
