"""Starts and whole fits where clusters are many, or faint."""

import networkx as nx
import numpy as np
import pyro
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import CAVI, SVI, CollapsedGibbs, ConvergenceWarning, fit
from inference.sirm.problem import Problem
from inference.sirm.starts.multilevel import multilevel
from ppl_models import SIRM, Relation, datasets
from ppl_models.data.relation import as_pairs

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

CORRECTED = SIRM(degree_corrected=True)
KINDS = {
    "undirected": (3000, 3000, 150, False),
    "directed": (3000, 3000, 150, True),
    "two domains": ((3000, 3000), (3000, 3000), (150, 150), False),
}


@pytest.mark.slow
@pytest.mark.parametrize("engine", [CAVI(starts=2), CollapsedGibbs(draws=10, warmup=6, chains=1)])
@pytest.mark.parametrize("model", [SIRM(), CORRECTED], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_more_groups_than_a_spectrum_or_a_scan_holds_are_found(kind, model, engine):
    *sizes, directed = KINDS[kind]
    relation, truth = datasets.simulate_relation(
        *sizes, within=0.6, between=5e-4, directed=directed
    )
    result = fit(model, relation, engine, seed=0)
    for found in (result.labels, result.coarsen()):
        assert adjusted_rand_score(truth[0] if relation.bipartite else truth, found) > 0.98
    assert result.model.truncation >= result.n_clusters >= 148


def test_the_multilevel_start_neither_floods_noisy_groups_nor_invents_any():
    relation, truth = datasets.simulate_relation(6000, 6000, 15, within=0.022, between=0.0018)
    rng = np.random.default_rng(0)
    slots = multilevel(Problem.of(CORRECTED, as_pairs(relation)), rng, 100)
    assert adjusted_rand_score(truth, slots) > 0.9
    random = as_pairs(nx.fast_gnp_random_graph(3000, 0.002, seed=0))
    assert multilevel(Problem.of(CORRECTED, random), rng, 100).max() <= 1


def test_a_given_truncation_binds_and_says_so():
    cliques = nx.ring_of_cliques(64, 8)
    free = fit(CORRECTED, cliques, CAVI(starts=2), seed=0)
    assert adjusted_rand_score(np.arange(512) // 8, free.labels) == 1
    program = pyro.poutine.trace(pyro.condition(free.model, free.parameters)).get_trace(cliques)
    assert program.nodes["cluster"]["value"].shape == (512, free.model.truncation)
    with pytest.warns(ConvergenceWarning, match="it binds. Raise truncation"):
        bound = fit(SIRM(degree_corrected=True, truncation=20), cliques, CAVI(starts=2), seed=0)
    assert bound.n_clusters <= bound.model.truncation == 20


@pytest.mark.parametrize("engine", ["cavi", SVI(steps=2, starts=1), CollapsedGibbs(draws=2)])
def test_without_a_truncation_a_small_fit_holds_the_usual_thirty(engine):
    assert SIRM().truncation is None
    assert fit(SIRM(), datasets.karate_club(), engine, seed=0).model.truncation == 30


@pytest.mark.slow
@pytest.mark.parametrize("model", [SIRM(), CORRECTED], ids=repr)
@pytest.mark.parametrize(("between", "clusters"), [(0.003, 2), (0.013, 1)])
def test_chains_keep_weak_groups_and_find_none_in_a_random_graph(between, clusters, model):
    relation, truth = datasets.simulate_relation(1000, 1000, 2, within=0.013, between=between)
    result = fit(model, relation, CollapsedGibbs(max_sweeps=200), seed=0)
    assert max(result.n_clusters, 1) == clusters
    assert clusters == 1 or adjusted_rand_score(truth, result.labels) > 0.75


def test_isolated_nodes_do_not_each_get_a_cluster():
    cliques = nx.caveman_graph(80, 8)
    relation = Relation.from_edges(list(cliques.edges), nodes=range(3000))
    assert fit(CORRECTED, relation, CAVI(starts=1), seed=0).n_clusters in (80, 81)
