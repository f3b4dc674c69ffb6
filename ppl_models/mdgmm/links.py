"""The links' likelihood in torch: the program's site ``discrete``, and the tests' oracle.

That site holds a row's discrete cells as one vector of counts, in which a gap has zeros:

- one for each level of each softmax, the logistic ones too;
- each count without trials, and then a 1 for each that is observed;
- for each ordinal cut whether the row is just below it, and then whether it is just above.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from ppl_models.mdgmm.layout import LOGISTIC, MOST_PREDICTOR, ORDINAL, Design, Layout


class _Places(NamedTuple):
    widths: list[int]  # of the five parts of a vector of counts
    feature_of_level: np.ndarray
    feature_of_cut: np.ndarray
    rank_of_cut: np.ndarray  # from 1
    summing: np.ndarray  # (distance, cut) whether a distance lies between a cut and its first


@lru_cache(maxsize=8)
def _places(layout: Layout) -> _Places:
    feature, rank = np.nonzero(layout.has_cut)
    summing = (feature[rank > 1, None] == feature) & (rank[rank > 1, None] <= rank)
    widths = [sum(layout.softmax), layout.poisson, layout.poisson, len(rank), len(rank)]
    levels = np.repeat(np.arange(len(layout.softmax)), np.array(layout.softmax, int))
    return _Places(widths, levels, feature, rank, summing.astype(float))


def counts_of(layout: Layout, design: Design) -> np.ndarray:
    """Return a design's (row, count) vectors."""
    places, values, trials = _places(layout), design.values, design.trials
    rows = np.repeat(values, layout.rows_each, axis=0)
    logistic, poisson, ordinal = layout.kinds == LOGISTIC, layout.counts, layout.kinds == ORDINAL
    rows[(layout.rows_each.cumsum() - 2)[logistic]] = (trials - values)[logistic]
    level, seen = (part[ordinal][places.feature_of_cut] for part in (values, trials))
    sides = [seen * (level == places.rank_of_cut[:, None] - side) for side in (1, 0)]
    return np.vstack([layout.by_site(rows)["softmax"], values[poisson], trials[poisson], *sides]).T


