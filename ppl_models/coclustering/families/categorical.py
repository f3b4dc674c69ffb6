"""Categorical blocks, with a symmetric Dirichlet prior."""

from dataclasses import dataclass

import numpy as np

from ppl_models.coclustering.families.multinomial import Multinomial


@dataclass(frozen=True)
class Categorical(Multinomial):
    """A multinomial of one trial, whose cell holds the position of its level."""

    name = "categorical"

    def statistics(self, values: np.ndarray) -> np.ndarray:
        return (values == np.arange(self.levels)).astype(float)

    def log_base(self, values: np.ndarray) -> np.ndarray:
        return np.zeros(values.shape[:-1])

    def log_predictive(self, belief: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.einsum("...l,...l->...", self.statistics(values), np.log(self.mean(belief)))

    def guess(self, profile: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return profile.argmax(axis=-1, keepdims=True).astype(float)

    def sample(self, theta: np.ndarray, trials: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        passed = theta[..., :-1].cumsum(-1) < rng.random(theta[..., :1].shape)
        return passed.sum(axis=-1, keepdims=True).astype(float)
