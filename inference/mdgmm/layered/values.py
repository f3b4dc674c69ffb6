"""The parameters of a model with free layers, as the engines use them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import Posterior
from inference.mdgmm.kernel.arrays import Form, Rows, Statistics
from inference.mdgmm.kernel.regress import Prior, step_links
from inference.mdgmm.layered.maximisation import maximise, regressions
from inference.mdgmm.units import Units
from ppl_models.mdgmm import priors
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.gaussian import invert, lift, times
from ppl_models.mdgmm.parameters import Parameters, constrain, unconstrain


@dataclass(frozen=True, eq=False)
class Layered(Estimate):
    """The sites themselves, with the settings of the program's priors and penalty."""

    values: Parameters
    units: Units
    regularised: bool = True
    separation: float = 0.0

    @property
    def architecture(self) -> Architecture:
        return self.values.architecture

    @property
    def parameters(self) -> Parameters:
        return self.values

    @cached_property
    def form(self) -> Form:
        sizes, (mean, covariance) = self.architecture, self.values.latent
        frontier, first = sizes.frontier, np.zeros(sizes.n_paths, int)
        mean = mean[:, frontier]
        precision, log_determinant = invert(covariance[:, frontier][:, :, frontier])
        shift = times(precision, mean)
        constant = self.values.path_weights.log() - 0.5 * (log_determinant + (shift * mean).sum(1))
        columns: tuple[Any, ...] = (
            first,
            np.zeros((1, 0)),
            np.zeros((1, len(frontier), 0)),
            np.ones((1, 0)),
        )
        if sizes.emitter:
            layer, component = self.values.emitter
            loadings = torch.nn.functional.pad(
                layer.loadings, (0, len(frontier) - layer.loadings.shape[2])
            )
            columns = component, layer.means, loadings.mT, layer.noise_variance
        theta, cuts = self.units.coefficients(self.values.links)
        gaussian = constant, shift, precision[:, *np.tril_indices(len(frontier))]
        parts = *gaussian, *columns, first, theta[None, :, -1], theta[:, :-1], cuts
        return Form(*(np.asarray(part).copy(order="C") for part in parts))

    def log_prior(self, rows: float) -> float:
        total = -rows * priors.penalty(self.values, self.separation, self.regularised)
        for name, prior in _priors(self.architecture, self.units.layout).items():
            total += self.regularised * prior.log_prob(self.values.sites[name])
        return float(total)

    def stepped(self, sums: Statistics, rows: Rows) -> Self:
        pull = self._pull(rows.weights.sum())
        counts, moments = torch.from_numpy(sums.moments[:, -1]), regressions(self.values, sums)
        layers = maximise(self.values, counts, moments, self.regularised, pull)
        return replace(self, values=layers).with_links_stepped(sums, rows)

    def with_links_stepped(self, sums: Statistics, rows: Rows) -> Self:
        """Take the links' part of the M-step."""
        if not self.architecture.linked:
            return self
        units, (theta, cuts) = self.units, self.units.coefficients(self.values.links)
        weight = self.regularised / (1 + units.paired)
        prior = Prior(
            np.repeat(weight[:, None] * priors.SLOPE_SCALE**-2, theta.shape[1] - 1, axis=1),
            np.where(units.muted, np.inf, 0),
            weight * priors.INTERCEPT_SCALE**-2,
            np.array([priors.GAP_SHAPE - 1, priors.GAP_RATE]) * self.regularised,
        )
        system = np.empty((theta.shape[1] + cuts.shape[1],) * 2)
        step_links(theta, cuts, units.levels, rows, sums, prior, system)
        sites = {name: torch.tensor(value) for name, value in units.sites(theta, cuts).items()}
        return replace(self, values=self.values.with_sites(sites))

    def cost(self, sums: Statistics) -> float:
        """Return BIC's."""
        return 0.5 * self.values.count * math.log(sums.moments[:, -1].sum())

    def vector(self) -> np.ndarray:
        return torch.cat(
            [unconstrain(n, site).flatten() for n, site in self.values.sites.items()]
        ).numpy()

    def at(self, vector: np.ndarray) -> Self:
        old = self.values.sites
        parts = torch.from_numpy(vector).split([site.numel() for site in old.values()])
        sites = {
            n: constrain(n, part.view(old[n].shape)) for n, part in zip(old, parts, strict=True)
        }
        return replace(self, values=self.values.with_sites(sites))

    def _pull(self, rows: float) -> dict[str, Tensor]:
        """Return the gradient of the penalty's term."""
        with torch.enable_grad():
            latent = {
                name: site.detach().requires_grad_()
                for name, site in self.values.sites.items()
                if name.startswith(("tail", "discrete"))
            }
            cost = priors.penalty(self.values.with_sites(latent), self.separation, self.regularised)
            if not cost.requires_grad:
                return {}
            slopes = torch.autograd.grad(-rows * cost, [*latent.values()], materialize_grads=True)
        return dict(zip(latent, slopes, strict=True))


def latent_means(parameters: Parameters, posterior: Posterior) -> np.ndarray:
    """Return the (row, latent) posterior means of all the stacked latents."""
    affine = lift(parameters)[0].numpy()[posterior.pairs.paths, 1:]
    frontier = np.einsum("sp,spa->pa", posterior.weights, posterior.points())
    return posterior.by_row(affine[..., 0] + np.einsum("pla,pa->pl", affine[..., 1:], frontier))


_priors = lru_cache(maxsize=8)(priors.priors)
