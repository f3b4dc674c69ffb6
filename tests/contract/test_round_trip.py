"""A save that succeeds can be loaded, whatever pandas holds."""

import datetime
import json
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

from inference import MCEM, fit, load
from inference.core import codec, storage
from ppl_models import MDGMM, InputError
from tests.contract.cases import TABLE

HOUR = datetime.timedelta(hours=1)
ZONES = [
    None,
    "UTC",
    "Asia/Tokyo",
    tz.gettz("Europe/Oslo"),
    tz.tzutc(),
    tz.tzoffset("X", -7200),
    datetime.timezone(5.5 * HOUR),
    datetime.timezone(HOUR, "CET"),
    datetime.timezone(-3 * HOUR, "Ship"),
]
DTYPES = [
    *("int8", "uint64", "float32", "bool", "complex128", "Int16", "Float64", "boolean", "object"),
    *("string", "str", "category", "int32[pyarrow]", "double[pyarrow]", "timedelta64[s]"),
    *(pd.SparseDtype(*parts) for parts in [(float, 0.0), (float, np.nan), (int, 1), (bool, False)]),
    pd.ArrowDtype(pa.timestamp("ms", "Europe/Oslo")),
]


@st.composite
def arrays(draw):
    numbers = pd.Series(draw(st.lists(st.integers(0, 100), min_size=3, max_size=3)))
    times = pd.to_datetime(numbers * 5, unit="D", origin="2021-01-01", utc=True).dt
    times = times.tz_convert(draw(st.sampled_from(ZONES))).dt.as_unit(
        draw(st.sampled_from(["s", "ns"]))
    )
    values = draw(
        st.sampled_from([times, times.astype(object), times.dt.date])
        | st.sampled_from(DTYPES).map(
            lambda kind: (numbers % 2 if kind == "boolean" else numbers).astype(kind)
        )
        | st.just(pd.Series(pd.arrays.IntervalArray.from_arrays(times, times + 2 * HOUR, "left")))
        | st.just(times.dt.tz_localize(None).dt.to_period("W"))
    )
    values = values.mask([False, True, False]) if draw(st.booleans()) else values
    plain = not isinstance(values.dtype, pd.SparseDtype)
    return values.astype("category") if plain and draw(st.booleans()) else values


@settings(max_examples=200)
@given(arrays(), arrays(), st.booleans())
def test_any_column_and_index_come_back(tmp_path_factory, column, index, nested):
    labels = pd.MultiIndex.from_arrays([index, range(3)]) if nested else pd.Index(index.array)
    frame, path = column.to_frame("a").set_axis(labels), tmp_path_factory.getbasetemp() / "frame"
    storage.write(frame, path)
    copy = storage.read(path)
    for own, back in (
        (frame["a"], copy["a"]),
        (frame.index.get_level_values(0), copy.index.get_level_values(0)),
    ):
        assert type(back.dtype) is type(own.dtype)
        assert list(map(str, back)) == list(map(str, own))


@pytest.mark.parametrize("zone", ZONES[3:])
def test_a_fit_loads_as_format_1_wrote_its_zone_and_its_sparse_column(zone, tmp_path, monkeypatch):
    frame = TABLE.set_axis(pd.date_range("2021-03-01", periods=len(TABLE), tz=zone))
    frame = frame.astype({frame.columns[0]: pd.SparseDtype(float, 0.0)})
    result = fit(MDGMM(2), frame, MCEM(starts=1, tolerance=0.1), seed=0)
    with monkeypatch.context() as patch:  # that format had only the dtypes' names
        for kind in ("zoned_dtype", "sparse_dtype"):
            patch.setitem(codec._SIMPLE, kind, (type(None), None, None))
        result.save(tmp_path / "old")
    result.save(tmp_path / "new")
    assert "Sparse[float64" in json.dumps(
        zipfile.ZipFile(tmp_path / "old").read("fit.json").decode()
    )
    for name in ("old", "new"):
        copy = load(tmp_path / name)
        assert list(copy.labels.index) == list(frame.index)
        assert copy.labels.index[0].utcoffset() == frame.index[0].utcoffset()
        assert copy.predict(frame).tolist() == result.labels.tolist()


def test_what_would_not_load_is_not_saved(tmp_path):
    class Odd(pd.Int8Dtype):
        name = "odd"

    with pytest.raises(InputError, match="would not load"):
        storage.write(Odd(), tmp_path / "file")
    assert not list(tmp_path.iterdir())
