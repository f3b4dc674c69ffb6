"""The MDGMM and its peers, each as a function from (table, clusters, seed) to labels or a fit.

Peers that cannot take gaps get each column's mean or mode. All get the same column types.
"""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, pairwise_distances
from sklearn.metrics.cluster import contingency_matrix
from sklearn.mixture import GaussianMixture

from inference import fit
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models import MDGMM, Table
from ppl_models.data.table import as_cells

STARTS = 10


def scores(truth: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Return the ARI and the paper's scores, with clusters matched one to one to classes."""
    counts = contingency_matrix(truth, labels)
    classes, clusters = linear_sum_assignment(counts, maximize=True)
    matched = counts[classes, clusters]
    return {
        "ARI": adjusted_rand_score(truth, labels),
        "micro precision": matched.sum() / len(truth),
        "macro precision": (matched / counts.sum(axis=0)[clusters]).sum() / len(counts),
        "purity": counts.max(axis=0).sum() / len(truth),
    }


def given(table: Table, size: int, seed: int) -> MDGMMFit:
    """The default fit."""
    return fit(MDGMM(size), table, seed=seed, progress=False)


def auto(table: Table, size: int, seed: int) -> MDGMMFit:
    """The default fit, which is not told the size."""
    return fit(MDGMM(), table, seed=seed, progress=False)


def ddgmm(table: Table, size: int, seed: int) -> np.ndarray:
    """A deep discrete model: a mixture layer under the links, and the clusters above it."""
    model = MDGMM(size, discrete=[(2, 4)], tail=[(None, 2)], tied=False)
    return fit(model, table, seed=seed, progress=False).labels.to_numpy()


def glmlvm(table: Table, size: int, seed: int) -> np.ndarray:
    """One mixture layer with free covariances, directly under the links."""
    model = MDGMM(size, tail=[(None, 3)], tied=False)
    return fit(model, table, seed=seed, progress=False).labels.to_numpy()


def stepmix(table: Table, size: int, seed: int, starts: int = STARTS) -> np.ndarray:
    """StepMix's latent class model, with its own handling of gaps."""
    from stepmix.stepmix import StepMix

    data, descriptor = stepmix_input(table)
    model = StepMix(size, measurement=descriptor, n_init=starts, random_state=seed, progress_bar=0)
    return model.fit(data).predict(data)


def stepmix_input(table: Table) -> tuple[pd.DataFrame, dict]:
    """Return a table as StepMix takes it, with the description of its columns."""
    from stepmix.utils import get_mixed_descriptor

    values, numeric = _values(table, fill=False)
    frame, gaps = pd.DataFrame(values), "_nan" if np.isnan(values).any() else ""
    kinds = {
        f"continuous{gaps}": frame.columns[numeric],
        f"categorical{gaps}": frame.columns[~numeric],
    }
    return get_mixed_descriptor(frame, **{k: list(c) for k, c in kinds.items() if len(c)})


def k_prototypes(table: Table, size: int, seed: int) -> np.ndarray:
    """k-prototypes, or k-modes or k-means where the table has one kind of column."""
    from kmodes.kmodes import KModes
    from kmodes.kprototypes import KPrototypes

    values, numeric = _values(table)
    if numeric.all():
        return KMeans(size, n_init=STARTS, random_state=seed).fit_predict(values)
    if not numeric.any():
        return KModes(size, init="Huang", n_init=STARTS, random_state=seed).fit_predict(values)
    model = KPrototypes(size, n_init=STARTS, random_state=seed)
    return model.fit_predict(values, categorical=np.flatnonzero(~numeric).tolist())


def famd_mixture(table: Table, size: int, seed: int) -> np.ndarray:
    """A Gaussian mixture on FAMD scores. With only discrete columns, FAMD is MCA."""
    return GaussianMixture(size, n_init=STARTS, random_state=seed).fit_predict(_famd(table, size))


def famd_kmeans(table: Table, size: int, seed: int) -> np.ndarray:
    """k-means on FAMD scores."""
    return KMeans(size, n_init=STARTS, random_state=seed).fit_predict(_famd(table, size))


def hierarchical(table: Table, size: int, seed: int) -> np.ndarray:
    """Average linkage on the share of discrete cells that differ."""
    distances = pairwise_distances(_values(table)[0], metric="hamming")
    return AgglomerativeClustering(size, metric="precomputed", linkage="average").fit_predict(
        distances
    )


def dummies(table: Table) -> np.ndarray:
    """Return standardised numbers, and an indicator for each level."""
    values, numeric = _values(table)
    levels = (codes[:, None] == np.unique(codes) for codes in values[:, ~numeric].T)
    return np.column_stack([values[:, numeric], *levels])


def _values(table: Table, fill: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Return standardised numbers and level codes, and which columns are numbers."""
    cells = as_cells(table)
    frame = pd.DataFrame(cells.values.copy())
    numeric = np.array([not column.levels for column in cells.schema.columns])
    frame.loc[:, numeric] = ((frame - frame.mean()) / frame.std()).loc[:, numeric]
    if fill:
        frame = frame.fillna(frame.mode().iloc[0].where(~numeric, 0.0))
    return frame.to_numpy(), numeric


def _famd(table: Table, size: int) -> np.ndarray:
    values, numeric = _values(table)
    blocks = [values[:, numeric]]
    for codes in values[:, ~numeric].T:
        indicators = codes[:, None] == np.unique(codes)
        blocks.append(indicators / np.sqrt(indicators.mean(axis=0)))
    matrix = np.column_stack(blocks)
    return PCA(min(max(2, size), *matrix.shape), svd_solver="full").fit_transform(matrix)
