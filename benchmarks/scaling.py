"""The MDGMM on long simulated tables of 20 mixed columns and 4 clusters."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks import table_methods as methods
from benchmarks.common import isolated
from inference import MCEM, fit
from ppl_models import MDGMM, Table, datasets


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
