"""Relations that are easily misread. Most are one ring of seven nodes, written in some way."""

import io
import re
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from inference import fit
from ppl_models import SIRM, DataWarning, InputError, Relation, read_relation

pytestmark = pytest.mark.filterwarnings("error::ppl_models.DataWarning")
NODES = ["ash", "box", "elm", "fir", "oak", "yew", "bay"]
RING = [(NODES[at], NODES[(at + step) % 7]) for at in range(7) for step in (1, 2)]
ADJACENCY = nx.to_pandas_adjacency(nx.Graph(RING), NODES, dtype=int)


def links(relation):
    pairs = relation.edges.to_numpy().tolist()
    return {tuple(pair) if relation.directed else frozenset(pair) for pair in pairs}


def is_ring(relation):
    return not relation.bipartite and links(relation) == set(map(frozenset, RING))


def lines(pattern, header=""):
    return header + "".join(pattern.format(a, b, at) + "\n" for at, (a, b) in enumerate(RING))


def by_source(pattern):
    return "".join(pattern.format(*RING[at], RING[at + 1][1]) for at in range(0, 14, 2))


def by_networkx(writer, **options):
    writer(nx.Graph(RING), file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.sif", by_source("{} binds {} {}\n")),
        ("a.txt", by_source("# {}\n{} 2\n{}\n")),
        ("a.sif", lines("{},pp,{}", "# a remark here\n")),
        ("a.adjlist", by_source("{}: {} {}\n")),
        ("a.adjlist", by_source("{},{},{}\n")),
        ("a.txt", by_source("# {0}\n{0} {1}\n{0} {2}\n")),
        ("a.ncol", by_source("{0} {1}\n{0} {2} 2\n")),
        ("a.lgl", by_source("# {}\n{}\n{}\n")),
        ("a.txt", by_networkx(nx.write_adjlist)),
        ("a.txt", by_networkx(nx.write_multiline_adjlist)),
        ("a.txt", by_networkx(nx.write_multiline_adjlist, delimiter="\t")),
        ("a.txt", by_networkx(nx.write_multiline_adjlist).replace(b"\n", b"\r")),
        ("a.txt", lines("{} {} 1,{}")),
        ("a.net", "/* a\nnote */\n" + "\n".join(nx.generate_pajek(nx.Graph(RING)))),
        ("a.txt", lines("{} {}").replace("elm\n", "elm 3\n")),
        ("a.net", "# a note\n" * 4000 + "\n".join(nx.generate_pajek(nx.Graph(RING)))),
        ("a.gml", "% a note\n" + "\n".join(nx.generate_gml(nx.Graph(RING)))),
    ],
    ids=lambda value: value if len(value) < 7 else "",
)
def test_each_form_of_the_ring_is_read_in_silence(written, name, text):
    relation = read_relation(written(text, name))
    assert is_ring(relation)
    assert relation.missing.empty


def test_sif_keeps_lone_nodes_and_takes_the_users_direction(written):
    relation = read_relation(written(lines("{}\tpd\t{}") + "red gum\n", "a.sif"), directed=True)
    assert (links(relation), relation.nodes[-1]) == (set(RING), "red gum")
    with pytest.warns(DataWarning, match="kinds of link, 'pd', 'pp', are read as one"):
        read_relation(written(lines("{} pd {}") + "ash pp fir\n", "a.sif"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (lines('{} {} "a, b"', "from to note\n"), "Ignored: 'note'"),
        (lines("{} {} [0,{}]", "from to span\n"), "Ignored: 'span'"),
        (lines("{},{},7{:02}", "from,to,Nummer\n"), "'Nummer' is taken for an id"),
        (lines("{},{},{}0", "from,to,onset\n"), "'onset' is taken for a time"),
        (lines("{},{},{}", "from,to,edge_id\n"), "'edge_id' is taken for an id"),
        (lines("{},{},{}", "from,to,lfd\n"), "'lfd' is taken for an id"),
        (lines("{},{},{}"), "'column 3' is taken for an id"),
        (lines("{},{},19{:02}", "from,to,Year\n"), "'Year' is taken for a time"),
        (lines("{} {} 15000000{:02}"), "is taken for a time"),
        (
            by_source("{},{},{}\n").join(["tree,choice_1,choice_2\n", ""]),
            "'choice_2' are each read",
        ),
    ],
)
def test_a_further_column_is_no_weight_and_is_named(written, text, said):
    with pytest.warns(DataWarning, match=said):
        relation = read_relation(written(text))
    assert is_ring(relation)
    assert relation.weights is None


