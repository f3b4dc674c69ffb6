"""The doubt about a fit's parameters, and what it does to any function of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from inference.core.isolation import one_thread
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point, climbed
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.factor_mixture.gradient import free_parameters, gradient
from inference.mdgmm.quadrature import base_size
from ppl_models.data.cells import Cells

Function = Callable[[Estimate], np.ndarray]

_STEP = 1e-5  # of a finite difference
_LEAST_INFORMATION = 0.01  # a deviation of 10, along what the table cannot tell
_ROUNDING = 1e-7  # the information of one row that finite differences cannot tell from none
_MOST_PARAMETERS = 2000  # for a Hessian
_EXACT_ROWS, _SAMPLED_ROWS, _REFITTED_ROWS = 20_000, 3000, 2000
_REFITS, _REFIT_STEPS = 50, 12


@dataclass(frozen=True)
class Draws:
    """Values that the data allow. ``share`` is the whole fit's variance over theirs."""

    estimates: Sequence[Estimate]
    share: float = 1.0

    def spread(self, function: Function) -> np.ndarray:
        """Return (direction, value) changes S of a function, whose covariance is ``S' S``."""
        values = np.array([function(own).ravel() for own in self.estimates])
        return (values - values.mean(axis=0)) * np.sqrt(self.share / max(len(values) - 1, 1))


@dataclass(frozen=True)
class Laplace:
    """A Gaussian about a mode. Its vector has the covariance ``directions' directions``."""

    mode: Estimate
    directions: np.ndarray

    def spread(self, function: Function) -> np.ndarray:
        """Do as `Draws.spread`, by the delta method."""
        vector, lengths = self.mode.vector(), np.linalg.norm(self.directions, axis=1) + 1e-300
        here = function(self.mode.at(vector)).ravel()
        steps = _STEP * self.directions / lengths[:, None]
        moved = np.array([function(self.mode.at(vector + step)).ravel() for step in steps])
        return (moved - here) * lengths[:, None] / _STEP


Doubt = Draws | Laplace


def about_mode(mode: Estimate, cells: Cells, fitted: int | None) -> Doubt:
    """Return the doubt about a point estimate: from its Hessian, or else from refits.

    ``fitted`` is the number of rows behind the mode, if it had only some.
    """
    if isinstance(mode, MixtureEstimate) and mode.model.n_parameters <= _MOST_PARAMETERS:
        return _laplace(mode, cells, fitted)
    return bootstrapped(mode, cells, fitted, _REFITS)


@one_thread()
def bootstrapped(mode: Estimate, cells: Cells, fitted: int | None, refits: int) -> Draws:
    """Climb from a mode again under random weights, as in the Bayesian bootstrap."""
    rng, rows, found = np.random.default_rng(0), cells.sampled(_REFITTED_ROWS), []
    table = mode.model.encoding.design(rows, rows.masses)
    for _ in range(refits):  # the sum of so many copies' exponential weights is gamma
        shaken = table._replace(weights=table.weights * rng.gamma(rows.copies, 1 / rows.copies))
        found.append(climbed(mode, shaken, _REFIT_STEPS))
    return Draws(found, rows.masses.sum() / _fitted_mass(cells, fitted))


@one_thread()
def _laplace(mode: MixtureEstimate, cells: Cells, fitted: int | None) -> Laplace:
    """Invert the observed information H, which is found by differences of the gradient.

    Sampling weights w give no likelihood. The covariance is then the sandwich
    ``H^-1 (sum w^2 s s') H^-1``, where s is a row's score.
    """
    model, axes, vector = mode.model, mode.form.linked_axes, mode.vector()
    rows = cells.sampled(_SAMPLED_ROWS if axes else _EXACT_ROWS)
    scale = _fitted_mass(cells, fitted) / rows.masses.sum()
    table = Distinct.of(model.encoding.design(rows, scale * rows.masses))
    point = Point.of(mode, table.design, table.rule(axes, 2 * base_size(axes)))
    numbers = free_parameters(model, mode.values)
    basis = (numbers == np.arange(numbers.max() + 1)[:, None]).astype(float)

    def slopes(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moved = point.moved(own := mode.at(vector + step))
        found = np.bincount(numbers + 1, gradient(model, own.values, moved.statistics))[1:]
        return found, moved.posterior.log_density[: 0 if cells.weights is None else None]

    here, moved = slopes(np.zeros_like(vector)), [slopes(_STEP * own) for own in basis]
    hessian, scores = (
        (np.array(parts) - base) / _STEP
        for base, parts in zip(here, zip(*moved, strict=True), strict=True)
    )
    # A mode that was not finished can curve upwards, where its curvature's size must serve.
    information, directions = np.linalg.eigh(-(hessian + hessian.T) / 2)
    least = _LEAST_INFORMATION + _ROUNDING * table.weights.sum()
    root = (directions / np.sqrt(np.abs(information) + least)).T
    if cells.weights is not None:
        squares = np.bincount(table.places, scale * rows.masses**2 / rows.copies)
        root = np.linalg.qr((root.T @ root @ scores * np.sqrt(squares)).T, mode="r")
    return Laplace(mode, root @ basis)


def _fitted_mass(cells: Cells, fitted: int | None) -> float:
    share = 1 if fitted is None else fitted / (cells.copies @ (cells.masses > 0))
    return float(share * cells.masses.sum())
