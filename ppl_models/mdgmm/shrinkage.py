"""The default model: its fixed tail, and the priors that shrink what the columns read from it.

Every linear predictor is ``offset[cluster] + loadings @ f``, for standard normal common factors f.
In the tail's terms, the clusters sit on the corners of a simplex and have no spread on its axes.
"""

from typing import Any, ClassVar

import numpy as np
import pyro.distributions as dist
import torch
from scipy import linalg, special, stats
from torch import Tensor

from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.links import Layout

NO_SPREAD = 1e-10  # the variance that stands for none, so that the tail has a density
LIKENESS = 50.0  # of the clusters' variances: as much as twice so many rows tell
FACTOR_SHAPE = 1.0  # of the inverse gamma on the variance of a factor's loadings
SCALES = {
    "continuous_1": (1.4, 0.5),
    "softmax": (1.5, 1.0),
    "poisson": (1.05, 0.7),
    "ordinal": (2.1, 1.4),
}
"""The prior deviations of the loadings: on the clusters' axes, and on a factor of variance 1."""


class NearOne(dist.TorchDistribution):
    """A generalised inverse Gaussian, with density ``exp(-LIKENESS (x + 1 / x) / 2)``.

    A gamma or an inverse gamma would let a cluster with a constant column collapse its variance.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.positive
    log_normaliser: ClassVar[float] = float(np.log(2 * special.k1e(LIKENESS)) - LIKENESS)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "NearOne":
        return NearOne(torch.Size(batch_shape))

    def log_prob(self, value: Tensor) -> Tensor:
        density = -0.5 * LIKENESS * (value + 1 / value) - self.log_normaliser
        return density + value.new_zeros(self.batch_shape)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        seed, shape = int(torch.randint(2**31, ())), (*sample_shape, *self.batch_shape)
        return torch.tensor(stats.geninvgauss.rvs(1, LIKENESS, size=shape, random_state=seed))


def corners(clusters: int) -> np.ndarray:
    """Return (cluster, axis) centres with orthonormal axes, so that the prior treats all alike."""
    return linalg.helmert(clusters).T.copy()


def fixed_sites(architecture: Architecture) -> dict[str, Tensor]:
    """Return the default model's tail. Any other model learns these sites."""
    if architecture.shrinkage is None:
        return {}
    clusters, common = architecture.n_clusters, architecture.common
    variance = [NO_SPREAD] * (clusters - 1) + [1.0] * common
    return {
        "tail_1_means": torch.from_numpy(np.pad(corners(clusters), ((0, 0), (0, common)))),
        "tail_1_noise_variance": torch.tensor([variance], dtype=torch.float64),
    }


def linked_lines(architecture: Architecture, layout: Layout) -> dict[str, np.ndarray]:
    """Mark, in each site of loadings, the rows that are not muted."""
    width = architecture.continuous[0][1] if architecture.has_continuous else 0
    sizes = [*layout.softmax, *[1] * (layout.poisson + len(layout.ordinal))]
    linked = np.repeat(~np.isin(range(len(sizes)), layout.muted), np.array(sizes, int))
    parts = np.split(linked, np.cumsum(layout.units[:2]))
    return dict(zip(SCALES, [np.ones(width, bool), *parts], strict=True))


def factor_rate(architecture: Architecture, layout: Layout) -> float:
    """Return the inverse gamma's rate, at which a factor without loadings has least variance."""
    lines = sum(linked.sum() for linked in linked_lines(architecture, layout).values())
    return float((architecture.shrinkage or 0) * (lines / 2 + FACTOR_SHAPE + 1))


def shrinking_priors(
    architecture: Architecture, layout: Layout, variance: Tensor | None
) -> dict[str, dist.TorchDistribution]:
    """Return the priors in which the default model differs, given the factors' ``variance``."""
    clusters, lines = architecture.n_clusters, linked_lines(architecture, layout)
    ones = torch.ones(architecture.common, dtype=torch.float64)
    rate, spread = factor_rate(architecture, layout), ones if variance is None else variance.sqrt()
    found = {
        "factor_variance": dist.InverseGamma(FACTOR_SHAPE * ones, rate * ones).to_event(),
        "continuous_1_relative_variance": NearOne(
            torch.Size([clusters * (clusters > 1), len(lines["continuous_1"])])
        ).to_event(),
    }
    for name, (between, within) in SCALES.items():
        scale = within * torch.where(
            torch.from_numpy(lines[name])[:, None], spread[..., None, :], 1
        )
        scale = torch.nn.functional.pad(scale, (clusters - 1, 0), value=between)
        scale = scale.unsqueeze(-3) if name == "continuous_1" else scale
        found[f"{name}_loadings"] = dist.Normal(0, scale).to_event(2 + (name == "continuous_1"))
    return {name: prior for name, prior in found.items() if prior.event_shape.numel()}
