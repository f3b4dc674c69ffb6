"""Poisson blocks, with a gamma prior."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.special import gammaln

from ppl_models.coclustering.families import gamma
from ppl_models.coclustering.families.base import LARGEST_COUNT, Array, Family


@dataclass(frozen=True)
class Poisson(Family):
    """``theta`` is the rate of the counts. A belief is its gamma's (shape, rate).

    The fields are the paper's alpha_0 and beta_0.
    """

    shape: float
    rate: float

    name = "poisson"

    @property
    def size(self) -> int:
        return 2

    def statistics(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.ones_like(values)], axis=-1)

    def log_base(self, values: np.ndarray) -> np.ndarray:
        return -gammaln(values[..., 0] + 1)

    def posterior(self, totals: np.ndarray) -> np.ndarray:
        return totals + np.array([self.shape, self.rate])

    def log_evidence(self, totals: np.ndarray) -> np.ndarray:
        after = gamma.log_normaliser(self.shape + totals[..., 0], self.rate + totals[..., 1])
        return after - gamma.log_normaliser(self.shape, self.rate)

    def expected_natural(self, belief: np.ndarray) -> np.ndarray:
        shape, rate = belief[..., :1], belief[..., 1:]
        return np.concatenate([gamma.expected_log(shape, rate), -shape / rate], axis=-1)

    def kl(self, belief: np.ndarray) -> np.ndarray:
        return gamma.kl(belief[..., 0], belief[..., 1], self.shape, self.rate)

    def log_predictive(self, belief: np.ndarray, values: np.ndarray) -> np.ndarray:
        shape, rate = belief[..., 0], belief[..., 1]
        after = gamma.log_normaliser(shape + values[..., 0], rate + 1)
        return after - gamma.log_normaliser(shape, rate) + self.log_base(values)

    def mean(self, belief: np.ndarray) -> np.ndarray:
        return belief[..., :1] / belief[..., 1:]

    def draw(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(belief[..., :1], 1 / belief[..., 1:]).clip(1e-300)

    def guess(self, profile: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return profile.round()

    def interval(self, belief: np.ndarray) -> np.ndarray:
        return gamma.interval(belief[..., :1], belief[..., 1:])

    def by_site(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return {"rate": theta[..., 0]}

    def natural(self, theta: Array, xp: ModuleType = np) -> Array:
        return xp.concatenate([xp.log(theta), -theta], -1)

    def sample(self, theta: np.ndarray, trials: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        scale = np.maximum(theta / LARGEST_COUNT, 1)
        return scale * rng.poisson(theta / scale)
