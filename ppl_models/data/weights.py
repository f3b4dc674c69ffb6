"""Sampling weights: how many of a population each row stands for, on any scale."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.column import Column, check_columns, is_numeric, refuse, to_numbers
from ppl_models.data.vocabulary import words
from ppl_models.errors import InputError, show, warn

LEFT_OUT = "the rows' weights"

_WEIGHT = r"(weights?|wt|wgt|wght)"
_PLAINLY = re.compile(
    r"(sampl(e|ing)|survey|design|final|person|household|hh|case|row|respondent|pop(ulation)?"
    rf"|post ?strat\w*|rak(ed|ing)|rim|expansion|prob(ability)?|[pda]|an|psp|per|fnl) ?{_WEIGHT}"
    r"|wt(mec|int|ss)\w*"
)


def read_weights(frame: pd.DataFrame, given: Any) -> np.ndarray:
    """Return the weights in a column of that name, or in a sequence by position."""
    if np.isscalar(given) or (isinstance(given, tuple) and given in frame.columns):
        check_columns("weights", [given], frame)
        series = frame[given]
    elif (numbers := np.asarray(given)).shape == (len(frame),):
        warn_if_reordered(getattr(given, "index", None), frame.index, "The weights")
        series = pd.Series(numbers, frame.index, name="weights")
    else:
        raise InputError(
            f"weights needs one number for each of the {len(frame):,} rows, or a column's name. "
            f"It has the shape {numbers.shape}."
        )
    weights = to_numbers(series).copy()
    refuse(series, ~(np.isfinite(weights) & (weights >= 0)), "but a weight is a number from 0 up")
    if np.count_nonzero(weights) < 2:
        raise InputError("At least two rows need a weight above zero.")
    return weights


def warn_if_reordered(index: Any, rows: pd.Index, what: str) -> None:
    """Warn where values that go by position carry the rows' labels in another order."""
    if isinstance(index, pd.Index) and not index.equals(rows) and set(index) == set(rows):
        warn(
            f"{what} have the rows' index in another order, and are matched by position. To match "
            "them by label, reindex them first."
        )


def holders(frame: pd.DataFrame, given: Any, weights: np.ndarray) -> list[Any]:
    """Name the columns that are the weights, whether those were given by name or by value."""
    if isinstance(given, Hashable) and given in frame.columns:
        return [given]
    numeric = (own for _, own in frame.items() if is_numeric(own.dtype))
    return [own.name for own in numeric if np.array_equal(to_numbers(own), weights)]


def effective(weights: np.ndarray) -> np.ndarray:
    """Scale weights to sum to Kish's effective number of rows. Equal ones become 1."""
    weights = weights / weights.max()
    return weights * (weights.sum() / (weights @ weights))


def stand_ins(weights: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of rows that represent weighted ones equally, with repeats."""
    ends = weights.cumsum()
    return np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)


def hint(column: Column, values: np.ndarray) -> str | None:
    """Say so if a column may hold sampling weights. A bare "weight" is more often a body's."""
    name = words(column.name)
    bare = re.fullmatch(rf"{_WEIGHT} ?\d*", name)
    if column.reason == "declared" or not (bare or _PLAINLY.fullmatch(name)):
        return None
    numbers = pd.to_numeric(column.decode(values).astype(object).dropna(), errors="coerce")
    if not (numbers >= 0).all():
        return None
    mean = numbers.mean()
    expanding = mean > 100 and numbers.std() > 0.45 * mean and (numbers % 1 > 0).any()
    if bare and not (0.4 < mean < 2.8 or expanding):
        return None
    return (
        f"Column {show(column.name)} is named like a sampling weight. If it "
        f"is one, pass weights={show(column.name)}. If not, declare its type."
    )
