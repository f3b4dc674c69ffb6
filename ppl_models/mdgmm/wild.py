"""The allowance for wild rows: those with numbers that no cluster could have produced.

A row is wild with a small probability. Each of its numbers, continuous or count, is then replaced
with a chance that is uniform between 0 and 1. A replacement lies beyond the column's *limit* L,
with the density ``L / (2 x^2)`` on the transformed scale, or for a count the probability
``L / (y (y - 1))``. The row's other cells follow the model, and still tell its cluster.

A row's density then has two terms that matter: nothing was replaced, or all its m *far* cells were.
With n numbers in the row::

    p(row) = (1 - CHANCE n / (n + 1)) p(all cells)
           + CHANCE m! (n - m)! / (n + 1)!  p(other cells)  prod_far g(cell)
"""

import numpy as np
from scipy.special import betaln, gammaln

CHANCE = 1e-3
LIMIT = 3.0  # of a continuous column, in standard deviations


def bulk(cells: np.ndarray) -> tuple[float, float]:
    """Return the range of a column's values, less a few at each end."""
    few = min(max(5, len(cells) // 40), len(cells) // 10)
    low, high = np.partition(cells, [few, -1 - few])[[few, -1 - few]]
    return float(low), float(high)


def without_gross(cells: np.ndarray) -> np.ndarray:
    """Make gaps of the values that lie further beyond the `bulk` than it is wide."""
    seen = cells[~np.isnan(cells)]
    low, high = bulk(seen) if len(seen) else (0.0, 0.0)
    if len(np.unique(seen[(low <= seen) & (seen <= high)])) < 4:  # a bulk of ties has no width
        return cells
    return np.where((cells < 2 * low - high) | (cells > 2 * high - low), np.nan, cells)


def count_limit(cells: np.ndarray) -> float:
    """Return a count's limit, which is well beyond its `bulk`."""
    seen = cells[~np.isnan(cells)]
    return 2 * bulk(seen)[1] + 10 if len(seen) else 10.0


def log_weights(
    values: np.ndarray, trials: np.ndarray, limits: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the two terms above, less the model's densities in them.

    The arrays are (number, row), and ``counts`` marks the numbers that are counts. The second term
    is -inf for a row with no far cell. It includes the ``y!`` of each far count.
    """
    far, numbers = np.abs(values) > limits[:, None], trials.sum(axis=0)
    at, rows = np.nonzero(far)
    size, count, replaced = np.abs(values[far]), counts[at], far.sum(axis=0)
    tails = np.log(limits[at] / size / np.where(count, size - 1, 2 * size))
    tails[count] += gammaln(size[count] + 1)
    wild = np.log(CHANCE) + betaln(replaced + 1, numbers - replaced + 1)
    wild += np.bincount(rows, tails, len(numbers))
    return np.log1p(-CHANCE * numbers / (numbers + 1)), np.where(replaced > 0, wild, -np.inf)
