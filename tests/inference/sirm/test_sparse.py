"""The sparse table and its pools, at sizes that enumeration cannot reach."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

from inference import CollapsedGibbs, fit, resume
from inference.sirm.compiled.blocks import BLOCK, ROWS, count
from inference.sirm.compiled.staging import staged
from inference.sirm.gibbs import sampler as sampling
from inference.sirm.gibbs import state, task
from inference.sirm.gibbs.sampler import Sampler
from inference.sirm.gibbs.state import Moves, build_state, tuned_moves
from inference.sirm.problem import Problem
from inference.sirm.result.blocks import mean_probabilities
from inference.sirm.result.draws import by_domain
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.pairs import hide_pairs
from ppl_models.data.relation import as_pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.model import hyperparameters, likelihood_of
from tests.inference.sirm.test_sampler import run

KINDS = ["undirected", "directed", "two domains"]
CLUSTERS = 200


def mostly_empty(kind):
    """Return a weighted relation with gaps, and clusters of very unequal sizes, some noise too."""
    rng, size = np.random.default_rng(0), (1500, 1200) if kind == "two domains" else 1500
    options = {"within": 6e-4, "between": 3e-4, "directed": kind == "directed"}
    data = as_pairs(datasets.simulate_relation(size, size, 2, **options)[0])
    data = replace(data, self_loops=kind == "directed", weights=rng.lognormal(size=len(data.links)))
    data = hide_pairs(data, 2e-4, rng)[0]
    chances = 1 / np.arange(3, CLUSTERS + 4)
    slots = rng.choice(CLUSTERS + 1, data.n_nodes, p=chances / chances.sum())
    slots[: CLUSTERS + 1] = slots[-CLUSTERS - 1 :] = np.arange(CLUSTERS + 1)
    return data, slots.astype(np.int32)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sparse", [False, True])
def test_pooled_blocks_give_the_density_of_all_the_blocks(sparse, kind, corrected):
    data, slots = mostly_empty(kind)
    model = SIRM(degree_corrected=corrected, weighted=True)
    trace, blocks = run(model, data, Moves(1, 2, 1, 20, sparse=sparse), 3, slots)
    assert (trace.slots[-1] != slots).any()
    assert staged(blocks, BLOCK) < len(data.links) + 200 < blocks.tops[0] * blocks.tops[-1] / 10
    settings, likelihood = hyperparameters(model, data), likelihood_of(model, data)
    for drawn, hyper, density in zip(trace.slots, trace.hyper, trace.figures[:, 0], strict=True):
        values = {name: hyper[ROWS[name], 0 if "alpha" in name else ...] for name in settings}
        exact = collapsed.log_joint(settings, likelihood, by_domain(data, drawn), values)
        assert density == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_collapsed_moves_take_the_same_path_in_either_table(kind, corrected):
    """Their acceptances hang on every block of a row, which only the dense table visits."""
    data, slots = mostly_empty(kind)
    model, moves = SIRM(degree_corrected=corrected, weighted=True), Moves(0, 4, 1, 100)
    dense, _ = run(model, data, moves, 3, slots)
    sparse, _ = run(model, data, moves._replace(sparse=True), 3, slots)
    assert dense.accepted[1:].sum() > 20
    assert (sparse.slots == dense.slots).all()
    assert sparse.hyper == pytest.approx(dense.hyper)


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_scan_keeps_a_nodes_conditional_where_the_rough_predictive_is_poor(kind, corrected):
    """The clusters are unequal, the prior is weak, and the node's links lead to few of them."""
    rng, bipartite = np.random.default_rng(0), kind == "two domains"
    matrix = 1.0 * (rng.random((70, 70)) < 0.04) * (1 - np.eye(70))
    matrix[0] = matrix[:, 0] = 0
    matrix[0, [30, 50]] = 1
    matrix = np.triu(matrix) + np.triu(matrix).T if kind == "undirected" else matrix
    data = as_pairs(Relation.from_matrix(matrix, bipartite=bipartite))
    model = SIRM(False, 1.0, (0.2, 0.3 if corrected else 2), degree_corrected=corrected)
    problem, sizes = Problem.of(model, data), [13, 12, 10, 8, 6, 4, 3, 2, 2, 2] + [1] * 8
    slots = np.tile(np.repeat(np.arange(18, dtype=np.int32) + 1, sizes), 1 + bipartite)
    starts = np.tile(slots, (18, 1))
    starts[:, 0] = np.arange(18) + 1
    fixed = problem.settings, problem.likelihood
    exact = special.softmax(
        [collapsed.log_joint(*fixed, by_domain(data, own), problem.first_hyper) for own in starts]
    )
    sampler, scan, moves = Sampler.of(problem), Moves(scans=1, sparse=True), np.zeros((18, 18))
    for seed, at in enumerate(rng.choice(18, 8000, p=exact)):
        trace, _ = sampler.run(starts[at], sampler.first_hyper, scan, 1, seed)
        moves[at, trace.slots[0, 0] - 1] += 1
    tried = np.triu(moves + moves.T, 1) > 8  # in balance, each of these flows is even
    surplus = (moves - moves.T)[tried] ** 2 / (moves + moves.T)[tried]
    assert tried.sum() > 10
    assert stats.chi2.sf(surplus.sum(), tried.sum()) > 0.001


