"""The factor mixture's parameters, as the engines and the result use them."""

from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy import linalg

from inference.mdgmm import membership
from inference.mdgmm.compiled import newton
from inference.mdgmm.compiled.arrays import Form, Statistics, link_shapes, packed, unpacking
from inference.mdgmm.estimate import Estimate, LatentSpace
from inference.mdgmm.expectation import e_step
from inference.mdgmm.factor_mixture import evidence, m_step
from inference.mdgmm.factor_mixture.prior import log_prior, prior_of
from ppl_models.mdgmm.factor_mixture.parameters import Parameters, corners, fixed_sites, free_sites
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import Design

_EMPTY = 1e-12


class MixtureEstimate(Estimate):
    """A factor mixture and its record of parameters."""

    def __init__(self, model: FactorMixture, values: Parameters) -> None:
        self._model, self.values = model, values

    @classmethod
    def settled(cls, model: FactorMixture, values: Parameters) -> Self:
        """Take values that may have other sizes, with the factors' variances at their optimum."""
        if (model.n_clusters, model.common_factors) != (
            len(values.weights),
            values.loadings.shape[1],
        ):
            model = model.resized(len(values.weights), values.loadings.shape[1])
        variance = np.empty(model.common_factors)
        m_step.settle_factor_variance(variance, values.loadings, prior_of(model))
        return cls(model, values._replace(factor_variance=variance))

    @property
    def model(self) -> FactorMixture:
        return self._model

    @cached_property
    def form(self) -> Form:
        values, layout, factors = self.values, self.model.layout, self.model.common_factors
        latents = np.log(values.weights)[None], *_standard_normal(len(values.weights), factors)
        cells = (
            values.offsets,
            values.loadings[None],
            values.noise,
            link_shapes(layout, values.cuts, values.dispersion),
        )
        return Form._make((*latents, *cells, factors if layout.has_links else 0, values.slopes))

    def sites(self) -> dict[str, np.ndarray]:
        return fixed_sites(self.model) | free_sites(self.model, self.values)

    def log_prior(self, rows: float) -> float:
        room = np.empty((2, self.model.n_clusters + self.model.common_factors))
        return log_prior(self.values, prior_of(self.model), room)

    def m_step(self, sums: Statistics) -> Self:
        new = self.regressed(sums, self.values.factor_variance)
        room = np.empty((self.model.common_factors + 1, self.model.common_factors))
        m_step.expand_factors(new, sums.moments, prior := prior_of(self.model), room)
        if sums.membership.size:  # the weights then have no closed form
            old = self.values.coefficients
            own = membership.prior_sums(old, prior.weights_exponent, prior.slope_precision)
            new = new.with_coefficients(membership.newton_step(old, sums.membership + own))
        return type(self)(self.model, new)

    def regressed(self, sums: Statistics, factor_variance: np.ndarray) -> Parameters:
        """Take the M-step with the factors as they are, under a prior with these variances."""
        new, prior = Parameters(*[part.copy() for part in self.values]), prior_of(self.model)
        layout, room = self.model.layout, newton.new_room(new.offsets, new.loadings, new.cuts)
        coefficients = new.offsets, new.loadings, new.cuts, new.noise, layout.kinds, layout.levels
        newton.update_predictors(*coefficients, sums, prior.regression, factor_variance, room)
        m_step.update_weights_and_noise(new, sums, prior, room)
        return new

    def occam_factor(self, sums: Statistics) -> float:
        if not self.model.regularised:
            return super().occam_factor(sums)
        return evidence.occam_factor(self.model, self.values, sums)

    def vector(self) -> np.ndarray:
        values, cuts = self.values, np.zeros(self.values.cuts.size)
        if len(cuts):
            m_step.cuts_to_vector(cuts, values.cuts)
        logs = np.log(
            np.concatenate(
                [values.weights, values.dispersion, values.noise, values.shared_noise], None
            )
        )
        return np.concatenate([logs, values.offsets, values.loadings, values.slopes, cuts], None)

    def at(self, vector: np.ndarray) -> Self:
        old, cuts = self.values, self.values.cuts.copy()
        clusters, variances_from = len(old.weights), len(old.weights) + len(old.dispersion)
        first = variances_from + old.noise.size + len(old.shared_noise)
        positive = np.exp(np.minimum(np.maximum(vector[:first], -30), 30))
        variances = np.maximum(positive[variances_from:], m_step.LEAST_NOISE)
        variances = variances.reshape(clusters + 1, -1)
        second, last = first + old.offsets.size, len(vector) - cuts.size
        third = last - old.slopes.size
        if len(cuts):
            m_step.cuts_from_vector(cuts, vector[last:])
        values = Parameters(
            positive[:clusters] / positive[:clusters].sum(),
            vector[first:second].reshape(old.offsets.shape),
            vector[second:third].reshape(old.loadings.shape),
            variances[:-1],
            cuts,
            variances[-1],
            old.factor_variance,
            np.maximum(positive[clusters:variances_from], m_step.LEAST_DISPERSION),
            vector[third:last].reshape(old.slopes.shape),
        )
        return self.settled(self.model, values)

    def rotated(self) -> Self:
        """Turn the factors to their principal axes, which suit the prior best."""
        loadings, layout = self.values.loadings, self.model.layout
        if not self.model.common_factors:
            return self
        metric = self.model.regression_prior.loading if self.model.regularised else layout.freedom
        return self.with_loadings(
            loadings @ np.linalg.eigh(loadings.T * metric @ loadings)[1][:, ::-1]
        )

    def with_loadings(self, loadings: np.ndarray) -> Self:
        """Take other loadings, with the signs that put each factor's larger ones above 0."""
        signs = np.where((loadings**3).sum(axis=0) < 0, -1, 1)
        return self.settled(self.model, self.values._replace(loadings=(loadings * signs).copy("C")))

    def reported(self, order: np.ndarray) -> Self:
        """Return the clusters of ``order``, which may leave some out."""
        old = self.values
        weights = old.weights[order] / old.weights[order].sum()
        values = old._replace(weights=weights, offsets=old.offsets[order], noise=old.noise[order])
        values = values._replace(slopes=old.slopes[order] - old.slopes[order].mean(axis=0))
        return type(self)(self.model.resized(len(order)), values)

    def padded(self, size: int) -> Self:
        """Add empty clusters up to a size, at the others' centre and with next to no weight."""
        old, more = self.values, size - self.model.n_clusters
        weights = np.append(old.weights, np.full(more, _EMPTY))
        parts = {name: getattr(old, name) for name in ("offsets", "noise", "slopes")}
        parts = {n: np.vstack([v, np.tile(v.mean(axis=0), (more, 1))]) for n, v in parts.items()}
        values = old._replace(weights=weights / weights.sum(), **parts)
        return type(self)(self.model.resized(size), values)

    def merged(self) -> Self:
        """Return one cluster with the same mean and covariance. Its first factors are `between`."""
        old, noise = self.values, self.values.weights @ self.values.noise
        loadings = np.hstack([old.offsets.T @ self.between, old.loadings]).copy("C")
        offsets = (old.weights @ old.offsets)[None]
        values = old._replace(weights=np.ones(1), offsets=offsets, loadings=loadings)
        values = values._replace(noise=noise[None], shared_noise=noise)
        return self.settled(self.model, values._replace(slopes=np.zeros_like(old.slopes[:1])))

    @property
    def between(self) -> np.ndarray:
        """A (cluster, factor) square root of the covariance of a row's one-hot cluster."""
        weights = self.values.weights
        variances, axes = np.linalg.eigh(np.diag(weights) - np.outer(weights, weights))
        return (axes * np.sqrt(variances.clip(0)))[:, 1:]

    def latent_space(self, layer: str) -> LatentSpace:
        """Describe the tail: a row's corner, and then its factors."""
        values, factors = self.values, self.model.common_factors
        corner = corners(self.model.n_clusters)
        centre = np.append(values.weights @ corner, np.zeros(factors))
        # The corners have no spread, but an empty cluster must not leave the total singular.
        within = np.diag([1e-10] * corner.shape[1] + [1.0] * factors)
        loadings = self.model.layout.site_rows(
            np.hstack([values.offsets.T @ corner, values.loadings])
        )
        total = self._to_tail @ self._to_tail.T + np.where(within < 1, within, 0)
        return LatentSpace(centre, within, total, loadings)

    def latent_means(self, layer: str, design: Design) -> np.ndarray:
        """Place rows as `merged` would. Under the mixture every sure row would land on a corner."""
        posterior = e_step(self.merged().form, design)
        modes = posterior.by_row(posterior.pairs.centre.T)
        return self.latent_space(layer).centre + modes @ self._to_tail.T

    @property
    def _to_tail(self) -> np.ndarray:
        """The map from the factors of `merged` to the tail, about its mean."""
        between = corners(self.model.n_clusters).T @ self.between
        return linalg.block_diag(between, np.eye(self.model.common_factors))


@cache
def _standard_normal(clusters: int, factors: int) -> tuple[np.ndarray, ...]:
    """Return `Form`'s constant, shift, precision and component."""
    precision = np.zeros((clusters, packed(factors)))
    precision[:, unpacking(factors).diagonal()] = 1
    return np.zeros(clusters), np.zeros((clusters, factors)), precision, np.arange(clusters)
