"""The M-step's regressions: one exact step for each continuous column, and a Newton step a unit.

Each has a slope for each axis, and then an offset for each group of paths.
"""

import math
from typing import NamedTuple

import numpy as np

from inference.core.compiling import compiled
from inference.mdgmm.kernel.arrays import ORDINAL, SOFTMAX, Rows, Statistics
from inference.mdgmm.kernel.lanes import at

_LONGEST_STEP = 1.5  # in any coefficient: a quadratic is a poor guide further out
_PINNED = 1e10


class Prior(NamedTuple):
    """Precisions for each column or unit. An infinite spread mutes a unit."""

    slopes: np.ndarray  # (unit, axis)
    spread: np.ndarray  # (unit,) of the offsets about their mean
    centre: np.ndarray  # (unit,) of that mean, or of an ordinal's first cut
    gaps: np.ndarray  # (2,) the gaps' gamma: its shape less 1, and its rate


@compiled("entry")
def regress_columns(
    theta: np.ndarray,
    noise: np.ndarray,
    sums: Statistics,
    prior: Prior,
    system: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Solve for (column, coefficient) values, given (group, column) noise, and sum the errors."""
    groups, size = len(noise), theta.shape[1]
    axes = size - groups
    for column in range(len(theta)):
        own = theta[column]
        for i in range(size):
            own[i] = 0.0
        _begin(system, own, prior, column, prior.centre[column])
        for group in range(groups):
            weight = 1 / noise[group, column]
            _add(
                system,
                sums.xy[group, column],
                sums.xx[group, column],
                weight,
                group,
                0 * axes,
                size,
            )
        _solve(system, size)
        for i in range(size):
            own[i] = system[size, i]
        for group in range(groups):
            total = sums.yy[group, column, 0]
            for i in range(axes + 1):
                pull = -2 * sums.xy[group, column, i]
                for j in range(axes + 1):
                    pull += sums.xx[group, column, at(i, j)] * own[j + group * (j == axes)]
                total += pull * own[i + group * (i == axes)]
            squares[group, column] = max(total, 0.0)


@compiled("entry")
def step_links(
    theta: np.ndarray,
    cuts: np.ndarray,
    levels: np.ndarray,
    rows: Rows,
    sums: Statistics,
    prior: Prior,
    system: np.ndarray,
) -> None:
    """Move (unit, coefficient) values, and the cuts of ordinals with so many ``levels``.

    A softmax's levels step apart, each with a curvature that bounds the true one, and are then
    centred, which only the prior feels. An ordinal's cuts step with it, and hold its mean offset.
    """
    groups, size = len(sums.gradient), theta.shape[1]
    axes, lead = size - groups, sums.xy.shape[2] - sums.gradient.shape[2]
    for feature in range(len(levels)):
        first, last = rows.bounds[feature], rows.bounds[feature + 1]
        extra = levels[feature] - 1 if rows.kinds[feature] == ORDINAL else 0
        for unit in range(first, last):
            own, step = theta[unit], system[size + extra]
            for i in range(size, size + extra + 1):
                for j in range(size + extra):
                    system[i, j] = 0.0
            _begin(system, own, prior, unit, _PINNED if extra else prior.centre[unit])
            for group in range(groups):
                _add(
                    system,
                    sums.gradient[group, unit],
                    sums.curvature[group, unit],
                    1.0,
                    group,
                    lead,
                    size,
                )
            if extra:
                _add_cuts(system, cuts[feature], sums.by_cut[:, feature], prior, unit, size, extra)
            _solve(system, size + extra)
            longest = _LONGEST_STEP
            for i in range(size + extra):
                longest = max(longest, abs(step[i]))
            for i in range(size):
                own[i] += step[i] * _LONGEST_STEP / longest
            below = cuts[feature, 0]
            for cut in range(1, extra + 1):
                gap, below = cuts[feature, cut] - below, cuts[feature, cut]
                cuts[feature, cut] += step[size + cut - 1] * _LONGEST_STEP / longest
                cuts[feature, cut] = max(
                    cuts[feature, cut], cuts[feature, cut - 1] + max(gap / 4, 1e-6)
                )
            if prior.spread[unit] == math.inf:
                for i in range(size):
                    own[i] = own[size - 1] * (i >= axes)
        for i in range(size * (rows.kinds[feature] == SOFTMAX)):
            total = 0.0
            for unit in range(first, last):
                total += theta[unit, i]
            for unit in range(first, last):
                theta[unit, i] -= total / (last - first)


@compiled("part")
def _begin(system: np.ndarray, own: np.ndarray, prior: Prior, unit: int, centre: float) -> None:
    """Set the lower triangle to the prior's curvature, and the row below it to its gradient."""
    size, axes = len(own), prior.slopes.shape[1]
    groups, spread = size - axes, min(prior.spread[unit], _PINNED)
    for i in range(size):
        system[size, i] = 0.0
        for j in range(size):
            system[i, j] = 0.0
            if i >= axes and j >= axes:
                system[i, j] = spread * ((i == j) - 1 / groups) + centre / (groups * groups)
            elif i == j:
                system[i, j] = _PINNED if spread == _PINNED else prior.slopes[unit, i]
            system[size, i] -= system[i, j] * own[j]
        system[i, i] += 1e-9


@compiled("part")
def _add(
    system: np.ndarray,
    gradient: np.ndarray,
    moments: np.ndarray,
    weight: float,
    group: int,
    lead: int,
    size: int,
) -> None:
    axes = len(gradient) - 1
    for i in range(axes + 1):
        row = i + group * (i == axes)
        system[size, row] += weight * gradient[i]
        for j in range(i + 1):
            system[row, j + group * (j == axes)] += weight * moments[at(lead + i, lead + j)]


@compiled("part")
def _add_cuts(
    system: np.ndarray,
    cuts: np.ndarray,
    by_cut: np.ndarray,
    prior: Prior,
    unit: int,
    size: int,
    extra: int,
) -> None:
    """Extend the system by an ordinal's cuts. A middle level has the factor ``1 - exp(-gap)``."""
    axes, gradient = size - len(by_cut), system[size + extra]
    for i in range(size):
        gradient[i], system[size, i] = system[size, i], 0.0
    for cut in range(1, extra + 1):
        row, count = size + cut - 1, 0.0
        system[row, row] += 1e-9
        for group in range(len(by_cut)):
            for i in range(axes + 1):
                system[row, i + group * (i == axes)] -= by_cut[group, cut, i]
            system[row, row] += by_cut[group, cut, axes]
            gradient[row] += by_cut[group, cut, axes + 1]
            count += by_cut[group, cut, axes + 2]
        if cut == 1:
            system[row, row] += prior.centre[unit]
            gradient[row] -= prior.centre[unit] * cuts[1]
            continue
        gap = cuts[cut] - cuts[cut - 1]
        odds = 1 / math.expm1(min(gap, 600.0))
        pull = count * odds + prior.gaps[0] / gap - prior.gaps[1]
        curvature = count * odds * (1 + odds) + prior.gaps[0] / (gap * gap)
        gradient[row] += pull
        gradient[row - 1] -= pull
        system[row, row] += curvature
        system[row - 1, row - 1] += curvature
        system[row, row - 1] -= curvature


@compiled("part")
def _solve(system: np.ndarray, size: int) -> None:
    """Solve by Cholesky's method, with the right-hand side and the answer in row ``size``."""
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            total = system[i, j]
            for k in range(j):
                total -= system[i, k] * system[j, k]
            pivot = max(total, 1e-14 * system[i, j])
            system[i, j] = total * system[j, j] if j < i else 1 / math.sqrt(pivot)
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            system[size, i] -= system[j, i] * system[size, j]
        system[size, i] *= system[i, i]