@pytest.mark.parametrize("corrected", [False, True])
def test_the_blocks_prior_settles_quickly_among_very_many_empty_blocks(corrected):
    data = as_pairs(datasets.simulate_relation(10_000, 10_000, 1, within=6e-4)[0])
    chances = 1 / np.arange(3, 403)
    slots = np.random.default_rng(0).choice(400, 10_000, p=chances / chances.sum()) + 1
    trace, _ = run(SIRM(degree_corrected=corrected), data, Moves(), 150, slots)
    assert len(np.unique(trace.hyper[:, BLOCK], axis=0)) == 150
    assert np.ptp(trace.figures[75:, 0]) < 1e-3 * np.ptp(trace.figures[:, 0]) + 30


def test_a_sparse_table_holds_cells_for_the_links_and_not_for_the_blocks():
    data = as_pairs(nx.ring_of_cliques(2000, 3))
    problem, slots = Problem.of(SIRM(), data), np.arange(6000, dtype=np.int32) // 3 + 1
    hyper, cells = np.ones((len(ROWS), 2)), 4 * len(data.links)
    members, blocks, _ = build_state(problem.likelihood, slots, hyper, True, 0, 1, cells)
    count(problem.graph, members, blocks)
    assert blocks.table.used[0] < cells
    assert (blocks.statistics()[0, 1:2001, 1:2001].diagonal() == 3).all()
    assert blocks.statistics()[0].sum() == 2000 * (3 + 2)  # a link between cliques is in two rows


def test_a_table_that_runs_out_of_cells_takes_the_same_path_in_more(monkeypatch):
    data, slots = mostly_empty("directed")
    moves = Moves(1, 2, 1, 20, sparse=True)
    roomy, _ = run(SIRM(), data, moves, 3, slots)
    tried = []
    monkeypatch.setattr(sampling, "_CELLS", 1)
    monkeypatch.setattr(sampling, "build_state", lambda *a: tried.append(a[-1]) or build_state(*a))
    cramped, _ = run(SIRM(), data, moves, 3, slots)
    assert tried[-1] > tried[0]
    assert (cramped.slots == roomy.slots).all()


def test_the_table_is_sparse_only_where_the_blocks_far_outnumber_the_links():
    data = as_pairs(nx.ring_of_cliques(1000, 4))
    cliques = np.arange(4000) // 4
    assert tuned_moves(data, cliques + 1, True).sparse
    assert not tuned_moves(data, cliques // 5 + 1, True).sparse


def test_many_clusters_in_one_domain_alone_get_a_sparse_table():
    data = as_pairs(Relation.from_matrix(np.tile(np.eye(3), (1000, 1))))
    assert tuned_moves(data, np.append(np.arange(3000), np.arange(3)) + 1, True).sparse


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize("corrected", [False, True])
def test_a_fit_in_a_sparse_table_finds_the_groups_and_resumes(corrected, monkeypatch):
    chosen = []

    def watched(*arguments):
        chosen.append(state.tuned_moves(*arguments))
        return chosen[-1]

    monkeypatch.setattr(task, "tuned_moves", watched)
    model, engine = SIRM(degree_corrected=corrected), CollapsedGibbs(draws=6, warmup=6, chains=1)
    result = resume(fit(model, nx.ring_of_cliques(600, 8), engine, seed=0), 4)
    assert {moves.sparse for moves in chosen} == {True}
    assert result.draws.sizes["draw"] == 10
    assert adjusted_rand_score(np.arange(4800) // 8, result.labels) > 0.99


@pytest.mark.parametrize("kind", KINDS[1:])
def test_many_clusters_block_probabilities_are_the_means_over_their_pairs(kind):
    (data, slots), rng = mostly_empty(kind), np.random.default_rng(1)
    likelihood = likelihood_of(SIRM(degree_corrected=True), data)
    estimate, drawn = by_domain(data, slots), by_domain(data, rng.permutation(slots))
    values = rng.random((CLUSTERS + 1, CLUSTERS + 1))
    means = np.outer(*likelihood.propensities) * values[np.ix_(drawn[0], drawn[-1])]
    found = mean_probabilities(likelihood, estimate, drawn, values)
    for row, column in [(1, 2), (2, 1), (3, 3), (150, 7)]:
        pairs = np.ix_(estimate[0] == row, estimate[-1] == column)
        assert found[row, column] == pytest.approx(means[pairs].mean())
