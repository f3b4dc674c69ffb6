"""Factor analysis of mixed data: a linear embedding of a design, from which starts are made."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.layout import Design

RARE = 0.05  # a rarer level is weighted as if it had this share, so that it cannot lead an axis
_MOST_COMPARED = 2000


def famd_matrix(encoding: Encoding, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows as centred numbers, and the table's column behind each of the matrix's.

    Each of the table's columns has about the same say.
    """
    width = encoding.layout.continuous
    reach = 2 * design.limits[:width]  # so that no wild cell can lead an axis
    continuous, seen = design.values[:width].T.clip(-reach, reach), design.trials[:width].T > 0
    column = {position: at for at, position in enumerate(encoding.continuous)}
    blocks = discrete_scores(encoding, design)
    for at, discrete in enumerate(encoding.discrete):
        if discrete.role == "atom":  # one score for the whole column, by rank
            transform, own = encoding.continuous[discrete.position], column[discrete.position]
            at_atom = design.values[encoding.predictors[discrete].start] > 0
            continuous[at_atom, own] = transform.forward(np.array(transform.atom))
            present = at_atom | seen[:, own]
            continuous[present, own] = _normal_scores(continuous[present, own])[:, 0]
            blocks[at] = blocks[at][:, :0]
    continuous *= encoding.layout.linked[:width]
    if continuous.shape[1] <= _MOST_COMPARED:  # near copies share one column's say
        unit = continuous / np.maximum(np.linalg.norm(continuous, axis=0), 1e-12)
        continuous /= np.sqrt(np.maximum(((unit.T @ unit) ** 8).sum(axis=0), 1))
    matrix = np.column_stack([continuous, *blocks])
    owners = [d.position for d, b in zip(encoding.discrete, blocks, strict=True) for _ in b.T]
    return matrix - matrix.mean(axis=0), np.array([*encoding.continuous, *owners])


def discrete_scores(encoding: Encoding, design: Design) -> list[np.ndarray]:
    """Return each discrete input as centred (row, score) columns, with 0 for a gap.

    Levels are weighted as in multiple correspondence analysis. Ordered values get normal scores.
    """
    blocks = []
    for discrete, at in encoding.predictors.items():
        present = design.trials[at.start] > 0
        own, trials = design.values[at, present].T, design.trials[at.start, present, None]
        if not len(own) or discrete.position in encoding.muted:
            scores = np.zeros((len(own), 1))
        elif discrete.role in ("poisson", "binomial", "ordinal"):
            scores = _normal_scores(own[:, 0])
        else:
            shares = (np.hstack([trials - own, own]) if discrete.size == 2 else own) / trials
            mean = shares.mean(axis=0)
            scores = (shares - mean) / np.sqrt(np.maximum(mean, RARE))
            if discrete.role == "multinomial":
                scores *= np.sqrt((discrete.size - 1) / max(scores.var(axis=0).sum(), 1e-12))
        blocks.append(np.zeros((design.n_rows, scores.shape[1])))
        blocks[-1][present] = scores
    return blocks


def principal_scores(matrix: np.ndarray, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Return the leading principal components' scores. Any past the rank are faint noise."""
    centred = matrix - matrix.mean(axis=0)
    if not dimension:
        return np.zeros((len(matrix), 0))
    if centred.shape[1] <= 300:
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :dimension]
    else:
        axes = _leading_axes(centred, dimension)
    scores = centred @ axes
    scores *= np.where((scores**3).sum(axis=0) < 0, -1, 1)  # a sign that no recoding changes
    padded = 0.01 * rng.standard_normal((len(matrix), dimension))
    real = np.flatnonzero(scores.std(axis=0) > 0.01)
    padded[:, real] = scores[:, real]
    return padded


def _leading_axes(matrix: np.ndarray, dimension: int) -> np.ndarray:
    """Find a wide matrix's leading right singular vectors, by randomised subspace iteration."""
    basis = np.random.default_rng(0).standard_normal(
        (len(matrix), min(dimension + 10, *matrix.shape))
    )
    for _ in range(6):
        basis = np.linalg.qr(matrix @ (matrix.T @ basis))[0]
    return np.linalg.svd(basis.T @ matrix, full_matrices=False)[2][:dimension].T


def _normal_scores(values: np.ndarray) -> np.ndarray:
    scores = ndtri((rankdata(values) - 0.5) / len(values))
    return ((scores - scores.mean()) / max(scores.std(), 1e-12))[:, None]
