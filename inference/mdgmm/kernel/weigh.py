"""The first half of the E-step: each pair's evidence, and a Gaussian near its posterior.

The continuous cells are conditioned on exactly. The links are replaced by their quadratic at the
pair's centre, which gives a Newton step and Laplace's estimate. Points drawn from that Gaussian
then correct it, by importance sampling on the linked axes alone.
"""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import exp, log
from inference.mdgmm.kernel import lanes, links
from inference.mdgmm.kernel.arrays import (
    CENTRE,
    CURVATURE,
    GAIN,
    GRADIENT,
    LENGTH,
    LINEAR,
    MOVE,
    PAIR,
    POINT,
    PULL,
    ROOT,
    ROW,
    SCORE,
    SECOND,
    SHIFT,
    SOFTMAX,
    STEP,
    TOP,
    TOTAL,
    VALUE,
    Form,
    Pairs,
    Rows,
    Rule,
    Work,
)

_LOG_2PI = math.log(2 * math.pi)
_FLATTENING = 0.75  # a steep link's likelihood has a far longer tail than its curvature says


@compiled("entry")
def weigh(form: Form, rows: Rows, pairs: Pairs, rule: Rule, w: Work, linked: bool) -> None:
    """Move each pair's centre by a step, and fill in the rest. A rule with no points is Laplace's.

    Unless ``linked``, the discrete cells are left out, and the step is exact.
    """
    axes, points = len(pairs.centre), len(rule.log_weights)
    lead = axes - form.slopes.shape[1]
    z, step, shift = w.vectors[CENTRE, :axes], w.vectors[STEP, :axes], w.vectors[SHIFT, :axes]
    precision, total, gain = w.matrices[ROOT], w.scalars[TOTAL], w.scalars[GAIN]
    for axis in range(len(w.slopes)):
        for unit in range(len(form.slopes)):
            w.slopes[axis, unit] = form.slopes[unit, axis]
    lanes.pair_products(w.link_products, w.slopes)
    first = block = 0
    while first < len(pairs.rows):
        path, count = pairs.paths[first], 0
        for lane in range(w.picks.shape[1]):  # spare lanes repeat the last pair
            count += first + lane < len(pairs.rows) and pairs.paths[first + lane] == path
            w.picks[PAIR, lane] = first + count - 1
            w.picks[ROW, lane] = pairs.rows[first + count - 1]
        _condition(form, rows, w, path, first == 0 or pairs.paths[first - 1] != path)
        lanes.gather(z, pairs.centre, w.picks[PAIR])
        lanes.fill(step, 0.0)
        lanes.add_times(step, -1.0, precision, z, 0 * axes)
        lanes.add_dot(total, 0.5, step, z)
        lanes.add_dot(total, 1.0, shift, z)
        for axis in range(axes):
            lanes.add(step[axis], 1.0, shift[axis])
        if linked:
            _expand(form, rows, w, path, lead, _FLATTENING if points else 1.0)

        lanes.factorise(precision, axes, gain)
        lanes.solve_lower(precision, step)
        lanes.set_all(w.scalars[GAIN], 0.0)
        lanes.add_dot(gain, 0.5, step, step)
        lanes.solve_upper(precision, step, 0 * axes)
        _stride(form, w, step[lead:], linked and not points)
        length = w.scalars[LENGTH]
        for axis in range(axes):
            diagonal = precision[lanes.at(axis, axis)]
            for lane in range(w.picks.shape[1]):
                total[lane] += log(diagonal[lane])
        for lane in range(w.picks.shape[1]):
            total[lane] += length[lane] * (2 - length[lane]) * gain[lane]
        if points:
            _sample(
                form, rows, w, path, lead, rule.nodes[block % len(rule.nodes)], rule.log_weights
            )
            lanes.scatter(pairs.weights, w.log_weights, first, count)
        lanes.add_scaled(z, step, length)
        lanes.scatter(pairs.centre, z, first, count)
        lanes.scatter(pairs.root, precision, first, count)
        for lane in range(count):
            pairs.evidence[first + lane] = total[lane] + rows.constant[w.picks[ROW, lane]]
            pairs.gain[first + lane] = gain[lane]
        first, block = first + count, block + 1


@compiled("entry")
def share_out(pairs: Pairs, best: np.ndarray, density: np.ndarray, shares: np.ndarray) -> None:
    """Find each row's best evidence, its log density, and its pairs' probabilities."""
    for row in range(len(best)):
        best[row], density[row] = -math.inf, 0.0
    for pair in range(len(shares)):
        best[pairs.rows[pair]] = max(best[pairs.rows[pair]], pairs.evidence[pair])
    for pair in range(len(shares)):
        shares[pair] = exp(max(pairs.evidence[pair] - best[pairs.rows[pair]], -200.0))
        density[pairs.rows[pair]] += shares[pair]
    for pair in range(len(shares)):
        shares[pair] /= density[pairs.rows[pair]]
    for row in range(len(best)):
        density[row] = best[row] + log(max(density[row], 1.0))


