"""The first half of the E-step: each (row, path) pair's density, with z integrated out.

The continuous cells are conditioned on exactly. The links are replaced by their quadratic at the
pair's centre, which gives a Newton step and Laplace's estimate. Points drawn from that Gaussian
then correct it, by importance sampling on the linked axes alone.
"""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import exp, log
from inference.core.vectors import add, fill
from inference.mdgmm.compiled import blocks, lanes
from inference.mdgmm.compiled.arrays import CURVATURE, SCORE, Block, Form, Pairs, Rule
from ppl_models.mdgmm.layout import SOFTMAX, Design

_FLATTENING = 0.75  # a steep link's likelihood has a far longer tail than its curvature says


@compiled("entry")
def integrate(
    form: Form, design: Design, pairs: Pairs, rule: Rule, block: Block, with_links: bool
) -> None:
    """Move each pair's centre by a Newton step, and fill in the rest. No points means Laplace.

    With h the log joint density, g its gradient and H its negative Hessian at the centre c::

        log integral exp(h(z)) dz  ~  h(c) + g' H^-1 g / 2 - log det(H) / 2

    Unless ``with_links``, the discrete cells are left out, and this is exact.
    """
    axes, points, size = len(pairs.centre), len(rule.log_weights), block.products.shape[1]
    total, gain, length = block.scalars[0], block.scalars[1], block.scalars[2]
    centre, step, shift = block.vectors[0, :axes], block.vectors[1, :axes], block.vectors[2, :axes]
    gradient, precision = block.vectors[3, :axes], block.matrices[0, :size]
    links, hessian = block.scalars[3], block.matrices[1, :size]
    first = number = 0
    while first < len(pairs.rows):
        path, count = pairs.paths[first], 0
        for lane in range(len(total)):  # spare lanes repeat the last pair
            if first + lane < len(pairs.rows) and pairs.paths[first + lane] == path:
                count += 1
            block.rows[lane] = first + count - 1
        lanes.gather(centre, pairs.centre, block.rows)
        blocks.load(block, design, pairs)
        loadings = blocks.loadings_on(form, path)
        if first == 0 or len(form.loadings) > 1:
            blocks.set_products(block.products, loadings)

        blocks.condition(form, block, path, total, shift, precision)
        lanes.fill(step, 0.0)
        lanes.add_times(step, -1.0, precision, centre)
        lanes.add_dot(total, 0.5, step, centre)
        lanes.add_dot(total, 1.0, shift, centre)
        lanes.add(step, 1.0, shift)
        fill(links, 0.0)
        if with_links:
            blocks.add_links(links, form, design, block, path, centre)
            _differentiate(gradient, hessian, design, block, loadings, form.noise.shape[1])
            lanes.add(step, 1.0, gradient)
            lanes.add(precision, _FLATTENING if points else 1.0, hessian)

        lanes.cholesky(precision, axes, total, gain)
        lanes.solve_lower(precision, step)
        fill(gain, 0.0)
        lanes.add_dot(gain, 0.5, step, step)
        lanes.solve_upper(precision, step)
        fill(length, 1.0)
        if with_links and axes and not points:
            _damp(length, block.linear, loadings[form.noise.shape[1] :], step)
        for lane in range(len(total)):
            total[lane] += length[lane] * (2 - length[lane]) * gain[lane]
        if points:
            nodes = rule.nodes[number % len(rule.nodes)]
            _sample(links, form, design, block, path, nodes, rule.log_weights)
            lanes.scatter(pairs.weights, block.spare, first, count)
        add(total, 1.0, links)
        lanes.add_scaled(centre, step, length)
        lanes.scatter(pairs.centre, centre, first, count)
        lanes.scatter(pairs.cholesky, precision, first, count)
        for lane in range(count):
            row = block.rows[lane]
            wild = design.wild[row] if pairs.wild[first + lane] else 0.0
            pairs.log_joint[first + lane] = total[lane] + (design.constant[row] + wild)
            pairs.gain[first + lane] = gain[lane]
        first, number = first + count, number + 1


