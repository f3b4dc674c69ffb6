"""What an edge list's columns are, where the first two are not simply the ends of its links."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.vocabulary import words
from ppl_models.errors import InputError, listing, show, warn

WEIGHT = re.compile(r"weights?|count|score|strength", re.IGNORECASE)
_SOURCE = re.compile(
    r"(# *)?(source|src|from|sender|ego|user|follower|citing|node[ _]?1)([ _]?(node)?[ _]?(id)?)",
    re.I,
)
_TARGET = re.compile(
    r"(target|dst|to|receiver|recipient|alter|item|followee|cited|node[ _]?2)"
    r"([ _]?(node)?[ _]?(id)?)",
    re.I,
)
_FROM = re.compile(
    r"\b(source|src|from|sender|origin|orig|caller|citing|follower|quelle|von|orige[nm]|origine)\b"
)
_TO = re.compile(
    r"\b(target|tgt|dst|to|receiver|recipient|dest|destination|callee|cited|followee"
    r"|ziel|nach|destino|cible)\b"
)
_TIME = re.compile(r"t|(date ?)?time( ?stamp| step)?|ts|date|day|week|month|year|wave")
_COUNTER = re.compile(r"unnamed: 0|index|row|(edge |link )?(id|no)|#|x")
_NODE_TOO = ("row", "id", "no", "x")  # before one more column and a weight, these are sources
_SHORT_ID = re.compile(r"(?!bid|aid|.*paid)[a-z]{1,4}id")  # such as SUID
_AMOUNT = re.compile(r"values?|w|n|freq(uency)?|rating|link(ed)?|tie|edge|present")
_ID = re.compile(r".*\bid\b.*|((edge|link|row|tie|record) ?)?(key|index|idx|no|nr|#)")
_STAMPS, _DAYS_AND_YEARS = [(6e8, 2.2e9), (6e11, 2.2e12)], [(19e6, 21e6), (1900, 2050)]
_RANK = re.compile(r"\d+(st|nd|rd|th)?|\b([a-e]|id|best|first|second|third|fourth|fifth)\b")
_ENDS = ("", "node", "vertex", "v", "x", "var", "column")  # what node1 and node2 have in common
_TIMED = re.compile(
    r"(?!.*\bper\b).*\b(date|timestamp|year|epoch|created|at)|time (s|sec|ms)|unix ?time"
    r"|(start|end)( time)?|since|when|onset|period|round"
)


def named_ends(names: Sequence[Any]) -> list[int]:
    """Return the positions of the columns that are named as a source and a target, if both are."""
    found = [
        [at for at, name in enumerate(names) if end.fullmatch(str(name))]
        for end in (_SOURCE, _TARGET)
    ]
    return [found[0][0], found[1][0]] if all(found) else []


def is_target_first(names: Sequence[Any]) -> bool:
    """Whether the first two columns are named as a target and its source, as to_user, from_user."""
    if ends := named_ends(names):
        return ends == [1, 0]
    target, source = map(words, names[:2])
    return bool(_FROM.search(source)) and _FROM.sub("*", source) == _TO.sub("*", target)


def is_time(name: Any) -> bool:
    """Whether a column is named as the time of a link."""
    return bool(_TIME.fullmatch(words(name)))


def why_no_weight(name: Any, values: np.ndarray) -> str | None:
    """Say so if an edge list's numeric third column is the links' ids or their times."""
    if WEIGHT.fullmatch(str(name)) or not len(values):
        return None
    many, said, whole = len(values) > 9, words(name), (values == np.floor(values)).all()
    ranges = _STAMPS + _DAYS_AND_YEARS if whole else _STAMPS
    dated = many and any(low < values.min() and values.max() < high for low, high in ranges)
    timed = dated or is_time(name) or _TIMED.fullmatch(said)
    counting = many and not timed and (np.diff(values) == 1).all()
    distinct = len(np.unique(values)) / len(values)
    keyed = distinct > 0.5 if _ID.fullmatch(said) else distinct == 1 and _SHORT_ID.fullmatch(said)
    if whole and (counting or keyed):
        return "an id"
    return "a time" if timed else None


def doubt_weight(names: Sequence[Any], sources: pd.Series, values: np.ndarray) -> str | None:
    """Say why a third column, which is taken for the weight by its place alone, may be none."""
    name = names[2]
    if _AMOUNT.fullmatch(words(name)) or WEIGHT.fullmatch(str(name)) or len(values) < 6:
        return None
    given = pd.Series(values).dropna().drop_duplicates()
    chosen = 2 * len(given) > len(values) and sources.is_unique and given.isin(sources).all()
    if chosen or has_choices(names):
        return "but it may name further nodes. If so, list each link on a row of its own"
    if (given == 0).any() and not re.fullmatch(r"2|column \d+", str(name)):
        return "so its rows with 0 are no links. If it is a kind of link or a time, leave it out"
    return None


def has_choices(names: Sequence[Any]) -> bool:
    """Whether columns are named as a node and its choices, as pupil, friend1 and friend2 are."""
    first, *stems = (" ".join(_RANK.sub(" ", words(name)).split()) for name in names)
    alike = len(stems) > 1 and len(set(stems)) == 1 and stems[0] not in (*_ENDS, first)
    return alike and words(names[0]) not in ("", "unnamed: 0")


def are_choices(cells: np.ndarray) -> bool:
    """Whether the later columns name most of the first one's nodes, and seldom twice in a row.

    A matrix's cells do not, and nor do the ends of numbered links. A gap is NaN.
    """
    frame = pd.DataFrame(cells)
    nodes, chosen = set(frame[0]), frame.iloc[:, 1:].stack().dropna()
    known = chosen[chosen.isin(nodes)]
    if len(known) <= 0.7 * len(chosen) or known.nunique() <= max(cells.shape[1], 0.6 * len(nodes)):
        return False
    return bool(known.reset_index().duplicated(["level_0", 0]).mean() <= 0.05)


def by_names(frame: pd.DataFrame, ordered: bool) -> pd.DataFrame:
    """Put the source first, if pairs of one domain are ``ordered`` and its name comes second."""
    if not ordered or not is_target_first(frame.columns):
        return frame
    warn(
        f"Links are read from {show(frame.columns[1])} to {show(frame.columns[0])}, as those names "
        "say, though the target comes first. To go by position, rename the columns."
    )
    return frame.iloc[:, [1, 0, *range(2, frame.shape[1])]]


def counts_rows(names: Sequence[Any], values: np.ndarray, before_names: bool) -> bool:
    """Whether a first column only numbers the rows: by its name, or since two of names follow."""
    name, steps = names[0], np.diff(values)
    if words(name) in _NODE_TOO and WEIGHT.fullmatch(str(names[2])):
        return False
    counts = len(values) > 2 and values[0] in (0, 1) and bool((steps == 1).all())
    return (counts and before_names) or (
        bool(_COUNTER.fullmatch(words(name))) and bool((steps > 0).all())
    )


def with_ends_first(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop a frame's row numbers, times and multigraph keys, and refuse weights as nodes."""
    if has_choices(frame.columns) and are_choices(frame.to_numpy(object)):
        warn(
            f"The edge list's columns {listing(frame.columns[1:])} are each read as a target. To "
            "read one as the weight, name it 'weight'."
        )
        parts = [
            frame.iloc[:, [0, at]].set_axis(frame.columns[:2], axis=1)
            for at in range(1, frame.shape[1])
        ]
        return pd.concat([part.dropna().astype(object) for part in parts])
    if frame.shape[1] > 2 and len(frame):
        first = frame.iloc[:, 0].infer_objects()
        if first.dtype.kind in "iu" and counts_rows(frame.columns, first.to_numpy(int), False):
            warn(
                f"The edge list's column {show(frame.columns[0])} numbers its rows, so the nodes "
                "are in the next two."
            )
            frame = frame.iloc[:, 1:]
    if "weight" in frame.columns[:2] and {"source", "target"} <= set(frame.columns):
        frame = frame[["source", "target", "weight"]]
    if frame.shape[1] == 3:
        frame = _without_lead(frame)
    elif (ends := named_ends(frame.columns)) and max(ends) > 1:
        frame = frame.iloc[:, [*ends, *(at for at in range(frame.shape[1]) if at not in ends)]]
    if weights := [name for name in frame.columns[:2] if WEIGHT.fullmatch(str(name))]:
        raise InputError(
            "The edge list's first two columns must be a source and a target, not "
            f"{show(weights[0])}."
        )
    if frame.shape[1] == 3 and frame.columns[2] in (2, "key", "ekey") and len(frame):
        third = frame.iloc[:, 2].infer_objects()
        if third.dtype.kind in "iu" and third.iloc[0] == 0:
            repeats = frame.groupby(
                [frame.iloc[:, end].to_numpy() for end in (0, 1)], sort=False
            ).cumcount()
            return frame.iloc[:, :2] if np.array_equal(third, repeats) else frame
    return frame


def _without_lead(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the ends alone, where names show that a time or a kind of link comes before one."""
    names, ends = frame.columns, named_ends(frame.columns)
    if not ends and is_time(names[0]) and not WEIGHT.fullmatch(str(names[2])):
        sources, targets = (set(frame.iloc[:, at]) for at in (1, 2))
        ends = [1, 2] if 2 * len(sources & targets) >= len(sources | targets) > 0 else []
    if 2 not in ends:
        return frame
    warn(
        f"The edge list's nodes are in {listing(names[ends])}, so {show(names[3 - sum(ends)])} "
        "is ignored."
    )
    return frame.iloc[:, ends]
