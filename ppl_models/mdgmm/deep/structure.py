"""A layered MDGMM with every size, transform and prior known."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ppl_models.mdgmm import priors
from ppl_models.mdgmm.architecture import Architecture, Shape
from ppl_models.mdgmm.deep import counting
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.layout import Layout
from ppl_models.mdgmm.priors import RegressionPrior, Scales

LEAST_OVERLAP = 0.03  # in the penalty on overlapping clusters
STANDARDISING = 0.2  # the weight of the penalty that holds z_D at mean 0 and variance 1


@dataclass(frozen=True, eq=False)
class Layered:
    """The layers, their priors, and the weight of the penalty on overlapping clusters."""

    encoding: Encoding
    architecture: Architecture
    scales: Scales
    regularised: bool = True
    separation: float = 0.0

    @property
    def layout(self) -> Layout:
        """The linear predictors."""
        return self.encoding.layout

    @property
    def n_clusters(self) -> int:
        """The components of the first tail layer."""
        return self.architecture.n_clusters

    @property
    def n_parameters(self) -> int:
        """The number of parameters that data could identify, which is what BIC charges for."""
        return counting.parameters(self.architecture, self.layout)

    def resized(self, n_clusters: int) -> Self:
        """Change the number of clusters."""
        (_, dimension), *deeper = self.architecture.tail
        tail = ((n_clusters, dimension), *deeper)
        return replace(self, architecture=replace(self.architecture, tail=tail))

    def mean_scale(self, layer: Shape) -> float:
        """Return the prior deviation of a layer's means, which are offsets if it has several."""
        return self.scales.offset_scale if layer.components > 1 else self.scales.mean_scale

    @cached_property
    def regression_prior(self) -> RegressionPrior:
        """The links' priors, by linear predictor."""
        layout, scales = self.layout, self.scales
        if not self.regularised:
            return RegressionPrior.flat(layout.linked)
        intercepts = np.where(layout.counts, scales.rate_scale, scales.intercept_scale)
        mean, loading = (1 / (s**2 * layout.rows_each) for s in (intercepts, scales.loading_scale))
        distances = priors.DISTANCE_SHAPE, scales.distance_rate
        return RegressionPrior(mean, np.zeros_like(mean), loading, layout.linked, *distances)