@pytest.mark.parametrize("text", ["{},{},{}", "{},{},,{}"])
def test_numbered_nominations_with_gaps_are_links_from_a_file_or_a_frame(written, text):
    header = "kid," + ",".join(f"pal{at}" for at in range(1, text.count(",") + 1))
    path = written(
        "\n".join([header, *(text.format(n, (n + 1) % 9, (n + 3) % 9) for n in range(9))])
    )
    with pytest.warns(DataWarning, match="each read as a target"):
        found = read_relation(path), Relation.from_edges(pd.read_csv(path))
    assert links(found[0]) == links(found[1])
    assert len(found[0].edges) == 18


@pytest.mark.parametrize("header", ["id,node1,node2", ",user1,user2", "id,name,friend"])
def test_numbered_links_are_neither_choices_nor_nodes(written, header):
    pairs = [(NODES.index(a), NODES.index(b)) for a, b in RING]
    text = "\n".join([header, *(f"{at},{a},{b}" for at, (a, b) in enumerate(pairs))])
    assert links(read_relation(written(text))) == set(map(frozenset, pairs))


def test_a_second_domain_of_few_names_is_no_kind_of_link(written):
    rows = (f"p{at},{['chess', 'choir'][at % 2]},role {at}" for at in range(12))
    with pytest.warns(DataWarning, match="Ignored: 'part'"):
        relation = read_relation(
            written("\n".join(["who,club,part", *rows])), bipartite=True, header=1
        )
    assert list(relation.column_nodes) == ["chess", "choir"]


def test_a_kind_of_link_in_the_middle_is_never_a_node(written):
    text = "".join(f"tf{at % 3} binds gene{at}\n" for at in range(9)) + "tf0 binds tf0\n"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        relation = read_relation(written(text, "a.txt"))
    assert (len(relation.nodes), len(relation.edges)) == (12, 9)


@pytest.mark.parametrize(
    ("frame", "said"),
    [
        (pd.DataFrame({"a": NODES, "b": "likes"}), "'b' is 'likes' in every row"),
        (pd.DataFrame([(f"('{a}'", f"'{b}')") for a, b in RING]), "hold quotes or brackets"),
        (pd.DataFrame({"who": list("abcdefghijkl"), "side": ["x", "y"] * 6}), "table of nodes"),
        (pd.DataFrame({"clave": range(12), "nombre": list("abcdefghijkl")}), "table of nodes"),
    ],
)
def test_a_misread_frame_is_doubted_too(frame, said):
    with pytest.warns(DataWarning, match=said):
        Relation.from_edges(frame)


def test_names_with_balanced_marks_are_not():
    Relation.from_edges([(f"{a} (tree)", f"{b} (tree)") for a, b in RING] + [("O'Neil", 'A "B" C')])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "id,name,age,town\n" + "".join(f"{n},{a},3{n},Ely\n" for n, a in enumerate(NODES)),
            "table of nodes",
        ),
        ("nodedef> name\nash\nbox\nedgedef> node1,node2\nash,box\n", "it is GDF"),
        ("*Node data\nID age\nash 3\n*Tie data\nfrom to\nash box\n", "VNA"),
        ("dl format=edgelist1 n=3\ndata:\n1 2\n2 3\n", "UCINET"),
    ],
)
def test_what_is_no_edge_list_is_refused_by_name(written, text, said):
    with pytest.raises(InputError, match=said):
        read_relation(written(text))


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_a_frames_ends_go_by_their_names():
    frame = pd.DataFrame(RING, columns=["source", "target"])[["target", "source"]]
    with pytest.warns(DataWarning, match="from 'source' to 'target'"):
        relation = Relation.from_edges(frame, directed=True)
    assert links(relation) == set(RING)
    assert is_ring(Relation.from_edges(frame))
    result = fit(
        SIRM(degree_corrected=True), Relation.from_edges(RING[:-3], directed=True), "cavi", seed=0
    )
    with pytest.warns(DataWarning, match="from 'source' to 'target'"):
        assert np.array_equal(result.predict_links(frame), result.predict_links(RING))


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("{}", "X{}"),
        ("Plot {}", "Plot.{}"),
        ("{}-a", "X{}.a"),
        ("Plot {}", "plot_{}"),
        ("{}", "x{}"),
    ],
)
def test_rs_names_for_the_columns_are_the_rows(row, column):
    matrix = pd.DataFrame(
        ADJACENCY.to_numpy(), map(row.format, range(7)), map(column.format, range(7))
    )
    with pytest.warns(DataWarning, match="R rewrites.*bipartite=True"):
        relation = Relation.from_matrix(matrix.iloc[:, ::-1])
    assert (relation.bipartite, relation.directed, len(relation.edges)) == (False, False, 14)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("upper", [True, False])