def values_of(layout: Layout, continuous: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Invert `counts_of` for whole rows, and return (predictor, row) values."""
    places = _places(layout)
    levels, events, _, _, above = np.split(counts.T, np.cumsum(places.widths)[:-1])
    ordinals = np.zeros((len(layout.ordinal), len(counts)))
    np.add.at(ordinals, places.feature_of_cut, above * places.rank_of_cut[:, None])
    return np.vstack([continuous.T, levels, events, ordinals])[layout.rows_each.cumsum() - 1]


def times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Multiply matrices by vectors, over any leading axes."""
    return torch.einsum("...ij,...j->...i", matrices, vectors)


class DiscreteCells(dist.TorchDistribution):
    """A row's discrete cells, given the links' sites and the latent vector ``z`` that they read.

    ``totals`` is the (row, predictor) trials of new cells, which only a draw needs.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.independent(dist.constraints.nonnegative_integer, 1)

    def __init__(
        self, layout: Layout, sites: Mapping[str, Tensor], z: Tensor, totals: Tensor | None = None
    ) -> None:
        self.layout, self.sites, self.z, self.totals = layout, sites, z, totals
        self.places = _places(layout)
        batches = [
            site.shape[: -2 if name.endswith("loadings") else -1]
            for name, site in sites.items()
            if name.startswith(("softmax", "poisson", "ordinal"))
        ]
        shape = torch.broadcast_shapes(z.shape[:-1], *batches)
        super().__init__(shape, torch.Size([sum(self.places.widths)]), validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "DiscreteCells":
        return DiscreteCells(self.layout, self.sites, self.z.expand(*batch_shape, -1), self.totals)

    def log_prob(self, value: Tensor) -> Tensor:
        levels, events, exposure, below, above = value.split(self.places.widths, -1)
        total = value.new_zeros(torch.broadcast_shapes(self.batch_shape, value.shape[:-1]))
        if self.layout.softmax:  # n! prod(p^y / y!), with p = exp(eta) / sum(exp(eta))
            logits, trials = self._predictors("softmax"), self._by_feature(levels)
            normalisers = self._by_feature(logits.exp()).log()
            total = total + (levels * logits - torch.lgamma(levels + 1)).sum(-1)
            total = total + (torch.lgamma(trials + 1) - trials * normalisers).sum(-1)
        if self.layout.n_dispersions:
            total = total + (exposure * self._negative_binomial().log_prob(events)).sum(-1)
        elif self.layout.poisson:  # rate^y exp(-rate) / y!
            log_rates = self._predictors("poisson")
            terms = events * log_rates - exposure * log_rates.exp() - torch.lgamma(events + 1)
            total = total + terms.sum(-1)
        if self.layout.ordinal:
            # sigmoid(a) - sigmoid(b) = sigmoid(a) sigmoid(-b) (1 - exp(b - a)), for cuts a > b
            logits, logsigmoid = self._cumulative_logits(), torch.nn.functional.logsigmoid
            total = total + (below * logsigmoid(logits) + above * logsigmoid(-logits)).sum(-1)
            if "ordinal_gaps" in self.sites:
                widths = torch.log(-torch.expm1(-self.sites["ordinal_gaps"]))
                total = total + (below[..., self.places.rank_of_cut > 1] * widths).sum(-1)
        return total

    @torch.no_grad()
    def sample(self, sample_shape: Any = ()) -> Tensor:
        layout, places, shape = self.layout, self.places, (*sample_shape, *self.batch_shape)
        parts = []
        if layout.softmax:
            assert self.totals is not None
            first = np.searchsorted(
                layout.feature, layout.continuous + np.arange(len(layout.softmax))
            )
            logits = self._predictors("softmax").expand(*shape, -1).split(layout.softmax, -1)
            for at, own in zip(first, logits, strict=True):  # a multinomial is a chain of binomials
                left, remaining = self.totals[..., at], own.flip(-1).logcumsumexp(-1).flip(-1)
                for chance in (own - remaining).exp().clamp(max=1).unbind(-1):
                    parts.append(torch.binomial(left.expand(shape), chance)[..., None])
                    left = left - parts[-1][..., 0]
        if layout.poisson:
            if layout.dispersed:
                events = self._negative_binomial().expand([*shape, layout.poisson]).sample()
            else:
                events = torch.poisson(self._predictors("poisson").exp().expand(*shape, -1))
            parts += [events, torch.ones_like(events)]
        if layout.ordinal:
            feature, rank = torch.tensor(places.feature_of_cut), torch.tensor(places.rank_of_cut)
            uniform = torch.rand(*shape, len(layout.ordinal), dtype=torch.float64)
            passed = (uniform[..., feature] > self._cumulative_logits().sigmoid()).double()
            level = torch.zeros_like(uniform).index_add(-1, feature, passed)[..., feature]
            parts += [(level == rank - 1).double(), (level == rank).double()]
        return torch.cat(parts, -1)

    def _slopes_times_z(self, kind: str) -> Tensor:
        layout = self.layout
        linked = torch.tensor(layout.by_site(np.repeat(layout.linked, layout.rows_each))[kind])
        if f"{kind}_loadings" not in self.sites:
            return self.z.new_zeros(len(linked))
        return times(self.sites[f"{kind}_loadings"], self.z) * linked

    def _predictors(self, kind: str) -> Tensor:
        linear = self.sites[f"{kind}_intercepts"] + self._slopes_times_z(kind)
        return linear.clamp(-MOST_PREDICTOR, MOST_PREDICTOR)

    def _negative_binomial(self) -> dist.NegativeBinomial:
        dispersion = self.sites["poisson_dispersion"]
        logits = self._predictors("poisson") + dispersion.log()
        return dist.NegativeBinomial(1 / dispersion, logits=logits, validate_args=False)

    def _cumulative_logits(self) -> Tensor:
        logits = self.sites["ordinal_first_cuts"] - self._slopes_times_z("ordinal")
        logits = logits[..., self.places.feature_of_cut]
        if "ordinal_gaps" not in self.sites:
            return logits
        return logits + self.sites["ordinal_gaps"] @ torch.from_numpy(self.places.summing)

    def _by_feature(self, levels: Tensor) -> Tensor:
        sums = levels.new_zeros(*levels.shape[:-1], len(self.layout.softmax))
        return sums.index_add(-1, torch.from_numpy(self.places.feature_of_level), levels)
