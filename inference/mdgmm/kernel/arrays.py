"""The arrays that the compiled steps work on.

Given its path, a row's *frontier*, the latents that touch data, is Gaussian. The continuous columns
are linear in it, and the links read its last axes. The kernels take (row, path) *pairs* of one
path, `LANES` at a time. The lane is every working array's last axis, so that each loop is
vectorised and each sum over columns is a matrix product.

A *unit* is one linear predictor of a link. A symmetric matrix is *packed* as its lower triangle,
row by row, and a *moment* is a packed product of ``[frontier, 1]`` with itself.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

LANES = 64
LOGISTIC, SOFTMAX, POISSON, ORDINAL = range(4)
OPEN_END = 1e3  # the cut beyond an ordinal's last level

# What `Work` keeps in its stacks of arrays.
PAIR, ROW = range(2)  # picks
LINEAR, SCORE, CURVATURE, MEAN_CURVATURE = range(4)  # units
ROOT, SECOND = range(2)  # matrices: the precision or its factor; the links' Hessian, or the moments
CENTRE, STEP, SHIFT, GRADIENT, MOVE, POINT, PULL = range(7)  # vectors
TOTAL, GAIN, VALUE, LENGTH, TOP, SPARE, SHARE, WEIGHT, ONES = range(9)  # scalars


class Rows(NamedTuple):
    """A table, with its rows last. A missing discrete cell has no trials."""

    continuous: np.ndarray  # (column, row), NaN for a gap
    outcomes: np.ndarray  # (unit, row) counts, or an ordinal's level
    trials: np.ndarray  # (feature, row)
    constant: np.ndarray  # (row,) the part of the log density that has no parameter
    kinds: np.ndarray  # (feature,)
    bounds: np.ndarray  # (feature + 1,) each feature's first unit
    weights: np.ndarray  # (row,) summing to the effective number of rows


class Form(NamedTuple):
    """A model's parameters, as each path sees them."""

    constant: np.ndarray  # (path,) with the next two, the log of its weight times its Gaussian
    shift: np.ndarray  # (path, axis)
    precision: np.ndarray  # (path, packed)
    component: np.ndarray  # (path,) of the continuous columns
    means: np.ndarray  # (component, column)
    loadings: np.ndarray  # (component, axis, column)
    noise: np.ndarray  # (component, column)
    group: np.ndarray  # (path,) of the links
    offsets: np.ndarray  # (group, unit)
    slopes: np.ndarray  # (unit, linked axis)
    cuts: np.ndarray  # (feature, level + 1) an ordinal's cuts, between two open ends


class Pairs(NamedTuple):
    """Pairs in the order of their paths, each with a Gaussian near its posterior."""

    rows: np.ndarray  # (pair,)
    paths: np.ndarray  # (pair,)
    centre: np.ndarray  # (axis, pair)
    root: np.ndarray  # (packed, pair) of the precision, as `lanes.factorise` leaves it
    evidence: np.ndarray  # (pair,) the log density of the row and the path
    gain: np.ndarray  # (pair,) what the last Newton step was expected to add
    weights: np.ndarray  # (point, pair), summing to 1


class Rule(NamedTuple):
    """Points that average over a standard normal. Blocks of pairs take the sets in turn."""

    nodes: np.ndarray  # (set, point, linked axis, lane)
    log_weights: np.ndarray  # (point,)


class Statistics(NamedTuple):
    """Expected sums over the rows: all that an M-step needs."""

    moments: np.ndarray  # (path, moment)
    xx: np.ndarray  # (component, column, moment), over the rows that have the column
    xy: np.ndarray  # (component, column, axis + 1)
    yy: np.ndarray  # (component, column, 1)
    gradient: np.ndarray  # (group, unit, linked axis + 1), by the slopes and the offset
    curvature: np.ndarray  # (group, unit, moment)
    by_cut: np.ndarray  # (group, feature, level + 1, 3 + linked axis): see `accumulate._add_cuts`


class Work(NamedTuple):
    """Room for one block of pairs."""

    picks: np.ndarray  # (2, lane)
    values: np.ndarray  # (3, column, lane)
    products: np.ndarray  # (packed, column) of a component's loadings
    slopes: np.ndarray  # (linked axis, unit)
    link_products: np.ndarray  # (packed, unit)
    cells: np.ndarray  # (unit + feature, lane) outcomes and trials, or an ordinal's two cuts
    units: np.ndarray  # (4, unit, lane)
    edges: np.ndarray  # (2, 4, feature, lane) an ordinal's terms by cut, and their average
    vectors: np.ndarray  # (7, axis + 1, lane)
    matrices: np.ndarray  # (2, moment, lane)
    scalars: np.ndarray  # (9, lane)
    log_weights: np.ndarray  # (point, lane)
    product: np.ndarray  # (number,)


def packed(size: int) -> int:
    """Return the length of a packed symmetric matrix."""
    return size * (size + 1) // 2


def new_work(form: Form, rows: Rows, points: int) -> Work:
    """Allocate the room that a model and a table need."""
    (_, axes, columns), (units, linked) = form.loadings.shape, form.slopes.shape
    features, moments = len(rows.kinds), packed(axes + 1)
    return Work(
        np.zeros((2, LANES), np.intp),
        np.zeros((3, columns, LANES)),
        np.zeros((packed(axes), columns)),
        np.zeros((linked, units)),
        np.zeros((packed(linked), units)),
        np.zeros((units + features, LANES)),
        np.zeros((4, units, LANES)),
        np.zeros((2, 4, features, LANES)),
        np.zeros((7, axes + 1, LANES)),
        np.zeros((2, moments, LANES)),
        np.ones((9, LANES)),
        np.zeros((points, LANES)),
        np.zeros(max(columns, units, 1) * moments),
    )


def new_statistics(form: Form) -> Statistics:
    """Return sums of zero."""
    (components, axes, columns), (groups, units) = form.loadings.shape, form.offsets.shape
    linked, moments = form.slopes.shape[1], packed(axes + 1)
    return Statistics(
        np.zeros((len(form.constant), moments)),
        np.zeros((components, columns, moments)),
        np.zeros((components, columns, axes + 1)),
        np.zeros((components, columns, 1)),
        np.zeros((groups, units, linked + 1)),
        np.zeros((groups, units, moments)),
        np.zeros((groups, *form.cuts.shape, 3 + linked)),
    )


@cache
def square(size: int) -> np.ndarray:
    """Return each entry's place in a packed symmetric matrix, which unpacks one."""
    rows, columns = np.indices((size, size))
    return np.maximum(rows, columns) * (np.maximum(rows, columns) + 1) // 2 + np.minimum(
        rows, columns
    )
