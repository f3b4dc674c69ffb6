"""The density of a block of rows on one path, as a function of their latent vectors z."""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import log
from inference.mdgmm.compiled import lanes, links
from inference.mdgmm.compiled.arrays import (
    CURVATURE,
    SCORE,
    SHAPE_CURVATURE,
    SHAPE_SCORE,
    Block,
    Form,
    Pairs,
)
from ppl_models.mdgmm.layout import SOFTMAX, Design

LOG_2PI = math.log(2 * math.pi)


@compiled("once")
def load(block: Block, design: Design, pairs: Pairs) -> None:
    """Turn the block's places among the pairs into rows, and fetch their cells."""
    wild = False
    for lane in range(len(block.rows)):
        wild |= pairs.wild[block.rows[lane]]
        block.scalars[-1, lane] = pairs.wild[block.rows[lane]]
        block.rows[lane] = pairs.rows[block.rows[lane]]
    lanes.gather(block.values, design.values, block.rows)
    lanes.gather(block.trials, design.trials, block.rows)
    for lane in range(len(block.rows) if wild else 0):
        for at in range(len(design.limits) if block.scalars[-1, lane] else 0):
            if abs(block.values[at, lane]) > design.limits[at]:
                block.values[at, lane] = block.trials[at, lane] = 0.0


@compiled("once")
def loadings_on(form: Form, path: int) -> np.ndarray:
    """Return a path's (predictor, axis) loadings."""
    return form.loadings[min(form.component[path], len(form.loadings) - 1)]


@compiled("part")
def set_products(products: np.ndarray, loadings: np.ndarray) -> None:
    """Pack the outer product of each predictor's loadings with themselves."""
    for predictor in range(len(loadings)):
        for i in range(loadings.shape[1]):
            for j in range(i + 1):
                products[predictor, lanes.at(i, j)] = (
                    loadings[predictor, i] * loadings[predictor, j]
                )


@compiled("once")
def condition(
    form: Form, block: Block, path: int, total: np.ndarray, shift: np.ndarray, precision: np.ndarray
) -> None:
    """Multiply the path's prior and its Gaussian by the continuous cells' density.

    The result is ``total + shift @ z - z @ precision @ z / 2``. A seen cell with residual r about
    its offset, loadings l and noise v adds ``l r / v`` to the shift and ``l l' / v`` to the
    precision.
    """
    component, columns = form.component[path], form.noise.shape[1]
    scaled, weights = block.linear[:columns], block.derivatives[0, CURVATURE, :columns]
    for lane in range(len(total)):
        row = min(block.rows[lane], len(form.log_prior) - 1)
        total[lane] = form.log_prior[row, path] + form.constant[path]
    for column in range(columns):
        offset, inverse = form.offsets[component, column], 1 / form.noise[component, column]
        normaliser = 0.5 * (log(inverse) - LOG_2PI)
        for lane in range(len(total)):
            seen, residual = block.trials[column, lane], block.values[column, lane] - offset
            total[lane] += seen * (normaliser - 0.5 * inverse * residual * residual)
            scaled[column, lane], weights[column, lane] = seen * inverse * residual, seen * inverse
    lanes.spread(shift, form.shift[path])
    lanes.spread(precision, form.precision[path])
    lanes.add_product(shift, loadings_on(form, path)[:columns], scaled, np.True_)
    lanes.add_product(precision, block.products[:columns], weights, np.True_)


@compiled("part")
def add_links(
    total: np.ndarray, form: Form, design: Design, block: Block, path: int, z: np.ndarray
) -> None:
    """Add the discrete cells' log-likelihood at z, and leave its derivatives in the block."""
    first, eta, found = form.noise.shape[1], block.linear, block.derivatives[0]
    lanes.spread(eta[first:], form.offsets[form.component[path], first:])
    lanes.add_product(eta[first:], loadings_on(form, path)[first:], z, np.False_)
    _evaluate_links(total, design, form.shapes, first, eta, block.values, block.trials, found)


@compiled("entry")
def links_at(
    total: np.ndarray,
    design: Design,
    shapes: np.ndarray,
    first: int,
    eta: np.ndarray,
    found: np.ndarray,
) -> None:
    """Do as `add_links` for a whole design, at (predictor, row) linear predictors."""
    _evaluate_links(total, design, shapes, first, eta, design.values, design.trials, found)


@compiled("once")
def _evaluate_links(
    total: np.ndarray,
    design: Design,
    shapes: np.ndarray,
    first: int,
    eta: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    found: np.ndarray,
) -> None:
    while first < len(eta):
        if design.kinds[first] == SOFTMAX:
            end = first + design.levels[first]
            links.softmax(
                eta[first:end],
                values[first:end],
                trials[first],
                total,
                found[SCORE, first:end],
                found[CURVATURE, first:end],
            )
        else:
            end = first + 1
            links.evaluate(
                design.kinds[first],
                eta[first],
                values[first],
                trials[first],
                shapes[first],
                total,
                found[SCORE, first],
                found[CURVATURE, first],
                found[SHAPE_SCORE, first],
                found[SHAPE_CURVATURE, first],
            )
        first = end


@compiled("part")
def mean_loadings(
    mean: np.ndarray, loadings: np.ndarray, expected: np.ndarray, trials: np.ndarray
) -> None:
    """Average a softmax's (level, axis) loadings, given its (level, lane) expected counts."""
    lanes.fill(mean, 0.0)
    lanes.add_product(mean, loadings, expected, np.True_)
    for axis in range(len(mean)):
        for lane in range(len(trials)):
            mean[axis, lane] /= max(trials[lane], 1.0)
