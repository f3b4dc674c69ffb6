"""The M-step of the linear predictors: one Newton step each, which is exact for a Gaussian."""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import add, backward, factorise, fill, forward
from inference.mdgmm.compiled import coefficients
from inference.mdgmm.compiled.arrays import Statistics
from inference.mdgmm.compiled.lanes import at
from ppl_models.mdgmm.layout import GAUSSIAN, ORDINAL, SOFTMAX
from ppl_models.mdgmm.priors import RegressionPrior

_LONGEST_STEP = 1.5  # in any coefficient of a link: a quadratic is a poor guide further out
_PINNED = 1e10  # the precision that holds an ordinal's mean offset at 0, as its cuts are free
_RIDGE = 1e-9  # for maximum likelihood, where nothing else settles a coefficient


def new_room(offsets: np.ndarray, loadings: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Allocate a predictor's Hessian, and two more rows for its coefficients and gradient."""
    size = len(offsets) + loadings.shape[1] + cuts.shape[1]
    return np.empty((size + 2, size))


@compiled("entry")
def update_predictors(
    offsets: np.ndarray,
    loadings: np.ndarray,
    cuts: np.ndarray,
    noise: np.ndarray,
    kinds: np.ndarray,
    levels: np.ndarray,
    sums: Statistics,
    prior: RegressionPrior,
    variance: np.ndarray,
    room: np.ndarray,
) -> None:
    """Raise ``Q = sum_rows E log p(cell | eta) + log prior`` in place, by ``x += H^-1 g``.

    Only the continuous columns that have ``noise`` are updated. The loadings may be on the last of
    the statistics' axes alone. A softmax's levels step apart, each with a curvature that bounds the
    true one, and are then centred, which only the prior feels.
    """
    hessian, first_cut, stepped_levels = room[:-2], 0, 0
    for own in range(len(kinds)):
        kind, linked = kinds[own], prior.linked[own]
        if kind == GAUSSIAN and own >= noise.shape[1]:
            continue
        x = coefficients.read(room[-2], offsets, loadings, own, linked)
        size, axes = len(x), loadings.shape[1] if linked else 0
        step = room[-1, : size + levels[own] - 1 if kind == ORDINAL else size]
        if kind == GAUSSIAN:  # its statistics are those at 0
            fill(x, 0.0)
        mean = _PINNED if kind == ORDINAL else prior.mean[own]
        precisions = mean, prior.offset[own], prior.loading[own]
        coefficients.log_prior(x, precisions, variance[:axes], step)
        coefficients.set_prior_precision(hessian, size, precisions, variance[:axes])
        lead = sums.gradient.shape[2] - 1 - axes
        for group in range(len(offsets)):
            weight = 1 / noise[group, own] if kind == GAUSSIAN else 1.0
            offset = axes + group if linked else 0
            for i in range(axes + 1):
                row = offset if i == axes else i
                step[row] += weight * sums.gradient[group, own, lead + i]
                for j in range(i + 1):
                    entry = sums.hessian[group, own, at(lead + i, lead + j)]
                    hessian[row, offset if j == axes else j] += weight * entry
        if kind == ORDINAL:
            own_cuts = cuts[own - len(kinds), : levels[own] + 1]
            _add_cuts(hessian, step, own_cuts, sums, first_cut, axes, prior, own)
            first_cut += levels[own] + 1
        for i in range(len(step)):
            hessian[i, i] += _RIDGE
        factorise(hessian, len(step))
        forward(step, hessian)
        backward(step, hessian)

        longest = _LONGEST_STEP
        if kind != GAUSSIAN:
            for i in range(len(step)):
                longest = max(longest, abs(step[i]))
        add(x, _LONGEST_STEP / longest, step)
        coefficients.write(x, offsets, loadings, own, linked)
        if kind == ORDINAL:
            _move_cuts(cuts[own - len(kinds)], step[size:], _LONGEST_STEP / longest)
        if kind == SOFTMAX:
            stepped_levels += 1
            if stepped_levels == levels[own]:
                coefficients.centre_levels(offsets, loadings, own + 1 - levels[own], own + 1)
                stepped_levels = 0


@compiled("once")
def _add_cuts(
    hessian: np.ndarray,
    gradient: np.ndarray,
    cuts: np.ndarray,
    sums: Statistics,
    first: int,
    axes: int,
    prior: RegressionPrior,
    own: int,
) -> None:
    """Extend the system by an ordinal's cuts.

    A level between cuts a distance d apart has the probability
    ``sigmoid(upper - eta) sigmoid(eta - lower) (1 - exp(-d))``. The statistics cover the first two
    factors. The third is added here, with the gamma prior of d.
    """
    size, last = len(gradient) - (len(cuts) - 2), sums.cut_hessian.shape[2] - 1
    for cut in range(1, len(cuts) - 1):
        row = size + cut - 1
        fill(hessian[row], 0.0)
        gradient[row] = sums.cut_sums[first + cut, 0]
        for group in range(len(sums.cut_hessian)):
            curvatures = sums.cut_hessian[group, first + cut]
            for i in range(axes):
                hessian[row, i] -= curvatures[last - axes + i]
            hessian[row, min(axes + group, size - 1)] -= curvatures[last]
            hessian[row, row] += curvatures[last]
        if cut == 1:
            hessian[row, row] += prior.mean[own]
            gradient[row] -= prior.mean[own] * cuts[1]
            continue
        distance, rows = cuts[cut] - cuts[cut - 1], sums.cut_sums[first + cut, 1]
        odds, power = 1 / math.expm1(min(distance, 600.0)), prior.distance_shape - 1
        slope = rows * odds + power / distance - prior.distance_rate
        curvature = rows * odds * (1 + odds) + power / (distance * distance)
        gradient[row] += slope
        gradient[row - 1] -= slope
        hessian[row, row] += curvature
        hessian[row - 1, row - 1] += curvature
        hessian[row, row - 1] -= curvature


@compiled("once")
def _move_cuts(cuts: np.ndarray, step: np.ndarray, length: float) -> None:
    """Step the cuts, but let no distance fall below a quarter of what it was."""
    below = cuts[0]
    for cut in range(1, len(step) + 1):
        distance, below = cuts[cut] - below, cuts[cut]
        least = cuts[cut - 1] + max(distance / 4, 1e-6)
        cuts[cut] = max(cuts[cut] + length * step[cut - 1], least)
