"""The default model's parameters: offsets for each cluster, and loadings on common factors.

A *predictor* is a continuous column or a unit of a link. The program's sites are linear in these.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy.special import gammaln

from inference.mdgmm.estimate import Estimate
from inference.mdgmm.kernel.arrays import ORDINAL, SOFTMAX, Form, Rows, Statistics, square
from inference.mdgmm.kernel.regress import Prior, regress_columns, step_links
from inference.mdgmm.units import Units
from ppl_models.mdgmm import priors, shrinkage
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.shrinkage import FACTOR_SHAPE, LIKENESS

_IDLE = 2.0  # nats for each predictor: about twice what a factor gains from noise
_GAPS = np.array([priors.GAP_SHAPE - 1, priors.GAP_RATE])


@dataclass(frozen=True, eq=False)
class Scales:
    """The priors of a table's predictors, as precisions.

    Attributes:
        centre: Of the mean offset, or of an ordinal's first cut.
        spread: Of the offsets about their mean.
        slope: Of the loadings on a factor of variance 1.
        linked: Whether the predictor is not muted.
        lines: The rows of the sites of loadings that are not muted.
        rate: Of the prior on a factor's variance.
        normalisers: The log normalisers of all the offsets' means, of one more cluster's offsets,
            and of one factor's loadings.
    """

    sizes: Architecture
    units: Units
    centre: np.ndarray
    spread: np.ndarray
    slope: np.ndarray
    linked: np.ndarray
    lines: int
    rate: float
    normalisers: np.ndarray

    @classmethod
    def of(cls, sizes: Architecture, units: Units) -> "Scales":
        """Translate the program's priors. They serve any number of clusters and factors."""
        marks = shrinkage.linked_lines(sizes, units.layout)
        counts = [len(linked) for linked in marks.values()]
        centres = [priors.MEAN_SCALE] + [priors.INTERCEPT_SCALE] * 3
        scales = np.repeat(np.column_stack([centres, [*shrinkage.SCALES.values()]]), counts, axis=0)
        chosen = np.concatenate([np.arange(counts[0]), counts[0] + units.line])
        paired = np.concatenate([np.zeros(counts[0]), units.paired])
        centre, spread, slope = np.ascontiguousarray(1 / (scales[chosen].T ** 2 * (1 + paired)))
        linked = np.concatenate([*marks.values()])
        normalisers = -np.log(scales * math.sqrt(2 * math.pi)).sum(axis=0)
        prior = int(linked.sum()), shrinkage.factor_rate(sizes, units.layout)
        return cls(sizes, units, centre, spread, slope, linked[chosen], *prior, normalisers)


