"""What the engines and the result need of either model's parameters."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from inference.mdgmm.compiled.arrays import Form, Statistics
from ppl_models.mdgmm.layout import Design
from ppl_models.mdgmm.model import Structure


class LatentSpace(NamedTuple):
    """A latent vector's moments under the model, and how the columns depend on it."""

    centre: np.ndarray  # (axis,)
    within: np.ndarray  # (axis, axis) the covariance inside a cluster
    total: np.ndarray  # (axis, axis)
    loadings: np.ndarray  # (site row, axis) the regression of each linear predictor on it


class Estimate(ABC):
    """Values of a model's parameters, which never change."""

    @property
    @abstractmethod
    def model(self) -> Structure:
        """The sizes and priors."""

    @property
    @abstractmethod
    def form(self) -> Form:
        """The values as the E-step takes them."""

    @property
    def cluster_of_path(self) -> np.ndarray:
        """Each path's cluster, which is its slowest digit."""
        paths = len(self.form.constant)
        return np.arange(paths) // (paths // self.model.n_clusters)

    def large_components(self, layer: str) -> np.ndarray:
        """Mark a layer's components whose weight is at least a quarter of an equal share."""
        component = self.model.architecture.components[layer]
        weights = np.bincount(component, np.exp(self.form.log_prior[0]))
        return weights >= 1 / (4 * len(weights))

    @abstractmethod
    def sites(self) -> dict[str, np.ndarray]:
        """Return the values of the program's sites."""

    @abstractmethod
    def log_prior(self, rows: float) -> float:
        """Return the part of EM's objective that holds no data."""

    @abstractmethod
    def m_step(self, sums: Statistics) -> Self:
        """Raise the expected log posterior, given the E-step's sums."""

    def occam_factor(self, sums: Statistics) -> float:
        """Return the log-likelihood less the log evidence. By default it is BIC's."""
        return 0.5 * self.model.n_parameters * float(np.log(sums.moments[:, -1].sum()))

    @abstractmethod
    def vector(self) -> np.ndarray:
        """Return the values on the whole real line, end to end."""

    @abstractmethod
    def at(self, vector: np.ndarray) -> Self:
        """Invert `vector`."""

    def rotated(self) -> Self:
        """Make the changes of coordinates that would upset a round of steps."""
        return self

    @abstractmethod
    def reported(self, order: np.ndarray) -> Self:
        """Return identified values, whose cluster k is the old ``order[k]``."""

    @abstractmethod
    def latent_space(self, layer: str) -> LatentSpace:
        """Describe a layer's output."""

    @abstractmethod
    def latent_means(self, layer: str, design: Design) -> np.ndarray:
        """Place each row in a layer's output."""
