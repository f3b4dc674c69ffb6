"""The layered MDGMM as a Pyro program. This is the definition of the model."""

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.ops.indexing import Vindex
from torch import Tensor

from ppl_models.mdgmm import priors
from ppl_models.mdgmm import program as shared
from ppl_models.mdgmm.deep.parameters import Parameters
from ppl_models.mdgmm.deep.structure import LEAST_OVERLAP, STANDARDISING, Layered
from ppl_models.mdgmm.links import times
from ppl_models.mdgmm.program import Distributions, Observations, prior


def program(
    model: Layered, data: Observations, observed: bool, outcome: shared.Outcome | None = None
) -> Tensor | None:
    """Run the program on some rows, or draw encoded (row, column) cells of their shape."""
    sizes, distributions = model.architecture, site_priors(model)
    sites = shared.sample_sites(distributions, model.regularised)
    if observed:  # a vectorised run has parameters for each particle, and a plain one has shape ()
        events = {name: own.event_shape for name, own in distributions.items()}
        shape = torch.broadcast_shapes(*(v.shape[: -len(events[n])] for n, v in sites.items()))
        costs = [
            penalty(
                Parameters(model, {n: v.expand(shape + events[n])[at] for n, v in sites.items()})
            )
            for at in np.ndindex(*shape)
        ]
        pyro.factor("penalty", -data.weights.sum() * torch.stack(costs).reshape(shape))

    with shared.weighted_rows(data) as rows:
        path = pyro.sample("path", dist.Categorical(Parameters(model, sites).path_weights))
        values, columns = {"factors": shared.standard_normal("factors", sizes.factors)}, None
        for name, layer in sizes.layers.items():
            component = torch.from_numpy(sizes.components[name])[path]
            own = 0 if layer.tied else component  # of the loadings and the noise
            mean = Vindex(sites[f"{name}_means"])[..., component, :]
            if layer.inputs:
                loadings = Vindex(sites[f"{name}_loadings"])[..., own, :, :]
                mean = mean + times(loadings, values[layer.source])
            output = dist.Normal(mean, Vindex(sites[f"{name}_noise_variance"])[..., own, :].sqrt())
            if name == sizes.emitter:
                columns = output
            else:
                values[name] = pyro.sample(name, output.to_event(1))
        cells = shared.sample_cells(
            rows, columns, sites, values[sizes.linked or "factors"], observed
        )
        cluster = path // (sizes.n_paths // sizes.n_clusters)
        if outcome is not None:
            outcome(cluster, rows.positions)
    return None if observed else shared.drawn_table(rows, cluster, cells)


def site_priors(model: Layered) -> Distributions:
    """Return each site's prior. The scales suit latent vectors of about unit variance."""
    sizes, scales, found = model.architecture, model.scales, {}
    tail, continuous, discrete = sizes.path_shape
    paths = {"tail": [tail], "continuous": [tail, continuous], "discrete": [tail, discrete]}
    for stack, shape in paths.items():
        if shape[-1] > 1:
            found[f"{stack}_weights"] = prior(dist.Dirichlet, shape, scales.weight_concentration)
    for name, layer in sizes.layers.items():
        means, shape = [layer.components, layer.dimension], [layer.components, layer.dimension]
        if layer.tied:
            shape[0] = 1
        found[f"{name}_means"] = prior(dist.Normal, means, 0, model.mean_scale(layer))
        found[f"{name}_loadings"] = prior(
            dist.Normal, [*shape, layer.inputs], 0, scales.loading_scale
        )
        noise = prior(dist.InverseGamma, shape, priors.NOISE_SHAPE, scales.noise_scale)
        found[f"{name}_noise_variance"] = noise
    found |= shared.link_priors(model.layout, scales)
    for kind in ("softmax", "poisson", "ordinal"):
        shape = [model.layout.site_sizes[kind], sizes.link_dimension]
        found[f"{kind}_loadings"] = prior(dist.Normal, shape, 0, scales.loading_scale)
    return {name: own for name, own in found.items() if own.event_shape.numel()}


def penalty(parameters: Parameters) -> Tensor:
    """Return what each row takes off the log density.

    ``separation`` weighs ``tr(R) - 0.03 log det(R)``, where ``R = W T^-1`` for the within-cluster
    and total covariances of the tail's output. The second part keeps W from vanishing, where EM
    would stall.

    The likelihood leaves the location and scale of ``z_D`` free, and the links' priors mean nothing
    without them. So a regularised model has a further term, which is zero when each axis of ``z_D``
    has mean 0 and variance 1.
    """
    model, found = parameters.model, torch.zeros((), dtype=torch.float64)
    if model.separation:
        _, within, total = parameters.spread("tail_1")
        ratio = torch.linalg.solve(total, within)
        overlap = ratio.trace() - LEAST_OVERLAP * torch.linalg.slogdet(ratio)[1]
        found = found + model.separation * overlap
    if model.regularised and model.architecture.linked:
        centre, _, total = parameters.spread(model.architecture.linked)
        variance = total.diagonal()
        found = found + STANDARDISING * (variance - variance.log() - 1 + centre.square()).sum()
    return found
