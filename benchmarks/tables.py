"""The MDGMM beside its peers on labelled tables, with the true number of clusters."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from benchmarks import table_methods as methods
from benchmarks.common import SEEDS, isolated, timed
from benchmarks.labelled import Labelled, from_folder, from_packages

METHODS = {
    "MDGMM": methods.mdgmm,
    "our start": methods.own_start,
    "StepMix": methods.stepmix,
    "k-prototypes": methods.k_prototypes,
    "FAMD + mixture": methods.famd_mixture,
    "FAMD + k-means": methods.famd_kmeans,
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
MANY_CLUSTERS = 10  # a table with more is reported apart, for one seed
SLOW = ("k-prototypes",)  # one seed


def run(data: Path | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the tables of results."""
    tables = from_folder(data)
    usual = [each for each in tables if each.size <= MANY_CLUSTERS]
    for method in METHODS.values():  # imports and caches are not part of any fit's time
        timed(method, min(usual, key=lambda each: len(each.truth)).table, 2, 0)
    results = measure(usual, METHODS, SEEDS)
    yield "tables-ari", _wide(results, "ARI", "mean")
    yield "tables-seconds", _wide(results, "seconds", "sum")
    scores = results.drop(columns=["table", "seconds"]).groupby("method", sort=False).mean()
    largest = min(usual, key=lambda each: -len(each.truth))
    memory = [
        isolated(method, largest.table, largest.size, 0).megabytes for method in METHODS.values()
    ]
    yield "tables-scores", scores.assign(**{f"peak MB, {largest.name}": memory}).reset_index()
    yield "tables-accuracy", _wide(results, "micro precision", "mean")

    for name, tuning in (("tuning", True), ("unseen", False)):
        yield (
            f"tables-{name}",
            _wide(measure(from_packages(tuning), METHODS, range(2)), "ARI", "mean"),
        )

    if discrete := [each for each in tables if each.name in PAPER]:
        results = measure(discrete, DISCRETE_METHODS, range(2))
        paper = [figure for each in discrete for figure in PAPER[each.name]]
        yield "tables-discrete", results.assign(**{"micro precision in the paper": paper})
    if many := [each for each in tables if each.size > MANY_CLUSTERS]:
        quick = {name: method for name, method in METHODS.items() if name not in SLOW}
        yield "tables-many", measure(many, quick, range(1))


def measure(
    tables: Sequence[Labelled], chosen: Mapping[str, Callable], seeds: Sequence[int]
) -> pd.DataFrame:
    """Return each table's and method's mean scores and CPU seconds."""
    rows = []
    for each in tables:
        for name, method in chosen.items():
            for seed in seeds[:1] if name in SLOW else seeds:
                found = timed(method, each.table, each.size, seed)
                scores = methods.scores(each.truth, found.value)
                rows.append(
                    {"table": each.name, "method": name, **scores, "seconds": found.seconds}
                )
    return pd.DataFrame(rows).groupby(["table", "method"], sort=False).mean().reset_index()


def _wide(results: pd.DataFrame, value: str, total: str) -> pd.DataFrame:
    wide = results.pivot_table(value, "table", "method", sort=False)
    wide.loc[f"**{total}**"] = wide.agg(total)
    return wide.reset_index()
