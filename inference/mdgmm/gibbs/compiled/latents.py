"""Draws each row's path and latents together.

On each path a Gaussian approximates the latents' posterior, and is exact without links. The latents
are written as its mean plus its factor times a standard vector. That vector gets a Metropolis step
with the path summed out, and the path is then drawn given it, so the latents never hold a row in
its cluster.
"""

import math

import numpy as np

from inference.core.chance import accepts, choose, normal, normalise
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.core.vectors import add, fill, put, take_product, times
from inference.mdgmm.gibbs.compiled.arrays import (
    CONTINUOUS,
    CURVATURE,
    END,
    FIRST,
    INPUTS,
    KIND,
    LATENT,
    LEVELS,
    NOISE,
    OFFSET,
    PULL,
    SOFTMAX,
    SOURCE,
    TRIALS,
    VALUE,
    Graph,
    Room,
    Rows,
    Values,
)
from inference.mdgmm.gibbs.compiled.cells import (
    LINEAR,
    TERM,
    add_exponentials,
    evaluate,
    logarithms,
)
from inference.mdgmm.gibbs.compiled.penalty import path_weight

_MEMORY = 0.8  # of the standard vector, in the half of the sweeps whose proposal is not afresh
_SPARE, _CELLS, _REST, _SUM = range(4, 8)  # of `Room.lines`


@compiled("once")
def draw_rows(graph: Graph, values: Values, rows: Rows, room: Room, stream: np.ndarray) -> float:
    """Update every row, and return the log-likelihood of the cells given the latents."""
    paths, (_, axes, lanes) = graph.component.shape[1], room.points.shape
    exact = axes == 0 or graph.predictors[-1, KIND] >= CONTINUOUS
    memory, found = 0.0 if exact or uniform(stream) < 0.5 else _MEMORY, 0.0
    for begin in range(0, len(rows.paths), lanes):
        size = min(lanes, len(rows.paths) - begin)
        for path in range(paths if axes else 0):
            _approximate(graph, values.theta, rows.cells, room, path, begin, size)
        for lane in range(size):
            root = room.roots[rows.paths[begin + lane]]
            for axis in range(axes):
                old = 0.0
                for later in range(axis, axes):
                    gap = rows.cells[VALUE, later, begin + lane] - root[later, axes, lane]
                    old += (
                        gap / root[axis, axis, lane]
                        if later == axis
                        else gap * root[later, axis, lane]
                    )
                room.points[0, axis, lane] = old
                room.points[1, axis, lane] = memory * old + math.sqrt(1 - memory**2) * normal(
                    stream
                )
        for trial in range(int(exact), 2):
            for path in range(paths):
                _score(graph, values, rows.cells, room, trial, path, begin, size)
        for lane in range(size):
            trial, new = 1, normalise(room.scores[0, 1, lane])
            if not exact and not accepts(stream, new - normalise(room.scores[0, 0, lane])):
                trial = 0
            path = rows.paths[begin + lane] = choose(stream, room.scores[0, trial, lane])
            found += room.scores[1, trial, lane, path]
            root, point = room.roots[path], room.points[trial]
            for axis in range(axes - 1, -1, -1):
                for later in range(axis + 1, axes):
                    point[axis, lane] -= root[later, axis, lane] * point[later, lane]
                point[axis, lane] *= root[axis, axis, lane]
                rows.cells[VALUE, axis, begin + lane] = root[axis, axes, lane] + point[axis, lane]
    return found


