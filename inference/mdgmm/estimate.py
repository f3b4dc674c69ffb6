"""What the engines need of a model's parameters, whichever its architecture."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from inference.mdgmm.kernel.arrays import Form, Rows, Statistics
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.parameters import Parameters


class Estimate(ABC):
    """Values of the parameters, which never change."""

    @property
    @abstractmethod
    def architecture(self) -> Architecture:
        """The sizes."""

    @property
    @abstractmethod
    def parameters(self) -> Parameters:
        """The values of the program's sites."""

    @property
    @abstractmethod
    def form(self) -> Form:
        """The values as the compiled steps take them."""

    @abstractmethod
    def log_prior(self, rows: float) -> float:
        """Return the part of the program's log density that holds no data."""

    @abstractmethod
    def stepped(self, sums: Statistics, rows: Rows) -> Self:
        """Take the M-step."""

    @abstractmethod
    def cost(self, sums: Statistics) -> float:
        """Return what to take from the log-likelihood to estimate the log evidence."""

    @abstractmethod
    def vector(self) -> np.ndarray:
        """Return the values on the whole real line, end to end."""

    @abstractmethod
    def at(self, vector: np.ndarray) -> Self:
        """Invert `vector`."""

    def tidied(self) -> Self:
        """Make the changes of coordinates that would upset a round of steps."""
        return self
