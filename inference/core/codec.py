"""Turns a fit into a JSON tree and a list of plain arrays, and back, with no pickle.

A JSON scalar or list stands for itself. Every other value is an object with one key, which names
its kind. ``docs/saved-fits.md`` lists the kinds.
"""

import ast
import dataclasses
import datetime
import decimal
import math
import re
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from inference.core import zones
from ppl_models.errors import InputError
from ppl_models.stored import CLASSES, TAGS

_SHARED_BYTES = 2**16  # from which an array that two records hold is written once

# kind: (class, to a simpler value, back). A subclass comes before its base.
_SIMPLE: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, repr, float),
    "tuple": (tuple, list, tuple),
    "dict": (dict, lambda v: [list(item) for item in v.items()], dict),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "na": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "nat": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda v: pd.Timedelta(v).value, pd.Timedelta),
    "period": (pd.Period, lambda v: [str(v), v.freqstr], lambda v: pd.Period(*v)),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], lambda v: pd.Interval(*v)),
    "category": (
        pd.CategoricalDtype,
        lambda v: [v.categories, v.ordered],
        lambda v: pd.CategoricalDtype(*v),
    ),
    "dtype": (np.dtype, lambda v: v.str, np.dtype),
    "string_dtype": (pd.StringDtype, str, lambda v: _pandas_dtype(v)),
    "arrow_dtype": (pd.ArrowDtype, lambda v: _arrow_schema(v), lambda v: _arrow_dtype(v)),
    "zoned_dtype": (
        pd.DatetimeTZDtype,
        lambda v: [v.unit, zones.parts(v.tz)],
        lambda v: pd.DatetimeTZDtype(v[0], zones.of(v[1])),
    ),
    "sparse_dtype": (
        pd.SparseDtype,
        lambda v: [v.subtype, v.fill_value],
        lambda v: pd.SparseDtype(*v),
    ),
    "interval_dtype": (
        pd.IntervalDtype,
        lambda v: [v.subtype, v.closed],
        lambda v: pd.IntervalDtype(*v),
    ),
    "pandas_dtype": (pd.api.extensions.ExtensionDtype, str, lambda v: _pandas_dtype(v)),
    "categorical": (
        pd.Categorical,
        lambda v: [v.codes, v.dtype],
        lambda v: pd.Categorical.from_codes(v[0], dtype=v[1]),
    ),
    "pandas_array": (
        pd.api.extensions.ExtensionArray,
        lambda v: [list(v), v.dtype],
        lambda v: _array(*v),
    ),
    "range_index": (
        pd.RangeIndex,
        lambda v: [v.start, v.stop, v.step, v.name],
        lambda v: pd.RangeIndex(*v[:3], name=v[3]),
    ),
    "multi_index": (
        pd.MultiIndex,
        lambda v: [list(v.levels), list(v.codes), list(v.names)],
        lambda v: pd.MultiIndex(v[0], v[1], names=v[2]),
    ),
    "index": (
        pd.Index,
        lambda v: [_contents(v), v.name],
        lambda v: pd.Index(v[0], dtype=v[0].dtype, name=v[1], tupleize_cols=False),
    ),
    "series": (
        pd.Series,
        lambda v: [_contents(v), v.index, v.name],
        lambda v: pd.Series(v[0], v[1], v[0].dtype, v[2]),
    ),
    "frame": (
        pd.DataFrame,
        lambda v: [[_contents(column) for _, column in v.items()], v.index, v.columns],
        lambda v: _frame(*v),
    ),
}


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return the JSON tree of a value, and append its numeric arrays to ``arrays``."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return {"objects": [encode(value.ravel().tolist(), arrays), list(value.shape)]}
        if value.nbytes >= _SHARED_BYTES:
            for number, earlier in enumerate(arrays):
                if earlier is value:
                    return {"array": number}
        arrays.append(value)
        return {"array": len(arrays) - 1}
    for cls in filter(TAGS.__contains__, type(value).__mro__):  # a user's subclass as its base
        fields = {
            name: encode(getattr(value, attribute), arrays)
            for name, attribute in _fields(cls).items()
        }
        return {"record": [TAGS[cls], fields]}
    for kind, (cls, simplify, _) in _SIMPLE.items():
        if isinstance(value, cls):
            return {kind: encode(simplify(value), arrays)}
    raise InputError(
        f"The fit cannot be saved, because it holds {value!r}, a {type(value).__name__}. "
        "Use text, numbers or dates for names and levels."
    )


def decode(tree: Any, array: Callable[[int], np.ndarray]) -> Any:
    """Invert `encode`, given a way to get an array by its number."""
    if isinstance(tree, list):
        return [decode(item, array) for item in tree]
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind == "array":
        return array(content)
    if kind == "objects":
        items = decode(content[0], array)
        return np.fromiter(items, dtype=object, count=len(items)).reshape(content[1])
    if kind == "record":
        cls = CLASSES[content[0]]
        attributes = _fields(cls)
        return cls(**{attributes[name]: decode(item, array) for name, item in content[1].items()})
    return _SIMPLE[kind][2](decode(content, array))


def _fields(cls: type) -> dict[str, str]:
    saved = (own for own in dataclasses.fields(cls) if own.init and own.metadata.get("saved", True))
    return {own.name.lstrip("_"): own.name for own in saved}


def _contents(values: pd.Series | pd.Index) -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def _frame(contents: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    series = {at: pd.Series(values, dtype=values.dtype) for at, values in enumerate(contents)}
    return pd.DataFrame(series, range(len(index))).set_axis(index).set_axis(columns, axis=1)


def _array(values: list[Any], dtype: Any) -> Any:
    if isinstance(dtype, pd.DatetimeTZDtype):
        offsets = {value.utcoffset() for value in values if value is not pd.NaT}
        zone = dtype.tz
        if zone == datetime.UTC and str(zone) != "UTC":  # see `zones.from_text`
            zone = (
                datetime.timezone(offsets.pop(), str(zone)) if len(offsets) == 1 else datetime.UTC
            )
        return pd.to_datetime(values, utc=True).as_unit(dtype.unit).tz_convert(zone).array
    return pd.array(values, dtype=dtype)


def _pandas_dtype(name: str) -> Any:
    """Read a dtype's name. Format 1 also wrote some that pandas does not read back."""
    if zoned := re.fullmatch(r"datetime64\[(\w+), (.+)\]", name):
        return pd.DatetimeTZDtype(zoned[1], zones.from_text(zoned[2]))
    if sparse := re.fullmatch(r"Sparse\[(.+), (?:np\.\w+\()?([-+\w.]+)\)?\]", name):
        fill = np.nan if sparse[2] in ("nan", "NaT") else ast.literal_eval(sparse[2])
        return pd.SparseDtype(sparse[1], fill)
    dtype = pd.api.types.pandas_dtype(name)
    # Before pandas 3, "str" is NumPy's fixed-width text.
    return np.dtype(object) if isinstance(dtype, np.dtype) and dtype.kind == "U" else dtype


def _arrow_schema(dtype: pd.ArrowDtype) -> bytes:
    import pyarrow

    return pyarrow.schema([("value", dtype.pyarrow_dtype)]).serialize().to_pybytes()


def _arrow_dtype(schema: bytes) -> pd.ArrowDtype:
    import pyarrow.ipc

    return pd.ArrowDtype(pyarrow.ipc.read_schema(pyarrow.py_buffer(schema)).types[0])
