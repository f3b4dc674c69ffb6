"""Tables as survey tools, R, spreadsheets and statistical packages write them."""

import gzip
import warnings

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from ppl_models import DataWarning, InputError, read_table
from ppl_models.data.files import reading
from ppl_models.data.table import as_cells

pytestmark = pytest.mark.filterwarnings("error::ppl_models.DataWarning")
PETS = ["cat", "dog", "fish"]
ANSWERS = pd.DataFrame(
    {
        "pet": np.resize(PETS, 30),
        "town": np.resize(["Bath", "York", "York", "Ely"], 30),
        "age": np.arange(30) * 7 % 41 + 20.5,
    }
)


def under_header(frame, *rows):
    header, rest = frame.to_csv(index=False).split("\n", 1)
    return "\n".join([header, *rows, rest])


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("imported", [True, False])
def test_rows_of_wording_are_no_respondents(written, width, imported):
    wording = ["Which pet do you keep?", "Where do you live?", "How old are you?"][:width]
    names = [f'"{{""ImportId"":""QID{at}""}}"' for at in range(width)]
    text = under_header(ANSWERS.iloc[:, :width], *map(",".join, [wording, names][: 1 + imported]))
    with pytest.warns(DataWarning, match="skipped line") as said:
        assert len(read_table(written(text))) == 30
    assert "wording" in str(said[0].message)


@pytest.mark.parametrize("row", ["-,-,-", "---,----,---", "-,-,years", ",,(years)"])
def test_a_rule_or_units_under_the_header_are_skipped(written, row):
    with pytest.warns(DataWarning, match="skipped line 2"):
        table = read_table(written(under_header(ANSWERS, row)))
    assert (len(table), table.types["age"]) == (30, "continuous")


def test_ticked_boxes_are_levels_where_the_decimal_mark_is_a_point(written):
    frame = ANSWERS.assign(reasons=np.resize(["1,3", "2", "2,4", "1"], 30))
    with pytest.warns(DataWarning, match="'reasons' are lists of ticked boxes"):
        table = read_table(written(frame.to_csv(index=False)))
    assert set(table.frame["reasons"]) == {"1,3", "2", "2,4", "1"}
    assert table.types["reasons"] == "categorical"
    european = frame.to_csv(index=False, sep=";", decimal=",")
    assert read_table(written(european)).frame["reasons"][0] == 1.3


def test_mixed_units_are_named(written):
    frame = ANSWERS.assign(height=[f"{n} cm" if n % 4 else f"{n // 3} in" for n in range(150, 180)])
    with pytest.warns(DataWarning, match="'height' .mixes cm and in"):
        read_table(written(frame.to_csv(index=False)))


@pytest.mark.parametrize("quote", ['"', ""])
def test_r_writes_row_names_with_no_header(written, quote):
    rows = [f'"r{at}" "{pet}" "{town}" {age}' for at, pet, town, age in ANSWERS.itertuples()]
    text = "\n".join(['"pet" "town" "age"', *rows]).replace('"', quote)
    with pytest.warns(DataWarning, match="row names"):
        frame = read_table(written(text)).frame
    assert (list(frame), frame.index[2], frame["age"].iloc[1]) == ([*ANSWERS], "r2", 27.5)


def test_gap_codes_are_given_for_single_columns(written):
    path = written(
        ANSWERS.assign(
            n=np.resize([1, 2, 3, "skip", 99], 30), m=np.resize([97, 98, 99], 30)
        ).to_csv(index=False)
    )
    summary = read_table(path, missing={"n": [99, "skip"]}).summary()
    assert summary.loc[["n", "m"], "missing"].tolist() == [12, 0]


def workbook(path, change):
    book = openpyxl.Workbook()
    for row in [list(ANSWERS), *ANSWERS.to_numpy().tolist()]:
        book.active.append(row)
    change(book.active)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_a_merged_range_fills_its_cells(tmp_path):
    frame = read_table(workbook(tmp_path, lambda sheet: sheet.merge_cells("B2:B5"))).frame
    assert frame["town"][:6].tolist() == ["Bath"] * 5 + ["York"]


def test_a_heading_across_a_sheet_is_no_row(tmp_path):
    def change(sheet):
        sheet.insert_rows(5)
        sheet["A5"] = "Northern towns"
        sheet.merge_cells("A5:C5")

    plain = read_table(workbook(tmp_path, lambda sheet: None)).frame
    with pytest.warns(DataWarning, match="headings across the table on lines 5"):
        assert read_table(workbook(tmp_path, change)).frame.equals(plain)


@pytest.mark.parametrize("first", [["oak", "elm"] * 6, [n / 7 for n in range(12)]])
def test_a_groups_heading_is_no_row(written, first):
    rows = [f"{own},{n % 3},{n * n / 3}" for n, own in enumerate(first)]
    text = "\n".join(["a,b,c", "North,,", *rows[:6], "South,,", *rows[6:]])
    with pytest.warns(DataWarning, match="lines 2, 9 as headings.*'North', 'South'"):
        assert len(read_table(written(text)).frame) == 12


def test_formulas_with_no_value_are_reported(tmp_path):
    with pytest.warns(DataWarning, match="formulas in 'C4' have no stored value"):
        table = read_table(workbook(tmp_path, lambda sheet: sheet.cell(4, 3, "=C3+1")))
    assert table.summary().loc["age", "missing"] == 1


@pytest.mark.parametrize("days", [1e12, -1e9, 3e6])
def test_an_extreme_date_is_read_or_refused(tmp_path, days):
    def change(sheet):
        sheet.cell(4, 3, days).number_format = "yyyy-mm-dd"

    try:
        found = read_table(workbook(tmp_path, change)).frame["age"][2]
    except InputError as error:
        found = str(error)
    assert found == days or "out of range" in found or "line 4" in found


