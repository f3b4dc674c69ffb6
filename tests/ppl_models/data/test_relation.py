"""Relations as users bring them."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ppl_models import SIRM, DataWarning, InputError, Relation, Table, datasets
from ppl_models.data import pairs
from ppl_models.data.pairs import hide_pairs
from ppl_models.data.relation import as_pairs
from ppl_models.model import encode
from tests.ppl_models.sirm.oracle import CASES

pytestmark = pytest.mark.filterwarnings("error::ppl_models.errors.DataWarning")

NAMES = list("abcd")
MATRIX = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])


def listed(frame):
    return list(frame.itertuples(index=False, name=None))


def test_every_form_gives_the_same_relation():
    frame = pd.DataFrame(MATRIX, NAMES, NAMES)
    for relation in (
        Relation.from_edges([("b", "a"), ("a", "c")], nodes=NAMES),
        Relation.from_edges(
            pd.DataFrame({"x": ["b", "a"], "y": ["a", "c"]}, dtype="category"), NAMES
        ),
        Relation.from_matrix(frame),
        Relation.from_matrix(frame[NAMES[::-1]].astype("boolean")),
        Relation.from_networkx(nx.from_pandas_adjacency(frame)),
    ):
        assert list(relation.nodes) == NAMES
        assert listed(relation.edges) == [("a", "b"), ("a", "c")]
        assert not relation.directed
    for matrix in (MATRIX, MATRIX.tolist(), MATRIX > 0, sparse.csr_matrix(MATRIX)):
        assert (Relation.from_matrix(matrix).to_sparse().toarray() == MATRIX).all()


def test_a_matrix_is_directed_if_asymmetric_and_has_two_domains_if_its_names_differ():
    assert Relation.from_matrix(np.triu(MATRIX)).directed
    assert len(Relation.from_matrix(MATRIX, directed=True).edges) == 4
    assert Relation.from_matrix(MATRIX[:3]).bipartite
    assert Relation.from_matrix(pd.DataFrame(MATRIX, NAMES, list("wxyz"))).bipartite
    assert not Relation.from_matrix(pd.DataFrame(MATRIX, [5, 6, 7, 8], list("5678"))).bipartite


@pytest.mark.parametrize("other", [0, np.nan])
def test_an_asymmetric_matrix_declared_undirected_names_a_pair(other):
    frame = pd.DataFrame(MATRIX, NAMES, NAMES, float)
    frame.loc["c", "a"] = other
    with pytest.raises(InputError, match=r"\('a', 'c'\) differs from \('c', 'a'\)"):
        Relation.from_matrix(frame, directed=False)


def test_loops_repeats_and_weights_are_counted_in_a_warning():
    edges = [(1, 2, 1), (2, 1, 1), (1, 2, 1), (3, 3, 1), (2, 3, 2.5), (1, 4, 0)]
    counts = r"not linked: 1; self-loops .*: 1; .* reversed .*: 2\."
    with pytest.warns(DataWarning, match=counts):
        relation = Relation.from_edges(edges)
    assert listed(relation.edges) == [(1, 2), (2, 3)]
    assert list(relation.nodes) == [1, 2, 3, 4]
    kept = Relation.from_edges([(1, 2), (2, 1), (2, 2)], directed=True, self_loops=True)
    assert len(kept.edges) == 3


def test_unobserved_pairs_come_from_missing_or_nan():
    with pytest.warns(DataWarning, match="also marked missing count as unobserved: 1"):
        relation = Relation.from_edges([(0, 1), (1, 2)], missing=[(2, 1), (0, 3)])
    assert listed(relation.edges) == [(0, 1)]
    assert listed(relation.missing) == [(0, 3), (1, 2)]
    for matrix in (relation.to_sparse(), relation.to_sparse().toarray()):
        assert listed(Relation.from_matrix(matrix).missing) == [(0, 3), (1, 2)]


def test_user_1_and_item_1_are_two_nodes():
    relation = Relation.from_edges([(1, 1), (2, 1), (1, 3)], bipartite=True)
    assert (list(relation.nodes), list(relation.column_nodes)) == ([1, 2], [1, 3])
    assert len(relation.edges) == 3


@pytest.mark.parametrize(
    "names", [["007", "7", "NA", 1.0], [2**60 + 1, 1.5, 2, 3], [(0, 1), (1, 0), "x", 4]]
)
def test_names_are_kept_as_they_are(names):
    edges = [tuple(names[:2]), tuple(names[2:])]
    for relation in (Relation.from_edges(edges), Relation.from_networkx(nx.Graph(edges))):
        assert [repr(name) for name in relation.nodes] == [repr(name) for name in names]


def test_networkx_domains_follow_the_bipartite_attribute():
    graph = nx.davis_southern_women_graph()
    assert datasets.southern_women().to_sparse().shape == (18, 14)
    assert not Relation.from_networkx(graph, bipartite=False).bipartite
    assert len(datasets.karate_club().edges) == 78


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Relation.from_edges([("a", "z")], NAMES), "'z', not among the nodes"),
        (lambda: Relation.from_edges([("a", "b"), ("a", None)]), "lacks a node in rows 1"),
        (lambda: Relation.from_edges([("a", "b")], ["a", "b", "a"]), "repeats the nodes 'a'"),
        (lambda: Relation.from_edges([("a", "b", -1)]), r"\('a', 'b'\) has the value -1"),
        (lambda: Relation.from_edges([]), "declare its nodes"),
        (lambda: Relation.from_edges("edges.csv"), "read_relation"),
        (lambda: Relation.from_edges([(0, 1)], range(3), bipartite=True), "must be a pair"),
        (lambda: Relation.from_matrix([[0, np.inf], [0, 0]]), "has the value inf"),
        (lambda: Relation.from_matrix([[0, "x"], [0, 0]]), "holds 'x'"),
        (lambda: Relation.from_matrix(np.full((2, 2), np.nan)), "Every pair is unobserved"),
        (lambda: Relation.from_matrix(pd.DataFrame(MATRIX, NAMES, list("abcz"))), "'z' are not"),
        (lambda: Relation.from_matrix(sparse.coo_array((10**9, 10**9))), "limit of 5,000,000"),
        (lambda: Relation.from_edges([(0, 1)], range(10**10)), "limit of 5,000,000"),
        (lambda: encode(SIRM(), pd.DataFrame({"a": [1, 2, 3], "b": [2, 3, 1]})), "from_edges"),
        (lambda: encode(SIRM(), Table(pd.DataFrame({"a": [0.5, 1.5, 1.7]}))), "not a Table"),
        (lambda: encode(SIRM(), None), "Expected a Relation"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_too_many_links_are_refused(monkeypatch):
    monkeypatch.setattr(pairs, "MAX_LISTED", 3)
    with pytest.raises(InputError, match="limit of 3"):
        Relation.from_matrix(MATRIX)


@pytest.mark.parametrize("name", CASES)
def test_sampling_reaches_each_observed_pair_once(name):
    case = CASES[name]
    sample = case.data.sample_observed(100, np.random.default_rng(0))
    assert sorted(map(tuple, sample.tolist())) == [(i, j) for i, j, _ in case.cells()]


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_flipping_a_hidden_pair_changes_nothing_that_a_fit_sees(share):
    data = as_pairs(datasets.karate_club())
    visible, (sources, targets, linked) = hide_pairs(data, share, np.random.default_rng(0))
    assert len(linked) == len(visible.missing) <= min(len(data.links), share * 561 + 1)
    assert len(visible.links) == len(data.links) - linked.sum()
    keys = np.setxor1d(data.link_keys, data.keys(sources[:1], targets[:1]))
    again, hidden = hide_pairs(
        replace(data, links=data.positions(keys)), share, np.random.default_rng(0)
    )
    assert np.array_equal(again.links, visible.links)
    assert np.array_equal(again.missing, visible.missing)
    assert (hidden[2] != linked).sum() == 1
