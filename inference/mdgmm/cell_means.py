"""The expected cells at some linear predictors, and in each cluster.

Each answer has a number for every predictor, and then the probability of each ordinal level. A
continuous cell is in the user's units, and a discrete one is for a single trial.
"""

from collections.abc import Sequence

import numpy as np

from inference.mdgmm import simulation
from inference.mdgmm.compiled.arrays import unpacking
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.quadrature import base_size, sampling_rule
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.layout import ORDINAL

_MOST_NUMBERS = 2**20


def cell_means(
    encoding: Encoding, shapes: np.ndarray, eta: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Overwrite (predictor, ...) linear predictors with their means, and add the ordinals' levels.

    ``variances`` is each continuous column's about its predictor.
    """
    layout, levels = encoding.layout, []
    means = simulation.link_means(layout, shapes, eta)
    for own, mean in zip(encoding.predictors.values(), means, strict=True):
        if layout.kinds[own.start] == ORDINAL:
            levels.append(mean)
        else:
            eta[own] = mean
    atoms = {d.position: own.start for d, own in encoding.predictors.items() if d.role == "atom"}
    for at, (position, transform) in enumerate(encoding.continuous.items()):
        eta[at] = transform.inverse_mean(eta[at], variances[at])
        if position in atoms:
            eta[at] += eta[atoms[position]] * (transform.atom - eta[at])
    return np.concatenate([eta, *levels])


def cluster_means(estimates: Sequence[Estimate], effort: int) -> np.ndarray:
    """Return the (estimate, cluster, mean) cells of a row of which only the cluster is known."""
    paths, axes = estimates[0].form.shift.shape
    rule = sampling_rule(axes, effort * base_size(axes), False)
    nodes = rule.nodes[0, ..., 0] if axes else np.zeros((1, 0))
    weights = np.exp(rule.log_weights) if axes else np.ones(1)
    step = max(_MOST_NUMBERS // (paths * len(nodes) * estimates[0].model.layout.n_predictors), 1)
    parts = (estimates[first : first + step] for first in range(0, len(estimates), step))
    return np.concatenate([_cluster_means(own, nodes, weights) for own in parts])


def _cluster_means(
    estimates: Sequence[Estimate], nodes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Average over some points of each path's latents, and then over a cluster's paths."""
    model, component = estimates[0].model, estimates[0].form.component
    names = "log_prior", "shift", "precision", "offsets", "loadings", "noise", "shapes"
    log_prior, shift, precision, offsets, loadings, noise, shapes = (
        np.array([getattr(own.form, name) for own in estimates]) for name in names
    )
    covariance = np.linalg.inv(precision[..., unpacking(nodes.shape[1])])
    z = (covariance @ shift[..., None]).mT + nodes @ np.linalg.cholesky(covariance).mT
    loadings = loadings[:, np.minimum(component, loadings.shape[1] - 1)]
    eta = np.moveaxis(offsets[:, component, None] + z @ loadings.mT, -1, 0).copy()
    shapes, variances = np.moveaxis(shapes, 0, -1), np.moveaxis(noise[:, component], -1, 0)
    means = cell_means(model.encoding, shapes[..., None, None], eta, variances[..., None]) @ weights
    shares = np.exp(log_prior).reshape(len(estimates), model.n_clusters, -1)
    shares /= shares.sum(axis=2, keepdims=True)
    return np.einsum("mekp,ekp->ekm", means.reshape(-1, *shares.shape), shares)
