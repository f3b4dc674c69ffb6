"""What the updates of every predictor share: its design, its prior, and its normal equations.

A predictor's *coefficients* are its slopes, and then the offsets of the groups that share them.
"""

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import add, dot, factorise, fill, put, times, total
from inference.mdgmm.gibbs.compiled.arrays import CENTRE, OFFSET, SLOPE, SPREAD


@compiled("part")
def read(out: np.ndarray, theta: np.ndarray, at: int, group: int, inputs: int) -> None:
    """Copy out a predictor's coefficients, for the groups from ``group`` on."""
    put(out[:inputs], 1.0, theta[group, at])
    for other in range(len(out) - inputs):
        out[inputs + other] = theta[group + other, at, OFFSET]


@compiled("part")
def write(found: np.ndarray, theta: np.ndarray, at: int, group: int, inputs: int) -> None:
    """Invert `read`."""
    for other in range(len(found) - inputs):
        put(theta[group + other, at, :inputs], 1.0, found)
        theta[group + other, at, OFFSET] = found[inputs + other]


@compiled("part")
def predict(out: np.ndarray, coefficients: np.ndarray, design: np.ndarray) -> None:
    """Fill in each row's linear predictor."""
    fill(out, 0.0)
    for at in range(len(coefficients)):
        add(out, coefficients[at], design[at])


@compiled("part")
def log_prior(
    x: np.ndarray, precisions: np.ndarray, variance: np.ndarray, pull: np.ndarray
) -> float:
    """Return the log prior of coefficients, less a constant, and put its gradient in ``pull``.

    ``variance`` has one number for each slope.
    """
    inputs, groups = len(variance), len(x) - len(variance)
    mean = total(x[inputs:]) / groups
    for at in range(len(x)):
        if at < inputs:
            pull[at] = -precisions[SLOPE] / variance[at] * x[at]
        else:
            pull[at] = -precisions[SPREAD] * (x[at] - mean) - precisions[CENTRE] * mean / groups
    return 0.5 * dot(x, pull)


@compiled("part")
def factorise_precision(
    root: np.ndarray,
    size: int,
    design: np.ndarray,
    weights: np.ndarray,
    precisions: np.ndarray,
    variance: np.ndarray,
    spare: np.ndarray,
) -> float:
    """Factorise the coefficients' precision, given the rows' weights, and return its log det."""
    inputs, groups = len(variance), size - len(variance)
    common = (precisions[CENTRE] / groups - precisions[SPREAD]) / groups
    for a in range(size):
        times(spare, weights, design[a])
        for b in range(a + 1):
            root[a, b] = dot(spare, design[b]) if b < inputs or b == a else 0.0
            root[a, b] += common if b >= inputs else 0.0
        root[a, a] += precisions[SLOPE] / variance[a] if a < inputs else precisions[SPREAD]
    return factorise(root, size)
