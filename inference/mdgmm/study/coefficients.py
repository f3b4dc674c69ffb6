"""The multinomial logit of membership as a paper prints it: in the user's units, against cluster 0.

`three_steps` fits one after the clusters, for covariates that the fit did not have.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, stats

from inference.mdgmm import membership
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.study.doubt import Doubt
from ppl_models.data.roles import Roles
from ppl_models.errors import InputError, listing, warn

COLUMNS = ["cluster", "term", "estimate", "se", "low", "high", "odds_ratio"]
PARTED = 10.0  # a slope, in log odds for one standard deviation or for a level
_RIDGE = 1e-4  # keeps a coefficient finite where a covariate parts the clusters perfectly
_STEP = 1e-5


def of_mode(mode: Estimate, doubt: Doubt, roles: Roles) -> pd.DataFrame:
    """Give a point estimate's coefficients their errors."""
    return _with_errors(_own(mode, roles), doubt.spread(lambda own: _own(own, roles)), roles)


def of_draws(draws: Sequence[Estimate], roles: Roles) -> pd.DataFrame:
    """Return the posterior's means, deviations and central intervals."""
    values = np.array([_own(own, roles) for own in draws])
    ends = np.quantile(values, [0.025, 0.975], axis=0, method="weibull")
    return _table(values.mean(axis=0), values.std(axis=0), ends[0], ends[1], roles)


def classification(probabilities: np.ndarray, labels: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return the (cluster, label) probability that a row of a cluster gets a label."""
    members = probabilities.T * masses
    joint = members @ np.eye(len(members))[labels]
    return joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)


def three_steps(
    roles: Roles,
    terms: np.ndarray,
    labels: np.ndarray,
    errors: np.ndarray,
    changes: np.ndarray,
    masses: np.ndarray,
    squares: np.ndarray | None,
) -> pd.DataFrame:
    """Regress the clusters on (row, term) covariates, given labels that are sometimes wrong.

    This is the maximum likelihood method of Vermunt (2010), which maximises::

        sum_rows mass log sum_k P(k | x) errors[k, label]

    ``errors`` is the `classification`, and ``changes`` its spread under the doubt about the fit,
    which adds to the covariance (Bakk, Oberski and Vermunt, 2014). For sampling weights,
    ``squares`` has each row's squared weight, and the covariance is the sandwich.
    """
    x, size = np.vstack([np.ones(len(terms)), terms.T]), len(errors)

    def chances(flat: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the (row, cluster) prior and posterior, and each label's probability."""
        prior = np.exp(membership.log_softmax(x.T @ _with_reference(flat, size).T))
        joint = prior * errors.T[labels] + 1e-300
        return prior, joint / joint.sum(axis=1, keepdims=True), joint.sum(axis=1)

    def loss(flat: np.ndarray, errors: np.ndarray = errors) -> tuple[float, np.ndarray]:
        prior, posterior, likelihood = chances(flat, errors)
        slope = ((posterior - prior).T[1:] * masses) @ x.T
        return _RIDGE * flat @ flat / 2 - masses @ np.log(likelihood), _RIDGE * flat - slope.ravel()

    def information(flat: np.ndarray) -> np.ndarray:
        """Louis's identity: that of known clusters, less what the labels leave missing."""
        whole, missing = (
            membership.information(own, x, masses) for own in chances(flat, errors)[:2]
        )
        return (whole - missing)[len(x) :, len(x) :] + _RIDGE * np.eye(len(flat))

    start = np.zeros((size - 1) * len(x))
    options = {"gtol": 1e-8 * masses.sum()}
    found = optimize.minimize(
        loss, start, jac=True, hess=information, method="trust-exact", options=options
    )
    if np.abs(found.jac).max() > 1e-4 * masses.sum():
        raise InputError(f"The regression has no clear maximum ({found.message}). Drop some terms.")
    curvatures, axes = np.linalg.eigh(information(found.x))
    spread = (axes / np.sqrt(curvatures.clip(_RIDGE))).T
    inverse = spread.T @ spread
    if squares is not None:
        prior, posterior, _ = chances(found.x, errors)
        scores = ((posterior - prior).T[1:, None] * x).reshape(len(start), -1)
        spread = np.linalg.qr((inverse @ scores * np.sqrt(squares)).T, mode="r")
    moved = [loss(found.x, errors + _STEP * own.reshape(errors.shape))[1] for own in changes]
    spread = np.vstack([spread, (np.array(moved) - found.jac) @ inverse / _STEP])

    coefficients = _with_reference(found.x, size)
    if (parted := np.ptp(coefficients[:, 1:], axis=0) > PARTED).any():
        warn(
            f"The terms {listing(np.array(roles.terms)[parted])} all but rule out a cluster, so a "
            "coefficient may be infinite. Group rare levels, or drop the term."
        )
    spread = np.array([_in_units(_with_reference(own, size), roles).ravel() for own in spread])
    return _with_errors(_in_units(coefficients, roles), spread, roles)


def _with_reference(flat: np.ndarray, size: int) -> np.ndarray:
    """Put cluster 0's coefficients, which are 0, before the others'."""
    return np.pad(flat.reshape(size - 1, -1), ((1, 0), (0, 0)))


def _own(estimate: Estimate, roles: Roles) -> np.ndarray:
    assert isinstance(estimate, MixtureEstimate)
    return _in_units(estimate.values.coefficients, roles)


def _in_units(coefficients: np.ndarray, roles: Roles) -> np.ndarray:
    """Undo ``a + b (x - centre) / scale``, and take cluster 0's coefficients from the others'."""
    against = coefficients[1:] - coefficients[0]
    slopes = against[:, 1:] / roles.scales
    return np.column_stack([against[:, 0] - slopes @ roles.centres, slopes])


def _with_errors(values: np.ndarray, spread: np.ndarray, roles: Roles) -> pd.DataFrame:
    errors = np.linalg.norm(spread, axis=0).reshape(values.shape)
    reach = stats.norm.ppf(0.975) * errors
    return _table(values, errors, values - reach, values + reach, roles)


def _table(
    values: np.ndarray, errors: np.ndarray, low: np.ndarray, high: np.ndarray, roles: Roles
) -> pd.DataFrame:
    clusters = np.repeat(np.arange(1, len(values) + 1), values.shape[1])
    figures = values, errors, low, high, np.exp(values.clip(max=700))
    parts = clusters, ["intercept", *roles.terms] * len(values), *map(np.ravel, figures)
    return pd.DataFrame(dict(zip(COLUMNS, parts, strict=True)))
