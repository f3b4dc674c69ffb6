"""Simulated tables whose grouping is plain, and a check of each case. The tests use them too."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import norm
from sklearn.metrics import adjusted_rand_score

from inference import fit
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models import MDGMM, Table, datasets

Planted = tuple[pd.DataFrame, np.ndarray]


def camps(seed: int) -> Planted:
    """Two camps on 30 ratings. A third of one camp gives nearly the same answer to everything."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=170)
    knot = (truth == 0) & (rng.random(170) < 1 / 3)
    scores = (
        0.6 + 2.6 * truth[:, None] + rng.normal(0, 0.3, (170, 1)) + rng.normal(0, 0.6, (170, 30))
    )
    scores[knot] = rng.normal(0, 0.25, (knot.sum(), 30))
    return pd.DataFrame(scores.round().clip(0, 4).astype(int)).add_prefix("item_"), truth


def rare(seed: int, share: float, distance: float, common: int = 1) -> Planted:
    """2,000 Gaussian rows: some ``common`` clusters, and a last that is rare and far away."""
    rng = np.random.default_rng(seed)
    truth = np.where(np.arange(2000) < 2000 * share, common, rng.integers(common, size=2000))
    centres = np.vstack([np.zeros(6), 5 * np.eye(6)[1:common], distance * np.eye(6)[0]])
    turn = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    return pd.DataFrame((centres[truth] + rng.normal(size=(2000, 6))) @ turn), truth


def unrelated(seed: int, shape: str) -> Planted:
    """Two groups in four columns, and a fifth column of an awkward shape that ignores them."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(2, size=500)
    columns = {
        "long-tailed counts": rng.negative_binomial(1, 0.15, 500),
        "many zeros": rng.poisson(9, 500) * (rng.random(500) < 0.6),
        "skewed and rounded": np.exp(1.5 * rng.normal(size=500)).round(1),
        "two humps": rng.normal(size=500) + 8 * (rng.random(500) < 0.5),
    }
    frame = pd.DataFrame(1.5 * truth[:, None] + rng.normal(size=(500, 4)), columns=list("abcd"))
    return frame.assign(e=columns[shape]), truth


def single_column(seed: int) -> Planted:
    """A clean split in the first column, beside five that share a factor."""
    rng = np.random.default_rng(seed)
    truth, values = rng.integers(2, size=400), rng.normal(size=(400, 6))
    values += np.column_stack([6 * truth, np.tile(1.2 * rng.normal(size=(400, 1)), 5)])
    return pd.DataFrame(values), truth


def wild_penguins(seed: int, rows: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The penguins, their species, and some rows whose numbers are 1,000 times too large."""
    frame = datasets.penguins()
    truth, whole = pd.factorize(frame.pop("species"))[0], np.flatnonzero(frame.notna().all(axis=1))
    wild = np.sort(np.random.default_rng(seed).choice(whole, rows, replace=False))
    frame.loc[wild, frame.select_dtypes("number").columns] *= 1000
    return frame, truth, wild


def overlapping(seed: int, share: float = 0.5) -> Planted:
    """Two clusters and one factor in 8 columns. The true model labels 80% of the rows right.

    ``share`` is the smaller cluster's.
    """

    def accuracy(distance: float) -> float:
        lean = np.log((1 - share) / share) / distance
        return float(np.dot([1 - share, share], norm.cdf(distance / 2 + np.array([lean, -lean]))))

    rng, distance = np.random.default_rng(seed), brentq(lambda own: accuracy(own) - 0.8, 0.1, 5)
    truth, loadings, gap = rng.integers(2, size=500), rng.normal(0, 0.8, 8), rng.normal(size=8)
    if share < 0.5:
        truth = truth * (rng.random(500) < 2 * share)
    gap *= round(distance, 2) / np.sqrt(
        gap @ np.linalg.solve(np.eye(8) + np.outer(loadings, loadings), gap)
    )
    noise = rng.normal(size=(500, 1)) * loadings + rng.normal(size=(500, 8))
    return pd.DataFrame(truth[:, None] * gap + noise), truth


def continuum(seed: int, factors: int, kind: str) -> pd.DataFrame:
    """A table with no clusters, of 200, 500 or 1,000 rows."""
    rng, rows = np.random.default_rng([seed, factors]), (200, 500, 1000)[(seed + factors) % 3]
    if kind == "continuous":
        common = rng.normal(size=(rows, factors)) @ rng.normal(size=(factors, 12 + 2 * factors))
        return pd.DataFrame(common + rng.normal(size=common.shape))
    ratings = {"continuous": 0, "count": 0, "categorical": 0, "binary": 4, "ordinal": 12}
    columns = ratings if kind == "discrete" else {}
    return datasets.simulate_table(rows, 1, factors=factors, seed=100 * seed + factors, **columns)[
        0
    ]


def _fit(model: MDGMM, table: pd.DataFrame | Table) -> MDGMMFit:
    return fit(model, table, seed=0, progress=False)


def _finds(planted: Planted, least: float, *sizes: int | str) -> bool:
    fits = (_fit(MDGMM(size), planted[0]) for size in sizes)
    return all(adjusted_rand_score(planted[1], own.labels) >= least for own in fits)


def _rare(seed: int) -> bool:
    frame, truth = rare(
        seed, (0.02, 0.03, 0.04)[seed % 3], 5 + (seed + seed // 3) % 3, 1 + seed % 2
    )
    own = truth == truth.max()
    found = [_fit(MDGMM(size), frame).labels for size in (int(truth.max() + 1), "auto")]
    return all(adjusted_rand_score(own, labels == labels.max()) >= 0.85 for labels in found)


def _unrelated(seed: int) -> bool:
    shapes = "long-tailed counts", "many zeros", "skewed and rounded", "two humps"
    return _finds(unrelated(seed, shapes[seed % 4]), 0.65, 2, "auto")


def _wild(seed: int) -> bool:
    frame, truth, wild = wild_penguins(seed, 1 + seed % 4)
    result = _fit(MDGMM(3), frame)
    marked = np.array_equal(np.flatnonzero(result.outliers), wild)
    return marked and adjusted_rand_score(truth, result.labels) >= 0.93


def _limit(seed: int) -> bool:
    frame = datasets.simulate_table(400, 5, continuous=8, separation=6, seed=seed)[0]
    limited, free = (_fit(MDGMM(max_clusters=most), frame) for most in (6, 10))
    return free.n_clusters == 5 and limited.labels.equals(free.labels)


CASES: dict[str, Callable[[int], bool]] = {
    "two camps": lambda seed: _finds(camps(seed), 0.9, 2),
    "a rare cluster": _rare,
    "an unrelated column": _unrelated,
    "a split in one column": lambda seed: _finds(single_column(seed), 0.9, 2, "auto"),
    "wild rows": _wild,
    "a limit above the answer": _limit,
    "overlap and a factor": lambda seed: bool(
        _fit(MDGMM(2), overlapping(seed)[0]).model.common_factors
    ),
}
"""Whether the table of each seed comes out as it should."""
