"""The number of a layered MDGMM's parameters that data could identify, for BIC.

The columns see only each path's mean and covariance of their linear predictors. Counting the
sites would also charge for the latents' free scales and for axes beyond the predictors' number.
"""

import math

from ppl_models.mdgmm.architecture import Architecture, Shape
from ppl_models.mdgmm.layout import Layout


def parameters(sizes: Architecture, layout: Layout) -> int:
    """Return the count. It is the least of three bounds, and high for deep heads."""
    columns, predictors, paths = layout.continuous, round(layout.freedom.sum()), sizes.n_paths
    intercepts = layout.poisson + sum(size - 1 for size in layout.softmax + layout.ordinal)
    linked = predictors - columns
    fixed = intercepts - linked + paths - 1  # further cuts, muted features' shares, and weights
    spreads = math.prod(shape.components for shape in sizes.layers.values() if not shape.tied)
    saturated = paths * predictors + spreads * _triangle(predictors)
    layers = sum(map(_layer, sizes.layers.values())) + linked * (1 + sizes.link_dimension)
    return fixed + min(saturated, layers, _frontier(sizes, columns, linked, spreads))


def _frontier(sizes: Architecture, columns: int, linked: int, spreads: int) -> int:
    """Count as if the latents that touch data had any mean and covariance on each path."""
    emitter = sizes.layers[sizes.emitter] if sizes.emitter else None
    fed = {sizes.linked: linked} if sizes.linked else {}
    total = linked
    if emitter:
        copies = 1 if emitter.tied else emitter.components
        fed[emitter.source] = fed.get(emitter.source, 0) + copies * columns
        total += (emitter.components + copies) * columns
    axes = 0
    for name, predictors in fed.items():
        own = min(sizes.spans[name].stop - sizes.spans[name].start, predictors)
        total, axes = (
            total + own * (predictors - own - 1),
            axes + own,
        )  # less any shift and linear map
    return total + sizes.n_paths * axes + spreads * _triangle(axes)


def _layer(shape: Shape) -> int:
    loadings = shape.dimension * shape.inputs
    if shape.source == "factors":
        loadings = _loadings(shape.dimension, shape.inputs)
    copies = 1 if shape.tied else shape.components
    return shape.components * shape.dimension + copies * (loadings + shape.dimension)


def _loadings(predictors: int, factors: int) -> int:
    """Count the loadings on standard normal factors, less their rotations."""
    factors = min(factors, predictors)
    return predictors * factors - math.comb(factors, 2)


def _triangle(size: int) -> int:
    return size * (size + 1) // 2