def test_polars_categories_are_read_in_their_order(tmp_path):
    kinds = {"pet": pl.Enum(["fish", "cat", "dog"]), "town": pl.Categorical}
    pl.from_pandas(ANSWERS).cast(kinds).write_parquet(tmp_path / "a")
    table = read_table(tmp_path / "a")
    assert table.frame["town"].tolist() == ANSWERS["town"].tolist()
    assert as_cells(table).schema.columns[0].levels == ("fish", "cat", "dog")


def test_repeated_parquet_names_are_refused(tmp_path):
    parquet.write_table(pa.table([[1, 2], [3, 4]], names=["a", "a"]), tmp_path / "a")
    with pytest.raises(InputError, match="repeat 'a'"):
        read_table(tmp_path / "a")


CODED = pd.DataFrame({"trust": np.resize([3.0, 1, 2, 9, 2], 30), "age": ANSWERS["age"]})
LABELS = {"trust": {1: "none at all", 2: "a bit", 3: "complete", 9: "refused"}}


def spss(path, **options):
    about = {"missing_ranges": {"trust": [9]}, "variable_measure": {"trust": "ordinal"}}
    pyreadstat.write_sav(CODED, path, variable_value_labels=LABELS, **about, **options)


def stata(path, version):
    frame = CODED.assign(trust=CODED["trust"].astype(int).astype(object).replace(9, "a"))
    labels = {"trust": {**LABELS["trust"], "a": "refused"}}
    gaps = {"trust": ["a"]}
    pyreadstat.write_dta(
        frame, path, version=version, variable_value_labels=labels, missing_user_values=gaps
    )


WRITERS = {
    "sav": spss,
    "zsav": lambda path: spss(path, compress=True),
    "dta 12": lambda path: stata(path, 12),
    "dta 15": lambda path: stata(path, 15),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_labels_their_order_and_declared_gaps_are_kept(writer, tmp_path, written):
    WRITERS[writer](str(path := tmp_path / "survey"))
    warnings.filterwarnings("ignore", ".*ordered by their codes")  # Stata has no word for it
    for each in (path, written(gzip.compress(path.read_bytes()))):
        table = read_table(each)
        trust = as_cells(table).schema.columns[0]
        assert (trust.type, trust.levels) == ("ordinal", ("none at all", "a bit", "complete"))
        assert table.summary()["missing"].tolist() == [6, 0]
        assert table.frame["age"].tolist() == CODED["age"].tolist()


def test_a_nominal_variable_has_no_order_and_a_few_labels_leave_numbers_alone(tmp_path):
    labels, measure = LABELS | {"age": {20.5: "youngest"}}, {"trust": "nominal"}
    pyreadstat.write_sav(
        CODED, str(tmp_path / "a"), variable_value_labels=labels, variable_measure=measure
    )
    assert read_table(tmp_path / "a").types == {"trust": "categorical", "age": "continuous"}


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport_is_read(tmp_path, version):
    pyreadstat.write_xport(ANSWERS, str(tmp_path / "a"), file_format_version=version)
    assert read_table(tmp_path / "a").frame.to_numpy().tolist() == ANSWERS.to_numpy().tolist()


@pytest.mark.parametrize("writer", WRITERS)
def test_a_cut_or_huge_file_is_refused(writer, tmp_path, written, monkeypatch):
    WRITERS[writer](str(path := tmp_path / "survey"))
    for share in (0.1, 0.5, 0.8):
        with pytest.raises(InputError, match="cut short"):
            read_table(written(path.read_bytes()[: int(share * path.stat().st_size)]))
    monkeypatch.setattr(reading, "MAX_FILE_CELLS", 50)
    with pytest.raises(InputError, match="above the limit"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"ARROW1\0\0", "Feather"),
        (b"SQLite format 3\0", "SQLite"),
        (gzip.compress(b"X\n\0\0\0\3\0"), "R's own"),
        ('[{"a": 1, "b": 2}]', "JSON"),
        ("% iris\n@RELATION iris\n", "ARFF"),
        ("*Vertices 2\n*Edges\n1 2\n", "Pajek, which holds a network"),
    ],
)
def test_a_format_that_is_not_read_is_named(written, content, name):
    with pytest.raises(InputError, match=name):
        read_table(written(content))


def test_a_code_that_is_labelled_as_no_answer_is_reported(tmp_path):
    labels = {"trust": {9: "Refused"}}
    pyreadstat.write_sav(CODED.replace(1, 8), str(tmp_path / "a"), variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"codes for 'Refused'.*missing=\{'trust': \[9\]\}"):
        read_table(tmp_path / "a")
    assert read_table(tmp_path / "a", missing={"trust": 9}).summary()["missing"]["trust"] == 6


@pytest.mark.parametrize("row", ["Response,Cat,Home town", "Animal,Cat,Home town"])
def test_short_wording_is_skipped_and_names_a_blank_heading(written, row):
    frame = ANSWERS[["pet", "pet", "town"]].set_axis(["Q1", "Q2", ""], axis=1)
    with pytest.warns(DataWarning, match="as the questions' wording"):
        table = read_table(written(under_header(frame, row)))
    assert (len(table), list(table.types)) == (30, ["Q1", "Q2", "Home town"])


@pytest.mark.parametrize("end", ["Source: a census,,", "Mean,,40.5\nSD,,12", "Subtotal,,9\n"])
def test_notes_and_summaries_are_no_rows(written, end):
    with pytest.warns(DataWarning, match="skipped"):
        assert len(read_table(written(ANSWERS.to_csv(index=False) + end))) == 30
