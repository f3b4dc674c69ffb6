"""What SPSS, Stata and SAS files declare of their variables is believed."""

import datetime
import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from ppl_models import DataWarning, InputError, read_table
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.tables import read_new_rows
from ppl_models.data.gaps import labelled_codes
from ppl_models.data.table import as_cells

pytestmark = pytest.mark.filterwarnings("error::ppl_models.DataWarning")
ROWS = 48
BASE = pd.DataFrame(np.random.default_rng(0).normal(50, 9, (ROWS, 2)).round(1), columns=["u", "v"])
WRITERS = {"sav": pyreadstat.write_sav, "dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport}


@pytest.fixture
def saved(tmp_path):
    def save(values, kind="sav", labels=None, measure=None, display=None, **options):
        given = {
            "variable_value_labels": labels,
            "variable_measure": measure,
            "variable_format": display,
        }
        options |= {name: {"x": own} for name, own in given.items() if own}
        WRITERS[kind](
            BASE.assign(x=np.resize(values, ROWS)), str(tmp_path / f"a.{kind}"), **options
        )
        return tmp_path / f"a.{kind}"

    return save


def assert_new_rows_are_read_alike(path, table):
    cells = as_cells(table)
    again = cells.schema.encode(read_new_rows(Reading(path), cells.schema, None, None))
    assert np.array_equal(again.values, cells.values, equal_nan=True)


SPSS_DAY = (datetime.date(2011, 4, 1) - datetime.date(1582, 10, 14)).days * 86400.0
DAY = float((datetime.date(2011, 4, 1) - datetime.date(1960, 1, 1)).days)


@pytest.mark.parametrize(
    ("kind", "display", "value", "step"),
    [
        *(("sav", own, SPSS_DAY, 86400 * 92) for own in ("MOYR6", "QYR6", "WKYR8", "EDATE8")),
        ("dta", "%tdMonth_dd,_CCYY", DAY, 9),
        ("dta", "%-tmCCYY", 51.0 * 12 + 3, 1),
        ("dta", "%tq", 51.0 * 4 + 1, 1),
        *(("xpt", own, DAY, 31) for own in ("MONYY5.", "YYMMD7.", "WEEKDATX29.", "NLDATE20.")),
    ],
)
def test_a_date_in_any_format_is_left_out_unless_it_is_declared(saved, kind, display, value, step):
    path = saved(value + step * np.arange(30), kind, display=display)
    with pytest.warns(DataWarning, match=r"Left out 'x' \(a date"):
        read_table(path)
    assert read_table(path, types={"x": "ordinal"}).frame["x"][0] == datetime.date(2011, 4, 1)
    numbers = read_table(path, types={"x": "continuous"})
    assert numbers.frame["x"][0] == value
    assert_new_rows_are_read_alike(path, numbers)


@pytest.mark.parametrize(
    ("kind", "display"), [("sav", "DOLLAR8"), ("dta", "%9.2fc"), ("xpt", "COMMA9.")]
)
def test_other_formats_are_numbers(saved, kind, display):
    assert read_table(saved(BASE["u"] * 7, kind, display=display)).types["x"] == "continuous"


def test_an_impossible_date_spares_the_file(saved):
    with pytest.warns(DataWarning, match="a date"):
        assert (
            len(read_table(saved([DAY, 9e8, 1e30, DAY + 1, DAY + 5], "dta", display="%td"))) == ROWS
        )


@pytest.mark.parametrize("version", [5, 8])
def test_a_second_data_set_is_not_read_as_rows(saved, version):
    first, second = (
        saved([1.5, 2.5, 4], "xpt", table_name=name, file_format_version=version).read_bytes()
        for name in ("VISITS", "DOSES")
    )
    (path := saved([1.0], "xpt")).write_bytes(first + second[240:])
    with pytest.warns(DataWarning, match="2 data sets. Only the first, 'VISITS', .* not 'DOSES'"):
        assert len(read_table(path)) == ROWS


@pytest.mark.parametrize(
    ("present", "labelled", "expected"),
    [
        ([*range(18, 90), 777777], [777777], [777777]),
        ([*range(18, 90), 99], [99], [99]),
        ([*range(18, 91)], [90], []),  # "90 or older"
        ([*range(18, 86), 89], [89], []),
        ([0, 1, 2, 4, 7], [0, 1, 2, 4, 7], []),  # days a week
        ([-1, 0, 1, 2], [-1, 0, 1, 2], []),
        ([1, 2, 3, 4, 5, 100], [1, 2, 3, 4, 5, 100], [100]),
        ([0, 3, 40, 5000], [0], []),
        ([-8, -1, 1, 2, 3, 97], [-8, -1, 1, 2, 3, 97], [-8, -1, 97]),
        ([1, 2, 3, 4, 5, 8, 9], [1, 2, 3, 4, 5, 8, 9], [8, 9]),
        ([1, 2, 3, 4, 7], [1, 2, 3, 4, 5, 6, 7], []),  # nobody gave 5 or 6
        ([-2, -1, 0, 1, 2], [-2, 2], []),
        ([-2, -1, 0, 1, 2], [-2, -1, 0, 1, 2], []),
        ([-2, -1, 0, 1, 2, 3, 4], [-2, -1], [-2, -1]),
        ([0, 25, 50, 75, 100], [0, 25, 50, 75, 100], []),
        ([1, 2, 4, 12, 52], [1, 2, 4, 12, 52], []),
    ],
)
def test_the_codes_show_which_labels_are_gaps(present, labelled, expected):
    assert labelled_codes(present, labelled) == expected


def test_a_labelled_gap_is_named_in_any_language_and_the_advice_works(saved):
    labels = {1: "nie", 2: "selten", 3: "oft", -7: "verweigert", 96: "trifft nicht zu"}
    path = saved(list(map(float, labels)), labels=labels, measure="ordinal")
    with pytest.warns(DataWarning, match=r"'verweigert'.*missing=\{'x': \[-7, 96\]\}"):
        read_table(path)
    levels = read_table(path, missing={"x": [-7, 96]}).summary().loc["x", "levels"]
    assert levels == "'nie', 'selten', 'oft'"
    assert "x" not in read_table(path, ignore="x").types


def test_nominal_codes_are_levels_though_one_has_no_label(saved):
    codes = (100.0 + 35 * np.arange(15)).tolist()
    path = saved(
        codes,
        labels={c: f"sector {'abcdefghijklmn'[n]}" for n, c in enumerate(codes[1:])},
        measure="nominal",
    )
    with pytest.warns(DataWarning, match="as nominal.*declare the column continuous"):
        table = read_table(path)
    assert table.types["x"] == "categorical"
    assert table.frame["x"][:2].tolist() == ["code 100", "sector a"]
    assert_new_rows_are_read_alike(path, table)
    assert_new_rows_are_read_alike(path, read_table(path, types={"x": "continuous"}))


@pytest.mark.parametrize(
    ("top", "marked"),
    [(3, [1, 3]), (7, [1, 7]), (5, [1, 3, 5]), (7, [1, 3, 5, 7]), (7, [1, 4, 7, 8])],
)
def test_a_rating_with_labels_at_its_ends_stays_ordinal(saved, top, marked):
    labels = dict(zip(marked, ["low", "high", "middle", "top"], strict=False))
    assert (
        read_table(saved(np.arange(top) + 1.0, labels=labels, measure="nominal")).types["x"]
        == "ordinal"
    )


def test_a_scale_with_a_label_for_each_number_is_continuous(saved):
    hours = np.arange(20.0, 60, 2).tolist()
    path = saved(hours, labels={own: f"{own:.0f} h" for own in hours}, measure="scale")
    with pytest.warns(DataWarning, match="as scale.*declare the column ordinal"):
        assert read_table(path).types["x"] == "continuous"
    labelled = read_table(path, types={"x": "ordinal"})
    assert labelled.frame["x"][0] == "20 h"
    assert_new_rows_are_read_alike(path, labelled)


def test_the_weight_that_spss_declares_brings_a_hint(tmp_path):
    frame = BASE.assign(
        note="twenty bytes of text", Hochrechnungsfaktor=BASE["u"] / 50, last=BASE["v"] + 1
    )
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(frame, str(path), column_labels={"u": "Größe"}, missing_ranges={"v": [-1]})
    data = bytearray(path.read_bytes())
    struct.pack_into("<i", data, 76, 6)  # the text takes three records
    path.write_bytes(data)
    with pytest.warns(DataWarning, match="weights='Hochrechnungsfaktor'"):
        read_table(path, ignore="note")
    read_table(path, ignore="note", weights="Hochrechnungsfaktor")


@pytest.mark.parametrize("encoding", ["cp1253", "utf-8"])
def test_an_old_stata_files_code_page_is_guessed_with_a_warning(tmp_path, encoding):
    towns, path = ["Θεσσαλονίκη", "Αθήνα και Πειραιάς", "Ηράκλειο"], tmp_path / "a.dta"
    raw = [town.encode(encoding).decode("latin-1") for town in towns]
    BASE.assign(town=np.resize(raw, ROWS)).to_stata(path, write_index=False, version=114)
    if encoding != "utf-8":
        with pytest.warns(DataWarning, match="not UTF-8.*name the encoding"):
            read_table(path)
    given = None if encoding == "utf-8" else encoding
    assert read_table(path, encoding=given).frame["town"][:3].tolist() == towns


def test_a_wrong_encoding_is_not_called_damage(saved):
    path = saved(["Åland", "Öland", "Gotland"], "xpt")
    with pytest.raises(InputError, match="its text is not in ascii"):
        read_table(path, encoding="ascii")


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_questions_are_kept(saved, kind):
    table = read_table(saved([1.0, 2, 3], kind, column_labels={"x": "How often?"}))
    assert table.summary()["question"].tolist() == ["", "", "How often?"]


@pytest.mark.parametrize(
    ("present", "labelled", "expected"),
    [
        ([-2, -1, 0, 1, 2, 9], None, [9]),
        ([-8, -3, -2, -1, 0, 1, 2, 3], None, [-8]),
        ([-9, -2, -1, 1, 2, 99], None, [-9, 99]),
        ([0, *range(18, 90)], [0], [0]),
        ([-99, *range(-20, 30)], [-99], [-99]),
        ([0, *range(2, 40)], [0], []),
    ],
)
def test_a_gap_code_is_told_from_a_scales_own_low_values(present, labelled, expected):
    assert labelled_codes(present, labelled or present) == expected


@pytest.mark.parametrize(("top", "marked"), [(4, [1, 2, 4]), (5, [1, 2, 3]), (9, [1, 2, 3, 4, 6])])
def test_a_few_nominal_codes_with_labels_on_some_are_no_rating(saved, top, marked):
    labels = dict(zip(marked, ["smith", "cook", "nurse", "clerk", "pilot"], strict=False))
    with pytest.warns(DataWarning, match="as nominal"):
        table = read_table(saved(np.arange(top) + 1.0, labels=labels, measure="nominal"))
    assert table.types["x"] == "categorical"


def test_a_quantity_that_is_left_as_nominal_keeps_its_numbers(saved):
    labels = {20: "or under", 58: "nearly", 59: "or over"}
    path = saved(np.arange(20.0, 60), labels=labels, measure="nominal")
    assert read_table(path).types["x"] == "continuous"


def test_each_option_keeps_its_question(saved):
    path = saved(["tea", "tea;milk", "milk", "milk;rum"], column_labels={"x": "What do you drink?"})
    questions = read_table(path, types={"x": "binary"}).summary()["question"]
    assert questions[["x: milk", "x: rum", "x: tea"]].tolist() == ["What do you drink?"] * 3
