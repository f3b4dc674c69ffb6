"""An MDGMM's parameters, by site, and the Gaussian that they give on each path."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import torch
from torch import Tensor

from ppl_models.mdgmm import counting
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.links import Layout, Links

LINK_SITES = tuple(field.name for field in fields(Links)[1:])


@dataclass(frozen=True)
class Layer:
    """A mixture of factor analysers: the paper's eta, Lambda and Psi."""

    means: Tensor  # (component, output)
    loadings: Tensor  # (component, output, input)
    noise_variance: Tensor  # (component, output)


@dataclass(frozen=True, eq=False)
class Parameters:
    """Values of the program's parameter sites. A site that would be empty is absent."""

    architecture: Architecture
    layout: Layout
    sites: Mapping[str, Tensor]

    def with_sites(self, sites: Mapping[str, Tensor]) -> "Parameters":
        """Return a copy with some sites changed. Empty ones are dropped."""
        changed = {name: value for name, value in sites.items() if value.numel()}
        return Parameters(self.architecture, self.layout, {**self.sites, **changed})

    @cached_property
    def layers(self) -> dict[str, Layer]:
        """Each layer's parameters, with a tied layer's repeated for every component."""
        layers = {}
        for name, shape in self.architecture.layers.items():
            size = (shape.components, shape.dimension)
            layers[name] = Layer(
                self.sites[f"{name}_means"],
                self._site(f"{name}_loadings", 1, shape.dimension, 0).expand(*size, -1),
                self.sites[f"{name}_noise_variance"].expand(size),
            )
        return layers

    @cached_property
    def links(self) -> Links:
        """The discrete features' parameters."""
        slopes = (0, self.architecture.link_dimension)
        values = [self._site(n, *(slopes if "loadings" in n else (0,))) for n in LINK_SITES]
        return Links(self.layout, *values)

    @cached_property
    def path_weights(self) -> Tensor:
        """Each path's probability, ``pi(s_T) pi(s_C | s_T) pi(s_D | s_T)``."""
        tail, continuous, discrete = (
            self.sites.get(f"{stack}_weights", torch.ones(1, dtype=torch.float64))
            for stack in self.architecture.stacks
        )
        return (tail[:, None, None] * continuous[..., None] * discrete[..., None, :]).flatten()

    @cached_property
    def latent(self) -> tuple[Tensor, Tensor]:
        """The (path, latent) mean and (path, latent, latent) covariance of the stacked latents."""
        architecture, spans = self.architecture, self.architecture.spans
        paths, size = architecture.n_paths, max(span.stop for span in spans.values())
        identity = torch.eye(size, dtype=torch.float64)
        means = {"factors": identity.new_zeros(paths, architecture.factors)}
        roots = {"factors": identity[spans["factors"]].expand(paths, -1, -1)}
        for name in list(spans)[1:]:
            layer, source = self.on_paths(name), architecture.layers[name].source
            means[name] = layer.means + (layer.loadings @ means[source][..., None])[..., 0]
            noise = layer.noise_variance.sqrt()[..., None] * identity[spans[name]]
            roots[name] = layer.loadings @ roots[source] + noise
        root = torch.cat(list(roots.values()), 1)
        return torch.cat(list(means.values()), 1), root @ root.mT

    @property
    def predictors(self) -> int:
        """The number of free linear predictors of the columns, each a loading for every axis."""
        return sum(counting.predictors(self.architecture, self.layout))

    @property
    def count(self) -> int:
        """The number of free parameters, as BIC counts them."""
        return counting.parameters(self.architecture, self.layout)

    def on_paths(self, name: str) -> Layer:
        """Return a layer's parameters with the component of each path."""
        layer, chosen = self.layers[name], torch.from_numpy(self.architecture.components[name])
        noise = layer.noise_variance[chosen] * self.sites.get(f"{name}_relative_variance", 1.0)
        return Layer(layer.means[chosen], layer.loadings[chosen], noise)

    @cached_property
    def emitter(self) -> tuple[Layer, Tensor]:
        """The continuous columns' layer, with each path's component in it."""
        name = str(self.architecture.emitter)
        if f"{name}_relative_variance" in self.sites:
            return self.on_paths(name), torch.arange(self.architecture.n_paths)
        return self.layers[name], torch.from_numpy(self.architecture.components[name])

    def output(self, name: str) -> tuple[Tensor, Tensor]:
        """Return the mean and covariance, on each path, of a layer's output or of the factors."""
        mean, covariance = self.latent
        if name != self.architecture.emitter:
            span = self.architecture.spans[name]
            return mean[:, span], covariance[:, span, span]
        layer = self.on_paths(name)
        mean, covariance = self.output(self.architecture.layers[name].source)
        covariance = layer.loadings @ covariance @ layer.loadings.mT
        mean = layer.means + (layer.loadings @ mean[..., None])[..., 0]
        return mean, covariance + torch.diag_embed(layer.noise_variance)

    def spread(self, name: str) -> tuple[Tensor, Tensor, Tensor]:
        """Return the mean of a layer's output, and its within-cluster and total covariances."""
        (mean, covariance), weights = self.output(name), self.path_weights
        centre = weights @ mean
        weighted = weights[:, None] * (mean - centre)
        total = torch.einsum("p,pij->ij", weights, covariance) + weighted.T @ (mean - centre)
        clusters = self.architecture.n_clusters
        sums = weighted.unflatten(0, (clusters, -1)).sum(1)
        between = sums.T @ (sums / weights.view(clusters, -1).sum(1, keepdim=True))
        return centre, total - between, total

    def _site(self, name: str, *empty_shape: int) -> Tensor:
        if name in self.sites:
            return self.sites[name]
        return torch.zeros(empty_shape, dtype=torch.float64)


def unconstrain(name: str, value: Tensor) -> Tensor:
    """Map a site's value to the whole real line."""
    return value.log() if name.endswith(("variance", "gaps", "weights")) else value


def constrain(name: str, value: Tensor) -> Tensor:
    """Invert `unconstrain`."""
    if name.endswith("weights"):
        return value.log_softmax(-1).clamp(min=-300).exp()
    return value.clamp(-18, 18).exp() if name.endswith(("variance", "gaps")) else value
