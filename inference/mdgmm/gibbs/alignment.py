"""Gives every draw the labels and the factors' axes of one reference. No likelihood changes."""

from collections.abc import Mapping

import numpy as np

from inference.diagnostics.partitions import matching
from inference.mdgmm.gibbs.binding import Binding
from inference.mdgmm.gibbs.compiled.arrays import OFFSET, SLOPE, Values


def aligned(
    binding: Binding, values: Values, paths: np.ndarray, mode: Values, reference: np.ndarray
) -> tuple[Values, np.ndarray]:
    """Match (draw, ...) values and (draw, row) paths to a mode and its paths, in every layer."""
    names = {}
    for name, digit in binding.sizes.components.items():
        if (size := int(digit.max()) + 1) > 1:
            names[name] = np.array([matching(digit[own], digit[reference], size) for own in paths])
    values, paths = renamed(binding, values, paths, names)
    if not (binding.shrunk and binding.axes):
        return values, paths
    target = mode.theta[0, :, :OFFSET] * binding.graph.precisions[:, [SLOPE]]
    left, _, right = np.linalg.svd(values.theta[:, 0, :, :OFFSET].mT @ target)
    values.theta[..., :OFFSET] @= (left @ right)[:, None]  # Procrustes's rotation
    return values._replace(variance=-np.sort(-values.variance)), paths


def renamed(
    binding: Binding, values: Values, paths: np.ndarray, names: Mapping[str, np.ndarray]
) -> tuple[Values, np.ndarray]:
    """Give some layers' components new (draw, component) numbers."""
    draws, theta = np.arange(len(paths))[:, None], values.theta.copy()
    for layer, span in binding.spans.items():
        if (owner := binding.owner(layer)) and owner in names:
            size = binding.shapes[layer].components
            theta[draws, names[owner], span] = values.theta[:, :size, span]
    moved = np.zeros((len(paths), binding.sizes.n_paths), paths.dtype)
    for name, digit in binding.sizes.components.items():
        moved[:] = moved * (digit.max() + 1) + (names[name][:, digit] if name in names else digit)
    weights = np.empty(moved.shape)
    weights[draws, moved] = binding.by_path(values.weights)
    return values._replace(theta=theta, weights=binding.weights(weights)), moved[draws, paths]
