"""The factor mixture as a Pyro program. This is the definition of the model."""

from typing import Any, ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from scipy import special, stats
from torch import Tensor
from torch.nn.functional import pad

from ppl_models.mdgmm import priors
from ppl_models.mdgmm import program as shared
from ppl_models.mdgmm.factor_mixture.parameters import fixed_sites
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import IMPOSSIBLE
from ppl_models.mdgmm.links import times
from ppl_models.mdgmm.program import Distributions, Observations, Sites, derived, prior


def program(
    model: FactorMixture, data: Observations, observed: bool, outcome: shared.Outcome | None = None
) -> Tensor | None:
    """Run the program on some rows, or draw encoded (row, column) cells of their shape."""
    sites = {name: derived(name, torch.from_numpy(v), 2) for name, v in fixed_sites(model).items()}
    sites |= shared.sample_sites(_factor_prior(model), model.regularised)
    sites |= shared.sample_sites(_other_priors(model, sites), model.regularised)
    if observed:  # the layered model has a penalty, and both have the same sites
        pyro.factor("penalty", torch.zeros((), dtype=torch.float64))

    with shared.weighted_rows(data) as rows:
        log_prior = log_membership(sites, rows)
        cluster = pyro.sample("path", dist.Categorical(logits=log_prior))
        if observed and model.encoding.schema.roles.known:  # the probability of a known label
            pyro.factor("known_labels", log_prior.logsumexp(-1))
        tail = shared.standard_normal("common_factors", model.common_factors)
        if "tail_1_means" in sites:  # the cluster's corner, and then the factors
            corner = Vindex(sites["tail_1_means"])[..., cluster, :]
            tail = derived("tail_1", corner + pad(tail, (model.n_clusters - 1, 0)), 1)
        columns = None
        if model.layout.continuous:
            mean = sites["continuous_1_means"][..., 0, :]
            if "continuous_1_loadings" in sites:
                mean = mean + times(
                    sites["continuous_1_loadings"][..., 0, :, :], tail
                ) * _linked_columns(model)
            columns = dist.Normal(mean, Vindex(noise_of(model, sites))[..., cluster, :].sqrt())
        cells = shared.sample_cells(rows, columns, sites, tail, observed)
        if outcome is not None:
            outcome(cluster, rows.positions)
    return None if observed else shared.drawn_table(rows, cluster, cells)


def log_membership(sites: Sites, rows: Observations) -> Tensor:
    """Return the log probability of each (..., row, cluster), and of the row's known label."""
    logits = sites.get("tail_weights", torch.ones(1, dtype=torch.float64)).log()
    if "covariate_slopes" in sites:
        logits = (logits + times(sites["covariate_slopes"], rows.terms)).log_softmax(-1)
    known = rows.known[:, None]
    if bool((known < 0).all()):
        return logits
    return torch.where((known < 0) | (known == torch.arange(logits.shape[-1])), logits, IMPOSSIBLE)


def noise_of(model: FactorMixture, sites: Sites) -> Tensor:
    """Return the (..., cluster, column) noise variances."""
    noise, linked = sites["continuous_1_noise_variance"], _linked_columns(model)
    if model.noise == "alike":
        noise = noise * torch.where(linked, sites["continuous_1_relative_variance"], 1)
    return noise.expand(*noise.shape[:-2], model.n_clusters, -1)


def site_priors(model: FactorMixture, sites: Sites | None = None) -> Distributions:
    """Return each free site's prior. The loadings' depends on any ``factor_variance`` in sites."""
    return _factor_prior(model) | _other_priors(model, sites or {})


def _linked_columns(model: FactorMixture) -> Tensor:
    return torch.tensor(model.layout.linked[: model.layout.continuous])


def _factor_prior(model: FactorMixture) -> Distributions:
    if not (model.regularised and model.common_factors):
        return {}
    shape, rate = priors.FACTOR_SHAPE, model.factor_rate
    return {"factor_variance": prior(dist.InverseGamma, [model.common_factors], shape, rate)}


def _other_priors(model: FactorMixture, sites: Sites) -> Distributions:
    layout, scales, clusters = model.layout, model.scales, model.n_clusters
    columns, found = layout.continuous, {}
    if clusters > 1:
        found["tail_weights"] = prior(dist.Dirichlet, [clusters], scales.weight_concentration)
        slopes = [clusters, model.encoding.n_terms]
        found["covariate_slopes"] = prior(dist.Normal, slopes, 0, scales.covariate_scale)
    found["continuous_1_means"] = prior(dist.Normal, [1, columns], 0, scales.mean_scale)
    shape = [clusters if model.noise == "own" else 1, columns]
    noise = prior(dist.InverseGamma, shape, priors.NOISE_SHAPE, scales.noise_scale)
    found["continuous_1_noise_variance"] = noise
    if model.noise == "alike":
        found["continuous_1_relative_variance"] = NearOne(
            torch.Size([clusters, columns])
        ).to_event()
    found |= shared.link_priors(layout, scales)
    dispersion = np.log(priors.DISPERSION_MEDIAN), priors.DISPERSION_SPREAD
    found["poisson_dispersion"] = prior(dist.LogNormal, [layout.n_dispersions], *dispersion)

    # A row of loadings has the offsets' deviation on the clusters' axes, and then the factors'.
    # A muted row's are unused, and so tell nothing of the factors' variance.
    variance = sites.get("factor_variance", torch.ones(model.common_factors, dtype=torch.float64))
    linked = torch.from_numpy(np.repeat(layout.linked, layout.rows_each))[:, None]
    _, offset, loading = torch.from_numpy(model.deviations).T[..., None]
    within = loading * torch.where(linked, variance.sqrt()[..., None, :], 1)
    deviations = torch.cat([offset.expand(*within.shape[:-1], clusters - 1), within], -1)
    parts = deviations.split([*layout.site_sizes.values()], -2)
    for name, scale in zip(layout.site_sizes, parts, strict=True):
        if name == "continuous_1":  # a layer, of one component
            found[f"{name}_loadings"] = dist.Normal(0, scale.unsqueeze(-3)).to_event(3)
        else:
            found[f"{name}_loadings"] = dist.Normal(0, scale).to_event(2)
    return {name: own for name, own in found.items() if own.event_shape.numel()}


class NearOne(dist.TorchDistribution):
    """A generalised inverse Gaussian, with density ``exp(-LIKENESS (x + 1 / x) / 2)``.

    A gamma or an inverse gamma would let a cluster with a constant column collapse its variance.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.positive

    def expand(self, batch_shape: Any, _instance: Any = None) -> "NearOne":
        return NearOne(torch.Size(batch_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        peak = -np.log(2 * special.k1e(priors.LIKENESS))
        density = peak - 0.5 * priors.LIKENESS * (value + 1 / value - 2)
        return density + value.new_zeros(self.batch_shape)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        seed, shape = int(torch.randint(2**31, ())), (*sample_shape, *self.batch_shape)
        return torch.tensor(
            stats.geninvgauss.rvs(1, priors.LIKENESS, size=shape, random_state=seed)
        )
