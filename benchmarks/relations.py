"""The SIRM: what it recovers, how it predicts beside the IRM, and what a sweep costs."""

import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, f1_score

from benchmarks import graph_tool_peer
from benchmarks.common import Bench, isolated, timed
from benchmarks.plain_gibbs import plain_sweep
from inference import CollapsedGibbs, fit, fitting
from inference.core.result import solution_of
from inference.sirm.gibbs.sampler import Sampler
from inference.sirm.gibbs.state import Moves, tuned_moves
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.pairs import hide_pairs
from ppl_models.data.relation import as_pairs
from ppl_models.datasets.networks import dense_blocks
from ppl_models.sirm.counts import block_counts
from ppl_models.sirm.likelihood import Plain

ABSENT = "not installed"
PLANTED = {"within": 0.7, "between": 0.15, "background": 0.02}
MODELS = {"SIRM()": SIRM(), "corrected": SIRM(degree_corrected=True)}
FRESH_PAIRS = 250_000
PAPER_SIZES = (
    (500, 50, 3),
    (1000, 50, 3),
    ((400, 500), (40, 50), (4, 5)),
    ((800, 900), (40, 50), (4, 5)),
)


def warm_up() -> None:
    timed(fit, SIRM(), datasets.karate_club(), CollapsedGibbs(draws=1), seed=0)


def load(data: Path, name: str) -> tuple[Relation, pd.Series]:
    """Read a network of the benchmark folder, and its nodes' labels."""
    edges, nodes = (pd.read_csv(data / f"relations/{name}_{p}.csv") for p in ("edges", "nodes"))
    with warnings.catch_warnings(action="ignore"):
        relation = Relation.from_edges(edges, nodes["node"], directed=name != "football")
    return relation, nodes["label"]


def recovery(bench: Bench) -> pd.DataFrame:
    """Default fits for each seed, beside graph-tool's."""
    if bench.data:
        cases = {name: load(bench.data, name) for name in ("football", "needles")}
    else:
        cases = {
            "simulated groups": datasets.simulate_relation(120, 120, 12, between=0.04),
            "simulated needles": datasets.simulate_relation(1000, 50, 3, directed=True, **PLANTED),
        }
    return pd.DataFrame(
        {"data": name, "seed": seed} | bench.keep((name, seed), _recovered, *case, seed)
        for name, case in cases.items()
        for seed in bench.seeds(5)
    )


def _recovered(relation: Relation, truth: pd.Series, seed: int) -> dict[str, object]:
    ours = timed(fit, SIRM(), relation, seed=seed, progress=False)
    labels, peer = ours.value.labels, _graph_tool(relation, False, seed)
    return {
        "ARI": adjusted_rand_score(truth, labels),
        "F1, relevant": f1_score(truth >= 0, labels >= 0) if truth.min() < 0 else None,
        "converged": "yes" if ours.value.converged else "no",
        "seconds, a posterior": ours.seconds,
        "graph-tool ARI": adjusted_rand_score(truth, peer["labels"]) if peer else ABSENT,
        "graph-tool seconds, one partition": peer.get("seconds"),
    }


def held_out(bench: Bench) -> pd.DataFrame:
    """Hide 1% of the pairs, as the paper does, from default fits of the SIRM and of the IRM."""
    sizes = bench.pick(PAPER_SIZES, quick=PAPER_SIZES[:1])
    return pd.DataFrame(bench.keep(seed, _held_out, own, seed) for seed, own in enumerate(sizes))


def _held_out(sizes: tuple, seed: int) -> dict[str, object]:
    relation, truth = datasets.simulate_relation(*sizes, directed=True, seed=seed, **PLANTED)
    visible, hidden = hide_pairs(as_pairs(relation), 0.01, np.random.default_rng(seed))
    fresh = as_pairs(relation).sample_observed(FRESH_PAIRS, np.random.default_rng(seed)).T
    chance, scores, expected = _true_chances(truth, *fresh), [], []
    for model in (SIRM(), SIRM(relevance=False)):
        result = timed(fit, model, visible, seed=seed, progress=False).value
        predicted = solution_of(result).outcomes(*fresh, True)
        scores.append(solution_of(result).held_out(hidden))
        expected.append(chance * np.log(predicted) + (1 - chance) * np.log1p(-predicted))
    return {
        "nodes": " x ".join(map(str, np.atleast_1d(sizes[0]))),
        "hidden pairs": len(hidden[0]),
        "SIRM": f"{scores[0].mean():.5f}",
        "IRM": f"{scores[1].mean():.5f}",
        "SIRM - IRM": _with_error(scores[0] - scores[1]),
        "the same, expected on new links": _with_error(expected[0] - expected[1]),
    }