@compiled("entry")
def normalise_rows(
    rows: np.ndarray, log_joint: np.ndarray, responsibilities: np.ndarray, room: np.ndarray
) -> None:
    """Bayes's rule: ``r = p(row, path) / sum_path p(row, path)``. ``room[0]`` gets the log sums."""
    best, sums = room[0], room[1]
    for row in range(len(best)):
        best[row], sums[row] = -math.inf, 0.0
    for pair in range(len(rows)):
        best[rows[pair]] = max(best[rows[pair]], log_joint[pair])
    for pair in range(len(rows)):
        responsibilities[pair] = exp(max(log_joint[pair] - best[rows[pair]], -200.0))
        sums[rows[pair]] += responsibilities[pair]
    for pair in range(len(rows)):
        responsibilities[pair] /= sums[rows[pair]]
    for row in range(len(best)):
        best[row] += log(max(sums[row], 1.0))


@compiled("once")
def _differentiate(
    gradient: np.ndarray,
    hessian: np.ndarray,
    design: Design,
    block: Block,
    loadings: np.ndarray,
    first: int,
) -> None:
    """The chain rule, from the predictors to z: ``sum score l`` and ``sum curvature l l'``."""
    curvature = block.derivatives[0, CURVATURE]
    mean, whole = block.vectors[4, : len(gradient)], block.vectors[5, : len(gradient)]
    lanes.fill(gradient, 0.0)
    lanes.fill(hessian, 0.0)
    lanes.add_product(gradient, loadings[first:], block.derivatives[0, SCORE, first:], np.True_)
    lanes.add_product(hessian, block.products[first:], curvature[first:], np.True_)
    while first < len(loadings):
        end = first + 1
        if design.kinds[first] == SOFTMAX:  # less n times the outer product of its mean loadings
            end = first + design.levels[first]
            blocks.mean_loadings(
                mean, loadings[first:end], curvature[first:end], block.trials[first]
            )
            lanes.fill(whole, 0.0)
            lanes.add_scaled(whole, mean, block.trials[first])
            lanes.add_outer(hessian, -1.0, whole, mean)
        first = end


@compiled("once")
def _damp(length: np.ndarray, room: np.ndarray, loadings: np.ndarray, step: np.ndarray) -> None:
    """Set the share of the Newton step to take.

    A link's curvature grows at most e-fold for each unit that its predictor moves. So a move of at
    most ``log(1 + m) + 0.58``, where the whole step's is m, rises without a line search.
    """
    moves = room[: len(loadings)]
    lanes.fill(moves, 0.0)
    lanes.add_product(moves, loadings, step, np.False_)
    for predictor in range(len(moves)):
        for lane in range(len(length)):
            length[lane] = max(length[lane], abs(moves[predictor, lane]))
    for lane in range(len(length)):
        length[lane] = min(1.0, (log(1 + length[lane]) + 0.58) / length[lane])


@compiled("once")
def _sample(
    links: np.ndarray,
    form: Form,
    design: Design,
    block: Block,
    path: int,
    nodes: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """Weigh each point by the links' likelihood over their quadratic, and set the log of the mean.

    A point is ``centre + move``, with ``move = step + L'^-1 node``. The quadratic, less its value
    at the centre, is ``gradient @ move - move @ hessian @ move / 2``.
    """
    axes, top, sums = form.shift.shape[1], block.scalars[4], block.scalars[5]
    centre, step = block.vectors[0, :axes], block.vectors[1, :axes]
    move, slope, z = block.vectors[4, :axes], block.vectors[5, :axes], block.vectors[6, :axes]
    weights = block.spare[: len(nodes)]
    lanes.spread(weights, log_weights)
    fill(top, -math.inf)
    for point in range(len(nodes)):
        lanes.fill(move, 0.0)
        lanes.add(move[axes - form.linked_axes :], 1.0, nodes[point])
        lanes.solve_upper(block.matrices[0], move)
        lanes.add(move, 1.0, step)
        for axis in range(axes):
            for lane in range(len(top)):
                z[axis, lane] = centre[axis, lane] + move[axis, lane]
                slope[axis, lane] = block.vectors[3, axis, lane]
        lanes.add_times(slope, -0.5 * _FLATTENING, block.matrices[1], move)
        lanes.add_dot(weights[point], -1.0, slope, move)
        blocks.add_links(weights[point], form, design, block, path, z)
        for lane in range(len(top)):
            top[lane] = max(top[lane], weights[point, lane])
    fill(sums, 0.0)
    for point in range(len(nodes)):
        for lane in range(len(top)):
            weights[point, lane] = exp(max(weights[point, lane] - top[lane], -60.0))
            sums[lane] += weights[point, lane]
    for point in range(len(nodes)):
        for lane in range(len(top)):
            weights[point, lane] /= sums[lane]
    for lane in range(len(top)):
        links[lane] = top[lane] + log(sums[lane])
