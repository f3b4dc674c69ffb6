"""The point estimate, its broader groups, and how they are told."""

import itertools
import re

import networkx as nx
import numpy as np
import pytest
from scipy.special import xlogy
from sklearn.metrics import adjusted_rand_score

from inference import CAVI, CollapsedGibbs, fit
from inference.diagnostics.point_estimate import memberships, point_estimate
from inference.sirm.result import network
from inference.sirm.result.hierarchy import Hierarchy
from ppl_models import SIRM, InputError, Relation, datasets
from ppl_models.data.relation import as_pairs
from ppl_models.sirm.model import likelihood_of
from tests.ppl_models.sirm.oracle import Case

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


@pytest.fixture(scope="module")
def novel():
    graph = nx.Graph(list(nx.les_miserables_graph().edges))
    return fit(SIRM(degree_corrected=True), graph, CollapsedGibbs(draws=200), seed=0)


def test_a_doubtful_node_joins_its_likeliest_cluster_and_a_lone_one_stays_alone():
    draws = np.tile([*np.repeat([1, 2, 3], 10), 0, 4], (100, 1))
    draws[:, 30] = np.repeat([1, 2, 3, 5], [22, 28, 20, 30])
    labels = point_estimate(draws)
    assert labels[30] == labels[10]
    assert list(np.bincount(labels)) == [11, 10, 10, 1]
    assert memberships(draws, labels + 1)[30, labels[30] + 1] == pytest.approx(0.28)


@pytest.mark.parametrize(("astray", "clusters"), [(0.15, 2), (0.5, 1)])
def test_one_cluster_gives_way_to_a_split_that_most_draws_bear_out(astray, clusters):
    rng, sides = np.random.default_rng(0), np.arange(30) % 2
    draws = 1 + (sides ^ (rng.random((200, 30)) < astray))
    draws[:40] = 1
    labels = point_estimate(draws)
    assert adjusted_rand_score(labels, sides % clusters) == 1


def test_certainty_is_the_share_of_the_draws_and_no_cluster_has_more(novel):
    cluster = novel.draws["cluster"].to_numpy().reshape(-1, len(novel.labels))
    assert novel.certainty.to_numpy() == pytest.approx((cluster == novel.labels.to_numpy()).mean(0))
    most = np.max([(cluster == k).mean(0) for k in range(novel.n_clusters)], axis=0)
    assert (novel.certainty >= most - 1e-6).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_headline_lies_in_its_interval(seed):
    result = fit(SIRM(), datasets.karate_club(), CollapsedGibbs(draws=300), seed=seed)
    low, high = re.search(r"clusters is (\d+) to (\d+)", result.summary()).groups()
    assert int(low) <= result.n_clusters <= int(high)
    alone = result.labels.map(result.labels.value_counts()).eq(1) & (result.labels >= 0)
    assert (result.certainty[alone] > 0.5).all()


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", ["undirected", "directed", "rows", "columns"])
def test_each_merge_loses_least_likelihood(kind, corrected):
    rng, two = np.random.default_rng(0), kind in ("rows", "columns")
    matrix = np.where(rng.random((21, 21)) < 0.1, np.nan, rng.random((21, 21)) < 0.4)
    matrix = np.triu(matrix) + np.triu(matrix, 1).T if kind == "undirected" else matrix
    model, domain = SIRM(degree_corrected=corrected), int(kind == "columns")
    case = Case(model, matrix, directed=kind != "undirected", bipartite=two, self_loops=not two)
    parts = [rng.permutation(21) % 7 for _ in case.sizes]

    def score(slots):
        merged, totals = np.concatenate([*parts[:domain], slots, *parts[domain + 1 :]]), {}
        for i, j, value in case.cells():
            block = case.block(merged, i, j)[0]
            totals[block] = totals.get(block, 0) + case.outcome(i, j, value)
        x, y = np.array(list(totals.values())).T
        return (
            xlogy(x, x / y) if corrected else xlogy(x, x / (x + y)) + xlogy(y, y / (x + y))
        ).sum()

    hierarchy, slots = Hierarchy.of(likelihood_of(model, case.data), parts, domain), parts[domain]
    for size in range(5, 0, -1):
        pairs = itertools.combinations(set(slots) - {0}, 2)
        before, slots = slots, max((np.where(slots == b, a, slots) for a, b in pairs), key=score)
        assert adjusted_rand_score(slots, hierarchy.labels(size)) == 1
        assert np.diff(hierarchy.gains)[size - 1] == pytest.approx(score(before) - score(slots))


