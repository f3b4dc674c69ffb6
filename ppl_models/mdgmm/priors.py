"""The MDGMM's weak priors, and its optional penalty on overlapping clusters.

The scales suit standardised columns and latent vectors of about unit variance.
"""

from functools import cache

import pyro.distributions as dist
import torch
from torch import Tensor

from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.links import Layout
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.shrinkage import fixed_sites, shrinking_priors

MEAN_SCALE = 5.0
LOADING_SCALE = 2.0
NOISE_SHAPE, NOISE_RATE = 1.0, 0.1  # inverse gamma
WEIGHT_CONCENTRATION = 2.0
INTERCEPT_SCALE = 10.0
SLOPE_SCALE = 2.0
GAP_SHAPE, GAP_RATE = 2.0, 0.2  # gamma: keeps an unused level's two cuts apart
LEAST_OVERLAP = 0.03
STANDARDISING = 0.2


def priors(
    architecture: Architecture, layout: Layout, factor_variance: Tensor | None = None
) -> dict[str, dist.TorchDistribution]:
    """Return each free site's prior, with the site's whole shape as its event."""
    tail, continuous, discrete = architecture.path_shape
    paths = {"tail": [tail], "continuous": [tail, continuous], "discrete": [tail, discrete]}
    specs: dict[str, tuple] = {
        f"{stack}_weights": (dist.Dirichlet, size, WEIGHT_CONCENTRATION)
        for stack, size in paths.items()
        if size[-1] > 1
    }
    for name, shape in architecture.layers.items():
        size = [1 if shape.tied else shape.components, shape.dimension]
        specs[f"{name}_means"] = (dist.Normal, [shape.components, size[1]], 0, MEAN_SCALE)
        specs[f"{name}_loadings"] = (dist.Normal, [*size, shape.inputs], 0, LOADING_SCALE)
        specs[f"{name}_noise_variance"] = (dist.InverseGamma, size, NOISE_SHAPE, NOISE_RATE)
    (levels, rates, cuts), ordinals = layout.units, len(layout.ordinal)
    for kind, count in (("softmax", levels), ("poisson", rates), ("ordinal", ordinals)):
        offset = "ordinal_first_cuts" if kind == "ordinal" else f"{kind}_intercepts"
        slopes = [count, architecture.link_dimension]
        specs[offset] = (dist.Normal, [count], 0, INTERCEPT_SCALE)
        specs[f"{kind}_loadings"] = (dist.Normal, slopes, 0, SLOPE_SCALE)
    fixed = fixed_sites(architecture)
    specs["ordinal_gaps"] = (dist.Gamma, [cuts - ordinals], GAP_SHAPE, GAP_RATE)
    weak = {
        name: family(
            *(torch.full(size, value, dtype=torch.float64) for value in values), validate_args=False
        ).to_event()
        for name, (family, size, *values) in specs.items()
        if all(size) and name not in fixed
    }
    if architecture.shrinkage is None:
        return weak
    return weak | shrinking_priors(architecture, layout, factor_variance)


def penalty(parameters: Parameters, separation: float, regularised: bool) -> Tensor:
    """Return what each row takes off the log density.

    ``separation`` weighs ``tr(R) - 0.03 log det(R)``, where ``R = W T^-1`` for the within-cluster
    and total covariances of the tail's output. The second part keeps W from vanishing, where EM
    would stall.

    The likelihood leaves the location and scale of ``z_D`` free, and the links' priors mean nothing
    without them. So a regularised model with a free tail has a further term, which is zero when
    each axis of ``z_D`` has mean 0 and variance 1.
    """
    terms, linked = [torch.zeros((), dtype=torch.float64)], parameters.architecture.linked
    spread = cache(parameters.spread)
    if separation:
        _, within, total = spread("tail_1")
        ratio = torch.linalg.solve(total, within)
        terms.append(separation * (ratio.trace() - LEAST_OVERLAP * torch.linalg.slogdet(ratio)[1]))
    if regularised and linked and parameters.architecture.shrinkage is None:
        centre, _, total = spread(linked)
        variance = total.diagonal()
        terms.append(STANDARDISING * (variance - variance.log() - 1 + centre.square()).sum())
    return torch.stack(terms).sum()
