"""The MDGMM beside its peers on labelled tables, with the true number of clusters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks import table_methods as methods
from benchmarks.common import timed
from benchmarks.labelled import Labelled, from_folder, from_packages

PEERS = {
    "StepMix": methods.stepmix,
    "k-prototypes": methods.k_prototypes,
    "FAMD + mixture": methods.famd_mixture,
    "FAMD + k-means": methods.famd_kmeans,
}
METHODS = {"MDGMM": methods.mdgmm, 'MDGMM, "auto"': methods.auto} | PEERS
DISCRETE_METHODS = {
    "DDGMM": methods.ddgmm,
    "GLMLVM": methods.glmlvm,
    "MCA + mixture": methods.famd_mixture,
    "hierarchical": methods.hierarchical,
}
# Micro precision in section 6.3 of the paper, in the order of DISCRETE_METHODS.
PAPER = {
    "breast_cancer": (0.603, 0.729, 0.686, 0.754),
    "tictactoe": (0.566, 0.582, 0.604, 0.654),
    "mushroom": (0.738, 0.852, 0.822, 0.854),
}
MANY_CLUSTERS = 10  # a table with more is reported apart
BEHIND = 0.1  # in ARI


def run(data: Path | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the tables of results."""
    tables = from_folder(data)
    for method in METHODS.values():  # imports and caches are not part of any fit's time
        timed(method, min(tables, key=lambda each: len(each.truth)).table, 2, 0)
    results = measure([each for each in tables if each.in_suite], METHODS)
    yield "tables-suite", _overall(results)
    yield "tables-ari", _by_table(results)
    others = [each for each in tables if not each.in_suite and each.size <= MANY_CLUSTERS]
    if others:
        yield "tables-paper", _by_table(measure(others, METHODS))
    yield "tables-unseen", _by_table(measure(from_packages(), METHODS))

    if discrete := [each for each in tables if each.name in PAPER]:
        results = measure(discrete, DISCRETE_METHODS).drop(columns="agreement")
        paper = [figure for each in discrete for figure in PAPER[each.name]]
        yield "tables-discrete", results.assign(**{"micro precision in the paper": paper})
    if many := [each for each in tables if each.size > MANY_CLUSTERS]:
        quick = {name: METHODS[name] for name in ("MDGMM", "StepMix", "FAMD + k-means")}
        yield "tables-many", measure(many, quick).drop(columns="agreement")


def measure(tables: Sequence[Labelled], chosen: Mapping[str, Callable]) -> pd.DataFrame:
    """Return each table's and method's mean scores and CPU seconds. Ours runs with two seeds."""
    rows = []
    for each in tables:
        for name, method in chosen.items():
            seeds = range(2 if name.startswith("MDGMM") else 1)
            runs = [timed(method, each.table, each.size, seed) for seed in seeds]
            alike = adjusted_rand_score(*(run.value for run in runs)) if len(runs) > 1 else np.nan
            rows += [
                {"table": each.name, "method": name, **methods.scores(each.truth, run.value)}
                | {"seconds": run.seconds, "agreement": alike}
                for run in runs
            ]
    return pd.DataFrame(rows).groupby(["table", "method"], sort=False).mean().reset_index()


def _overall(results: pd.DataFrame) -> pd.DataFrame:
    ari, seconds, alike = (_wide(results, value) for value in ("ARI", "seconds", "agreement"))
    typical = np.exp(np.log(seconds).mean())
    behind = ari.rsub(ari[list(PEERS)].max(axis=1), axis=0) >= BEHIND
    table = {
        "mean ARI": ari.mean(),
        f"tables {BEHIND} behind the best peer": behind.sum(),
        "seconds": typical,
        "over StepMix's": typical / typical["StepMix"],
        "ARI between two seeds": alike.mean(),
    }
    return pd.DataFrame(table).loc[list(METHODS)].reset_index()


def _by_table(results: pd.DataFrame) -> pd.DataFrame:
    wide = _wide(results, "ARI")
    wide.loc["**mean**"] = wide.mean()
    return wide.reset_index()


def _wide(results: pd.DataFrame, value: str) -> pd.DataFrame:
    return results.pivot_table(value, "table", "method", sort=False)
