"""Reads a file as a frame: a table to fit, or new rows for a table that was fitted."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ppl_models.data.cells import Schema, has_labels
from ppl_models.data.column import LEVELLED, Column, is_numeric, without_gaps
from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.grid import Grid, canonical
from ppl_models.data.files.layout import doubt_header, find_table, has_header, split_header
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.source import frame_grid, open_file
from ppl_models.data.files.subheads import without_headings, without_subheads
from ppl_models.data.files.two_rows import with_one_header
from ppl_models.data.files.units import without_unit_words
from ppl_models.data.files.values import Values
from ppl_models.data.files.variables import remark_on
from ppl_models.data.typing_rule import ALWAYS_ORDINAL, IDENTIFIER, describe
from ppl_models.errors import listing

Identifier = str | Literal[False] | None

_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid)$|^id[\W_]|^rownames$)|[a-z]I[dD]$|^Unnamed: 0$")


@dataclass
class Columns:
    """A file's columns by name: text in ``body``, or ``typed`` by a binary file."""

    names: list[str]
    textual: list[str]
    body: Grid
    typed: pd.DataFrame

    def __post_init__(self) -> None:
        self._places = {name: at for at, name in enumerate(self.textual)}

    def require(self, names: Sequence[Any], purpose: str, reading: Reading) -> None:
        """Refuse names that the file lacks."""
        present = set(self.names)
        if absent := [name for name in names if name not in present]:
            reading.refuse(
                f"it has no column {listing(absent)} {purpose}. Its columns are "
                f"{listing(self.names, 20)}."
            )

    def is_text(self, name: str) -> bool:
        return name in self._places

    def codes(self, name: str) -> np.ndarray:
        return self.body.codes[:, self._places[name]]

    def as_written(self, name: str) -> pd.Series:
        if name in self._places:
            return pd.Series(self.body.texts.names(self.codes(name)), name=name).infer_objects()
        return self.typed[name].reset_index(drop=True)

    def whole(self, numbers: pd.DataFrame) -> pd.DataFrame:
        """Return every column as it was written, but for those that ``numbers`` has."""
        found = {
            name: numbers[name].array if name in numbers else self.as_written(name).array
            for name in self.names
        }
        return pd.DataFrame(found, self.typed.index)

    def read(
        self,
        reading: Reading,
        names: Sequence[str],
        levelled: Sequence[str],
        numeric: Sequence[str],
        convert: Callable[[Values, int, str], np.ndarray],
    ) -> pd.DataFrame:
        textual = [name for name in names if name in self._places]
        body, known = self.body.select([self._places[name] for name in textual]), set(levelled)
        body = body.blanked(
            {a: reading.codes[n] for a, n in enumerate(textual) if n in reading.codes}
        )
        least = dict.fromkeys(known, np.inf) | dict.fromkeys(numeric, 1)
        sizes = [least.get(name, ALWAYS_ORDINAL + 1) for name in textual]
        body = without_unit_words(body, textual, sizes, reading)
        values = Values(body, textual, reading, [a for a, n in enumerate(textual) if n in known])
        read = {name: convert(values, at, name) for at, name in enumerate(textual)}
        values.finish()
        for name in set(names) - set(textual):
            markers = *(reading.missing or ()), *reading.codes.get(name, ())
            read[name] = without_gaps(self.as_written(name), markers)
        rows = pd.RangeIndex(len(self.typed))
        return pd.DataFrame({name: read[name] for name in names}, rows).infer_objects()


def open_table(reading: Reading) -> Columns:
    """Open a file that holds a table to fit."""
    return _open(reading, None, True)


