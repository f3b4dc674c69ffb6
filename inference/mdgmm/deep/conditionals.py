"""Draws the layers, given every row's path and latents.

A layer's output is a regression on its input, so its conditional is conjugate. The program's
penalty is part of the prior, so that draw is a proposal, accepted with ``exp(old - new penalty)``.
"""

import math
from typing import NamedTuple

import numpy as np

from inference.core.chance import gamma
from inference.core.compiling import compiled
from inference.core.vectors import add, backward, dot, factorise, fill, forward, put, times, total
from inference.mdgmm.compiled import moves
from inference.mdgmm.compiled.draw_regressions import Room, draw_gaussian, sum_squares
from inference.mdgmm.compiled.moves import Chance
from ppl_models.mdgmm.deep.structure import LEAST_OVERLAP


class Graph(NamedTuple):
    """The layers' *outputs*, end to end: the stacked latents, and then the continuous columns."""

    source: np.ndarray  # (output,) where its layer's input begins
    inputs: np.ndarray  # (output,)
    components: np.ndarray  # (output,) of its layer, and 0 for a standard normal factor
    tied: np.ndarray  # (output,)
    component: np.ndarray  # (output, path)
    mean_precision: np.ndarray  # (output,)
    loading_precision: float
    noise_shape: float
    noise_scale: float
    clusters: int
    linked: tuple[int, int]  # the outputs that are held at mean 0 and variance 1
    standardising: float  # the weight of that, for all the rows
    tail: tuple[int, int]  # the outputs whose clusters are held apart
    separation: float


@compiled("entry")
def draw_layers(
    graph: Graph,
    layers: np.ndarray,
    weights: np.ndarray,
    outputs: np.ndarray,
    seen: np.ndarray,
    paths: np.ndarray,
    regressors: np.ndarray,
    moments: np.ndarray,
    room: Room,
    chance: Chance,
) -> bool:
    """Update the (component, output, input + 2) loadings, mean and noise.

    ``weights`` has the paths' old ones and a proposal. Return whether that was accepted.
    """
    cost, trial = (
        penalty(graph, layers, weights[0], moments),
        penalty(graph, layers, weights[1], moments),
    )
    accepted = not moments.size or moves.metropolis(chance, moves.PENALTY, cost - trial)
    cost, kept = (trial, weights[1]) if accepted else (cost, weights[0])
    for at in range(len(outputs)):
        inputs, groups = graph.inputs[at], graph.components[at] if graph.tied[at] else 1
        mean, size = graph.mean_precision[at], inputs + groups
        x, old, noise = room.vectors[0, :size], room.vectors[1, :size], room.vectors[2, :groups]
        counts, squares, ones = room.vectors[3, :groups], room.vectors[4, :groups], room.vectors[5]
        fill(ones, 1.0)
        for first in range(0, graph.components[at], max(groups, 1)):
            own = regressors[:size]
            for group in range(groups):
                for row in range(len(paths)):
                    own[inputs + group, row] = graph.component[at, paths[row]] == first + group
                old[inputs + group] = layers[first + group, at, -2]
            for axis in range(inputs):
                put(own[axis], 1.0, outputs[graph.source[at] + axis])
                if not graph.tied[at]:
                    times(own[axis], own[axis], own[inputs])
            put(old[:inputs], 1.0, layers[first, at])
            variance = layers[first, at, -1]
            fill(noise, variance)
            precisions = groups * mean, mean, graph.loading_precision  # so each mean is independent
            draw_gaussian(
                x, own, outputs[at], seen[at], noise, precisions, ones[:inputs], room, chance.stream
            )
            new = variance
            for drawing_noise in (False, True):
                if drawing_noise:  # InverseGamma(shape + rows / 2, scale + squares / 2)
                    sum_squares(counts, squares, x, own, outputs[at], seen[at], room.lines[0])
                    scale = graph.noise_scale + total(squares) / 2
                    new = scale / gamma(chance.stream, graph.noise_shape + total(counts) / 2)
                _write(layers, x, new, at, first, inputs)
                if at < moments.shape[2]:
                    trial = penalty(graph, layers, kept, moments)
                    if moves.metropolis(chance, moves.PENALTY, cost - trial):
                        cost = trial
                        put(old, 1.0, x)
                    else:
                        put(x, 1.0, old)
                        _write(layers, x, variance, at, first, inputs)
    return accepted


@compiled("part")
def _write(
    layers: np.ndarray, x: np.ndarray, noise: float, at: int, first: int, inputs: int
) -> None:
    for group in range(len(x) - inputs):
        own = layers[first + group, at]
        put(own[:inputs], 1.0, x)
        own[-2], own[-1] = x[inputs + group], noise


@compiled("part")
def penalty(graph: Graph, layers: np.ndarray, weights: np.ndarray, moments: np.ndarray) -> float:
    """Return the program's ``penalty`` for all the rows.

    ``moments`` is (4, output + 1, output), for the outputs on which it depends. A last row holds a
    mean, and the others a covariance.
    """
    reach, each = moments.shape[2], len(weights) // graph.clusters
    if reach == 0:
        return 0.0
    own, whole, within, cluster = moments[0], moments[1], moments[2], moments[3, reach]
    fill(moments.reshape(-1), 0.0)
    for path, weight in enumerate(weights):
        for at in range(reach):
            line, source = layers[graph.component[at, path], at], graph.source[at]
            loadings = line[: graph.inputs[at]]
            own[reach, at] = line[-2] + dot(loadings, own[reach, source:])
            for other in range(at):
                own[at, other] = own[other, at] = dot(loadings, own[other, source:])
            own[at, at] = line[-1] + dot(loadings, own[at, source:])
        add(whole.reshape(-1), weight, own.reshape(-1))
        add(cluster, weight, own[reach])
        for at in range(reach):
            add(whole[at], weight * own[reach, at], own[reach])
        if (path + 1) % each == 0:  # a cluster's last path: take off its mean's square
            for at in range(reach):
                add(within[at], -cluster[at] / total(weights[path + 1 - each : path + 1]), cluster)
            fill(cluster, 0.0)
    for at in range(reach):
        add(within[at], 1.0, whole[at])
        add(whole[at], -whole[reach, at], whole[reach])

    found = 0.0
    for at in range(graph.linked[0], graph.linked[1]):
        excess = whole[at, at] - math.log(whole[at, at]) - 1 + whole[reach, at] ** 2
        found += graph.standardising * excess
    first, size = graph.tail[0], graph.tail[1] - graph.tail[0]
    for a in range(size):
        put(own[a, :size], 1.0, whole[first + a, first:])
        put(moments[3, a, :size], 1.0, within[first + a, first:])
    overlap = LEAST_OVERLAP * (factorise(own, size) - factorise(moments[3], size))
    for a in range(size):  # the trace of total^-1 within
        column = within[first + a, first : first + size]
        forward(column, own)
        backward(column, own)
        overlap += column[a]
    return found + graph.separation * overlap
