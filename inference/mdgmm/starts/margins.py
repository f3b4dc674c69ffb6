"""The links' coefficients when no feature depends on anything."""

import numpy as np
from scipy.special import logit

from ppl_models.mdgmm.layout import GAUSSIAN, LOGISTIC, ORDINAL, Design, Layout


def margins(layout: Layout, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return the intercepts and the cuts that give each feature its overall shares or rate."""
    has_intercept = (layout.kinds != GAUSSIAN) & (layout.kinds != ORDINAL)
    hits, trials = design.values @ design.weights * has_intercept, design.trials @ design.weights
    rest = np.where(layout.kinds == LOGISTIC, trials - hits, trials)
    cuts = np.zeros(layout.has_cut.shape)
    for own, at in zip(cuts, np.flatnonzero(layout.kinds == ORDINAL), strict=True):
        masses = design.trials[at] * design.weights
        below = (
            np.bincount(design.values[at].astype(int), masses, layout.levels[at]) + 0.5
        ).cumsum()
        own[1 : len(below)] = logit(below[:-1] / below[-1])
    intercepts = np.log((hits + 0.5) / (rest + 0.5)) * has_intercept
    return intercepts, layout.cuts(cuts[:, 1], layout.distances(cuts))
