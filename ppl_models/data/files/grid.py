"""A file's cells as trimmed text, with each distinct text held and parsed once."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ppl_models.data.files.numbers import UNIT, read_numbers
from ppl_models.data.files.reading import Reading

TYPED = "\0"
"""Leads the text of a cell that a workbook stores as a number, whose decimal mark is no guess."""

GAPS = (
    *("?", "n/a", "n.a.", "nan", "null", "<na>", "\\n"),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
)
DOUBTFUL_GAPS = ("na", "none", "missing", "-", "--", ".", "\u2013", "\u2014")
"""Gaps among numbers, which in a column of text may be real levels."""

_PADDING = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff\x1a"
_BATCH = 500_000


class Texts:
    """The distinct texts of a file. The first is the blank."""

    def __init__(self, raw: pa.Array, missing: Iterable[str] | None) -> None:
        self._raw = raw
        self.typed = _mask(pc.starts_with(raw, TYPED))
        self.array = pc.utf8_ltrim(raw, TYPED)
        self._missing = None if missing is None else list(missing)

    def __getitem__(self, codes: Any) -> list[str]:
        return self.array.take(np.asarray(codes, np.int64)).to_pylist()

    @cached_property
    def point(self) -> np.ndarray:
        """Each text's value if the decimal mark is a point, or NaN."""
        return read_numbers(self.array, ".")

    @cached_property
    def comma(self) -> np.ndarray:
        """Each text's value if the decimal mark is a comma, or NaN."""
        return np.where(self.typed, self.point, read_numbers(self.array, ","))

    @cached_property
    def number(self) -> np.ndarray:
        """Whether each text is a number with either mark."""
        return ~(np.isnan(self.point) & np.isnan(self.comma)) & ~self.gap

    @cached_property
    def gap(self) -> np.ndarray:
        """Whether each text is a gap in any column."""
        if self._missing is None:
            return self._among(pc.utf8_lower(self.array), ["", *GAPS])
        numbers = read_numbers(pa.array(self._missing, pa.string()), ".")
        return self._among(self.array, ["", *self._missing]) | np.isin(self.point, numbers)

    @cached_property
    def doubtful(self) -> np.ndarray:
        """Whether each text is a gap among numbers, and perhaps a level elsewhere."""
        return self._among(pc.utf8_lower(self.array), DOUBTFUL_GAPS * (self._missing is None))

    @cached_property
    def word(self) -> np.ndarray:
        """Whether each text is neither a number nor any kind of gap."""
        return ~(self.number | self.gap | self.doubtful)

    @cached_property
    def signed(self) -> np.ndarray:
        """Whether each text has a currency or percent sign."""
        return _mask(pc.match_substring_regex(self.array, UNIT))

    def extended(self, more: pa.Array) -> "Texts":
        """Return these texts and then some more, so that the old codes still hold."""
        return Texts(pa.concat_arrays([self._raw, more.cast(self._raw.type)]), self._missing)

    def matching(self, codes: np.ndarray, pattern: str) -> np.ndarray:
        """Whether each of some texts contains a regular expression."""
        return _mask(pc.match_substring_regex(self.array.take(codes), pattern))

    def names(self, codes: np.ndarray) -> np.ndarray:
        """Return identifiers as written: integers only if every one is spelled as an integer."""
        places, distinct = pd.factorize(codes)
        if self.matching(distinct, r"^(0|-?[1-9]\d{0,17})$").all():
            return pc.cast(self.array.take(distinct), pa.int64()).to_numpy()[places]
        return np.array(self[distinct], dtype=object)[places]

    @staticmethod
    def _among(texts: pa.Array, choices: Sequence[str]) -> np.ndarray:
        return _mask(pc.is_in(texts, pa.array(choices, texts.type)))


@dataclass(frozen=True)
class Grid:
    """Rows of cells. ``codes`` is (row, column) into ``texts``, with 0 for a blank.

    ``lines`` has each row's line in the file, and ``lengths`` the number of cells written there.
    """

    texts: Texts
    codes: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Any) -> "Grid":
        """Select rows."""
        return Grid(self.texts, self.codes[rows], self.lines[rows], self.lengths[rows])

    def select(self, columns: Any) -> "Grid":
        """Select columns."""
        return replace(self, codes=self.codes[:, columns])

    def blanked(self, markers: Mapping[int, Sequence[str]]) -> "Grid":
        """Blank the cells that are one of their column's markers, or the same number."""
        if not markers:
            return self
        texts, codes = self.texts, self.codes.copy()
        values = np.where(np.isnan(texts.point), texts.comma, texts.point)
        for column, own in markers.items():
            given, cells = pa.array(own, texts.array.type), codes[:, column]
            written = _mask(pc.is_in(texts.array.take(cells), given))
            cells[written | np.isin(values[cells], read_numbers(given, "."))] = 0
        return replace(self, codes=codes)

    def row(self, at: int) -> list[str]:
        """Return one row's texts."""
        return self.texts[self.codes[at]]

    def quote(self, at: int) -> str:
        """Name a row for a message, by its line and how it begins."""
        text = " ".join(filter(None, self.row(at)))
        return f"line {self.lines[at]} ({text[:40] + '...' * (len(text) > 40)!r})"


def build_grid(rows: Iterable[tuple[int, Sequence[str]]], reading: Reading) -> Grid:
    """Gather numbered rows, a batch at a time, and stop as soon as they pass the limits."""
    batches, cells, width = [], [""], 0
    lines: list[int] = []
    lengths: list[int] = []
    for line, row in rows:
        if not row:
            continue
        cells += row
        lines.append(line)
        lengths.append(len(row))
        if len(cells) > _BATCH:
            width = max(width, max(lengths[-_BATCH:]))
            reading.check_shape(len(lines), width)
            batches.append(_trimmed(cells))
            cells = []
    sizes = np.array(lengths, np.int32)
    width = int(sizes.max(initial=0))
    reading.check_shape(len(lines), width)
    encoded = pa.chunked_array([*batches, _trimmed(cells)]).dictionary_encode().combine_chunks()
    codes = np.zeros((len(lines), width), np.int32)
    codes[np.arange(width) < sizes[:, None]] = encoded.indices.to_numpy()[1:]
    return Grid(Texts(encoded.dictionary, reading.missing), codes, np.array(lines, int), sizes)


def canonical(text: str) -> str:
    """Give one spelling to texts that look alike: composed accents, plain spaces, no padding."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ").strip(_PADDING)


def folded(text: str) -> str:
    """Ignore case, spacing, the width of letters and a closing full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def _trimmed(cells: list[str]) -> pa.Array:
    cells = [cell if cell.isascii() else canonical(cell) for cell in cells]
    return pc.utf8_trim(pa.array(cells, pa.large_string()), _PADDING)


def _mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)
