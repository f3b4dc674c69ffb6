"""The compiled sampler, against exact posteriors and independent arithmetic."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numba import njit
from scipy import special

from inference.sirm.compiled.blocks import ROWS
from inference.sirm.compiled.evidence import BETA, GAMMA, digamma, evidence_of
from inference.sirm.gibbs.regroup import MOVES
from inference.sirm.gibbs.sampler import Sampler
from inference.sirm.gibbs.state import Moves
from inference.sirm.problem import Problem
from inference.sirm.result.draws import by_domain
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.pairs import hide_pairs
from ppl_models.data.relation import as_pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.counts import block_counts
from ppl_models.sirm.model import hyperparameters, likelihood_of
from tests.ppl_models.sirm.oracle import CASES, WEIGHTED, Case

BATCHES = 50
KINDS = {
    "single nodes": Moves(singles=6),
    "scans": Moves(scans=1, singles=2),
    "scans along links": Moves(scans=1, singles=2, few=0),
    "split-merge": Moves(pairings=5),
    "all": Moves(1, 2, 2, 1),
    "sparse scans": Moves(scans=1, singles=2, sparse=True),
    "sparse split-merge": Moves(pairings=5, sparse=True),
    "sparse, all": Moves(1, 2, 2, 1, sparse=True),
}
EVERY = CASES | WEIGHTED


def run(model, data, moves, sweeps, slots=None, seed=0):
    sampler = Sampler.of(Problem.of(model, data))
    slots = np.ones(data.n_nodes, np.int32) if slots is None else np.asarray(slots, np.int32)
    return sampler.run(slots, sampler.first_hyper, moves, sweeps, seed)


def assert_frequencies(case, slots, states, exact):
    """Each state's error, and their mean square, must be what the batches' own spread allows."""
    codes, known = case.codes(slots), case.codes(states)
    assert np.isin(codes, known).all()
    batches = (codes.reshape(BATCHES, -1, 1) == known).mean(axis=1)
    floor = exact * (1 - exact) / len(codes)
    error = np.sqrt(np.maximum(batches.var(axis=0, ddof=1) / BATCHES, floor))
    z = ((batches.mean(axis=0) - exact) / error)[exact * len(codes) > 20]
    assert np.abs(z).max() < 5
    assert np.mean(z**2) < 1 + 5 * math.sqrt(2 / len(z))


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=() if "all" in kind else pytest.mark.slow) for kind in KINDS]
)
@pytest.mark.parametrize("name", EVERY)
def test_frequencies_match_the_exact_posterior(name, kind):
    case = EVERY[name]
    trace, _ = run(case.model, case.data, KINDS[kind], 40_000)
    assert_frequencies(case, trace.slots, *case.posterior())


@pytest.mark.parametrize("kind", ["", ", corrected"])
@pytest.mark.parametrize("name", ["directed", "undirected, unobserved, loops"])
def test_swaps_alone_keep_the_posterior_among_the_states_that_they_reach(name, kind):
    case = CASES[name + kind]
    trace, _ = run(case.model, case.data, Moves(swaps=1), 40_000, [1, 1, 2, 3, 3])
    states = np.array([[1, 1, 2, 3, 3], [0, 0, 2, 3, 3], [1, 1, 0, 3, 3], [1, 1, 2, 0, 0]])
    exact = special.softmax([case.log_density(state) for state in states])
    assert_frequencies(case, trace.slots, states, exact)


@pytest.mark.parametrize("name", ["directed", "two domains", "two domains, corrected"])
def test_every_move_is_accepted_in_both_directions(name):
    trace, _ = run(CASES[name].model, CASES[name].data, Moves(0, 2, 1, 2), 2000)
    assert dict(zip(MOVES, trace.accepted > 10, strict=True)) == dict.fromkeys(MOVES, True)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_scans_along_links_reach_clusters_that_no_link_leads_to(sparse, bipartite, corrected):
    """Tiny relations have few clusters that a walk misses. Here the first node's walks miss six."""
    truth = np.repeat(np.arange(8) + 1, 6)
    matrix = 1.0 * (truth[:, None] == truth)
    matrix[0] = matrix[:, 0] = 0
    matrix[0, [6, 12]] = matrix[[6, 12], 0] = 1
    flat = {"block_prior": (300, 300), "diagonal_prior": "same" if bipartite else (300, 300)}
    model = CASES["two domains" if bipartite else "directed"].model
    case = Case(replace(model, degree_corrected=corrected, **flat), matrix, bipartite=bipartite)
    sampler, rng = Sampler.of(Problem.of(case.model, case.data)), np.random.default_rng(0)
    start = np.tile(truth, 1 + bipartite).astype(np.int32)
    exact = special.softmax([case.log_density([slot, *start[1:]]) for slot in range(9)])
    moves, scan = np.zeros((9, 9)), Moves(scans=1, few=0, sparse=sparse)
    for seed in range(3000):  # from its conditional, a node must move as often each way
        start[0] = rng.choice(9, p=(exact + 1 / 9) / 2)
        trace, _ = sampler.run(start, sampler.first_hyper, scan, 1, seed)
        moves[start[0], trace.slots[0, 0]] += 1
    assert moves[4:, :4].sum() > 50
    each = (exact / moves.sum(axis=1))[:, None]
    flows, variances = each * moves, each**2 * (moves + 1)
    assert np.abs((flows - flows.T) / np.sqrt(variances + variances.T)).max() < 4


