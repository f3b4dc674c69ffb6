"""Columns that are not what they seem: gap codes, rating words, numbers that name, and dates."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from ppl_models import DataWarning, InputError, Relation, Table
from ppl_models.data import cells
from ppl_models.data.table import as_cells

pytestmark = pytest.mark.filterwarnings("error::ppl_models.DataWarning")
ROWS = 120
RNG = np.random.default_rng(0)
RATING, MASS = RNG.integers(1, 6, ROWS), RNG.normal(70, 9, ROWS).round(1)


def beside(name, values):
    return pd.DataFrame({"mass": MASS, name: np.resize(values, ROWS)})


def coded(values, code):
    return np.where(np.arange(ROWS) % 20 == 3, code, values)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (MASS, -99),
        (MASS, 9999),
        (MASS - 70, -999),
        (RATING, 99),
        (RATING, 9),
        (RATING, -1),
        (RATING, -2),
        (MASS.round().astype(int), -5),
        (MASS - 70, -999.9),
        (RATING - 1, 9),
        (RATING % 2 + 1, 9),
        (RATING - 1, -8),
    ],
)
def test_a_gap_code_is_reported_until_it_is_declared(values, code):
    frame = beside("q", coded(values, code))
    with pytest.warns(DataWarning, match=rf"'q' has {code},.*missing=\{{'q': \[{code}\]\}}"):
        assert str(code) in Table(frame).summary().loc["q", "range"]
    for missing in ({"q": [code]}, {"q": code}, [code], str(code)):
        table = Table(frame, missing=missing)
        assert table.summary()["missing"].tolist() == [0, 6]
    assert np.isnan(as_cells(table).schema.encode(frame[3:4]).values[0, 1])
    assert Table(frame, missing={"q": []}).summary()["missing"].tolist() == [0, 0]


def test_a_code_is_a_gap_only_in_its_own_column():
    frame = pd.DataFrame({"age": coded(RNG.integers(18, 95, ROWS), 99), "q": coded(RATING, 99)})
    assert Table(frame, missing={"q": 99}).summary()["missing"].tolist() == [0, 6]
    with pytest.raises(InputError, match="missing names 'Q'"):
        Table(frame, missing={"Q": 99})


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("age", coded(RNG.integers(18, 85, ROWS), 99)),
        ("price", RNG.choice(np.arange(10_000, 99_999), ROWS, replace=False)),
        ("income", RNG.choice(np.arange(190_001, 210_000), ROWS, replace=False)),
        ("percent", [*range(40, 100)]),
        ("mood", [-2, -1, 0, 1, 2]),
        ("poles", [-3, -1, 1, 3]),
        ("change", [*range(-5, 20)]),
        ("vote", [-1, 0, 1]),
        ("forced", [-2, -1] + [1, 2] * 9),
        ("gain", [-3, -3, -2, *range(1, 30)]),
        ("children", [0] * 40 + [1] * 30 + [2] * 20 + [3] * 8 + [4, 5, 9, 9]),
        ("rating", [*range(1, 10)]),
        ("year", [*range(1990, 2020)]),
    ],
)
def test_ordinary_numbers_are_kept_without_a_warning(name, values):
    assert name in Table(beside(name, values)).types


@pytest.mark.parametrize(
    "scale",
    [
        ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"],
        ["never", "rarely", "sometimes", "often", "always"],
        ["Very dissatisfied", "Somewhat dissatisfied", "Neutral", "Very satisfied"],
        ["XS", "S", "M", "L", "XL"],
        ["1 - Strongly disagree", "2 - Disagree", "4 - Agree"],
        ["Not at all useful", "Not so useful", "Somewhat useful", "Very useful"],
        ["small", "medium", "large"],
        ["Never", "Monthly", "Weekly", "Daily"],
    ],
)
def test_the_words_of_a_scale_are_put_in_order(scale):
    column = as_cells(Table(beside("q", RNG.permutation(scale)))).schema.columns[1]
    assert (column.type, column.levels) == ("ordinal", tuple(scale))


def test_an_answer_off_the_scale_is_reported():
    frame = beside("q", ["agree", "disagree", "neutral", "Don't know"])
    with pytest.warns(DataWarning, match="Don't know.*off its scale"):
        assert Table(frame).types["q"] == "categorical"
    assert Table(frame, missing="Don't know").types["q"] == "ordinal"


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("Respondent", RNG.choice(90_000, ROWS, replace=False) + 10_000, "an identifier"),
        ("customer_no", RNG.choice(10**7, ROWS, replace=False), "an identifier"),
        ("zipCode", RNG.integers(10_000, 99_999, ROWS), "a postal code"),
        ("visit", [20210104, 20210219, 20211130, 20220301, 20220715], "a date or time"),
        ("order_date", RNG.integers(44_000, 45_000, ROWS), "a date or time"),
        ("hhid", RNG.integers(10_000, 99_999, ROWS), "an identifier"),
        ("wave", ["Mar-19", "Apr-19", "Jan-20"], "a date or time"),
        ("quarter", ["2020-Q1", "2020-Q2", "2021-Q1"], "a date or time"),
        ("load", [f"{n} {'kg' if n % 3 else 'lbs'}" for n in range(50, 90)], "mixes kg and lb"),
    ],
)
def test_what_is_no_measurement_is_left_out_with_its_reason(name, values, reason):
    with pytest.warns(DataWarning, match=f"Left out '{name}' .{reason}"):
        assert list(Table(beside(name, values)).types) == ["mass"]
    assert name in Table(beside(name, values), {name: "categorical"}).types


def test_a_gap_that_was_turned_into_text_is_a_gap():
    summary = Table(np.column_stack([coded(RATING, np.nan), RATING[::-1]]).astype(str)).summary()
    assert summary["missing"].tolist() == [6, 0]
    assert set(summary["type"]) == {"ordinal"}


def test_a_sparse_matrix_is_a_table_within_the_limit(monkeypatch):
    dense = RNG.poisson(0.7, (ROWS, 4))
    pd.testing.assert_frame_equal(Table(sparse.csr_array(dense)).frame, Table(dense).frame)
    monkeypatch.setattr(cells, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="480 cells"):
        Table(sparse.csr_matrix(dense))


def test_big_endian_numbers_are_read():
    frame = beside("q", RATING)
    swapped = frame.astype({"mass": ">f8", "q": ">i4"})
    np.testing.assert_array_equal(as_cells(swapped).values, as_cells(frame).values)
    assert len(Relation.from_edges(np.array([[0, 1], [1, 2]], ">i8")).edges) == 2
    assert len(Relation.from_matrix(np.array([[0, 1], [1, 0]], ">i2")).edges) == 1


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::ppl_models.DataWarning")
def test_whole_numbers_that_are_equal_as_floats_have_no_gap_codes():
    frame = pd.DataFrame({"vast": [10**30 + at for at in range(50)], "y": np.linspace(0, 1, 50)})
    assert Table(frame).summary()["missing"].sum() == 0
