"""A row's prior over the clusters, from the weights, its covariates and any known label.

With covariates it is a multinomial logit. ``coefficients`` is (cluster, 1 + term): the log weights
and then the slopes. A row's regressors x are 1 and then its terms::

    P(cluster = k | x) = exp(coefficients[k] @ x) / sum_j exp(coefficients[j] @ x)
"""

import numpy as np

from inference.mdgmm.compiled.arrays import Form
from ppl_models.mdgmm.layout import IMPOSSIBLE, Design

_LONGEST_STEP = 1.5  # in any coefficient: a quadratic is a poor guide further out
_RIDGE = 1e-11  # for what all clusters share, and for a covariate that parts them perfectly


def on_rows(form: Form, design: Design) -> Form:
    """Return a form whose ``log_prior`` has a line for each row, if the rows' priors differ.

    For a known row it is the probability of its label, and 0 for every other cluster.
    """
    clusters, terms = form.slopes.shape
    if clusters == 1 or not (terms or design.known.max() >= 0):
        return form
    log_prior = form.log_prior
    if terms:
        log_prior = log_softmax(log_prior + design.terms.T @ form.slopes.T)
    allowed = (design.known[:, None] < 0) | (design.known[:, None] == np.arange(clusters))
    log_prior = np.ascontiguousarray(np.where(allowed, log_prior, IMPOSSIBLE))
    return form._replace(log_prior=log_prior, slopes=np.zeros((clusters, 0)))


def unlabelled(design: Design) -> Design:
    """Forget the known labels."""
    return design._replace(known=np.full(design.n_rows, -1, np.intp))


def mean_shares(form: Form, design: Design) -> np.ndarray:
    """Return each cluster's share under the model: the mean of the rows' priors."""
    priors = np.exp(on_rows(form, unlabelled(design)).log_prior)
    shares = priors[0] if len(priors) == 1 else np.average(priors, 0, design.weights)
    return shares.reshape(len(form.slopes), -1).sum(axis=1)


def log_softmax(logits: np.ndarray) -> np.ndarray:
    """Normalise along the last axis. SciPy's checks would cost more than the sums."""
    logits = logits - logits.max(axis=-1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=-1, keepdims=True))


def logit_sums(coefficients: np.ndarray, terms: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Differentiate ``sum_rows sum_k members[row, k] log P(k | x)``, for (term, row) terms.

    With n the row's total and p its probabilities, the gradient is ``sum (members - n p) x``. The
    answer is the `information` of the flattened coefficients, with the gradient as a last column.
    """
    x, totals = np.vstack([np.ones(len(members)), terms]), members.sum(axis=1)
    chances = np.exp(log_softmax(x.T @ coefficients.T))
    gradient = (members.T - chances.T * totals) @ x.T
    return np.column_stack([information(chances, x, totals), gradient.ravel()])


def information(chances: np.ndarray, x: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return ``sum_rows n (diag(p) - p p') x x'``, for (row, cluster) p and (regressor, row) x."""
    parts = (chances.T[:, None] * x).reshape(-1, len(totals))
    found = -(parts * totals) @ parts.T
    for cluster, own in enumerate(chances.T):
        block = slice(cluster * len(x), (cluster + 1) * len(x))
        found[block, block] += (x * own * totals) @ x.T
    return found


def prior_sums(coefficients: np.ndarray, exponent: float, precision: float) -> np.ndarray:
    """Do the same for ``exponent sum_k log weights[k] - precision |slopes|^2 / 2``.

    The first part is as if each cluster had ``exponent`` more rows, at the covariates' mean.
    """
    clusters, terms = coefficients[:, 1:].shape
    sums = logit_sums(coefficients, np.zeros((terms, 1)), np.full((1, clusters), exponent))
    precisions = np.tile([0.0] + [precision] * terms, clusters)
    return sums + np.column_stack([np.diag(precisions), -precisions * coefficients.ravel()])


def newton_step(coefficients: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Return ``coefficients + information^-1 gradient``, with each column summing to 0."""
    ridge = _RIDGE * (1 + sums.diagonal().max())
    step = np.linalg.solve(sums[:, :-1] + ridge * np.eye(len(sums)), sums[:, -1])
    step = step.reshape(coefficients.shape)
    step -= step.mean(axis=0)
    found = coefficients + step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
    return found - found.mean(axis=0)