def test_one_triangle_brings_a_hint_and_can_be_undirected(written, blank, upper):
    kept = np.tri(7, dtype=bool).T if upper else np.tri(7, dtype=bool)
    path = written(ADJACENCY.where(kept, blank).to_csv())
    with pytest.warns(DataWarning, match="pass directed=False"):
        assert read_relation(path).directed
    assert read_relation(path, directed=True).directed
    relation = read_relation(path, directed=False)
    assert is_ring(relation)
    assert relation.missing.empty


@pytest.mark.parametrize(
    ("links", "said"),
    [
        ('*Edges :1 "trust"\n1 2\n*Edges :2 "fear"\n2 3', "'trust', 'fear'"),
        ('*Arcs "trust"\n1 2\n*Arcs "fear"\n2 3', "'trust', 'fear'"),
        ("*Edges\n1: 1 2\n2: 2 3", "1, 2"),
    ],
)
def test_pajeks_several_relations_are_named(written, links, said):
    with pytest.warns(DataWarning, match=f"relations {said} are read as one"):
        assert len(read_relation(written(f"*Vertices 3\n{links}\n")).edges) == 2


GRAPHML = (
    '<graphml>{}<graph edgedefault="undirected"><node id="a">{}</node><node id="b"/>'
    '<node id="c"/><edge source="a" target="b">{}</edge>{}</graph></graphml>'
)
GEXF = (
    '<gexf version="1.3"><graph>{}<nodes><node id="a">{}</node><node id="b"/><node id="c"/>'
    '</nodes><edges><edge source="a" target="b"/>{}</edges></graph></gexf>'
)


def graphml(kind, value, owner="node", name="size"):
    key, data = (
        f'<key id="k" for="{owner}" attr.name="{name}" attr.type="{kind}"/>',
        f'<data key="k">{value}</data>',
    )
    return GRAPHML.format(key, data * (owner == "node"), data * (owner == "edge"), "")


def gexf(kind, value):
    key = f'<attributes class="node"><attribute id="k" title="size" type="{kind}"/></attributes>'
    return GEXF.format(key, f'<attvalues><attvalue for="k" value="{value}"/></attvalues>', "")


@pytest.mark.parametrize(
    "text",
    [
        GRAPHML.format("", "", "", '<edge source="c" target="b" directed="true"/>'),
        GEXF.format("", "", '<edge source="c" target="b" type="directed"/>'),
    ],
    ids=["GraphML", "GEXF"],
)
def test_mixed_directions_are_arcs(written, text):
    assert links(read_relation(written(text))) == {("a", "b"), ("b", "a"), ("c", "b")}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (gexf("byte", 7), 7),
        (gexf("bigdecimal", 0.5), 0.5),
        (gexf("listinteger", "[1, 2]"), "[1, 2]"),
        (graphml("short", 7), 7),
        (graphml("int", 2.5), 2.5),
        (
            "graph [ node [ id 0 size -Inf ] node [ id 1 size nan ] edge [ source 0 target 1 ] ]",
            -np.inf,
        ),
        (
            "graph [ node [ id 0 size 1e-5 ] node [ id 1 size NA ] edge [ source 0 target 1 ] ]",
            1e-5,
        ),
    ],
    ids=str,
)
def test_an_attribute_of_an_unusual_type_is_read(written, text, value):
    relation = read_relation(written(text))
    assert (len(relation.edges), relation.attributes["size"].iloc[0]) == (1, value)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (gexf("integer", "big"), "attribute 'size' has 'big'"),
        (graphml("double", "big"), "attribute 'size' has 'big'"),
        (graphml("string", "heavy", "edge", "weight"), "'weight' has 'heavy'"),
        (GRAPHML.format("", '<data key="z">1</data>', "", ""), "'z' are not declared"),
    ],
    ids=["GEXF", "GraphML", "a weight", "no key"],
)
def test_a_faulty_attribute_is_named_and_spares_the_rest(written, text, said):
    with pytest.warns(DataWarning, match=said):
        assert links(read_relation(written(text))) == {frozenset("ab")}


def test_a_value_that_is_text_is_no_weight(written):
    assert read_relation(written(graphml("string", "kin", "edge", "value"))).weights is None


