"""Changes of coordinates that leave the likelihood as it is (section 4 of the paper)."""

from typing import Literal

import torch
from torch import Tensor

from ppl_models.mdgmm.parameters import Parameters

Basis = Literal["clusters", "triangular"]


def identify(parameters: Parameters) -> Parameters:
    """Apply the changes that keep every noise covariance diagonal."""
    return _standardise_tail(_diagonalise_factors(parameters))


def relabel(parameters: Parameters, order: Tensor) -> Parameters:
    """Renumber the clusters, so that the new cluster k is the old ``order[k]``."""
    return parameters.with_sites(
        {
            name: site.unflatten(0, (len(order), -1))[order].flatten(0, 1)
            for name, site in parameters.sites.items()
            if name.endswith("_weights") or (name.startswith("tail_1_") and len(site) > 1)
        }
    )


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


def _diagonalise_factors(parameters: Parameters) -> Parameters:
    """Make ``Lambda' Psi^-1 Lambda`` diagonal and decreasing, in the layer that factors feed."""
    name = next(iter(parameters.architecture.layers))
    if not parameters.architecture.factors:
        return parameters
    loadings = parameters.sites[f"{name}_loadings"]
    information = loadings.mT @ (loadings / parameters.sites[f"{name}_noise_variance"][..., None])
    loadings = loadings @ torch.linalg.eigh(information)[1].flip(-1)
    signs = torch.where((loadings**3).sum(1, keepdim=True) < 0, -1.0, 1.0)
    return parameters.with_sites({f"{name}_loadings": loadings * signs})


def _standardise_tail(parameters: Parameters) -> Parameters:
    """Put a plain tail's output on the "clusters" basis, on which its noise is again diagonal."""
    architecture, sites = parameters.architecture, parameters.sites
    if not architecture.has_plain_tail:
        return parameters
    centre, forward = standard_basis(parameters, "tail_1", "clusters")
    backward = torch.linalg.inv(forward)
    changed = {
        "tail_1_means": (sites["tail_1_means"] - centre) @ forward.T,
        "tail_1_noise_variance": sites["tail_1_noise_variance"] @ forward.square().T,
    }
    readers = [
        (f"{name}_means", f"{name}_loadings", 1)
        for name, shape in architecture.layers.items()
        if shape.source == "tail_1"
    ]
    if architecture.linked == "tail_1":
        readers += [(f"{k}_intercepts", f"{k}_loadings", 1) for k in ("softmax", "poisson")]
        readers.append(("ordinal_first_cuts", "ordinal_loadings", -1))
    for offset, slope, sign in readers:
        if offset in sites:
            changed[offset] = sites[offset] + sign * sites[slope] @ centre
            changed[slope] = sites[slope] @ backward
    return parameters.with_sites(changed)
