"""Cuts cells that hold several answers, such as "Bus;Car", into a question's options."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ppl_models.data.column import distinct
from ppl_models.errors import plain

MOST_OPTIONS = 100
_MOST_LONE = 3  # answers that one row gives, and that are options still
_MARKS = (";", "|", ",", "\n", "\uff1b", "\uff0c", "\u3001", " + ", " & ")  # three are East Asian
_INNER_MARKS = ("/", "+", " ")  # which are more often inside one answer


class Cut(NamedTuple):
    """A column cut at a ``separator``. ``cells`` has the options in each of its distinct values.

    ``write_ins`` says that it also has many answers in people's own words, which are no options.
    """

    separator: str
    options: tuple[str, ...]
    write_ins: bool
    cells: list[list[str]]


def answers_in(value: Any, separator: str, options: Collection[str] = ()) -> list[str]:
    """Return a cell's answers. A separator is no cut inside brackets, or inside a known option."""
    text, quotes = str(plain(value)), ""
    if re.fullmatch(r"""\[(["'].*["'])?\]""", text):  # a list, as Python and JSON write it
        text, quotes = text[1:-1], "\"'"
    outside = r"(?![^()]{0,200}\))" if "(" in text else ""
    pieces = re.split(re.escape(separator) + outside, text)
    parts = [part for piece in pieces if (part := piece.strip().strip(quotes))]
    if separator != "," or not any("," in own for own in options):
        return parts
    answers = []
    while parts:
        sizes = range(len(parts), 1, -1)
        size = next((own for own in sizes if ", ".join(parts[:own]) in options), 1)
        answers.append(", ".join(parts[:size]))
        parts = parts[size:]
    return answers


def find_options(series: pd.Series) -> Cut | None:
    """Cut a column that is known to hold several answers, at the mark that suits it."""
    for cut in _cuts(series):
        if _is_mixed(cut) or (cut.separator in _MARKS and _share_in_both_places(cut) > 0):
            return cut
    return None


def holds_several(series: pd.Series) -> bool:
    """Whether a column's cells are plainly different choices among a few options."""
    for cut in _cuts(series):
        sizes = set(map(len, cut.cells))
        if cut.separator in _INNER_MARKS:  # words recur in prose and in names too
            plainly = len(cut.cells) >= 2 * len(cut.options) and not cut.write_ins
            if not (plainly and {1, 2, 3} <= sizes):
                continue
        if _is_mixed(cut) and sizes != {len(cut.options)}:  # a ranking has them all in each cell
            return True
    return False


def _cuts(series: pd.Series) -> Iterator[Cut]:
    """Cut a column at each mark that gives it no more options than the limit."""
    codes, values = distinct(series)
    rows, texts = np.bincount(codes[codes >= 0], minlength=len(values)), "\0".join(map(str, values))
    for mark in filter(texts.__contains__, (*_MARKS, *_INNER_MARKS)):
        cells = [answers_in(value, mark) for value in values]
        if mark == ",":
            cells = _rejoined(cells)
        uses = Counter[str]()
        for cell, count in zip(cells, rows.tolist(), strict=True):
            uses.update(dict.fromkeys(cell, count))
        lone = {answer for answer, count in uses.items() if count == 1}
        write_ins = _MOST_LONE < len(lone) < uses.total() / 4
        if write_ins:
            cells = [[answer for answer in cell if answer not in lone] for cell in cells]
            cells = list(map(list, dict.fromkeys(map(tuple, cells))))
        options = sorted({answer for cell in cells for answer in cell})
        if len(options) <= MOST_OPTIONS and any(len(cell) > 1 for cell in cells):
            yield Cut(mark, tuple(options), write_ins, list(filter(None, cells)))


def _rejoined(cells: list[list[str]]) -> list[list[str]]:
    """Mend options that hold commas, such as "Yes, by bus" and "Yes, by car".

    Such a piece never ends a cell, and what comes after it comes after nothing else.
    """
    before, after, met = defaultdict(set), defaultdict(set), Counter[str]()
    for cell in cells:
        met.update(cell)
        for first, second in itertools.pairwise(["", *cell, ""]):
            after[first].add(second)
            before[second].add(first)
    unfinished = {
        piece
        for piece in met
        if all(met[own] > 1 and before[own] == {piece} for own in after[piece])
    }
    joined = []
    for cell in cells:
        answers: list[str] = []
        for last, piece in itertools.pairwise(["", *cell]):
            answers.append(f"{answers.pop()}, {piece}" if last in unfinished else piece)
        joined.append(answers)
    return joined


def _is_mixed(cut: Cut) -> bool:
    """Whether a few options make many cells, in no fixed places as a town and its country have."""
    once = all(len(set(cell)) == len(cell) for cell in cut.cells)
    return once and len(cut.options) < len(cut.cells) and _share_in_both_places(cut) >= 0.4


def _share_in_both_places(cut: Cut) -> float:
    """Return the share of the options that come first in one cell and later in another."""
    firsts, later = {c[0] for c in cut.cells}, {answer for c in cut.cells for answer in c[1:]}
    return len(firsts & later) / len(cut.options)