def test_a_gap_leaves_a_symmetric_matrix_undirected(written):
    path = written(
        "%%MatrixMarket matrix coordinate real symmetric\n4 4 3\n2 1 1\n4 2 NaN\n4 3 1\n"
    )
    with pytest.warns(DataWarning, match="unobserved"):
        relation = read_relation(path)
    assert (relation.directed, len(relation.edges), len(relation.missing)) == (False, 2, 1)


@pytest.mark.parametrize(
    "header", ["to_user,from_user", "Destination,Origin", "callee,caller", "Ziel,Quelle"]
)
def test_a_target_that_comes_first_is_known_by_its_name(written, header):
    path = written(lines("{1},{0},2", f"{header},weight\n"))
    for read in (read_relation, lambda _, **given: Relation.from_edges(pd.read_csv(path), **given)):
        with pytest.warns(DataWarning, match="as those names say"):
            assert links(read(path, directed=True)) == set(RING)
    assert links(read_relation(path, directed=True, columns=header.split(","))) == {
        pair[::-1] for pair in RING
    }


@pytest.mark.parametrize("name", ["paid", "bid", "calls_per_year"])
def test_an_amount_whose_name_ends_as_an_ids_or_a_times_is_a_weight(written, name):
    relation = read_relation(written(lines("{},{},1{}1", f"from,to,{name}\n")))
    assert relation.weights.min() == 101


@pytest.mark.parametrize(
    ("header", "third", "said"),
    [
        ("kid,advice,lunch", lambda at: (at + 3) % 9 + 1, "'lunch' .* may name further nodes"),
        ("kid,pal1,pal2", lambda at: at % 2 + 1, "'pal2' .* may name further nodes"),
        ("from,to,layer", lambda at: at % 2, "'layer' .* rows with 0 are no links"),
    ],
)
def test_a_doubtful_weight_is_named(written, header, third, said):
    path = written("\n".join([header, *(f"{n + 1},{n % 2 + 20},{third(n)}" for n in range(9))]))
    for read in (read_relation, lambda _: Relation.from_edges(pd.read_csv(path))):
        with pytest.warns(DataWarning) as warned:
            read(path)
        assert any(re.search(said, str(own.message)) for own in warned)
    with warnings.catch_warnings(record=True, action="always") as warned:
        read_relation(path, columns=header.split(","))
    assert not any("as the weight" in str(own.message) for own in warned)


def test_a_symmetric_matrix_of_two_domains_is_doubted():
    matrix = ADJACENCY.set_axis([f"n{at}" for at in range(7)], axis=1)
    with pytest.warns(DataWarning, match="symmetric, yet .* share no name"):
        assert Relation.from_matrix(matrix).bipartite
    assert Relation.from_matrix(matrix, bipartite=True).bipartite


def test_an_id_with_attributes_is_doubted_and_a_name_with_a_friend_is_a_link(written):
    rows = (f"{at},{30 + at % 4},{'fm'[at % 2]}" for at in range(9))
    with pytest.warns(DataWarning) as said:
        read_relation(written("\n".join(["id,age,sex", *rows])))
    assert "may be those of a table of nodes" in str(said[0].message)
    with pytest.warns(DataWarning, match="Ignored: 'class'"):
        relation = read_relation(written("name,friend,class\n" + by_source("{},{},A\n")), header=1)
    assert links(relation) == set(map(frozenset, RING[::2]))


def test_pajek_is_read_under_a_title(written):
    text = "Trees of the park\n\n" + "\n".join(nx.generate_pajek(nx.Graph(RING)))
    with pytest.warns(DataWarning, match="skipped 'Trees of the park'"):
        assert is_ring(read_relation(written(text, "a.net")))


def test_tgf_is_refused_by_its_extension(written):
    with pytest.raises(InputError, match="it is TGF"):
        read_relation(
            written("".join(f"{n} {n}s\n" for n in NODES) + lines("{} {}", "#\n"), "a.tgf")
        )


def test_gephis_kinds_of_link_are_named(written):
    more = '<edge source="c" target="b" kind="kin"/><edge source="a" target="c" kind="foe"/>'
    with pytest.warns(DataWarning, match="'kin', 'foe', are read as one"):
        read_relation(written(GEXF.format("", "", more)))


def test_a_tree_with_lengths_and_names_of_three_words_are_plain_links(written):
    rows = (f"{at + 1},{at // 2},{at / 8 + 0.1}" for at in range(12))
    assert len(read_relation(written("\n".join(["node,parent,length", *rows]))).edges) == 12
    full = {a: f"{a} {b} tree" for a, b in RING}
    relation = read_relation(written("".join(f"{full[a]},{full[b]}\n" for a, b in RING)))
    assert set(relation.nodes) == set(full.values())
