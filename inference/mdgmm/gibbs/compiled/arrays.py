"""The arrays that the sampler works on. Rows are always last, so that loops are vectorised.

Every architecture is a list of *layers*, each a set of regressions on the outputs of another. A
*predictor* is one such regression: for a latent axis, a continuous column, or a unit of a link, in
that order. Layer 0 is the standard normal factors. A layer has a *group* of coefficients for each
component. A tied layer's groups differ only in their offsets, and in the default model their noise.

A softmax's levels are kept centred, and an ordinal's first cut at 0.
"""

from typing import NamedTuple

import numpy as np

LOGISTIC, SOFTMAX, POISSON, ORDINAL, CONTINUOUS, LATENT = range(6)  # the links' are `Units.kind`

FIRST, END, SOURCE, INPUTS, GROUPS, TIED = range(6)  # of a layer
KIND, LEVELS = range(2)  # of a predictor
CENTRE, SPREAD, SLOPE = range(3)  # its prior's precisions: see `shallow.Scales`
OFFSET, NOISE = -2, -1  # after its slopes
VALUE, TRIALS, CURVATURE, PULL = range(4)  # of a cell


class Constants(NamedTuple):
    """The priors' numbers. The penalties are for all the rows, and are 0 if there is none."""

    shrunk: bool  # whether this is the default model
    noise_shape: float
    noise_rate: float
    likeness: float
    factor_shape: float  # given the loadings
    factor_rate: float
    lines: float  # the free loadings of one factor
    concentration: float
    gap_shape: float
    gap_rate: float
    standardising: float
    separation: float
    least_overlap: float
    linked: int  # the layer that the links read
    tail: int  # the layer of the clusters
    reach: int  # the predictors on which the penalties depend
    continuous_paths: int
    discrete_paths: int


class Graph(NamedTuple):
    """An architecture and its priors."""

    layers: np.ndarray  # (layer, 6)
    component: np.ndarray  # (layer, path)
    predictors: np.ndarray  # (predictor, 2)
    precisions: np.ndarray  # (predictor, 3)
    constants: Constants


class Values(NamedTuple):
    """The parameters."""

    theta: np.ndarray  # (group, predictor, input + 2)
    pooled: np.ndarray  # (predictor,) the variance that the default model's clusters' are near
    cuts: np.ndarray  # (predictor, level + 1) an ordinal's, between two open ends
    weights: np.ndarray  # (tail path, 1 + continuous path + discrete path)
    variance: np.ndarray  # (input,) of the loadings on each of the default model's factors


class Rows(NamedTuple):
    """Each row's latents and cells.

    A link's cell has a Gaussian stand-in for its likelihood, ``exp(pull x - curvature x^2 / 2)`` of
    its predictor x. The stand-ins shape proposals, and are learned during warm-up.
    """

    cells: np.ndarray  # (4, predictor, row)
    paths: np.ndarray  # (row,)


class Room(NamedTuple):
    """Working space. Rows' latents are drawn in blocks of some *lanes*."""

    roots: np.ndarray  # (path + 1, axis, axis + 1, lane) a Gaussian's factor, and then its mean
    points: np.ndarray  # (3, axis, lane)
    scores: np.ndarray  # (2, 2, lane, path) the log joint density, and that of the cells alone
    lines: np.ndarray  # (8, row)
    design: np.ndarray  # (input + group, row)
    later: np.ndarray  # (level + 1, row)
    small: np.ndarray  # (size, size)
    vectors: np.ndarray  # (8, size)
    moments: np.ndarray  # (4, reach + 1, reach)


def new_room(graph: Graph, values: Values, rows: int) -> Room:
    """Allocate what a sweep needs."""
    kinds, levels = graph.predictors.T
    axes = int((kinds == LATENT).sum())
    paths = graph.component.shape[1]
    reach = graph.constants.reach
    lanes = min(max(2**21 // (paths * (axes + 1) ** 2), 8), 256, rows)
    width = values.theta.shape[0] + values.theta.shape[2]
    size = max(width, values.cuts.shape[1], values.weights.size, reach)
    return Room(
        np.zeros((paths + 1, axes, axes + 1, lanes)),
        np.zeros((3, axes, lanes)),
        np.zeros((2, 2, lanes, paths)),
        np.zeros((8, rows)),
        np.zeros((width, rows)),
        np.zeros((levels[kinds == SOFTMAX].max(initial=0) + 1, rows)),
        np.zeros((width, width)),
        np.zeros((8, size)),
        np.zeros((4, reach + 1, reach)),
    )
