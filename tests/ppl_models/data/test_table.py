import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppl_models import DataWarning, InputError, Table, datasets
from ppl_models.data import cells as cells_module
from ppl_models.data.table import as_cells

ROWS = 300
RNG = np.random.default_rng(0)
BASE = pd.DataFrame({"x": RNG.normal(size=ROWS)})


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (RNG.integers(18, 90, ROWS), "continuous"),
        (RNG.integers(1, 6, ROWS), "ordinal"),
        (RNG.integers(1, 11, ROWS), "ordinal"),
        (RNG.poisson(3, ROWS), "count"),
        (np.where(RNG.random(ROWS) < 0.5, 0, RNG.integers(1, 5000, ROWS)), "continuous"),
        (RNG.choice(10**6, ROWS, replace=False), "continuous"),
        (np.linspace(0, 1, ROWS), "continuous"),
        (RNG.random(ROWS) < 0.5, "binary"),
        (RNG.choice([3.5, 7.0], ROWS), "binary"),
        (RNG.choice(["1", "2", "10"], ROWS), "ordinal"),
        (RNG.choice(["1", "2", "3+"], ROWS), "categorical"),
        (RNG.normal(size=ROWS).astype(str), "continuous"),
        (RNG.choice(["None", "NA", "some"], ROWS), "categorical"),
        (pd.Categorical(RNG.integers(3, size=ROWS)), "categorical"),
        (pd.Categorical(RNG.choice(list("cab"), ROWS), list("cab"), ordered=True), "ordinal"),
    ],
)
def test_types_follow_the_stated_rule(values, kind):
    table = Table(BASE.assign(y=values))
    assert table.types["y"] == kind
    assert table.summary().loc["y", "reason"] in repr(table)
    pd.testing.assert_series_equal(
        as_cells(table).frame["y"].astype(str), table.frame["y"].astype(str)
    )


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("y", 5, "constant"),
        ("y", None, "empty"),
        ("y", pd.Series([pd.NaT] * ROWS), "empty"),
        ("y", " ", "empty"),
        ("y", np.arange(ROWS), "an identifier"),
        ("customer_id", RNG.choice(10**6, ROWS), "an identifier"),
        ("y", [f"u{n}" for n in range(ROWS)], "an identifier"),
        ("y", [f"it was about {n % 200} long" for n in range(ROWS)], "free text"),
        ("y", pd.date_range("2020", periods=ROWS), "a date or time"),
        ("y", [datetime.date(2020, 1, 1 + n % 9) for n in range(ROWS)], "a date or time"),
        ("y", [f"2020-01-0{1 + n % 9}" for n in range(ROWS)], "a date or time"),
    ],
)
def test_useless_columns_are_left_out_with_a_warning(name, values, reason):
    with pytest.warns(DataWarning, match=rf"'{name}' \({reason}\)") as caught:
        table = Table(BASE.assign(**{name: values}))
    assert caught[0].filename == __file__
    assert list(table.frame) == ["x"]
    assert table.summary().loc[name, "type"] == "left out"


def test_a_declared_type_keeps_a_column():
    assert Table(BASE.assign(y=np.arange(ROWS)), {"y": "count"}).types["y"] == "count"


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype(object).where(f.notna(), None),
        lambda f: f.astype(object).where(f.notna(), pd.NA),
        lambda f: f.astype(object).where(f.notna(), pd.NaT),
        lambda f: f.astype({"island": "category", "sex": "category"}),
        lambda f: f.astype({"island": pd.CategoricalDtype(["Torgersen", "x", "Dream", "Biscoe"])}),
        pl.from_pandas,
    ],
)
def test_every_dtype_gives_the_same_cells(convert):
    frame = datasets.penguins().assign(big=lambda f: f["body_mass_g"] > 4000)
    plain, other = Table(frame), Table(convert(frame))
    assert other.types == plain.types
    np.testing.assert_array_equal(as_cells(other).values, as_cells(plain).values)
    schema = as_cells(other).schema
    np.testing.assert_array_equal(schema.encode(as_cells(other)).values, as_cells(plain).values)
    filled = schema.fill(convert(frame), np.ones(frame.shape))
    assert filled.notna().all(axis=None)


