"""Multiple co-clustering: recovery of views beside lace, scaling, and clusters in real data."""

import importlib.util
import json
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets as bundled
from sklearn.metrics import adjusted_rand_score, homogeneity_score

from benchmarks.common import Bench, isolated, timed
from inference import CAVI, broad_views, fit
from inference.coclustering.cavi.task import plan
from inference.core.driver import Driver, Setup
from ppl_models import MultipleCoClustering, Table, datasets
from ppl_models.model import encode

PLANTED = ("continuous", "count", "binary")
LACE_STATES, LACE_STEPS = 8, 200


@dataclass(frozen=True)
class Case:
    """A table, its columns' types and true views, and each true view's row labels."""

    frame: pd.DataFrame
    types: dict[str, str]
    views: pd.Series
    labels: list[np.ndarray]


@dataclass(frozen=True)
class Found:
    """Each column's view, and each view's row labels."""

    views: pd.Series
    labels: list[np.ndarray]


def warm_up() -> None:
    warnings.simplefilter("ignore")
    broad_views(_fitted(_simulated(80, 30), 0), seed=0)


def cases(data: Path | None) -> dict[str, Case]:
    if data is None:
        return {
            "simulated 100 x 450": _simulated(100, 450),
            "simulated 50 x 90": _simulated(50, 90),
        }
    found = {}
    for path in sorted((data / "multiview").glob("*.json"), reverse=True):
        truth, frame = json.loads(path.read_text()), pd.read_csv(path.with_suffix(".csv"))
        frame = frame.loc[:, frame.nunique() > 1]
        types = {name: truth["types"][name] for name in frame}
        labels = list(map(np.array, truth["row_labels"]))
        found[path.stem] = Case(frame, types, pd.Series(truth["view_of_column"]), labels)
    return found


def _simulated(rows: int, columns: int, seed: int = 0) -> Case:
    table, truth = datasets.simulate_views(rows, columns, families=PLANTED, seed=seed)
    return Case(table.frame, table.types, truth.columns["view"], list(truth.labels.to_numpy().T))


def _fitted(case: Case, seed: int, declared: bool = True, engine: CAVI | None = None) -> Any:
    table = Table(case.frame, types=case.types if declared else None)
    return fit(MultipleCoClustering(), table, engine, seed=seed, progress=False)


def found_by(result: Any) -> Found:
    """Read a co-clustering, or its broad views."""
    return Found(result.columns["view"], list(result.labels.to_numpy().T))


def _ours(case: Case, seed: int, declared: bool = True, engine: CAVI | None = None) -> Found:
    return found_by(_fitted(case, seed, declared, engine))


