"""What `read_table` decides, says and refuses."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ppl_models import DataWarning, InputError, Table, read_table
from ppl_models.data.files import reading
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.tables import read_new_rows
from ppl_models.data.table import as_cells

pytestmark = pytest.mark.filterwarnings("error::ppl_models.DataWarning")


def columns(path, **options):
    frame = read_table(path, **options).frame
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        ("a;b\n1.234;x\n2.345;y\n", {"decimal": ","}, [1234, 2345]),
        ("a;b\n1.234;x\n2.345;y\n", {"decimal": "."}, [1.234, 2.345]),
        ("a;b\n1.234;0,5\n2.345;1,5\n", {}, [1234, 2345]),
        ("a\tb\n1.234\tx\n2.345\ty\n", {}, [1.234, 2.345]),
        ("a\n1,5\n2,25\n3\n", {}, [1.5, 2.25, 3]),
        ("a\nNew York\nSan Diego\n", {}, ["New York", "San Diego"]),
        ("a b\n1.5   2\n 2.5 3\n", {}, [1.5, 2.5]),
        ("sep=:\na:b\n1:x\n2:y\n", {}, [1, 2]),
        ("a:b\n1:x\n2:y\n", {"separator": ":"}, [1, 2]),
        ("```csv\na,b\n1,x\n2,y\n```\n", {}, [1, 2]),
        ("p,q\na,b\n1,x\n2,y\n", {"header": 2}, [1, 2]),
        ("a,b\n(1.5),x\n\u22122,y\n1e3,x\n+4,y\n", {}, [-1.5, -2, 1000, 4]),
        ("a,b\n1,x\n-999.0,y\n3,y\n", {"missing": -999}, [1, None, 3]),
        ("a,b\n?,1\nNA,2\n,1\n", {"missing": []}, ["?", "NA", None]),
        ("a,b\nNone,1\nMild,2\n", {}, ["None", "Mild"]),
        ("a,b\n007,1\n7,2\n", {"types": {"a": "categorical"}}, ["007", "7"]),
        ("a,b\nLOW,1\nhigh,2\n", {"levels": {"a": ["low", "high"]}}, ["low", "high"]),
        ("a,b\nAbc,1\nabc,2\n", {"levels": {"a": ["Abc", "abc"]}}, ["Abc", "abc"]),
        ("a,b\ne\u0301,1\né,2\nx\u00a0y,1\n", {}, ["é", "é", "x y"]),
        ("a,b\nŁódź,1\nx,2\n".encode("cp1250"), {"encoding": "cp1250"}, ["Łódź", "x"]),
    ],
)
def test_read_without_a_warning(written, text, options, wanted):
    assert columns(written(text), **options)["a"] == wanted


@pytest.mark.parametrize(
    ("text", "said", "wanted"),
    [
        ("who,a\n" + "".join(f"p{n},{n % 2}\n" for n in range(10)), "names the rows", [0, 1] * 5),
        ("Title\na,b\n1,x\n2,y\n", r"skipped line 1 \('Title'\)", [1, 2]),
        ("Made,today,\na,b,c\n1,x,3\n2,y,4\n", "skipped line 1", [1, 2]),
        ("a,b\n1,x\n,\n2,y\n", "empty rows on lines 3", [1, 2]),
        ("a,b\n1,x\na,b\n2,y\n", "repeats on lines 3", [1, 2]),
        ("a,b\nkg,m\n1,3\n2,4\n", "line 2 .* as units", [1, 2]),
        ("b,a\nx,1\ny,2\nx,3\nTotal,6\n", "line 5 .* totals", [1, 2, 3]),
        ("b,a\n1,3\n2\n3,4\n", "lines 3 have fewer cells", [3, None, 4]),
        ('"a","b"\n"r1",1,3\n"r2",2,4\n', "row names", [1, 2]),
        ("a,b\nYes,1\nyes,2\nyes.,1\nno,2\n", "one level", ["Yes", "Yes", "Yes", "no"]),
        ("a,b\nAA,1\nAa,2\naa,1\n", "kept apart", ["AA", "Aa", "aa"]),
        ("a,b\nNA,1\nEU,2\n", "kept as a level", ["NA", "EU"]),
        ("a,b\nNA,NA\nx,2\ny,3\n", "'NA' are gaps", [None, "x", "y"]),
        ('a,b\n"$1,200.50",x\n-$3,y\n', r"without their '\$'", [1200.5, -3]),
        ('a,b\n"1,200",x\n900,y\n', "between thousands", [1200, 900]),
        ('a,b\n"1,2",x\n3,y\n', "decimal commas", [1.2, 3]),
        ("a\n" + "".join(f"{n}.5 mm\n" for n in range(9)), "'mm'", [n + 0.5 for n in range(9)]),
        ("a,b\n1,x\n2,y\n3+,x\n3+,y\n1,x\n", "mix numbers", ["1", "2", "3+", "3+", "1"]),
        ("a,b\ncafé,1\nx,2\n".encode("cp1252"), "read as cp1252.*café", ["café", "x"]),
        ("a,b\ngröße,1\nx,2\n".encode("cp1252"), "read as cp1252", ["größe", "x"]),
        ('b,a\n1,"x\n2,y"\n3,z\n', "lines 2 to 3 are one row", ["x\n2,y", "z"]),
    ],
)
def test_a_decision_is_announced(written, text, said, wanted):
    with pytest.warns(DataWarning, match=said):
        assert columns(written(text))["a"] == wanted


def test_a_cyrillic_code_page_is_found(written):
    cities = ["Москва", "Новосибирск", "Екатеринбург", "Нижний Новгород"] * 2
    text = "город;число\n" + "".join(f"{city};{at % 3}\n" for at, city in enumerate(cities))
    with pytest.warns(DataWarning, match="cp1251"):
        assert columns(written(text.encode("cp1251")))["город"] == cities


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows under its header"),
        ("a;b\n1.234;x\n2.345;y\n", {}, "'a' has '1.234' on line 2.*decimal="),
        ("a;b\n1,5;x\n2.5;y\n3,5;x\n", {}, "'2.5' on line 3"),
        ("a,b\n1,x\n2,y\nlow,x\n3,y\n4,x\n", {}, "'a' has 'low' on line 4.*not a number"),
        ("a,b\n$1,x\n€2,y\n", {}, "mixes units"),
        ("a,b\n1,x\n2,y,z\n3,x\n4,y\n", {}, "line 3 .* has 3 cells"),
        ('a,b\n1,x\n2,"y\n3,x\n', {}, "quote on line 3 is never closed"),
        ("a,a\n1,2\n3,4\n", {}, "repeats 'a'"),
        ("a,b\n1,x\ninf,y\n", {}, "infinite"),
        ("a,b\né,1\né,2\n".encode() + b"\xe9,3\n", {}, "line 4 is not valid utf-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", {}, "an image"),
        ('[{"a": 1, "b": 2}]', {}, "JSON"),
        (gzip.compress(b"a,b\n1,2\n3,4\n")[:-9], {}, "cut short"),
        (b"PK\x03\x04 cut", {}, "cut short"),
        (b"PAR1\0\0 cut", {}, "cut short"),
        ("a,b\n1,2\n3,4\n", {"ignore": "c"}, "no column 'c'"),
        ("a,b\n1,2\n3,4\n", {"index": "c"}, "no column 'c'"),
        ("a,b\n1,2\n3,4\n", {"header": 0}, "at least 1"),
        ("a,b\n1,2\n3,4\n", {"header": 9}, "line 9"),
        ("a,b\n1,2\n3,4\n", {"sheet": 1}, "no use in a text file"),
        ("a,b\n1,2\n3,4\n", {"encoding": "klingon"}, "unknown"),
    ],
)
def test_refusals_name_their_cause(written, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_table(written(text), **options)


def test_a_missing_header_is_told_from_one_of_years(written):
    with pytest.warns(DataWarning, match="looks like data"):
        assert columns(written("5.1,x\n4.9,y\n4.7,x\n"))["column 1"] == [5.1, 4.9, 4.7]
    assert columns(written("kind,2019,2020\nx,5,7\ny,6,9\n"))["2019"] == [5, 6]
    assert columns(written("a,b\nc,d\n"), header=False)["column 1"] == ["a", "c"]


@pytest.mark.parametrize(
    ("text", "options", "wanted"),
    [
        ("a,patient_id\n1,007\n2,NA\n", {"index": "patient_id"}, ["007", "NA"]),
        ("a,patient_id\n1,007\n2,012\n", {}, ["007", "012"]),
        (",a\n5,1\n9,2\n", {}, [5, 9]),
        ("id,a\n5,1\n9,2\n", {"index": False}, [0, 1]),
        ("a\n" + "".join(f"{n}.5\n" for n in range(12)), {}, list(range(12))),
    ],
)
def test_row_identifiers(written, text, options, wanted):
    assert read_table(written(text), **options).frame.index.tolist() == wanted


def test_parquet_keeps_its_index_and_its_types(tmp_path):
    grade = pd.Categorical(["low", "top", "mid"], ["low", "mid", "top"], ordered=True)
    frame = pd.DataFrame({"grade": grade, "x": [1.234, -9, 2.5]}, pd.Index(list("pqr"), name="who"))
    frame.to_parquet(tmp_path / "data")
    table = read_table(tmp_path / "data", missing=-9)
    assert table.types["grade"] == "ordinal"
    assert table.frame["x"].dropna().to_dict() == {"p": 1.234, "r": 2.5}


def test_sheets_are_chosen_by_size_name_or_number(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"a": [1, 2]}).to_excel(book, sheet_name="Small", index=False)
        pd.DataFrame({"a": [1.234, 2, 3]}).to_excel(book, sheet_name="Large", index=False)
    with pytest.warns(DataWarning, match="'Large', and not 'Small'"):
        assert columns(path, decimal=",") == {"a": [1.234, 2, 3]}
    assert columns(path, sheet="Small") == columns(path, sheet=1) == {"a": [1, 2]}
    with pytest.raises(InputError, match="'Small', 'Large'"):
        read_table(path, sheet="Other")


def test_one_new_row_is_read_with_the_fitted_columns(written):
    fitted = {
        "code": ["007", "NA", "7"],
        "ok": [True, False, True],
        "x": [0.5, 1.5, 9],
        4: [1, 2, 3],
    }
    schema = as_cells(Table(pd.DataFrame(fitted))).schema
    for row, wanted in (("1,5;r;TRUE;007;3", [0, 1, 1.5, 3]), ("NA;r;?;NA;1", [2, None, None, 1])):
        rows = read_new_rows(Reading(written(f"x;who;ok;code;4\n{row}\n")), schema, None, "who")
        assert rows.index.tolist() == ["r"]
        np.testing.assert_array_equal(schema.encode(rows).values[0], np.array(wanted, float))
    with pytest.raises(InputError, match="no column 'code'"):
        read_new_rows(Reading(written("x,ok,4\n1,True,1\n")), schema, None, None)


def test_one_far_cell_in_a_workbook_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "a", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        read_table(tmp_path / "far.xlsx")


@pytest.mark.parametrize("name", ["data.csv", "data.csv.gz", "data.xlsx", "data.parquet"])
@pytest.mark.parametrize(("limit", "size"), [("MAX_BYTES", 30_000), ("MAX_FILE_CELLS", 1000)])
def test_limits_hold_for_the_unpacked_file(name, limit, size, tmp_path, monkeypatch):
    frame = pd.DataFrame({"a": ["x" * 100, "y" * 100] * 400, "b": [1, 2] * 400})
    write = {"xlsx": frame.to_excel, "parquet": frame.to_parquet}
    write.get(name.split(".")[1], frame.to_csv)(tmp_path / name, index=False)
    assert len(read_table(tmp_path / name)) == 800
    monkeypatch.setattr(reading, limit, size)
    with pytest.raises(InputError, match="the limit of"):
        read_table(tmp_path / name)
