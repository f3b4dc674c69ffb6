"""`read_table`: a typed table from a file."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pyarrow import ArrowException

from ppl_models.data.cells import has_labels
from ppl_models.data.files.folder import is_parquet_folder, open_folder
from ppl_models.data.files.reading import Reading, as_list
from ppl_models.data.files.tables import Identifier, open_table, read_frame
from ppl_models.data.table import Table, with_reading, with_row_numbers
from ppl_models.errors import InputError, listing


def read_table(
    path: str | os.PathLike[str],
    *,
    types: Mapping[str, str] | None = None,
    levels: Mapping[str, Sequence[Any]] | None = None,
    trials: Mapping[str, int] | None = None,
    multinomials: Mapping[str, Sequence[str]] | None = None,
    ignore: str | Sequence[str] = (),
    index: str | Literal[False] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    sheet: str | int | None = None,
    missing: str | Sequence[Any] | Mapping[str, Any] | None = None,
    weights: Any = None,
    covariates: str | Sequence[str] = (),
    known: str | None = None,
    counts: Any = None,
) -> Table:
    """Read a table from a CSV, TSV, xlsx, Parquet, SPSS, Stata or SAS file, which may be in gzip.

    What is left as None is found from the file. A skipped row or a changed value brings a
    `DataWarning`.

    Args:
        path: The file. Its content decides its format, not its name.
        types: A type for any column, as in `Table`.
        levels: A column's levels in order, as in `Table`.
        trials: The number of trials of a count column, as in `Table`.
        multinomials: Count columns that are one feature, as in `Table`.
        ignore: Columns to leave out.
        index: The column that identifies the rows, or False for none.
        encoding: The encoding of a text file, such as "cp1250".
        separator: The character between cells, or "tab" or "space".
        decimal: The decimal mark, "." or ",". The other may group thousands.
        header: The header's line, counted from 1, or False if there is none.
        sheet: A workbook's sheet, by its name or its number from 1.
        missing: Every text that marks a gap, in place of the usual ones. A blank always does.
            Or a dict of such lists by column, which adds to the usual ones.
        weights: The column of sampling weights, as in `Table`.
        covariates: Columns that predict a row's cluster, as in `Table`.
        known: The column of known labels, as in `Table`.
        counts: The column that says how many copies each row stands for, as in `Table`.

    Raises:
        InputError: The file is absent, damaged, ambiguous or past a limit.
    """
    reading = Reading(path, encoding, separator, decimal, header, sheet, missing)
    declarations = types, levels, trials, multinomials
    roles = {"weights": weights, "covariates": covariates, "known": known, "counts": counts}
    return load_table(reading, *declarations, as_list(ignore), index, **roles).table


@dataclass(frozen=True)
class Loaded:
    """A file's table, any columns that are only to be described, and a way to get all of it."""

    table: Table
    described: Table | None
    whole: Callable[[], pd.DataFrame]


def load_table(
    reading: Reading,
    types: Mapping[str, str] | None,
    levels: Mapping[str, Sequence[Any]] | None,
    trials: Mapping[str, int] | None,
    multinomials: Mapping[str, Sequence[str]] | None,
    ignore: Sequence[str],
    index: Identifier,
    *,
    weights: Any = None,
    covariates: Any = (),
    known: Any = None,
    counts: Any = None,
    describe: Sequence[str] = (),
    numbered: bool = False,
    folders: bool = False,
) -> Loaded:
    """Do the work of `read_table`. ``numbered`` applies `number_rows`.

    With ``folders``, the path may be a folder of Parquet files.
    """
    given = {"types": types, "levels": levels, "trials": trials, "multinomials": multinomials}
    for argument, value in given.items():
        if not isinstance(value, Mapping | None):
            raise InputError(f"{argument} must be a dict by name, not {type(value).__name__}.")
    counted = [
        *(trials or ()),
        *(n for part in (multinomials or {}).values() for n in as_list(part)),
    ]
    declared = dict.fromkeys(counted, "count") | dict.fromkeys(levels or (), "ordinal")
    declared |= types or {}
    weighing = [name for name in (weights, counts) if isinstance(name, str)]
    told = [name for name in (*as_list(covariates), known) if isinstance(name, str)]
    if both := [
        name for name in (*declared, *weighing, *told, *describe) if name in (*ignore, index)
    ]:
        raise InputError(f"Column {both[0]!r} is declared, but is also ignored or the index.")
    if both := [
        name
        for name in describe
        if name in (*weighing, *told)
        or any(name in as_list(part) for part in (multinomials or {}).values())
    ]:
        raise InputError(f"Column {both[0]!r} is described, so it cannot also be in the fit.")
    roles = {"weights": weights, "covariates": covariates, "known": known, "counts": counts}
    if folders and is_parquet_folder(Path(reading.path)):
        if describe:
            reading.refuse("a folder's columns cannot be described without being fitted.")
        rows = open_folder(reading, index, ignore)
        gaps = _gaps(reading, rows.columns)
        try:
            table = Table(rows, types, levels, trials, multinomials, missing=gaps, **roles)
        except (ArrowException, OSError) as error:
            reading.refuse(
                f"one of its files is damaged, or has other types than the rest ({error})."
            )
        return Loaded(with_reading(with_row_numbers(table), reading), None, lambda: rows)
    columns = open_table(reading)
    columns.require(weighing, "for the weights or counts", reading)
    columns.require(told, "for the covariates or known labels", reading)
    columns.require(describe, "to describe", reading)
    declared |= dict.fromkeys(weighing, "continuous")
    frame = read_frame(columns, reading, index, ignore, declared, levels or {}, [*describe, *told])
    frame = number_rows(frame) if numbered else frame
    missing = _gaps(reading, frame.columns)

    def part(described: bool, **options: Any) -> Table:
        def own(given: Any) -> Any:
            named = isinstance(given, Mapping)
            return (
                {n: v for n, v in given.items() if (n in describe) == described} if named else given
            )

        rows = frame.loc[:, frame.columns.isin(describe) == described]
        return Table(rows, own(types), own(levels), own(trials), missing=own(missing), **options)

    def whole() -> pd.DataFrame:  # a decimal comma would not suit the other numbers of a CSV
        commas = "comma" in reading.facts.get("Decimal mark", "")
        return columns.whole(frame.select_dtypes("floating") if commas else frame[[]])

    table = with_reading(part(False, multinomials=multinomials, **roles), reading)
    if describe:
        reading.settle("Described, not fitted", listing(describe, 20))
    return Loaded(table, part(True) if describe else None, whole)


def _gaps(reading: Reading, names: pd.Index) -> Any:
    """Return `Table`'s ``missing``."""
    if not reading.codes:
        return reading.missing
    gaps: dict[Any, Any] = dict.fromkeys(names if reading.missing else (), reading.missing)
    named = {name: codes for name, codes in reading.codes.items() if name in names}
    return gaps | {name: (*gaps.get(name, ()), *codes) for name, codes in named.items()}


def number_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Number rows that have no identifiers from 1, as a spreadsheet's user counts them."""
    if has_labels(frame.index):
        return frame
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
