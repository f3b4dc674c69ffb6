"""The MDGMM on simulated tables: long ones, a wide one, and deep layers."""

import time
from functools import partial

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks import table_methods as methods
from benchmarks.common import Bench, isolated, timed
from inference import MCEM, fit
from ppl_models import MDGMM, Table, datasets

DEEP = {
    "two tail layers, 6 paths": MDGMM(3, tail=[(None, 4), (2, 2)], tied=False),
    "deep heads and tail, 48 paths": MDGMM(
        3, continuous=[(2, None), (2, 3)], discrete=[(2, 3)], tail=[(None, 2), (2, 2)], tied=False
    ),
}


def _rows(bench: Bench) -> pd.DataFrame:
    long, longest = bench.pick((100_000, 1_000_000), quick=(25_000, 100_000))
    rows = []
    for name, size in (
        ("MDGMM", long),
        ("MDGMM, max_rows=None", long),
        ("StepMix, 3 starts", long),
        ("MDGMM", longest),
    ):
        found = bench.keep((name, size), isolated, _cluster, name, size)
        rows.append(
            {"rows": f"{size:,}", "method": name, **found.value, "peak MB": found.megabytes}
        )
    return pd.DataFrame(rows)


def _shapes(bench: Bench) -> pd.DataFrame:
    mixed = mixed_table()
    continuous, binary = bench.pick((1500, 400), quick=(300, 100))
    wide = datasets.simulate_table(
        150, 3, continuous=continuous, binary=binary, categorical=96, count=2, ordinal=2, seed=0
    )
    fits = {"the default": (MDGMM(3), *mixed)}
    fits |= {name: (model, *mixed) for name, model in DEEP.items()}
    fits[f"the default, on 150 rows by {wide[0].shape[1]:,} columns"] = (MDGMM(3), *wide)
    rows = []
    for name, arguments in fits.items():
        found = bench.keep(name, timed, score, *arguments)
        rows.append({"fit": name, "seconds": found.seconds, "ARI": found.value})
    return pd.DataFrame(rows)


def warm_up() -> None:
    timed(score, MDGMM(3), *mixed_table())


def mixed_table() -> tuple[pd.DataFrame, pd.Series]:
    """Simulate 1,000 rows of 14 mixed columns, and return their three clusters too."""
    return datasets.simulate_table(1000, 3, continuous=6, binary=3, categorical=3, seed=0)


def score(model: MDGMM, frame: pd.DataFrame, truth: pd.Series) -> float:
    """Fit a model, and return its ARI."""
    return adjusted_rand_score(truth, fit(model, frame, seed=0, progress=False).labels)


def _cluster(name: str, rows: int) -> dict[str, float]:
    frame, truth = datasets.simulate_table(
        rows, 4, continuous=10, binary=4, count=2, ordinal=2, categorical=2, seed=0
    )
    table = Table(frame)
    method = {
        "MDGMM": lambda *given: methods.given(*given).labels,
        "MDGMM, max_rows=None": lambda table, size, seed: (
            fit(MDGMM(size), table, MCEM(max_rows=None), seed=seed, progress=False).labels
        ),
        "StepMix, 3 starts": partial(methods.stepmix, starts=3),
    }[name]
    method(Table(frame[:300]), 4, 0)  # imports are not part of the time
    began = time.process_time()
    labels = method(table, 4, 0)
    return {"seconds": time.process_time() - began, "ARI": adjusted_rand_score(truth, labels)}


TABLES = {"scaling-rows": _rows, "scaling-shapes": _shapes}
