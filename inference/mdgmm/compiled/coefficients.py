"""One linear predictor's coefficients and their prior, for the M-step and for the sampler.

The coefficients are its loadings, and then an offset for each cluster. A muted predictor has one
offset and nothing else. ``variance`` has a number for each loading, and ``precisions`` are a
`RegressionPrior`'s mean, offset and loading.
"""

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import total

Precisions = tuple[float, float, float]


@compiled("once")
def read(
    room: np.ndarray, offsets: np.ndarray, loadings: np.ndarray, at: int, linked: bool
) -> np.ndarray:
    """Copy a predictor's coefficients to the start of ``room``, and return that part of it."""
    axes, groups = (loadings.shape[1], len(offsets)) if linked else (0, 1)
    for axis in range(axes):
        room[axis] = loadings[at, axis]
    for group in range(groups):
        room[axes + group] = offsets[group, at]
    return room[: axes + groups]


@compiled("part")
def write(x: np.ndarray, offsets: np.ndarray, loadings: np.ndarray, at: int, linked: bool) -> None:
    """Invert `read`."""
    for axis in range(loadings.shape[1]):
        loadings[at, axis] = x[axis] if linked else 0.0
    for group in range(len(offsets)):
        offsets[group, at] = x[loadings.shape[1] + group] if linked else x[0]


@compiled("part")
def log_prior(
    x: np.ndarray, precisions: Precisions, variance: np.ndarray, gradient: np.ndarray
) -> float:
    """Return the log density that `RegressionPrior` gives, less its constant. Set its gradient."""
    axes, groups = len(variance), len(x) - len(variance)
    mean, found = total(x[axes:]) / groups, 0.0
    for at in range(len(x)):
        if at < axes:
            gradient[at] = -precisions[2] / variance[at] * x[at]
        else:
            gradient[at] = -precisions[1] * (x[at] - mean) - precisions[0] * mean / groups
        found += 0.5 * x[at] * gradient[at]
    return found


@compiled("part")
def set_prior_precision(
    matrix: np.ndarray, size: int, precisions: Precisions, variance: np.ndarray
) -> None:
    """Set a lower triangle to the negative Hessian of `log_prior`."""
    axes, groups = len(variance), size - len(variance)
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = (precisions[0] / groups - precisions[1]) / groups if j >= axes else 0.0
        matrix[i, i] += precisions[2] / variance[i] if i < axes else precisions[1]


@compiled("part")
def centre_levels(offsets: np.ndarray, loadings: np.ndarray, first: int, end: int) -> None:
    """Take from a softmax's coefficients what all its levels share."""
    for group in range(len(offsets)):
        mean = 0.0
        for level in range(first, end):
            mean += offsets[group, level] / (end - first)
        for level in range(first, end):
            offsets[group, level] -= mean
    for axis in range(loadings.shape[1]):
        mean = 0.0
        for level in range(first, end):
            mean += loadings[level, axis] / (end - first)
        for level in range(first, end):
            loadings[level, axis] -= mean