@pytest.mark.parametrize("name", ["block_prior", "weight_prior"])
def test_a_prior_is_drawn_from_its_exact_conditional(name):
    rng = np.random.default_rng(0)
    data = as_pairs(datasets.simulate_relation(60, 60, 12, between=0.02)[0])
    data, slots = (
        replace(data, weights=rng.lognormal(size=len(data.links))),
        rng.integers(1, 13, 60),
    )
    model = SIRM(False, 1.0, (1, 1), diagonal_prior=(1, 1), weighted=True, weight_prior=(2, 1))
    model = replace(model, **{name: None})
    likelihood, settings = likelihood_of(model, data), hyperparameters(model, data)
    drawn = np.log(run(model, data, Moves(), 10_000, slots)[0].hyper[500:, ROWS[name]])
    floor = collapsed.hyperprior(name, False).floor
    axes = [
        np.linspace(own.min() - 0.5, own.max() + 0.5, 40) for own in np.log(np.exp(drawn) - floor).T
    ]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    logs = [
        collapsed.log_joint(settings, likelihood, [slots], settings | {name: floor + np.exp(own)})
        for own in grid
    ]
    exact = special.softmax(logs + grid.sum(axis=1)) @ np.log(floor + np.exp(grid))
    batches = drawn.reshape(BATCHES, -1, 2).mean(axis=1)
    assert (np.abs(batches.mean(axis=0) - exact) < 4 * batches.std(axis=0) / BATCHES**0.5).all()


def _stuck(kind):
    """Return a relation, its truth, and a start that only one kind of move can mend."""
    if kind == "swap":  # the noise sits in an ordinary cluster
        relation, truth = datasets.simulate_relation(400, 40, 2, background=0.1)
        return relation, truth + 1, np.where(truth < 0, 3, truth + 1)
    if kind == "split":
        relation, truth = datasets.simulate_relation(120, 120, 2, within=0.9, between=0.1)
        return relation, truth + 1, np.ones(120)
    relation, truth = datasets.simulate_relation(1200, 1200, 2, within=0.05, between=0.005)
    return relation, truth + 1, truth + 1 + 2 * (np.arange(1200) % 2)


