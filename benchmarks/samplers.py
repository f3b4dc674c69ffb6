"""The engines that are not a model's default, beside that default and a peer."""

import importlib.util
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from pyro.infer import MCMC, NUTS, config_enumerate
from pyro.infer.autoguide import init_to_value
from sklearn.metrics import adjusted_rand_score

from benchmarks import labelled, networks, views
from benchmarks.common import Bench, timed
from inference import CollapsedGibbs, fit
from inference.core.isolation import private_pyro
from inference.diagnostics.chains import ess
from ppl_models import MDGMM, SIRM, MultipleCoClustering, Table, datasets
from ppl_models.data.pairs import Pairs

MOST_ROWS, QUICK_ROWS = 1000, 200
_PENGUINS = datasets.penguins().drop(columns="species")


def warm_up() -> None:
    for model in (MDGMM(3), MultipleCoClustering()):
        timed(fit, model, _PENGUINS, CollapsedGibbs(draws=1), seed=0)
    timed(fit, MultipleCoClustering(), _PENGUINS, "cavi", seed=0)
    timed(fit, SIRM(), datasets.karate_club(), "cavi", seed=0)


def _mode_and_sample(case: labelled.Labelled) -> tuple[bool, bool, float, float, float]:
    mode, sample = (
        timed(fit, MDGMM(case.size), case.table, method, seed=0, progress=False)
        for method in ("mcem", "gibbs")
    )
    scores = [adjusted_rand_score(case.truth, own.value.labels) for own in (mode, sample)]
    emptied = sample.value.labels.nunique() < case.size
    return (sample.value.converged, emptied, sample.seconds, *scores)


def _tables(bench: Bench) -> pd.DataFrame:
    suite = [case for case in labelled.from_folder(bench.data) if case.in_suite]
    most = bench.pick(MOST_ROWS, quick=QUICK_ROWS)
    cases = labelled.some(bench, [case for case in suite if len(case.truth) <= most] or suite)
    lines = [bench.keep(case.name, _mode_and_sample, case) for case in cases]
    table = pd.DataFrame(lines, columns=["converged", "emptied", "seconds", "mode", "sample"])
    parts = {
        "all": table,
        "converged": table[table["converged"]],
        "not converged": table[~table["converged"]],
    }
    return pd.DataFrame(
        {
            "tables": name,
            "number": len(part),
            "with an empty cluster": part["emptied"].sum(),
            "median seconds": part["seconds"].median(),
            "mean ARI": part["sample"].mean(),
            "MCEM's": part["mode"].mean(),
        }
        for name, part in parts.items()
    )


def _nuts(bench: Bench) -> pd.DataFrame:
    """Time both after MCEM, whose mode is their start. NUTS's program is compiled by torch."""
    mode = timed(fit, MDGMM(3), _PENGUINS, seed=0, progress=False)
    ours = timed(
        fit, MDGMM(3), _PENGUINS, CollapsedGibbs(draws=5000, warmup=300), seed=0, progress=False
    )
    model, start = mode.value.model, mode.value.parameters
    if "factor_variance" in start:
        start["common_factors"] = torch.zeros(
            len(_PENGUINS), len(start["factor_variance"])
        ).double()
    program = config_enumerate(lambda: model(_PENGUINS))
    kernel = NUTS(
        program,
        jit_compile=True,
        ignore_jit_warnings=True,
        init_strategy=init_to_value(values=start),
    )
    chain = MCMC(kernel, *bench.pick((250, 150), quick=(10, 10)), disable_progbar=True)
    torch.set_default_dtype(torch.float64)  # without which Pyro's compiled enumeration overflows
    with private_pyro(0):
        seconds = timed(chain.run).seconds
    torch.set_default_dtype(torch.float32)
    runs = {
        "CollapsedGibbs": (ours.value.draws, ours.seconds - mode.seconds),
        "NUTS": (chain.get_samples(group_by_chain=True), seconds),
    }
    lines = []
    for name, (draws, seconds) in runs.items():
        rates = np.array(_effective_sizes(draws)) / seconds
        lines.append((name, seconds, rates.min(), np.median(rates)))
    table = pd.DataFrame(lines, columns=["sampler", "seconds", "least ESS a second", "median"])
    table.loc[2] = ["ratio", np.nan, *(table.iloc[0, 2:] / table.iloc[1, 2:])]
    return table


def _effective_sizes(draws: Mapping[str, Any]) -> list[float]:
    """Of the sorted weights, the noise variances, and the length of each column's loadings."""
    columns, levels = (np.asarray(draws[f"{n}_loadings"]) for n in ("continuous_1", "softmax"))
    lines = np.concatenate([columns[:, :, 0], np.diff(levels, axis=2)[:, :, [0, 1, 3]]], axis=2)
    noise = np.asarray(draws["continuous_1_noise_variance"])[:, :, 0]
    figures = np.dstack([np.sort(draws["tail_weights"]), noise, np.linalg.norm(lines, axis=3)])
    return [ess(figure) for figure in figures.transpose(2, 0, 1)]


def _views(bench: Bench) -> pd.DataFrame:
    cases = views.cases(bench.data)
    case = next(c for name, c in cases.items() if "small" in name or not bench.data)
    lines = [line for seed in bench.seeds(5) for line in bench.keep(seed, _view_lines, case, seed)]
    return pd.DataFrame(lines).groupby("method", sort=False).mean().reset_index()


def _view_lines(case: views.Case, seed: int) -> list[dict[str, object]]:
    lines = []
    for method in ("gibbs", "cavi"):
        table = Table(case.frame, types=case.types)
        ours = timed(fit, MultipleCoClustering(), table, method, seed=seed, progress=False)
        found = views.found_by(ours.value)
        figures = {"share converged": float(ours.value.converged), "seconds": ours.seconds}
        lines.append({"method": method, **views.scores_of(case, found), **figures})
    if importlib.util.find_spec("lace"):
        peer = timed(views.lace_fit, case, seed)
        lines.append(
            {"method": "lace", **views.scores_of(case, peer.value), "seconds": peer.seconds}
        )
    return lines


def _networks(bench: Bench) -> pd.DataFrame:
    lines = [
        {"network": name} | bench.keep((name, seed), _network_line, *network, seed)
        for name, network in networks.chosen(bench).items()
        for seed in bench.seeds(networks.SEEDS)
    ]
    return networks.with_mean(pd.DataFrame(lines).groupby("network", sort=False).mean())


def _network_line(pairs: Pairs, truth: np.ndarray, seed: int) -> dict[str, float]:
    ours = timed(fit, networks.CORRECTED, pairs, "cavi", seed=seed, progress=False)
    return {
        "ARI of labels": networks.score(truth, ours.value.labels),
        "of coarsen()": networks.score(truth, ours.value.coarsen()),
        "seconds": ours.seconds,
        "graph-tool seconds": networks.graph_tool(pairs, seed).get("seconds", np.nan),
    }


TABLES = {
    "samplers-networks": _networks,
    "samplers-views": _views,
    "samplers-nuts": _nuts,
    "samplers-tables": _tables,
}
