"""The SIRM: what it recovers, how it predicts beside the IRM, and what a sweep costs."""

import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, f1_score

from benchmarks import graph_tool_peer, networks
from benchmarks.common import Bench, Measured, isolated, timed
from benchmarks.plain_gibbs import plain_sweep
from inference import CollapsedGibbs, fit, fitting
from inference.core.result import solution_of
from inference.sirm.gibbs.sampler import Sampler
from inference.sirm.gibbs.state import Moves, tuned_moves
from inference.sirm.problem import Problem
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.pairs import Pairs, hide_pairs
from ppl_models.data.relation import as_pairs
from ppl_models.datasets.networks import dense_blocks
from ppl_models.sirm.counts import block_counts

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
    timed(fit, SIRM(), datasets.karate_club(), "cavi", seed=0)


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
    sampler = Sampler.of(Problem.of(model, pairs))
    slots = np.unique(np.append(0, slots), return_inverse=True)[1][1:].astype(np.int32)
    room = int(slots.max()) + 20

    def plain(count: int) -> None:
        own, rng = slots.copy(), np.random.default_rng(0)
        links = block_counts(pairs, [own], (room, room))[0].astype(float)
        sizes, graph = np.bincount(own, minlength=room).astype(float), sampler.problem.graph
        for _ in range(count):
            uniforms = rng.random(len(own))
            plain_sweep(graph.offsets, graph.entries, own, links, sizes, 1.0, 1.0, 1.0, uniforms)

    plain(1)
    every = tuned_moves(pairs, slots, warming=False)
    seconds = {"plain compiled sweep": timed(plain, sweeps).seconds}
    for label, moves in (("ours, a scan", Moves(scans=1)), ("ours, every move", every)):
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


def by_clusters(bench: Bench) -> pd.DataFrame:
    """Sweeps from the true partition, with the same nodes and links and ever more clusters."""
    nodes, lines = bench.pick(64_000, quick=8_000), []
    for clusters in bench.pick((10, 160, 1280, 2560, 4800), quick=(10, 160, 800)):
        relation, truth = _communities(nodes, clusters, 10)
        data, slots = as_pairs(relation), truth.to_numpy(np.int32) + 1
        moves = tuned_moves(data, slots, warming=False)
        line = {"clusters": clusters, "chosen": "sparse" if moves.sparse else "dense"}
        for name, model in MODELS.items():
            sampler = Sampler.of(Problem.of(model, data))
            hyper = sampler.run(slots, sampler.first_hyper, Moves(), 10, 0)[0].hyper[-1]
            for table in ("dense", "sparse"):
                own = moves._replace(sparse=table == "sparse")
                spent = timed(sampler.run, slots, hyper, own, 10, 0).seconds
                line[f"{name}, {table}"] = 1e6 * spent / (10 * nodes)
        lines.append(line)
    return pd.DataFrame(lines)


def million(bench: Bench) -> pd.DataFrame:
    """Each method on one planted network, and ours in a new process."""
    relation, truth = _communities(*bench.pick((100_000, 200), quick=(5_000, 100)), 20)
    peer = bench.keep("Louvain", networks.louvain, as_pairs(relation), 0)
    engines = {"CAVI": "cavi", "4 chains of 100 sweeps": CollapsedGibbs(draws=50, warmup=50)}
    found = {
        f"{model}: {name}": bench.keep(
            (model, name), isolated, _labels, MODELS[model], relation, own
        )
        for model, name, own in [("SIRM()", "CAVI", "cavi")]
        + [("corrected", *e) for e in engines.items()]
    }
    return pd.DataFrame(
        {
            "method": name,
            "clusters": len(set(own.value) - {-1}),
            "ARI": adjusted_rand_score(truth, own.value),
            "seconds": own.seconds,
            "of Louvain's": own.seconds / peer.seconds,
            "peak MB": own.megabytes,
        }
        for name, own in (found | {"networkx's Louvain": peer}).items()
    )


def large(bench: Bench) -> pd.DataFrame:
    """Degree-corrected fits in a new process, each scored by its partition's density."""
    if bench.data and not bench.quick:
        relation = Relation.from_edges(pd.read_csv(bench.data / "relations/enron_edges.csv.gz"))
    else:
        relation = _sparse_groups(bench.pick(10_000, quick=2_000))
    model, engines = (
        MODELS["corrected"],
        {"CAVI": "cavi", "4 chains of 100 sweeps": CollapsedGibbs(draws=50, warmup=50)},
    )
    found = {
        name: bench.keep(name, isolated, _labels, model, relation, own)
        for name, own in engines.items()
    }
    if peer := _graph_tool(relation, True, 0):
        found["graph-tool"] = Measured(np.array(peer["labels"]), peer["seconds"], peer["megabytes"])
    sampler = Sampler.of(Problem.of(model, as_pairs(relation)))

    def density(labels: np.ndarray) -> int:
        """Average over the hyperparameters' posterior, given the partition."""
        slots = np.unique(np.append(-1, labels), return_inverse=True)[1][1:]
        return round(
            sampler.run(slots, sampler.first_hyper, Moves(), 200, 0)[0].figures[100:, 0].mean()
        )

    return pd.DataFrame(
        {
            "method": name,
            "clusters": len(set(own.value) - {-1}),
            "log density": f"{density(own.value):,}",
            "seconds": own.seconds,
            "peak MB": own.megabytes,
        }
        for name, own in found.items()
    )


def recommending(bench: Bench) -> pd.DataFrame:
    """Ten links for each node, beside scoring every pair of a hundred nodes."""
    cases = networks.chosen(bench)
    names = [name for name in ("eucore", "eurosis", "cora") if name in cases] or list(cases)[:1]
    return pd.DataFrame(
        {"network": name, "model": model}
        | bench.keep((name, model), _recommended, MODELS[model], cases[name][0])
        for name in names
        for model in MODELS
    )


def _recommended(model: SIRM, data: Pairs) -> dict[str, float]:
    fitted = timed(fit, model, data, CollapsedGibbs(max_sweeps=300), seed=0, progress=False)
    found, some = timed(fitted.value.recommend, 10), data.nodes[:: max(len(data.nodes) // 100, 1)]
    every = timed(fitted.value.recommend, data.shape[1], some)
    best, ours = (
        every.value.groupby("source").head(10),
        found.value[found.value["source"].isin(some)],
    )
    return {
        "fit, seconds": fitted.seconds,
        "recommend": found.seconds,
        "every pair, scaled up": every.seconds * len(data.nodes) / len(some),
        "share of the best ten's probability": ours["probability"].sum()
        / best["probability"].sum(),
    }


def _labels(model: SIRM, relation: Relation, engine: CollapsedGibbs | str) -> np.ndarray:
    return fit(model, relation, engine, seed=0, progress=False).labels.to_numpy()


def _communities(nodes: int, clusters: int, degree: int) -> tuple[Relation, pd.Series]:
    """Plant groups of equal size, which hold seven in ten of their nodes' links."""
    rates = {"within": 0.7 * degree * clusters / nodes, "between": 0.3 * degree / nodes}
    return datasets.simulate_relation(nodes, nodes, clusters, **rates)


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
    "relations-clusters": by_clusters,
    "relations-million": million,
    "relations-large": large,
    "relations-recommend": recommending,
}