@compiled("once")
def _approximate(
    graph: Graph, theta: np.ndarray, cells: np.ndarray, room: Room, path: int, begin: int, size: int
) -> None:
    """Find a path's Gaussian. The factor of its precision is kept with its diagonal inverted."""
    root, links, axes = room.roots[path], room.roots[-1], room.roots.shape[1]
    weight, pull = room.lines[0, :size], room.lines[1, :size]
    fill(root.reshape(-1), 0.0)
    if path == 0:  # the links' slopes are the same on every path
        fill(links.reshape(-1), 0.0)
    for layer in range(len(graph.layers)):
        source, inputs = graph.layers[layer, SOURCE], graph.layers[layer, INPUTS]
        for at in range(graph.layers[layer, FIRST], graph.layers[layer, END]):
            own, kind = theta[graph.component[layer, path], at], graph.predictors[at, KIND]
            if kind < CONTINUOUS:
                put(weight, 1.0, cells[CURVATURE, at, begin:])
                put(pull, 1.0, cells[PULL, at, begin:])
            else:
                put(weight, 1 / own[NOISE], cells[TRIALS, at, begin:])
                times(pull, weight, cells[VALUE, at, begin:])
            if kind == LATENT:
                fill(pull, 0.0)
                add(root[at, at, :size], 1.0, weight)
                add(root[at, axes, :size], own[OFFSET], weight)
            add(pull, -own[OFFSET], weight)
            target = links if kind < CONTINUOUS else root
            for a in range(inputs):
                add(root[source + a, axes, :size], own[a], pull)
                if kind == LATENT:
                    add(root[at, source + a, :size], -own[a], weight)
                for b in range(a + 1 if kind >= CONTINUOUS or path == 0 else 0):
                    add(target[source + a, source + b, :size], own[a] * own[b], weight)
    add(root.reshape(-1), 1.0, links.reshape(-1))
    for a in range(axes):
        for b in range(a + 1):
            entry = root[a, b, :size]
            for c in range(b):
                take_product(entry, root[a, c], root[b, c])
            if b < a:
                times(entry, entry, root[b, b])
                take_product(root[a, axes, :size], entry, root[b, axes])
            else:
                for lane in range(size):
                    entry[lane] = 1 / math.sqrt(entry[lane])
                times(root[a, axes, :size], root[a, axes], entry)
    for a in range(axes - 1, -1, -1):
        for b in range(a + 1, axes):
            take_product(root[a, axes, :size], root[b, a], root[b, axes])
        times(root[a, axes, :size], root[a, axes], root[a, a])


@compiled("once")
def _score(
    graph: Graph,
    values: Values,
    cells: np.ndarray,
    room: Room,
    trial: int,
    path: int,
    begin: int,
    size: int,
) -> None:
    """Score a path at a standard vector: the joint density, over that of the path's Gaussian."""
    root, point, lines, axes = room.roots[path], room.points[2], room.lines, room.points.shape[1]
    linear, spare, sums = lines[LINEAR, :size], lines[_SPARE, :size], lines[_SUM, :size]
    seen, rest = lines[_CELLS, :size], lines[_REST, :size]
    fill(seen, 0.0)
    fill(rest, math.log(path_weight(graph.constants, values.weights, path)))
    fill(sums, 1.0)
    for a in range(axes - 1, -1, -1):
        put(point[a, :size], 1.0, room.points[trial, a])
        times(spare, point[a], point[a])
        add(rest, 0.5, spare)
        times(sums, sums, root[a, a])
        for b in range(a + 1, axes):
            take_product(point[a, :size], root[b, a], point[b])
        times(point[a, :size], point[a], root[a, a])
    logarithms(sums)
    add(rest, 1.0, sums)
    for a in range(axes):
        add(point[a, :size], 1.0, root[a, axes])

    left = 0  # of a softmax's levels
    for layer in range(len(graph.layers)):
        for at in range(graph.layers[layer, FIRST], graph.layers[layer, END]):
            own, kind = values.theta[graph.component[layer, path], at], graph.predictors[at, KIND]
            outcomes, trials = cells[VALUE, at, begin : begin + size], cells[TRIALS, at, begin:]
            fill(linear, own[OFFSET])
            for a in range(graph.layers[layer, INPUTS]):
                add(linear, own[a], point[graph.layers[layer, SOURCE] + a])
            if kind >= CONTINUOUS:
                out, output = (rest, point[at]) if kind == LATENT else (seen, outcomes)
                constant, precision = math.log(2 * math.pi * own[NOISE]), 1 / own[NOISE]
                for lane in range(size):
                    square = (output[lane] - linear[lane]) ** 2
                    out[lane] -= 0.5 * trials[lane] * (constant + precision * square)
            elif kind == SOFTMAX:
                if left == 0:
                    left = graph.predictors[at, LEVELS]
                    fill(sums, 0.0)
                add_exponentials(sums, linear)
                times(spare, outcomes, linear)
                add(seen, 1.0, spare)
                left -= 1
                if left == 0:
                    logarithms(sums)
                    take_product(seen, trials, sums)
            else:
                evaluate(kind, lines, outcomes, trials, values.cuts[at])
                add(seen, 1.0, lines[TERM])
    for lane in range(size):
        room.scores[0, trial, lane, path] = seen[lane] + rest[lane]
        room.scores[1, trial, lane, path] = seen[lane]
