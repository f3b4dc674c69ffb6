"""Questions with options to tick: a column that is ticked or blank, or several answers in a cell.

Either becomes a binary column for each option once the user declares it binary. A blank then means
that nothing was ticked.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.answers import MOST_OPTIONS, answers_in, find_options, holds_several
from ppl_models.data.column import distinct, is_numeric, locate, without_gaps
from ppl_models.errors import InputError, listing, plain, show, warn
from ppl_models.stored import stored

_SAMPLE = 2000  # rows


@stored("options")
@dataclass(frozen=True)
class Options:
    """The options in the column ``source``. With no ``separator`` its one option is the tick.

    If ``write_ins`` is true, one more column says whether a row gave any other answer.
    """

    source: Hashable
    options: tuple[Any, ...]
    separator: str | None = None
    gaps: tuple[Any, ...] = ()
    write_ins: bool = False

    @property
    def names(self) -> list[Hashable]:
        """The names of the binary columns."""
        if not self.separator:
            return [self.source]
        return [f"{self.source}: {own}" for own in (*self.options, *["(other)"] * self.write_ins)]

    def ticks(self, series: pd.Series) -> pd.DataFrame:
        """Return whether each row has each option, with gaps where the user's codes mark them."""
        if series.dtype == "boolean" and self.options != (True,):  # it has been read already
            return pd.DataFrame(dict.fromkeys(self.names, series))
        codes, values = distinct(series)  # a blank is -1, and takes the last line
        found, unseen = np.zeros((len(values) + 1, len(self.names))), dict[Any, None]()
        for at, value in enumerate(values):
            said = answers_in(value, self.separator, self.options) if self.separator else [value]
            for part, place in zip(said, locate(said, self.options), strict=True):
                if not np.isnan(place):
                    found[at, int(place)] = 1
                elif self.write_ins:
                    found[at, -1] = 1
                elif self.separator:
                    unseen[part] = None
                elif isinstance(part, bool) or part == 0:
                    found[at] = part
                elif not self.gaps or without_gaps(pd.Series([part]), self.gaps).notna().all():
                    found[at], unseen[part] = np.nan, None
        ticks = pd.DataFrame(found[codes], series.index, self.names).astype("boolean")
        ticks.loc[(without_gaps(series, self.gaps).isna() & series.notna()).to_numpy()] = pd.NA
        if unseen := {part: None for part in unseen if part not in map(str, self.gaps)}:
            fate = "They are not used" if self.separator else "Those cells are treated as missing"
            warn(
                f"Column {show(self.source)} has answers that the fit never saw: "
                f"{listing(unseen)}. {fate}."
            )
        return ticks


def declared_options(
    frame: pd.DataFrame, names: Sequence[Any], gaps: Mapping[Any, tuple[Any, ...]]
) -> tuple[Options, ...]:
    """Find the options in those of some binary columns that do not simply have two values."""
    found = []
    for name in names:
        own = gaps.get(name, ())
        values = distinct(without_gaps(frame[name], own))[1]
        if len(values) == 1 and _has_blanks(frame[name]):
            found.append(Options(name, (values[0],), None, own))
        elif len(values) > 2 and (several := find_options(without_gaps(frame[name], own))):
            found.append(Options(name, several.options, several.separator, own, several.write_ins))
            if taken := [new for new in found[-1].names if new in frame.columns]:
                raise InputError(f"The options of {show(name)} need the names {listing(taken)}.")
    return tuple(found)


def expanded(frame: pd.DataFrame, questions: Sequence[Options]) -> pd.DataFrame:
    """Put the binary columns in the place of each question's that a frame has."""
    by_source = {own.source: own for own in questions if own.source in frame.columns}
    if not by_source:
        return frame
    rows = frame.reset_index(drop=True)
    parts = [by_source[name].ticks(own) if name in by_source else own for name, own in rows.items()]
    return pd.concat(parts, axis=1).set_axis(frame.index)


def hints(frame: pd.DataFrame, constant: Sequence[Any], free: Sequence[Any]) -> list[str]:
    """Say which ``constant`` columns may be ticks, and which ``free`` ones hold several answers."""
    said = []
    if any(_looks_ticked(frame[name]) for name in constant):  # then so is a rare or common option
        ticked = [name for name in constant if _has_blanks(frame[name])]
        said.append(
            f"The cells of {listing(ticked)} hold one value or are blank. If a blank means "
            f"unticked, keep them with {_declaration(ticked)}."
        )
    texts = (name for name in free if not is_numeric(frame[name].dtype))
    if several := [n for n in texts if holds_several(frame[n][:_SAMPLE])]:
        said.append(
            f"The cells of {listing(several)} seem to hold several answers each. For a binary "
            f"column for each option, pass {_declaration(several)}."
        )
    return said


def _declaration(names: Sequence[Any]) -> str:
    return "types={" + ", ".join(f"{plain(name)!r}: 'binary'" for name in names) + "}"


def _looks_ticked(series: pd.Series) -> bool:
    """Whether a column's one value could be a tick, and both it and blanks are common enough."""
    codes, values = distinct(series)
    mark = isinstance(values[0], str) or values[0] in (-1, *range(1, MOST_OPTIONS))
    return bool(mark and (codes >= 0).sum() > 1 and (codes < 0).mean() >= 0.05)


def _has_blanks(series: pd.Series) -> bool:
    return bool((distinct(series)[0] < 0).any())
