"""How much each row counts: by a sampling weight, on any scale, and by a count of copies."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.column import Column, check_columns, is_numeric, refuse, to_numbers
from ppl_models.data.vocabulary import words
from ppl_models.errors import InputError, show, warn

MAX_COUNT = 10**12

_WEIGHT = r"(weights?|wt|wgt|wght)"
_COUNTS = re.compile(
    r"((cell|pattern|obs|observed) ?)?(freq(s|uency|uencies)?|frq|counts?|cnt|tally)"
    r"|(n|num|number|no) ?(of )?(obs|cases|rows|people|persons|respondents)|n|num|number"
    r"|cases|observed"
    r"|anzahl|h(ä|ae)ufigkeit|effectifs?|fr[eé]quen(ce|za|tie)|frecuencia|frequência|aantal|antal"
)
_PLAINLY = re.compile(
    r"(sampl(e|ing)|survey|design|final|person|household|hh|case|row|respondent|pop(ulation)?"
    rf"|post ?strat\w*|rak(ed|ing)|rim|expansion|prob(ability)?|[pda]|an|psp|per|fnl) ?{_WEIGHT}"
    r"|wt(mec|int|ss)\w*"
)


def read_weights(frame: pd.DataFrame, given: Any) -> np.ndarray:
    """Return the weights in a column of that name, or in a sequence by position."""
    series = _by_row("weights", frame, given)
    weights = to_numbers(series).copy()
    refuse(series, ~(np.isfinite(weights) & (weights >= 0)), "but a weight is a number from 0 up")
    if np.count_nonzero(weights) < 2:
        raise InputError("At least two rows need a weight above zero.")
    return weights


def read_counts(frame: pd.DataFrame, given: Any) -> np.ndarray:
    """Return the counts in a column of that name, or in a sequence by position."""
    series = _by_row("counts", frame, given)
    counts = to_numbers(series)
    whole = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.floor(counts))
    cause = f"but a count is a whole number from 0 to {MAX_COUNT:.0e}. Fractions can be weights"
    refuse(series, ~whole, cause)
    if np.count_nonzero(counts) < 2:
        raise InputError("At least two rows need a count above zero.")
    return counts.astype(np.int64)


def _by_row(argument: str, frame: pd.DataFrame, given: Any) -> pd.Series:
    if np.isscalar(given) or (isinstance(given, tuple) and given in frame.columns):
        check_columns(argument, [given], frame)
        return frame[given]
    if (numbers := np.asarray(given)).shape != (len(frame),):
        raise InputError(
            f"{argument} needs one number for each of the {len(frame):,} rows, or a column's name. "
            f"It has the shape {numbers.shape}."
        )
    warn_if_reordered(getattr(given, "index", None), frame.index, f"The {argument}")
    return pd.Series(numbers, frame.index, name=argument)


def warn_if_reordered(index: Any, rows: pd.Index, what: str) -> None:
    """Warn where values that go by position carry the rows' labels in another order."""
    if isinstance(index, pd.Index) and not index.equals(rows) and set(index) == set(rows):
        warn(
            f"{what} have the rows' index in another order, and are matched by position. To match "
            "them by label, reindex them first."
        )


def holders(frame: pd.DataFrame, given: Any, weights: np.ndarray) -> list[Any]:
    """Name the columns that hold weights or counts, whether given by name or by value."""
    if isinstance(given, Hashable) and given in frame.columns:
        return [given]
    numeric = (own for _, own in frame.items() if is_numeric(own.dtype))
    return [own.name for own in numeric if np.array_equal(to_numbers(own), weights)]


def effective(weights: np.ndarray, copies: np.ndarray | int = 1) -> np.ndarray:
    """Scale weights to sum to Kish's effective number of rows. Equal ones become ``copies``."""
    weights = weights / weights.max()
    masses = copies * weights
    return masses * (masses.sum() / (masses @ weights))


def stand_ins(weights: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of rows that represent weighted ones equally, with repeats."""
    ends = weights.cumsum()
    return np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count)


def is_named_as_counts(name: Any) -> bool:
    """Whether a column's name is one that tables of patterns give to their counts."""
    return _COUNTS.fullmatch(words(name)) is not None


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
