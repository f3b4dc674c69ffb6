"""The standard axes on which a latent vector is reported. They leave the likelihood as it is."""

from typing import Literal

import numpy as np

from inference.mdgmm.estimate import LatentSpace
from ppl_models.mdgmm.layout import LOGISTIC, ORDINAL, SOFTMAX, Layout

Basis = Literal["clusters", "triangular"]


def standard_basis(space: LatentSpace, layout: Layout, basis: Basis) -> np.ndarray:
    """Return R such that ``R (z - centre)`` has the covariance I.

    With "clusters", the axes that separate the clusters best come first. With "triangular", the
    columns' loadings on the new axes are lower triangular, with a positive diagonal.
    """
    cholesky = np.linalg.cholesky(space.total)
    whiten, loadings = np.linalg.inv(cholesky), space.loadings @ cholesky
    feature, kinds, levels, linked = (
        np.repeat(part, layout.rows_each)
        for part in (layout.feature, layout.kinds, layout.levels, layout.linked)
    )
    if basis == "triangular":  # of the rows that are neither muted nor implied by the others
        implied = np.isin(kinds, (LOGISTIC, SOFTMAX)) & (np.diff(feature, prepend=-1) > 0)
        rotation, triangle = np.linalg.qr(loadings[linked & ~implied].T, mode="complete")
        signs = np.ones(len(rotation))
        signs[: min(triangle.shape)] = np.where(triangle.diagonal() < 0, -1, 1)
    else:
        # The clusters span few axes. Among the others, those with larger loadings come first.
        loadings = np.repeat(loadings, np.where(kinds == ORDINAL, levels - 1, 1), axis=0)
        strength = loadings.T @ loadings
        tie_break = 1e-7 * strength / max(strength.trace(), 1e-12)
        rotation = np.linalg.eigh(whiten @ space.within @ whiten.T - tie_break)[1]
        signs = np.where(((loadings @ rotation) ** 3).sum(axis=0) < 0, -1, 1)
    return (rotation * signs).T @ whiten
