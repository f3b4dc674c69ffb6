"""The compiled sampler, against exact posteriors and independent arithmetic."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numba import njit
from scipy import special

from inference.sirm.gibbs.regroup import MOVES
from inference.sirm.gibbs.sampler import Sampler
from inference.sirm.gibbs.state import ROWS, Moves
from inference.sirm.gibbs.terms import evaluate
from inference.sirm.result.draws import by_domain
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.pairs import hide_pairs
from ppl_models.data.relation import as_pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.counts import block_counts
from ppl_models.sirm.model import hyperparameters, likelihood_of
from tests.ppl_models.sirm.oracle import CASES, Case

BATCHES = 50
KINDS = {
    "single-site": Moves(scans=1),
    "split-merge": Moves(splits=2, merges=3),
    "all": Moves(1, 1, 1, 2),
}


def run(model, data, moves, sweeps, slots=None, seed=0):
    sampler = Sampler.of(model, likelihood_of(model, data))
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


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CASES)
def test_frequencies_match_the_exact_posterior(name, kind):
    case = CASES[name]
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
    trace, _ = run(CASES[name].model, CASES[name].data, Moves(0, 1, 1, 1), 2000)
    assert dict(zip(MOVES, trace.accepted > 10, strict=True)) == dict.fromkeys(MOVES, True)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("bipartite", [False, True])
def test_a_node_with_many_partners_has_the_exact_conditional(bipartite, corrected):
    """Tiny relations never take the path for many links into one cluster."""
    rng = np.random.default_rng(1)
    truth = np.repeat([1, 2, 3], 20)
    matrix = 1.0 * (rng.random((60, 60)) < np.where(truth[:, None] == truth, 0.85, 0.4))
    matrix[rng.random((60, 60)) < 0.15] = np.nan
    model = replace(
        CASES["two domains" if bipartite else "directed"].model, degree_corrected=corrected
    )
    start, exact = np.tile(truth, 1 + bipartite).astype(np.int32), np.ones(1)
    while exact.max() > 0.7:  # find links for the first node that leave its cluster in doubt
        linked = rng.random(60) < np.where(truth < 3, 0.65, 0.4)
        matrix[0] = matrix[:, 0] = np.where(rng.random(60) < 0.15, np.nan, linked)
        case = Case(model, matrix, bipartite=bipartite)
        exact = special.softmax([case.log_density([slot, *start[1:]]) for slot in range(5)])
    sampler = Sampler.of(case.model, likelihood_of(case.model, case.data))
    first = [
        sampler.run(start, sampler.first_hyper, Moves(scans=1), 1, seed)[0].slots[0, 0]
        for seed in range(1500)
    ]
    error = np.sqrt(exact * (1 - exact) / len(first))
    assert (np.abs(np.bincount(first, minlength=5) / len(first) - exact) < 4 * error + 1e-3).all()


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
    [("swap", Moves(1, swaps=3)), ("split", Moves(1, 2, 2)), ("merge", Moves(1, 2, 10))],
)
def test_each_move_frees_a_chain_that_single_sites_leave_stuck(kind, moves):
    relation, truth, start = _stuck(kind)
    # A tiny alpha stops single nodes from seeding a cluster by chance.
    priors = {"block_prior": (1, 1), "background_prior": (1, 1), "relevance_prior": (1, 1)}
    model = SIRM(alpha=1e-6, **priors)

    def mended(moves):
        slots = run(model, as_pairs(relation), moves, 15, start)[1].slots
        large = (np.bincount(slots)[1:] > 10).sum()
        return large == 2 and np.mean((slots == 0) == (truth == 0)) > 0.95

    assert not mended(Moves(scans=1))
    assert mended(moves)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", ["undirected", "directed", "two domains"])
def test_cached_counts_and_density_equal_a_recount(kind, corrected):
    rng = np.random.default_rng(0)
    size = (14, 11) if kind == "two domains" else 16
    relation, _ = datasets.simulate_relation(
        size, 8, 2, background=0.3, directed=kind == "directed"
    )
    data = replace(as_pairs(relation), self_loops=kind == "directed")
    data, model, accepted = hide_pairs(data, 0.2, rng)[0], SIRM(degree_corrected=corrected), 0
    likelihood = likelihood_of(model, data)
    for seed in range(30):
        moves = Moves(seed % 2, 3, 3, 2, seed % 5 == 0)
        trace, state = run(model, data, moves, 1 + seed, seed=seed)
        parts, accepted = by_domain(data, state.slots), accepted + trace.accepted
        recount = likelihood.statistics(parts, state.counts.shape[2:])
        assert state.counts[:, 0] == pytest.approx(recount, abs=1e-11)
        assert state.counts[:, -1] == pytest.approx(recount.transpose(0, 2, 1), abs=1e-11)
        assert (state.sizes == [np.bincount(p, minlength=len(recount[0])) for p in parts]).all()
        values = {name: state.hyper[ROWS[name]] for name in hyperparameters(model, data)}
        values = {name: value[0] if "alpha" in name else value for name, value in values.items()}
        assert trace.figures[-1, 0] == pytest.approx(
            collapsed.log_joint(hyperparameters(model, data), likelihood, parts, values)
        )
    assert accepted.all()


@pytest.mark.parametrize("name", CASES)
def test_the_reported_density_is_the_exact_one(name):
    case = CASES[name]
    trace, _ = run(case.model, case.data, KINDS["all"], 50)
    assert trace.figures[:, 0] == pytest.approx([case.log_density(s) for s in trace.slots])


def test_clusters_outgrow_their_arrays_and_one_byte():
    data = as_pairs(Relation.from_edges([], nodes=range(300)))
    _, state = run(SIRM(False, alpha=1e9, block_prior=(1e-3, 1e6)), data, Moves(1, 1, 1), 2)
    assert len(np.unique(state.slots)) > 290
    assert (state.counts[:, 0] == block_counts(data, [state.slots], state.counts.shape[2:])).all()


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("shape", [(4, 4), (3, 2)])
@pytest.mark.slow
def test_geweke_redrawing_the_links_keeps_the_prior(shape, corrected):
    """Alternating the sampler with new links must leave each learned quantity at its prior."""
    model, rng = SIRM(degree_corrected=corrected), np.random.default_rng(0)
    data = as_pairs(Relation.from_matrix(np.zeros(shape), directed=True))
    names, likelihood = list(hyperparameters(model, data)), likelihood_of(model, data)
    if corrected:  # the weights are given, so they stay as the links change
        likelihood = replace(likelihood, weights=tuple(rng.uniform(0.02, 0.2, n) for n in shape))
    slots, hyper, seen = np.ones(data.n_nodes, np.int32), np.full((len(ROWS), 2), 2.0), []
    hyperpriors = {name: collapsed.hyperprior(name, corrected) for name in names}
    for seed in range(5000):
        parts = by_domain(data, slots)
        priors = collapsed.block_priors(
            data, (parts[0].max() + 1, parts[-1].max() + 1), {n: hyper[ROWS[n]] for n in names}
        )
        links = likelihood.simulate(parts, likelihood.draw_blocks(priors, rng), rng)
        data = replace(data, links=links)
        sampler = Sampler.of(model, replace(likelihood, data=data))
        _, state = sampler.run(slots, hyper, Moves(1, 1, 1, 1), 2, seed)
        slots, hyper = state.slots, state.hyper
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
        exposure = likelihood.weights[0][pair[0]] * likelihood.weights[1][pair[1]]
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
    batch = np.ones((5, 208))
    batch[:2, :200] = 10 ** rng.uniform(-6, [[7], [13]], (2, 200))
    batch[2:4, :200] = rng.integers(0, 40, (2, 200))
    njit(lambda batch: evaluate(batch, len(batch[0]) - 8, False))(batch)
    for a, b, x, y, found in batch.T[:200]:
        rises = [
            np.log(start + np.arange(n)).sum() for start, n in ((a, x), (b, y), (a + b, x + y))
        ]
        assert found == pytest.approx(rises[0] + rises[1] - rises[2], abs=1e-9 + 1e-14 * a)


def test_batched_poisson_terms_match_a_sum_of_logarithms_at_every_scale():
    rng = np.random.default_rng(0)
    batch = np.ones((5, 200))
    batch[[0, 1, 3]] = 10 ** rng.uniform(-6, 7, (3, 200))
    batch[2] = rng.integers(0, 40, 200)
    njit(lambda batch: evaluate(batch, len(batch[0]), True))(batch)
    for a, b, x, y, found in batch.T:
        exact = np.log((a + np.arange(x)) / (b + y)).sum() - a * np.log1p(y / b)
        assert found == pytest.approx(exact, rel=1e-12, abs=1e-9 + 1e-14 * a)
