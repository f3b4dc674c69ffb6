"""The MDGMM's rules of selection: the plain cases, tables with no clusters, and each setting."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from benchmarks import plain_cases
from benchmarks.common import Bench, timed
from benchmarks.labelled import Labelled, from_folder, some
from inference import fit
from inference.mdgmm import selection
from ppl_models import MDGMM

WITHOUT: dict[str, dict[str, Any]] = {
    "none": {},
    "vote": {"vote": False},
    "same": {"same": 1.0},
    "lone": {"lone": False},
    "idle": {"idle": -math.inf},
    "price": {"price": 0.0},
    "margin": {"margin": 0.0},
    "peak": {"peak": False},
}
OF_LABELS = {"guide": {"guide": 1.0}}  # it acts only on labels, so the study measures it
OF_SIZES = ("price", "margin", "peak")  # these act only in "auto"


def _plain(bench: Bench) -> pd.DataFrame:
    seeds = bench.seeds(12)
    passed = [
        sum(on_every_core(bench, "none", _passes, {(case, seed): (case, seed) for seed in seeds}))
        for case in plain_cases.CASES
    ]
    return pd.DataFrame({"case": list(plain_cases.CASES), "tables": len(seeds), "right": passed})


def _none(bench: Bench) -> pd.DataFrame:
    lines = []
    for kind in ("continuous", "mixed", "discrete"):
        factors = bench.pick(range(1, 8), quick=[2])
        drawn = [(seed, number, kind) for seed in bench.seeds(2) for number in factors]
        ones = on_every_core(bench, "none", _is_one, dict(zip(drawn, drawn, strict=True)))
        lines.append({"columns": kind, "tables": len(ones), "one cluster": sum(ones)})
    return pd.DataFrame(lines)


def _settings(bench: Bench) -> pd.DataFrame:
    tables, lines = some(bench, [own for own in from_folder(bench.data) if own.in_suite]), []
    cases = [(case, seed) for case in plain_cases.CASES for seed in bench.seeds(4)]
    for name in WITHOUT:
        line: dict[str, Any] = {"left out": name}
        for title, auto in (("number given", False), ('"auto"', True)):
            if name == "none" or auto == (name in OF_SIZES):
                calls = {(own.name, auto): (own, auto) for own in tables}
                scores = np.mean(on_every_core(bench, name, _scores, calls), axis=0)
                line |= {f"ARI, {title}": scores[0], f"best of three, {title}": scores[1]}
        passed = on_every_core(bench, name, _passes, dict(zip(cases, cases, strict=True)))
        lines.append(line | {f"plain cases right, of {len(cases)}": sum(passed)})
    return pd.DataFrame(lines)


def _passes(case: str, seed: int) -> bool:
    return plain_cases.CASES[case](seed)


def _is_one(seed: int, factors: int, kind: str) -> bool:
    frame = plain_cases.continuum(seed, factors, kind)
    return fit(MDGMM(), frame, seed=0, progress=False).n_clusters == 1


def _scores(each: Labelled, auto: bool) -> tuple[float, float]:
    result = fit(MDGMM("auto" if auto else each.size), each.table, seed=0, progress=False)
    scores = [adjusted_rand_score(each.truth, own.labels) for own in (result, *result.alternatives)]
    return scores[0], max(scores)


def on_every_core(
    bench: Bench, without: str, function: Callable, calls: dict[Any, Iterable]
) -> list[Any]:
    """Make some calls with a setting left out. Nothing here is timed, so they use every core."""
    return Parallel(bench.pick(-1, quick=1))(
        delayed(bench.keep)((without, key), without_setting, without, function, *arguments)
        for key, arguments in calls.items()
    )


def without_setting(name: str, function: Callable, *arguments: Any) -> Any:
    """Call a function with one setting left out."""
    with mock.patch.object(
        selection, "SETTINGS", replace(selection.SETTINGS, **(WITHOUT | OF_LABELS)[name])
    ):
        return timed(function, *arguments).value


TABLES = {"selection-plain": _plain, "selection-none": _none, "selection-settings": _settings}
