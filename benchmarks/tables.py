"""The MDGMM beside its peers on labelled tables, with the true number of clusters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks import table_methods as methods
from benchmarks.common import Bench, Measured, timed
from benchmarks.labelled import Labelled, from_folder, from_packages, some
from inference.mdgmm.result.fit import MDGMMFit

PEERS = {
    "StepMix": methods.stepmix,
    "k-prototypes": methods.k_prototypes,
    "FAMD + mixture": methods.famd_mixture,
    "FAMD + k-means": methods.famd_kmeans,
}
METHODS = {"MDGMM": methods.given, 'MDGMM, "auto"': methods.auto} | PEERS
QUICK_METHODS = {
    name: METHODS[name] for name in ("MDGMM", "StepMix", "FAMD + mixture", "FAMD + k-means")
}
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
_OF_THE_SUITE = ["agreement", "one", "best"]


def warm_up() -> None:
    penguins = from_folder(None)[0]
    for method in METHODS.values():
        timed(method, penguins.table, 2, 0)


def _suite(bench: Bench) -> pd.DataFrame:
    return _beside_peers(bench, [each for each in from_folder(bench.data) if each.in_suite])


def _paper(bench: Bench) -> pd.DataFrame | None:
    tables = [each for each in from_folder(bench.data) if not each.in_suite]
    tables = [each for each in tables if each.size <= MANY_CLUSTERS]
    return _by_table(_beside_peers(bench, tables)) if tables else None


def _unseen(bench: Bench) -> pd.DataFrame | None:
    if bench.quick:  # which is for tuning, and these tables are kept out of that
        return None
    return _by_table(_beside_peers(bench, from_packages()))


def _discrete(bench: Bench) -> pd.DataFrame | None:
    tables = some(bench, [each for each in from_folder(bench.data) if each.name in PAPER])
    if not tables:
        return None
    results = measure(bench, tables, DISCRETE_METHODS).drop(columns=_OF_THE_SUITE)
    paper = [figure for each in tables for figure in PAPER[each.name]]
    return results.assign(**{"micro precision in the paper": paper})


def _many(bench: Bench) -> pd.DataFrame | None:
    tables = some(bench, [each for each in from_folder(bench.data) if each.size > MANY_CLUSTERS])
    if not tables:
        return None
    names = bench.pick(("MDGMM", "StepMix", "FAMD + k-means"), quick=("MDGMM", "FAMD + k-means"))
    return measure(bench, tables, {name: METHODS[name] for name in names}).drop(
        columns=_OF_THE_SUITE
    )


def _beside_peers(bench: Bench, tables: Sequence[Labelled]) -> pd.DataFrame:
    return measure(bench, some(bench, tables), bench.pick(METHODS, quick=QUICK_METHODS))


def measure(
    bench: Bench, tables: Sequence[Labelled], chosen: Mapping[str, Callable]
) -> pd.DataFrame:
    """Return each table's and method's mean scores and CPU seconds. Ours runs with two seeds."""
    rows = []
    for each in tables:
        for name, method in chosen.items():
            runs = [
                bench.keep((each.name, name, seed), _run, method, each.table, each.size, seed)
                for seed in bench.seeds(2 if name.startswith("MDGMM") else 1)
            ]
            alike = (
                adjusted_rand_score(*(run.value[0] for run in runs)) if len(runs) > 1 else np.nan
            )
            rows += [
                {"table": each.name, "method": name, **methods.scores(each.truth, run.value[0])}
                | {"seconds": run.seconds, "agreement": alike, "one": not np.ptp(run.value[0])}
                | {"best": max(adjusted_rand_score(each.truth, own) for own in run.value)}
                for run in runs
            ]
    return pd.DataFrame(rows).groupby(["table", "method"], sort=False).mean().reset_index()


def _run(method: Callable, *arguments: Any) -> Measured:
    """Time a method. The value is a list of its labels and then those of any alternatives."""
    run = timed(method, *arguments)
    if not isinstance(run.value, MDGMMFit):
        return replace(run, value=[run.value])
    fits = run.value, *run.value.alternatives
    return replace(run, value=[own.labels.to_numpy() for own in fits])


def _hindsight(results: pd.DataFrame) -> pd.DataFrame:
    ari, best, one = (_wide(results, value) for value in ("ARI", "best", "one"))
    lines = {
        name: (ari[name].mean(), best[name].mean(), one[name].mean())
        for name in ari.columns.difference(list(PEERS))
    }
    peers = ari.filter(PEERS)
    lines["the best peer"] = peers.mean().max(), peers.max(axis=1).mean(), np.nan
    columns = ["single answer", "best, with hindsight", "share with one cluster"]
    return pd.DataFrame.from_dict(lines, "index", columns=columns).reset_index(names="method")


def _overall(results: pd.DataFrame) -> pd.DataFrame:
    ari, seconds, alike = (_wide(results, value) for value in ("ARI", "seconds", "agreement"))
    typical = np.exp(np.log(seconds).mean())
    behind = ari.rsub(ari.filter(PEERS).max(axis=1), axis=0) >= BEHIND
    table = {
        "mean ARI": ari.mean(),
        f"tables {BEHIND} behind the best peer": behind.sum(),
        "seconds": typical,
        "over StepMix's": typical / typical["StepMix"],
        "ARI between two seeds": alike.mean(),
    }
    return pd.DataFrame(table).loc[ari.columns].reset_index()


def _by_table(results: pd.DataFrame) -> pd.DataFrame:
    wide = _wide(results, "ARI")
    wide.loc["**mean**"] = wide.mean()
    return wide.reset_index()


def _wide(results: pd.DataFrame, value: str) -> pd.DataFrame:
    return results.pivot_table(value, "table", "method", sort=False, dropna=False)


TABLES = {
    "tables-suite": lambda bench: _overall(_suite(bench)),
    "tables-hindsight": lambda bench: _hindsight(_suite(bench)),
    "tables-ari": lambda bench: _by_table(_suite(bench)),
    "tables-paper": _paper,
    "tables-unseen": _unseen,
    "tables-discrete": _discrete,
    "tables-many": _many,
}
TOGETHER = ("tables-suite", "tables-hindsight", "tables-ari")
