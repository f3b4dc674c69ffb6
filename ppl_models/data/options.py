"""Questions with options to tick: a column that is ticked or blank, or several answers in a cell.

Either becomes a binary column for each option once the user declares it binary. A blank then means
that nothing was ticked.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.column import distinct, is_numeric, locate, without_gaps
from ppl_models.errors import InputError, listing, plain, show, warn
from ppl_models.stored import stored

_USUAL, _RARER = (";", "|", ",", "\n", " + "), ("/", "+", " ")  # the second if it is declared
_MOST_OPTIONS, _SAMPLE = 100, 2000


@stored("options")
@dataclass(frozen=True)
class Options:
    """The options in the column ``source``. With no ``separator`` its one option is the tick."""

    source: Hashable
    options: tuple[Any, ...]
    separator: str | None = None
    gaps: tuple[Any, ...] = ()

    @property
    def names(self) -> list[Hashable]:
        """The names of the binary columns."""
        return (
            [f"{self.source}: {own}" for own in self.options] if self.separator else [self.source]
        )

    def ticks(self, series: pd.Series) -> pd.DataFrame:
        """Return whether each row has each option, with gaps where the user's codes mark them."""
        if series.dtype == "boolean" and self.options != (True,):  # it has been read already
            return pd.DataFrame(dict.fromkeys(self.names, series))
        codes, values = distinct(series)  # a blank is -1, and takes the last line
        found, unseen = np.zeros((len(values) + 1, len(self.options))), dict[Any, None]()
        for at, value in enumerate(values):
            said = _parts(value, self.separator) if self.separator else [value]
            for part, place in zip(said, locate(said, self.options), strict=True):
                if not np.isnan(place):
                    found[at, int(place)] = 1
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
        elif len(values) > 2 and (mark := _separator(values, (*_USUAL, *_RARER), sure=False)):
            options = sorted({part for value in values for part in _parts(value, mark)})
            found.append(Options(name, tuple(options), mark, own))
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
    if ticked := [name for name in constant if _looks_ticked(frame[name])]:
        said.append(
            f"The cells of {listing(ticked)} hold one value or are blank. If a blank means "
            f"unticked, keep them with {_declaration(ticked)}."
        )
    texts = (name for name in free if not is_numeric(frame[name].dtype))
    if several := [n for n in texts if _separator(distinct(frame[n][:_SAMPLE])[1], _USUAL, True)]:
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
    mark = isinstance(values[0], str) or values[0] in range(1, _MOST_OPTIONS)
    return bool(mark and (codes >= 0).sum() > 1 and (codes < 0).mean() >= 0.05)


def _has_blanks(series: pd.Series) -> bool:
    return bool((distinct(series)[0] < 0).any())


def _parts(value: Any, separator: str) -> list[str]:
    return [part.strip() for part in str(plain(value)).split(separator) if part.strip()]


def _separator(values: Sequence[Any], marks: Sequence[str], sure: bool) -> str | None:
    """Return the mark that cuts many distinct cells into a few options, if one does.

    To be ``sure``, many options must come both first and later, unlike a town and its country.
    """
    for mark in marks:
        cells = [parts for value in values if (parts := _parts(value, mark))]
        uses = Counter(part for parts in cells for part in parts)
        firsts, later = {parts[0] for parts in cells}, {p for parts in cells for p in parts[1:]}
        few = len(uses) < min(len(cells), _MOST_OPTIONS + 1)
        mixed = len(firsts & later) >= 0.4 * len(uses) and all(len(set(c)) == len(c) for c in cells)
        if later and (
            (few and mixed) or (not sure and firsts & later and len(uses) <= _MOST_OPTIONS)
        ):
            return mark
    return None
