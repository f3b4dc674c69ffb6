"""Surveys as they are exported: two rows of header, ticks, several answers, and counts."""

import itertools

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import pytest

from inference import MCEM, fit, load
from inference.cli.advice import with_flags
from ppl_models import MDGMM, DataWarning, InputError, Table, datasets, read_table
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.tables import read_new_rows
from ppl_models.data.table import as_cells

pytestmark = pytest.mark.filterwarnings("error::ppl_models.DataWarning")
RNG = np.random.default_rng(0)
FRUIT = pd.DataFrame(RNG.random((60, 3)) < 0.5, columns=["fig", "kiwi", "lime"])
SURVEY = pd.DataFrame(
    {
        "age": RNG.normal(40, 9, 60).round(1),
        "member": np.where(FRUIT["fig"] ^ (RNG.random(60) < 0.3), "X", None),
        "likes": [", ".join(FRUIT.columns[row]) or None for row in FRUIT.to_numpy()],
    }
)
TYPES = {"member": "binary", "likes": "binary"}
BODY = [[f"r{at}", *RNG.integers(1, 6, 4).tolist(), ["tea", "milk"][at % 2]] for at in range(30)]
NAMES = ["Before: taste", "Before: smell", "After: taste", "After: smell", "Drink"]


def csv(*rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


@pytest.mark.parametrize("last", ["", "Response"])
@pytest.mark.parametrize("title", [[], [["A tasting"]]])
def test_two_rows_of_header_name_the_columns_together(written, title, last):
    header = ["ID", "Before", "", "After", "", "Drink"], ["", *["taste", "smell"] * 2, last]
    path = written(csv(*title, *header, *BODY))
    with pytest.warns(DataWarning) as said:
        table = read_table(path)
    assert (list(table.types), len(table), len(said)) == (NAMES, 30, 1 + len(title))
    with pytest.warns(DataWarning):
        assert list(read_new_rows(Reading(path), as_cells(table).schema, None, None)) == NAMES


def test_so_do_merged_cells(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in (
        ["ID", "Before", None, "After", None, "Drink"],
        [None, *["taste", "smell"] * 2],
        *BODY,
    ):
        sheet.append(row)
    for cells in ("A1:A2", "B1:C1", "D1:E1", "F1:F2"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match="read as one header"):
        assert list(read_table(tmp_path / "a.xlsx").types) == NAMES


def test_a_title_of_two_cells_is_no_row_of_the_header(written):
    with pytest.warns(DataWarning, match="as a title"):
        table = read_table(written(csv(["Made by", "Jo", "", "", "", ""], ["", *"abcde"], *BODY)))
    assert list(table.types) == list("abcde")


def test_a_nameless_column_over_a_row_with_a_gap_is_one_header(written):
    rows = [[a, "" if at == 0 else b, drink] for at, (_, a, b, _, _, drink) in enumerate(BODY)]
    assert len(read_table(written(csv(["a", "b", ""], *rows)))) == 30


def test_ticks_and_several_answers_are_named_with_the_way_to_keep_them():
    with pytest.warns(DataWarning) as said:
        Table(SURVEY)
    ticks, several = (str(own.message) for own in said[1:])
    assert "unticked, keep them with types={'member': 'binary'}" in ticks
    assert "for each option, pass --type likes=binary." in with_flags(several)


@pytest.mark.parametrize(
    "levels",
    [
        ["Paris, France", "Lyon, France", "Bonn, Germany", "Kiel, Germany", "France"],
        ["Yes, often", "Yes, rarely", "No, never", "No, rarely", "Yes, never", "No, often"],
        ["(0,5]", "(5,10]", "(10,15]"],
        ["A/A", "A/T", "T/T", "T/A"],
    ],
)
def test_other_texts_with_marks_are_plain_levels(levels):
    assert Table(SURVEY[["age"]].assign(x=np.resize(levels, 60))).types["x"] == "categorical"


def test_each_option_becomes_a_binary_column_and_new_rows_are_read_alike(written, tmp_path):
    path = written(SURVEY.to_csv(index=False))
    table = read_table(path, types=TYPES)
    assert list(table.types) == ["age", "member", "likes: fig", "likes: kiwi", "likes: lime"]
    assert np.array_equal(
        as_cells(table).values[:, 1:], np.column_stack([SURVEY["member"].notna(), FRUIT])
    )
    fit(MDGMM(2), table, MCEM(starts=2), seed=0).save(tmp_path / "fit")
    result, schema = load(tmp_path / "fit"), as_cells(table).schema
    from_file = read_new_rows(Reading(path), schema, None, None)
    for rows in (SURVEY, table.frame, from_file):
        assert np.allclose(result.predict_proba(rows), result.probabilities)
    assert np.array_equal(
        result.predict(dd.from_pandas(SURVEY, npartitions=2)).compute(), result.labels
    )
    assert len(result.predict(result.sample(5, seed=0))) == 5
    blank = pd.DataFrame({"age": [30.0, 31], "member": np.nan, "likes": [None, "kiwi, plum"]})
    with pytest.warns(DataWarning, match="never saw: 'plum'"):
        assert schema.encode(blank).values[:, 1:].tolist() == [[0, 0, 0, 0], [0, 0, 1, 0]]
    with pytest.raises(InputError, match="lack columns that the fit used: 'likes'"):
        result.predict(SURVEY.drop(columns="likes"))


def test_a_code_or_an_absent_column_is_a_gap_and_not_a_blank(written):
    frame = SURVEY.copy()
    frame.loc[0, ["member", "likes"]] = "skipped"
    cells = as_cells(Table(frame, TYPES, missing=["skipped"]))
    assert np.isnan(cells.values[:, 1:]).sum(axis=1).tolist() == [4] + [0] * 59
    with pytest.warns(DataWarning, match="so those cells are gaps"):
        rows = read_new_rows(Reading(written("age\n30\n41\n")), cells.schema, None, None, True)
    assert np.isnan(cells.schema.encode(rows).values[:, 1:]).all()


def test_a_file_of_ticks_alone_keeps_its_header_and_its_rows_with_no_tick(written):
    ticks = FRUIT.apply(lambda own: np.where(own, own.name, ""))
    table = read_table(written(ticks.to_csv(index=False)), types=dict.fromkeys(FRUIT, "binary"))
    assert np.array_equal(table.frame, FRUIT)


@pytest.mark.parametrize("name", ["Freq", "n", "Anzahl"])
def test_counted_patterns_bring_a_hint(name):
    frame = pd.DataFrame(itertools.product(["no", "yes"], repeat=4)).assign(
        **{name: [400, *RNG.integers(1, 60, 15)]}
    )
    for roles in ({}, {"weights": name}):
        with pytest.warns(DataWarning, match=f"pass counts='{name}'"):
            Table(frame, **roles)
    Table(frame, counts=name)
    Table(pd.concat([frame, frame]))  # where rows repeat, it counts something else


def test_a_first_row_with_a_rare_level_is_doubted_or_with_many_columns_is_data(written):
    rows = [
        ["mauve", "low", "in"],
        *itertools.product(["red", "tan"], ["low", "top"], ["in", "out"]),
    ]
    with pytest.warns(DataWarning, match="much like the rows below.*header=False"):
        read_table(written(csv(*rows, *rows[1:])))
    with pytest.warns(DataWarning, match="looks like data"):
        assert (
            len(read_table(written(csv(*(row + row[1:] for row in map(list, rows + rows[1:]))))))
            == 17
        )


def test_a_first_row_with_a_mark_among_numbers_is_doubted(written):
    path = written(csv([3.5, "*", 7], *RNG.normal(size=(20, 3)).round(2)))
    with pytest.warns(DataWarning, match="header=False"):
        read_table(path)


@pytest.mark.parametrize("header", [["smoker", "town", "pet"], ["town", "2019", "2020"]])
def test_an_ordinary_header_is_not_doubted(written, header):
    worded = (
        [["smoker", "other"][at % 2] for at in range(30)],
        ["Ely", "Rye", "Wem"] * 10,
        ["cat"] * 9 + ["dog"] * 21,
    )
    numbered = worded[1], *RNG.normal(size=(2, 30)).round(2)
    columns = worded if header[0] == "smoker" else numbered
    assert list(read_table(written(csv(header, *zip(*columns, strict=True)))).types) == header


def test_a_format_is_known_under_any_length_of_comments(written):
    with pytest.raises(InputError, match="it is ARFF"):
        read_table(written("% a long account\n\n" * 3000 + "@RELATION r\n@data\n1,a\n"))


def test_dasks_texts_for_truth_values_are_those_values():
    frame = SURVEY[["age"]].assign(flag=np.resize(np.array([True, False, None, True]), 60))
    result = fit(MDGMM(2), frame, MCEM(starts=2), seed=0)
    assert np.allclose(
        result.predict_proba(dd.from_pandas(frame, npartitions=2)).compute(), result.probabilities
    )


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_empty_rows_are_no_repeats_and_many_levels_are_named():
    quick = MCEM(starts=1, max_iter=2)
    frame = datasets.simulate_table(600, binary=0, count=0, ordinal=0, categorical=0, seed=0)[0]
    fit(MDGMM(2), frame.mask(RNG.random(frame.shape) < 0.95), quick, seed=0)
    with pytest.warns(DataWarning, match="'shop' has 260 levels.*slow"):
        fit(MDGMM(2), frame.assign(shop=[f"s{at % 260}" for at in range(600)]), quick, seed=0)


def test_the_samplers_limit_is_checked_before_the_search(monkeypatch):
    monkeypatch.setattr("inference.mdgmm.gibbs.MAX_CELLS", 100)
    monkeypatch.setattr("inference.mdgmm.gibbs.searched", lambda *_: pytest.fail("it searched"))
    with pytest.raises(InputError, match="above its limit of 100"):
        fit(MDGMM(2), Table(SURVEY, TYPES), "gibbs")


TICKS = np.random.default_rng(1).random((60, 4)) < 0.5
PLAIN = ["bus", "car", "ferry", "tram"]


@pytest.mark.parametrize(
    ("options", "join"),
    [
        *((PLAIN, mark.join) for mark in (" ", "/", " & ", "\u3001")),
        (PLAIN, str),
        (["Bike (own, hired)", "Bus, tram, or metro", "Yes, by car", "Yes, on foot"], ", ".join),
    ],
)
def test_options_are_found_however_a_cell_joins_them(options, join):
    cells = [join(list(itertools.compress(options, row))) for row in TICKS]
    frame = SURVEY[["age"]].assign(x=cells)
    with pytest.warns(DataWarning) as said:
        Table(frame)
    assert "several answers" in str(said[-1].message)
    table = Table(frame, {"x": "binary"})
    assert list(table.types)[1:] == [f"x: {own}" for own in options]
    assert np.array_equal(as_cells(table).values[:, 1:], TICKS)


def test_answers_in_peoples_own_words_share_one_column(tmp_path):
    wrote = np.arange(60) % 3 == 0
    cells = [
        ", ".join([*itertools.compress(PLAIN, row), *[f"my way {at}"] * int(wrote[at])])
        for at, row in enumerate(TICKS)
    ]
    frame = SURVEY[["age"]].assign(x=cells)
    with pytest.warns(DataWarning) as said:
        Table(frame)
    assert "several answers" in str(said[-1].message)
    table = Table(frame, {"x": "binary"})
    assert list(table.types)[-1] == "x: (other)"
    assert np.array_equal(as_cells(table).values[:, 1:], np.column_stack([TICKS, wrote]))
    new = as_cells(table).schema.encode(pd.DataFrame({"age": [30.0], "x": ["car, a sledge"]}))
    assert new.values[0, 1:].tolist() == [0, 1, 0, 0, 1]


def test_a_ranking_is_not_several_answers():
    Table(SURVEY[["age"]].assign(x=np.resize([*map(";".join, itertools.permutations("abc"))], 60)))


def test_a_rare_tick_and_one_in_either_case_are_named_with_the_others(written):
    frame = SURVEY[["age"]].assign(a=["x", "X", "", "x"] * 15, b=["1"] + [""] * 59)
    with pytest.warns(DataWarning) as said:
        read_table(written(frame.to_csv(index=False)))
    assert "types={'a': 'binary', 'b': 'binary'}" in str(said[-1].message)


def test_counts_are_seen_beside_their_percentages_and_no_is_not_a_count():
    frame = pd.DataFrame(itertools.product(["no", "yes"], repeat=4))
    counts = np.arange(1, 17) ** 2
    with pytest.warns(DataWarning, match="pass counts='n'"):
        Table(frame.assign(n=counts, percent=(100 * counts / counts.sum()).round(1)))
    Table(frame.assign(Yes=counts % 7, No=counts % 5))


def test_two_rows_over_words_are_one_header_in_any_language(written):
    header = ["Fumez-vous", "Notez", "", "Ville"], ["Réponse", "Prix", "Goût", "Réponse"]
    body = RNG.choice(["oui", "non", "bof"], (30, 4))
    with pytest.warns(DataWarning, match="read as one header"):
        table = read_table(written(csv(*header, *body)))
    assert (len(table), list(table.types)[1:3]) == (30, ["Notez: Prix", "Notez: Goût"])


def test_the_line_on_which_pandas_names_the_index_is_no_row(written):
    columns = pd.MultiIndex.from_product([["pre", "post"], ["a", "b"]])
    frame = pd.DataFrame(RNG.normal(size=(30, 4)), columns=columns).rename_axis("id")
    with pytest.warns(DataWarning, match="read as one header"):
        table = read_table(written(frame.to_csv()))
    assert (len(table), table.frame.index.name) == (30, "id")


def test_the_words_of_a_rating_are_no_options():
    frame = SURVEY[["age"]].assign(x=["good", "very good", "bad"] * 20)
    with pytest.raises(InputError, match="declared binary, but has 3 values"):
        Table(frame, {"x": "binary"})
