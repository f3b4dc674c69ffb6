"""The maps that bring a continuous column to the scale on which the model is Gaussian."""

import math
from dataclasses import dataclass

import numpy as np

from ppl_models.stored import stored


@stored("transform")
@dataclass(frozen=True)
class Transform:
    """``(bend((x - centre) / width) - mean) / scale``, where ``bend`` is asinh or the identity.

    The asinh is Johnson's SU family: near a logarithm when ``centre`` is at one end of the data,
    and a damper of both tails when it is in the middle. Cells equal to ``atom`` are a point mass,
    whose probability has a link of its own; the transform serves the other cells.
    """

    centre: float
    width: float
    bent: bool = False
    mean: float = 0.0
    scale: float = 1.0
    atom: float | None = None

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Return the transformed values."""
        scaled = (values - self.centre) / self.width
        return ((np.arcsinh(scaled) if self.bent else scaled) - self.mean) / self.scale

    def log_slope(self, values: np.ndarray) -> np.ndarray:
        """Return the log of the transform's slope at each value."""
        linear = np.full(np.shape(values), -math.log(self.width * self.scale))
        if not self.bent:
            return linear
        return linear - np.log(np.hypot(1, (values - self.centre) / self.width))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Return to the user's units."""
        scaled = values * self.scale + self.mean
        return self.centre + self.width * (np.sinh(scaled.clip(-300, 300)) if self.bent else scaled)

    def inverse_mean(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the mean, in the user's units, of a normal on the transformed scale."""
        growth = np.exp(0.5 * variance * self.scale**2) if self.bent else 1.0
        return self.centre + (self.inverse(mean) - self.centre) * growth

    def at_atom(self, values: np.ndarray) -> np.ndarray:
        """Which cells lie on the point mass, to the precision of float32."""
        if self.atom is None:
            return np.zeros(np.shape(values), dtype=bool)
        return np.abs(values - self.atom) <= min(1e-7 * abs(self.atom), 1e-4 * self.width)

    def serves(self, values: np.ndarray) -> np.ndarray:
        """Which cells are neither gaps nor on the point mass."""
        return ~np.isnan(values) & ~self.at_atom(values)