def sweep_speed(bench: Bench) -> pd.DataFrame:
    """Time both samplers from one state of one model, whose fixed priors give fewer clusters."""
    if bench.data:
        name, pairs = "polblogs", as_pairs(load(bench.data, "polblogs")[0])
    else:
        options = {"within": 0.2, "between": 0.003, "directed": True}
        name = "simulated"
        pairs = as_pairs(datasets.simulate_relation(1500, 1500, 30, **options)[0])
    flat, sweeps = (1, 1), bench.pick(20, quick=5)
    model = SIRM(alpha=1, block_prior=flat, background_prior=flat, relevance_prior=flat)
    settled = timed(fit, model, pairs, CollapsedGibbs(draws=1, warmup=100, chains=1), seed=0).value
    slots = solution_of(settled).draws.flat[-1].astype(np.int32)
    sampler = Sampler.of(model, Plain.of(pairs))
    slots = np.unique(np.append(0, slots), return_inverse=True)[1][1:].astype(np.int32)
    room = int(slots.max()) + 20

    def plain(count: int) -> None:
        own, rng = slots.copy(), np.random.default_rng(0)
        links = block_counts(pairs, [own], (room, room))[0].astype(float)
        sizes, graph = np.bincount(own, minlength=room).astype(float), sampler.graph
        for _ in range(count):
            uniforms = rng.random(len(own))
            plain_sweep(graph.offsets, graph.entries, own, links, sizes, 1.0, 1.0, 1.0, uniforms)

    plain(1)
    every = tuned_moves([slots], greedy=False)
    seconds = {"plain compiled sweep": timed(plain, sweeps).seconds}
    for label, moves in (("ours, the same updates", Moves(scans=1)), ("ours, every move", every)):
        seconds[label] = timed(sampler.run, slots, sampler.first_hyper, moves, sweeps, 0).seconds
    return pd.DataFrame(
        {
            "data": name,
            "clusters": int(slots.max()),
            "sampler": label,
            "ms a sweep": 1000 * spent / sweeps,
            "times faster": seconds["plain compiled sweep"] / spent,
        }
        for label, spent in seconds.items()
    )


def scaling(bench: Bench) -> pd.DataFrame:
    """Ten times the nodes, with the same degree and clusters."""
    parts, sizes = [], bench.pick((10_000, 100_000), quick=(500, 5_000))
    for name, model in MODELS.items():
        table = pd.DataFrame(bench.keep((name, nodes), _scaled, model, nodes) for nodes in sizes)
        for ratio, column in (("time ratio", "seconds"), ("memory ratio", "MB allocated at peak")):
            table[ratio] = table[column] / table[column][0]
        table.insert(0, "model", name)
        parts.append(table)
    return pd.concat(parts)


def large(bench: Bench) -> pd.DataFrame:
    """One chain of 100 sweeps in a new process, beside graph-tool's degree-corrected fit."""
    if bench.data and not bench.quick:
        edges = pd.read_csv(bench.data / "relations/enron_edges.csv.gz")
        name, relation = "enron", Relation.from_edges(edges)
    else:
        name, relation = "simulated", _sparse_groups(bench.pick(10_000, quick=2_000))
    ours = {
        name: bench.keep(name, isolated, _one_chain, model, relation, 100)
        for name, model in MODELS.items()
    }
    peer = _graph_tool(relation, True, 0)
    rows = [
        *(
            (f"{name}: one chain's draws", *found.value, found.seconds, found.megabytes)
            for name, found in ours.items()
        ),
        (
            "graph-tool: one partition",
            len(set(peer["labels"])),
            None,
            peer["seconds"],
            peer["megabytes"],
        )
        if peer
        else (f"graph-tool: {ABSENT}", None, None, None, None),
    ]
    columns = ["method", "clusters", "seconds a sweep", "seconds in all", "peak MB"]
    table = pd.DataFrame(rows, columns=columns).astype({"clusters": "Int64"})
    table.insert(0, "data", f"{name}, {len(relation.nodes):,} nodes")
    return table


def _one_chain(model: SIRM, relation: Relation, sweeps: int) -> tuple[int, float]:
    """Return the number of clusters, and the CPU seconds a sweep from the start's end."""
    clock: list[float] = []
    engine = CollapsedGibbs(chains=1, draws=sweeps // 2, warmup=sweeps // 2)
    result = fitting.run(
        model, relation, engine, 0, watcher=lambda *_: clock.append(time.process_time())
    )
    return result.n_clusters, (clock[-1] - clock[0]) / sweeps


def _scaled(model: SIRM, nodes: int) -> dict[str, object]:
    relation = _sparse_groups(nodes)
    whole = timed(_one_chain, model, relation, 100)
    clusters, seconds = whole.value
    tracemalloc.start()
    timed(_one_chain, model, relation, 10)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return {
        "nodes": f"{nodes:,}",
        "links": f"{len(as_pairs(relation).links):,}",
        "clusters": clusters,
        "ms a sweep": 1000 * seconds,
        "seconds": whole.seconds,
        "MB allocated at peak": peak,
    }


def _sparse_groups(nodes: int) -> Relation:
    """Ten clusters, with a mean degree of about 20."""
    return datasets.simulate_relation(nodes, nodes, 10, within=160 / nodes, between=4 / nodes)[0]


def _true_chances(truth: object, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    rows, columns = truth if isinstance(truth, tuple) else (truth, truth)
    dense = dense_blocks(rows.max() + 1, columns.max() + 1)
    blocks = np.where(dense, PLANTED["within"], PLANTED["between"])
    chances = np.pad(blocks, (1, 0), constant_values=PLANTED["background"])
    return chances[rows.to_numpy()[sources] + 1, columns.to_numpy()[targets] + 1]


def _with_error(differences: np.ndarray) -> str:
    return f"{differences.mean():+.1e} ± {differences.std(ddof=1) / len(differences) ** 0.5:.1e}"


def _graph_tool(relation: Relation, corrected: bool, seed: int) -> dict:
    if not graph_tool_peer.available():
        return {}
    links, nodes = as_pairs(relation).links, len(relation.nodes)
    return graph_tool_peer.fit(links, nodes, relation.directed, corrected, seed)


TABLES = {
    "relations-recovery": recovery,
    "relations-held-out": held_out,
    "relations-sweep": sweep_speed,
    "relations-scaling": scaling,
    "relations-large": large,
}