@pytest.mark.parametrize(
    ("kind", "moves"),
    [("swap", Moves(1, swaps=3)), ("split", Moves(1, 4)), ("merge", Moves(1, 12))],
)
def test_each_move_frees_a_chain_that_single_sites_leave_stuck(kind, moves):
    relation, truth, start = _stuck(kind)
    # A tiny alpha stops single nodes from seeding a cluster by chance.
    priors = {"block_prior": (1, 1), "background_prior": (1, 1), "relevance_prior": (1, 1)}
    model = SIRM(alpha=1e-6, **priors)

    def mended(moves):
        slots = run(model, as_pairs(relation), moves, 15, start)[0].slots[-1]
        large = (np.bincount(slots)[1:] > 10).sum()
        return large == 2 and np.mean((slots == 0) == (truth == 0)) > 0.95

    assert not mended(Moves(scans=1, singles=10))
    assert mended(moves)


@pytest.mark.slow
@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", ["undirected", "directed", "two domains"])
def test_cached_counts_and_density_equal_a_recount(kind, corrected, weighted):
    rng = np.random.default_rng(0)
    size = (14, 11) if kind == "two domains" else 16
    relation, _ = datasets.simulate_relation(
        size, 8, 2, background=0.3, directed=kind == "directed"
    )
    data = replace(as_pairs(relation), self_loops=kind == "directed")
    data = hide_pairs(replace(data, weights=rng.lognormal(size=len(data.links))), 0.2, rng)[0]
    model, accepted = SIRM(degree_corrected=corrected, weighted=weighted), 0
    likelihood = likelihood_of(model, data)
    for seed in range(30):
        moves = Moves(seed % 2, 6, 2, 3, seed % 5, sparse=seed % 4 > 1)
        trace, state = run(model, data, moves, 1 + seed, seed=seed)
        parts, accepted = by_domain(data, trace.slots[-1]), accepted + trace.accepted
        recount = likelihood.statistics(parts, (state.table.room,) * 2)
        assert state.statistics() == pytest.approx(recount, abs=1e-11)
        mirror = state.statistics(len(state.masses) - 1)
        assert mirror == pytest.approx(recount.transpose(0, 2, 1), abs=1e-11)
        assert (state.sizes == [np.bincount(p, minlength=len(recount[0])) for p in parts]).all()
        values = {name: state.hyper[ROWS[name]] for name in hyperparameters(model, data)}
        values = {name: value[0] if "alpha" in name else value for name, value in values.items()}
        assert trace.figures[-1, 0] == pytest.approx(
            collapsed.log_joint(hyperparameters(model, data), likelihood, parts, values)
        )
    assert accepted.all()


@pytest.mark.parametrize("name", EVERY)
def test_the_reported_density_is_the_exact_one(name):
    case = EVERY[name]
    trace, _ = run(case.model, case.data, KINDS["all"], 50)
    assert trace.figures[:, 0] == pytest.approx([case.log_density(s) for s in trace.slots])


