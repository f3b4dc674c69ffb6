"""A latent class study: published fits, StepMix's optima, intervals, tests and known labels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score

from benchmarks import coverage
from benchmarks import table_methods as methods
from benchmarks.common import Bench, timed
from benchmarks.labelled import Labelled, from_folder, some
from benchmarks.selection import on_every_core
from inference import MCEM, fit, fit_sizes
from ppl_models import MDGMM, Table
from ppl_models.data.table import as_cells

# poLCA 1.6 (Linzer and Lewis): table, items, classes, covariate, parameters, log-likelihood.
PUBLISHED = [
    ("carcinoma", 7, 2, None, 15, -317.2568),
    ("carcinoma", 7, 3, None, 23, -293.705),
    ("values", 4, 2, None, 9, -504.4677),
    ("gss82", 4, 2, None, 13, -2783.268),
    ("gss82", 4, 3, None, 20, -2754.545),
    ("cheating", 4, 2, None, 9, -440.0271),
    ("cheating", 4, 2, "GPA", 10, -429.6384),
    ("election", 12, 3, None, 110, -16714.66),
    ("election", 12, 3, "PARTY", 112, -16222.32),
]
PARTY = np.array([-3.81813, 0.79327, 1.16155, -0.57436])
PARTY_ERRORS = np.array([0.31109, 0.06232, 0.17989, 0.06401])
SAME_OPTIMUM, LABELS_A_CLASS, DRAWN = 0.01, 5, 19


def warm_up() -> None:
    _beside_stepmix(from_folder(None)[0])


def _published(bench: Bench) -> pd.DataFrame | None:
    if bench.data is None or not (bench.data / "published").is_dir():
        return None
    lines = []
    for name, width, size, covariate, parameters, likelihood in PUBLISHED:
        frame, extra = (
            pd.read_csv(bench.data / f"published/{name}.csv"),
            [covariate] if covariate else [],
        )
        items = list(frame.columns[:width])
        table = Table(
            frame[items + extra].dropna(), dict.fromkeys(items, "categorical"), covariates=extra
        )
        model = MDGMM.latent_classes(size)
        fits = [timed(fit, model, table, seed=seed).value for seed in bench.seeds(20)]
        found = pd.DataFrame([own.statistics for own in fits])
        line = {
            "table": name + (f", with {covariate}" if covariate else ""),
            "classes": size,
            "parameters": int(found["parameters"].max()),
            "poLCA's": parameters,
            "log-likelihood": f"{found['log_likelihood'].min():.3f}",
            "largest gap": f"{(found['log_likelihood'] - likelihood).abs().max():.4f}",
        }
        if covariate == "PARTY":
            tables = np.array([own.coefficients[["estimate", "se"]] for own in fits])
            line["in a coefficient"] = f"{np.abs(tables[..., 0] - PARTY).max():.4f}"
            line["in an error"] = f"{np.abs(tables[..., 1] - PARTY_ERRORS).max():.4f}"
        lines.append(line)
    return pd.DataFrame(lines)


def _optima(bench: Bench) -> pd.DataFrame:
    found = pd.DataFrame([bench.keep(own.name, _beside_stepmix, own) for own in _suite(bench)])
    lines = []
    for name, rows in (("all", found), ("no variance vanishes", found[~found["vanishes"]])):
        typical = np.exp(np.log(rows[["ours", "theirs"]]).mean())
        lines.append(
            {
                "tables": name,
                "number": len(rows),
                "ours higher": (rows["lead"] > SAME_OPTIMUM).sum(),
                "the same": (rows["lead"].abs() <= SAME_OPTIMUM).sum(),
                "StepMix's higher": (rows["lead"] < -SAME_OPTIMUM).sum(),
                "seconds": typical["ours"],
                "over StepMix's": typical["ours"] / typical["theirs"],
                "over StepMix's, in total": rows["ours"].sum() / rows["theirs"].sum(),
            }
        )
    return pd.DataFrame(lines)


def _beside_stepmix(each: Labelled) -> dict[str, Any]:
    """Fit StepMix's model both ways: every column is Gaussian or categorical."""
    from stepmix.stepmix import StepMix

    columns = as_cells(each.table).schema.columns
    types = {own.name: "categorical" if own.levels else "continuous" for own in columns}
    table = timed(Table, each.table.frame, types).value
    ours = timed(fit, MDGMM.latent_classes(each.size), table, MCEM(starts=methods.STARTS), seed=0)
    data, descriptor = methods.stepmix_input(table)
    peer = StepMix(
        each.size, measurement=descriptor, n_init=methods.STARTS, random_state=0, progress_bar=0
    )
    theirs = timed(peer.fit, data)
    numbers = pd.DataFrame(as_cells(table).values).loc[:, [not own.levels for own in columns]]
    likelihood = peer.score(data) * len(data) - numbers.count() @ np.log(numbers.std())
    variances = [own.get("covariances", 1) for own in peer.get_parameters()["measurement"].values()]
    return {
        "lead": ours.value.statistics["log_likelihood"] - likelihood,
        "ours": ours.seconds,
        "theirs": theirs.seconds,
        "vanishes": min(map(np.min, variances)) < 1e-5 or "Vanishing" in ours.value.summary(),
    }


