"""What the factor mixture's parameters cost it in evidence, and what each factor gains."""

import numpy as np
from scipy.spatial.distance import pdist

from inference.mdgmm.compiled.arrays import Statistics, unpacking
from ppl_models.mdgmm import priors
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture


def occam_factor(model: FactorMixture, values: Parameters, sums: Statistics) -> float:
    """Return the log-likelihood at a mode, less Laplace's estimate of the log evidence.

    Each parameter is integrated out on its own. One with the prior ``Normal(0, s^2)``, the mode b
    and the Fisher information I leaves (MacKay, 2003, chapter 28)::

        log evidence = log-likelihood - sum [b^2 / s^2 + log(1 + s^2 I)] / 2

    The sum is over the offsets, loadings and slopes, and the log ratios of the clusters' noise
    variances, for which ``1 / s^2`` is the likeness and I half the rows. Each weight but one costs
    ``log(rows) / 2``. What every model of the table shares, such as its cuts, is left out.
    """
    prior, clusters, variance = model.regression_prior, model.n_clusters, values.factor_variance
    information, counts = _information(values, sums), sums.hessian[:, : model.layout.continuous, -1]
    widths = np.log1p(information[..., -1] / prior.offset).sum(axis=0)
    widths += np.log1p(information[..., :-1].sum(axis=0) * variance / prior.loading[:, None]).sum(1)
    total = model.layout.freedom @ widths + (clusters - 1) * np.log(sums.moments[:, -1].sum())
    total += prior.loading @ (values.loadings**2 @ (1 / variance))
    total += prior.offset @ ((values.offsets - values.offsets.mean(axis=0)) ** 2).sum(axis=0)
    if sums.membership.size:
        scale, own = model.scales.covariate_scale, sums.membership.diagonal().reshape(clusters, -1)
        total += ((values.slopes / scale) ** 2).sum()
        total += (1 - 1 / clusters) * np.log1p(scale**2 * own[:, 1:]).sum()
    if model.noise == "alike":
        ratios = values.noise / values.shared_noise
        total += priors.LIKENESS * (ratios + 1 / ratios - 2).sum()
        total += (1 - 1 / clusters) * (
            np.log1p(counts / (2 * priors.LIKENESS)) @ model.layout.linked[: counts.shape[1]]
        ).sum()
    elif model.noise == "own":  # as for a weight
        total += (1 - 1 / clusters) * np.log1p(counts / 2).sum()
    return float(total / 2)


def factor_gains(values: Parameters, sums: Statistics) -> tuple[np.ndarray, np.ndarray]:
    """Return the loadings on their principal axes, and the log-likelihood that each axis gains.

    With ``t[p] = I[p] loadings[p]^2`` for a row's information I, and T their sum, a linear model
    gains ``(T - log(1 + T)) / 2`` a row by the axis. If less, its gain is the dependence that it
    creates, ``(sum log(1 + t) - log(1 + T)) / 2``, which is nil if a single column sees it.
    """
    loadings, rows = values.loadings, sums.moments[:, -1].sum()
    information = _information(values, sums)[..., -1].sum(axis=0) / rows
    signal, axes = np.linalg.eigh((loadings.T * information) @ loadings)
    loadings, whole = loadings @ axes, np.log1p(signal.clip(0))
    dependence = np.log1p(information[:, None] * loadings**2).sum(axis=0) - whole
    return loadings, 0.5 * rows * np.minimum(dependence, signal - whole)


def rests_on_lone(model: FactorMixture, values: Parameters, sums: Statistics) -> bool:
    """Whether lone columns give most of some two clusters' ``sum I (difference of offsets)^2``."""
    splits = model.encoding.allowances.lone_splits if model.encoding.allowances else ()
    if not splits:
        return False
    information = _information(values, sums)[..., -1].sum(axis=0)
    lone = np.isin(model.encoding.positions(np.arange(len(information))), splits)
    differences = pdist(
        values.offsets, lambda a, b: (a - b) ** 2 @ np.where(lone, information, -information)
    )
    return bool((differences > 0).any())


def _information(values: Parameters, sums: Statistics) -> np.ndarray:
    """Return the (cluster, predictor, factor + 1) information on the loadings and the offset."""
    found = sums.hessian[..., unpacking(values.loadings.shape[1] + 1).diagonal()]
    found[:, : values.noise.shape[1]] /= values.noise[..., None]
    return found
