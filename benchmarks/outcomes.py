"""Cluster means of a column that was not fitted: their bias and coverage, beside StepMix's."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import Bench, timed
from benchmarks.table_methods import stepmix_input
from inference import fit
from inference.diagnostics.partitions import matching
from ppl_models import MDGMM, Table, datasets

REPEATS, ROWS, RESAMPLES = 40, 1000, 20
MEANS = np.array([-1.0, 0.0, 1.0])

Estimate = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Labels, each cluster's mean, and its (cluster, 2) interval."""


def _table(bench: Bench) -> pd.DataFrame:
    cases: dict[str, Callable[[int], tuple[pd.DataFrame, np.ndarray]]] = {
        "6 binary items, 0.9": lambda seed: _items(0.9, seed),
        "6 binary items, 0.8": lambda seed: _items(0.8, seed),
        "14 mixed, correlated columns": lambda seed: datasets.simulate_table(
            ROWS, 3, separation=3, seed=seed
        ),
    }
    lines = []
    for name, case in cases.items():
        for seed in range(bench.pick(REPEATS, quick=4)):
            frame, truth = case(seed)
            truth = np.asarray(truth)
            outcome = MEANS[truth] + np.random.default_rng([seed, 1]).normal(size=ROWS)
            estimates = bench.keep((name, seed), _estimates, frame, outcome, seed)
            for method, (labels, means, ends) in estimates.items():
                order = np.argsort(matching(labels, truth, 3))
                error = means[order] - MEANS
                covered = (ends[order, 0] <= MEANS) & (ends[order, 1] >= MEANS)
                figures = (
                    error[2] - error[0],
                    np.mean(error**2),
                    covered.mean(),
                    np.diff(ends).mean(),
                )
                lines.append((name, method, *figures))
    names = ["table", "method", "bias of the gap of 2", "RMSE", "95% coverage", "width"]
    table = pd.DataFrame(lines, columns=names).groupby(names[:2], sort=False).mean()
    return table.assign(RMSE=np.sqrt(table["RMSE"])).reset_index()


def _items(clarity: float, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Three equal classes, which mostly say yes to none, half or all of the items."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(3, size=ROWS)
    chances = np.where(np.arange(6) < 3 * truth[:, None], clarity, 1 - clarity)
    return pd.DataFrame(rng.binomial(1, chances)), truth


def _estimates(frame: pd.DataFrame, outcome: np.ndarray, seed: int) -> dict[str, Estimate]:
    return timed(_ours, frame, outcome, seed).value | timed(_stepmix, frame, outcome, seed).value


def _ours(frame: pd.DataFrame, outcome: np.ndarray, seed: int) -> dict[str, Estimate]:
    result = fit(MDGMM(3), frame, seed=seed, progress=False)
    labels, lines = result.labels.to_numpy(), result.profiles(pd.DataFrame({"outcome": outcome}))
    plain = pd.Series(outcome).groupby(labels).agg(["mean", "sem"]).reindex(range(3)).to_numpy()
    return {
        "mean by label": (labels, plain[:, 0], plain[:, :1] + plain[:, 1:] * [-1.96, 1.96]),
        "profiles(frame)": (labels, lines["value"].to_numpy(), lines[["low", "high"]].to_numpy()),
    }


def _stepmix(frame: pd.DataFrame, outcome: np.ndarray, seed: int) -> dict[str, Estimate]:
    from stepmix.stepmix import StepMix

    data, descriptor = stepmix_input(Table(frame))
    steps = {"n_steps": 3, "correction": "BCH", "assignment": "soft", "structural": "gaussian_diag"}
    model = StepMix(3, measurement=descriptor, n_init=3, random_state=seed, progress_bar=0, **steps)
    means = model.fit(data, outcome[:, None]).get_parameters()["structural"]["means"][:, 0]
    labels = model.predict(data)
    model.set_params(n_init=1)
    spread = model.bootstrap_stats(data, outcome[:, None], RESAMPLES, progress_bar=False)["sm_std"]
    reach = stats.t.ppf(0.975, RESAMPLES - 1) * spread.xs(
        "means", level="param"
    ).to_numpy().reshape(3, 1)
    return {"StepMix, BCH": (labels, means, means[:, None] + reach * [-1, 1])}


TABLES = {"outcomes": _table}
