"""Reads SPSS, Stata and SAS files, with what they declare of their variables."""

import io
import re
import struct
from pathlib import Path
from typing import Any

import pandas as pd

from ppl_models.data.files import reading as limits
from ppl_models.data.files.decoding import encoding_of
from ppl_models.data.files.grid import canonical
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.variables import Variable, read_variable
from ppl_models.errors import listing

_PACKAGES = {
    "SPSS": (rb"\$FL[23]", "read_sav"),
    "SPSS portable": (rb"(?s:.{0,200})ASCII SPSS PORT FILE", "read_por"),
    "Stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta"),
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", "read_xport"),
}
_NO_ENCODING = rb"HEADER RECORD|[\x68-\x73][\x01\x02]|<stata_dta><header><release>117"
_BYTES = "ISO-8859-1"  # which gives each byte a character
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) +HEADER RECORD!{7}")


def package_of(data: bytes) -> str | None:
    """Name the package that wrote a file, if it is one of these."""
    return next((name for name, (mark, _) in _PACKAGES.items() if re.match(mark, data[:512])), None)


def read(package: str, data: bytes, reading: Reading) -> dict[str, Variable]:
    """Return the variables by name."""
    reading.reject(f"a file of {package}", "separator", "decimal", "header", "sheet")
    if package == "SAS transport":
        data = _first_data_set(data, reading)
    guessing = reading.encoding is None and re.match(_NO_ENCODING, data)
    frame, about, labels = _parsed(package, data, _BYTES if guessing else reading.encoding, reading)
    if guessing and (foreign := _foreign_text(frame, about, labels)):
        frame, about, labels = _parsed(package, data, encoding_of(foreign, reading), reading)
    weight = _spss_weight(data, list(frame)) if package == "SPSS" else None
    return {
        canonical(str(name)): read_variable(
            series,
            labels.get(name, {}),
            about.variable_measure.get(name),
            (package.split()[0], about.original_variable_types.get(name) or ""),
            (*(reading.missing or ()), *reading.codes.get(str(name), ())),
            about.column_names_to_labels.get(name),
            name == weight,
        )
        for name, series in frame.items()
    }


def _parsed(
    package: str, data: bytes, encoding: str | None, reading: Reading
) -> tuple[pd.DataFrame, Any, dict[Any, dict[Any, str]]]:
    """Return the values, with dates as their numbers, the file's metadata, and the value labels."""
    import pyreadstat

    function = getattr(pyreadstat, _PACKAGES[package][1])
    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    try:
        about = function(io.BytesIO(data), metadataonly=True, **options)[1]
        reading.check_shape(about.number_rows or 0, about.number_columns)
        most = limits.MAX_FILE_CELLS // max(about.number_columns, 1) + 1  # some state no length
        frame, about = function(
            io.BytesIO(data), row_limit=most, disable_datetime_conversion=True, **options
        )
        labels = about.variable_value_labels
        if package == "SAS" and (catalog := _catalog(Path(reading.path))):
            reading.settle("Value labels", catalog.name)
            formats = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
            labels = {
                n: formats[own] for n, own in about.variable_to_label.items() if own in formats
            }
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        OverflowError,
        UnicodeError,
    ) as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            reading.refuse(
                f"its text is not in {encoding or 'the encoding that it declares'} ({error}). Name "
                "its encoding, as in encoding='cp1252'."
            )
        reading.refuse(f"this file of {package} is cut short or damaged ({error}). Save it again.")
    reading.check_shape(*frame.shape)
    if len(frame) < (about.number_rows or 0):
        reading.refuse(
            f"it is cut short: {len(frame):,} of its {about.number_rows:,} rows are there."
        )
    return frame, about, labels


def _foreign_text(frame: pd.DataFrame, about: Any, labels: dict[Any, dict[Any, str]]) -> bytes:
    """Return the bytes of the texts that are not ASCII, from a file that was read byte by byte."""
    texts = [text for _, own in frame.items() if own.dtype.kind == "O" for text in own[:2000]]
    texts += [text for _, own in frame.items() if own.dtype.kind == "O" for text in own.unique()]
    texts += [*frame, *about.column_labels, *(t for own in labels.values() for t in own.values())]
    return "\n".join(t for t in texts if isinstance(t, str) and not t.isascii()).encode(_BYTES)


def _first_data_set(data: bytes, reading: Reading) -> bytes:
    """Cut a transport file at its second data set, whose bytes would otherwise be read as rows."""
    starts = [found.start() for found in _MEMBER.finditer(data) if found.start() % 80 == 0]
    if len(starts) < 2:
        return data
    width = 32 if b"MEMBV8" in data[starts[0] : starts[0] + 80] else 8
    first, *others = (data[at + 168 : at + 168 + width].decode(_BYTES).strip() for at in starts)
    reading.warn(
        f"it holds {len(starts)} data sets. Only the first, {first!r}, is read, and not "
        f"{listing(others)}. To read another, save it alone."
    )
    library = data.find(b"HEADER RECORD*******LIB", starts[0], starts[1])  # of two joined files
    return data[: starts[1] if library < 0 else library]


def _spss_weight(data: bytes, names: list[Any]) -> Any:
    """Name the variable of WEIGHT BY, which pyreadstat does not report.

    The header has the number of its record. That has its short name, and a later one the long.
    """
    order = "<" if data[64] else ">"
    (number,), at = struct.unpack_from(f"{order}i", data, 76), 176
    for _ in range(number - 1):
        kind, _, labelled, gaps = struct.unpack_from(f"{order}4i", data, at)
        if kind != 2:
            return None
        at += 32
        if labelled:
            at += 4 + -(-struct.unpack_from(f"{order}i", data, at)[0] // 4) * 4
        at += 8 * abs(gaps)
    if number < 1:
        return None
    short = data[at + 24 : at + 32].rstrip()
    renamed = [name for name in names if short + b"=" + name.encode() in data[at : at + 2**22]]
    same = [name for name in names if name.upper().encode() == short]
    return max(renamed or same, key=len, default=None)


def _catalog(path: Path) -> Path | None:
    """SAS keeps its labels in a file beside the data."""
    beside = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    return next(filter(Path.is_file, beside), None)
