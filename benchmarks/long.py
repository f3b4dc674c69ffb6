"""Long fits: a folder of Parquet files through Dask, time limits, and the cost of checkpoints."""

import pickle
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import Bench, isolated, peak_megabytes, timed
from inference import MCEM, SVI, CollapsedGibbs, fit
from inference.core import checkpoint
from inference.core.result import solution_of
from inference.mdgmm.whole import passes
from ppl_models import MDGMM, SIRM, MultipleCoClustering, datasets

PARTITION = 100_000  # rows
COLUMNS = {"continuous": 10, "binary": 4, "count": 2, "ordinal": 2, "categorical": 2}


def _dask(bench: Bench) -> pd.DataFrame:
    few, many = bench.pick((1_000_000, 10_000_000), quick=(200_000, 400_000))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        isolated(_write, Path(folder), many)
        for size, workers in ((few, 1), (few, 2), (many, 2)):
            found = bench.keep((size, workers), isolated, _whole, Path(folder), size, workers)
            line = {"rows": f"{size:,}", "workers": workers, **found.value}
            rows.append(line | {"peak MB, the client": found.megabytes})
    return pd.DataFrame(rows)


def _write(folder: Path, rows: int) -> None:
    """Write a table with its truth. Each million rows is sorted by it, so no file is typical."""
    frame, truth = datasets.simulate_table(rows, 4, **COLUMNS, seed=0)
    for first in range(0, rows, 10 * PARTITION):
        block = frame[first : first + 10 * PARTITION].assign(truth=truth).sort_values("truth")
        if rows < 10 * PARTITION:
            block = block.sort_index()  # the quick tier reads only some files of its one block
        for at in range(0, len(block), PARTITION):
            block[at : at + PARTITION].to_parquet(folder / f"{first + at:09}.parquet", index=False)


def _whole(folder: Path, rows: int, workers: int) -> dict[str, Any]:
    """Fit the first files on a new cluster. Times are by the clock."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    frame = dd.read_parquet(sorted(folder.iterdir())[: rows // PARTITION])
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        client.run(warm_up)
        warm_up()
        over, taken = passes.over, []

        def recorded(parts: Any, answer: Any, *arguments: Any) -> Any:
            began, sums = time.perf_counter(), over(parts, answer, *arguments)
            if answer is passes.expect:
                taken.append((time.perf_counter() - began, len(pickle.dumps((arguments, sums)))))
            return sums

        passes.over, began = recorded, time.perf_counter()
        result = fit(MDGMM(4), frame.drop(columns="truth"), seed=0, progress=False)
        seconds, peak = time.perf_counter() - began, max(client.run(peak_megabytes).values())
        some = frame.sample(frac=100_000 / rows, random_state=0).compute()
    return {
        "seconds": seconds,
        "EM passes": len(taken),
        "seconds a pass": sum(own for own, _ in taken) / len(taken),
        "kB to and from a partition": taken[0][1] / 1000,
        "ARI": adjusted_rand_score(some["truth"], result.predict(some)),
        "peak MB, a worker": peak,
    }


def _parameters(bench: Bench) -> pd.DataFrame:
    """Measure each fit's responses from those of all the rows in memory, in standard errors."""
    import dask.dataframe as dd

    frame = datasets.simulate_table(bench.pick(200_000, quick=50_000), 4, **COLUMNS, seed=0)[0]
    whole, parts = MCEM(max_rows=None), dd.from_pandas(frame, npartitions=8)

    def fitted(model: MDGMM, data: Any, engine: MCEM, seed: int) -> Any:
        return timed(fit, model, data, engine, seed=seed, progress=False).value

    by_dask, own = fitted(MDGMM(4), parts, MCEM(), 1), fitted(MDGMM(4), frame, whole, 0)
    rows = []
    for name, result, transforms, reference in (
        ("Dask, every row", by_dask, "the Dask fit's", fitted(by_dask.model, frame, whole, 0)),
        ("Dask, every row", by_dask, "its own", own),
        ("in memory, every row, another seed", fitted(MDGMM(4), frame, whole, 1), "its own", own),
        ("in memory, a sample of 20,000", fitted(MDGMM(4), frame, MCEM(), 1), "its own", own),
    ):
        expected = reference.responses()
        order = pd.crosstab(reference.labels, result.predict(frame)).idxmax(axis=1)
        found = result.responses().set_index("cluster").loc[order, "value"].to_numpy()
        error = (expected["high"] - expected["low"]) / 3.92
        gaps = (abs(found - expected["value"]) / error).dropna()
        line = {"fit": name, "the reference's transforms": transforms}
        rows.append(line | {"median gap": gaps.median(), "largest gap": gaps.max()})
    return pd.DataFrame(rows)


def _fits(bench: Bench) -> dict[str, tuple[Any, ...]]:
    scale = bench.pick(5, quick=1)
    table = datasets.simulate_table(1000 * scale, 4, **COLUMNS, separation=3, seed=0)[0]
    network = datasets.simulate_relation(600 * scale, seed=0)[0]
    views = datasets.simulate_views(200 * scale, seed=0)[0]
    steps, chains = SVI(steps=100 * scale), CollapsedGibbs(draws=60 * scale)
    return {
        'MDGMM, "auto", MCEM': (MDGMM(), table, "mcem"),
        "MDGMM, sampler": (MDGMM(4), table, chains),
        "MDGMM, SVI": (MDGMM(4), table, steps),
        "SIRM, sampler": (SIRM(), network, chains),
        "SIRM, CAVI": (SIRM(), network, "cavi"),
        "SIRM, SVI": (SIRM(), network, steps),
        "co-clustering, CAVI": (MultipleCoClustering(), views, "cavi"),
        "co-clustering, sampler": (MultipleCoClustering(), views, chains),
        "co-clustering, SVI": (MultipleCoClustering(), views, SVI(steps=20 * scale)),
    }


def _limits(bench: Bench) -> pd.DataFrame:
    return pd.DataFrame(
        {"fit": name} | bench.keep(name, _limited, arguments)
        for name, arguments in _fits(bench).items()
    )


def _limited(arguments: tuple[Any, ...]) -> dict[str, float]:
    """Time a fit's checkpoints, and then fit it again in half of its time."""
    write, spent = checkpoint.Checkpoint._write, []

    def recorded(own: checkpoint.Checkpoint) -> None:
        began = time.perf_counter()
        write(own)
        spent.append(time.perf_counter() - began)

    def seconds(**options: Any) -> float:
        result = timed(fit, *arguments, seed=0, progress=False, **options).value
        return solution_of(result).origin.seconds

    seconds(time_limit=0.1)  # for the imports and the compiled code
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(checkpoint.Checkpoint, "_write", recorded),
    ):
        whole = seconds(checkpoint=(path := Path(folder) / "run.ckpt"))
        megabytes = path.stat().st_size / 1e6
    return {
        "seconds": whole,
        "writes": len(spent),
        "their share of the time": sum(spent) / whole,
        "MB": megabytes,
        "share of a limit used": seconds(time_limit=whole / 2) / (whole / 2),
    }


def warm_up() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit(MDGMM(4), datasets.simulate_table(500, 4, **COLUMNS, seed=0)[0], seed=0, progress=False)


TABLES = {"long-dask": _dask, "long-parameters": _parameters, "long-limits": _limits}
