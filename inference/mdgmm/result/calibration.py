"""Refits the clusters' spreads without the penalty, so that the probabilities are honest.

The penalty picks a partition, but also pulls its clusters apart. On each axis between clusters,
variance is handed back from between them to within them, as far as the likelihood asks. The total
stays, so the boundaries barely move.
"""

import math

import numpy as np
import torch
from scipy.interpolate import PchipInterpolator

from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.posterior import log_densities

_WITHIN = (0.08, 0.18, 0.35, 0.5, 0.65)  # shares of an axis's variance that are tried
# The axis was chosen because it looks separated, so the likelihood is too hopeful. Of the shares
# within this many nats of the best, the one with the most overlap is taken.
_SLACK = 1.0
_ROWS = 3000


def refit_spreads(parameters: Parameters, design: Design) -> Parameters:
    """Recalibrate a plain tail that `identify` has standardised."""
    design = design.take(slice(_ROWS))
    size, dimension = parameters.architecture.tail[0]
    level = _likelihood(parameters, design)
    for axis in range(min(size - 1, dimension)):
        shares, levels = [float(parameters.sites["tail_1_noise_variance"][0, axis])], [level]
        for share in _WITHIN:
            if share > shares[0] + 0.01 and levels[-1] > max(levels) - _SLACK:
                shares.append(share)
                levels.append(_likelihood(_with_share(parameters, axis, share), design))
        if len(shares) == 1:
            continue
        grid = np.linspace(shares[0], shares[-1], 200)
        curve = PchipInterpolator(shares, levels)(grid)
        best = np.flatnonzero(curve >= curve.max() - _SLACK)[-1]
        parameters, level = _with_share(parameters, axis, grid[best]), curve[best]
    return parameters


def against_one_cluster(parameters: Parameters, design: Design) -> tuple[float, float]:
    """Return what a standardised plain tail's clusters gain on one Gaussian, and what chance gives.

    The second is a rough guide: a nat for each loading of the clusters' axes, and a BIC cost.
    """
    design, merged = design.take(slice(_ROWS)), parameters
    size, dimension = parameters.architecture.tail[0]
    for axis in range(min(size - 1, dimension)):
        merged = _with_share(merged, axis, 1.0)
    gain = _likelihood(parameters, design) - _likelihood(merged, design)
    return gain, (size - 1) * (min(parameters.predictors, 20) + math.log(len(design)))


def _likelihood(parameters: Parameters, design: Design) -> float:
    return float(log_densities(parameters, design, 1).sum())


def _with_share(parameters: Parameters, axis: int, within: float) -> Parameters:
    means, noise = (parameters.sites[f"tail_1_{s}"].clone() for s in ("means", "noise_variance"))
    means[:, axis] *= torch.sqrt((1 - within) / (1 - noise[0, axis]).clamp(min=1e-12))
    noise[0, axis] = within
    return parameters.with_sites({"tail_1_means": means, "tail_1_noise_variance": noise})
