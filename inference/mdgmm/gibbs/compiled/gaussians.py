"""Draws the conjugate parameters: Gaussian predictors' coefficients and noise, and the weights.

Where a penalty depends on one, its conjugate draw is a proposal, and the penalty decides.
"""

import math

import numpy as np

from inference.core.chance import accepts, gamma, normal
from inference.core.compiling import compiled
from inference.core.vectors import (
    add,
    backward,
    dot,
    fill,
    forward,
    put,
    times,
    total,
)
from inference.mdgmm.gibbs.compiled.arrays import (
    NOISE,
    TRIALS,
    VALUE,
    Constants,
    Graph,
    Room,
    Rows,
    Values,
)
from inference.mdgmm.gibbs.compiled.penalty import penalty, places
from inference.mdgmm.gibbs.compiled.regression import factorise_precision, predict, read, write


@compiled("once")
def draw_gaussian(
    graph: Graph,
    values: Values,
    cells: np.ndarray,
    room: Room,
    stream: np.ndarray,
    at: int,
    group: int,
    inputs: int,
    groups: int,
    cost: float,
) -> float:
    """Update one predictor for the design's groups. ``cost`` is the penalty, as is the answer."""
    theta, design, size, constants = values.theta, room.design, inputs + groups, graph.constants
    weights, line, seen = room.lines[0], room.lines[1], cells[TRIALS, at]
    old, new, penalised = room.vectors[0, :size], room.vectors[1, :size], at < constants.reach
    fill(weights, 0.0)
    for other in range(groups):
        add(weights, 1 / theta[group + other, at, NOISE], design[inputs + other])
    times(weights, weights, seen)
    prior = graph.precisions[at]
    factorise_precision(room.small, size, design, weights, prior, values.variance[:inputs], line)
    times(line, weights, cells[VALUE, at])
    for place in range(size):
        new[place] = dot(line, design[place])
    forward(new, room.small)
    for place in range(size):
        new[place] += normal(stream)
    backward(new, room.small)
    read(old, theta, at, group, inputs)
    write(new, theta, at, group, inputs)
    if penalised:
        trial = penalty(graph, theta, values.weights, room.moments)
        if accepts(stream, cost - trial):
            cost = trial
        else:
            write(old, theta, at, group, inputs)
            put(new, 1.0, old)

    predict(line, new, design)
    add(line, -1.0, cells[VALUE, at])
    times(line, line, line)
    times(line, line, seen)
    counts, squares, noise = room.vectors[0, :groups], room.vectors[1, :groups], room.vectors[2]
    for other in range(groups):
        counts[other] = dot(seen, design[inputs + other])
        squares[other] = dot(line, design[inputs + other])
        noise[other] = theta[group + other, at, NOISE]
    before = noise[0]
    if constants.shrunk and groups > 1:
        values.pooled[at] = _draw_alike(
            constants, counts, squares, noise, values.pooled[at], stream
        )
    else:
        shape = constants.noise_shape + total(counts) / 2
        values.pooled[at] = (constants.noise_rate + total(squares) / 2) / gamma(stream, shape)
        fill(noise, values.pooled[at])
    for other in range(groups):
        theta[group + other, at, NOISE] = noise[other]
    if penalised:
        trial = penalty(graph, theta, values.weights, room.moments)
        if accepts(stream, cost - trial):
            return trial
        for other in range(groups):
            theta[group + other, at, NOISE] = before
    return cost


@compiled("part")
def _draw_alike(
    constants: Constants,
    counts: np.ndarray,
    squares: np.ndarray,
    noise: np.ndarray,
    pooled: float,
    stream: np.ndarray,
) -> float:
    """Update the clusters' variances in place, and return the pooled one that they are near."""
    half, rate, groups = constants.likeness / 2, constants.noise_rate, len(counts)
    ratios = inverses = misfit = 0.0
    for group in range(groups):
        ratio, rows = noise[group] / pooled, counts[group] / 2
        for _ in range(2):
            step = 2.4 * normal(stream) / math.sqrt(rows + 2 * half)
            trial = ratio * math.exp(step)
            change = (half + squares[group] / (2 * pooled)) * (1 / ratio - 1 / trial)
            if accepts(stream, change + half * (ratio - trial) + (1 - rows) * step):
                ratio = trial
        noise[group] = ratio
        ratios, inverses = ratios + ratio, inverses + 1 / ratio
        misfit += squares[group] / ratio
    pooled = (rate + misfit / 2) / gamma(stream, constants.noise_shape + total(counts) / 2)
    put(noise[:groups], pooled, noise)
    step = 2.4 * normal(stream) / math.sqrt(2 * half * groups)  # with the clusters' own held
    scale = math.exp(step)
    change = (half * ratios + rate / pooled) * (1 - 1 / scale) + half * inverses * (1 - scale)
    moved = accepts(stream, change - (constants.noise_shape + groups) * step)
    return pooled * scale if moved else pooled


@compiled("once")
def draw_weights(graph: Graph, values: Values, rows: Rows, room: Room, stream: np.ndarray) -> float:
    """Update the paths' weights, and return the penalty."""
    constants, cost = graph.constants, penalty(graph, values.theta, values.weights, room.moments)
    new, heads = room.vectors[0, : values.weights.size], 1 + constants.continuous_paths
    counts = new.reshape(values.weights.shape)
    fill(new, constants.concentration)
    for path in rows.paths:
        tail, continuous, discrete = places(constants, path)
        counts[tail, 0] += 1
        counts[tail, continuous] += 1
        counts[tail, discrete] += 1
    for at in range(len(new)):
        new[at] = gamma(stream, new[at])
    whole = 0.0
    for tail in range(len(counts)):
        whole += counts[tail, 0]
        for head in (counts[tail, 1:heads], counts[tail, heads:]):
            put(head, 1 / total(head), head)
    for tail in range(len(counts)):
        counts[tail, 0] /= whole
    trial = penalty(graph, values.theta, counts, room.moments)
    if not accepts(stream, cost - trial):
        return cost
    put(values.weights.reshape(-1), 1.0, new)
    return trial
