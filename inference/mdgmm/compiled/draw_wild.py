"""Draws whether each row with a far cell is wild, given its path and latents."""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.mdgmm.compiled import blocks, links
from inference.mdgmm.compiled.arrays import Form
from inference.mdgmm.compiled.draw_rows import Rows
from ppl_models.mdgmm.layout import GAUSSIAN, Design


@compiled("entry")
def draw_wild(
    form: Form,
    design: Design,
    rows: Rows,
    suspects: np.ndarray,
    room: np.ndarray,
    stream: np.ndarray,
) -> None:
    """The log odds are `Design.wild`, less the far cells' log-likelihood. ``room`` is (8, 1)."""
    eta, value, trial, total = room[0], room[1], room[2], room[3]
    for row in suspects:
        path = rows.paths[row]
        component, loadings = form.component[path], blocks.loadings_on(form, path)
        total[0], trial[0] = 0.0, 1.0
        for at in range(len(design.limits)):
            if abs(design.values[at, row]) > design.limits[at]:
                eta[0], value[0] = form.offsets[component, at], design.values[at, row]
                for axis in range(len(rows.latents)):
                    eta[0] += loadings[at, axis] * rows.latents[axis, row]
                if design.kinds[at] == GAUSSIAN:
                    noise = form.noise[component, at]
                    total[0] -= (
                        blocks.LOG_2PI + math.log(noise) + (value[0] - eta[0]) ** 2 / noise
                    ) / 2
                else:
                    shape = form.shapes[at]
                    links.evaluate(
                        design.kinds[at],
                        eta,
                        value,
                        trial,
                        shape,
                        total,
                        room[4],
                        room[5],
                        room[6],
                        room[7],
                    )
        chance = uniform(stream)
        rows.wild[row] = math.log(chance / (1 - chance)) < design.wild[row] - total[0]


@compiled("entry")
def hide_wild_cells(design: Design, own: Design, wild: np.ndarray, suspects: np.ndarray) -> None:
    """In a chain's ``own`` copy of the design, make gaps of wild cells, and restore the rest."""
    for row in suspects:
        for at in range(len(design.limits)):
            if abs(design.values[at, row]) > design.limits[at]:
                own.values[at, row] = 0.0 if wild[row] else design.values[at, row]
                own.trials[at, row] = 0.0 if wild[row] else design.trials[at, row]
