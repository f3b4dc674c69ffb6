"""The second half of the E-step: sums over the weighed pairs."""

import numpy as np

from inference.core.compiling import compiled
from inference.mdgmm.kernel import lanes, links
from inference.mdgmm.kernel.arrays import (
    CENTRE,
    CURVATURE,
    LANES,
    MEAN_CURVATURE,
    MOVE,
    ONES,
    ORDINAL,
    PAIR,
    POINT,
    PULL,
    ROOT,
    ROW,
    SCORE,
    SECOND,
    SHARE,
    SOFTMAX,
    STEP,
    VALUE,
    WEIGHT,
    Form,
    Pairs,
    Rows,
    Rule,
    Statistics,
    Work,
)

NEGLIGIBLE = 1e-7  # a pair's probability


@compiled("entry")
def accumulate(
    form: Form, rows: Rows, pairs: Pairs, shares: np.ndarray, rule: Rule, w: Work, out: Statistics
) -> None:
    """Add the pairs' statistics. With no points, the links' are expanded to second order."""
    axes, points = len(pairs.centre), len(rule.log_weights)
    lead = axes - form.slopes.shape[1]
    root = w.matrices[ROOT]
    moments = w.matrices[SECOND]
    share = w.scalars[SHARE]
    weight = w.scalars[WEIGHT]
    centre, z, weighted = w.vectors[CENTRE], w.vectors[POINT], w.vectors[STEP]
    ones, first, pair, block = w.scalars[ONES], _first_ordinal(rows), 0, 0
    while pair < len(shares):
        path, count = pairs.paths[pair], 0
        lanes.set_all(w.scalars[SHARE], 0.0)
        while count < LANES and pair < len(shares) and pairs.paths[pair] == path:
            w.picks[PAIR, count], w.picks[ROW, count] = pair, pairs.rows[pair]
            if points or shares[pair] > NEGLIGIBLE:  # a sample's points belong to their lanes
                share[count] = shares[pair]
                count += 1
            pair += 1
        group = form.group[path]
        lanes.fill(centre, 1.0)
        lanes.gather(centre, pairs.centre, w.picks[PAIR])
        lanes.gather(root, pairs.root, w.picks[PAIR])
        lanes.gather(w.log_weights, pairs.weights, w.picks[PAIR])
        links.load(form, rows, w)

        lanes.fill(moments, 0.0)
        for axis in range(lead if points else axes):  # the covariance that no point shows
            lanes.fill(z[:axis], 0.0)
            lanes.set_all(z[axis], 1.0)
            lanes.solve_upper(root, z[: axis + 1], 0 * axes)
            lanes.scale(weighted[: axis + 1], z, share)
            lanes.add_outer(moments, 1.0, weighted[: axis + 1], z)
        lanes.fill(w.units[MEAN_CURVATURE], 0.0)
        for term in range(4):
            lanes.fill(w.edges[1, term], 0.0)
        for point in range(max(points, 1)):
            lanes.fill(z, 0.0)
            lanes.set_all(weight, 1.0)
            if points:
                lanes.scale(z[lead:axes], rule.nodes[block % len(rule.nodes), point], ones)
                lanes.solve_upper(root, z[:axes], 0 * axes)
                lanes.set_all(weight, 0.0)
                lanes.add(weight, 1.0, w.log_weights[point])
            lanes.add_scaled(z, centre, ones)
            lanes.scale(weighted, z, weight)
            lanes.scale(weighted, weighted, share)
            links.evaluate(w.scalars[VALUE], form, rows, w, path, z[lead:axes])
            lanes.add_sums(out.gradient[group], w.units[SCORE], weighted[lead:], w.product)
            lanes.add_scaled(w.units[MEAN_CURVATURE], w.units[CURVATURE], weight)
            for term in range(4):
                lanes.add_scaled(w.edges[1, term, first:], w.edges[0, term, first:], weight)
            if not points and lead < axes:
                _add_doubt(out.gradient[group], form, rows, w, lead)
            lanes.add_outer(moments, 1.0, weighted, z)

        means = moments[len(moments) - axes - 1 :]
        lanes.add_sums(out.moments[path : path + 1], w.scalars[ONES:], moments, w.product)
        lanes.add_sums(out.curvature[group], w.units[MEAN_CURVATURE], moments, w.product)
        _add_cuts(out.by_cut[group], rows, w, means[lead:], count)
        _add_continuous(out, form.component[path], rows, w, means)
        block += 1


@compiled("inline")
def _first_ordinal(rows: Rows) -> int:
    feature = len(rows.kinds)
    while feature and rows.kinds[feature - 1] == ORDINAL:
        feature -= 1
    return feature


@compiled("once")
def _add_doubt(gradient: np.ndarray, form: Form, rows: Rows, w: Work, lead: int) -> None:
    """Add what the point's covariance takes from the gradient by the slopes."""
    size, covariance = form.slopes.shape[1], w.matrices[SECOND]
    lanes.sum_products(w.product, w.units[CURVATURE], covariance)
    for unit in range(len(gradient)):
        sums = w.product[unit * len(covariance) :]
        for i in range(size):
            for j in range(size):
                gradient[unit, i] -= sums[lanes.at(lead + i, lead + j)] * form.slopes[unit, j]
    mean, pull = w.vectors[MOVE, :size], w.vectors[PULL, : size + 1]
    for feature in range(len(rows.kinds)):
        if rows.kinds[feature] == SOFTMAX:
            links.mean_slope(mean, pull[:size], form, rows, w, feature)
            lanes.fill(pull, 0.0)
            lanes.add_times(pull, 1.0, covariance, mean, lead)
            first, last = rows.bounds[feature], rows.bounds[feature + 1]
            lanes.add_sums(gradient[first:last], w.units[CURVATURE, first:last], pull, w.product)


@compiled("once")
def _add_cuts(by_cut: np.ndarray, rows: Rows, w: Work, means: np.ndarray, count: int) -> None:
    """Add each cut's curvature times ``[linked axes, 1]``, its gradient, and the rows under it."""
    size, edges = len(means), w.edges[1]
    for feature in range(_first_ordinal(rows), len(rows.kinds)):
        for lane in range(count):
            row, share = w.picks[ROW, lane], w.scalars[SHARE, lane]
            if rows.trials[feature, row]:
                level = int(rows.outcomes[rows.bounds[feature], row])
                for side in range(2):
                    sums = by_cut[feature, level + 1 - side]
                    curvature = edges[2 * side + 1, feature, lane]
                    for axis in range(size):
                        sums[axis] += curvature * means[axis, lane]
                    sums[size] += share * edges[2 * side, feature, lane]
                by_cut[feature, level + 1, size + 1] += share


@compiled("once")
def _add_continuous(
    out: Statistics, component: int, rows: Rows, w: Work, means: np.ndarray
) -> None:
    values, seen, squares = w.values[0], w.values[1], w.values[2]
    lanes.gather(values, rows.continuous, w.picks[ROW])
    for column in range(len(values)):
        x, own, square = values[column], seen[column], squares[column]
        for lane in range(w.picks.shape[1]):
            present = x[lane] == x[lane]
            value = x[lane] if present else 0.0
            x[lane], own[lane], square[lane] = value, 1.0 if present else 0.0, value * value
    lanes.add_sums(out.xx[component], seen, w.matrices[SECOND], w.product)
    lanes.add_sums(out.xy[component], values, means, w.product)
    lanes.add_sums(out.yy[component], squares, w.scalars[SHARE:WEIGHT], w.product)
