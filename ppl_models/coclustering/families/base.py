"""What the program, the engines and the result ask of a family of blocks."""

from abc import ABC, abstractmethod
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np

if TYPE_CHECKING:
    import torch

Array = TypeVar("Array", np.ndarray, "torch.Tensor")

INTERVAL = (0.025, 0.975)
LARGEST_COUNT = 1e18  # NumPy draws counts as 64-bit integers, so a larger one is drawn to scale


class Family(ABC):
    """A distribution for cells with its conjugate prior, as a frozen dataclass.

    A cell's log-density is ``statistics(x) @ natural(theta) + log_base(x)``. Every method works on
    the last axis of its arguments, and broadcasts over the others:

    - ``values``: the numbers of one cell, which is one number except in a multinomial;
    - ``totals``: `statistics` summed over a block's cells;
    - ``belief``: the parameters of a distribution over ``theta``, prior or posterior;
    - ``theta``: the parameters of one block.

    Attributes:
        name: What the family's sites start with.
        unbounded: The positions in a belief that may be negative.
    """

    name: ClassVar[str]
    unbounded: ClassVar[tuple[int, ...]] = ()

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of sufficient statistics."""

    @property
    def prior(self) -> np.ndarray:
        """The belief about a block with no cells."""
        return self.posterior(np.zeros(self.size))

    @abstractmethod
    def statistics(self, values: np.ndarray) -> np.ndarray:
        """Return each cell's sufficient statistics."""

    @abstractmethod
    def log_base(self, values: np.ndarray) -> np.ndarray:
        """Return the part of each cell's log-density that no parameter touches."""

    @abstractmethod
    def posterior(self, totals: np.ndarray) -> np.ndarray:
        """Return the belief after a block's cells."""

    @abstractmethod
    def log_evidence(self, totals: np.ndarray) -> np.ndarray:
        """Return the log marginal density of a block's cells, less their `log_base`."""

    @abstractmethod
    def expected_natural(self, belief: np.ndarray) -> np.ndarray:
        """Return the mean of `natural`: with `statistics`, it gives the expected log-likelihood."""

    @abstractmethod
    def kl(self, belief: np.ndarray) -> np.ndarray:
        """Return the Kullback-Leibler divergence of a belief from the prior."""

    @abstractmethod
    def log_predictive(self, belief: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the log-density of a new cell, with ``theta`` integrated out."""

    @abstractmethod
    def mean(self, belief: np.ndarray) -> np.ndarray:
        """Return the mean of ``theta``."""

    @abstractmethod
    def draw(self, belief: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw ``theta``."""

    def profile(self, belief: np.ndarray) -> np.ndarray:
        """Return what describes a typical cell: its mean, or the share of each level."""
        return self.mean(belief)

    @abstractmethod
    def guess(self, profile: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Return the values that best stand for a missing cell."""

    @abstractmethod
    def interval(self, belief: np.ndarray) -> np.ndarray:
        """Return `INTERVAL`'s quantiles of each part of ``theta``, on a new first axis."""

    @abstractmethod
    def by_site(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """Split ``theta`` into the values of its sites, named without their prefix."""

    @abstractmethod
    def natural(self, theta: Array, xp: ModuleType = np) -> Array:
        """Return the coefficient of each sufficient statistic in the log-density.

        ``xp`` is the library that ``theta`` belongs to: NumPy for a result, torch for the program.
        """

    @abstractmethod
    def sample(self, theta: np.ndarray, trials: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a cell's values. Only a multinomial reads ``trials``."""


def quantile_levels(dimensions: int) -> np.ndarray:
    """Return `INTERVAL` on a first axis, before so many axes of length one."""
    return np.reshape(INTERVAL, (2,) + (1,) * dimensions)
