"""The MDGMM's priors: the numbers that a user sets, and the form in which engines read them."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ppl_models.errors import InputError, check_positive
from ppl_models.stored import stored

SPARSE = 0.01  # the weights' concentration, where a sampler finds the number of clusters
LEAST, MOST = 1e-6, 1e6  # of any setting: beyond these, the normal equations lose their digits

# The priors' shapes, which are part of the model.
NOISE_SHAPE = 1.0  # of the inverse gamma on a noise variance
FACTOR_SHAPE = 1.0  # of the inverse gamma on the variance of a factor's loadings
DISTANCE_SHAPE = 2.0  # of the gamma on the distance between cuts: keeps an unused level open
DISPERSION_MEDIAN, DISPERSION_SPREAD = 0.1, 1.5  # of the log-normal on a count's dispersion
LIKENESS = 50.0  # of the clusters' noise variances: as much as twice so many rows tell


@stored("mdgmm priors")
@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of an `MDGMM`. What is left out keeps its default, which `result.model` shows.

    A continuous column is standardised first, so its scales are in its own standard deviations.
    Each value is between 1e-6 and 1e6. The defaults are the factor mixture's, and in brackets the
    layered model's.

    Args:
        weight_concentration: Of the Dirichlet on the clusters' weights. It is worth so many rows
            in each cluster, so a large one evens their sizes. The default keeps a given number of
            clusters filled: one more than half a cluster's parameters, but at most a fifth of an
            equal share of the rows, and at least 2 (2). For the sampler of "prune" it is 0.01.
        mean_scale: The standard deviation of a continuous column's mean. The default is 1 (5).
        intercept_scale: The same for each level of a discrete column, in log odds. It is also the
            mean distance between an ordinal's cuts. The default is 1.5 (10).
        offset_scale: How far a cluster's mean lies from the mean of all the clusters, as a standard
            deviation. On log odds it is 1.5 times as much. A small one draws the clusters
            together. The default is 1.4 (5).
        loading_scale: The standard deviation of a column's loading on a factor. On log odds it is
            2.8 times as much. The factor mixture widens it for a factor that the columns need, so
            the others fade to this size. The default is ``sqrt(2.5 / rows)``, counting up to
            2,000 rows (2, on log odds too).
        noise_scale: The scale of the inverse gamma on a continuous column's noise variance, as a
            share of the column's variance. It is worth two rows with this squared error, so a
            large one keeps the noise wide. The default is 0.1.
        covariate_scale: The standard deviation of a cluster's slope on a covariate, in log odds for
            one standard deviation of a number, or for a level. The default is 2.5.
        rate_scale: The standard deviation of a count's log rate. The default is 2.5 (10).
    """

    weight_concentration: float | None = None
    mean_scale: float | None = None
    intercept_scale: float | None = None
    offset_scale: float | None = None
    loading_scale: float | None = None
    noise_scale: float | None = None
    covariate_scale: float | None = None
    rate_scale: float | None = None

    def __post_init__(self) -> None:
        for name, value in _given(self).items():
            if not LEAST <= check_positive(name, value) <= MOST:
                raise InputError(f"{name} must be between {LEAST:g} and {MOST:g}, not {value}.")
            object.__setattr__(self, name, float(value))

    def __repr__(self) -> str:
        return f"Priors({', '.join(f'{name}={value!r}' for name, value in _given(self).items())})"


class Scales(NamedTuple):
    """`Priors`, with nothing left out."""

    weight_concentration: float
    mean_scale: float
    intercept_scale: float
    offset_scale: float
    loading_scale: float
    noise_scale: float
    covariate_scale: float
    rate_scale: float

    def of_intercepts(self, link: str) -> float:
        """Return the standard deviation of a link's intercepts, by the first word of its sites."""
        return self.rate_scale if link == "poisson" else self.intercept_scale

    @property
    def distance_rate(self) -> float:
        """The rate of the gamma on the distance between cuts."""
        return DISTANCE_SHAPE / self.intercept_scale


LAYERED = Scales(2.0, 5.0, 10.0, 5.0, 2.0, 0.1, 2.5, 10.0)
"""The layered model's defaults."""


def mixture_defaults(rows: float, clusters: int, parameters: float) -> Scales:
    """Return the factor mixture's defaults, where each cluster has so many free parameters.

    A mixture's posterior empties spare clusters if the concentration is under half those
    parameters, and keeps them filled if it is above (Rousseau and Mengersen, 2011). On a short
    table that many would even out the sizes, so the prior is never worth over a fifth of the rows.
    """
    concentration = max(min(parameters / 2 + 1, rows / clusters / 5), 2.0)
    loading_scale = (2.5 / min(rows, 2000)) ** 0.5
    return Scales(concentration, 1.0, 1.5, 1.4, loading_scale, 0.1, 2.5, 2.5)


def filled(priors: Priors | None, defaults: Scales) -> Priors:
    """Fill in what the user left out."""
    return replace(Priors(**defaults._asdict()), **_given(priors or Priors()))


def scales_of(priors: Priors) -> Scales:
    """Read priors that are `filled`."""
    return Scales(**_given(priors))


def _given(priors: Priors) -> dict[str, float]:
    values = {field.name: getattr(priors, field.name) for field in fields(priors)}
    return {name: value for name, value in values.items() if value is not None}


class RegressionPrior(NamedTuple):
    """The prior of each linear predictor's coefficients, for compiled code.

    With m the mean of a predictor's offsets b over the clusters, and v[q] the variance of factor
    q's loadings, its log density is, up to a constant::

        -(mean m^2 + offset sum_k (b[k] - m)^2 + loading sum_q loadings[q]^2 / v[q]) / 2

    For an ordinal, m is measured from its first cut. The distances between its cuts are gamma.
    """

    mean: np.ndarray  # (predictor,) precisions
    offset: np.ndarray
    loading: np.ndarray
    linked: np.ndarray  # (predictor,) false where it has one offset and no loadings
    distance_shape: float
    distance_rate: float
    dispersion_precision: float = DISPERSION_SPREAD**-2  # of its logarithm, or 0 for no prior

    @classmethod
    def flat(cls, linked: np.ndarray) -> "RegressionPrior":
        """Return no prior at all, for maximum likelihood."""
        zeros = np.zeros(len(linked))
        return cls(zeros, zeros, zeros, linked, 1.0, 0.0, 0.0)


def weights_exponent(concentration: float) -> float:
    """Return a, where an optimiser maximises ``sum_k (rows[k] + a) log weights[k]``.

    That is the Dirichlet's density. Under a concentration of 1 it grows without bound as a weight
    vanishes, so the mode is taken in log-ratio coordinates, whose Jacobian is ``prod weights``.
    """
    return concentration if concentration < 1 else concentration - 1
