"""Turns a grid's columns into numbers or levels."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.files.grid import Grid, canonical, folded
from ppl_models.data.files.numbers import UNIT
from ppl_models.data.files.reading import Reading
from ppl_models.data.typing_rule import MOST_ORDINAL
from ppl_models.data.vocabulary import mixed_units
from ppl_models.errors import listing

_CODE = r"^0\d|^\d{16}"  # a float would lose its zeros or its last digits
_LIST = r"^\d+,\d\d?$"
_CHOICES = r"^\d\d?(, ?\d\d?)*$"
_INITIALS = ({"y", "n"}, {"m", "f"}, {"t", "f"}, {"x"})


class Values:
    """Reads the columns of one file, which share their evidence of how it writes numbers and gaps.

    ``levelled`` has the positions of columns that are known to hold levels.
    """

    def __init__(
        self, body: Grid, names: Sequence[Any], reading: Reading, levelled: Iterable[int] = ()
    ) -> None:
        self._body, self._texts, self._names, self._reading = body, body.texts, names, reading
        self._levelled = set(levelled)
        self._gaps: Counter[str] = Counter()
        self._marks: set[str] = set()
        self._remarks: defaultdict[str, list[Any]] = defaultdict(list)

    def infer(self, at: int) -> np.ndarray:
        """Read a column as numbers if it holds nothing else, and otherwise as text."""
        texts, codes = self._texts, self._body.codes[:, at]
        numbers, words = codes[texts.number[codes]], codes[texts.word[codes]]
        if not len(numbers):
            return self.text(at)
        if at not in self._levelled and self._holds_lists(at):
            self._remark(
                at,
                'are lists of ticked boxes, so are levels. If "1,3" is 1.3, declare the '
                "column continuous",
            )
            return self.text(at)
        if len(words) and mixed_units(texts[pd.unique(words)[:200]]):
            return self.text(at)  # the rules for types report it
        if not len(words):
            levelled = at in self._levelled
            if levelled and texts.doubtful[codes].any() and not self._doubtful_gaps(at):
                return self.text(at)
            pattern = f"{_CODE}|{_LIST}" if self._between_commas else _CODE
            coded = levelled and texts.matching(pd.unique(numbers), pattern).any()
            return self.text(at) if coded else self.numbers(at)
        if at not in self._levelled and len(numbers) > len(words):
            distinct = len(pd.unique(numbers))
            if distinct > MOST_ORDINAL or (len(words) == 1 and distinct > 1 and len(numbers) > 3):
                return self.numbers(at)  # names the stray word
            self._remark(
                at, f"mix numbers with text such as {texts[words[:1]][0]!r}, so are levels"
            )
        return self.text(at)

    def numbers(self, at: int, *, declarable: bool = True) -> np.ndarray:
        """Read a column as numbers, and refuse any word in it."""
        texts, codes = self._texts, self._body.codes[:, at]
        if (stray := texts.word[codes]).any():
            others = f" (and {stray.sum() - 1} more such cells)" if stray.sum() > 1 else ""
            word = texts[codes[stray][:1]][0]
            declare = " Or ignore the column, or declare it categorical." if declarable else ""
            self._reading.refuse(
                f"{self._cell(at, stray)}{others}, which is not a number. Mend it, or pass "
                f"missing={word!r} if it marks a gap.{declare}"
            )
        present = texts.number[codes]
        self._count_gaps(codes[~present])
        values = np.where(present, self._by_mark(self._mark(at, present))[codes], np.nan)
        self._check_units(at, pd.unique(codes[present]))
        whole = present.all() and (values == np.floor(values)).all()
        return values.astype(np.int64) if whole and np.abs(values).max() < 2**53 else values

    def text(self, at: int, levels: Sequence[Any] | None = None) -> np.ndarray:
        """Read a column as levels: the given ones, or its own with their spellings merged."""
        places, codes = pd.factorize(self._body.codes[:, at])
        spelled = self._texts[codes]
        gap, doubtful = self._texts.gap[codes], self._texts.doubtful[codes]
        if levels is None:
            gap = gap | np.isin(codes, self._doubtful_gaps(at, tell=True))
            counts = np.where(gap, 0, np.bincount(places))
            values = self._merged(at, spelled, counts)
        else:
            known = _by_spelling(levels)
            found = [known.get(text, known.get(folded(text))) for text in spelled]
            gap = (gap | doubtful) & np.array([level is None for level in found])
            values = [
                t if level is None else level for t, level in zip(spelled, found, strict=True)
            ]
        self._count_gaps(codes[places][gap[places]])
        read = np.fromiter(values, object, len(values))
        read[gap] = None
        return read[places]

    def finish(self) -> None:
        """Tell the user what was decided."""
        reading = self._reading
        for remark, names in self._remarks.items():
            reading.warn(f"the cells of {listing(dict.fromkeys(names))} {remark}.")
        if self._marks:
            marks = " and ".join({".": "point", ",": "comma"}[m] for m in sorted(self._marks))
            reading.settle("Decimal mark", marks, reading.decimal)
        if len(self._marks) > 1:
            reading.warn(
                "some columns are read with a decimal point and others with a decimal comma. If "
                "that is wrong, pass decimal='.' or decimal=','."
            )
        if self._gaps:
            counts = self._gaps.most_common()
            gaps = ", ".join(f"{repr(text) if text else 'blank'} ({n:,})" for text, n in counts)
            reading.settle("Gaps", gaps, reading.missing)

    @cached_property
    def _evidence(self) -> tuple[set[str], set[int]]:
        """The decimal marks that numeric columns prove, and the doubtful gaps that they use."""
        texts, marks, gaps = self._texts, set(), set()
        for at, codes in enumerate(self._body.codes.T):
            if texts.number[codes].any() and not texts.word[codes].any():
                numbers = codes[texts.number[codes]]
                marks |= {m for m, other in (".,", ",.") if self._fails(other, numbers).any()}
                if at not in self._levelled:
                    gaps |= set(codes[texts.doubtful[codes]].tolist())
        return marks, gaps

    @property
    def _between_commas(self) -> bool:
        return self._reading.facts.get("Separator", "").startswith("comma")

    def _holds_lists(self, at: int) -> bool:
        """Whether "1,3" names two choices: they ascend, and something shows that it is not 1.3."""
        texts, codes = self._texts, pd.unique(self._body.codes[:, at])
        codes = codes[~(texts.gap[codes] | texts.doubtful[codes])]
        if self._reading.decimal == "," or not texts.matching(codes, _CHOICES).all():
            return False
        lists = [list(map(int, text.split(","))) for text in texts[codes] if "," in text]
        if not lists or any(own != sorted(set(own)) for own in lists):
            return False
        return bool(texts.word[codes].any() or self._reading.decimal or "." in self._evidence[0])

    def _by_mark(self, mark: str) -> np.ndarray:
        return self._texts.point if mark == "." else self._texts.comma

    def _fails(self, mark: str, codes: np.ndarray) -> np.ndarray:
        return np.isnan(self._by_mark(mark)[codes])

    def _mark(self, at: int, present: np.ndarray) -> str:
        """Choose a column's decimal mark: from its own cells, or else from the other columns'."""
        texts, reading, codes = self._texts, self._reading, self._body.codes[:, at]
        differs = present & (texts.point[codes] != texts.comma[codes])
        if not differs.any():
            return "."
        fails = {mark: present & self._fails(mark, codes) for mark in ".,"}
        possible = [mark for mark in reading.decimal or ".," if not fails[mark].any()]
        if not possible:
            mark = reading.decimal or min(fails, key=lambda mark: fails[mark].sum())
            reading.refuse(
                f"{self._cell(at, fails[mark])}, which is not a number with the decimal mark "
                f"{mark!r}. Write the column's numbers in one way."
            )
        if len(possible) == 2 and len(self._evidence[0]) == 1:
            possible = list(self._evidence[0])
        if len(possible) == 2:
            commas = texts.matching(codes[differs], ",").any()
            separator = reading.facts.get("Separator", "")
            advice = "Pass decimal='.' or decimal=','"
            if commas and self._between_commas:
                example = texts[codes[differs][:1]][0]
                self._remark(at, f"are read with commas between thousands, as in {example!r}")
            elif commas or separator.startswith("semicolon"):
                reading.refuse(
                    f"{self._cell(at, differs)}, whose mark could set off decimals or thousands. "
                    f"{advice}."
                )
        if possible == [","] and not reading.decimal and self._between_commas:
            self._remark(at, "are read with decimal commas. If they are lists, declare their type")
        self._marks.add(possible[0])
        return possible[0]

    def _check_units(self, at: int, codes: np.ndarray) -> None:
        signed = codes[self._texts.signed[codes]]
        if not len(signed):
            return
        units = sorted(set(re.findall(UNIT, "".join(self._texts[signed]))))
        if len(units) > 1 or (
            units == ["%"] and self._texts.point[np.setdiff1d(codes, signed)].any()
        ):
            self._reading.refuse(
                f"column {self._names[at]!r} mixes units: {listing(units)} in only some of its "
                "cells. Convert it to one unit."
            )
        self._remark(at, f"are read as numbers without their {units[0]!r}")

    def _doubtful_gaps(self, at: int, *, tell: bool = False) -> list[int]:
        """Among text, "NA" and the like are gaps only if the file's numeric columns use them so."""
        codes, gaps = self._body.codes[:, at], []
        for code in pd.unique(codes[self._texts.doubtful[codes]]).tolist():
            text = self._texts[[code]][0]
            if code in self._evidence[1]:
                gaps.append(code)
                remark = (
                    "are gaps, as among the numbers. To keep the level, list the gaps in missing"
                )
            else:
                remark = f"are kept as a level. If they are gaps, pass missing={text!r}"
            if tell and (code in gaps or text.lower() != "none"):
                self._remark(at, f"that say {text!r} {remark}")
        return gaps

    def _merged(self, at: int, spelled: list[str], counts: np.ndarray) -> list[str]:
        """Give spellings that differ by case or spacing the commonest. "Aa" and "AA" stay apart."""
        groups = defaultdict(list)
        for place in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            groups[folded(spelled[place])].append(place)
        initials = any(set(groups) <= letters for letters in _INITIALS)
        values = list(spelled)
        merged: list[str] = []
        apart: list[str] = []
        for key, places in groups.items():
            if len(spellings := dict.fromkeys(spelled[place] for place in places)) == 1:
                continue
            if len(key) > 2 or key == "no" or initials:
                merged += spellings
                for place in places:
                    values[place] = spelled[places[0]]
            else:
                apart += spellings
        if merged:
            self._remark(
                at,
                f"that differ only in case, spacing or a full stop are one level: "
                f"{listing(merged)}. To keep them apart, list the column's levels",
            )
        if apart:
            self._remark(at, f"differ only in case, and are kept apart as codes: {listing(apart)}")
        return values

    def _count_gaps(self, codes: np.ndarray) -> None:
        if len(codes):
            distinct, counts = np.unique(codes, return_counts=True)
            self._gaps.update(dict(zip(self._texts[distinct], counts.tolist(), strict=True)))

    def _cell(self, at: int, marked: np.ndarray) -> str:
        row = int(marked.argmax())
        text = self._texts[self._body.codes[row, [at]]][0]
        return f"column {self._names[at]!r} has {text!r} on line {self._body.lines[row]}"

    def _remark(self, at: int, remark: str) -> None:
        self._remarks[remark].append(self._names[at])


def _by_spelling(levels: Sequence[Any]) -> dict[str, Any]:
    """Find a level by its text, or by its text in any case where no other level shares that."""
    shared = Counter(folded(str(level)) for level in levels)
    loose = {folded(str(level)): level for level in levels if shared[folded(str(level))] == 1}
    return loose | {canonical(str(level)): level for level in levels}
