"""What a model must supply for Pyro's SVI to fit it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from inference.results.base import Fit, Progress

Values = Mapping[str, np.ndarray]
"""Unconstrained values of the guide's parameters, by their names in ``pyro.param``."""


class Baseline(ABC):
    """A model's program, guide and start, bound to its data. It is pickled, and never changes.

    Attributes:
        learning_rate: Adam's first step size, where the user gives none.
        starts: The number of starts, where the user gives none.
        units: The number of rows or nodes, which sets the scale of the tolerance.
    """

    learning_rate: float
    starts: int
    units: int

    @abstractmethod
    def start(self, run: int, rng: np.random.Generator) -> Values:
        """Return the guide's values at the start that the model's own engine gets."""

    @abstractmethod
    def program(self) -> Any:
        """Run the model's Pyro program on the data."""

    @abstractmethod
    def guide(self) -> Any:
        """Run the guide. It reads each value with ``pyro.param(name)``, and constrains it."""

    @abstractmethod
    def elbo(self) -> Any:
        """Return the Pyro ELBO that suits the guide."""

    def bonus(self, values: Values) -> float:
        """Return what the model's own engine adds to a start's objective in the race."""
        return 0.0

    @abstractmethod
    def result(self, values: Values, progress: Progress) -> Fit:
        """Build the model's result, adding any findings of its own to ``progress``."""
