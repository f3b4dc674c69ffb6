"""What `read_relation` decides, says and refuses."""

import pandas as pd
import pytest

from ppl_models import DataWarning, InputError, read_relation

pytestmark = pytest.mark.filterwarnings("error::ppl_models.DataWarning")


def links(relation):
    return sorted(map(tuple, relation.edges.to_numpy().tolist()))


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        ("a,b\nb,c\n", {}, [("a", "b"), ("b", "c")]),
        ("1,2\n3,4\n", {}, [(1, 2), (3, 4)]),
        ("n1,n2\nn3,n4\n", {}, [("n1", "n2"), ("n3", "n4")]),
        ("007,7\n7,1.0\n", {}, [("007", "7"), ("7", "1.0")]),
        ("left,right\n1,2\n2,3\n", {}, [(1, 2), (2, 3)]),
        ("node1,node2\nann,bob\n", {}, [("ann", "bob")]),
        ("# A graph\n# of three nodes\n0 1\n1 2\n", {}, [(0, 1), (1, 2)]),
        (",source,target\n0,5,6\n1,6,7\n", {}, [(5, 6), (6, 7)]),
        ("target,source\na,b\n", {"directed": True}, [("b", "a")]),
        ("t,p,q\n1,a,b\n", {"columns": ["p", "q"]}, [("a", "b")]),
        ("user,item\n1,1\n2,1\n", {"bipartite": True}, [(1, 1), (2, 1)]),
        ("from,to\n1,2\n", {"nodes": ["1", "2", "x"]}, [("1", "2")]),
        ("0,1,0\n1,0,1\n0,1,0\n", {}, [(0, 1), (1, 2)]),
        ("0 1 0 0\n0 0 0 1\n0 0 0 0\n0 0 0 0\n", {}, [(0, 1), (1, 3)]),
        ("a,b,c\n0,1,0\n1,0,0\n0,0,0\n", {"form": "matrix"}, [("a", "b")]),
        ("a,b,c\n0,1,0\n1,0,0\n0,0,0\n", {}, [("a", "b")]),
        (",a,b\na,0,1\nb,1,0\n", {}, [("a", "b")]),
        (",0,1,2\n0,0,0,1\n1,0,0,0\n2,1,0,0\n", {}, [(0, 2)]),
        ("0,1,2,3\n0,1,0,0\n1,0,0,0\n0,0,0,0\n0,0,0,0\n", {}, [(0, 1)]),
        ("who,x,y,z\na,1,0,0\nb,0,0,1\n", {}, [("a", "x"), ("b", "z")]),
    ],
)
def test_read_without_a_warning(written, text, options, wanted):
    assert links(read_relation(written(text), **options)) == wanted


@pytest.mark.parametrize(
    ("text", "said", "nodes", "wanted"),
    [
        ("pupil,friend\nann,bob\nbob,cy\n", "read as the header", 3, 2),
        ("from,to\nann,bob\ncy,\n", "lines 3 lack a second node", 3, 1),
        ("from,to\nann,bob\nAnn,cy\n", "'ann', 'Ann' differ only in case", 4, 2),
        ("from,to,when,why\n1,2,5,x\n", "Ignored: 'when', 'why'", 2, 1),
        ("from,to,n\na,b,1\nb,c,0\n", "weight of 0", 3, 1),
        (",a,b,c\na,,1,\nb,1,,\nc,,,\n", "blank cells are read as no link", 3, 1),
        (",a,b,c\na,0,1,\nb,1,0,0\nc,,0,0\n", "2 cells are gaps", 3, 1),
    ],
)
def test_a_decision_is_announced(written, text, said, nodes, wanted):
    with pytest.warns(DataWarning, match=said):
        relation = read_relation(written(text))
    assert (len(relation.nodes), len(relation.edges)) == (nodes, wanted)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("a\nb\n", {}, "two columns"),
        ("p,q,r,s\n1,2,3,4\n5,6,7,8\n", {}, "form='edges' or form='matrix'"),
        ("from,to,weight\na,b,1\nb,c,heavy\n", {}, "'heavy' on line 3"),
        (",a,b,c\na,0,1,0\nb,1,0,yes\nc,0,1,0\n", {}, "'yes' on line 3"),
        (",a,b\na,0,1\nb,0,0\n", {"directed": False}, r"\('a', 'b'\) differs"),
        ("from,to\na,b\n", {"columns": ["from", "too"]}, "'too'"),
        ("from,to\na,b\n", {"nodes": ["a", "c"]}, "names 'b'"),
    ],
)
def test_refusals_name_their_cause(written, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_relation(written(text), **options)


def test_a_parquet_matrix_is_named_by_its_index(tmp_path):
    pd.DataFrame([[0, 1], [0, 0]], ["a", "b"], ["a", "b"]).to_parquet(tmp_path / "matrix")
    relation = read_relation(tmp_path / "matrix")
    assert relation.directed
    assert links(relation) == [("a", "b")]
