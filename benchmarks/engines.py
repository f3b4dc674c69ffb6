"""Every engine of each model: its held-out score, its time, and its distance from the posterior."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.datasets import load_wine

from benchmarks.common import timed
from inference import CollapsedGibbs, compare, fit
from ppl_models import MDGMM, SIRM, MultipleCoClustering, Relation, datasets


def run(data: Path | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the table of results."""
    network = "karate club", datasets.karate_club()
    if data is not None:
        network = (
            "football",
            Relation.from_edges(pd.read_csv(data / "relations/football_edges.csv")),
        )
    cases = [
        (MDGMM(3), "penguins", datasets.penguins().drop(columns="species")),
        (MDGMM(3), "simulated", datasets.simulate_table(seed=0)[0]),
        (SIRM(), *network),
        (SIRM(), "simulated", datasets.simulate_relation(seed=0)[0]),
        (MultipleCoClustering(), "wine", load_wine(as_frame=True).data),
        (MultipleCoClustering(), "simulated", datasets.simulate_views(seed=0)[0]),
    ]
    for model, _, each in cases[::2]:  # imports and compilation are not part of any fit's time
        for method in (CollapsedGibbs(draws=1), "mcem" if isinstance(model, MDGMM) else "cavi"):
            timed(fit, model, each, method, seed=0, progress=False)
    yield "engines", pd.concat([_compared(*case) for case in cases])


def _compared(model: Any, name: str, data: Any) -> pd.DataFrame:
    table = timed(compare, model, data, "all", seed=0, progress=False).value.table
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