def read_frame(
    columns: Columns,
    reading: Reading,
    index: Identifier,
    ignore: Sequence[str],
    types: Mapping[Any, str],
    levels: Mapping[Any, Sequence[Any]],
    wanted: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a table to fit. ``types`` has every column that the user has declared in any way.

    Neither those nor the ``wanted`` ones are taken for the rows' identifiers.
    """
    columns.require(ignore, "to ignore", reading)
    columns.require(list(types), "to declare", reading)
    columns.require(list(reading.codes), "to find gaps in", reading)
    if index is None and has_labels(columns.typed.index):
        index = False
    elif index is None:
        free = [name for name in columns.names if name not in types and name not in wanted]
        index = next((name for name in free if _identifies(columns, name)), False)
        if index and not _ID_NAME.search(index):
            reading.warn(
                f"column {index!r} differs in every row, so it names the rows and is not "
                "clustered. Declare its type to keep it."
            )
    rows = _index(columns, index, reading)
    if ignore:
        reading.settle("Ignored", listing(ignore, 20))

    def convert(values: Values, at: int, name: str) -> np.ndarray:
        if name in levels and any(isinstance(level, str) for level in levels[name]):
            return values.text(at, levels[name])
        return (
            values.numbers(at)
            if name in types and types[name] not in LEVELLED
            else values.infer(at)
        )

    kept = [name for name in columns.names if name != index and name not in ignore]
    levelled = [name for name, kind in types.items() if kind in LEVELLED]
    numeric = [name for name, kind in types.items() if kind not in LEVELLED]
    variables = {name: own for name, own in reading.variables.items() if name in kept}
    remark_on(variables, types, reading)
    for name in variables.keys() & types.keys():
        coded = name in numeric or any(isinstance(own, int | float) for own in levels.get(name, ()))
        columns.typed[name] = variables[name].codes if coded else variables[name].levels
    return columns.read(reading, kept, levelled, numeric, convert).set_axis(rows)


def read_new_rows(
    reading: Reading, schema: Schema, index: Identifier, like: Any, absent: bool = False
) -> pd.DataFrame:
    """Read rows with a fit's columns and levels.

    ``like`` names the fit's own identifier. With ``absent``, a column that the file lacks is gaps.
    """
    derived = {name for own in schema.options for name in own.names}
    needed = [own for own in (*schema.columns, *schema.roles.covariates) if own.name not in derived]
    needed += [Column(own.source, "categorical", object, own.options) for own in schema.options]
    fitted = {canonical(str(column.name)): column for column in needed}
    columns = _open(reading, set(fitted), any(": " in name for name in fitted))
    lacking = [name for name in fitted if name not in columns.names]
    if not absent or len(lacking) == len(fitted):
        way = "that the fit used" + " (absent_as_gaps=True goes on)" * (len(lacking) < len(fitted))
        columns.require(list(fitted), way, reading)
    elif lacking:
        reading.warn(f"it has no column {listing(lacking)}, so those cells are gaps.")
    if (known := schema.roles.known) and canonical(str(known.name)) in columns.names:
        fitted[canonical(str(known.name))] = known
    if index is None and not has_labels(columns.typed.index):
        free = [name for name in columns.names if name not in fitted]
        index = like if like in free else next((n for n in free if _identifies(columns, n)), False)

    def convert(values: Values, at: int, name: str) -> np.ndarray:
        return values.text(at, fitted[name].levels) if name in worded else values.numbers(at)

    worded = {
        name
        for name, column in fitted.items()
        if any(type(level) not in (int, float) for level in column.levels)
    }
    present = [name for name in fitted if name not in lacking]
    for name in reading.variables.keys() & set(present):
        own = reading.variables[name]
        labels = own.usual if own.labels is None else own.labels
        columns.typed[name] = labels if name in worded else own.codes
    frame = columns.read(reading, present, list(worded), list(set(fitted) - worded), convert)
    frame = frame.reindex(columns=list(fitted))
    frame = frame.set_axis(pd.Index([column.name for column in fitted.values()]), axis=1)
    for own in (own for own in schema.options if canonical(str(own.source)) in lacking):
        frame[own.source] = frame[own.source].astype("boolean")  # gaps, and not blanks
    return frame.set_axis(_index(columns, index or False, reading))


def _open(reading: Reading, fitted: set[str] | None, two_rows: bool) -> Columns:
    """A marker such as "9=refused" looks like a column's code, but is a text if the file has it."""
    columns = _columns(reading, fitted, two_rows)
    marks = {
        n: [f"{n}={c}" for c in own] for n, own in reading.codes.items() if n not in columns.names
    }
    texts = set(columns.body.texts.array.to_pylist()) if marks else set()
    written = [name for name, own in marks.items() if texts.intersection(own)]
    for name in written:
        reading.missing = (*(reading.missing or ()), *marks[name])
        del reading.codes[name]
    return _columns(reading, fitted, two_rows) if written else columns


def _columns(reading: Reading, fitted: set[str] | None, two_rows: bool) -> Columns:
    """Find the columns. A first row is the header if it has any of the ``fitted`` names."""
    source = open_file(reading)
    assert not isinstance(source, Network)
    if isinstance(source, pd.DataFrame):
        names = _checked([canonical(str(name)) for name in source.columns], reading)
        source = source.set_axis(names, axis=1)
        textual = [name for name in names if pd.api.types.infer_dtype(source[name]) == "string"]
        body = frame_grid(source[textual], reading).take(slice(1, None))
        return Columns(names, textual, body, source)
    if two_rows and reading.header is None:
        source = with_one_header(source, reading)
    grid = find_table(source, reading)
    named = bool(fitted and fitted & set(grid.row(0)))
    header, body = split_header(grid, reading, lambda grid: named or has_header(grid))
    if header is not None and reading.header is None and not named:
        doubt_header(grid, reading)
    if header is None and reading.header is None:
        reading.warn(
            f"{grid.quote(0)} looks like data, so the columns are named 'column 1' and so on. "
            f"If it is the header, pass header={grid.lines[0]}."
        )
    body = without_headings(body, reading)
    if header is not None:
        header, body = without_subheads(header, body, reading)
    names = _checked(header or [f"column {at + 1}" for at in range(body.codes.shape[1])], reading)
    return Columns(names, names, body, pd.DataFrame(index=pd.RangeIndex(len(body))))


def _checked(header: list[str], reading: Reading) -> list[str]:
    names = pd.Index([name or f"Unnamed: {at}" for at, name in enumerate(header)])
    if names.has_duplicates:
        repeated = listing(names[names.duplicated()].unique())
        reading.refuse(
            f"the header repeats {repeated}. Rename them, or pass header=False if it is data."
        )
    return list(names)


def _identifies(columns: Columns, name: str) -> bool:
    """Whether a column names the rows: by its own name, or by the rule for column types."""
    named = bool(_ID_NAME.search(name))
    if not named and name != columns.names[0]:  # such a column is left out, with a warning
        return False
    if not columns.is_text(name):
        series = columns.as_written(name)
        if getattr(series.dtype, "kind", "O") not in "iu" or series.hasnans:
            return False
    else:
        texts, codes = columns.body.texts, columns.codes(name)
        if texts.gap[codes].any() or len(pd.unique(codes)) <= 0.9 * len(codes):
            return False
        series = columns.as_written(name)
        if not is_numeric(series.dtype) and not texts.word[codes].all():
            padded = texts.matching(codes, r"^\d+$").all()  # 001, 002
            return bool(padded) or (named and not (texts.point[codes] % 1 > 0).any())
    if named and series.nunique() > 0.9 * len(series):
        return True
    return series.is_unique and describe(series, None, None, None) == IDENTIFIER


def _index(columns: Columns, name: str | Literal[False], reading: Reading) -> pd.Index:
    if name is False:
        own = has_labels(columns.typed.index)
        reading.settle("Row identifiers", "the stored index" if own else "none")
        return columns.typed.index
    columns.require([name], "for the index", reading)
    reading.settle("Row identifiers", f"column {name!r}")
    return pd.Index(columns.as_written(name)).rename("id" if name == "Unnamed: 0" else name)
