"""The GLLVM layer: each discrete feature as a generalised linear model of ``z_D``.

A row's discrete cells are one vector of counts, in which a missing cell has zeros. There are three
kinds of link:

============  ==================================================  =========================
kind          serves                                              counts
============  ==================================================  =========================
softmax       binary, binomial, categorical and multinomial       one for each level
Poisson       counts without trials                               the count; 1 if observed
ordinal       cumulative logit, ``P(y <= c) = sigmoid(cut - bz)``  just below; just above a cut
============  ==================================================  =========================

A softmax has no reference level, so that the fit does not depend on how levels are coded. With
two levels it is a Bernoulli or binomial whose logit is their difference.

Here ``points`` are (dimension, point, row) and ``counts`` are (count, row). With the long axis
last, every operation runs over contiguous memory.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

MOST_PREDICTOR = 40.0  # keeps exponentials finite far from the data


@dataclass(frozen=True)
class Layout:
    """How many levels each feature has, by kind. ``muted`` features do not depend on ``z_D``.

    Features are numbered softmax first, then Poisson, then ordinal. A unit is one linear
    predictor: a softmax's level, a Poisson's log rate, or an ordinal's cut.
    """

    softmax: tuple[int, ...]
    poisson: int
    ordinal: tuple[int, ...]
    muted: tuple[int, ...] = ()

    @cached_property
    def units(self) -> tuple[int, int, int]:
        """The number of units of each kind."""
        return sum(self.softmax), self.poisson, sum(self.ordinal) - len(self.ordinal)

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """The lengths of the five parts of a vector of counts."""
        levels, rates, cuts = self.units
        return levels, rates, rates, cuts, cuts

    @cached_property
    def feature_of_level(self) -> Tensor:
        """Each softmax level's feature."""
        return torch.repeat_interleave(torch.tensor(self.softmax, dtype=torch.long))

    @cached_property
    def has_cut(self) -> Tensor:
        """Which places of a padded (ordinal feature, cut) array are real."""
        cuts = torch.tensor(self.ordinal, dtype=torch.long) - 1
        return torch.arange(max(self.ordinal, default=2) - 1) < cuts[:, None]

    @cached_property
    def feature_of_cut(self) -> Tensor:
        """Each cut's place among the ordinal features."""
        return self.has_cut.nonzero()[:, 0]

    @cached_property
    def feature_of_unit(self) -> Tensor:
        """Each unit's feature."""
        first, second = len(self.softmax), len(self.softmax) + self.poisson
        parts = [self.feature_of_level, torch.arange(first, second), second + self.feature_of_cut]
        return torch.cat(parts)

    @cached_property
    def linked(self) -> Tensor:
        """1 for each unit that depends on ``z_D``, and 0 for the others."""
        return (~torch.isin(self.feature_of_unit, torch.tensor(self.muted))).double()

    def by_feature(self, levels: Tensor) -> Tensor:
        """Sum a (softmax level, ...) array over each feature's levels."""
        sums = levels.new_zeros(len(self.softmax), *levels.shape[1:])
        return sums.index_add(0, self.feature_of_level, levels)

    def constant(self, counts: Tensor) -> Tensor:
        """Return the part of each (row, count) vector's log-likelihood that has no parameter."""
        levels, events, *_ = counts.T.split(self.widths)
        factorials = torch.lgamma(levels + 1).sum(0) + torch.lgamma(events + 1).sum(0)
        return torch.lgamma(self.by_feature(levels) + 1).sum(0) - factorials


