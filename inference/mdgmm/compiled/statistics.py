"""The second half of the E-step: the expected sufficient statistics."""

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import dot, fill, put, times
from inference.mdgmm.compiled import blocks, lanes
from inference.mdgmm.compiled.arrays import (
    CURVATURE,
    SCORE,
    SHAPE_CURVATURE,
    SHAPE_SCORE,
    Block,
    Form,
    Pairs,
    Rule,
    Statistics,
)
from ppl_models.mdgmm.layout import DISPERSED, ORDINAL, SOFTMAX, Design

NEGLIGIBLE = 1e-7  # a pair's responsibility


@compiled("entry")
def add_statistics(
    form: Form,
    design: Design,
    pairs: Pairs,
    masses: np.ndarray,
    rule: Rule,
    block: Block,
    out: Statistics,
) -> None:
    """Sum expectations over each pair's z, weighted by its row's weight times its responsibility.

    With points they are weighted averages. Without, z has the pair's Gaussian, and the links are
    expanded to second order about its centre.
    """
    axes, points, columns = len(pairs.centre), len(rule.log_weights), form.noise.shape[1]
    cholesky, moments = block.matrices[0], block.matrices[1]
    mass, weight, ones = block.scalars[0], block.scalars[1], block.scalars[2]
    centre, u, weighted = block.vectors[0], block.vectors[1], block.vectors[2]
    at_point, averaged = block.derivatives[0], block.derivatives[1 if points else 0]
    pair = number = 0
    while pair < len(masses):
        path, count = pairs.paths[pair], 0
        component = form.component[path]
        for lane in range(len(mass)):
            mass[lane], block.rows[lane] = 0.0, pair
        while count < len(mass) and pair < len(masses) and pairs.paths[pair] == path:
            if points or masses[pair] > NEGLIGIBLE:  # a sample's points belong to their lanes
                mass[count], block.rows[count] = masses[pair], pair
                count += 1
            pair += 1
        fill(centre[axes], 1.0)
        lanes.gather(centre, pairs.centre, block.rows)
        lanes.gather(cholesky, pairs.cholesky, block.rows)
        lanes.gather(block.spare, pairs.weights, block.rows)
        blocks.load(block, design, pairs)

        # The covariance that no point shows, as a sum over the columns of L'^-1.
        lanes.fill(moments, 0.0)
        for axis in range(axes - form.linked_axes if points else axes):
            lanes.fill(u[:axis], 0.0)
            fill(u[axis], 1.0)
            lanes.solve_upper(cholesky, u[: axis + 1])
            lanes.fill(weighted, 0.0)
            lanes.add_scaled(weighted[: axis + 1], u, mass)
            lanes.add_outer(moments, 1.0, weighted[: axis + 1], u)
        if points:
            for derivative in range(4):
                lanes.fill(averaged[derivative], 0.0)
        for point in range(max(points, 1)):
            lanes.fill(u, 0.0)
            put(weight, 1.0, mass)
            if points:
                nodes = rule.nodes[number % len(rule.nodes), point]
                lanes.add(u[axes - form.linked_axes : axes], 1.0, nodes)
                lanes.solve_upper(cholesky, u[:axes])
                times(weight, mass, block.spare[point])
            lanes.add(u, 1.0, centre)
            lanes.fill(weighted, 0.0)
            lanes.add_scaled(weighted, u, weight)
            blocks.add_links(ones[:0], form, design, block, path, u[:axes])
            gradient = out.gradient[component, columns:]
            lanes.add_sums(gradient, at_point[SCORE, columns:], weighted)
            if points:
                for derivative in range(4):
                    own = at_point[derivative, columns:]
                    lanes.add_scaled(averaged[derivative, columns:], own, block.spare[point])
            elif form.linked_axes:
                loadings = blocks.loadings_on(form, path)
                _add_second_order(out.gradient[component], design, block, loadings, columns)
                _add_dispersions_second_order(out.dispersion, design, block, loadings)
            lanes.add_outer(moments, 1.0, weighted, u)

        means = moments[len(moments) - axes - 1 :]  # the last row of u u'
        fill(ones, 1.0)
        lanes.add_sums(out.moments[path : path + 1], block.scalars[2:3], moments)
        for column in range(columns):
            put(averaged[CURVATURE, column], 1.0, block.trials[column])
            times(block.linear[column], block.values[column], block.values[column])
        lanes.add_sums(out.hessian[component], averaged[CURVATURE], moments)
        lanes.add_sums(out.gradient[component], block.values[:columns], means)
        lanes.add_sums(out.squares[component], block.linear[:columns], block.scalars[:1])
        curvatures = block.spare[: len(out.cut_sums)]
        _by_cut(curvatures, out.cut_sums, design, block, averaged, count)
        lanes.add_sums(out.cut_hessian[component], curvatures, means)
        _add_dispersions(out.dispersion, form, design, averaged, mass)
        number += 1