@dataclass(frozen=True, eq=False)
class Shallow(Estimate):
    """The default model's values. The factors' variances are always at their optimum."""

    scales: Scales
    weights: np.ndarray  # (cluster,)
    theta: np.ndarray  # (predictor, factor + cluster) loadings, and then offsets
    noise: np.ndarray  # (cluster, column) variances
    pooled: np.ndarray  # (column,) the variance that the clusters' are near
    cuts: np.ndarray  # as `Form.cuts`

    @classmethod
    def of(cls, parameters: Parameters) -> "Shallow":
        """Invert `parameters`."""
        sizes, units = parameters.architecture, Units(parameters.layout)
        sites = {name: site.detach().numpy() for name, site in parameters.sites.items()}
        theta, cuts = units.coefficients(parameters.links)
        pooled = sites.get("continuous_1_noise_variance", np.ones((1, 0)))[0]
        if sizes.emitter:
            columns = sites["continuous_1_loadings"][0], sites["continuous_1_means"][0]
            theta = np.vstack([np.column_stack(columns), *theta])
        size = sizes.n_clusters
        offsets = theta[:, -1:] + theta[:, : size - 1] @ shrinkage.corners(size).T
        noise = pooled * sites.get("continuous_1_relative_variance", np.ones((size, 1)))
        theta = np.ascontiguousarray(np.column_stack([theta[:, size - 1 : -1], offsets]))
        weights = sites.get("tail_weights", np.ones(1))
        return cls(Scales.of(sizes, units), weights, theta, noise, pooled, cuts)

    @property
    def common(self) -> int:
        """The number of common factors."""
        return self.theta.shape[1] - len(self.weights)

    @property
    def architecture(self) -> Architecture:
        return self.scales.sizes.resized(len(self.weights), self.common)

    @cached_property
    def parameters(self) -> Parameters:
        size, columns, units = len(self.weights), len(self.pooled), self.scales.units
        loadings, offsets = self._parts
        theta = np.column_stack([offsets @ shrinkage.corners(size), loadings, offsets.mean(axis=1)])
        sites = {
            "tail_weights": self.weights[: size * (size > 1)],
            "continuous_1_means": theta[None, :columns, -1],
            "continuous_1_loadings": theta[None, :columns, :-1],
            "continuous_1_noise_variance": self.pooled[None],
            "continuous_1_relative_variance": (self.noise / self.pooled)[: size * (size > 1)],
            "factor_variance": self._variance,
            **units.sites(theta[columns:], self.cuts),
        }
        fixed = Parameters(
            self.architecture, units.layout, shrinkage.fixed_sites(self.architecture)
        )
        return fixed.with_sites({name: torch.tensor(value) for name, value in sites.items()})

    @cached_property
    def form(self) -> Form:
        (loadings, offsets), (size, columns), common = self._parts, self.noise.shape, self.common
        clusters, precision = np.arange(size), np.zeros((size, common * (common + 1) // 2))
        precision[:, square(common).diagonal()] = 1
        return Form(
            np.log(self.weights),
            np.zeros((size, common)),
            precision,
            clusters,
            offsets[:columns].T.copy(),
            loadings[None, :columns].mT.repeat(size, axis=0),
            self.noise,
            clusters,
            offsets[columns:].T.copy(),
            loadings[columns:].copy(),
            self.cuts,
        )

    def log_prior(self, rows: float) -> float:
        scales, size, variance = self.scales, len(self.weights), self._variance
        centres, gaps = self._parts[1].mean(axis=1), scales.units.gaps(self.cuts)
        ordinal = len(self.pooled) + np.flatnonzero(scales.units.kind == ORDINAL)
        centres[ordinal] = self.cuts[len(self.cuts) - len(ordinal) :, 1] - centres[ordinal]
        total = scales.normalisers @ (1, size - 1, self.common) - self._squares
        total -= 0.5 * (scales.centre @ centres**2 + scales.lines * np.log(variance).sum())
        total += _gamma(1 / variance, FACTOR_SHAPE, scales.rate, 1)
        total += _gamma(1 / self.pooled, priors.NOISE_SHAPE, priors.NOISE_RATE, 1)
        total += _gamma(gaps, priors.GAP_SHAPE, priors.GAP_RATE, -1)
        if size > 1:
            alpha = priors.WEIGHT_CONCENTRATION
            total += gammaln(alpha * size) - size * gammaln(alpha)
            total += (alpha - 1) * np.log(self.weights).sum()
            total -= self.noise.size * (LIKENESS + shrinkage.NearOne.log_normaliser)
        return float(total)

    def stepped(self, sums: Statistics, rows: Rows) -> Self:
        return self.regressed(sums, rows)._expanded(sums)

    def regressed(self, sums: Statistics, rows: Rows, shrunk: bool = True) -> Self:
        """Take the M-step with the latents as they are. A start's are not yet ``shrunk``."""
        scales, columns, theta, cuts = self.scales, len(self.pooled), self.theta.copy(), self.cuts
        noise, pooled = self.noise, self.pooled
        spread = np.where(scales.linked, scales.spread, np.inf)
        precisions = scales.slope[:, None] / self._variance**shrunk, spread, scales.centre
        system = np.empty((theta.shape[1] + cuts.shape[1],) * 2)
        if columns:
            squares, prior = np.empty_like(noise), _prior(precisions, slice(columns))
            regress_columns(theta[:columns], noise, sums, prior, system, squares)
            noise, pooled = _variances(squares, sums.xx[..., -1], pooled)
        if len(theta) > columns:
            cuts, prior = cuts.copy(), _prior(precisions, slice(columns, None))
            step_links(theta[columns:], cuts, scales.units.levels, rows, sums, prior, system)
        counts = sums.moments[:, -1] + (priors.WEIGHT_CONCENTRATION - 1)
        return type(self)(scales, counts / counts.sum(), theta, noise, pooled, cuts)

    def cost(self, sums: Statistics) -> float:
        """Return Laplace's, with each loading, offset and relative variance taken on its own."""
        scales, size = self.scales, len(self.weights)
        diagonal = square(self.common + 1).diagonal()
        parts = sums.xx[..., diagonal] / self.noise[..., None], sums.curvature[..., diagonal]
        information = np.concatenate(parts, axis=1)
        widths = np.log1p(information[..., -1] / scales.spread).sum(axis=0)
        slopes = information[..., :-1].sum(axis=0) * self._variance / scales.slope[:, None]
        total = self._free @ (widths + np.log1p(slopes).sum(axis=1))
        total += (1 - 1 / size) * np.log1p(sums.xx[..., -1] / (2 * LIKENESS)).sum()
        return float(0.5 * (total + (size - 1) * np.log(sums.moments[:, -1].sum())) + self._squares)

    def vector(self) -> np.ndarray:
        units = self.scales.units
        positive = np.concatenate(
            [self.weights, self.noise.ravel(), self.pooled, units.gaps(self.cuts)]
        )
        return np.concatenate(
            [np.log(positive), self.cuts[units.has_cut[:, 1], 1], self.theta.ravel()]
        )

    def at(self, vector: np.ndarray) -> Self:
        units, split = self.scales.units, len(vector) - self.theta.size
        first = split - len(units.layout.ordinal)
        positive, size = np.exp(vector[:first].clip(-30, 30)), len(self.weights)
        weights = positive[:size]
        variances = positive[size : size + self.noise.size + len(self.pooled)]
        cuts = units.cuts(vector[first:split], positive[size + len(variances) :])
        variances = variances.reshape(size + 1, -1)
        theta = vector[split:].reshape(self.theta.shape)
        return type(self)(
            self.scales, weights / weights.sum(), theta, variances[:-1], variances[-1], cuts
        )

    def tidied(self) -> Self:
        """Turn the factors to their principal axes, which suit the prior best."""
        loadings = self._parts[0]
        axes = np.linalg.eigh((loadings.T * self.scales.slope) @ loadings)[1]
        return self._with_loadings(loadings @ axes[:, ::-1])

    def without_idle(self, sums: Statistics) -> Self | None:
        """Drop the factors that have faded to what noise would give, or return None if none has.

        A factor's gain is the dependence that it creates among the predictors, or if less, what a
        linear model gains by its signal.
        """
        loadings, rows = self._parts[0], sums.moments[:, -1].sum()
        parts = sums.xx[..., -1] / self.noise, sums.curvature[..., -1]
        information = np.concatenate(parts, axis=1).sum(axis=0) / rows
        signal, axes = np.linalg.eigh((loadings.T * information) @ loadings)
        loadings, total = loadings @ axes, np.log1p(signal.clip(0))
        dependence = np.log1p(information[:, None] * loadings**2).sum(axis=0) - total
        useful = 0.5 * rows * np.minimum(dependence, signal - total) > _IDLE * self._free.sum()
        useful[-1:] |= len(self.weights) == 1  # the tail needs an axis
        return None if useful.all() else self._with_loadings(loadings[:, useful])

    def merged(self) -> Self:
        """Return one cluster with the same mean and covariance. Its first factors are `between`."""
        loadings, offsets = self._parts
        theta = np.column_stack([offsets @ self.between, loadings, offsets @ self.weights])
        pooled = self.weights @ self.noise
        return type(self)(self.scales, np.ones(1), theta, pooled[None], pooled, self.cuts)

    @property
    def between(self) -> np.ndarray:
        """A (cluster, factor) root of the covariance of a row's one-hot cluster."""
        variances, axes = np.linalg.eigh(
            np.diag(self.weights) - np.outer(self.weights, self.weights)
        )
        return (axes * np.sqrt(variances.clip(0)))[:, 1:]

    def keeping(self, clusters: np.ndarray) -> Self:
        """Drop the clusters that a mask leaves out."""
        weights = self.weights[clusters]
        theta = self.theta.compress([*[True] * self.common, *clusters], 1)
        return replace(
            self, weights=weights / weights.sum(), theta=theta, noise=self.noise[clusters]
        )

    def _with_loadings(self, loadings: np.ndarray) -> Self:
        signs = np.where((loadings**3).sum(axis=0) < 0, -1, 1)
        return replace(
            self, theta=np.ascontiguousarray(np.hstack([loadings * signs, self._parts[1]]))
        )

    @property
    def _free(self) -> np.ndarray:
        """How much of a parameter each predictor's coefficient is. A softmax has one to spare."""
        units = self.scales.units
        free = np.where(units.kind == SOFTMAX, 1 - 1 / units.levels[units.feature], 1)
        return np.concatenate([np.ones(len(self.pooled)), free]) * self.scales.linked

    @property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        return self.theta[:, : self.common], self.theta[:, self.common :]

    @cached_property
    def _variance(self) -> np.ndarray:
        squares = self.scales.slope @ self._parts[0] ** 2 + 2 * self.scales.rate
        return squares / (self.scales.lines + 2 * (FACTOR_SHAPE + 1))

    @cached_property
    def _squares(self) -> float:
        """How far the log prior of loadings, offsets and relative variances is below its peak."""
        (loadings, offsets), ratio = self._parts, self.noise / self.pooled
        total = self.scales.slope @ (loadings**2 @ (1 / self._variance))
        total += self.scales.spread @ ((offsets - offsets.mean(axis=1)[:, None]) ** 2).sum(axis=1)
        return float(0.5 * (total + LIKENESS * (ratio + 1 / ratio - 2).sum()))

    def _expanded(self, sums: Statistics) -> Self:
        """Absorb the factors' mean in each cluster, and their covariance, which EM alone creeps to.

        This is parameter expansion (Liu, Rubin and Wu, 1998). The priors' pull is taken off both
        moments, so that the step vanishes at the posterior's mode.
        """
        if not self.common:
            return self
        (loadings, offsets), scales = self._parts, self.scales
        moments = sums.moments[:, square(self.common + 1)]
        counts, pulled = moments[:, -1, -1], loadings.T * scales.spread
        pull = pulled @ (offsets - offsets.mean(axis=1)[:, None])
        means = (moments[:, -1, :-1] - pull.T) / (counts + 1 + np.vdot(pulled.T, loadings))[:, None]
        pull = (loadings.T * scales.slope) @ loadings / self._variance
        covariance = (
            moments[:, :-1, :-1].sum(axis=0) - (means.T * counts) @ means - (pull + pull.T) / 2
        )
        variances, axes = np.linalg.eigh(covariance / counts.sum())
        root = (axes * np.sqrt(variances.clip(0.5, 2))) @ axes.T
        return replace(
            self, theta=np.concatenate([loadings @ root, offsets + loadings @ means.T], axis=1)
        )


def _prior(precisions: tuple[np.ndarray, np.ndarray, np.ndarray], part: slice) -> Prior:
    slopes, spread, centre = precisions
    return Prior(slopes[part], spread[part], centre[part], _GAPS)


def _variances(
    squares: np.ndarray, counts: np.ndarray, pooled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise over the (cluster, column) variances and the pooled ones, by turns."""
    shape, rate, ratio = priors.NOISE_SHAPE + 1, priors.NOISE_RATE, np.ones_like(squares)
    for _ in range(2 * (len(squares) > 1)):
        excess = 4 * LIKENESS * (squares / pooled + LIKENESS)
        own = pooled * excess / (2 * LIKENESS * (np.sqrt(counts**2 + excess) + counts))
        inverse, total = LIKENESS * (1 / own).sum(axis=0), LIKENESS * own.sum(axis=0) + 2 * rate
        pooled = total / (np.sqrt(shape**2 + inverse * total) + shape)
        ratio = own / pooled
    pooled = ((squares / ratio).sum(axis=0) + 2 * rate) / (counts.sum(axis=0) + 2 * shape)
    return ratio * pooled, pooled


def _gamma(values: np.ndarray, shape: float, rate: float, power: int) -> float:
    """Sum a gamma's log density, with ``power`` -1, or its reciprocal's, with 1."""
    constant = shape * math.log(rate) - math.lgamma(shape)
    return len(values) * constant + (shape + power) * np.log(values).sum() - rate * values.sum()