def lace_fit(case: Case, seed: int) -> Found:
    """Fit lace with the same types, and keep its best state."""
    os.environ["RAYON_NUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = "1"
    import lace

    frame = case.frame.set_axis(pd.Index(case.frame.index.astype(str), name="id"))
    for name, kind in case.types.items():  # lace reads a column's type from its dtype
        if kind == "count":
            frame[name] = frame[name].astype("UInt32")
        elif kind != "continuous":
            frame[name] = frame[name].astype(str).where(frame[name].notna(), None)
    codebook = lace.Codebook.from_df("table", frame, cat_cutoff=1)
    engine = lace.Engine.from_df(frame, codebook, n_states=LACE_STATES, rng_seed=seed)
    engine.update(LACE_STEPS, quiet=True)
    best = int(np.argmax(engine.diagnostics("score").to_numpy()[-1]))
    views = pd.Series(engine.column_assignment(best), engine.columns)
    return Found(views, list(map(np.array, engine.row_assignments(best))))


def scores_of(case: Case, found: Found) -> dict[str, float]:
    truth = case.views[found.views.index]
    sources = truth.groupby(found.views).nunique()
    structured = [view >= 0 and len(np.unique(found.labels[view])) > 1 for view in sources.index]
    matches = [
        max(adjusted_rand_score(planted, labels) for labels in found.labels)
        for planted in case.labels
    ]
    return {
        "view ARI": adjusted_rand_score(truth, found.views),
        "row ARI": float(np.mean(matches)),
        "mixed views": float((sources[structured] > 1).sum()),
    }


def _broad(bench: Bench) -> pd.DataFrame | None:
    tables = {
        name: case
        for name, case in cases(bench.data).items()
        if "planted" not in name and "simulated" not in name
    }
    if not tables:
        return None
    lines = [
        {"table": name.replace("_and_", " + "), **line}
        for name in bench.some(tables)
        for seed in bench.seeds(2)
        for line in bench.keep((name, seed), _broad_lines, tables[name], seed)
    ]
    means = pd.DataFrame(lines).groupby(["table", "method"], sort=False).mean().reset_index()
    overall = means.groupby("method", sort=False).mean(numeric_only=True).reset_index()
    return pd.concat([means, overall.assign(table="**mean**")])


def _broad_lines(case: Case, seed: int) -> list[dict[str, object]]:
    fine = timed(_fitted, case, seed)
    broad = timed(broad_views, fine.value, seed=seed)
    runs = {"broad": (found_by(broad.value), broad), "fine": (found_by(fine.value), fine)}
    if importlib.util.find_spec("lace"):
        peer = timed(lace_fit, case, seed)
        runs["lace"] = peer.value, peer
    return [
        {"method": method, **scores_of(case, found), "CPU s": run.seconds}
        for method, (found, run) in runs.items()
    ]


def _false_joins(seed: int) -> list[bool]:
    """Tell whether unrelated columns get a broad view, and whether planted views are joined."""
    rng, case = np.random.default_rng(seed), _simulated(80, 30, seed)

    def in_views(frame: pd.DataFrame) -> pd.Series:
        views = broad_views(_fitted(replace(case, frame=frame), seed), seed=seed).columns["view"]
        return views[views >= 0]

    unrelated = in_views(case.frame.apply(lambda column: rng.permutation(column.to_numpy())))
    kept = in_views(case.frame)
    planted = case.views[kept.index].groupby(kept).agg(lambda own: (own.value_counts() > 2).sum())
    return [len(unrelated) > 0, bool((planted > 1).any())]


def _independent(bench: Bench) -> pd.DataFrame:
    repeats = bench.pick(20, quick=2)
    joined = np.sum([bench.keep(seed, _false_joins, seed) for seed in range(repeats)], axis=0)
    kinds = ["independent columns", "planted views"]
    return pd.DataFrame({"tables of 80 x 30": kinds, "tried": repeats, "with a false join": joined})


def _recovery(bench: Bench) -> pd.DataFrame:
    tables = {name: case for name, case in cases(bench.data).items() if "_and_" not in name}
    methods: dict[str, Callable[[Case, int], Found]] = {
        "CAVI": _ours,
        "CAVI, inferred types": lambda case, seed: _ours(case, seed, declared=False),
        "CAVI, no moves": lambda case, seed: _ours(case, seed, engine=CAVI(moves=False)),
    }
    if importlib.util.find_spec("lace"):
        methods["lace"] = lace_fit
    lines = []
    for name in bench.some(tables):
        case = tables[name]
        for method, function in methods.items():
            seeds = bench.seeds(3 if method == "lace" and case.frame.size > 20_000 else 5)
            runs = [bench.keep((name, method, seed), timed, function, case, seed) for seed in seeds]
            scores = pd.DataFrame([scores_of(case, r.value) | {"CPU s": r.seconds} for r in runs])
            lines.append({"table": name, "method": method, "seeds": len(seeds), **scores.mean()})
    return pd.DataFrame(lines)


def _large_fit(rows: int, columns: int, seed: int) -> dict[str, float]:
    case = _simulated(rows, columns, seed)
    measured = timed(_ours, case, seed)
    return scores_of(case, measured.value) | {"CPU s": measured.seconds}


def _large(bench: Bench) -> pd.DataFrame:
    lines, seeds, long = [], bench.seeds(3), bench.pick(20_000, quick=1_000)
    for rows, columns in ((200, long), (long, 200)):
        runs = [
            bench.keep((rows, seed), isolated, _large_fit, rows, columns, seed) for seed in seeds
        ]
        scores = pd.DataFrame([r.value for r in runs]).drop(columns="mixed views").mean()
        peak = max(r.megabytes or np.nan for r in runs)
        shape = f"{rows:,} x {columns:,}"
        lines.append({"table": shape, "seeds": len(seeds), **scores, "peak MB": peak})
    return pd.DataFrame(lines)


def _iteration(table: Table, moves: bool) -> float:
    """Return the milliseconds of an iteration, over a turn of the moves from the first start."""
    model, rng, steps = MultipleCoClustering(), np.random.default_rng(0), 8
    task = plan(
        model,
        encode(model, table),
        CAVI(moves=moves),
        Setup(rng, Driver(1, False), np.random.SeedSequence(0)),
    )
    state = task.start(0, rng)
    return min(timed(task.advance, state, steps).seconds for _ in range(2)) * 1000 / steps


def _scaling(bench: Bench) -> pd.DataFrame:
    lines, (short, long) = [], bench.pick((2_000, 20_000), quick=(200, 2_000))
    for shapes in (((short, 200), (long, 200)), ((200, short), (200, long))):
        tables = [datasets.simulate_views(*shape, families=PLANTED, seed=0)[0] for shape in shapes]
        for moves in (True, False):
            small, large = (_iteration(table, moves) for table in tables)
            lines.append(
                {
                    "tables": " to ".join(f"{rows:,} x {columns:,}" for rows, columns in shapes),
                    "iteration": "with moves" if moves else "updates only",
                    "smaller, ms": small,
                    "larger, ms": large,
                    "ratio": large / small,
                }
            )
    return pd.DataFrame(lines)


def _labelled(data: Path | None) -> Iterator[tuple[str, pd.DataFrame, pd.Series]]:
    penguins = datasets.penguins()
    yield "penguins", penguins.drop(columns="species"), penguins["species"]
    for name in ("iris", "wine"):
        yield name, *getattr(bundled, f"load_{name}")(return_X_y=True, as_frame=True)
    for name in ("heart", "australian", "pima") if data else ():
        frame = pd.read_csv(data / "tables" / f"{name}.csv")
        yield name, frame.drop(columns="label"), frame["label"]


def _real(bench: Bench) -> pd.DataFrame:
    """Compare the known classes with the view that matches them best."""
    tables = {name: (frame, classes) for name, frame, classes in _labelled(bench.data)}
    lines = []
    for name in bench.some(tables):
        frame, classes = tables[name]
        scores = [
            bench.keep((name, seed), _best_view, frame, classes, seed) for seed in bench.seeds(2)
        ]
        lines.append({"table": name, "classes": classes.nunique(), **pd.DataFrame(scores).mean()})
    return pd.DataFrame(lines)


def _best_view(frame: pd.DataFrame, classes: pd.Series, seed: int) -> dict[str, float]:
    labels = fit(MultipleCoClustering(), frame, seed=seed, progress=False).labels
    best = max((labels[v] for v in labels), key=lambda v: adjusted_rand_score(classes, v))
    return {
        "views": labels.shape[1],
        "row clusters": best.nunique(),
        "row ARI": adjusted_rand_score(classes, best),
        "homogeneity": homogeneity_score(classes, best),
    }


TABLES = {
    "views-broad": _broad,
    "views-recovery": _recovery,
    "views-independent": _independent,
    "views-large": _large,
    "views-scaling": _scaling,
    "views-real": _real,
}