@compiled("once")
def _add_second_order(
    gradient: np.ndarray, design: Design, block: Block, loadings: np.ndarray, first: int
) -> None:
    """Add ``-curvature Cov(z) l``, by which z's spread changes the gradient by the loadings l.

    In a softmax, l is measured from the mean of its levels' loadings.
    """
    axes, curvature = loadings.shape[1], block.derivatives[0, CURVATURE]
    covariance, sums = block.matrices[1, : block.products.shape[1]], block.products
    lanes.fill(sums, 0.0)
    lanes.add_sums(sums[first:], curvature[first:], covariance)
    for predictor in range(first, len(gradient)):
        for i in range(axes):
            for j in range(axes):
                gradient[predictor, i] -= sums[predictor, lanes.at(i, j)] * loadings[predictor, j]
    mean, shared = block.vectors[3, :axes], block.vectors[4, :axes]
    while first < len(gradient):
        end = first + 1
        if design.kinds[first] == SOFTMAX:
            end = first + design.levels[first]
            blocks.mean_loadings(
                mean, loadings[first:end], curvature[first:end], block.trials[first]
            )
            lanes.fill(shared, 0.0)
            lanes.add_times(shared, 1.0, covariance, mean)
            lanes.add_sums(gradient[first:end], curvature[first:end], shared)
        first = end


@compiled("once")
def _add_dispersions(
    sums: np.ndarray, form: Form, design: Design, derivatives: np.ndarray, mass: np.ndarray
) -> None:
    """Add each cell's score by the log dispersion, and about its Fisher information."""
    for at in range(len(design.kinds)):
        for lane in range(len(mass) if design.kinds[at] == DISPERSED else 0):
            sums[at, 0] += mass[lane] * derivatives[SHAPE_SCORE, at, lane]
            sums[at, 1] += (
                mass[lane] * 0.6 * (form.shapes[at, 0] * derivatives[CURVATURE, at, lane]) ** 2
            )


@compiled("once")
def _add_dispersions_second_order(
    sums: np.ndarray, design: Design, block: Block, loadings: np.ndarray
) -> None:
    """Add ``-Var(eta) / 2`` times the curvature's derivative by the log dispersion."""
    for at in range(len(design.kinds)):
        for i in range(loadings.shape[1] if design.kinds[at] == DISPERSED else 0):
            for j in range(loadings.shape[1]):
                change = dot(
                    block.derivatives[0, SHAPE_CURVATURE, at], block.matrices[1, lanes.at(i, j)]
                )
                sums[at, 0] -= loadings[at, i] * loadings[at, j] * change / 2


@compiled("once")
def _by_cut(
    curvatures: np.ndarray,
    sums: np.ndarray,
    design: Design,
    block: Block,
    derivatives: np.ndarray,
    count: int,
) -> None:
    """Hand each ordinal cell's derivatives to the cuts below and above it.

    Moving both cuts up is moving eta down, so the lower cut's follow from the upper's and eta's.
    """
    lanes.fill(curvatures, 0.0)
    first = 0
    for at in range(len(design.kinds)):
        if design.kinds[at] == ORDINAL:
            for lane in range(count):
                lower, mass = first + int(block.values[at, lane]), block.scalars[0, lane]
                score, curvature = (
                    derivatives[SHAPE_SCORE, at, lane],
                    derivatives[SHAPE_CURVATURE, at, lane],
                )
                curvatures[lower + 1, lane] = curvature
                curvatures[lower, lane] = derivatives[CURVATURE, at, lane] - curvature
                sums[lower + 1, 0] += mass * score
                sums[lower, 0] -= mass * (derivatives[SCORE, at, lane] + score)
                sums[lower + 1, 1] += mass * block.trials[at, lane]
            first += design.levels[at] + 1
