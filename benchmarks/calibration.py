"""Whether the MDGMM finds the number of clusters, is as sure as it should be, and imputes well."""

from functools import partial

import numpy as np
import pandas as pd
import pyro
import torch
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from benchmarks.common import Bench, timed
from benchmarks.labelled import Labelled, from_folder, some
from benchmarks.plain_cases import overlapping
from benchmarks.selection import without_setting
from benchmarks.table_methods import scores
from inference import CollapsedGibbs, fit
from inference.core.isolation import private_pyro
from inference.mdgmm.models import estimate_of
from inference.mdgmm.predictor import Predictor
from ppl_models import MDGMM, Table, datasets
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.deep.program import site_priors
from ppl_models.mdgmm.deep.structure import Layered
from ppl_models.mdgmm.model import resolve, structure_of

SIZES = (1, 2, 3, 4, 5, 6, 2, 3, 4, 5)


def warm_up() -> None:
    timed(fit, MDGMM(), datasets.penguins(), seed=0, progress=False)


def _auto_table(bench: Bench) -> pd.DataFrame:
    sizes = bench.pick(SIZES, quick=SIZES[:3])
    return pd.DataFrame(bench.keep(seed, _auto, size, seed) for seed, size in enumerate(sizes))


def _sizes_table(bench: Bench) -> pd.DataFrame:
    sizes = bench.pick(SIZES, quick=SIZES[:2])
    return pd.DataFrame(bench.keep(seed, _sampled, size, seed) for seed, size in enumerate(sizes))


def _probabilities_table(bench: Bench) -> pd.DataFrame:
    settings = [(size, accuracy) for size in (2, 4) for accuracy in (0.8, 0.9)]
    return pd.DataFrame(bench.keep(each, _sureness, *each, bench.seeds(5)) for each in settings)


def _sampler_table(bench: Bench) -> pd.DataFrame:
    runs = pd.DataFrame(
        {"smaller share": share} | line
        for share in (0.5, 0.3)
        for seed in bench.seeds(20)
        for line in bench.keep((share, seed), _both_claims, share, seed)
    ).eval("gap = claimed - right")
    sampled = runs[runs["engine"] == "sampler"]
    found = np.where(sampled["factors"] > 0, "a factor", "none")
    runs = pd.concat([runs, sampled.assign(engine="sampler, where MCEM found " + found)])
    columns = {
        "tables": ("gap", "size"),
        "share labelled right": ("right", "mean"),
        "mean top probability": ("claimed", "mean"),
        "gap": ("gap", "mean"),
        "its se": ("gap", "sem"),
    }
    table = runs.groupby(["smaller share", "engine"]).agg(**columns)
    return table.sort_index(ascending=[False, True]).reset_index()


def _imputation_table(bench: Bench) -> pd.DataFrame:
    tables = [each for each in from_folder(bench.data) if each.size <= 10]
    tables = some(bench, [each for each in tables if not each.in_suite] or tables)
    return pd.DataFrame(bench.keep(each.name, _imputation, each, bench.seeds(2)) for each in tables)


def drawn(size: int, accuracy: float, seed: int) -> tuple[Table, np.ndarray, float]:
    """Draw 1,000 rows from the program, with clusters as far apart as gives about ``accuracy``.

    Returns the table, its true labels, and the share that the true model labels right.
    """
    like = as_cells(datasets.simulate_table(continuous=6, binary=3, categorical=3, seed=0)[0])
    model = resolve(MDGMM(size, tail=[(None, size)], robust=False), like)
    structure = structure_of(model)
    assert isinstance(structure, Layered)
    rng = np.random.default_rng(seed)
    sites = {}
    for name, prior in site_priors(structure).items():
        value = rng.standard_normal(prior.event_shape) * (size**-0.5 if "loadings" in name else 0.3)
        fixed = {"weights": 1 / size, "variance": 0.3, "gaps": 1.0}.get(name.split("_")[-1])
        sites[name] = torch.tensor(value if fixed is None else np.full(prior.event_shape, fixed))
    sites["tail_1_noise_variance"] = torch.ones(1, size, dtype=torch.float64)
    low, high = 0.0, 8.0
    for _ in range(1 if size == 1 else 8):
        distance = (low + high) / 2
        sites["tail_1_means"] = distance * (torch.eye(size, dtype=torch.float64) - 1 / size)
        with private_pyro(seed):
            trace = pyro.poutine.trace(pyro.condition(model, sites)).get_trace(like, observed=False)
        values, truth = (trace.nodes[name]["value"].numpy() for name in ("table", "cluster"))
        predictor = Predictor(estimate_of(structure, {n: v.numpy() for n, v in sites.items()}))
        right = float((predictor.probabilities(like.having(values)).argmax(axis=1) == truth).mean())
        low, high = (distance, high) if right < accuracy else (low, distance)
    types = {column.name: column.type for column in like.schema.columns}
    return Table(like.having(values).frame, types), truth, right


