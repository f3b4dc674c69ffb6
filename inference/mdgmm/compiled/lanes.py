"""Linear algebra on small matrices, one in each lane. Vectors are (axis, lane).

The number of lanes is read from the arrays. As a constant, it would have the loops unrolled, which
is slower.
"""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import log


@compiled("inline")
def at(i: int, j: int) -> int:
    """Return the place of an entry in a packed symmetric matrix."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@compiled("part")
def fill(target: np.ndarray, value: float) -> None:
    """Set every entry."""
    for i in range(len(target)):
        for lane in range(target.shape[1]):
            target[i, lane] = value


@compiled("part")
def spread(target: np.ndarray, values: np.ndarray) -> None:
    """Give every lane the same vector."""
    for i in range(len(target)):
        value = values[i]
        for lane in range(target.shape[1]):
            target[i, lane] = value


@compiled("part")
def gather(target: np.ndarray, source: np.ndarray, picks: np.ndarray) -> None:
    """Copy some columns of ``source`` to the lanes."""
    for i in range(len(source)):
        for lane in range(target.shape[1]):
            target[i, lane] = source[i, np.uintp(picks[lane])]


@compiled("part")
def scatter(target: np.ndarray, source: np.ndarray, first: int, count: int) -> None:
    """Copy the first lanes to consecutive columns of ``target``."""
    for i in range(len(target)):
        for lane in range(count):
            target[i, np.uintp(first + lane)] = source[i, lane]


@compiled("part")
def add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """Add a multiple of ``source``."""
    for i in range(len(target)):
        for lane in range(target.shape[1]):
            target[i, lane] += factor * source[i, lane]


@compiled("part")
def add_scaled(target: np.ndarray, source: np.ndarray, factor: np.ndarray) -> None:
    """Add ``source`` times each lane's factor."""
    for i in range(len(target)):
        for lane in range(target.shape[1]):
            target[i, lane] += source[i, lane] * factor[lane]


@compiled("part")
def add_dot(target: np.ndarray, factor: float, x: np.ndarray, y: np.ndarray) -> None:
    """Add a multiple of two vectors' inner product."""
    for i in range(len(x)):
        for lane in range(len(target)):
            target[lane] += factor * x[i, lane] * y[i, lane]


@compiled("part")
def add_outer(matrix: np.ndarray, factor: float, x: np.ndarray, y: np.ndarray) -> None:
    """Add a multiple of two parallel vectors' outer product."""
    for i in range(len(x)):
        for j in range(i + 1):
            entry = np.uintp(at(i, j))
            for lane in range(matrix.shape[1]):
                matrix[entry, lane] += factor * x[i, lane] * y[j, lane]


@compiled("part")
def add_times(target: np.ndarray, factor: float, matrix: np.ndarray, x: np.ndarray) -> None:
    """Add a multiple of a symmetric matrix times ``x``."""
    for i in range(len(x)):
        for j in range(len(x)):
            entry = np.uintp(at(i, j))
            for lane in range(target.shape[1]):
                target[i, lane] += factor * matrix[entry, lane] * x[j, lane]


@compiled("part")
def add_product(target: np.ndarray, matrix: np.ndarray, x: np.ndarray, transposed: bool) -> None:
    """Add a matrix that all lanes share, or its transpose, times ``x``.

    Four terms are added at once. On such small matrices that is several times as fast as BLAS.
    """
    last = len(x) - 1
    for i in range(len(target)):
        for first in range(0, len(x), 4):
            j, k, m = min(first + 1, last), min(first + 2, last), min(first + 3, last)
            a = matrix[first, i] if transposed else matrix[i, first]
            b = (matrix[j, i] if transposed else matrix[i, j]) if j > first else 0.0
            c = (matrix[k, i] if transposed else matrix[i, k]) if k > j else 0.0
            d = (matrix[m, i] if transposed else matrix[i, m]) if m > k else 0.0
            for lane in range(target.shape[1]):
                target[i, lane] += (
                    a * x[first, lane] + b * x[j, lane] + c * x[k, lane] + d * x[m, lane]
                )


@compiled("sum")
def add_sums(target: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Add the outer product of ``x`` and ``y``, summed over the lanes, four entries at once."""
    last = len(x) - 1
    for first in range(0, len(x), 4):
        j, k, m = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        for i in range(len(y)):
            a = b = c = d = 0.0
            for lane in range(y.shape[1]):
                a += x[first, lane] * y[i, lane]
                b += x[j, lane] * y[i, lane]
                c += x[k, lane] * y[i, lane]
                d += x[m, lane] * y[i, lane]
            target[first, i] += a
            target[j, i] += b if j > first else 0.0
            target[k, i] += c if k > j else 0.0
            target[m, i] += d if m > k else 0.0


@compiled("part")
def cholesky(matrix: np.ndarray, size: int, total: np.ndarray, floor: np.ndarray) -> None:
    """Replace a matrix by its lower Cholesky factor L, with reciprocals on the diagonal.

    ``log det L`` is taken off ``total``. ``floor`` is room for one number in each lane.
    """
    for i in range(size):
        pivot = matrix[at(i, i)]
        for lane in range(len(total)):  # against rounding, at huge counts
            floor[lane] = 1e-14 * pivot[lane]
        for j in range(i + 1):
            entry, diagonal = matrix[at(i, j)], matrix[at(j, j)]
            for k in range(j):
                _take_product(entry, matrix[at(i, k)], matrix[at(j, k)])
            if j < i:
                for lane in range(len(total)):
                    entry[lane] *= diagonal[lane]
        for lane in range(len(total)):
            pivot[lane] = 1 / math.sqrt(max(pivot[lane], floor[lane]))
            total[lane] += log(pivot[lane])


@compiled("part")
def solve_lower(factor: np.ndarray, x: np.ndarray) -> None:
    """Replace ``x`` by ``L^-1 x``."""
    for i in range(len(x)):
        entry, diagonal = x[i], factor[at(i, i)]
        for j in range(i):
            _take_product(entry, factor[at(i, j)], x[j])
        for lane in range(len(entry)):
            entry[lane] *= diagonal[lane]


@compiled("part")
def solve_upper(factor: np.ndarray, x: np.ndarray) -> None:
    """Replace ``x`` by ``L'^-1 x``."""
    for i in range(len(x) - 1, -1, -1):
        entry, diagonal = x[i], factor[at(i, i)]
        for j in range(i + 1, len(x)):
            _take_product(entry, factor[at(j, i)], x[j])
        for lane in range(len(entry)):
            entry[lane] *= diagonal[lane]


@compiled("inline")
def _take_product(target: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    for lane in range(len(target)):
        target[lane] -= x[lane] * y[lane]
