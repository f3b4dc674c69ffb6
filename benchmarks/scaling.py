"""The MDGMM on simulated tables: long ones, a wide one, deep layers, and its first fit ever."""

import os
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks import table_methods as methods
from benchmarks.common import isolated, timed
from inference import MCEM, fit
from ppl_models import MDGMM, Table, datasets

DEEP = {
    "two tail layers, 6 paths": MDGMM(3, tail=[(None, 4), (2, 2)], tied=False),
    "deep heads and tail, 48 paths": MDGMM(
        3, continuous=[(2, None), (2, 3)], discrete=[(2, 3)], tail=[(None, 2), (2, 2)], tied=False
    ),
}


def run(data: Path | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the table of results."""
    rows = []
    for name, size in (
        ("MDGMM", 100_000),
        ("MDGMM, max_rows=None", 100_000),
        ("StepMix, 3 starts", 100_000),
        ("MDGMM", 1_000_000),
    ):
        found = isolated(_cluster, name, size)
        rows.append(
            {"rows": f"{size:,}", "method": name, **found.value, "peak MB": found.megabytes}
        )
    yield "scaling", pd.DataFrame(rows)

    mixed = datasets.simulate_table(1000, 3, continuous=6, binary=3, categorical=3, seed=0)
    wide = datasets.simulate_table(
        150, 3, continuous=1500, binary=400, categorical=96, count=2, ordinal=2, seed=0
    )
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        rows = [("the first fit ever, compiling included", isolated(_score, MDGMM(3), *mixed))]
    timed(_score, MDGMM(3), *mixed)
    rows.append(("the default", timed(_score, MDGMM(3), *mixed)))
    rows += [(name, timed(_score, model, *mixed)) for name, model in DEEP.items()]
    rows.append(("the default, on 150 rows by 2,000 columns", timed(_score, MDGMM(3), *wide)))
    yield (
        "scaling-shapes",
        pd.DataFrame(
            [{"fit": name, "seconds": found.seconds, "ARI": found.value} for name, found in rows]
        ),
    )


def _score(model: MDGMM, frame: pd.DataFrame, truth: pd.Series) -> float:
    return adjusted_rand_score(truth, fit(model, frame, seed=0, progress=False).labels)


def _cluster(name: str, rows: int) -> dict[str, float]:
    frame, truth = datasets.simulate_table(
        rows, 4, continuous=10, binary=4, count=2, ordinal=2, categorical=2, seed=0
    )
    table = Table(frame)
    method = {
        "MDGMM": methods.mdgmm,
        "MDGMM, max_rows=None": lambda table, size, seed: (
            fit(MDGMM(size), table, MCEM(max_rows=None), seed=seed, progress=False).labels
        ),
        "StepMix, 3 starts": partial(methods.stepmix, starts=3),
    }[name]
    method(Table(frame[:300]), 4, 0)  # imports are not part of the time
    began = time.process_time()
    labels = method(table, 4, 0)
    return {"seconds": time.process_time() - began, "ARI": adjusted_rand_score(truth, labels)}
