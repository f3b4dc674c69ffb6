"""Whole fits with degree correction."""

import networkx as nx
import numpy as np
import pyro
import pytest
from sklearn.metrics import adjusted_rand_score, f1_score

from inference import SVI, CollapsedGibbs, fit, load
from inference.sirm.degrees import unevenness
from inference.sirm.problem import Problem
from inference.sirm.starts.choosing import Starts
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.relation import as_pairs
from ppl_models.sirm.likelihood import as_probability
from tests.ppl_models.sirm.oracle import CASES

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

CORRECTED = SIRM(degree_corrected=True)
ENGINES = {"gibbs": CollapsedGibbs(draws=60, chains=2), "svi": SVI(steps=50, starts=1)}
KINDS = ("undirected", "directed", "two domains")


def among_hubs(kind):
    """Three groups and some noise, with uneven degrees and a tenth of the pairs unobserved."""
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2, -1], [60, 60, 60, 70])
    out, into = rng.lognormal(0, 0.5, (2, len(truth)))
    rates = np.where(truth[:, None] == truth, 2.9, 0.05)
    rates[truth < 0] = rates[:, truth < 0] = 1
    chances = 0.14 * rates * np.outer(out, out if kind == "undirected" else into)
    matrix = np.where(rng.random(rates.shape) < 0.1, np.nan, rng.random(rates.shape) < chances)
    if kind == "undirected":
        matrix = np.triu(matrix, 1) + np.triu(matrix, 1).T
    if kind != "two domains":
        np.fill_diagonal(matrix, 0)
    return Relation.from_matrix(matrix, bipartite=kind == "two domains"), truth, chances


@pytest.fixture(scope="module", params=[(k, e) for k in KINDS for e in ENGINES], ids=str)
def fitted(request):
    relation, *truth = among_hubs(request.param[0])
    return fit(CORRECTED, relation, ENGINES[request.param[1]], seed=0), relation, *truth


def test_groups_and_noise_are_found_among_hubs(fitted):
    result, relation, truth, chances = fitted
    assert adjusted_rand_score(truth, result.labels) > 0.85
    assert f1_score(truth < 0, result.labels < 0) > 0.9
    assert result.coarsen().max() == 2
    true = chances[tuple(relation.missing.to_numpy(int).T)].clip(max=1)
    assert np.abs(result.predict_links(relation.missing) - true).mean() < 0.3 * true.mean()
    blocks = result.blocks.query("links > 300")
    density = blocks["links"] / blocks["pairs"]
    assert blocks["probability"].to_numpy() == pytest.approx(density, rel=0.08)


def test_it_has_every_site_and_variable_of_a_plain_fit(fitted):
    result, relation, *_ = fitted
    plain = fit(SIRM(), relation, CollapsedGibbs(draws=2, warmup=0, chains=1), seed=0)
    assert set(result.parameters) - set(plain.parameters) == {"block_rate", "background_rate"}
    assert set(plain.parameters) < set(result.parameters)
    assert set(plain.draws) < set(result.draws)
    assert set(plain.to_arviz()["posterior"]) < set(result.to_arviz()["posterior"])
    assert list(plain.blocks) == list(result.blocks)
    given = {
        k: v
        for k, v in result.parameters.items()
        if not k.startswith(("block_probab", "background_probab"))
    }
    trace = pyro.poutine.trace(pyro.condition(result.model, given)).get_trace(relation)
    assert set(trace.stochastic_nodes) <= {"node", "column_node"}
    assert trace.log_prob_sum().isfinite()
    derived = trace.nodes["background_probability"]["value"].item()
    assert derived == pytest.approx(result.parameters["background_probability"].item())
    assert derived == pytest.approx(float(result.draws["background_probability"].mean()), rel=0.05)


def test_it_is_saved_whole_and_reproduces_the_degrees(fitted, tmp_path):
    result, relation, *_ = fitted
    result.save(tmp_path / "fit")
    copy = load(tmp_path / "fit")
    assert copy.model.degree_corrected
    assert copy.summary() == result.summary()
    assert copy.predict_links(relation.edges).equals(result.predict_links(relation.edges))
    spread = result.check(20).query("statistic == 'deviation'")
    assert spread["expected"].to_numpy() == pytest.approx(spread["observed"], rel=0.15)


def test_predictions_match_the_exact_posterior():
    case = CASES["unobserved, loops, corrected"]
    pairs, chances = case.relation.missing, 0
    for state, weight in zip(*case.posterior(), strict=True):
        urns = case.urns(state)[1]
        means = [
            np.divide(*urns.get(*case.block(state, i, j))) * case.exposure[i, j]
            for i, j in pairs.to_numpy()
        ]
        chances = chances + weight * as_probability(np.array(means))
    result = fit(case.model, case.relation, CollapsedGibbs(draws=1000), seed=0)
    assert result.predict_links(pairs).to_numpy() == pytest.approx(chances, abs=0.03)


def test_hubs_alone_are_no_groups_and_the_plain_summary_says_so():
    hubs = nx.expected_degree_graph(np.geomspace(2, 40, 200), seed=0, selfloops=False)
    corrected, plain = (fit(model, hubs, ENGINES["gibbs"], seed=0) for model in (CORRECTED, SIRM()))
    assert corrected.n_clusters < 2 < plain.n_clusters
    assert "degree_corrected=True" in plain.summary()
    even = datasets.simulate_relation(90, 90, 3)[0]
    assert unevenness(as_pairs(even)) < 0.05
    assert "degree_corrected" not in fit(SIRM(), even, ENGINES["gibbs"], seed=0).summary()


@pytest.mark.parametrize("model", [SIRM(), CORRECTED])
def test_no_start_calls_most_of_a_sparse_graph_irrelevant(model):
    data = as_pairs(datasets.simulate_relation(1500, 1500, 30, within=0.07, between=4e-4)[0])
    rng = np.random.default_rng(0)
    starts = Starts.of(Problem.of(model, data), rng)
    assert max((starts.partition(run, rng)[0] == 0).mean() for run in range(4)) < 0.5


def test_nodes_with_many_gaps_do_not_look_quiet():
    rng, truth, poor = np.random.default_rng(0), np.arange(150) % 2, np.arange(150) < 50
    whole = np.triu(rng.random((150, 150)) < np.where(truth[:, None] == truth, 0.3, 0.05), 1)
    hidden = np.triu(rng.random((150, 150)) < 0.75 * (poor[:, None] | poor), 1)
    relation = Relation.from_matrix(np.where(hidden | hidden.T, np.nan, whole | whole.T))
    assert unevenness(as_pairs(relation)) < 0.1
    result = fit(CORRECTED, relation, ENGINES["gibbs"], seed=0)
    assert adjusted_rand_score(truth, result.labels) > 0.9
    assert result.predict_links(np.argwhere(hidden)).sum() == pytest.approx(
        whole[hidden].sum(), rel=0.12
    )
