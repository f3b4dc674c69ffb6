"""Draws the weights and the covariates' slopes together, given the rows' clusters.

The target is the multinomial logit's posterior. It is written on the simplex's orthonormal axes,
where the Dirichlet with its Jacobian is ``prod_k weights[k]^concentration``.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from inference.mdgmm import membership
from inference.mdgmm.compiled import moves
from inference.mdgmm.compiled.moves import Chance
from ppl_models.mdgmm.factor_mixture.parameters import Parameters, corners
from ppl_models.mdgmm.priors import Scales

_CORRELATIONS = (0.0, 0.9)  # of a proposal with the old value. The second escapes a poor quadratic


class _Point(NamedTuple):
    """Coordinates, their log density, the Newton step, and the information's Cholesky factor."""

    place: np.ndarray
    log_density: float
    step: np.ndarray
    cholesky: np.ndarray


def draw_membership(
    values: Parameters, terms: np.ndarray, members: np.ndarray, scales: Scales, chance: Chance
) -> None:
    """Take Metropolis steps in place. ``members`` is (row, cluster), and one-hot.

    With the information H and a correlation r, a step proposes (Gamerman, 1997)::

        Normal(place + (1 - r) H^-1 gradient, (1 - r^2) H^-1)
    """
    shape = len(values.weights), len(terms) + 1
    basis = np.kron(corners(shape[0]), np.eye(shape[1]))
    alpha, precision = scales.weight_concentration, scales.covariate_scale**-2

    def at(place: np.ndarray) -> _Point:
        own = (basis @ place).reshape(shape)
        density = (members * membership.log_softmax(own[:, 0] + terms.T @ own[:, 1:].T)).sum()
        density += alpha * membership.log_softmax(own[:, 0]).sum()
        density -= precision * (own[:, 1:] ** 2).sum() / 2
        sums = membership.logit_sums(own, terms, members)
        sums += membership.prior_sums(own, alpha, precision)
        cholesky = np.linalg.cholesky(basis.T @ sums[:, :-1] @ basis + 1e-6 * np.eye(len(place)))
        return _Point(place, density, cho_solve((cholesky, True), basis.T @ sums[:, -1]), cholesky)

    here, rng = at(basis.T @ values.coefficients.ravel()), moves.generator(chance)
    for correlation in _CORRELATIONS:
        noise = rng.standard_normal(len(here.place))
        move = np.sqrt(1 - correlation**2) * solve_triangular(here.cholesky.T, noise)
        trial = at(here.place + (1 - correlation) * here.step + move)
        log_ratio = trial.log_density + _log_proposal(trial, here, correlation)
        log_ratio -= here.log_density + _log_proposal(here, trial, correlation)
        if moves.accepted(chance, moves.MEMBERSHIP, float(log_ratio)):
            here = trial
    drawn = values.with_coefficients((basis @ here.place).reshape(shape))
    values.weights[:], values.slopes[:] = drawn.weights, drawn.slopes


def _log_proposal(start: _Point, end: _Point, correlation: float) -> float:
    away = start.cholesky.T @ (end.place - start.place - (1 - correlation) * start.step)
    return float(np.log(start.cholesky.diagonal()).sum() - away @ away / (2 - 2 * correlation**2))
