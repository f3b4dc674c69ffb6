"""Two clusters' density given their rows' factors, and Gaussian proposals for their parameters.

A cluster's parameters are one vector here: its offsets, and then the logs of its noise variances.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from inference.core.kmeans import k_means
from inference.mdgmm.compiled.arrays import CURVATURE, SCORE, link_shapes
from inference.mdgmm.compiled.blocks import LOG_2PI, links_at
from inference.mdgmm.factor_mixture.prior import prior_of
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import IMPOSSIBLE, SOFTMAX, Design

NEWTON_STEPS, _LAUNCH_ROUNDS = 4, 2
_LONGEST_STEP = 1.5  # in a link's offset or a log variance


class Gaussian(NamedTuple):
    """Independent normals for (cluster, parameter) values. A softmax's levels are then centred."""

    mean: np.ndarray
    precision: np.ndarray


class Pair:
    """Two clusters, and the rows that they hold between them. A label is 0 or 1."""

    def __init__(
        self,
        model: FactorMixture,
        values: Parameters,
        design: Design,
        factors: np.ndarray,
        pair: np.ndarray,
    ) -> None:
        self.model, self.values, self.design, self.pair = model, values, design, pair
        layout = model.layout
        self.width, self.columns = layout.n_predictors, layout.continuous
        self.base = values.loadings @ factors
        self.shapes = link_shapes(layout, values.cuts, values.dispersion)
        self.free = np.append(layout.linked, layout.linked[: self.columns])
        self.levels = np.flatnonzero((layout.kinds == SOFTMAX) & layout.linked)
        self.firsts = np.flatnonzero(np.diff(layout.feature[self.levels], prepend=-1))
        self.prior = self._prior()

    def parameters(self) -> np.ndarray:
        """Return the (2, parameter) values that the chain has now."""
        return np.hstack([self.values.offsets[self.pair], np.log(self.values.noise[self.pair])])

    def keep(self, own: np.ndarray) -> None:
        """Put such values into the chain."""
        self.values.offsets[self.pair] = own[:, : self.width]
        self.values.noise[self.pair] = np.exp(own[:, self.width :])

    def launch(self, joined: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return each row's log odds of label 1, after k-means on residuals and a few EM steps."""
        own, ones = np.array([joined, joined]), np.ones(self.design.n_rows, np.intp)
        _, score, curvature = (
            part[: self.width] if part.ndim > 1 else part for part in self._evaluate(own, ones)
        )
        residuals = score / np.sqrt(curvature.mean(axis=1, keepdims=True) + 1e-9)
        labels = k_means(residuals[self.free[: self.width]].T, 2, rng)
        for _ in range(_LAUNCH_ROUNDS):
            own, sizes = self.laplace(labels, own, 2).mean, np.bincount(labels, minlength=2) + 1
            odds = self._evaluate(own, ones)[0] - self._evaluate(own, 0 * ones)[0]
            odds += np.log(sizes[1] / sizes[0])
            labels = (odds > 0).astype(np.intp)
        return odds

    def laplace(self, labels: np.ndarray, start: np.ndarray, steps: int) -> Gaussian:
        """Take steps of Fisher's scoring towards each cluster's posterior mode."""
        members, own = np.eye(2)[labels], start
        for step in range(steps):
            _, score, curvature = self._evaluate(own, labels)
            precision = (curvature @ members).T + self.prior.precision
            move = (
                (score @ members).T - self.prior.precision * (own - self.prior.mean)
            ) / precision
            move[:, self.columns :] = move[:, self.columns :].clip(-_LONGEST_STEP, _LONGEST_STEP)
            if step == 0:  # a variance means nothing until its mean is in place
                move[:, self.width :] = 0
            own = self._centred(own + move * self.free)
        return Gaussian(own, precision)

    def draw(self, q: Gaussian, rng: np.random.Generator) -> np.ndarray:
        """Draw each cluster's parameters."""
        noise = rng.standard_normal(q.mean.shape) / np.sqrt(q.precision)
        return self._centred(q.mean + noise * self.free)

    def log_proposal(self, q: Gaussian, own: np.ndarray) -> float:
        """Return the log density of `draw`, less a constant.

        Centring integrates out what a softmax's levels share. With their precisions d and
        deviations e, that adds ``((sum d e)^2 / sum d - log sum d) / 2``.
        """
        away = own - q.mean
        found = (np.log(q.precision) - q.precision * away**2)[:, self.free].sum()
        totals = self._by_softmax(q.precision)
        found += (self._by_softmax(q.precision * away) ** 2 / totals - np.log(totals)).sum()
        return float(found / 2)

    def log_target(self, own: np.ndarray, labels: np.ndarray) -> float:
        """Return the log of the cells' likelihood, the labels' prior and the parameters' prior."""
        prior, known = prior_of(self.model), self.design.known
        if ((known >= 0) & (known != self.pair[labels])).any():
            return IMPOSSIBLE
        sizes = np.bincount(labels, minlength=2)
        found = self._evaluate(own, labels)[0].sum()
        found += gammaln(sizes + self.model.scales.weight_concentration).sum()
        offsets = self.values.offsets.copy()
        offsets[self.pair], log_noise = own[:, : self.width], own[:, self.width :]
        means = offsets.mean(axis=0)
        found -= prior.regression.offset @ ((offsets - means) ** 2).sum(axis=0) / 2
        found -= prior.regression.mean @ means**2 / 2
        if self.model.noise == "own":  # each density is of the logarithm
            return float(
                found
                - (prior.noise_shape * log_noise + prior.noise_scale * np.exp(-log_noise)).sum()
            )
        log_ratios = log_noise - np.log(self.values.shared_noise)
        return float(found + (log_ratios - prior.likeness * np.cosh(log_ratios)).sum())

    def _prior(self) -> Gaussian:
        """Approximate either cluster's prior, given the other clusters.

        A predictor's K offsets have the precision ``offset (I - 1 / K) + mean / K^2``.
        """
        prior, size, values = prior_of(self.model), self.model.n_clusters, self.values
        between = prior.regression.mean / size**2 - prior.regression.offset / size
        own = prior.regression.offset + between
        others = np.delete(values.offsets, self.pair, axis=0).sum(axis=0)
        offsets = np.where(
            self.model.layout.linked, -between * others / (own + between), values.offsets[0]
        )
        noise, likeness = values.shared_noise, prior.likeness
        if self.model.noise == "own":
            noise, likeness = (
                np.full(self.columns, prior.noise_scale / prior.noise_shape),
                prior.noise_shape,
            )
        precision = np.append(own - between**2 / own, np.full(self.columns, likeness))
        return Gaussian(np.tile(np.append(offsets, np.log(noise)), (2, 1)), precision)

    def _evaluate(self, own: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each row's log-likelihood, and its (parameter, row) score and information."""
        design, columns, by_row = self.design, self.columns, own.T.take(labels, axis=1)
        eta, log_noise = (
            np.ascontiguousarray(self.base + by_row[: self.width]),
            by_row[self.width :],
        )
        total, found = np.zeros(len(labels)), np.empty((4, *eta.shape))
        links_at(total, design, self.shapes, columns, eta, found)
        seen, residuals = design.trials[:columns], design.values[:columns] - eta[:columns]
        found[CURVATURE, :columns] = seen * np.exp(-log_noise)
        found[SCORE, :columns] = found[CURVATURE, :columns] * residuals
        squares = found[SCORE, :columns] * residuals
        total -= (squares + seen * (log_noise + LOG_2PI)).sum(axis=0) / 2
        score = np.vstack([found[SCORE], (squares - seen) / 2])
        return total, score, np.vstack([found[CURVATURE], seen / 2])

    def _by_softmax(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[:, self.levels], self.firsts, axis=1)

    def _centred(self, own: np.ndarray) -> np.ndarray:
        sizes = np.diff(self.firsts, append=len(self.levels))
        own[:, self.levels] -= np.repeat(self._by_softmax(own) / sizes, sizes, axis=1)
        return own
