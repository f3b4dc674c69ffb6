"""Draws each row's path and latent vector z together.

On each path a Gaussian q approximates z's posterior, and is exact without links. So z is written as
``mean + L'^-1 v``, where v is nearly standard normal. The target is then::

    p(path, v | row)  ~  Normal(v) p(path, z, row) / q(z | path)

v gets a preconditioned Crank-Nicolson step (Cotter et al., 2013) with the path summed out, and the
path is drawn given v. So z never holds a row in its cluster.
"""

import math
from typing import NamedTuple

import numpy as np

from inference.core.chance import choose, normal, normalise
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.core.vectors import add, fill, put
from inference.mdgmm.compiled import blocks, lanes, moves
from inference.mdgmm.compiled.arrays import LANES, Block, Form, packed
from inference.mdgmm.compiled.moves import Chance
from ppl_models.mdgmm.layout import Design

_CORRELATION = 0.8  # of a proposed v with the old one, in half the sweeps. In the others it is 0.


class Rows(NamedTuple):
    """Each row's path and z, and a quadratic in place of each discrete cell's log-likelihood.

    That is ``slope eta - curvature eta^2 / 2``. It only shapes q, and is learned during warm-up.
    """

    paths: np.ndarray  # (row,)
    wild: np.ndarray  # (row,) whether its far cells are
    latents: np.ndarray  # (axis, row)
    slope: np.ndarray  # (link's predictor, row)
    curvature: np.ndarray  # (link's predictor, row)


class Gaussians(NamedTuple):
    """Room for a block's q on every path."""

    cholesky: np.ndarray  # (path, packed, lane)
    mean: np.ndarray  # (path, axis, lane)
    gradient: np.ndarray  # (path, axis, lane) of the quadratics, at z = 0
    log_mass: np.ndarray  # (path, lane) of the path's density, with the quadratics for the links
    scores: np.ndarray  # (2, 2, lane, path) at the old v and the new: the target, and the cells

    @classmethod
    def of(cls, form: Form) -> "Gaussians":
        """Allocate it."""
        paths, axes = form.shift.shape
        shapes = (paths, packed(axes), LANES), *[(paths, axes, LANES)] * 2, (paths, LANES)
        return cls(*map(np.zeros, [*shapes, (2, 2, LANES, paths)]))


@compiled("entry")
def draw_rows(
    form: Form, design: Design, rows: Rows, block: Block, q: Gaussians, chance: Chance
) -> float:
    """Update every row, and return the log-likelihood of the cells given the paths and latents."""
    (paths, axes), exact, found = form.shift.shape, form.linked_axes == 0, 0.0
    correlation = 0.0 if exact or uniform(chance.stream) < 0.5 else _CORRELATION
    fresh, old, new = math.sqrt(1 - correlation**2), block.vectors[0], block.vectors[1]
    for first in range(0, len(rows.paths), LANES):
        count = min(LANES, len(rows.paths) - first)
        for lane in range(len(block.rows)):
            block.rows[lane] = first + min(lane, count - 1)
        lanes.gather(block.values, design.values, block.rows)
        lanes.gather(block.trials, design.trials, block.rows)
        _approximate(form, rows, block, q, first == 0)
        lanes.fill(old, 0.0)
        lanes.fill(new, 0.0)
        for lane in range(count):  # v = L' (z - mean), where L's diagonal is kept inverted
            path = rows.paths[first + lane]
            for axis in range(axes):
                for later in range(axis, axes):
                    away = rows.latents[later, first + lane] - q.mean[path, later, lane]
                    entry = q.cholesky[path, lanes.at(later, axis), lane]
                    old[axis, lane] += away / entry if later == axis else away * entry
                new[axis, lane] = correlation * old[axis, lane] + fresh * normal(chance.stream)
        for trial in range(1 if exact else 0, 2):
            for path in range(paths):
                _score(form, design, block, q, trial, path)
        for lane in range(count):
            trial, log_ratio = 1, normalise(q.scores[1, 0, lane])
            if not exact:
                log_ratio -= normalise(q.scores[0, 0, lane])
                trial = 1 if moves.metropolis(chance, moves.ROWS, log_ratio) else 0
            row, v = first + lane, block.vectors[trial]
            path = rows.paths[row] = choose(chance.stream, q.scores[trial, 0, lane])
            for axis in range(axes - 1, -1, -1):
                for later in range(axis + 1, axes):
                    v[axis, lane] -= q.cholesky[path, lanes.at(later, axis), lane] * v[later, lane]
                v[axis, lane] *= q.cholesky[path, lanes.at(axis, axis), lane]
                rows.latents[axis, row] = q.mean[path, axis, lane] + v[axis, lane]
            found += q.scores[trial, 1, lane, path]
    return found


