"""The arrays that the compiled steps work on.

A *path* is a cluster, or in a layered model a choice of component in every layer. Given its path, a
row has a Gaussian latent vector z, and its linear predictors are ``offsets + loadings @ z``.

The steps take a *block* of rows on one path, `LANES` at a time. The lane is every working array's
last axis, so that each loop is vectorised and each sum over predictors is a matrix product.

A symmetric matrix is *packed* as its lower triangle, row by row. A *moment* is an entry of the
packed product of ``[z, 1]`` with itself.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ppl_models.mdgmm.layout import ORDINAL, Design, Layout

LANES = 64
SCORE, CURVATURE, SHAPE_SCORE, SHAPE_CURVATURE = range(4)  # see `links.evaluate`


class Form(NamedTuple):
    """Either model's parameters, as a row sees them.

    On a path, z has the log density ``constant + shift @ z - z @ precision @ z / 2``, if the factor
    ``(2 pi)^(-axes / 2)`` is left out. It would cancel in every integral.
    """

    log_prior: np.ndarray  # (row, path) log probabilities, or one row that serves all
    constant: np.ndarray  # (path,)
    shift: np.ndarray  # (path, axis)
    precision: np.ndarray  # (path, packed)
    component: np.ndarray  # (path,) which offsets, loadings and noise it uses
    offsets: np.ndarray  # (component, predictor)
    loadings: np.ndarray  # (component, predictor, axis), or one component that serves all
    noise: np.ndarray  # (component, continuous column)
    shapes: np.ndarray  # (predictor, level + 1) what a link needs beside its predictor
    linked_axes: int  # the last so many, over which the integral has no closed form
    slopes: np.ndarray  # (cluster, term) which `membership.on_rows` moves into the log prior


class Pairs(NamedTuple):
    """(row, path) pairs in the order of their paths, each with a Gaussian near its posterior."""

    rows: np.ndarray  # (pair,)
    paths: np.ndarray  # (pair,)
    wild: np.ndarray  # (pair,) whether the row's far cells are taken as wild, and so left out
    centre: np.ndarray  # (axis, pair)
    cholesky: np.ndarray  # (packed, pair) of the precision, as `lanes.cholesky` leaves it
    log_joint: np.ndarray  # (pair,) the log density of the row and the path
    gain: np.ndarray  # (pair,) what the last Newton step was expected to add
    weights: np.ndarray  # (point, pair) of importance sampling, summing to 1


class Rule(NamedTuple):
    """Points that average over a standard normal. Blocks take the sets in turn."""

    nodes: np.ndarray  # (set, point, linked axis, lane)
    log_weights: np.ndarray  # (point,)


class Statistics(NamedTuple):
    """Expected sufficient statistics. They are sums over rows, so those of two shards add.

    With ``u = [z, 1]``, a link has the gradient and the negative Hessian of its expected
    log-likelihood by its loadings and offset. A continuous column x has ``sum x u`` and
    ``sum u u'``, which are the same for a variance of 1 and coefficients of 0.
    """

    moments: np.ndarray  # (path, moment)
    gradient: np.ndarray  # (component, predictor, axis + 1)
    hessian: np.ndarray  # (component, predictor, moment)
    squares: np.ndarray  # (component, continuous column, 1) the sum of x^2
    cut_hessian: np.ndarray  # (component, cut, axis + 1) each cut's curvature, times u
    cut_sums: np.ndarray  # (cut, 2) the gradient by each cut, and the rows just below it
    dispersion: np.ndarray  # (predictor, 2) the gradient by its logarithm, and the information
    membership: np.ndarray  # `membership.logit_sums`, or empty without covariates


class Block(NamedTuple):
    """Room for one block of rows."""

    rows: np.ndarray  # (lane,)
    values: np.ndarray  # (predictor, lane)
    trials: np.ndarray  # (predictor, lane)
    linear: np.ndarray  # (predictor, lane)
    derivatives: np.ndarray  # (2, 4, predictor, lane) at a point, and averaged over points
    products: np.ndarray  # (predictor, packed) of each one's loadings with themselves
    scalars: np.ndarray  # (6, lane)
    vectors: np.ndarray  # (7, axis + 1, lane)
    matrices: np.ndarray  # (2, moment, lane)
    spare: np.ndarray  # (point or cut, lane)


def packed(size: int) -> int:
    """Return the length of a packed symmetric matrix."""
    return size * (size + 1) // 2


@cache
def unpacking(size: int) -> np.ndarray:
    """Return each entry's place in a packed symmetric matrix."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return high * (high + 1) // 2 + low


def link_shapes(
    layout: Layout, cuts: np.ndarray, dispersion: np.ndarray | None = None
) -> np.ndarray:
    """Return `Form.shapes`: the exponential of an ordinal's cuts, and a count's dispersion."""
    shapes = np.ones((layout.n_predictors, cuts.shape[1]))
    if len(cuts):
        shapes[-len(cuts) :] = np.exp(np.minimum(np.maximum(cuts, -300), 300))
    if layout.n_dispersions:
        shapes[layout.counts, 0] = dispersion
    return shapes


def new_block(form: Form, design: Design, points: int) -> Block:
    """Allocate the room that a model needs."""
    _, predictors, axes = form.loadings.shape
    return Block(
        np.zeros(LANES, np.intp),
        np.empty((predictors, LANES)),
        np.empty((predictors, LANES)),
        np.empty((predictors, LANES)),
        np.zeros((2, 4, predictors, LANES)),
        np.empty((predictors, packed(axes))),
        np.empty((6, LANES)),
        np.empty((7, axes + 1, LANES)),
        np.empty((2, packed(axes + 1), LANES)),
        np.empty((max(points, _count_cuts(design)), LANES)),
    )


def new_statistics(form: Form, design: Design) -> Statistics:
    """Return sums of zero."""
    (components, predictors), size = form.offsets.shape, form.loadings.shape[2] + 1
    n_cuts = _count_cuts(design)
    return Statistics(
        np.zeros((len(form.constant), packed(size))),
        np.zeros((components, predictors, size)),
        np.zeros((components, predictors, packed(size))),
        np.zeros((*form.noise.shape, 1)),
        np.zeros((components, n_cuts, size)),
        np.zeros((n_cuts, 2)),
        np.zeros((predictors, 2)),
        np.zeros((0, 0)),
    )


def _count_cuts(design: Design) -> int:
    """Count the ordinals' cuts, with their open ends."""
    return int((design.kinds == ORDINAL) @ (design.levels + 1))
