"""A factor mixture with every size, transform and prior known."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from ppl_models.mdgmm import priors
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.layout import Layout
from ppl_models.mdgmm.priors import RegressionPrior, Scales

LOADING_UNIT = 0.5  # the deviation of a continuous column's loadings at a factor variance of 1
_LINK_UNITS = {  # a link's scale of offsets, and of loadings, over a continuous column's
    "continuous_1": (1.0, 1.0),
    "softmax": (1.5 / 1.4, 2.0),  # a difference of two levels has sqrt(2) times these
    "poisson": (0.75, 1.4),
    "ordinal": (1.5, 2.8),
}


@dataclass(frozen=True, eq=False)
class FactorMixture:
    """The sizes and priors of the model that `Parameters` describes."""

    encoding: Encoding
    n_clusters: int
    common_factors: int
    scales: Scales
    tied: bool = True
    regularised: bool = True

    @property
    def layout(self) -> Layout:
        """The linear predictors."""
        return self.encoding.layout

    @property
    def noise(self) -> Literal["own", "alike", "shared"]:
        """Whether the clusters' noise variances are free, held near each other, or equal."""
        if not self.tied:
            return "own"
        return "alike" if self.regularised and self.n_clusters > 1 else "shared"

    @property
    def classical(self) -> bool:
        """Whether these are latent classes by maximum likelihood."""
        return not self.regularised and not self.common_factors

    @property
    def sparse(self) -> bool:
        """Whether the weights' prior leaves clusters empty, and no covariate complicates that."""
        several = self.regularised and self.n_clusters > 1
        return several and self.scales.weight_concentration < 1 and not self.encoding.n_terms

    @cached_property
    def architecture(self) -> Architecture:
        """The layers that the sites describe."""
        columns, axes = self.layout.continuous, self.n_clusters - 1 + self.common_factors
        head, tail = ((1, columns),) if columns else (), ((self.n_clusters, axes),)
        return Architecture(head, (), tail, 0, True, columns > 0, self.layout.has_links)

    def resized(self, n_clusters: int, common_factors: int | None = None) -> Self:
        """Change the number of clusters, and that of the factors if it is given."""
        factors = self.common_factors if common_factors is None else common_factors
        return replace(self, n_clusters=n_clusters, common_factors=factors)

    @property
    def n_parameters(self) -> int:
        """The number of parameters that data could identify, which is what BIC charges for."""
        layout, free = self.layout, round(self.layout.freedom.sum())
        columns, factors = (
            int(layout.linked[: layout.continuous].sum()),
            min(self.common_factors, free),
        )
        loadings = free * factors - math.comb(factors, 2)  # less their rotations
        covariance = min(loadings + columns, free * (free + 1) // 2)
        levels = sum(size - 1 for size in layout.softmax + layout.ordinal)
        margins = 2 * layout.continuous - columns + layout.poisson + layout.n_dispersions + levels
        each = 1 + self.encoding.n_terms + free  # a cluster's weight, slopes and offsets
        each += 0 if self.noise == "shared" else columns
        return margins + covariance + (self.n_clusters - 1) * each

    @cached_property
    def deviations(self) -> np.ndarray:
        """Each site row's prior deviations: of its mean, its offsets and its unit loadings."""
        scales, found = self.scales, []
        for name, rows in self.layout.site_sizes.items():
            mean = scales.mean_scale if name == "continuous_1" else scales.of_intercepts(name)
            offset, loading = _LINK_UNITS[name]
            found += [(mean, offset * scales.offset_scale, loading * LOADING_UNIT)] * rows
        return np.array(found)

    @cached_property
    def regression_prior(self) -> RegressionPrior:
        """The same priors, by linear predictor."""
        layout, each = self.layout, self.layout.rows_each
        if not self.regularised:
            return RegressionPrior.flat(layout.linked)
        mean, offset, loading = (1 / (self.deviations[each.cumsum() - 1].T ** 2 * each)).copy()
        distances = priors.DISTANCE_SHAPE, self.scales.distance_rate
        return RegressionPrior(mean, offset, loading, layout.linked, *distances)

    @property
    def loaded_rows(self) -> int:
        """The site rows that load on the factors."""
        return int(self.layout.rows_each @ self.layout.linked)

    @property
    def factor_rate(self) -> float:
        """The rate of the inverse gamma on a factor's variance.

        Given R loadings of 0, that variance has its mode at ``rate / (R / 2 + shape + 1)``. This
        rate puts the mode where a continuous column's loadings have the deviation `loading_scale`.
        """
        idle = (self.scales.loading_scale / LOADING_UNIT) ** 2
        return idle * (self.loaded_rows / 2 + priors.FACTOR_SHAPE + 1)