@compiled("once")
def _approximate(form: Form, rows: Rows, block: Block, q: Gaussians, first_block: bool) -> None:
    """Multiply each path's exact Gaussian by the quadratics, which gives q."""
    columns, axes = form.noise.shape[1], form.shift.shape[1]
    slope, curvature = block.derivatives[1, 0, columns:], block.derivatives[1, 1, columns:]
    hessian, scores = block.matrices[1, : block.products.shape[1]], block.linear[columns:]
    lanes.gather(slope, rows.slope, block.rows)
    lanes.gather(curvature, rows.curvature, block.rows)
    for path in range(len(q.mean)):
        loadings, total = blocks.loadings_on(form, path), q.log_mass[path]
        precision, mean, gradient = q.cholesky[path], q.mean[path], q.gradient[path]
        if first_block or len(form.loadings) > 1:
            blocks.set_products(block.products, loadings)
        if path == 0:  # the links' loadings are the same on every path
            lanes.fill(hessian, 0.0)
            lanes.add_product(hessian, block.products[columns:], curvature, np.True_)
        blocks.condition(form, block, path, total, mean, precision)
        for at in range(len(scores)):
            offset = form.offsets[form.component[path], columns + at]
            for lane in range(len(total)):
                scores[at, lane] = slope[at, lane] - curvature[at, lane] * offset
        lanes.fill(gradient, 0.0)
        lanes.add_product(gradient, loadings[columns:], scores, np.True_)
        lanes.add(mean, 1.0, gradient)
        lanes.add(precision, 1.0, hessian)
        lanes.cholesky(precision, axes, total, block.scalars[0])
        lanes.solve_lower(precision, mean)
        lanes.add_dot(total, 0.5, mean, mean)
        lanes.solve_upper(precision, mean)


@compiled("once")
def _score(form: Form, design: Design, block: Block, q: Gaussians, trial: int, path: int) -> None:
    """Find ``log p(path, z, row) / q(z)``: q's mass, times the links over their quadratics."""
    axes, total, links = form.shift.shape[1], block.scalars[0], block.scalars[1]
    z, slope = block.vectors[2, :axes], block.vectors[3, :axes]
    lanes.fill(z, 0.0)
    lanes.add(z, 1.0, block.vectors[trial])
    lanes.solve_upper(q.cholesky[path], z)
    lanes.add(z, 1.0, q.mean[path])
    lanes.fill(slope, 0.0)
    lanes.add(slope, 1.0, q.gradient[path])
    lanes.add_times(slope, -0.5, block.matrices[1], z)
    put(total, 1.0, q.log_mass[path])
    lanes.add_dot(total, -1.0, slope, z)
    fill(links, 0.0)
    blocks.add_links(links, form, design, block, path, z)
    add(total, 1.0, links)

    component, eta = form.component[path], block.linear[: form.noise.shape[1]]
    lanes.spread(eta, form.offsets[component])
    lanes.add_product(eta, blocks.loadings_on(form, path)[: len(eta)], z, np.False_)
    for column in range(len(eta)):  # only to report: q's mass has the continuous cells already
        inverse = 1 / form.noise[component, column]
        normaliser = math.log(inverse) - blocks.LOG_2PI
        for lane in range(len(total)):
            square = (block.values[column, lane] - eta[column, lane]) ** 2
            links[lane] += 0.5 * block.trials[column, lane] * (normaliser - inverse * square)
    for lane in range(len(total)):
        q.scores[trial, 0, lane, path], q.scores[trial, 1, lane, path] = total[lane], links[lane]