def test_clusters_outgrow_their_arrays_and_one_byte():
    data = as_pairs(Relation.from_edges([], nodes=range(300)))
    model = SIRM(False, alpha=1e9, block_prior=(1e-3, 1e6))
    trace, state = run(model, data, Moves(1, 2, singles=30_000), 2)
    assert len(np.unique(trace.slots[-1])) > 290
    recount = block_counts(data, trace.slots[-1:], (state.table.room,) * 2)
    assert (state.statistics() == recount).all()


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("shape", [(4, 4), (3, 2)])
@pytest.mark.slow
def test_geweke_redrawing_the_links_keeps_the_prior(shape, corrected):
    """Alternating the sampler with new links must leave each learned quantity at its prior."""
    model, rng = SIRM(degree_corrected=corrected), np.random.default_rng(0)
    data = as_pairs(Relation.from_matrix(np.zeros(shape), directed=True))
    names, likelihood = list(hyperparameters(model, data)), likelihood_of(model, data)
    if corrected:  # the propensities are given, so they stay as the links change
        likelihood = replace(
            likelihood, propensities=tuple(rng.uniform(0.02, 0.2, n) for n in shape)
        )
    slots, hyper, seen = np.ones(data.n_nodes, np.int32), np.full((len(ROWS), 2), 2.0), []
    hyperpriors = {name: collapsed.hyperprior(name, corrected) for name in names}
    for seed in range(5000):
        parts = by_domain(data, slots)
        priors = collapsed.block_priors(
            data, (parts[0].max() + 1, parts[-1].max() + 1), {n: hyper[ROWS[n]] for n in names}
        )
        links = likelihood.simulate(parts, likelihood.draw_blocks(priors, rng), rng)
        data = replace(data, links=links)
        sampler = Sampler.of(Problem.of(model, replace(likelihood, data=data)))
        trace, _ = sampler.run(slots, hyper, Moves(1, 2, 1, 2), 2, seed)
        slots, hyper = trace.slots[-1], trace.hyper[-1]
        quantiles = [  # uniform under the prior
            value
            for name, (floor, rate) in hyperpriors.items()
            for value in 1 - np.exp(-rate * (hyper[ROWS[name], : rate.size] - floor))
        ]
        alpha, (e, f) = hyper[ROWS["alpha"], 0], hyper[ROWS["relevance_prior"]]
        flag, both = slots[0] > 0, slots[0] > 0 and slots[1] > 0
        block = "block_prior" if data.bipartite or slots[0] != slots[1] else "diagonal_prior"
        pair = (0, 0) if data.bipartite else (0, 1)
        relevant = flag and by_domain(data, slots)[-1][pair[1]] > 0
        a, b = hyper[ROWS[block if relevant else "background_prior"]]
        linked = [*pair] in data.links.tolist()
        exposure = likelihood.exposure(*pair)
        chance = 1 - (b / (b + exposure)) ** a if corrected else a / (a + b)
        residuals = [  # each has mean 0, also when weighted by what it is conditioned on
            (flag - e / (e + f)) * (e - f) / (e + f),
            both * ((slots[0] == slots[1]) - 1 / (1 + alpha)) / (1 + alpha),
            (linked - chance) * (a - b) / (a + b),
        ]
        centred = np.array(quantiles) - 0.5
        seen.append([*centred, *(centred**2 - 1 / 12), flag - e / (e + f), *residuals])
    batches = np.reshape(seen, (BATCHES, -1, len(seen[0]))).mean(axis=1)
    assert np.abs(batches.mean(axis=0) / batches.std(axis=0, ddof=1) * BATCHES**0.5).max() < 4.5


def test_batched_terms_match_a_sum_of_logarithms_at_every_scale():
    rng = np.random.default_rng(0)
    prior, counts = 10 ** rng.uniform(-6, [[7], [13]], (2, 200)), rng.integers(0, 40, (2, 200))
    for a, b, x, y, found in zip(*prior, *counts, evidence_of(BETA, prior, *counts), strict=True):
        rises = [
            np.log(start + np.arange(n)).sum() for start, n in ((a, x), (b, y), (a + b, x + y))
        ]
        assert found == pytest.approx(rises[0] + rises[1] - rises[2], abs=1e-9 + 1e-14 * a)


def test_batched_poisson_terms_match_a_sum_of_logarithms_at_every_scale():
    rng = np.random.default_rng(0)
    (*prior, exposure), links = 10 ** rng.uniform(-6, 7, (3, 200)), rng.integers(0, 40, 200)
    terms = evidence_of(GAMMA, prior, links, exposure)
    for a, b, x, y, found in zip(*prior, links, exposure, terms, strict=True):
        exact = np.log((a + np.arange(x)) / (b + y)).sum() - a * np.log1p(y / b)
        assert found == pytest.approx(exact, rel=1e-12, abs=1e-9 + 1e-14 * a)


def test_the_compiled_digamma_is_scipys():
    compiled, values = njit(lambda x: digamma(x)), np.geomspace(1e-6, 1e12, 50)
    assert list(map(compiled, values)) == pytest.approx(special.digamma(values), 1e-12, 1e-10)
