"""The degree-corrected SIRM on labelled real networks, beside graph-tool and Louvain."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, f1_score, roc_auc_score

from benchmarks import graph_tool_peer
from benchmarks.common import Bench, timed
from inference import CollapsedGibbs, fit
from inference.core.result import solution_of
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.pairs import Pairs, hide_pairs
from ppl_models.data.relation import as_pairs
from ppl_models.sirm.likelihood import Corrected

CORRECTED = SIRM(degree_corrected=True)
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
        return {"simulated": among_hubs(0)}
    networks = {}
    for name, about in json.loads((data / "relations/networks.json").read_text()).items():
        edges, nodes = (pd.read_csv(data / f"relations/{name}_{p}.csv") for p in ("edges", "nodes"))
        with warnings.catch_warnings(action="ignore"):
            relation = (
                Relation.from_edges(edges.iloc[:, :2], bipartite=True)
                if about["bipartite"]
                else Relation.from_edges(edges.iloc[:, :2], nodes["node"], about["directed"])
            )
        truth = nodes.set_index("node")["label"].reindex(relation.nodes)
        networks[name] = as_pairs(relation), pd.factorize(truth)[0]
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
    result, graph = ours.value, nx.empty_graph(data.n_nodes)
    graph.add_edges_from(_one_domain(data).tolist())
    louvain = np.zeros(data.n_nodes)
    for number, members in enumerate(nx.community.louvain_communities(graph, seed=seed)):
        louvain[list(members)] = number
    found = {
        "labels": result.labels,
        "coarsen()": result.coarsen(),
        "coarsen(true number)": timed(result.coarsen, len(set(truth) - {-1})).value,
        "graph-tool": peer.get("labels"),
        "Louvain": louvain,
    }
    return {
        name: np.nan if labels is None else adjusted_rand_score(truth, labels[: len(truth)])
        for name, labels in found.items()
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
    visible = replace(
        data,
        links=data.positions(np.sort(data.keys(*links[size:].T))),
        missing=data.positions(np.sort(data.keys(*hidden.T))),
    )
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


def _one_domain(data: Pairs) -> np.ndarray:
    return data.links + np.array([0, data.shape[0] * data.bipartite])


def graph_tool(data: Pairs, seed: int) -> dict:
    if not graph_tool_peer.available():
        return {}
    directed = data.directed and not data.bipartite
    return graph_tool_peer.fit(_one_domain(data), data.n_nodes, directed, True, seed)


def with_mean(table: pd.DataFrame) -> pd.DataFrame:
    table.loc["**mean**"] = table.mean()
    return table.reset_index()


TABLES = {
    "networks-ari": lambda bench: with_mean(_means(bench).drop(columns=COSTS)),
    "networks-time": _time,
    "networks-links": _links,
    "networks-calibration": _calibration,
    "networks-noise": _noise_table,
}
TOGETHER = ("networks-ari", "networks-time")