@given(st.lists(st.integers(-999, 999), min_size=3, max_size=7, unique=True), st.booleans())
def test_any_increasing_codes_give_the_same_cells(codes, as_text):
    positions = np.arange(60) % len(codes)
    values = np.sort(codes)[positions]
    values = values.astype(str) if as_text else values
    cells = as_cells(pd.DataFrame({"y": values}))
    assert cells.schema.columns[0].type == "ordinal"
    np.testing.assert_array_equal(cells.values[:, 0], positions)
    assert cells.frame["y"].tolist() == values.tolist()


def test_new_rows_match_levels_in_another_spelling():
    schema = as_cells(pd.DataFrame({"y": [1, 2, 10] * 9, "z": [0.1, 0.2, 0.3] * 9})).schema
    rows = pd.DataFrame({"y": ["10", "2"], "z": np.float32([0.3, 0.1])})
    np.testing.assert_array_equal(schema.encode(rows).values, [[2, 2], [1, 0]])


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1.5, np.inf, 2, 3], {}, "inf in row 'b', which is infinite"),
        ([1, -2, 2, 3], {"types": {"y": "count"}}, "-2 in row 'b'"),
        ([1, 2.5, 2, 3], {"types": {"y": "count"}}, "2.5 in row 'b'"),
        ([1, 5, 2, 3], {"trials": {"y": 4}}, "more than its 4 trials"),
        ([1, "two", 2, 3], {"types": {"y": "continuous"}}, "'two' in row 'b'"),
        ([1, 2, 2, 3], {"types": {"z": "count"}}, "names 'z'"),
        ([1, 2, 2, 3], {"types": {"y": "numeric"}}, "must be one of 'continuous'"),
        ([1, 2, 2, 3], {"types": {"y": "binary"}}, "has 3 values"),
        ([1, 2, 2, 3], {"types": ["y"]}, "must be a dict"),
        ([1, 2, 2, 3], {"levels": {"y": [1, 2]}}, "levels lack: 3"),
        ([1, 2, 2, 3], {"types": {"y": "continuous"}, "trials": {"y": 3}}, "cannot be in trials"),
        ([1, 2, 2, 3], {"multinomials": {"m": ["y"]}}, "two or more"),
        (list("abcc"), {"types": {"y": "ordinal"}}, "no known order"),
        ([[1], [2], [2], [3]], {}, "compound values"),
        ([1, 1, 1, 1], {}, "No column can be clustered"),
    ],
)
def test_bad_input_names_its_cause(values, options, message):
    with pytest.raises(InputError, match=message):
        Table(pd.DataFrame({"y": values}, list("abcd")), **options)


def test_bad_shapes_and_sizes_are_refused(monkeypatch):
    with pytest.raises(InputError, match="repeated: 'x'"):
        Table(pd.concat([BASE, BASE], axis=1))
    with pytest.raises(InputError, match="at least two rows"):
        Table(BASE[:1])
    with pytest.raises(InputError, match="read_table"):
        Table("data.csv")
    with pytest.raises(InputError, match="2,001 levels"):
        Table(pd.DataFrame({"y": range(2001)}), {"y": "categorical"})
    monkeypatch.setattr(cells_module, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="300 cells"):
        Table(BASE)


def test_one_stray_word_among_numbers_is_reported():
    for values in (BASE["x"], pd.Series(RNG.integers(1, 6, ROWS))):
        with pytest.raises(InputError, match="'oops' in row 7"):
            Table(values.astype(object).mask(values.index == 7, "oops").to_frame("y"))


def test_a_multinomial_with_some_counts_missing_is_a_gap():
    frame = pd.DataFrame({"a": [1, np.nan, 0], "b": [2, 1, 3], "c": 0})
    with pytest.warns(DataWarning, match="in 1 rows"):
        cells = as_cells(Table(frame, multinomials={"m": ["a", "b", "c"]}))
    assert cells.observed.tolist() == [[True], [False], [True]]


def test_later_changes_to_the_frame_do_not_reach_the_table():
    frame = BASE.copy()
    table = Table(frame)
    frame.loc[0, "x"] = 99
    assert table.frame.loc[0, "x"] == as_cells(table).values[0, 0] == BASE.loc[0, "x"]
