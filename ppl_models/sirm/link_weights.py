"""The weights of the links. Given a link, its log weight is Gaussian within its block::

    y = (log weight - centre - offset[source] - offset[target]) / scale
    y ~ Normal(mean, variance 1 / precision)

    precision ~ Gamma(nu / 2, rate nu / 2)
    mean      ~ Normal(0, variance 1 / (kappa precision))

The centre, offsets and scale come from the data, and give y a mean of 0 and a variance of 1. The
prior is conjugate. Its four *shapes* are ``(kappa, 0, nu, nu)``, and a block of n links adds
``(n, sum y, n, sum y^2)`` to them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from ppl_models.data.pairs import Pairs
from ppl_models.errors import InputError

SHRINKAGE = 10.0
"""A node's offset is its links' mean residual, as if it had so many more links with none."""

_BACKFITS = 20
_LARGEST = 709.0  # log weight that a float holds
_STEADYING = 2.0  # links of variance 1, which give a block of equal weights a highest likelihood


@dataclass(frozen=True, eq=False)
class LogWeights:
    """How a relation's weights are standardised. The offsets are of sources and of targets."""

    centre: float
    scale: float
    offsets: tuple[np.ndarray, np.ndarray]

    @classmethod
    def of(cls, data: Pairs, corrected: bool) -> "LogWeights":
        """Fit the standardisation. Only degree correction has offsets: hubs' links are heavier."""
        if data.weights is None or np.ptp(np.log(data.weights)) < 1e-9:
            raise InputError(
                "weighted=True needs links whose weights differ, and these are all alike. Give the "
                'edge list a column "weight", or the graph\'s edges that attribute.'
            )
        logs = np.log(data.weights)
        offsets = np.zeros(data.shape[0]), np.zeros(data.shape[1])
        if corrected:
            offsets = _offsets(data, logs - logs.mean())
        rest = logs - offsets[0][data.links[:, 0]] - offsets[1][data.links[:, 1]]
        return cls(float(rest.mean()), float(rest.std()), offsets)

    def usual(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the log weight at which each pair's y is 0."""
        return self.centre + self.offsets[0][sources] + self.offsets[1][targets]

    def standardised(self, sources: np.ndarray, targets: np.ndarray, weights: Any) -> np.ndarray:
        """Turn weights into y."""
        return (np.log(weights) - self.usual(sources, targets)) / self.scale

    def restored(self, sources: np.ndarray, targets: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Turn y into weights."""
        return np.exp((self.usual(sources, targets) + self.scale * y).clip(-_LARGEST, _LARGEST))

    def log_jacobian(self, weights: Any) -> np.ndarray:
        """Return what turns each log density of y into that of its weight."""
        return -np.log(self.scale) - np.log(weights)


class NormalGamma(NamedTuple):
    """A mean and a precision's distribution, with the precision's Gamma by shape and rate."""

    mean: Any
    kappa: Any
    shape: Any
    rate: Any

    @classmethod
    def of(cls, shapes: Any) -> "NormalGamma":
        """Read the four shapes, which lie along the first axis."""
        kappa, total, nu, squares = shapes
        return cls(total / kappa, kappa, nu / 2, (squares - total**2 / kappa) / 2)

    def log_normaliser(self) -> np.ndarray:
        """Return what a block's log evidence is the change in, less ``n log(2 pi) / 2``."""
        return gammaln(self.shape) - self.shape * np.log(self.rate) - np.log(self.kappa) / 2

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a mean and a precision, along the first axis."""
        precision = rng.gamma(self.shape, 1 / self.rate).clip(1e-100)
        return np.stack([rng.normal(self.mean, (self.kappa * precision) ** -0.5), precision])

    def log_predictive(self, y: np.ndarray) -> np.ndarray:
        """Return the density of a new link's y, which is Student's t."""
        spread = 2 * self.rate * (1 + 1 / self.kappa)
        peak = gammaln(self.shape + 0.5) - gammaln(self.shape) - np.log(np.pi * spread) / 2
        return peak - (self.shape + 0.5) * np.log1p((y - self.mean) ** 2 / spread)


def prior_shapes(weight_prior: Any) -> np.ndarray:
    """Return the four shapes of the prior, given nu and kappa."""
    nu, kappa = weight_prior
    return np.array([kappa, 0.0, nu, nu])


def highest(links: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return what each block's own mean and variance gain on a mean of 0 and a variance of 1."""
    scatter = (squares - total**2 / np.maximum(links, 1e-9)).clip(0)
    variance = (scatter + _STEADYING) / (links + _STEADYING)
    return (squares - links - (links + _STEADYING) * np.log(variance)) / 2


def _offsets(data: Pairs, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit ``logs = offset[source] + offset[target]`` by ridge regression, one end at a time."""
    links = data.links
    if not data.directed:
        links, logs = np.vstack([links, links[:, ::-1]]), np.tile(logs, 2)
    ends, found = np.ascontiguousarray(links.T, np.intp), [np.zeros(size) for size in data.shape]
    counts = [np.bincount(ends[end], minlength=data.shape[end]) + SHRINKAGE for end in (0, 1)]
    for _ in range(_BACKFITS):
        for end in (0, 1):
            rest = logs - found[1 - end][ends[1 - end]]
            found[end] = np.bincount(ends[end], rest, data.shape[end]) / counts[end]
    if not data.directed:
        found = [(found[0] + found[1]) / 2] * 2
    return found[0], found[1]
