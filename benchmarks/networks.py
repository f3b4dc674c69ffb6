"""The degree-corrected SIRM on labelled real networks, beside graph-tool and Louvain."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, f1_score, roc_auc_score

from benchmarks import graph_tool_peer
from benchmarks.common import Bench, Measured, timed
from inference import CollapsedGibbs, fit
from inference.core.result import solution_of
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.pairs import Pairs, hide_pairs
from ppl_models.data.relation import as_pairs
from ppl_models.sirm.likelihood import Corrected

CORRECTED = SIRM(degree_corrected=True)
WEIGHTED = SIRM(degree_corrected=True, weighted=True)
SEEDS = 3
QUICK_NODES = 100  # the most in a network of the quick tier
PREDICTED = ("frenchblogs", "eucore", "cora")
COSTS = [
    "nodes",
    "clusters",
    "broad groups",
    "share converged",
    "chains' ARI",
    "seconds",
    "graph-tool seconds",
]
BINS = (0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1)

Networks = dict[str, tuple[Pairs, np.ndarray]]


def warm_up() -> None:
    timed(fit, CORRECTED, datasets.karate_club(), CollapsedGibbs(draws=1), seed=0)
    timed(fit, CORRECTED, datasets.karate_club(), "cavi", seed=0)


def _means(bench: Bench) -> pd.DataFrame:
    fits = pd.DataFrame(
        {"network": name} | bench.keep((name, seed), _recovery, *network, seed)
        for name, network in chosen(bench).items()
        for seed in bench.seeds(SEEDS)
    )
    return fits.groupby("network", sort=False).mean()


def _time(bench: Bench) -> pd.DataFrame:
    costs = _means(bench)[COSTS].round({"clusters": 0})
    return costs.astype({"nodes": int, "clusters": int}).reset_index()


def _links(bench: Bench) -> pd.DataFrame:
    networks = chosen(bench)
    names = [name for name in PREDICTED if name in networks] or bench.some(networks)
    scores = {name: bench.keep(name, _prediction, networks[name][0]) for name in names}
    return with_mean(pd.DataFrame(scores).T.rename_axis("network"))


def chosen(bench: Bench) -> Networks:
    """Return the networks that a tier uses. The quick one takes any small ones."""
    networks = from_folder(bench.data)
    small = {name: own for name, own in networks.items() if own[0].n_nodes <= QUICK_NODES}
    return bench.pick(networks, quick=small or networks)


def from_folder(data: Path | None) -> Networks:
    """Read the networks that ``relations/networks.json`` lists, or else simulate one."""
    if data is None:
        pairs, truth = among_hubs(0)
        return {"simulated": (pairs, truth + 1)}
    networks = {}
    for name, about in json.loads((data / "relations/networks.json").read_text()).items():
        edges, nodes = (pd.read_csv(data / f"relations/{name}_{p}.csv") for p in ("edges", "nodes"))
        edges = edges if about.get("weighted") else edges.iloc[:, :2]
        with warnings.catch_warnings(action="ignore"):
            relation = (
                Relation.from_edges(edges, bipartite=True)
                if about["bipartite"]
                else Relation.from_edges(edges, nodes["node"], about["directed"])
            )
        truth = nodes.set_index("node")["label"].reindex(relation.nodes)
        pairs = (
            as_pairs(relation)
            if about.get("weighted")
            else replace(as_pairs(relation), weights=None)
        )
        networks[name] = pairs, pd.factorize(truth)[0]
    return networks


def among_hubs(seed: int) -> tuple[Pairs, np.ndarray]:
    """Plant 3 groups of 100 nodes among 200 that link by degree alone. Degrees are log-normal."""
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1, 2, -1], [100, 100, 100, 200])
    weights = rng.lognormal(0, 0.6, len(truth))
    rates = np.where(
        np.minimum.outer(truth, truth) < 0, 1, np.where(truth[:, None] == truth, 2.8, 0.1)
    )
    chances = rates * np.outer(weights, weights) / weights.mean() ** 2 * 40 / len(truth)
    upper = np.triu(rng.random(chances.shape) < chances, 1)
    return as_pairs(Relation.from_matrix(upper + upper.T)), truth


def _recovery(data: Pairs, truth: np.ndarray, seed: int) -> dict[str, float]:
    ours, peer = timed(fit, CORRECTED, data, seed=seed, progress=False), graph_tool(data, seed)
    result = ours.value
    found = {
        "labels": result.labels,
        "coarsen()": result.coarsen(),
        "coarsen(true number)": timed(result.coarsen, len(set(truth) - {-1})).value,
        "graph-tool": peer.get("labels"),
        "Louvain": louvain(data, seed).value,
    }
    return {
        name: np.nan if labels is None else score(truth, labels) for name, labels in found.items()
    } | {
        "nodes": data.n_nodes,
        "clusters": result.n_clusters,
        "broad groups": result.coarsen().max() + 1,
        "share converged": result.converged,
        "chains' ARI": solution_of(result).broad_agreement,
        "seconds": ours.seconds,
        "graph-tool seconds": peer.get("seconds", np.nan),
    }


def _prediction(data: Pairs) -> dict[str, float]:
    """Hide a tenth of the links, and as many pairs with none."""
    rng, size = np.random.default_rng(0), len(data.links) // 10
    links, others = rng.permutation(data.links), data.sample_observed(4 * size, rng)
    hidden = np.vstack([links[:size], others[~data.linked(*others.T)][:size]])
    visible = data.hiding(data.keys(*hidden.T))
    chances = {
        name: solution_of(timed(fit, model, visible, seed=0, progress=False).value).outcomes(
            *hidden.T, True
        )
        for name, model in (("corrected", CORRECTED), ("SIRM()", SIRM()))
    }
    if peer := graph_tool(visible, 0):
        slots, likelihood = np.unique(peer["labels"], return_inverse=True)[1], Corrected.of(visible)
        rates = likelihood.mean(likelihood.statistics([slots]) + 0.5)
        chances["graph-tool"] = likelihood.chances(rates[*slots[hidden.T]], *hidden.T)
    return {name: roc_auc_score(data.linked(*hidden.T), p) for name, p in chances.items()}


def _calibration(bench: Bench) -> pd.DataFrame:
    """Pool the pairs that `compare` would hide, from the networks of up to 1,000 nodes."""
    pairs = pd.concat(
        bench.keep((name, seed), _hidden_chances, data, seed)
        for name, (data, _) in chosen(bench).items()
        if data.n_nodes <= 1000
        for seed in bench.seeds(SEEDS)
    )
    bins = pairs.groupby(pd.cut(pairs["chance"], BINS).rename("predicted"), observed=True)
    columns = {"pairs": bins.size(), "mean": bins["chance"].mean(), "linked": bins["linked"].mean()}
    return pd.DataFrame(columns).reset_index()


def _hidden_chances(data: Pairs, seed: int) -> pd.DataFrame:
    visible, (*ends, linked) = hide_pairs(data, 0.1, np.random.default_rng(seed))
    engine = CollapsedGibbs(max_sweeps=300)
    result = timed(fit, CORRECTED, visible, engine, seed=seed, progress=False).value
    chances = solution_of(result).outcomes(ends[0], ends[1], True)
    return pd.DataFrame({"chance": chances, "linked": linked})


def _noise_table(bench: Bench) -> pd.DataFrame:
    return pd.DataFrame(bench.keep(seed, _noise, seed) for seed in bench.seeds(SEEDS))


def _noise(seed: int) -> dict[str, float]:
    (data, truth), row = among_hubs(seed), {}
    for name, model, engine in (
        ("corrected", CORRECTED, None),
        ("SIRM()", SIRM(), CollapsedGibbs(max_sweeps=500)),
    ):
        found = timed(fit, model, data, engine, seed=seed, progress=False)
        row[f"F1, {name}"] = f1_score(truth < 0, found.value.labels < 0)
        row[f"ARI, {name}"] = adjusted_rand_score(truth, found.value.labels)
        if engine is None:
            row["seconds"] = found.seconds
    return {"seed": seed} | row


def _weights_table(bench: Bench) -> pd.DataFrame:
    def means(cases: dict[str, Any]) -> pd.DataFrame:
        lines = [
            {"network": name} | bench.keep((name, seed), _weighed, *case(seed), seed)
            for name, case in cases.items()
            for seed in bench.seeds(SEEDS)
        ]
        return pd.DataFrame(lines).groupby("network", sort=False).mean()

    real = {
        n: lambda _, own=own: own for n, own in chosen(bench).items() if own[0].weights is not None
    }
    simulated = means({"groups that differ only in weight": by_weight_alone}).reset_index()
    return pd.concat([with_mean(means(real)), simulated]) if real else simulated


def by_weight_alone(seed: int) -> tuple[Pairs, np.ndarray]:
    """Link 120 nodes at random, with log weights that are higher by 1 within two groups."""
    rng, truth = np.random.default_rng(seed), np.arange(120) % 2
    weights = rng.lognormal(1.0 * (truth[:, None] == truth), 0.7)
    upper = np.triu(weights * (rng.random(weights.shape) < 0.3), 1)
    return as_pairs(Relation.from_matrix(upper + upper.T)), truth


def _weighed(data: Pairs, truth: np.ndarray, seed: int) -> dict[str, float]:
    ours, peer = timed(fit, WEIGHTED, data, seed=seed, progress=False), graph_tool(data, seed, True)
    quick = timed(fit, WEIGHTED, data, "cavi", seed=seed, progress=False).value
    return {
        "labels": score(truth, ours.value.labels),
        "coarsen()": score(truth, ours.value.coarsen()),
        "CAVI's labels": score(truth, quick.labels),
        "graph-tool, log-normal": score(truth, peer["labels"]) if peer else np.nan,
        "seconds": ours.seconds,
    }


def _weak_table(bench: Bench) -> pd.DataFrame:
    rates = {"two groups": (0.0125, 0.0035), "no groups": (0.008, 0.008)}
    lines = [
        {"graph": name, "engine": engine}
        | bench.keep((name, engine, seed), _weak, *own, engine, seed)
        for name, own in rates.items()
        for engine in ("gibbs", "cavi")
        for seed in bench.seeds(SEEDS)
    ]
    by_case = pd.DataFrame(lines).groupby(["graph", "engine"], sort=False)
    figures = {
        "mean ARI": ("ARI", "mean"),
        "least": ("ARI", "min"),
        "most clusters": ("clusters", "max"),
    }
    return by_case.agg(**figures, seconds=("seconds", "mean")).reset_index()


def _weak(within: float, between: float, engine: str, seed: int) -> dict[str, float]:
    relation, truth = datasets.simulate_relation(
        1000, 1000, 2, within=within, between=between, seed=seed
    )
    found = timed(fit, CORRECTED, relation, engine, seed=seed, progress=False)
    index = adjusted_rand_score(truth, found.value.labels)
    return {"ARI": index, "clusters": found.value.n_clusters, "seconds": found.seconds}


def _one_domain(data: Pairs) -> np.ndarray:
    return data.links + np.array([0, data.shape[0] * data.bipartite])


def score(truth: np.ndarray, labels: Any) -> float:
    """Return the adjusted Rand index, on the nodes that have a known group."""
    return adjusted_rand_score(truth[truth >= 0], np.asarray(labels)[: len(truth)][truth >= 0])


def louvain(data: Pairs, seed: int) -> Measured:
    """Return the labels of networkx's Louvain, and its time without that of building the graph."""
    graph, labels = nx.empty_graph(data.n_nodes), np.zeros(data.n_nodes, int)
    graph.add_edges_from(_one_domain(data).tolist())
    found = timed(nx.community.louvain_communities, graph, seed=seed)
    for number, members in enumerate(found.value):
        labels[list(members)] = number
    return replace(found, value=labels)


def graph_tool(data: Pairs, seed: int, weighted: bool = False) -> dict:
    if not graph_tool_peer.available():
        return {}
    directed = data.directed and not data.bipartite
    weights = data.weights if weighted else None
    return graph_tool_peer.fit(_one_domain(data), data.n_nodes, directed, True, seed, weights)


def with_mean(table: pd.DataFrame) -> pd.DataFrame:
    table.loc["**mean**"] = table.mean()
    return table.reset_index()


TABLES = {
    "networks-ari": lambda bench: with_mean(_means(bench).drop(columns=COSTS)),
    "networks-time": _time,
    "networks-links": _links,
    "networks-calibration": _calibration,
    "networks-noise": _noise_table,
    "networks-weights": _weights_table,
    "networks-weak": _weak_table,
}
TOGETHER = ("networks-ari", "networks-time")
