"""Multinomial blocks, with a symmetric Dirichlet prior."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.special import betaincinv, digamma, gammaln

from ppl_models.coclustering.families.base import LARGEST_COUNT, Array, Family, quantile_levels


@dataclass(frozen=True)
class Multinomial(Family):
    """``theta`` is each level's share, and a belief is its Dirichlet's concentrations.

    ``concentration`` is the paper's rho_0. A binomial count is a multinomial of two levels.
    """

    levels: int
    concentration: float

    name = "multinomial"

    @property
    def size(self) -> int:
        return self.levels

    def statistics(self, values: np.ndarray) -> np.ndarray:
        return values

    def log_base(self, values: np.ndarray) -> np.ndarray:
        return gammaln(values.sum(axis=-1) + 1) - gammaln(values + 1).sum(axis=-1)

    def posterior(self, totals: np.ndarray) -> np.ndarray:
        return totals + self.concentration

    def log_evidence(self, totals: np.ndarray) -> np.ndarray:
        return _log_beta(totals + self.concentration) - self._prior_log_beta

    def expected_natural(self, belief: np.ndarray) -> np.ndarray:
        return digamma(belief) - digamma(belief.sum(axis=-1, keepdims=True))

    def kl(self, belief: np.ndarray) -> np.ndarray:
        gained = ((belief - self.concentration) * self.expected_natural(belief)).sum(axis=-1)
        return gained - _log_beta(belief) + self._prior_log_beta

    def log_predictive(self, belief: np.ndarray, values: np.ndarray) -> np.ndarray:
        return _log_beta(belief + values) - _log_beta(belief) + self.log_base(values)

    def mean(self, belief: np.ndarray) -> np.ndarray:
        return belief / belief.sum(axis=-1, keepdims=True)

    def draw(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.mean(rng.gamma(belief).clip(1e-290))

    def guess(self, profile: np.ndarray, trials: np.ndarray) -> np.ndarray:
        running = (profile.cumsum(axis=-1) * trials[..., None]).round()  # keeps the total
        return np.diff(running, axis=-1, prepend=0)

    def interval(self, belief: np.ndarray) -> np.ndarray:
        others = belief.sum(axis=-1, keepdims=True) - belief
        return betaincinv(belief, others, quantile_levels(belief.ndim))

    def by_site(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return {"share": theta}

    def natural(self, theta: Array, xp: ModuleType = np) -> Array:
        return xp.log(theta)

    def sample(self, theta: np.ndarray, trials: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        scale = np.maximum(trials / LARGEST_COUNT, 1)
        shares = theta / theta.sum(axis=-1, keepdims=True)  # NumPy forgives no rounding
        return scale[..., None] * rng.multinomial((trials / scale).astype(np.int64), shares)

    @property
    def _prior_log_beta(self) -> float:
        return self.levels * gammaln(self.concentration) - gammaln(self.levels * self.concentration)


def _log_beta(concentrations: np.ndarray) -> np.ndarray:
    return gammaln(concentrations).sum(axis=-1) - gammaln(concentrations.sum(axis=-1))