def _auto(size: int, seed: int) -> dict:
    table, _, right = drawn(size, (0.955, 0.97, 0.985)[seed % 3], seed)
    auto, pruned = (
        timed(fit, MDGMM(way), table, seed=seed, progress=False) for way in ("auto", "prune")
    )
    priced = partial(fit, MDGMM(), table, seed=seed, progress=False)
    return {
        "clusters": size,
        "true model's accuracy": right,
        "auto": auto.value.n_clusters,
        "auto, without peak": without_setting("peak", priced).n_clusters,
        "prune": pruned.value.n_clusters,
        "auto, seconds": auto.seconds,
    }


def _sampled(size: int, seed: int) -> dict:
    table = drawn(size, (0.955, 0.97, 0.985)[seed % 3], seed)[0]
    engine = CollapsedGibbs(draws=300, warmup=100, chains=2)
    found = timed(fit, MDGMM("prune"), table, engine, seed=seed, progress=False)
    shares = np.bincount(found.value.draws["n_clusters"].to_numpy().ravel()) / 600
    return {
        "clusters": size,
        "the posterior's mode": shares.argmax(),
        "its probability": shares.max(),
        "seconds": found.seconds,
    }


def _sureness(size: int, accuracy: float, seeds: range) -> dict:
    rows = []
    for seed in seeds:
        table, truth, right = drawn(size, accuracy, 100 + seed)
        result = timed(fit, MDGMM(size), table, seed=seed, progress=False).value
        found = scores(truth, result.labels.to_numpy())["micro precision"]
        rows.append((right, found, result.probabilities.max(axis=1).mean()))
    names = ("true model's accuracy", "share labelled right", "mean top probability")
    return {"clusters": size} | dict(zip(names, np.mean(rows, axis=0), strict=True))


def _both_claims(share: float, seed: int) -> list[dict]:
    (frame, truth), lines = overlapping(100 + seed, share), []
    for name, engine in (("MCEM", "mcem"), ("sampler", "gibbs")):
        result = timed(fit, MDGMM(2), frame, engine, seed=seed, progress=False).value
        right = np.mean(result.labels == truth)
        lines.append(
            {
                "engine": name,
                "factors": result.model.common_factors,
                "right": max(right, 1 - right),
                "claimed": result.probabilities.max(axis=1).mean(),
            }
        )
    return lines


def _imputation(each: Labelled, seeds: range) -> dict:
    cells, rows = as_cells(each.table), []
    columns = cells.schema.columns
    continuous = np.array([column.type == "continuous" for column in columns])
    levelled = np.array([bool(column.levels) for column in columns])
    for seed in seeds:
        hidden = (np.random.default_rng(seed).random(cells.values.shape) < 0.1) & cells.observed
        visible = cells.without(hidden)
        result = timed(fit, MDGMM(each.size), visible, seed=seed, progress=False).value
        ours = cells.schema.encode(result.impute()).values
        frame = pd.DataFrame(visible.values)
        plain = frame.fillna(frame.mode().iloc[0].where(levelled, frame.mean())).to_numpy()
        guesses = {"MDGMM": ours, "mean": plain}
        row = {}
        if continuous.any():
            dummies = [
                np.where(
                    np.isnan(codes)[:, None], np.nan, codes[:, None] == np.unique(plain[:, at])[1:]
                )
                for at, codes in enumerate(visible.values.T)
                if levelled[at]
            ]
            wide = np.column_stack([visible.values[:, ~levelled], *dummies])
            guesses["IterativeImputer"] = plain.copy()
            filled = timed(IterativeImputer(random_state=seed).fit_transform, wide).value
            guesses["IterativeImputer"][:, ~levelled] = filled[:, : (~levelled).sum()]
            for name, guess in guesses.items():
                errors = (guess - cells.values) / np.nanstd(cells.values, axis=0)
                row[f"RMSE, {name}"] = np.sqrt(np.mean(errors[hidden & continuous] ** 2))
        if levelled.any():
            for name, guess in (("MDGMM", ours), ("mode", plain)):
                row[f"wrong, {name}"] = np.mean((guess != cells.values)[hidden & levelled])
        rows.append(row)
    return {"table": each.name} | pd.DataFrame(rows).mean().to_dict()


TABLES = {
    "calibration-auto": _auto_table,
    "calibration-posterior": _sizes_table,
    "calibration-probabilities": _probabilities_table,
    "calibration-sampler": _sampler_table,
    "calibration-imputation": _imputation_table,
}
