"""Gaussian blocks, with a normal-gamma prior."""

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.special import gammaln, stdtrit

from ppl_models.coclustering.families import gamma
from ppl_models.coclustering.families.base import Array, Family, quantile_levels


@dataclass(frozen=True)
class Gaussian(Family):
    """``theta`` is (mean, precision), and a belief is (location, weight, shape, rate).

    The fields are the paper's mu_0, lambda_0, gamma_0 and sigma_0 squared. The statistics are
    taken about ``location``, so that an offset costs the sum of squares no digits that matter.
    """

    location: float
    weight: float
    degrees: float
    variance: float

    name = "gaussian"
    unbounded = (0,)

    @property
    def size(self) -> int:
        return 3

    def statistics(self, values: np.ndarray) -> np.ndarray:
        centred = values - self.location
        return np.concatenate([np.ones_like(centred), centred, centred**2], axis=-1)

    def log_base(self, values: np.ndarray) -> np.ndarray:
        return np.full(values.shape[:-1], -0.5 * math.log(2 * math.pi))

    def posterior(self, totals: np.ndarray) -> np.ndarray:
        belief = np.empty((*totals.shape[:-1], 4))
        belief[..., 1], belief[..., 2], belief[..., 3] = self._updated(totals)
        belief[..., 0] = self.location + totals[..., 1] / belief[..., 1]
        return belief

    def log_evidence(self, totals: np.ndarray) -> np.ndarray:
        weight, shape, rate = self._updated(totals)
        prior = gamma.log_normaliser(*self._gamma) - 0.5 * math.log(self.weight)
        return gamma.log_normaliser(shape, rate) - 0.5 * np.log(weight) - prior

    def expected_natural(self, belief: np.ndarray) -> np.ndarray:
        location, weight, shape, rate = _parts(belief)
        offset, precision = location - self.location, shape / rate
        natural = np.empty((*belief.shape[:-1], 3))
        natural[..., 0] = (gamma.expected_log(shape, rate) - precision * offset**2 - 1 / weight) / 2
        natural[..., 1] = precision * offset
        natural[..., 2] = -precision / 2
        return natural

    def kl(self, belief: np.ndarray) -> np.ndarray:
        location, weight, shape, rate = _parts(belief)
        ratio = self.weight / weight
        shift = self.weight * shape / rate * (location - self.location) ** 2
        return gamma.kl(shape, rate, *self._gamma) + (ratio - 1 - np.log(ratio) + shift) / 2

    def log_predictive(self, belief: np.ndarray, values: np.ndarray) -> np.ndarray:
        location, weight, shape, rate = _parts(belief)
        spread = 2 * rate * (1 + 1 / weight)
        constant = gammaln(shape + 0.5) - gammaln(shape) - 0.5 * np.log(np.pi * spread)
        return constant - (shape + 0.5) * np.log1p((values[..., 0] - location) ** 2 / spread)

    def mean(self, belief: np.ndarray) -> np.ndarray:
        location, _, shape, rate = _parts(belief)
        return np.stack([location, shape / rate], axis=-1)

    def draw(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        location, weight, shape, rate = _parts(belief)
        precision = rng.gamma(shape, 1 / rate).clip(1e-100)
        return np.stack([rng.normal(location, (weight * precision) ** -0.5), precision], axis=-1)

    def profile(self, belief: np.ndarray) -> np.ndarray:
        return belief[..., :1]

    def guess(self, profile: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return profile

    def interval(self, belief: np.ndarray) -> np.ndarray:
        location, weight, shape, rate = _parts(belief)
        steps = stdtrit(2 * shape, quantile_levels(shape.ndim))
        means = location + steps * np.sqrt(rate / (shape * weight))
        return np.stack([means, gamma.interval(shape, rate)], axis=-1)

    def by_site(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return {"mean": theta[..., 0], "precision": theta[..., 1]}

    def natural(self, theta: Array, xp: ModuleType = np) -> Array:
        offset, precision = theta[..., 0] - self.location, theta[..., 1]
        linear = precision * offset
        return xp.stack([(xp.log(precision) - linear * offset) / 2, linear, -precision / 2], -1)

    def sample(self, theta: np.ndarray, trials: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(theta[..., :1], theta[..., 1:] ** -0.5)

    @property
    def _gamma(self) -> tuple[float, float]:
        return self.degrees / 2, self.degrees * self.variance / 2

    def _updated(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count, (shape, rate) = totals[..., 0], self._gamma
        weight = self.weight + count
        squares = np.maximum(totals[..., 2] - totals[..., 1] ** 2 / weight, 0)
        return weight, shape + count / 2, rate + squares / 2


def _parts(belief: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    return belief[..., 0], belief[..., 1], belief[..., 2], belief[..., 3]
