"""The GLLVM layer: each discrete feature as a generalised linear model of ``z_D``.

A row's discrete cells are one vector of counts, and its log-likelihood at a point z is
``counts @ terms(z) + constant(counts)``. A missing cell has zero counts. There are three kinds:

============  ==================================================  =========================
kind          serves                                              counts
============  ==================================================  =========================
softmax       binary, binomial, categorical and multinomial       one for each level
Poisson       counts without trials                               the count; 1 if observed
ordinal       cumulative logit, ``P(y <= c) = sigmoid(cut - bz)``  just below; just above a cut
============  ==================================================  =========================

A softmax has no reference level, so that the fit does not depend on how levels are coded. With
two levels it is a Bernoulli or binomial whose logit is their difference.

Arrays here have the points on their last axis.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

_MOST_LOGIT, _MOST_LOG_RATE = 300.0, 40.0  # keep exponentials finite far from the data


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
        return widths.new_zeros(len(later)).masked_scatter(later, widths)[:, None]

    def predictors(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the logits, log rates and cumulative logits at (point, dimension) points."""
        linear = torch.addmm(self.intercepts[:, None], self.loadings, points.T)
        logits, log_rates, cuts = linear.split(self.layout.units)
        return logits.clamp(-_MOST_LOGIT, _MOST_LOGIT), log_rates.clamp(max=_MOST_LOG_RATE), cuts

    def terms(self, points: Tensor) -> Tensor:
        """Return the (count, point) log-likelihood of one of each count."""
        logits, log_rates, cuts = self.predictors(points)
        normalisers = self.layout.by_feature(logits.exp()).log()
        below = logsigmoid(cuts)
        levels = logits - normalisers.index_select(0, self.layout.feature_of_level)
        return torch.cat(
            [levels, log_rates, -log_rates.exp(), below + self._log_widths, below - cuts]
        )

    def derivatives(self, points: Tensor, counts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Differentiate the log-likelihood of (count, point) counts by each unit's predictor.

        Returns:
            The (unit, point) gradient; the curvature, which is minus the second derivative but
            for a softmax's normaliser; and the softmax's (level, point) probabilities.
        """
        layout = self.layout
        logits, log_rates, cuts = self.predictors(points)
        levels, events, exposure, below, above = counts.split(layout.widths)
        odds = logits.exp()
        shares = odds / layout.by_feature(odds).index_select(0, layout.feature_of_level)
        expected = shares * layout.by_feature(levels).index_select(0, layout.feature_of_level)
        rates = exposure * log_rates.exp()
        chance = cuts.sigmoid()
        beside = (below + above) * chance
        gradient = torch.cat([levels - expected, events - rates, below - beside])
        return gradient, torch.cat([expected, rates, beside * (1 - chance)]), shares

    def expand(self, points: Tensor, counts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the log-likelihood at each point, and its gradient and negative Hessian in z."""
        layout, loadings = self.layout, self.loadings
        gradient, curvature, shares = self.derivatives(points, counts)
        outer = (loadings[:, :, None] * loadings[:, None]).flatten(1)
        hessian = (curvature.T @ outer).unflatten(1, (loadings.shape[1],) * 2)
        levels = len(shares)
        if levels:
            mean = layout.by_feature(loadings[:levels, :, None] * shares[:, None])
            weighted = mean * layout.by_feature(counts[:levels])[:, None]
            moments = [(weighted * mean[:, at, None]).sum(0) for at in range(mean.shape[1])]
            hessian = hessian - torch.stack(moments).permute(2, 0, 1)
        return (counts * self.terms(points)).sum(0), gradient.T @ loadings, hessian

    def expected(self, points: Tensor) -> Tensor:
        """Return the (count, point) mean of the counts of one observation of each feature."""
        levels, log_rates, _, below, above = self.terms(points).split(self.layout.widths)
        first = self.layout.has_cut.nonzero()[:, 1:] == 0
        just_below = torch.where(first, below, below + above.roll(1, 0)).exp()
        just_above = torch.where(first.roll(-1, 0), above.exp(), just_below.roll(-1, 0))
        rates = log_rates.exp()
        return torch.cat([levels.exp(), rates, torch.ones_like(rates), just_below, just_above])

    def draw(self, points: Tensor, totals: Tensor) -> Tensor:
        """Draw (count, point) counts, given each softmax's (feature, point) number of trials."""
        logits, log_rates, cuts = self.predictors(points)
        parts = []
        for feature, left in zip(logits.split(self.layout.softmax), totals, strict=True):
            remaining = feature.flip(0).logcumsumexp(0).flip(0)
            for chance in (feature - remaining).exp().clamp(max=1):  # a chain of binomials
                parts.append(torch.binomial(left, chance)[None])
                left = left - parts[-1][0]
        uniform = torch.rand(len(self.layout.ordinal), len(points), dtype=points.dtype)
        padded = torch.full((*self.layout.has_cut.shape, len(points)), 2.0, dtype=points.dtype)
        padded[self.layout.has_cut] = cuts.sigmoid()
        level = (uniform[:, None] > padded).sum(1)[self.layout.feature_of_cut]
        cut = self.layout.has_cut.nonzero()[:, 1:]
        events = torch.poisson(log_rates.exp())
        return torch.cat([*parts, events, torch.ones_like(events), level == cut, level == cut + 1])
