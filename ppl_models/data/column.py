"""One typed column, and the translation between the user's values and numbers."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from pandas.api import types as dtypes

from ppl_models.errors import InputError, listing, show, warn
from ppl_models.stored import stored

ColumnType = Literal["continuous", "binary", "count", "ordinal", "categorical"]
COLUMN_TYPES: tuple[ColumnType, ...] = get_args(ColumnType)
LEVELLED = ("binary", "ordinal", "categorical")

_BLANKS = ("", "nan", "NaN", "<NA>", "NaT")  # what turning a gap into text gives
_TRUTHS = {"True": True, "False": False}

MAX_LEVELS = 2_000
MAX_MAGNITUDE = 1e150  # squares stay finite


@stored("column")
@dataclass(frozen=True)
class Column:
    """A column's name, type and levels. ``reason`` tells the user why it has that type.

    ``gaps`` are the values that the user has said mark a gap.
    """

    name: Hashable
    type: ColumnType
    dtype: Any
    levels: tuple[Any, ...] = ()
    trials: int | None = None
    reason: str = "declared"
    gaps: tuple[Any, ...] = ()

    def encode(self, series: pd.Series) -> np.ndarray:
        """Return floats: the values, or the levels' positions, with NaN for a gap."""
        series = without_gaps(series, self.gaps)
        if self.type in LEVELLED:
            return self._positions(series)
        values = to_numbers(series)
        refuse(
            series,
            np.abs(values) > MAX_MAGNITUDE,
            "which is infinite or too large to model. Replace it, with NaN if it is unknown",
        )
        if self.type == "count":
            refuse(
                series,
                (values < 0) | (values > np.floor(values)),
                "but a count is a whole number from 0. Mend it, or make the column continuous",
            )
        if self.trials is not None:
            refuse(series, values > self.trials, f"which is more than its {self.trials} trials")
        return values

    def decode(self, values: np.ndarray) -> pd.Series:
        """Invert `encode`, in the column's own dtype where that can hold the values."""
        missing = np.isnan(values)
        if self.type in LEVELLED:
            choices = pd.Series([*self.levels, None], dtype=object).to_numpy()
            series = pd.Series(choices[np.where(missing, -1, values).astype(int)], dtype=object)
        else:
            series = pd.Series(values.round() if dtypes.is_integer_dtype(self.dtype) else values)
        return cast(series, self.dtype)

    def _positions(self, series: pd.Series) -> np.ndarray:
        codes, values = distinct(series)
        positions = np.array([*locate(values, self.levels), np.nan], dtype=float)
        unseen = [value for value, at in zip(values, positions[:-1], strict=True) if np.isnan(at)]
        if unseen:
            count = np.isnan(positions[codes[codes >= 0]]).sum()
            warn(
                f"Column {show(self.name)} has levels that the fit never saw: {listing(unseen)}. "
                f"Those {count} cells are treated as missing."
            )
        return positions[codes]


def without_gaps(series: pd.Series, gaps: tuple[Any, ...]) -> pd.Series:
    """Blank the cells that hold one of some codes. -99, -99.0 and "-99" are one code."""
    if not gaps:
        return series
    (codes, values), keys = distinct(series), set(map(_loose_key, gaps))
    marked = np.array([*(_loose_key(value) in keys for value in values), False])[codes]
    if not marked.any():
        return series
    return (series.astype(object) if series.dtype == bool else series).mask(marked)


def check_columns(argument: str, names: Iterable[Any], frame: pd.DataFrame) -> None:
    """Refuse an argument that names columns which a frame lacks."""
    if unknown := [name for name in names if name not in frame.columns]:
        raise InputError(
            f"{argument} names {listing(unknown)}, which the table lacks. "
            f"Its columns are {listing(frame.columns, 20)}."
        )


def refuse(series: pd.Series, wrong: np.ndarray, cause: str) -> None:
    """Raise for the first wrong cell of a column, if there is one."""
    if wrong.any():
        first = int(wrong.argmax())
        others = f" (and {wrong.sum() - 1} more such cells)" if wrong.sum() > 1 else ""
        raise InputError(
            f"Column {show(series.name)} has {show(series.iloc[first])} in row "
            f"{show(series.index[first])}{others}, {cause}."
        )


def is_numeric(dtype: Any) -> bool:
    """Whether a dtype holds real numbers or truth values."""
    return getattr(dtype, "kind", "O") in "biuf"


def distinct(series: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Return each cell's code and the distinct values. Gaps, as text too, get the code -1."""
    try:
        codes, uniques = pd.factorize(series.to_numpy() if _is_plain(series) else series)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {show(series.name)} holds lists or other compound values. "
            "Give each part a column of its own, or drop it."
        ) from error
    values = [
        value.item() if isinstance(value, np.number | np.bool_) else value for value in uniques
    ]
    blank = np.array([_is_blank(value) for value in values], dtype=bool)
    if blank.any():
        codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
        values = [value for value, gap in zip(values, blank, strict=True) if not gap]
    return codes, values


def parse(values: list[Any]) -> np.ndarray:
    """Read each value as a number, with NaN for one that is not."""
    return np.array([_number(value) for value in values], dtype=float)


def to_numbers(series: pd.Series) -> np.ndarray:
    """Read a column as floats, with NaN for gaps, and refuse any word in it."""
    if _is_plain(series):
        return series.to_numpy(dtype=float)
    if is_numeric(series.dtype):
        return series.to_numpy(dtype=float, na_value=np.nan)
    codes, values = distinct(series)
    numbers = np.append(parse(values), np.nan)[codes]
    refuse(
        series,
        np.isnan(numbers) & (codes >= 0),
        "which is not a number. Mend it, mark it as missing, or declare the column categorical",
    )
    return numbers


def locate(values: list[Any], levels: tuple[Any, ...]) -> list[float]:
    """Find each value among the levels, or NaN. 10, 10.0 and "10" match, as do float32 and 64."""
    exact = {level: at for at, level in enumerate(levels)}
    if all(value in exact for value in values):
        return [exact[value] for value in values]
    loose: dict[Any, float] = {}
    for at, level in enumerate(levels):
        key = _loose_key(level)
        loose[key] = np.nan if key in loose else at
    return [exact.get(value, loose.get(_loose_key(value), np.nan)) for value in values]


def cast(series: pd.Series, dtype: Any) -> pd.Series:
    """Give values the user's dtype, or the nearest one that loses none of them."""
    present = series.dropna()
    if isinstance(dtype, pd.CategoricalDtype):
        fits = present.isin(dtype.categories).all()
    elif isinstance(dtype, np.dtype) and dtype.kind in "biu" and len(present) < len(series):
        fits = False
    elif dtypes.is_integer_dtype(dtype) and len(present):
        limits = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
        fits = limits.min <= present.min() and present.max() <= limits.max
    else:
        fits = True
    return series.astype(dtype) if fits else series.infer_objects()


def _is_plain(series: pd.Series) -> bool:
    return isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf"


def _is_blank(value: Any) -> bool:
    return value.strip() in _BLANKS if isinstance(value, str) else value != value


def _number(value: Any) -> float:
    if isinstance(value, str) and "_" in value:  # Python would read the code "1_2" as 12
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _loose_key(value: Any) -> Any:
    # Dask turns a column of truth values with gaps into text.
    number = _number(_TRUTHS.get(value, value) if isinstance(value, str) else value)
    if np.isnan(number):
        return str(value)
    return number if number.is_integer() else f"{number:.6g}"
