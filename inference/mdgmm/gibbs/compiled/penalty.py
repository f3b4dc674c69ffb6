"""The paths' weights, and `ppl_models.mdgmm.priors.penalty`, which is part of the prior."""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import add, backward, dot, factorise, fill, forward
from inference.mdgmm.gibbs.compiled.arrays import (
    END,
    FIRST,
    GROUPS,
    INPUTS,
    NOISE,
    OFFSET,
    SOURCE,
    Constants,
    Graph,
)


@compiled("part")
def places(constants: Constants, path: int) -> tuple[int, int, int]:
    """Return a path's row of `Values.weights`, and its two heads' places in that row."""
    rest, discrete = divmod(path, constants.discrete_paths)
    tail, continuous = divmod(rest, constants.continuous_paths)
    return tail, 1 + continuous, 1 + constants.continuous_paths + discrete


@compiled("part")
def path_weight(constants: Constants, weights: np.ndarray, path: int) -> float:
    """Return a path's probability."""
    tail, continuous, discrete = places(constants, path)
    return weights[tail, 0] * weights[tail, continuous] * weights[tail, discrete]


@compiled("part")
def penalty(graph: Graph, theta: np.ndarray, weights: np.ndarray, moments: np.ndarray) -> float:
    """Return what all the rows take off the log density. A moment's last row holds a mean."""
    constants, reach, paths = graph.constants, graph.constants.reach, graph.component.shape[1]
    if reach == 0:
        return 0.0
    own, whole, within, cluster = moments[0], moments[1], moments[2], moments[3, reach]
    fill(moments.reshape(-1), 0.0)
    mass, each = 0.0, paths // graph.layers[constants.tail, GROUPS]
    for path in range(paths):
        for layer in range(len(graph.layers)):
            source, inputs = graph.layers[layer, SOURCE], graph.layers[layer, INPUTS]
            for at in range(graph.layers[layer, FIRST], min(graph.layers[layer, END], reach)):
                line = theta[graph.component[layer, path], at]
                own[reach, at] = line[OFFSET] + dot(line[:inputs], own[reach, source:])
                for other in range(at):
                    own[at, other] = own[other, at] = dot(line[:inputs], own[other, source:])
                own[at, at] = line[NOISE] + dot(line[:inputs], own[at, source:])
        weight = path_weight(constants, weights, path)
        add(whole.reshape(-1), weight, own.reshape(-1))
        add(cluster, weight, own[reach])
        mass += weight
        for at in range(reach):
            add(whole[at], weight * own[reach, at], own[reach])
            if (path + 1) % each == 0:
                add(within[at], -cluster[at] / mass, cluster)
        if (path + 1) % each == 0:
            mass = 0.0
            fill(cluster, 0.0)
    for at in range(reach):
        add(within[at], 1.0, whole[at])
        add(whole[at], -whole[reach, at], whole[reach])

    found = 0.0
    if constants.standardising:
        for at in range(graph.layers[constants.linked, FIRST], graph.layers[constants.linked, END]):
            excess = whole[at, at] - math.log(whole[at, at]) - 1 + whole[reach, at] ** 2
            found += constants.standardising * excess
    if constants.separation:
        first = graph.layers[constants.tail, FIRST]
        size = graph.layers[constants.tail, END] - first
        for a in range(size):
            for b in range(size):
                own[a, b], moments[3, a, b] = (
                    whole[first + a, first + b],
                    within[first + a, first + b],
                )
        overlap = constants.least_overlap * (factorise(own, size) - factorise(moments[3], size))
        for a in range(size):
            column = within[first + a, first : first + size]
            forward(column, own)
            backward(column, own)
            overlap += column[a]
        found += constants.separation * overlap
    return found
