"""A layered MDGMM's parameters, by site, and the Gaussian that they give on each path."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppl_models.mdgmm.deep.structure import Layered
from ppl_models.mdgmm.links import times


class Layer(NamedTuple):
    """A mixture of factor analysers: the paper's eta, Lambda and Psi."""

    means: Tensor  # (component, output)
    loadings: Tensor  # (component, output, input)
    noise_variance: Tensor  # (component, output)


@dataclass(frozen=True, eq=False)
class Parameters:
    """Values of the program's parameter sites. A site that would be empty is absent."""

    model: Layered
    sites: Mapping[str, Tensor]

    def with_sites(self, sites: Mapping[str, Tensor]) -> "Parameters":
        """Return a copy with some sites changed. Empty ones are dropped."""
        changed = {name: value for name, value in sites.items() if value.numel()}
        return Parameters(self.model, {**self.sites, **changed})

    @cached_property
    def layers(self) -> dict[str, Layer]:
        """Each layer's parameters, with a tied layer's repeated for every component."""
        layers = {}
        for name, shape in self.model.architecture.layers.items():
            means, size = self.sites[f"{name}_means"], (shape.components, shape.dimension)
            loadings = self.sites.get(f"{name}_loadings", means.new_zeros(*size, 0))
            noise = self.sites[f"{name}_noise_variance"]
            layers[name] = Layer(means, loadings.expand(*size, -1), noise.expand(size))
        return layers

    @cached_property
    def path_weights(self) -> Tensor:
        """Each path's probability, ``pi(s_T) pi(s_C | s_T) pi(s_D | s_T)``."""
        tail, continuous, discrete = (
            self.sites.get(f"{stack}_weights", torch.ones(1, dtype=torch.float64))
            for stack in self.model.architecture.stacks
        )
        return (tail[..., None, None] * continuous[..., None] * discrete[..., None, :]).flatten(-3)

    @cached_property
    def latent(self) -> tuple[Tensor, Tensor]:
        """The (path, latent) mean and (path, latent, latent) covariance of the stacked latents."""
        sizes, spans = self.model.architecture, self.model.architecture.spans
        identity = torch.eye(max(span.stop for span in spans.values()), dtype=torch.float64)
        means = {"factors": identity.new_zeros(sizes.n_paths, sizes.factors)}
        roots = {"factors": identity[spans["factors"]].expand(sizes.n_paths, -1, -1)}
        for name in list(spans)[1:]:
            layer, source = self.on_paths(name), sizes.layers[name].source
            means[name] = layer.means + times(layer.loadings, means[source])
            noise = layer.noise_variance.sqrt()[..., None] * identity[spans[name]]
            roots[name] = layer.loadings @ roots[source] + noise
        root = torch.cat(list(roots.values()), 1)
        return torch.cat(list(means.values()), 1), root @ root.mT

    @cached_property
    def frontier(self) -> tuple[Tensor, Tensor]:
        """The same moments, of the latents that touch data."""
        (mean, covariance), frontier = self.latent, self.model.architecture.frontier
        return mean[:, frontier], covariance[:, frontier][:, :, frontier]

    @cached_property
    def lift(self) -> tuple[Tensor, Tensor]:
        """The regression of ``[1, latents]`` on ``[1, frontier]`` on each path, and its error."""
        (mean, covariance), frontier = self.latent, self.model.architecture.frontier
        cross = covariance[:, :, frontier]
        slope = torch.linalg.solve(cross[:, frontier], cross.mT).mT
        affine = torch.cat([(mean - times(slope, mean[:, frontier]))[..., None], slope], 2)
        affine = pad(affine, (0, 0, 1, 0))
        affine[:, 0, 0] = 1
        return affine, pad(covariance - slope @ cross.mT, (1, 0, 1, 0))

    def on_paths(self, name: str) -> Layer:
        """Return a layer's parameters with the component of each path."""
        chosen = torch.from_numpy(self.model.architecture.components[name])
        return Layer(*(part[chosen] for part in self.layers[name]))

    def output(self, name: str) -> tuple[Tensor, Tensor]:
        """Return the mean and covariance, on each path, of a layer's output or of the factors."""
        (mean, covariance), sizes = self.latent, self.model.architecture
        if name != sizes.emitter:
            return mean[:, sizes.spans[name]], covariance[:, sizes.spans[name], sizes.spans[name]]
        layer, (mean, covariance) = self.on_paths(name), self.output(sizes.layers[name].source)
        noise = torch.diag_embed(layer.noise_variance)
        covariance = layer.loadings @ covariance @ layer.loadings.mT + noise
        return layer.means + times(layer.loadings, mean), covariance

    def spread(self, name: str) -> tuple[Tensor, Tensor, Tensor]:
        """Return the mean of a layer's output, and its within-cluster and total covariances."""
        (mean, covariance), weights = self.output(name), self.path_weights
        centre, clusters = weights @ mean, self.model.n_clusters
        weighted = weights[:, None] * (mean - centre)
        total = torch.einsum("p,pij->ij", weights, covariance) + weighted.T @ (mean - centre)
        sums = weighted.unflatten(0, (clusters, -1)).sum(1)
        between = sums.T @ (sums / weights.view(clusters, -1).sum(1, keepdim=True))
        return centre, total - between, total