@dataclass(frozen=True, eq=False)
class Links:
    """The links' parameters. An ordinal's cuts are its first cut and the gaps that follow."""

    layout: Layout
    softmax_intercepts: Tensor  # (level,)
    softmax_loadings: Tensor  # (level, dimension)
    poisson_intercepts: Tensor  # (feature,)
    poisson_loadings: Tensor  # (feature, dimension)
    ordinal_first_cuts: Tensor  # (feature,)
    ordinal_gaps: Tensor  # (cut that is not a first one,)
    ordinal_loadings: Tensor  # (feature, dimension)

    @cached_property
    def steps(self) -> Tensor:
        """The first cut and the gaps, as a padded (ordinal feature, cut) array."""
        later = self.layout.has_cut[:, 1:]
        gaps = self.ordinal_gaps.new_zeros(later.shape).masked_scatter(later, self.ordinal_gaps)
        return torch.cat([self.ordinal_first_cuts[:, None], gaps], 1)

    @cached_property
    def intercepts(self) -> Tensor:
        """Each unit's intercept."""
        cuts = self.steps.cumsum(1)[self.layout.has_cut]
        return torch.cat([self.softmax_intercepts, self.poisson_intercepts, cuts])

    @cached_property
    def loadings(self) -> Tensor:
        """Each (unit, dimension) slope."""
        cuts = -self.ordinal_loadings[self.layout.feature_of_cut]
        slopes = torch.cat([self.softmax_loadings, self.poisson_loadings, cuts])
        return slopes * self.layout.linked[:, None]

    @cached_property
    def _log_widths(self) -> Tensor:
        # sigmoid(a) - sigmoid(b) = sigmoid(a) sigmoid(-b) (1 - exp(b - a)), and a - b is the gap.
        later = self.layout.has_cut.nonzero()[:, 1] > 0
        widths = torch.log(-torch.expm1(-self.ordinal_gaps))
        return widths.new_zeros(len(later)).masked_scatter(later, widths)

    def predictors(self, points: Tensor) -> Tensor:
        """Return the (unit, point, row) logits, log rates and cumulative logits."""
        linear = torch.addmm(self.intercepts[:, None], self.loadings, points.flatten(1))
        return linear.clamp_(-MOST_PREDICTOR, MOST_PREDICTOR).unflatten(1, points.shape[1:])

    def log_likelihood(self, points: Tensor, counts: Tensor) -> Tensor:
        """Return the (point, row) log-likelihood, less `Layout.constant`."""
        layout, linear = self.layout, self.predictors(points)
        logits, log_rates, cuts = linear.split(layout.units)
        levels, events, exposure, below, above = counts[:, None].split(layout.widths)
        total = (torch.cat([levels, events, -above]) * linear).sum(0)
        if layout.softmax:
            normalisers = layout.by_feature(logits.exp()).log()
            total = total - (layout.by_feature(levels) * normalisers).sum(0)
        if layout.poisson:
            total = total - (exposure * log_rates.exp()).sum(0)
        if layout.ordinal:
            total = total + ((below + above) * cuts.sigmoid().log()).sum(0)
            total = total + self._log_widths @ below[:, 0]
        return total

    def expected(self, points: Tensor) -> Tensor:
        """Return the (count, point, row) mean of the counts of one observation of each feature."""
        layout = self.layout
        logits, log_rates, cuts = self.predictors(points).split(layout.units)
        shares = logits.exp() / layout.by_feature(logits.exp())[layout.feature_of_level]
        first, cumulative = layout.has_cut.nonzero()[:, 1:, None] == 0, cuts.sigmoid()
        below = cumulative - torch.where(first, 0.0, cumulative.roll(1, 0))
        above = torch.where(first.roll(-1, 0), 1.0, cumulative.roll(-1, 0)) - cumulative
        return torch.cat([shares, log_rates.exp(), torch.ones_like(log_rates), below, above])

    def draw(self, point: Tensor, totals: Tensor) -> Tensor:
        """Draw (count, row) counts at (row, dimension) points, given (softmax, row) trials."""
        logits, log_rates, cuts = self.predictors(point.T[:, None])[:, 0].split(self.layout.units)
        parts = []
        for feature, left in zip(logits.split(self.layout.softmax), totals, strict=True):
            remaining = feature.flip(0).logcumsumexp(0).flip(0)
            for chance in (feature - remaining).exp().clamp(max=1):  # a chain of binomials
                parts.append(torch.binomial(left, chance)[None])
                left = left - parts[-1][0]
        uniform = torch.rand(len(self.layout.ordinal), len(point), dtype=point.dtype)
        padded = torch.full((*self.layout.has_cut.shape, len(point)), 2.0, dtype=point.dtype)
        padded[self.layout.has_cut] = cuts.sigmoid()
        level = (uniform[:, None] > padded).sum(1)[self.layout.feature_of_cut]
        cut = self.layout.has_cut.nonzero()[:, 1:]
        events = torch.poisson(log_rates.exp())
        return torch.cat([*parts, events, torch.ones_like(events), level == cut, level == cut + 1])
