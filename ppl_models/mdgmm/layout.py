"""The one layout of a table, on which every engine works.

Each feature has one *linear predictor*, or one for each level if it has three or more unordered
levels. They come in the order of this table.

========  ==================================  ============================================
kind      serves                              link
========  ==================================  ============================================
Gaussian  continuous columns                  the identity
logistic  binary and binomial                 ``P(second level) = sigmoid(eta)``
softmax   categorical and multinomial         ``P(level) ~ exp(eta[level])``
Poisson   counts without trials               ``mean = exp(eta)``
dispersed the same, as negative binomials     and ``variance = mean + dispersion mean^2``
ordinal   ordered levels                      ``P(y <= c) = sigmoid(cut[c] - eta)``
========  ==================================  ============================================

The program's sites have no reference level, so that a fit does not depend on how levels are coded.
They give a logistic two *site rows*, and its predictor is their difference.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ppl_models.data.weights import effective

GAUSSIAN, LOGISTIC, SOFTMAX, POISSON, DISPERSED, ORDINAL = range(6)
MOST_PREDICTOR = 40.0  # keeps exponentials finite far from the data
IMPOSSIBLE = -1e30  # the log of 0, but finite, so that differences of it are numbers
OPEN_END = 1e3  # the cut beyond an ordinal's last level


class Design(NamedTuple):
    """Encoded rows. The rows are the last axis, so that loops over them are vectorised."""

    values: np.ndarray  # (predictor, row) a transformed value, a count, or an ordinal's level
    trials: np.ndarray  # (predictor, row) 0 for a gap, and 1 unless the feature has trials
    constant: np.ndarray  # (row,) the part of the log density that has no parameter
    weights: np.ndarray  # (row,) summing to the effective number of rows
    wild: np.ndarray  # (row,) what the constant gains if the row's far cells are wild, or -inf
    terms: np.ndarray  # (term, row) the standardised covariates
    known: np.ndarray  # (row,) its known cluster, or -1
    limits: np.ndarray  # (predictor,) beyond which a cell is far
    kinds: np.ndarray  # (predictor,)
    levels: np.ndarray  # (predictor,) of its feature

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.constant)

    def take(self, rows: np.ndarray) -> "Design":
        """Select rows by position, as a sample of its own."""
        values, trials = self.values.take(rows, axis=1), self.trials.take(rows, axis=1)
        weights = effective(self.weights[rows])
        roles = self.terms.take(rows, axis=1), self.known[rows]
        return Design(
            values, trials, self.constant[rows], weights, self.wild[rows], *roles, *self[7:]
        )

    @property
    def far(self) -> np.ndarray:
        """Whether each (predictor, row) cell could be wild."""
        return np.abs(self.values) > self.limits[:, None]

    def head(self, rows: int) -> "Design":
        """Select at most so many of the first rows."""
        return self if rows >= self.n_rows else self.take(np.arange(rows))


@dataclass(frozen=True)
class Layout:
    """How many features there are of each kind, or how many levels each has.

    Features are numbered in that order. A ``muted`` one depends on neither cluster nor factors.
    """

    continuous: int
    softmax: tuple[int, ...]  # the logistic ones too
    poisson: int
    ordinal: tuple[int, ...]
    muted: tuple[int, ...] = ()
    dispersed: bool = False  # whether the counts are

    @cached_property
    def _features(self) -> np.ndarray:
        """Each feature's kind and levels."""
        features = [(GAUSSIAN, 1)] * self.continuous
        features += [(LOGISTIC if size == 2 else SOFTMAX, size) for size in self.softmax]
        features += [(DISPERSED if self.dispersed else POISSON, 1)] * self.poisson
        features += [(ORDINAL, size) for size in self.ordinal]
        return np.array(features, np.intp).T

    @cached_property
    def feature(self) -> np.ndarray:
        """Each predictor's feature."""
        kinds, levels = self._features
        return np.repeat(np.arange(len(kinds)), np.where(kinds == SOFTMAX, levels, 1))

    @cached_property
    def kinds(self) -> np.ndarray:
        """Each predictor's kind."""
        return self._features[0, self.feature]

    @cached_property
    def levels(self) -> np.ndarray:
        """The levels of each predictor's feature, and 1 for a number."""
        return self._features[1, self.feature]

    @property
    def n_predictors(self) -> int:
        """The number of linear predictors."""
        return len(self.feature)

    @property
    def has_links(self) -> bool:
        """Whether any feature is discrete."""
        return self.n_predictors > self.continuous

    @cached_property
    def counts(self) -> np.ndarray:
        """Whether each predictor is that of a count without trials."""
        return (self.kinds == POISSON) | (self.kinds == DISPERSED)

    @property
    def n_dispersions(self) -> int:
        """The number of counts that have a dispersion."""
        return self.poisson if self.dispersed else 0

    @cached_property
    def linked(self) -> np.ndarray:
        """Whether each predictor is not muted."""
        return ~np.isin(self.feature, self.muted)

    @cached_property
    def freedom(self) -> np.ndarray:
        """How much of a parameter each predictor's loading is. A softmax has one level to spare."""
        return np.where(self.kinds == SOFTMAX, 1 - 1 / self.levels, 1) * self.linked

    @cached_property
    def site_sizes(self) -> dict[str, int]:
        """The number of site rows, by the beginning of their sites' names."""
        links = {"softmax": sum(self.softmax), "poisson": self.poisson}
        return {"continuous_1": self.continuous, **links, "ordinal": len(self.ordinal)}

    @cached_property
    def rows_each(self) -> np.ndarray:
        """Each predictor's number of site rows."""
        return np.where(self.kinds == LOGISTIC, 2, 1)

    @cached_property
    def has_cut(self) -> np.ndarray:
        """Which places of an (ordinal, level + 1) array hold a cut. The rest are open ends."""
        places = np.arange(max(self.ordinal, default=1) + 1)
        return (places > 0) & (places < np.array(self.ordinal, int)[:, None])

    def cuts(self, first: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Lay out the ordinals' first cuts and the distances that follow, between open ends."""
        steps = np.zeros(self.has_cut.shape)
        steps[:, 1], steps[:, 2:][self.has_cut[:, 2:]] = first, distances
        cuts = np.where(self.has_cut, steps.cumsum(axis=1), OPEN_END)
        cuts[:, 0] = -OPEN_END
        return cuts

    def distances(self, cuts: np.ndarray) -> np.ndarray:
        """Return the distances between cuts, end to end."""
        return np.diff(cuts[..., 1:])[..., self.has_cut[:, 2:]]

    def by_site(self, rows: np.ndarray, axis: int = 0) -> dict[str, np.ndarray]:
        """Split an array over all the site rows, as `site_sizes` does."""
        ends = np.cumsum([*self.site_sizes.values()])[:-1]
        return dict(zip(self.site_sizes, np.split(rows, ends, axis), strict=True))

    def site_rows(self, coefficients: np.ndarray) -> np.ndarray:
        """Turn (..., predictor, axis) into (..., site row, axis). A logistic's is split evenly."""
        rows = np.repeat(coefficients / self.rows_each[:, None], self.rows_each, axis=-2)
        rows[..., (self.rows_each.cumsum() - 2)[self.kinds == LOGISTIC], :] *= -1
        return rows

    def link_sites(
        self, intercepts: np.ndarray, loadings: np.ndarray, cuts: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Export (..., predictor) intercepts, (..., predictor, axis) loadings, and the cuts."""
        slopes = self.by_site(self.site_rows(loadings), -2)
        centres = self.by_site(self.site_rows(intercepts[..., None])[..., 0], -1)
        return {
            "softmax_intercepts": centres["softmax"],
            "softmax_loadings": slopes["softmax"],
            "poisson_intercepts": centres["poisson"],
            "poisson_loadings": slopes["poisson"],
            "ordinal_first_cuts": cuts[..., 1] - centres["ordinal"],
            "ordinal_loadings": slopes["ordinal"],
            "ordinal_gaps": self.distances(cuts),
        }

    def link_coefficients(
        self, sites: Mapping[str, np.ndarray], axes: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Invert `link_sites`. The continuous columns' coefficients are 0."""
        rows = np.zeros((sum(self.site_sizes.values()), axes + 1))
        for name, own in self.by_site(rows).items():
            if name != "continuous_1":
                own[:, :-1] = sites.get(f"{name}_loadings", 0)
                own[:, -1] = sites.get(f"{name}_intercepts", 0)
        last = self.rows_each.cumsum() - 1
        found = rows[last] - (self.kinds == LOGISTIC)[:, None] * rows[last - 1]
        first, distances = (sites.get(f"ordinal_{n}", np.zeros(0)) for n in ("first_cuts", "gaps"))
        return (
            found[:, -1].copy(),
            found[:, :-1] * self.linked[:, None],
            self.cuts(first, distances),
        )
