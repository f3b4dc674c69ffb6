"""Each link's mean and its draws, for imputations and replicates. Arrays are (predictor, ...)."""

import numpy as np
from scipy.special import expit, softmax

from inference.mdgmm.compiled.arrays import Form, unpacking
from ppl_models.mdgmm.layout import (
    DISPERSED,
    GAUSSIAN,
    LOGISTIC,
    MOST_PREDICTOR,
    ORDINAL,
    POISSON,
    Layout,
)


def linear_predictors(form: Form, paths: np.ndarray, latents: np.ndarray) -> np.ndarray:
    """Return ``offsets + loadings @ z`` as (predictor, ..., row), for (..., row, axis) latents."""
    component = form.component[paths]
    eta = np.empty((*latents.shape[:-1], form.offsets.shape[1]))
    for own in np.unique(component):
        loadings, rows = form.loadings[min(own, len(form.loadings) - 1)], component == own
        eta[..., rows, :] = form.offsets[own] + latents[..., rows, :] @ loadings.T
    return np.moveaxis(eta, -1, 0)


def link_means(layout: Layout, shapes: np.ndarray, eta: np.ndarray) -> list[np.ndarray]:
    """Return each link's mean for one trial. An ordinal's is the probability of each level.

    ``shapes`` is `Form.shapes`, with any further axes that broadcast against a predictor's.
    """
    found, at = [], layout.continuous
    while at < len(eta):
        kind, levels = layout.kinds[at], layout.levels[at]
        if kind == LOGISTIC:
            found.append(expit(eta[at : at + 1]))
        elif layout.counts[at]:
            found.append(np.exp(eta[at : at + 1].clip(max=MOST_PREDICTOR)))
        elif kind == ORDINAL:
            cuts = np.log(shapes[at, : levels + 1])
            cuts = cuts.reshape(*cuts.shape, *(1,) * (eta.ndim - cuts.ndim))
            found.append(np.diff(expit(cuts - eta[at]), axis=0))
        else:
            found.append(softmax(eta[at : at + levels], axis=0))
        at += 1 if kind == ORDINAL else len(found[-1])
    return found


def draw_paths(form: Form, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each row's path from its prior."""
    below = softmax(form.log_prior, axis=1).cumsum(axis=1)[:, :-1]
    return (rng.random((rows, 1)) >= below).sum(axis=1)


def draw_predictors(form: Form, paths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw rows' latents on their paths, and return their (predictor, row) linear predictors."""
    axes = form.shift.shape[1]
    covariance = np.linalg.inv(form.precision[:, unpacking(axes)])
    noise = np.linalg.cholesky(covariance)[paths] @ rng.standard_normal((len(paths), axes, 1))
    latents = ((covariance @ form.shift[..., None])[paths] + noise)[..., 0]
    return linear_predictors(form, paths, latents)


def draw_cells(
    layout: Layout,
    form: Form,
    paths: np.ndarray,
    eta: np.ndarray,
    totals: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw (predictor, row) values as the program does, given the trials of each."""
    rows, columns = len(paths), layout.kinds == GAUSSIAN
    values = [*rng.normal(eta[columns], np.sqrt(form.noise[form.component[paths]].T))]
    for mean in link_means(layout, form.shapes, eta):
        kind, trials = layout.kinds[len(values)], totals[len(values)].astype(int)
        if kind == LOGISTIC:
            values.append(rng.binomial(trials, mean[0]))
        elif kind == POISSON:
            values.append(rng.poisson(mean[0]))
        elif kind == DISPERSED:  # a Poisson whose rate is gamma
            dispersion = form.shapes[len(values), 0]
            values.append(
                rng.poisson(rng.gamma(1 / dispersion, dispersion * mean[0]).clip(max=1e18))
            )
        elif kind == ORDINAL:
            values.append((rng.random(rows) > mean.cumsum(axis=0)[:-1]).sum(axis=0))
        else:
            values += [*rng.multinomial(trials, mean.T).T]
    return np.array(values, float)
