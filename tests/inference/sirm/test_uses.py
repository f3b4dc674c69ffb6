"""What goes back to the graph: recommendations, new nodes, attributes and the graph itself."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from inference import CAVI, CollapsedGibbs, fit, load
from inference.core.result import solution_of
from inference.sirm.result import recommending
from inference.sirm.result.graphs import to_graphml
from ppl_models import SIRM, DataWarning, InputError, Relation, Table, datasets

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

SHORT = CollapsedGibbs(draws=30, chains=2)
KINDS = ("undirected", "directed", "two domains")


def groups(kind, size=150):
    """Three groups and some noise, with uneven degrees and heavier links within the groups."""
    rng, truth = np.random.default_rng(0), np.arange(size) % 4 - 1
    rates = np.where(truth[:, None] == truth, 0.5, 0.02)
    rates[truth < 0] = rates[:, truth < 0] = 0.14
    activity = rng.uniform(0.8, 1.2, size)
    matrix = rng.random(rates.shape) < rates * np.outer(activity, activity)
    matrix = matrix * rng.lognormal(rates > 0.4, 0.5) * ~np.eye(size, dtype=bool)
    return (np.triu(matrix) + np.triu(matrix).T if kind == "undirected" else matrix), truth


def fitted(kind, model, engine=SHORT, size=150):
    matrix = groups(kind)[0][:size, : 150 if kind == "two domains" else size]
    return fit(model, Relation.from_matrix(matrix, bipartite=kind == "two domains"), engine, seed=0)


@pytest.fixture(scope="module")
def club():
    graph = nx.karate_club_graph()
    nx.set_node_attributes(graph, {node: 20.5 + node for node in graph}, "age")
    nx.set_node_attributes(graph, {node: (node, 1) for node in graph}, "pos")
    return graph, fit(SIRM(degree_corrected=True), graph, "cavi", seed=0)


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_recommendations_are_the_likeliest_of_all_the_missing_links(kind, corrected, monkeypatch):
    result, matrix = fitted(kind, SIRM(degree_corrected=corrected)), groups(kind)[0]
    every = pd.DataFrame(np.argwhere(matrix == 0), columns=["source", "target"])
    every = every if kind == "two domains" else every.query("source != target")
    every = every.assign(probability=result.predict_links(every))
    best = (
        every.sort_values(["source", "probability"], ascending=[True, False])
        .groupby("source")
        .head(4)
    )
    found = result.recommend(4)
    assert found["source"].tolist() == best["source"].tolist()
    assert found["probability"].to_numpy() == pytest.approx(best["probability"])
    monkeypatch.setattr(recommending, "_WORK", 0)
    short = result.recommend(4)
    assert short["source"].tolist() == best["source"].tolist()
    assert len(short.merge(every)) == len(short.drop_duplicates(["source", "target"])) == len(best)
    assert short["probability"].sum() > 0.97 * best["probability"].sum()


def test_recommend_takes_some_nodes_and_gives_what_there_is(club):
    graph, result = club
    found = result.recommend(100, [33, 0])
    assert found["source"].tolist() == [33] * 16 + [0] * 17
    assert set(found["target"][:16]) == set(nx.non_neighbors(graph, 33))
    assert result.recommend(2, 0).equals(result.recommend(2, [0]))
    assert result.recommend(2, []).empty
    with pytest.raises(InputError, match="'ann', not among"):
        result.recommend(nodes="ann")
    with pytest.raises(InputError, match="n must be"):
        result.recommend(0)


def new_edges(kind, size):
    matrix = groups(kind)[0]
    ends = np.argwhere(np.triu(matrix) if kind == "undirected" else matrix)
    new = (ends >= size) & [True, kind != "two domains"]
    ends = ends[new.sum(axis=1) == 1]
    return pd.DataFrame(ends, columns=["source", "target"]).assign(weight=matrix[tuple(ends.T)])


@pytest.mark.parametrize("engine", [SHORT, CAVI(starts=2)], ids=["gibbs", "cavi"])
@pytest.mark.parametrize("model", [SIRM(), SIRM(degree_corrected=True, weighted=True)], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_new_nodes_join_their_own_groups(kind, model, engine):
    result, truth = fitted(kind, model, engine, 130), groups(kind)[1]
    label_of = result.labels.groupby(truth[:130]).agg(lambda own: own.mode()[0])
    placed, chances = (own(new_edges(kind, 130)) for own in (result.predict, result.predict_proba))
    assert sorted(placed.index) == list(range(130, 150))
    own = truth[placed.index]  # the draws may call the noise irrelevant, where the labels do not
    assert ((placed == label_of[own].to_numpy()) | ((own < 0) & (placed < 0))).mean() >= 0.95
    assert list(chances) == [*range(result.n_clusters), -1]
    assert chances.sum(axis=1).to_numpy() == pytest.approx(1)


def test_links_that_come_without_weights_are_not_given_any():
    result, edges = (
        fitted("undirected", SIRM(weighted=True), size=130),
        new_edges("undirected", 130),
    )
    bare = result.predict_proba(edges.iloc[:, :2])
    with pytest.warns(DataWarning, match="Ignored"):
        assert result.predict_proba(edges.iloc[:, :2].assign(kind="call")).equals(bare)
    assert not result.predict_proba(edges.assign(weight=1.0)).equals(bare)


def test_a_new_nodes_probabilities_are_bayess_rule_on_the_blocks():
    relation, _ = datasets.simulate_relation(60, 60, 2, within=0.9, between=0.1, directed=True)
    result = fit(SIRM(False, block_prior=(1, 1)), relation, SHORT, seed=0)
    labels, blocks = result.labels.to_numpy(), result.blocks
    chance = ((blocks["links"] + 1) / (blocks["pairs"] + 2)).to_numpy().reshape(2, 2)
    out, into = np.flatnonzero(labels == 0)[:14], np.flatnonzero(labels == 1)[:13]
    unseen = np.flatnonzero(labels == 0)[-1]
    edges = [("new", n, 1) for n in out] + [(n, "new", 1) for n in into] + [("new", unseen, np.nan)]
    sent, got, seen = np.isin(range(60), out), np.isin(range(60), into), np.arange(60) != unseen
    scores = np.log(np.where(sent, chance[:, labels], 1 - chance[:, labels])) @ seen
    scores += np.log(np.where(got, chance.T[:, labels], 1 - chance.T[:, labels])).sum(axis=1)
    with pytest.warns(DataWarning, match="unobserved"):
        found = result.predict_proba(edges).loc["new"]
    assert np.log(found.to_numpy()) == pytest.approx(np.log(softmax(scores)), rel=0.03)


def test_new_columns_are_placed_and_mistakes_are_named(club):
    women = fit(SIRM(), datasets.southern_women(), SHORT, seed=0)
    guests = datasets.southern_women().edges.query("target == 'E12'")["source"]
    assert women.predict([(name, "E15") for name in guests])["E15"] == women.column_labels["E12"]
    assert set(women.predict(nx.Graph([("Ann", "E1"), ("Bea", "E1")])).index) == {"Ann", "Bea"}
    with pytest.raises(InputError, match="a call of its own"):
        women.predict([("Ann", "E1"), (guests.iloc[0], "E15")])
    with pytest.raises(InputError, match="No link joins a new node"):
        club[1].predict([(0, 1)])
    with pytest.warns(DataWarning, match="2 of 3 links"):
        assert list(club[1].predict([("a", 0), ("a", "b"), (0, 1)]).index) == ["a", "b"]
    assert club[1].predict(nx.Graph([("a", 0), (1, "a")]))["a"] == club[1].labels[0]


def test_links_between_two_domains_may_come_either_way_round():
    women = fit(SIRM(), datasets.southern_women(), "cavi", seed=0)
    expected = women.predict_proba([("Ann", "E1"), ("Ann", "E2")])
    turned = [("E1", "Ann"), ("Ann", "E2")]
    for undirected in (nx.Graph(turned), Relation.from_edges(turned)):
        assert women.predict_proba(undirected).equals(expected)
    with pytest.warns(DataWarning, match="1 of 2 links .* the other way round"):
        assert women.predict_proba(turned).equals(expected)
    with pytest.raises(InputError, match="a row and a column are named 3"):
        fitted("two domains", SIRM(), CAVI(starts=1), 40).predict(nx.Graph([("new", 3)]))


def test_a_directed_fit_refuses_new_links_that_have_no_direction():
    result, links = fitted("directed", SIRM(), CAVI(starts=1), 40), [("new", 0), ("new", 4)]
    for undirected in (nx.Graph(links), Relation.from_edges(links)):
        with pytest.raises(InputError, match="directed, and these are not"):
            result.predict(undirected)


def test_a_graphs_new_node_with_no_link_is_placed_too(club):
    with pytest.warns(DataWarning, match="weight of 0"):
        expected = club[1].predict_proba([("a", 0, 1), ("alone", 0, 0)])
    graph = nx.Graph([("a", 0)])
    graph.add_nodes_from(["alone", 5])
    for given in (graph, Relation.from_networkx(graph)):
        assert club[1].predict_proba(given).equals(expected)
    women = fit(SIRM(), datasets.southern_women(), "cavi", seed=0)
    with pytest.warns(DataWarning, match="whether 'alone' are rows or columns"):
        assert list(women.predict(nx.Graph({"a": ["E1"], "alone": []})).index) == ["a"]


def test_clusters_are_described_by_the_attributes(club):
    graph, result = club
    lines = result.profiles().set_index(["cluster", "column", "level"])["value"]
    frame = pd.DataFrame(dict(graph.nodes(data=True))).T.groupby(result.labels)
    for cluster, members in frame:
        assert lines[cluster, "club", "Officer"] == pytest.approx(
            (members["club"] == "Officer").mean()
        )
        assert lines[cluster, "age"].item() == pytest.approx(members["age"].mean())
    assert "club is Mr. Hi in" in result.summary()
    other = pd.DataFrame({"half": result.labels.map({0: "a", 1: "b"})})[::-1]
    for given in (
        other,
        other.rename_axis("node").reset_index(),
        Table(other[::-1].reset_index(drop=True)),
    ):
        assert result.profiles(given).query("value == 1")["level"].tolist() == ["a", "b"]
    with pytest.raises(InputError, match="no attributes"):
        fit(SIRM(), datasets.karate_club(), "cavi", seed=0).profiles()


def test_one_unusable_attribute_spares_the_rest(club):
    graph = club[0].copy()
    nx.set_node_attributes(graph, {node: node or np.inf for node in graph}, "distance")
    result = fit(SIRM(degree_corrected=True), graph, "cavi", seed=0)
    assert "club is Mr. Hi" in result.summary()
    assert "'distance' describe no cluster" in result.summary()
    with pytest.warns(DataWarning, match="'distance' is left out.*infinite"):
        assert result.profiles().equals(club[1].profiles())


def test_the_network_is_coloured_by_an_attribute(club):
    axes = club[1].plot("network", colour="club").axes[0]
    assert len(np.unique(axes.collections[1].get_facecolors(), axis=0)) == 2
    assert {text.get_text() for text in axes.get_legend().texts} == {"Mr. Hi (17)", "Officer (17)"}
    assert club[1].plot("network", colour="age").axes[1].get_ylabel() == "age"
    with pytest.raises(InputError, match="among 'club', 'age'"):
        club[1].plot("network", colour="town")
    with pytest.raises(InputError, match="holds lists"):
        club[1].plot("network", colour="pos")
    with pytest.raises(InputError, match='for the plot "network"'):
        club[1].plot(colour="club")


def test_the_graph_comes_back_with_all_that_it_had(club, tmp_path):
    graph, result = club
    result.save(tmp_path / "fit")
    back = load(tmp_path / "fit").to_networkx()
    assert nx.utils.edges_equal(back.edges(data=True), graph.edges(data=True))
    found = {"cluster": result.labels, "coarse_cluster": result.coarsen()}
    found |= {"certainty": result.certainty, "relevance": result.relevance}
    for node, own in graph.nodes(data=True):
        assert back.nodes[node] == own | {name: values[node] for name, values in found.items()}
    assert "found_cluster" in fit(SIRM(), back, "cavi", seed=0).to_networkx().nodes[0]


def test_two_domains_that_share_names_stay_apart_in_the_graph_and_its_file():
    odd = pd.DataFrame({"mixed": [1, "x\x00", None], "day": pd.to_datetime(["2020-01-01"] * 3)})
    relation = Relation.from_matrix(
        np.eye(3), bipartite=True, attributes=(odd.set_axis([0, 1, 2]), None)
    )
    result = fit(SIRM(), relation, "cavi", seed=0)
    assert set(result.to_networkx().edges) == {(("row", n), ("column", n)) for n in range(3)}
    file = nx.read_graphml(io.BytesIO(to_graphml(solution_of(result).domains)))
    assert (len(file), nx.is_bipartite(file)) == (6, True)
    assert [own for _, own in file.nodes(data="mixed")][:3] == ["1", "x\ufffd", None]


def test_an_attribute_called_label_does_not_take_the_names_out_of_the_file():
    kinds = pd.DataFrame({"label": ["x", "y"]}, index=pd.Index([7, 8], name="node"))
    relation = Relation.from_edges([(7, 8), (8, 7)], bipartite=True, attributes=(kinds, kinds))
    result = fit(SIRM(), relation, "cavi", seed=0)
    file = nx.read_graphml(io.BytesIO(to_graphml(solution_of(result).domains)))
    found = [(own["label"], own["found_label"]) for _, own in file.nodes(data=True)]
    assert found == [("x", "7"), ("y", "8"), ("y", "8"), ("x", "7")]
