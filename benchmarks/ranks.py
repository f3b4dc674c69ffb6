"""Simulation-based calibration (Talts et al., 2018): a true value's rank among a sampler's draws.

Each Pyro program draws parameters and then data. What a fit would take from the data stays fixed:
the degrees, the transforms and the architecture.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyro
from scipy import stats

from benchmarks.common import Bench, timed
from inference import CollapsedGibbs, fit
from inference.coclustering.gibbs import task as views
from inference.coclustering.gibbs.arrays import Labels
from inference.core.isolation import private_pyro
from inference.mdgmm.models import estimate_of
from inference.mdgmm.study import responses
from inference.sirm.compiled.blocks import ROWS
from inference.sirm.gibbs.sampler import Sampler
from inference.sirm.gibbs.state import Moves
from inference.sirm.problem import Problem
from inference.sirm.result.draws import partition_figures
from ppl_models import MDGMM, SIRM, MultipleCoClustering, Priors, Relation, datasets
from ppl_models.coclustering.model import program_of
from ppl_models.data.relation import as_pairs
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.sirm.model import hyperparameters, likelihood_of
from ppl_models.sirm.program import Program

REPEATS, DRAWS, THINNING, WARMUP = 200, 99, 20, 300
KEPT = slice(WARMUP, None, THINNING)
SWEEPS = WARMUP + DRAWS * THINNING

Figures = dict[str, np.ndarray]
"""Each quantity's true value, and then its draws."""


