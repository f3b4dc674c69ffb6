"""Changes of coordinates that leave the likelihood as it is (section 4 of the paper)."""

import numpy as np
import torch
from torch import Tensor

from ppl_models.mdgmm.deep.parameters import Parameters


def identify(parameters: Parameters) -> Parameters:
    """Make ``Lambda' Psi^-1 Lambda`` diagonal and decreasing, in the layer that factors feed."""
    name = next(iter(parameters.layers))
    if not parameters.model.architecture.factors:
        return parameters
    loadings = parameters.sites[f"{name}_loadings"]
    information = loadings.mT @ (loadings / parameters.sites[f"{name}_noise_variance"][..., None])
    loadings = loadings @ torch.linalg.eigh(information)[1].flip(-1)
    signs = torch.where((loadings**3).sum(1, keepdim=True) < 0, -1.0, 1.0)
    return parameters.with_sites({f"{name}_loadings": loadings * signs})


def relabel(parameters: Parameters, order: np.ndarray) -> Parameters:
    """Renumber the clusters, so that the new cluster k is the old ``order[k]``."""
    changed = {
        name: site.unflatten(0, (len(order), -1))[order].flatten(0, 1)
        for name, site in parameters.sites.items()
        if name.endswith("_weights") or (name.startswith("tail_1_") and len(site) > 1)
    }
    return parameters.with_sites(changed)


def column_loadings(parameters: Parameters, name: str) -> Tensor:
    """Regress each site row's linear predictor on a layer's output: ``Cov(eta, z) Var(z)^-1``."""
    sizes, layout = parameters.model.architecture, parameters.model.layout
    (mean, covariance), weights = parameters.latent, parameters.path_weights
    offsets = (mean - weights @ mean)[:, sizes.spans[name]]
    # Each path's covariance of the latents with the output, about the output's overall mean.
    cross, parts = covariance[:, :, sizes.spans[name]] + mean[:, :, None] * offsets[:, None], []
    if sizes.emitter:
        layer = parameters.on_paths(sizes.emitter)
        source = sizes.spans[sizes.layers[sizes.emitter].source]
        parts.append(layer.loadings @ cross[:, source] + layer.means[..., None] * offsets[:, None])
    for kind in ("softmax", "poisson", "ordinal"):
        if layout.site_sizes[kind]:
            slopes = parameters.sites[f"{kind}_loadings"]
            parts.append(slopes @ cross[:, sizes.spans[str(sizes.linked)]])
    linked = torch.from_numpy(np.repeat(layout.linked, layout.rows_each))
    covariances = torch.einsum("p,pij->ij", weights, torch.cat(parts, 1)) * linked[:, None]
    return torch.linalg.solve(parameters.spread(name)[2], covariances.T).T
