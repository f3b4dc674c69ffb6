"""What a report tells of a fit: the answer first, and the workings folded away."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import pandas as pd

from inference.diagnostics.traits import Group

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Exhibit:
    """A table, with a note on how to read it.

    A "heat" table has ``shades`` of its own shape, in standard deviations. "bars" has one column
    of shares.
    """

    title: str
    note: str
    table: pd.DataFrame
    kind: Literal["plain", "heat", "bars"] = "plain"
    shades: pd.DataFrame | None = None


@dataclass(frozen=True)
class Picture:
    """A figure, with a caption on how to read it."""

    caption: str
    draw: "Callable[[], Figure]"


@dataclass(frozen=True)
class Story:
    """``lead`` says how far to trust the groups. ``workings`` and ``tables`` are for experts."""

    lead: Sequence[str] = ()
    groups: Sequence[Group] = ()
    parts: Sequence[Exhibit | Picture] = ()
    workings: Sequence[str | Picture] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    methods: str = ""  # a paragraph that a paper could print
