"""Graph files, and edge lists whose first two columns are not simply the links' ends."""

import gzip
import io
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

from ppl_models import DataWarning, InputError, Relation, read_relation
from ppl_models.data import pairs

pytestmark = pytest.mark.filterwarnings("error::ppl_models.DataWarning")
LINKS = [("Zoë", "007"), ("007", "Al B"), ("Zoë", "NA")]
WRITERS = [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek]


def links(relation):
    found = map(tuple, relation.edges.to_numpy().tolist())
    return set(found if relation.directed else map(frozenset, found))


def saved(writer, graph):
    writer(graph, file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_graph_comes_back_as_it_was_written(written, writer, kind):
    graph = kind(LINKS)
    graph.add_node("alone")
    data, expected = saved(writer, graph), Relation.from_networkx(graph)
    windows = b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n")
    for content in (data, gzip.compress(data), windows, data.rstrip().replace(b"\n", b"\r")):
        found = read_relation(written(content))
        assert (list(found.nodes), found.directed) == (list(graph), graph.is_directed())
        assert links(found) == links(expected)


@pytest.mark.parametrize("writer", WRITERS[:3])
def test_a_graph_keeps_its_two_domains_and_a_cut_one_is_refused(written, writer):
    data = saved(writer, nx.Graph(nx.complete_bipartite_graph(2, 3).edges))
    assert not read_relation(written(data)).bipartite
    found = read_relation(written(saved(writer, nx.complete_bipartite_graph(2, 3))))
    assert (list(found.nodes), list(found.column_nodes), len(found.edges)) == ([0, 1], [2, 3, 4], 6)
    with pytest.raises(InputError, match="cut short"):
        read_relation(written(data[:-30]))


@pytest.mark.parametrize("writer", WRITERS)
def test_graph_files_have_the_limits_on_size(written, writer, monkeypatch):
    monkeypatch.setattr(pairs, "MAX_NODES", 3)
    with pytest.raises(InputError, match="limit"):
        read_relation(written(saved(writer, nx.Graph(LINKS))))


def test_xml_entities_are_not_expanded(written):
    text = '<?xml version="1.0"?><!DOCTYPE graphml [<!ENTITY a "b">]>'
    text += '<graphml><graph><node id="&a;"/></graph></graphml>'
    with pytest.raises(InputError, match="entities"):
        read_relation(written(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("*Vertices 3\n*Arcslist\n1 2 3\n", {(1, 2), (1, 3)}),
        ("% a note\n*vertices 3\n*arcs\n1 2\n*edges\n2 3 1 c Blue\n", {(1, 2), (2, 3), (3, 2)}),
        ("*Vertices 2\n1 a\n2 b\n*Matrix\n0 1\n0 0\n", {("a", "b")}),
        ("1 2\n2 3\n#3 4\n", {frozenset((1, 2)), frozenset((2, 3))}),
        (
            "a b {'colour': 'red', 'weight': 1}\nc a {}\n",
            {frozenset("ab"), frozenset("ac")},
        ),
        ("*Vertices 3 1\n*Edges\n1 2\n3 1\n", {(1, 2), (1, 3)}),
        ("% asym unweighted\n% 2 3 3\n1\t2\n3\t1\n", {(1, 2), (3, 1)}),
        ("% sym unweighted\n1 2 1 998877\n", {frozenset((1, 2))}),
        ("graph [ directed 1 node [ id 4 ] node [ id 5 ] edge [ source 5 target 4 ] ]", {(5, 4)}),
    ],
)
def test_each_formats_own_forms(written, text, expected):
    assert links(read_relation(written(text))) == expected


def test_konect_keeps_two_domains_apart(written):
    found = read_relation(written("% bip unweighted\n% 3 2 3\n1 1\n1 2\n2 2\n"))
    assert found.to_sparse().toarray().tolist() == [[1, 1, 0], [0, 1, 0]]


@pytest.mark.parametrize("layout", [np.array, sparse.coo_array])
@pytest.mark.parametrize(
    "matrix", [[[0, 1, 0], [1, 0, 0], [0, 0, 0]], [[0, 1], [0, 0]], [[1, 0, 1], [0, 1, 0]]]
)
def test_matrix_market(written, matrix, layout):
    mmwrite(file := io.BytesIO(), layout(np.array(matrix)), comment="a note")
    assert read_relation(written(file.getvalue())).to_sparse().toarray().tolist() == matrix


def test_a_hash_begins_a_comment_only_where_it_is_unlike_the_rows(written):
    rows = "#snow kim\nkim lee\n#sun lee\n#snow lee\n"
    for top in ("", "# Tags and who used them\n#\n"):
        assert len(read_relation(written(top + rows)).edges) == 4
    assert len(read_relation(written("# Nodes: 3\n# FromNodeId ToNodeId\n1 2\n2 3\n")).edges) == 2


@pytest.mark.parametrize("corner", ["", "Unnamed: 0", "index"])
@pytest.mark.parametrize("names", ["pqr", "537"])
def test_row_numbers_are_no_nodes(written, corner, names):
    a, b, c = names
    text = f"{corner},one,other\n0,{a},{b}\n1,{b},{c}\n2,{c},{a}\n"
    assert "".join(map(str, read_relation(written(text)).nodes)) == names
    with pytest.warns(DataWarning, match="numbers its rows"):
        assert len(Relation.from_edges(pd.read_csv(io.StringIO(text))).nodes) == 3


@pytest.mark.parametrize(
    "text", ["customer,product\n1,2\n2,1\n2,3\n", "from,to\nkim,tea\nlee,tea\nlee,jam\nkim,jam\n"]
)
def test_two_kinds_of_node_in_one_domain_bring_a_hint(written, text):
    for read in (
        lambda **o: read_relation(written(text), **o),
        lambda **o: Relation.from_edges(pd.read_csv(io.StringIO(text)), **o),
    ):
        with pytest.warns(DataWarning) as said:
            read()
        assert any("bipartite=True" in str(each.message) for each in said)
        assert read(bipartite=True).bipartite


def test_weights_are_no_nodes(written):
    text = "target,weight\nkim,2\nlee,3\n"
    with pytest.raises(InputError, match="'weight' holds weights"):
        read_relation(written(text))
    with pytest.raises(InputError, match="not 'weight'"):
        Relation.from_edges(pd.read_csv(io.StringIO(text)))


def test_a_multigraphs_keys_are_no_weights():
    graph = nx.MultiGraph([*LINKS, LINKS[0]])
    for edges in (graph.edges, graph.edges(keys=True), list(graph.edges), graph.edges()):
        with pytest.warns(DataWarning, match="count once, with their weights combined: 1"):
            assert links(Relation.from_edges(edges)) == set(map(frozenset, LINKS))


@pytest.mark.parametrize(
    "text", ["# Directed graph: a\n1 2\n2 3\n", "Source,Target,Type\n1,2,Directed\n"]
)
def test_a_list_that_calls_itself_directed_brings_a_hint(written, text):
    with pytest.warns(DataWarning) as said:
        read_relation(written(text))
    assert "directed=True" in str(said[-1].message)


def test_lines_that_only_begin_like_another_format_are_read(written):
    """A pattern that can match a line in several ways would never finish on these."""
    rows = "".join(f"{n} alphabet{n % 7}\n" for n in range(60))
    for top in ("", "%" * 70 + "\n"):
        assert len(read_relation(written(top + rows), bipartite=True, header=False).edges) == 60
    with pytest.raises(InputError, match="TGF"):
        read_relation(written("1 Ann\n2 Bo\n#\n1 2\n"))


@pytest.mark.parametrize("name", ["x", "id"])
def test_rising_sources_beside_a_target_and_a_weight_are_no_row_numbers(written, name):
    frame = pd.DataFrame({name: [0, 1, 2], "y": [1, 2, 0], "weight": 1})
    for found in (
        Relation.from_edges(frame),
        read_relation(written(frame.to_csv(index=False)), form="edges"),
    ):
        assert len(found.edges) == 3


RING = [(n, (n + step) % 9) for n in range(9) for step in (1, 2)]
TIES = set(map(frozenset, RING))


@pytest.mark.parametrize(
    ("top", "line"),
    [
        ("", "{time} {a} {b}"),
        ("", "{time}\t{a}\t{b}\t3A\t3B"),
        ("year,i,j\n", "200{a},{a},{b}"),
        ("", "2020-01-0{a},10:15,{a},{b}"),
        ("", "{a} pp {b}"),
        ("", "{a} -> {b}"),
        ("head,relation,tail\n", "{a},likes,{b}"),
    ],
)
def test_a_time_or_a_kind_of_link_is_no_node(written, top, line):
    rows = [line.format(time=900 + 20 * n, a=a, b=b) for n, (a, b) in enumerate(RING)]
    with pytest.warns(DataWarning, match="the nodes are in"):
        assert links(read_relation(written(top + "\n".join(rows)))) == TIES


@pytest.mark.parametrize("names", [("time", "i", "j"), ("wave", "from", "to")])
def test_a_frames_time_is_no_node(names):
    frame = pd.DataFrame([(900 + n, *link) for n, link in enumerate(RING)], columns=names)
    with pytest.warns(DataWarning, match=f"'{names[0]}' is ignored"):
        assert links(Relation.from_edges(frame)) == TIES


@pytest.mark.parametrize("line", ["u{a},{b},{b}", "10{a},{b},{a}", "200{a},c{b},1"])
def test_two_domains_keep_their_columns(written, line):
    text = "year,j,n\n" * line.startswith("2") + "\n".join(line.format(a=a, b=b) for a, b in RING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*a weight of 0")
        found = read_relation(written(text), form="edges", bipartite=True)
    assert str(found.nodes[0]) == line.format(a=0, b=1).split(",")[0]


@pytest.mark.parametrize(
    ("top", "weight"), [("9 18", ""), ("9 9 18", ""), ("9 18", " 1"), ("9 9 18", " 1")]
)
def test_a_line_of_sizes_is_no_link(written, top, weight):
    text = "\n".join([top, *(f"{a} {b}{weight}" for a, b in RING)])
    with pytest.warns(DataWarning, match="counts the nodes and links"):
        assert links(read_relation(written(text))) == TIES


def test_a_link_that_could_be_a_line_of_sizes_stays(written):
    assert len(read_relation(written("5 3\n1 2\n2 3\n3 4\n")).edges) == 4
