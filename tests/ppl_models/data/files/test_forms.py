"""Every form of a file gives the clean file's data, and so its labels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inference import MCEM, CollapsedGibbs, fit
from ppl_models import MDGMM, SIRM, Relation, Table, datasets, read_relation, read_table
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.tables import open_table, read_frame
from ppl_models.data.table import as_cells
from tests.ppl_models.data.files.forms import FORMS, write_text

pytestmark = pytest.mark.filterwarnings(
    "ignore::ppl_models.DataWarning", "ignore::inference.ConvergenceWarning"
)

PENGUINS = datasets.penguins().drop(columns="species").replace({"Dream": "Rêve"})
PENGUINS.insert(0, "ring", [f"N{number:03}" for number in range(len(PENGUINS))])
NAMES = ["007", "NA", "1.0", "Zoë", "None", "Ann Lee", *(f"m{number}" for number in range(28))]
EDGES = datasets.karate_club().edges.map(NAMES.__getitem__)


def assert_same_table(table, clean):
    assert table.types == clean.types
    found, wanted = as_cells(table), as_cells(clean)
    np.testing.assert_array_equal(found.values, wanted.values)
    assert [c.levels for c in found.schema.columns] == [c.levels for c in wanted.schema.columns]
    assert found.index.tolist() == wanted.index.tolist()


def assert_same_relation(relation, clean):
    assert relation.nodes.tolist() == clean.nodes.tolist()
    assert (relation.directed, relation.bipartite) == (clean.directed, clean.bipartite)
    np.testing.assert_array_equal(relation.to_sparse().toarray(), clean.to_sparse().toarray())


@pytest.mark.parametrize("form", FORMS)
def test_the_penguins(form, tmp_path):
    FORMS[form](PENGUINS, tmp_path / "data")
    assert_same_table(read_table(tmp_path / "data"), Table(PENGUINS.set_index("ring")))


@pytest.mark.parametrize("form", FORMS)
def test_an_edge_list(form, tmp_path):
    FORMS[form](EDGES.assign(weight=np.resize([1, 2.5, 1200], len(EDGES))), tmp_path / "data")
    assert_same_relation(read_relation(tmp_path / "data"), Relation.from_edges(EDGES))


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix(form, tmp_path):
    matrix = pd.DataFrame(datasets.karate_club().to_sparse().toarray(), NAMES, NAMES)
    matrix.iloc[3, 20] = matrix.iloc[20, 3] = np.nan
    FORMS[form](matrix.reset_index(names="member"), tmp_path / "data")
    assert_same_relation(read_relation(tmp_path / "data"), Relation.from_matrix(matrix))


def test_an_untidy_table_gives_the_clean_labels(tmp_path):
    untidy = PENGUINS.copy()
    untidy.loc[::7, "sex"] = untidy["sex"].str.title()
    style = {"separator": ";", "decimal": ",", "thousands": ".", "gap": "?", "pad": " "}
    write_text(untidy, tmp_path / "data", encoding="cp1252", **style)
    clean, read = (
        fit(MDGMM(3), data, MCEM(starts=1, max_iter=10), seed=0).labels
        for data in (PENGUINS.set_index("ring"), read_table(tmp_path / "data"))
    )
    assert clean.nunique() == 3
    assert read.to_dict() == clean.to_dict()


def test_an_untidy_edge_list_gives_the_clean_labels(tmp_path):
    FORMS["xlsx with a title and notes"](EDGES, tmp_path / "data")
    clean, read = (
        fit(SIRM(), data, CollapsedGibbs(draws=30, chains=1), seed=0).labels
        for data in (Relation.from_edges(EDGES), read_relation(tmp_path / "data"))
    )
    assert clean.nunique() > 1
    assert read.to_dict() == clean.to_dict()


WORDS = ["red", "a,b", "x;y", 'say "hi"', "two\nlines", "café", "None", "NA", "=1+1", "#1", "it's"]
CELLS = [
    st.integers(-(10**9), 10**9),
    st.integers(-(10**8), 10**8).map(lambda number: number / 100),
    st.integers(0, 3),
    st.sampled_from(WORDS),
]


@st.composite
def tables(draw):
    """The first column is full, and proves the decimal mark, without which "1.234" is refused."""
    rows = draw(st.integers(3, 12))
    columns = {"size": [row + 0.5 for row in range(rows)]}
    names = st.sampled_from(["age", "b, c", "d; e", "größe", 'the "f"', "<script>", "$x_{"])
    for name in draw(st.lists(names, min_size=1, max_size=5, unique=True)):
        values = draw(st.sampled_from(CELLS))
        rest = draw(st.lists(st.none() | values, min_size=rows - 1, max_size=rows - 1))
        columns[name] = [draw(values), *rest]
    return pd.DataFrame(columns)


def plain(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


@pytest.mark.parametrize("form", FORMS)
@given(frame=tables())
def test_a_generated_table_reads_back(form, frame, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "generated"
    FORMS[form](frame, path)
    assert plain(
        read_frame(open_table(reading := Reading(path)), reading, None, (), {}, {})
    ) == plain(frame)


@given(
    form=st.sampled_from(list(FORMS)),
    pairs=st.lists(
        st.permutations(NAMES[:8]).map(lambda names: names[:2]), min_size=2, max_size=20
    ),
)
def test_a_generated_edge_list_reads_back(form, pairs, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "edges"
    frame = pd.DataFrame(pairs, columns=["from", "to"])
    FORMS[form](frame, path)
    clean = Relation.from_edges(frame, directed=True)
    assert_same_relation(read_relation(path, directed=True), clean)
