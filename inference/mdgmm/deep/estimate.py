"""The layered model's parameters, as the engines and the result use them."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import torch
from torch import Tensor

from inference.mdgmm.compiled import newton
from inference.mdgmm.compiled.arrays import Form, Statistics, link_shapes
from inference.mdgmm.deep.maximisation import maximise, regressions
from inference.mdgmm.estimate import Estimate, LatentSpace
from inference.mdgmm.expectation import Posterior, e_step
from inference.mdgmm.quadrature import rule_for
from ppl_models.mdgmm import priors
from ppl_models.mdgmm.deep.identification import column_loadings, identify, relabel
from ppl_models.mdgmm.deep.parameters import Parameters
from ppl_models.mdgmm.deep.program import penalty, site_priors
from ppl_models.mdgmm.deep.structure import Layered
from ppl_models.mdgmm.layout import Design
from ppl_models.mdgmm.program import constrain, unconstrain

_priors = lru_cache(maxsize=8)(site_priors)


class LayeredEstimate(Estimate):
    """The sites themselves. Only the *frontier*, the latents that touch data, is in its form."""

    def __init__(self, values: Parameters) -> None:
        self.values = values

    @classmethod
    def of(cls, model: Layered, sites: Mapping[str, np.ndarray]) -> Self:
        """Invert `sites`."""
        tensors = {name: torch.tensor(value, device="cpu") for name, value in sites.items()}
        return cls(Parameters(model, tensors))

    @property
    def model(self) -> Layered:
        return self.values.model

    @cached_property
    def form(self) -> Form:
        sizes, (mean, covariance) = self.model.architecture, self.values.frontier
        emitter = self.values.layers[sizes.emitter] if sizes.emitter else None
        return form_of(
            self.model,
            self.values.path_weights.numpy(),
            mean.numpy(),
            np.linalg.inv(covariance.numpy()),
            None if emitter is None else tuple(part.numpy() for part in emitter),
            self.model.layout.link_coefficients(self.sites(), sizes.link_dimension),
            (0, len(sizes.frontier) - sizes.link_dimension),
        )

    def sites(self) -> dict[str, np.ndarray]:
        return {name: site.detach().numpy().copy() for name, site in self.values.sites.items()}

    def log_prior(self, rows: float) -> float:
        total, alpha = -rows * penalty(self.values), self.model.scales.weight_concentration
        for name, prior in _priors(self.model).items() if self.model.regularised else ():
            site = self.values.sites[name]
            total += prior.log_prob(site)
            if name.endswith("weights"):
                total += (priors.weights_exponent(alpha) - (alpha - 1)) * site.log().sum()
        return float(total)

    def m_step(self, sums: Statistics) -> Self:
        counts, moments = torch.from_numpy(sums.moments[:, -1]), regressions(self.values, sums)
        layers = maximise(self.values, counts, moments, self._penalty_gradient(float(counts.sum())))
        return type(self)(layers).with_links_stepped(sums)

    def with_links_stepped(self, sums: Statistics) -> Self:
        """Take the links' part of the M-step. Every component has the same links."""
        layout, axes = self.model.layout, self.model.architecture.link_dimension
        if not layout.has_links:
            return self
        intercepts, loadings, cuts = layout.link_coefficients(self.sites(), axes)
        parts = "gradient", "hessian", "cut_hessian"
        sums = sums._replace(**{part: getattr(sums, part).sum(axis=0)[None] for part in parts})
        newton.update_predictors(
            *(intercepts[None], loadings, cuts, np.ones((1, 0)), layout.kinds, layout.levels),
            sums,
            self.model.regression_prior,
            np.ones(axes),
            newton.new_room(intercepts[None], loadings, cuts),
        )
        sites = layout.link_sites(intercepts, loadings, cuts)
        return type(self)(self.values.with_sites({n: torch.tensor(v) for n, v in sites.items()}))

    def vector(self) -> np.ndarray:
        sites = self.values.sites.items()
        return torch.cat([unconstrain(name, site).flatten() for name, site in sites]).numpy()

    def at(self, vector: np.ndarray) -> Self:
        old = self.values.sites
        parts = zip(
            old, torch.from_numpy(vector).split([v.numel() for v in old.values()]), strict=True
        )
        sites = {name: constrain(name, part.view(old[name].shape)) for name, part in parts}
        return type(self)(self.values.with_sites(sites))

    def reported(self, order: np.ndarray) -> Self:
        return type(self)(relabel(identify(self.values), order))

    def latent_space(self, layer: str) -> LatentSpace:
        parts = *self.values.spread(layer), column_loadings(self.values, layer)
        return LatentSpace(*(part.numpy() for part in parts))

    def latent_means(self, layer: str, design: Design) -> np.ndarray:
        posterior = e_step(self.form, design, rule_for(self.form, 2))
        return self.stacked_means(posterior)[:, self.model.architecture.spans[layer]]

    def stacked_means(self, posterior: Posterior) -> np.ndarray:
        """Return the (row, latent) posterior means of all the layers' outputs."""
        affine = self.values.lift[0].numpy()[posterior.pairs.paths, 1:]
        frontier = np.einsum("sp,spa->pa", posterior.weights, posterior.points())
        return posterior.by_row(affine[..., 0] + np.einsum("pla,pa->pl", affine[..., 1:], frontier))

    def _penalty_gradient(self, rows: float) -> dict[str, Tensor]:
        with torch.enable_grad():
            latent = {
                name: site.detach().requires_grad_()
                for name, site in self.values.sites.items()
                if name.startswith(("tail", "discrete"))
            }
            cost = penalty(self.values.with_sites(latent))
            if not cost.requires_grad:
                return {}
            slopes = torch.autograd.grad(-rows * cost, [*latent.values()], materialize_grads=True)
        return dict(zip(latent, slopes, strict=True))


def form_of(
    model: Layered,
    weights: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    emitter: tuple[np.ndarray, ...] | None,
    links: tuple[np.ndarray, ...],
    first_axes: tuple[int, int],
) -> Form:
    """Lay out each path's Gaussian, the emitter's means, loadings and noise, and the links.

    ``first_axes`` say where the emitter's input and ``z_D`` begin in that Gaussian.
    """
    sizes, layout, (intercepts, slopes, cuts) = model.architecture, model.layout, links
    noise = np.ones((1, 0)) if emitter is None else emitter[2].copy()
    offsets = np.tile(intercepts, (len(noise), 1))
    loadings, columns = np.zeros((*offsets.shape, mean.shape[1])), layout.continuous
    loadings[..., first_axes[1] : first_axes[1] + slopes.shape[1]] = slopes
    component = np.zeros(sizes.n_paths, np.intp)
    if emitter is not None:
        component, offsets[:, :columns] = sizes.components[str(sizes.emitter)], emitter[0]
        loadings[:, :columns, first_axes[0] : first_axes[0] + emitter[1].shape[2]] = emitter[1]
    shift = np.einsum("pij,pj->pi", precision, mean, order="C")
    return Form(
        np.log(weights)[None],
        0.5 * (np.linalg.slogdet(precision)[1] - (shift * mean).sum(axis=1)),
        shift,
        precision[:, *np.tril_indices(mean.shape[1])].copy("C"),
        component,
        offsets,
        loadings,
        noise,
        link_shapes(layout, cuts),
        sizes.link_dimension,
        np.zeros((sizes.n_clusters, 0)),
    )
