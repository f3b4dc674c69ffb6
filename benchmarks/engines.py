"""Each model's own engine against Pyro's SVI: how soon each reaches the same held-out score."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from benchmarks.common import timed
from inference import compare, fit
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
        timed(fit, model, each, seed=0, progress=False)
    yield "engines", pd.DataFrame([_race(*case) for case in cases])


def _race(model: Any, name: str, data: Any) -> dict[str, Any]:
    comparison = timed(compare, model, data, seed=0, progress=False).value
    table = comparison.table
    (own,) = table.index.drop("SVI")
    error = table["difference_se"].max()
    goal = table["elpd"].min() - error
    reached = {}
    for engine, trace in comparison.history.groupby("fit"):
        reached[engine] = trace["seconds"][trace["elpd"] >= goal].iloc[0] - trace["seconds"].iloc[0]
    return {
        "engine": own,
        "data": name,
        "score less SVI's": table["elpd"][own] - table["elpd"]["SVI"],
        "paired se": error,
        "seconds to the score": reached[own],
        "SVI's seconds to it": reached["SVI"],
        "times sooner": reached["SVI"] / reached[own] if reached[own] else np.nan,
        "whole fit": table["seconds"][own],
        "SVI's whole fit": table["seconds"]["SVI"],
    }
