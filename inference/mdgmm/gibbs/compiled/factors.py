"""Moves of the default model's factors and loadings together, which leave every predictor as it is.

Each alone pins the other, so without these the chain would creep along their scale, their angles,
and their mean in each cluster. Only the priors and a Jacobian decide (Liu and Sabatti, 2000).
"""

import math

import numpy as np

from inference.core.chance import accepts, gamma, normal
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.core.vectors import add, dot, fill, put
from inference.mdgmm.gibbs.compiled.arrays import (
    CENTRE,
    END,
    OFFSET,
    SLOPE,
    SPREAD,
    VALUE,
    Graph,
    Room,
    Rows,
    Values,
)


@compiled("once")
def move_factors(graph: Graph, values: Values, rows: Rows, room: Room, stream: np.ndarray) -> None:
    """Stretch and turn with the loadings' variances integrated out, draw those, shear and shift."""
    theta, prior, factors = values.theta, graph.precisions, rows.cells[VALUE]
    shape, rate = graph.constants.factor_shape, graph.constants.factor_rate
    axes, end = graph.layers[0, END], graph.layers[-2, END]  # the last layer is the muted links
    for a in range(axes):
        squares, own = dot(factors[a], factors[a]), _product(theta, prior, axes, end, a, a) / 2
        step = 1.7 * normal(stream) / math.sqrt(len(rows.paths))
        scale = math.exp(step)
        ratio = (len(rows.paths) - graph.constants.lines) * step - (scale**2 - 1) * squares / 2
        if accepts(stream, ratio - shape * math.log((rate + own / scale**2) / (rate + own))):
            _shear(theta, factors, a, a, scale - 1, 1 / scale - 1)
        for b in range(a):
            angle = uniform(stream) * normal(stream)
            sine, cosine = math.sin(angle), math.cos(angle)
            first = _product(theta, prior, axes, end, a, a) / 2
            second = _product(theta, prior, axes, end, b, b) / 2
            turned = cosine**2 * first + sine**2 * second
            turned += sine * cosine * _product(theta, prior, axes, end, a, b)
            after = (rate + turned) * (rate + first + second - turned)
            if accepts(stream, shape * math.log((rate + first) * (rate + second) / after)):
                half = math.tan(angle / 2)  # three shears make a turn
                _shear(theta, factors, a, b, half, -half)
                _shear(theta, factors, b, a, -sine, sine)
                _shear(theta, factors, a, b, half, -half)
    for a in range(axes):
        own = _product(theta, prior, axes, end, a, a) / 2
        values.variance[a] = (rate + own) / gamma(stream, shape)
    for a in range(axes):
        for b in range(axes):
            if a != b:
                bend = _product(theta, prior, axes, end, a, a) / values.variance[b]
                pull = _product(theta, prior, axes, end, a, b) / values.variance[b]
                bend, pull = bend + dot(factors[b], factors[b]), pull - dot(factors[a], factors[b])
                step = pull / bend + normal(stream) / math.sqrt(bend)
                _shear(theta, factors, a, b, step, -step)
        _shift(theta, prior, axes, end, factors[a], a, rows.paths, room.vectors, stream)


@compiled("part")
def _product(theta: np.ndarray, prior: np.ndarray, first: int, end: int, a: int, b: int) -> float:
    """Return the inner product of two factors' loadings, in the metric of their prior."""
    found = 0.0
    for at in range(first, end):
        found += prior[at, SLOPE] * theta[0, at, a] * theta[0, at, b]
    return found


@compiled("part")
def _shear(
    theta: np.ndarray, factors: np.ndarray, a: int, b: int, step: float, back: float
) -> None:
    """Add ``step`` times factor b to factor a, and ``back`` times a's loadings to b's."""
    add(factors[a], step, factors[b])
    for group in range(theta.shape[0]):
        for at in range(theta.shape[1]):
            theta[group, at, b] += back * theta[group, at, a]


@compiled("once")
def _shift(
    theta: np.ndarray,
    prior: np.ndarray,
    first: int,
    end: int,
    factor: np.ndarray,
    axis: int,
    clusters: np.ndarray,
    vectors: np.ndarray,
    stream: np.ndarray,
) -> None:
    """Move a factor's mean in each cluster against that cluster's offsets."""
    groups = len(theta)
    bend, pull = vectors[0, :groups], vectors[1, :groups]
    fill(bend, 0.0)
    put(pull, 1.0, bend)
    for row in range(len(clusters)):
        bend[clusters[row]] += 1
        pull[clusters[row]] -= factor[row]
    for group in range(groups):
        for at in range(first, end):
            mean, slope = 0.0, theta[0, at, axis]
            for other in range(groups):
                mean += theta[other, at, OFFSET] / groups
            spread, centre = prior[at, SPREAD], prior[at, CENTRE] / groups
            pull[group] += slope * (spread * (theta[group, at, OFFSET] - mean) + centre * mean)
            bend[group] += slope**2 * (spread + (centre - spread) / groups)
        pull[group] = pull[group] / bend[group] + normal(stream) / math.sqrt(bend[group])
        for at in range(first, end):
            theta[group, at, OFFSET] -= pull[group] * theta[0, at, axis]
    for row in range(len(clusters)):
        factor[row] += pull[clusters[row]]
