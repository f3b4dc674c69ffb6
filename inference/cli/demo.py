"""The demo: each model on bundled data, scored against a truth that it was not shown."""

from pathlib import Path

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from inference import fit
from inference.cli.console import Console
from inference.cli.destination import COLUMNS, FIT, LABELS, REPORT, claim
from inference.cli.outputs import write_bytes, write_fit
from inference.cli.results import together
from inference.core.result import AnyFit, solution_of
from inference.core.summary import number
from inference.plots.style import to_png
from inference.report.page import Source, fit_report
from ppl_models import MDGMM, SIRM, MultipleCoClustering, datasets

_PLOT = "clusters.png"


def run_demo(out: Path, overwrite: bool, console: Console) -> None:
    """Fit the three models, print what they found, and write a folder for each."""
    parts = {"penguins": _penguins, "network": _network, "views": _views}
    files = [out / part / name for part in parts for name in (LABELS, FIT, REPORT, _PLOT)]
    claim([*files, out / "views" / COLUMNS], overwrite)
    for name, part in parts.items():
        before = len(console.warnings)
        result, title = part(console)
        with together(out / name) as room:
            write_fit(result, room)
            write_bytes(room / _PLOT, to_png(result.plot()))
            source = Source(
                title, {}, "ppl-models demo", fitting_warnings=console.warnings[before:]
            )
            write_bytes(room / REPORT, fit_report(result, source).encode())
        console.say(f"\nSaved {out / name / _PLOT} and {out / name / REPORT}.\n")
        if solution_of(result).origin.interrupted:
            raise KeyboardInterrupt


def _penguins(console: Console) -> tuple[AnyFit, str]:
    title = _announce(console, "1. Penguins, clustered without their species")
    penguins = datasets.penguins()
    result = fit(MDGMM(n_clusters=3), penguins.drop(columns="species"), seed=0)
    lines = result.profiles().reset_index()
    levels = lines["level"].astype(object).fillna("").astype(str)
    lines["column"] = lines["column"].where(levels == "", lines["column"] + " = " + levels)
    profiles = lines.pivot(index="column", columns="cluster", values="value")
    console.say(f"{result.summary()}\n\nProfiles: each cluster's means and shares")
    console.say(profiles.to_string(float_format=number))
    _agreement(console, "the species", penguins["species"], result.labels)
    return result, title


def _network(console: Console) -> tuple[AnyFit, str]:
    title = _announce(console, "2. A simulated network: three groups among irrelevant nodes")
    relation, truth = datasets.simulate_relation(seed=0)
    result = fit(SIRM(), relation, seed=0)
    console.say(result.summary())
    _agreement(console, "the planted groups", truth.rename("planted"), result.labels)
    return result, title


def _views(console: Console) -> tuple[AnyFit, str]:
    title = _announce(console, "3. A simulated table whose columns cluster the rows in three ways")
    table, truth = datasets.simulate_views(seed=0)
    result = fit(MultipleCoClustering(), table, seed=0)
    console.say(result.summary())
    planted = truth.columns["view"].rename("planted")
    _agreement(console, "the columns' planted views", planted, result.columns["view"])
    for view, rows in truth.labels.items():
        best = max(adjusted_rand_score(rows, found) for _, found in result.labels.items())
        console.say(f"Rows of planted view {view}, against the nearest view found: {best:.2f}")
    return result, title


def _announce(console: Console, heading: str) -> str:
    console.say(f"{heading}\n{'=' * len(heading)}")
    return heading.partition(" ")[2]


def _agreement(console: Console, what: str, truth: pd.Series, found: pd.Series) -> None:
    score = adjusted_rand_score(truth, found.loc[truth.index])
    console.say(f"\nAgreement with {what}: adjusted Rand index {score:.2f}")
    console.say(pd.crosstab(truth, found).to_string())
