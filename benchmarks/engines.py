"""Every engine of each model: its held-out score, its time, and its distance from the posterior."""

from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.datasets import load_wine

from benchmarks.common import Bench, timed
from inference import SVI, CollapsedGibbs, compare, fit
from ppl_models import MDGMM, SIRM, MultipleCoClustering, Relation, datasets


def warm_up() -> None:
    for model, _, data in _cases(None)[::2]:
        for method in (CollapsedGibbs(draws=1), _optimiser(model)):
            timed(fit, model, data, method, seed=0, progress=False)


def _table(bench: Bench) -> pd.DataFrame:
    cases = _cases(bench.data)
    parts = []
    for model, name, data in bench.pick(cases, quick=cases[::2]):
        short = [_optimiser(model), CollapsedGibbs(draws=100, warmup=100), SVI(steps=200)]
        methods = bench.pick("all", quick=short)
        parts.append(bench.keep((model, name), _compared, model, name, data, methods))
    return pd.concat(parts)


def _optimiser(model: Any) -> str:
    return "mcem" if isinstance(model, MDGMM) else "cavi"


def _cases(data: Path | None) -> list[tuple[Any, str, Any]]:
    """Return each model with its real data, and then with its simulated data."""
    network = "karate club", datasets.karate_club()
    if data is not None:
        network = (
            "football",
            Relation.from_edges(pd.read_csv(data / "relations/football_edges.csv")),
        )
    return [
        (MDGMM(3), "penguins", datasets.penguins().drop(columns="species")),
        (MDGMM(3), "simulated", datasets.simulate_table(seed=0)[0]),
        (SIRM(), *network),
        (SIRM(), "simulated", datasets.simulate_relation(seed=0)[0]),
        (MultipleCoClustering(), "wine", load_wine(as_frame=True).data),
        (MultipleCoClustering(), "simulated", datasets.simulate_views(seed=0)[0]),
    ]


def _compared(model: Any, name: str, data: Any, methods: Any) -> pd.DataFrame:
    table = timed(compare, model, data, methods, seed=0, progress=False).value.table
    columns = {
        "model": type(model).__name__.removeprefix("Multiple"),
        "data": name,
        "engine": table.index,
        "converged": table["converged"].map({True: "yes", False: "no"}),
        "seconds": table["seconds"],
        "score less the best": table["difference"],
        "its se": table["difference_se"],
        "distance": table["distance"],
        "floor": table["distance_floor"],
    }
    return pd.DataFrame(columns).sort_values("distance")


TABLES = {"engines": _table}