def _table(cases: dict[str, Callable[[int], Figures]], bench: Bench) -> pd.DataFrame:
    rng, lines = np.random.default_rng(0), []
    for sampler, case in cases.items():
        seeds = range(bench.pick(REPEATS, quick=10))
        runs = [bench.keep((sampler, seed), timed, case, seed).value for seed in seeds]
        for name in runs[0]:
            truth, draws = np.hsplit(np.array([own[name] for own in runs]), [1])
            ranks = (draws < truth).sum(axis=1) + rng.integers((draws == truth).sum(axis=1) + 1)
            uniform = stats.chisquare(np.bincount(ranks // 10, minlength=10)).pvalue
            covered = np.mean((ranks >= 5) & (ranks < 95))
            lines.append((sampler, name, uniform, covered))
    return pd.DataFrame(
        lines, columns=["sampler", "quantity", "p of uniform ranks", "90% coverage"]
    )


def _drawn(program: Any, seed: int, *arguments: Any) -> dict[str, np.ndarray]:
    with private_pyro(seed):
        trace = pyro.poutine.trace(program).get_trace(*arguments, observed=False)
    return {name: np.asarray(node["value"]) for name, node in trace.iter_stochastic_nodes()} | {
        name: np.asarray(trace.nodes[name]["value"]) for name in trace.observation_nodes
    }


def _sampled(
    model: MDGMM, rows: int, thinning: int, seed: int
) -> tuple[MDGMM, dict[str, np.ndarray], Any]:
    """Return the settled model, the sites that it drew, and the thinned posterior."""
    kinds = {"continuous": 2, "binary": 1, "ordinal": 1, "categorical": 1, "count": 0}
    like = as_cells(datasets.simulate_table(rows, 2, seed=0, **kinds)[0])
    model = resolve(model, like)
    truth = _drawn(model, seed, like)
    engine = CollapsedGibbs(draws=DRAWS * thinning, warmup=WARMUP, chains=1)
    result = fit(model, replace(like, values=truth["table"]), engine, seed=seed, progress=False)
    return model, truth, result.draws.isel(chain=0, draw=slice(None, None, thinning))


def _sparse(seed: int) -> Figures:
    priors = Priors(weight_concentration=0.2)
    _, truth, draws = _sampled(
        MDGMM(4, common_factors=0, robust=False, priors=priors), 20, THINNING // 4, seed
    )
    return {"n_clusters": np.append(len(np.unique(truth["cluster"])), draws["n_clusters"])}


def _mdgmm(seed: int) -> Figures:
    model, truth, draws = _sampled(MDGMM(2, robust=False, prune=False), 40, THINNING, seed)
    true = responses.by_draw([estimate_of(structure_of(model), truth)])[0, truth["cluster"][0]]
    means = np.vstack([true, draws["response"].isel(cluster=draws["row_cluster"][:, 0])])

    def both(name: str) -> np.ndarray:
        return np.concatenate([truth[name][None], draws[name]])

    loadings = both("continuous_1_loadings")[:, 0, 0]
    return {
        "largest weight": both("tail_weights").max(axis=1),
        "a column's noise": both("continuous_1_noise_variance")[:, 0, 0],
        "its gap between clusters": np.abs(loadings[:, 0]),
        "its common variance": (loadings[:, 1:] ** 2).sum(axis=1),
        "an ordinal's gap": both("ordinal_gaps")[:, 0],
        "a mean of the first row's cluster": means[:, 0],
        "a level's share in it": means[:, -1],
    }


def _sirm(corrected: bool, weighted: bool, seed: int) -> Figures:
    model, nodes = SIRM(degree_corrected=corrected, weighted=weighted, truncation=60), 14
    like = np.random.default_rng(0).random((nodes, nodes)) < np.linspace(0.1, 0.5, nodes)
    data = as_pairs(Relation.from_matrix(like & ~np.eye(nodes, dtype=bool), directed=True))
    data = replace(data, weights=np.random.default_rng(0).lognormal(size=len(data.links)))
    likelihood = likelihood_of(model, data)
    truth = _drawn(Program(likelihood, True, model.truncation, hyperparameters(model, data)), seed)
    counts = truth["links"].astype(int)
    links = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0).astype(np.int32)
    weights = truth["weights"][tuple(links.T)] if weighted else None
    drawn = replace(likelihood, data=replace(data, links=links, weights=weights))
    sampler = Sampler.of(Problem.of(model, drawn))
    trace, _ = sampler.run(
        np.ones(nodes, np.int32), sampler.first_hyper, Moves(1, 3, 1, 4), SWEEPS, seed
    )
    slots = np.vstack(
        [(truth["cluster"].argmax(axis=1) + 1) * truth["relevant"], trace.slots[KEPT]]
    )
    alpha = np.append(truth["alpha"], trace.hyper[KEPT, ROWS["alpha"], 0])
    return partition_figures(slots.astype(int), True) | {"alpha": alpha}


def _views(seed: int) -> Figures:
    families, model = ("continuous", "count", "binary"), MultipleCoClustering(max_views=4)
    like = as_cells(datasets.simulate_views(15, 9, row_clusters=(2,), families=families, seed=0)[0])
    program, table = program_of(model, like), like.values.copy()
    truth, held = _drawn(program, seed), np.empty(table.shape[1], int)
    for group in program.groups:
        table[:, group.positions[:, 0]] = truth[group.name]
        held[group.features] = truth[f"{group.name}_cluster"].argmax(axis=1) // group.sticks.limit
    rows = truth["row_cluster"][:, 0].argmax(axis=2).T
    sampler = views.Sampler.of(
        replace(program, table=table), [g.statistics(table) for g in program.groups]
    )
    start = Labels(0 * rows, 0 * held, 0 * held)
    found = sampler.run(start, views.Moves(), SWEEPS, np.random.default_rng(seed)).labels
    joined = (
        np.concatenate([[own], part[KEPT]])
        for own, part in zip((rows, held, held), found, strict=True)
    )
    return views.figures(Labels(*joined))


TABLES = {
    "ranks-tables": partial(_table, {"MDGMM": _mdgmm, "sparse MDGMM": _sparse}),
    "ranks-networks": partial(
        _table,
        {
            "SIRM": partial(_sirm, False, False),
            "corrected SIRM": partial(_sirm, True, False),
            "weighted SIRM": partial(_sirm, False, True),
        },
    ),
    "ranks-views": partial(_table, {"co-clustering": _views}),
}