ROLES = np.array([[0.02, 0.5, 0.02], [0.5, 0.02, 0.1], [0.02, 0.1, 0.5]])


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("broad", [ROLES, 0.02 + 0.4 * np.eye(2), 0.02 + 0.5 * np.eye(8)])
def test_the_broad_level_joins_slight_splits_and_keeps_roles(broad, corrected):
    fine = np.repeat(np.arange(2 * len(broad)), 25)
    chances = broad[np.ix_(fine // 2, fine // 2)] * np.where(
        fine[:, None] % 2 == fine % 2, 1.3, 0.7
    )
    upper = np.triu(np.random.default_rng(0).random(chances.shape) < chances, 1)
    data = as_pairs(Relation.from_matrix(upper + upper.T))
    hierarchy = Hierarchy.of(likelihood_of(SIRM(degree_corrected=corrected), data), [fine + 1], 0)
    assert adjusted_rand_score(fine // 2, hierarchy.labels(hierarchy.broad)) == 1


def test_coarsen_numbers_its_groups_by_size_and_names_mistakes(novel):
    three = novel.coarsen(3)
    assert list(three[three >= 0].value_counts().index) == [0, 1, 2]
    assert (three.groupby(novel.labels).nunique() == 1).all()
    assert three.eq(-1).equals(novel.labels.eq(-1))
    with pytest.warns(UserWarning, match="none were merged"):
        assert novel.coarsen(50).equals(novel.labels)
    with pytest.raises(InputError, match="n_clusters"):
        novel.coarsen(0)
    with pytest.raises(InputError, match="one domain"):
        novel.coarsen(columns=True)


def test_the_summary_names_members_and_partners(novel):
    line = next(line for line in novel.summary().splitlines() if "Enjolras" in line)
    assert int(line.split()[0]) == novel.labels["Enjolras"]
    assert re.search(r"itself \([7-9]\d%\)", line)


def test_the_network_is_drawn_by_nodes_or_if_large_by_clusters(novel, monkeypatch):
    links, nodes = novel.plot("network").axes[0].collections
    assert (len(links.get_segments()), len(nodes.get_offsets())) == (254, 77)
    monkeypatch.setattr(network, "MOST_NODES", 50)
    texts = {text.get_text() for text in novel.plot("network").axes[0].texts}
    assert texts == set(novel.labels.astype(str))


def test_a_large_networks_plots_show_broad_groups_whose_discs_do_not_overlap():
    fine = np.arange(1260) // 30
    chances = np.where(fine[:, None] // 7 == fine // 7, 0.3, 0.002) + 0.65 * (fine[:, None] == fine)
    upper = np.triu(np.random.default_rng(0).random(chances.shape) < chances, 1)
    result = fit(SIRM(degree_corrected=True), upper + upper.T, CAVI(starts=2), seed=0)
    assert result.coarsen().nunique() == 6 < 30 < result.n_clusters
    axes = result.plot("network").axes[0]
    assert sorted(text.get_text() for text in axes.texts) == list("012345")
    for one, other in itertools.combinations(axes.patches, 2):
        assert np.linalg.norm(one.center - other.center) > one.r + other.r
    assert result.plot().axes[0].get_xlabel() == "broad group"
    assert re.search(r"Levels worth a look.*\b6\b", result.summary())
    assert len(result.plot("hierarchy").axes[0].get_yticks()) == result.n_clusters


def overlaps(texts):
    texts[0].figure.draw_without_rendering()
    boxes = [text.get_window_extent().padded(1) for text in texts]
    return sum(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_the_nodes_names_do_not_cover_each_other():
    result = fit(SIRM(), datasets.southern_women(), "cavi", seed=0)
    names = result.plot("network").axes[0].texts
    assert (len(names), overlaps(names)) == (32, 0)


def test_the_numbers_of_many_clusters_do_not_cover_each_other():
    matrix = fit(SIRM(), nx.caveman_graph(39, 6), CAVI(starts=1), seed=0).plot().axes[0]
    for numbers in (matrix.get_xticklabels(), matrix.get_yticklabels()):
        assert len(numbers) > 10
        assert overlaps(numbers) == 0


def test_two_domains_are_drawn_by_broad_groups_if_some_clusters_would_be_left_out():
    fine = np.arange(300) // 15
    chances = np.where(fine[:, None] // 5 == fine // 5, 0.3, 0.002) + 0.69 * (fine[:, None] == fine)
    links = np.random.default_rng(0).random(chances.shape) < chances
    result = fit(SIRM(), Relation.from_matrix(links, bipartite=True), CAVI(starts=2), seed=0)
    assert 15 < result.n_clusters <= 30
    discs = {text.get_text() for text in result.plot("network").axes[0].texts}
    assert discs == {f"{side}{group}" for side in "RC" for group in range(4)}


FLAT = {
    "cliques": lambda: nx.caveman_graph(64, 8),
    "a ring of cliques": lambda: nx.ring_of_cliques(64, 8),
    "communities": lambda: nx.planted_partition_graph(64, 8, 0.9, 0.004, seed=0),
    "many cliques": lambda: nx.caveman_graph(300, 8),
}


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("name", FLAT)
def test_blocks_with_no_broader_structure_stay_as_they_are(name, corrected):
    data = as_pairs(FLAT[name]())
    slots = data.nodes.to_numpy() // 8 + 1
    hierarchy = Hierarchy.of(likelihood_of(SIRM(degree_corrected=corrected), data), [slots], 0)
    assert hierarchy.broad == slots.max()
    assert [len(set(hierarchy.labels(size))) for size in (5, 60)] == [5, 60]


def planted_hierarchy(model, kind, sizes, chances, log_weights=0.0):
    """Draw links between groups of some sizes, and merge the true groups."""
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    pairs = np.ix_(groups, groups)
    matrix = (rng.random(chances[pairs].shape) < chances[pairs]) & ~np.eye(len(groups), dtype=bool)
    matrix = matrix * rng.lognormal(np.broadcast_to(log_weights, chances.shape)[pairs], 0.3)
    matrix = np.triu(matrix) + np.triu(matrix).T if kind == "undirected" else matrix
    data = as_pairs(Relation.from_matrix(matrix, bipartite=kind == "two domains"))
    return Hierarchy.of(likelihood_of(model, data), [groups + 1] * len(data.domains), 0)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", ["undirected", "directed", "two domains"])
@pytest.mark.parametrize("between", [0, 0.01])
def test_flat_groups_stay_as_they_are_however_their_sizes_differ(between, kind, corrected):
    sizes, model = [200, 100, 40, 20, 15, 15, 10, 10], SIRM(degree_corrected=corrected)
    hierarchy = planted_hierarchy(model, kind, sizes, between + 0.5 * np.eye(8))
    assert (hierarchy.broad, hierarchy.levels) == (8, [])


def test_groups_are_not_flat_if_their_weights_or_one_sparse_block_tie_some_together():
    halves = np.arange(6)[:, None] // 3 == np.arange(6) // 3
    chances, model = 0.2 + 0.2 * np.eye(6), SIRM(weighted=True)
    assert planted_hierarchy(model, "undirected", [20] * 6, chances).flat
    assert planted_hierarchy(model, "undirected", [20] * 6, chances, 2.0 * halves).broad == 2
    chances = 0.001 + 0.9 * np.eye(60)
    assert planted_hierarchy(SIRM(), "undirected", [8] * 60, chances).flat
    chances[0, 1] = 0.2
    assert not planted_hierarchy(SIRM(), "undirected", [8] * 60, chances).flat
