"""How a variable of SPSS, Stata or SAS is read, given its format, its measure and its labels."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.column import is_numeric, without_gaps
from ppl_models.data.files.dates import as_dates
from ppl_models.data.files.reading import Reading
from ppl_models.data.gaps import labelled_codes
from ppl_models.data.typing_rule import MOST_ORDINAL
from ppl_models.data.vocabulary import is_no_answer, ranks
from ppl_models.errors import listing, plain

_GUESSED = (
    "the labels of {} are ordered by their codes. If they have no order, declare the column "
    "categorical."
)
_NOMINAL = (
    "it marks {} as nominal, so the codes are levels, though some have no label. To read them as "
    "numbers, declare the column continuous."
)
_SCALE = (
    "it marks {} as scale, so the codes are numbers, though each has a label. To read the labels, "
    "declare the column ordinal."
)


@dataclass(frozen=True)
class Variable:
    """A variable's readings.

    Attributes:
        usual: The reading that the file calls for.
        codes: The values as they are stored.
        levels: The reading for a user who declares that it has levels.
        labels: Each code's label, or else its number as text. It is None if there are no labels.
        remark: What to say of the usual reading, with a place for the names that share it.
        suspects: The labelled codes that look like gaps, but are not declared as such.
    """

    usual: pd.Series
    codes: pd.Series
    levels: pd.Series
    labels: pd.Series | None = None
    question: str | None = None
    is_weight: bool = False
    remark: str = ""
    suspects: tuple[tuple[Any, str], ...] = ()


def read_variable(
    series: pd.Series,
    labels: Mapping[Any, str],
    measure: str | None,
    display: tuple[str, str],
    gaps: tuple[str, ...],
    question: str | None,
    is_weight: bool,
) -> Variable:
    """Choose a variable's reading. ``display`` is its package and its format."""
    if series.dtype.kind == "O" and pd.api.types.infer_dtype(series) == "integer":
        series = series.astype(float)
    series = without_gaps(series, gaps)
    if series.dtype.kind == "f" and ((series % 1 == 0) & (series.abs() < 2**53)).all():
        series = series.astype(np.int64)
    own, numeric = (
        Variable(series, series, series, None, question, is_weight),
        is_numeric(series.dtype),
    )
    if numeric and (dates := as_dates(series, *display)) is not None:
        return replace(own, usual=dates, levels=dates)
    present = sorted(series.dropna().unique().tolist()) if labels else []
    named = {code: labels[code] for code in present if code in labels}
    if not labels or not present:
        return own
    odd = labelled_codes(present, list(labels)) if numeric else []
    odd = [code for code in named if code in odd or is_no_answer(named[code])]
    answers, whole = [code for code in present if code not in odd], len(named) == len(present)
    worded = _labelled(series, present, named, whole and numeric and measure != "nominal")
    own = replace(own, labels=worded, suspects=tuple((code, named[code]) for code in odd))
    if not whole:
        if measure == "nominal" and numeric and _names_kinds(answers, labels.keys() - set(odd)):
            return replace(own, usual=worded, remark=_NOMINAL, suspects=())
        return own
    texts = [named[code] for code in answers]
    counted = sum(bool(re.search(r"\d", text)) for text in texts) > len(texts) / 2
    if measure == "scale" and numeric and counted and len(answers) > MOST_ORDINAL:
        return replace(own, levels=worded, remark=_SCALE)
    guessed = worded.cat.ordered and measure != "ordinal" and not (counted or ranks(texts))
    # Among unordered levels a gap's code does no harm, and `Table` knows the usual words itself.
    if not worded.cat.ordered or all(is_no_answer(named[code]) for code in odd):
        own = replace(own, suspects=())
    return replace(own, usual=worded, levels=worded, remark=_GUESSED if guessed else "")


def remark_on(
    variables: Mapping[str, Variable], declared: Collection[str], reading: Reading
) -> None:
    """Tell the user of any doubt about the variables that are used, unless they have settled it."""
    free = {name: own for name, own in variables.items() if name not in declared}
    for remark in filter(None, dict.fromkeys(own.remark for own in free.values())):
        reading.warn(remark.format(listing(n for n, own in free.items() if own.remark == remark)))
    for name, own in variables.items():
        if own.suspects and name not in reading.codes:
            codes, labels = zip(*own.suspects, strict=True)
            reading.warn(
                f"column {name!r} has codes for {listing(labels)}, which count as values. If they "
                f"are gaps, pass missing={{{name!r}: [{listing(map(plain, codes), len(codes))}]}}."
            )
        if own.is_weight and name in free:
            counts = f", or counts={name!r} if it counts cases" * (own.codes.dtype.kind == "i")
            reading.warn(
                f"it is weighted by {name!r}, which is read as any other column. To weight the "
                f"rows, pass weights={name!r}{counts}. If not, ignore the column."
            )


def _names_kinds(present: list[float], labelled: Collection[float]) -> bool:
    """Whether a nominal variable's labels name kinds. SPSS often leaves numbers marked as nominal.

    A quantity has labels on few of its values. A rating has them at its ends, and perhaps on steps
    that lie alike from either end.
    """
    used, marks = sum(code in labelled for code in present), np.array(sorted(labelled))
    dense = present[-1] - present[0] < 2 * len(present)
    if (used < 3 and 2 * used <= len(present)) or (dense and 4 * used < len(present)):
        return False
    # Its ends are the nearest labels around its values. Any beyond are for gaps that nobody gave.
    lower, upper = marks[marks <= present[0]], marks[marks >= present[-1]]
    if not (len(lower) and len(upper)):
        return True
    marks, width = marks[(lower[-1] <= marks) & (marks <= upper[0])], upper[0] - lower[-1]
    even = (np.abs(marks + marks[::-1] - marks[0] - marks[-1]) <= (2 if width > 7 else 0)).all()
    sparse = len(marks) == 2 or 3 * len(marks) <= 2 * (width + 1)
    return not (even and sparse and (width <= MOST_ORDINAL or len(present) > 9))


def _labelled(
    series: pd.Series, codes: list[Any], labels: dict[Any, str], ordered: bool
) -> pd.Series:
    """Name the codes. Two that share a label keep their numbers, so that they stay apart."""
    uses, names = Counter(labels.values()), {}
    for code in codes:
        if code not in labels:
            names[code] = f"code {plain(code)}"
        elif labels[code] and uses[labels[code]] == 1:
            names[code] = labels[code]
        else:  # SPSS and SAS store every number as a float
            names[code] = f"{labels[code]} ({next(own for own in labels if own == code)})"
    return series.map(names).astype(
        pd.CategoricalDtype([*names.values()], ordered and len(codes) > 2)
    )