@compiled("once")
def _condition(form: Form, rows: Rows, w: Work, path: int, fresh: bool) -> None:
    """Set the constant, shift and precision of the path's Gaussian, given the continuous cells."""
    component, axes = form.component[path], form.shift.shape[1]
    total = w.scalars[TOTAL]
    shift = w.vectors[SHIFT, :axes]
    precision = w.matrices[ROOT, : len(w.products)]
    pull, weight = w.values[0], w.values[1]
    if fresh:
        lanes.pair_products(w.products, form.loadings[component])
    lanes.gather(pull, rows.continuous, w.picks[ROW])
    lanes.set_all(w.scalars[TOTAL], form.constant[path])
    for column in range(len(pull)):
        x, own, mean = pull[column], weight[column], form.means[component, column]
        inverse = 1 / form.noise[component, column]
        normaliser = 0.5 * (log(inverse) - _LOG_2PI)
        for lane in range(w.picks.shape[1]):
            seen = x[lane] == x[lane]
            residual = x[lane] - mean if seen else 0.0
            total[lane] += normaliser - 0.5 * inverse * residual * residual if seen else 0.0
            x[lane], own[lane] = inverse * residual, inverse if seen else 0.0
    lanes.multiply(shift, form.loadings[component], pull)
    lanes.multiply(precision, w.products, weight)
    for axis in range(axes):
        for lane in range(w.picks.shape[1]):
            shift[axis, lane] += form.shift[path, axis]
    for entry in range(len(precision)):
        prior, own = form.precision[path, entry], precision[entry]
        for lane in range(w.picks.shape[1]):
            own[lane] += prior


@compiled("once")
def _expand(form: Form, rows: Rows, w: Work, path: int, lead: int, flattening: float) -> None:
    """Add the links' value, gradient and curvature at the centre to the Gaussian's."""
    size = form.slopes.shape[1]
    value, gradient = w.scalars[VALUE], w.vectors[GRADIENT, :size]
    hessian = w.matrices[SECOND, : len(w.link_products)]
    links.load(form, rows, w)
    links.add_widths(w.scalars[TOTAL], rows, w)
    lanes.set_all(w.scalars[VALUE], 0.0)
    links.evaluate(value, form, rows, w, path, w.vectors[CENTRE, lead : lead + size])
    lanes.add(w.scalars[TOTAL], 1.0, value)
    if not size:
        return
    lanes.multiply(gradient, w.slopes, w.units[SCORE])
    lanes.multiply(hessian, w.link_products, w.units[CURVATURE])
    for feature in range(len(rows.kinds)):
        if rows.kinds[feature] == SOFTMAX:
            mean, total = w.vectors[MOVE, :size], w.vectors[POINT, :size]
            links.mean_slope(mean, total, form, rows, w, feature)
            lanes.add_outer(hessian, -1.0, total, mean)
    for i in range(size):
        lanes.add(w.vectors[STEP, lead + i], 1.0, gradient[i])
        for j in range(i + 1):
            lanes.add(
                w.matrices[ROOT, lanes.at(lead + i, lead + j)], flattening, hessian[lanes.at(i, j)]
            )


@compiled("once")
def _stride(form: Form, w: Work, step: np.ndarray, damped: bool) -> None:
    """Set the share of the Newton step to take.

    A link's curvature grows at most e-fold for each unit that its predictor moves. So a move of at
    most ``log(1 + m) + 0.58``, where the whole step's is m, rises without a line search.
    """
    length, moves = w.scalars[LENGTH], w.units[LINEAR]
    lanes.set_all(w.scalars[LENGTH], 1.0)
    if damped and len(step):
        lanes.multiply(moves, form.slopes, step)
        for unit in range(len(moves)):
            for lane in range(w.picks.shape[1]):
                length[lane] = max(length[lane], math.fabs(moves[unit, lane]))
        for lane in range(w.picks.shape[1]):
            length[lane] = min(1.0, (log(1 + length[lane]) + 0.58) / length[lane])


@compiled("once")
def _sample(
    form: Form,
    rows: Rows,
    w: Work,
    path: int,
    lead: int,
    nodes: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    """Weigh each point by the links' likelihood over their quadratic, and correct the evidence."""
    size, top, sums = form.slopes.shape[1], w.scalars[TOP], w.scalars[VALUE]
    move, z, pull = w.vectors[MOVE, :size], w.vectors[POINT, :size], w.vectors[PULL, :size]
    lanes.add(w.scalars[TOTAL], -1.0, w.scalars[VALUE])
    lanes.set_all(w.scalars[TOP], -math.inf)
    for point in range(len(nodes)):
        weight = w.log_weights[point]
        lanes.scale(move, nodes[point], w.scalars[LENGTH])
        lanes.solve_upper(w.matrices[ROOT], move, lead)
        for axis in range(size):
            for lane in range(w.picks.shape[1]):
                move[axis, lane] += w.vectors[STEP, lead + axis, lane]
                z[axis, lane] = w.vectors[CENTRE, lead + axis, lane] + move[axis, lane]
        lanes.scale(pull, w.vectors[GRADIENT], w.scalars[LENGTH])
        lanes.add_times(pull, -0.5 * _FLATTENING, w.matrices[SECOND], move, 0 * lead)
        lanes.set_all(weight, log_weights[point])
        lanes.add_dot(weight, -1.0, pull, move)
        links.evaluate(weight, form, rows, w, path, z)
        for lane in range(w.picks.shape[1]):
            top[lane] = max(top[lane], weight[lane])
    lanes.set_all(w.scalars[VALUE], 0.0)
    for point in range(len(nodes)):
        weight = w.log_weights[point]
        for lane in range(w.picks.shape[1]):
            weight[lane] = exp(max(weight[lane] - top[lane], -60.0))
            sums[lane] += weight[lane]
    for lane in range(w.picks.shape[1]):
        w.scalars[TOTAL, lane] += top[lane] + log(sums[lane])
        sums[lane] = 1 / sums[lane]
    lanes.scale(w.log_weights, w.log_weights, sums)
