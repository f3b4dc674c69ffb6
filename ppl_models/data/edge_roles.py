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
    r"(# *)?(source|src|from|sender|ego|user|follower|node[ _]?1)([ _]?(node)?[ _]?(id)?)", re.I
)
_TARGET = re.compile(
    r"(target|dst|to|receiver|recipient|alter|item|followee|node[ _]?2)([ _]?(node)?[ _]?(id)?)",
    re.I,
)
_TIME = re.compile(r"t|(date ?)?time( ?stamp| step)?|ts|date|day|week|month|year|wave")
_COUNTER = re.compile(r"unnamed: 0|index|row|(edge |link )?(id|no)|#|x")
_NODE_TOO = ("row", "id", "no", "x")  # before one more column and a weight, these are sources
_KINDS = [
    re.compile(rf"({names})s?( ?(id|name|no|number))?")
    for names in (
        "user|customer|client|guest|author|actor|student|member|respondent|voter|person|buyer"
        "|patient|reader|viewer|reviewer|director|senator|employee|pollinator|document|doc",
        "item|product|event|movie|film|paper|book|course|song|artist|page|tag|bill|board|company"
        "|project|group|club|venue|disease|drug|plant|word|term|article|question",
    )
]


def named_ends(names: Sequence[Any]) -> list[int]:
    """Return the positions of the columns that are named as a source and a target, if both are."""
    found = [
        [at for at, name in enumerate(names) if end.fullmatch(str(name))]
        for end in (_SOURCE, _TARGET)
    ]
    return [found[0][0], found[1][0]] if all(found) else []


def is_time(name: Any) -> bool:
    """Whether a column is named as the time of a link."""
    return bool(_TIME.fullmatch(words(name)))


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


def hint_two_domains(frame: pd.DataFrame, names: Sequence[Any]) -> None:
    """Warn if the two ends of a one-domain relation seem to be two kinds of thing."""
    sources, targets = (set(pd.unique(frame.iloc[:, end])) for end in (0, 1))
    kinds = [[bool(kind.fullmatch(words(name))) for kind in _KINDS] for name in names]
    if sorted(kinds) == [[False, True], [True, False]]:
        reason = f"{show(names[0])} and {show(names[1])} sound like two kinds of node"
    elif (
        min(len(sources), len(targets)) > 1
        and len(frame) > max(len(sources), len(targets), 3)
        and sources.isdisjoint(targets)
    ):
        reason = "No node is both a source and a target"
    else:
        return
    warn(f"{reason}, yet the relation has one domain. If there are two, pass bipartite=True.")
