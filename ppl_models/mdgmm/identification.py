"""Changes of coordinates that leave the likelihood as it is (section 4 of the paper)."""

from typing import Literal

import torch
from torch import Tensor

from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.shrinkage import fixed_sites

Basis = Literal["clusters", "triangular"]


def identify(parameters: Parameters) -> Parameters:
    """Make ``Lambda' Psi^-1 Lambda`` diagonal and decreasing, in the layer that factors feed."""
    name = next(iter(parameters.architecture.layers))
    if not parameters.architecture.factors:
        return parameters
    loadings = parameters.sites[f"{name}_loadings"]
    information = loadings.mT @ (loadings / parameters.sites[f"{name}_noise_variance"][..., None])
    loadings = loadings @ torch.linalg.eigh(information)[1].flip(-1)
    signs = torch.where((loadings**3).sum(1, keepdim=True) < 0, -1.0, 1.0)
    return parameters.with_sites({f"{name}_loadings": loadings * signs})


def relabel(parameters: Parameters, order: Tensor) -> Parameters:
    """Renumber the clusters, so that the new cluster k is the old ``order[k]``."""
    sites, fixed = parameters.sites, fixed_sites(parameters.architecture)
    changed = {
        name: site.unflatten(0, (len(order), -1))[order].flatten(0, 1)
        for name, site in sites.items()
        if name.endswith(("_weights", "_relative_variance"))
        or (name.startswith("tail_1_") and len(site) > 1 and not fixed)
    }
    if fixed:  # the corners stay, and the loadings turn
        corners = fixed["tail_1_means"][:, : len(order) - 1]
        turn = torch.block_diag(
            corners[order].T @ corners, torch.eye(parameters.architecture.common)
        )
        changed |= {name: site @ turn for name, site in sites.items() if name.endswith("loadings")}
    return parameters.with_sites(changed)


def standard_basis(parameters: Parameters, name: str, basis: Basis) -> tuple[Tensor, Tensor]:
    """Return c and R such that ``R (z - c)`` has mean 0 and covariance I, for a layer's output z.

    With "clusters", the axes that separate the clusters best come first. With "triangular", the
    columns' loadings on the new axes are lower triangular, with a positive diagonal.
    """
    centre, within, total = parameters.spread(name)
    whiten = torch.linalg.inv(torch.linalg.cholesky(total))
    loadings = column_loadings(parameters, name) @ torch.linalg.inv(whiten)
    if basis == "triangular":
        loadings = loadings[_free_rows(parameters)]
        rotation, triangle = torch.linalg.qr(loadings.T, mode="complete")
        signs = torch.ones_like(centre)
        signs[: min(triangle.shape)] = torch.where(triangle.diagonal() < 0, -1.0, 1.0)
    else:
        # The clusters span few axes. Among the others, those with larger loadings come first.
        strength = loadings.T @ loadings
        tie_break = 1e-7 * strength / strength.trace().clamp(min=1e-12)
        rotation = torch.linalg.eigh(whiten @ within @ whiten.T - tie_break)[1]
        signs = torch.where(((loadings @ rotation) ** 3).sum(0) < 0, -1.0, 1.0)
    return centre, (rotation * signs).T @ whiten


def column_loadings(parameters: Parameters, name: str) -> Tensor:
    """Regress the transformed continuous columns, then the links' units, on a layer's output.

    An ordinal's units are signed so that a positive loading means higher levels.
    """
    architecture, weights = parameters.architecture, parameters.path_weights
    (mean, covariance), span = parameters.latent, architecture.spans[name]
    offsets = (mean - weights @ mean)[:, span]
    # Each path's covariance of the latents with the output, about the output's overall mean.
    cross = covariance[:, :, span] + mean[:, :, None] * offsets[:, None]
    parts = []
    if architecture.emitter:
        layer = parameters.on_paths(architecture.emitter)
        source = architecture.spans[architecture.layers[architecture.emitter].source]
        parts.append(layer.loadings @ cross[:, source] + layer.means[..., None] * offsets[:, None])
    if architecture.linked:
        levels, rates, cuts = parameters.links.loadings.split(parameters.layout.units)
        parts.append(
            torch.cat([levels, rates, -cuts]) @ cross[:, architecture.spans[architecture.linked]]
        )
    covariances = torch.einsum("p,pij->ij", weights, torch.cat(parts, 1))
    return torch.linalg.solve(parameters.spread(name)[2], covariances.T).T


def _free_rows(parameters: Parameters) -> Tensor:
    """Mark the rows of `column_loadings` that are neither muted nor implied by the others."""
    architecture, layout = parameters.architecture, parameters.layout
    feature, (levels, rates, _) = layout.feature_of_unit, layout.units
    first = torch.cat([torch.ones(1, dtype=torch.bool), feature.diff() > 0])[: len(feature)]
    free = torch.cat([~first[:levels], first[levels : levels + rates], first[levels + rates :]])
    width = architecture.layers[architecture.emitter].dimension if architecture.emitter else 0
    return torch.cat([torch.ones(width, dtype=torch.bool), free & (layout.linked > 0)])