def _bootstrap(bench: Bench) -> pd.DataFrame:
    lines = []
    for truth, tested, tables in ((1, 2, 120), (2, 3, 120), (3, 3, 10)):
        calls = {(truth, tested, seed): (truth, tested, seed) for seed in bench.seeds(tables)}
        chances = np.array(on_every_core(bench, "none", _p_value, calls))
        line = {
            "true classes": truth,
            "test": f"{tested} against {tested - 1}",
            "tables": len(calls),
        }
        lines.append(
            line | {"rejected at 0.05": np.mean(chances <= 0.05), "mean p": chances.mean()}
        )
    return pd.DataFrame(lines)


def _p_value(truth: int, tested: int, seed: int) -> float:
    rng = np.random.default_rng([seed, truth])
    chances = np.where(np.arange(6) < np.array([0, 6, 3])[:, None], 0.8, 0.25)
    frame = pd.DataFrame(rng.binomial(1, chances[rng.integers(truth, size=300)]))
    model, method = MDGMM.latent_classes(), MCEM(starts=3)
    found = fit_sizes(model, frame, [tested], method, bootstrap=DRAWN, seed=seed, progress=False)
    return found.table["p_value"][tested]


def _known(bench: Bench) -> pd.DataFrame:
    calls = {(own.name, seed): (own, seed) for own in _suite(bench) for seed in bench.seeds(3)}
    lines = []
    for name, without, method in (
        ("MDGMM, with the labels known", "none", _with_labels),
        ("the same, without guide", "guide", _with_labels),
        ("MDGMM, without them", "none", _without_labels),
        ("logistic regression", "none", _logistic),
    ):
        own = {(name, *key): (method, *call) for key, call in calls.items()}
        lines.append(
            {"method": name, "mean ARI": np.mean(on_every_core(bench, without, _on_the_rest, own))}
        )
    return pd.DataFrame(lines)


def _on_the_rest(method: Callable, each: Labelled, seed: int) -> float:
    """Reveal five random labels of each class, or half of a small one, and score the other rows."""
    rng, known = np.random.default_rng([seed, 1]), np.full(len(each.truth), np.nan)
    for label in range(each.size):
        rows = rng.permutation(np.flatnonzero(each.truth == label))
        known[rows[: np.clip(len(rows) // 2, 1, LABELS_A_CLASS)]] = label
    rest = np.isnan(known)
    return adjusted_rand_score(each.truth[rest], np.asarray(method(each, known, seed))[rest])


def _with_labels(each: Labelled, known: np.ndarray, seed: int) -> pd.Series:
    columns = as_cells(each.table).schema.columns
    levels = {own.name: own.levels for own in columns if own.type == "ordinal"}
    frame = each.table.frame.assign(known_label=known)
    table = Table(frame, each.table.types, levels, known="known_label")
    return methods.given(table, each.size, seed).labels


def _without_labels(each: Labelled, known: np.ndarray, seed: int) -> pd.Series:
    return methods.given(each.table, each.size, seed).labels


def _logistic(each: Labelled, known: np.ndarray, seed: int) -> np.ndarray:
    values, given = methods.dummies(each.table), ~np.isnan(known)
    return LogisticRegression(max_iter=1000).fit(values[given], known[given]).predict(values)


def _suite(bench: Bench) -> list[Labelled]:
    return some(bench, [own for own in from_folder(bench.data) if own.in_suite])


TABLES = {
    "study-published": _published,
    "study-optima": _optima,
    "study-coverage": coverage.table,
    "study-bootstrap": _bootstrap,
    "study-known": _known,
}
