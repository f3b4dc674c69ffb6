"""What a relation keeps besides its links."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from ppl_models import DataWarning, InputError, Relation, read_relation
from ppl_models.data.relation import as_pairs

EDGES = [("007", "b"), ("b", "c")]


@pytest.mark.parametrize(
    ("edges", "directed", "weights"),
    [
        ([("a", "b", 2), ("a", "b", 3)], False, [5]),
        ([("a", "b", 2), ("b", "a", 2)], False, [2]),
        ([("a", "b", 2), ("b", "a", 3)], False, [5]),
        ([("a", "b", 2), ("a", "b", 2)], False, [4]),
        ([("a", "b", 1), ("a", "b", 1), ("b", "a", 2)], False, [4]),
        ([("a", "b", 2), ("b", "a", 2), ("b", "a", 1)], True, [2, 3]),
        ([("a", "b"), ("a", "b"), ("b", "c")], False, [2, 1]),
        ([("a", "b"), ("b", "a")], False, None),
    ],
)
def test_repeats_add_unless_they_are_one_link_listed_both_ways(edges, directed, weights):
    with pytest.warns(DataWarning, match="count once"):
        found = Relation.from_edges(edges, directed=directed).weights
    assert (found if found is None else found.tolist()) == weights


def test_weights_follow_the_edges_and_leave_the_rest_as_it_was():
    graph = nx.les_miserables_graph()
    matrix = nx.to_pandas_adjacency(graph)
    for relation in (Relation.from_networkx(graph), Relation.from_matrix(matrix)):
        assert list(relation.edges) == ["source", "target"]
        assert relation.weights.tolist() == [matrix.at[a, b] for a, b in relation.edges.to_numpy()]
        assert set(relation.to_sparse().data) == {1}
    assert Relation.from_edges(EDGES).weights is None


def test_a_matrix_whose_weights_alone_are_asymmetric_stays_undirected():
    with pytest.warns(DataWarning, match="differ by direction"):
        relation = Relation.from_matrix([[0, 2, 0], [3, 0, 4], [0, 4, 0]])
    assert (relation.directed, relation.weights.tolist()) == (False, [5, 4])


@pytest.mark.parametrize("key", [None, "who", "id"])
def test_attributes_are_matched_by_name(key):
    frame = pd.DataFrame({"age": [3, 1, 2]}, ["c", "007", "b"])
    if key is not None:
        frame = frame.rename_axis(key).reset_index()
        frame = frame[["age", "id"]] if key == "id" else frame
    found = Relation.from_edges(EDGES, attributes=frame).attributes
    assert found.to_dict() == {"age": {"007": 1, "b": 2, "c": 3}}


def test_rows_and_nodes_that_do_not_match_are_counted():
    frame = pd.DataFrame({"age": [1, 2]}, ["b", "z"])
    with pytest.warns(DataWarning, match="rows for 'z'"), pytest.warns(DataWarning, match="2 of 3"):
        assert Relation.from_edges(EDGES, attributes=frame).attributes["age"].count() == 1
    for given, message in (
        (frame.set_axis(["x", "y"]), "names none of the nodes"),
        (frame.set_axis(["b", "b"]), "several rows for 'b'"),
        ({"b": 1}, "must be a DataFrame"),
        ((frame, frame), "for two domains"),
    ):
        with pytest.raises(InputError, match=message):
            Relation.from_edges(EDGES, attributes=given)
    assert Relation.from_edges(EDGES).attributes.shape == (3, 0)


def test_one_table_describes_the_rows_where_both_domains_have_its_names():
    frame = pd.DataFrame({"age": [5.0, 6.0]}, [1, 2])
    with pytest.warns(DataWarning, match="give a pair of tables"):
        relation = Relation.from_edges([(1, 1), (2, 1)], bipartite=True, attributes=frame)
    assert relation.attributes["age"].fillna(0).tolist() == [5, 6, 0]


def test_a_graphs_objects_that_could_not_be_saved_are_left_out_by_name():
    graph = nx.path_graph(3)
    graph.nodes[1].update(kind="hub", pos=np.ones(2), owner=object())
    with pytest.warns(DataWarning, match="'owner'"):
        assert list(Relation.from_networkx(graph).attributes) == ["kind", "pos"]


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf])
def test_a_graph_file_keeps_its_attributes_and_its_own_ids(write, tmp_path):
    graph = nx.Graph([("n1", "n2", {"weight": 2.5}), ("n2", "n3", {"weight": 1.0})])
    for node, name in zip(graph, ("Ann", "Bo", "Cy"), strict=True):
        graph.nodes[node].update(label=name, age=len(name))
    write(graph, tmp_path / "file")
    relation = read_relation(tmp_path / "file")
    assert relation.attributes.to_dict() == {"age": {"Ann": 3, "Bo": 2, "Cy": 2}}
    assert (list(as_pairs(relation).ids), list(relation.weights)) == (list(graph), [2.5, 1])


def test_a_file_of_attributes_keeps_the_names_as_they_are_written(tmp_path):
    (tmp_path / "edges").write_text("source,target\n007,08\n08,9\n")
    (tmp_path / "nodes").write_text("member;height\n9;1,5\n007;1,8\n08;NA\n")
    heights = read_relation(tmp_path / "edges", attributes=tmp_path / "nodes").attributes["height"]
    assert heights.fillna(0).to_dict() == {"007": 1.8, "08": 0, "9": 1.5}


def test_a_column_of_names_outranks_row_numbers_that_look_like_nodes():
    frame = pd.DataFrame({"pos": [[0, 1]] * 4, "id": [3, 2, 1, 9], "age": [30, 20, 10, 90]})
    for given in (frame, frame.sort_values("age")):
        with pytest.warns(DataWarning):
            found = Relation.from_networkx(nx.path_graph(4), attributes=given).attributes["age"]
        assert (found.dtype, found.fillna(0).tolist()) == ("Int64", [0, 10, 20, 30])


def test_a_files_key_is_the_column_that_names_the_nodes(tmp_path):
    (tmp_path / "edges").write_text("source,target\n1,2\n2,3\n")
    (tmp_path / "nodes").write_text("paper,label,name\n3,1,x\n2,1,y\n1,2,z\n")
    found = read_relation(tmp_path / "edges", attributes=tmp_path / "nodes").attributes
    assert found["name"].tolist() == ["z", "y", "x"]
