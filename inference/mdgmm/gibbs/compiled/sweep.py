"""One sweep of the sampler."""

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import put, times
from inference.mdgmm.gibbs.compiled.arrays import (
    CONTINUOUS,
    END,
    FIRST,
    GROUPS,
    INPUTS,
    KIND,
    SOURCE,
    TIED,
    VALUE,
    Graph,
    Room,
    Rows,
    Values,
)
from inference.mdgmm.gibbs.compiled.factors import move_factors
from inference.mdgmm.gibbs.compiled.gaussians import draw_gaussian, draw_weights
from inference.mdgmm.gibbs.compiled.latents import draw_rows
from inference.mdgmm.gibbs.compiled.links import draw_feature


@compiled("entry")
def sweep(
    graph: Graph,
    values: Values,
    rows: Rows,
    room: Room,
    stream: np.ndarray,
    learning: float,
    moving: bool,
) -> float:
    """Draw the rows and then the parameters, and return the cells' log-likelihood in between.

    ``learning`` is how far the links' stand-ins move, and ``moving`` whether the factors do. At 1
    there are no stand-ins yet, so the rows stay.
    """
    likelihood = draw_rows(graph, values, rows, room, stream) if learning < 1 else np.nan
    cost = draw_weights(graph, values, rows, room, stream)
    for layer in range(1, len(graph.layers)):
        shape = graph.layers[layer]
        inputs, groups = shape[INPUTS], shape[GROUPS] if shape[TIED] else 1
        for group in range(0, shape[GROUPS] * (shape[END] > shape[FIRST]), groups):
            _lay_out(room.design, shape, graph.component[layer], rows, group, groups)
            at = shape[FIRST]
            while at < shape[END]:
                if graph.predictors[at, KIND] >= CONTINUOUS:
                    cost = draw_gaussian(
                        graph, values, rows.cells, room, stream, at, group, inputs, groups, cost
                    )
                    at += 1
                else:
                    at += draw_feature(
                        graph,
                        values,
                        rows.cells,
                        room,
                        stream,
                        at,
                        inputs,
                        inputs + groups,
                        learning,
                    )
    if graph.constants.shrunk and moving:
        move_factors(graph, values, rows, room, stream)
    return likelihood


@compiled("part")
def _lay_out(
    design: np.ndarray,
    shape: np.ndarray,
    component: np.ndarray,
    rows: Rows,
    first: int,
    groups: int,
) -> None:
    """Write a layer's inputs, and then whether each row is in each of some groups."""
    inputs = shape[INPUTS]
    for group in range(groups):
        for row in range(len(rows.paths)):
            design[inputs + group, row] = component[rows.paths[row]] == first + group
    for at in range(inputs):
        put(design[at], 1.0, rows.cells[VALUE, shape[SOURCE] + at])
        if not shape[TIED]:
            times(design[at], design[at], design[inputs])
