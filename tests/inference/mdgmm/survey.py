"""A small survey of yes-or-no items, and the textbook's EM to check its fits by."""

import numpy as np
import pandas as pd
import torch
from scipy import optimize, special

ITEMS = list("abcdef")
CHANCES = np.array([[0.9, 0.85, 0.8, 0.8, 0.75, 0.9], [0.2, 0.1, 0.25, 0.3, 0.15, 0.2]])
LOGIT = np.array([-4.5, 0.1, -1.0])  # of the second class: the intercept, age, and town = y


def survey(rows=600, seed=0):
    """Return the items with two covariates, and each row's class."""
    rng = np.random.default_rng(seed)
    age, town = rng.normal(45, 12, rows).round(), rng.choice(["x", "y"], rows)
    truth = rng.binomial(1, special.expit(LOGIT @ [np.ones(rows), age, town == "y"]))
    items = pd.DataFrame(rng.binomial(1, CHANCES[truth]), columns=ITEMS)
    return items.assign(age=age, town=town), truth


def by_row(theta, items, x):
    """Return each row's log-likelihood, for two classes' item logits and then the logit's own."""
    logits, eta = theta[:12].reshape(2, 1, 6), x @ theta[12:]
    cells = np.nansum(items * logits - np.logaddexp(0, logits), axis=2)
    return np.logaddexp(cells[0], cells[1] + eta) - np.logaddexp(0, eta)


def maximum(items, x, weights=None):
    """Maximise directly, and return the values, the log-likelihood and their covariance."""
    items, masses = np.asarray(items, float), np.ones(len(x)) if weights is None else weights
    scale = np.append(np.ones(12), 1 / np.abs(x).mean(axis=0))
    start = np.append(special.logit(CHANCES).ravel(), np.zeros(x.shape[1]))
    found = optimize.minimize(
        lambda t: -masses @ by_row(t * scale, items, x), start, jac="3-point", tol=1e-9
    )

    def rows(theta):
        seen, y = torch.tensor(~np.isnan(items)), torch.tensor(np.nan_to_num(items))
        logits, eta = theta[:12].view(2, 1, 6), torch.tensor(x) @ theta[12:]
        cells = ((y * logits - logits.exp().log1p()) * seen).sum(2)
        return torch.logaddexp(cells[0], cells[1] + eta) - eta.exp().log1p()

    theta, functional = torch.tensor(found.x * scale), torch.autograd.functional
    hessian = functional.hessian(lambda t: rows(t) @ torch.tensor(masses), theta)
    inverse = np.linalg.inv(-hessian.numpy())
    if weights is not None:
        scores = functional.jacobian(rows, theta).numpy() * masses[:, None]
        inverse = inverse @ scores.T @ scores @ inverse
    return theta.numpy(), -found.fun, inverse


def regressors(frame):
    return np.column_stack([np.ones(len(frame)), frame["age"], frame["town"] == "y"])
