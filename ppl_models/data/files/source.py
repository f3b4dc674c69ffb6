"""Opens a file by what it holds, whatever its name ends with."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ppl_models.data.files import graphs, statistical
from ppl_models.data.files.decoding import decode
from ppl_models.data.files.delimited import read_delimited
from ppl_models.data.files.graphs import lists
from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.grid import Grid, build_grid
from ppl_models.data.files.parquet import read_parquet
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.workbook import cell_text, read_workbook

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNREAD = {
    "R's own format": rb"RD[XA][23]\n|X\n\0\0\0[\2\3]",
    "Arrow or Feather": rb"ARROW1\0|FEA1",
    "HDF5 or netCDF": rb"\x89HDF|CDF[\1\2]",
    "an SQLite database": rb"SQLite format 3\0",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "a NumPy array": rb"\x93NUMPY",
    "a pickle": rb"\x80[\2-\5]",
    "Avro": rb"Obj\x01",
    "ORC": rb"ORC[\0-\x09\x11]",
    "a PDF": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff",
    "packed with bzip2": rb"BZh\d1AY",
    "packed with xz": rb"\xfd7zXZ",
    "packed with zstd": rb"\x28\xb5\x2f\xfd",
    "a 7z or RAR archive": rb"7z\xbc\xaf|Rar!\x1a",
    "a tar archive": rb"(?s:.{257})ustar",
    "a SAS catalog of formats": rb"\0{12}\xc2\xea\x81\x63",
}
_UNREAD_TEXT = {
    "JSON": r'\s*(\{\s*"|\[\s*[{\[])',
    "HTML": r"\s*(<!doctype html|<html|<table)",
    "XML": r"\s*(<\?xml|<!doctype)",
    "ARFF": r"\s*@relation\b",
    "Graphviz's DOT": r"\s*(strict\s+)?(di)?graph\b[^\n{,]*\s*\{",
    "TGF": r"(\d+ (?=[^\n]*[a-z])[^\n]*\n)+#\s*\n\d+ \d+",
    "DIMACS": r"p (edge|col|sp) \d+ \d+",
    "GDF": r"\s*(node|edge)def>",
    "LEDA": r"\s*leda\.graph",
    "UCINET's DL": r"\s*dl[\s,]+(n[rcm]?|format)\s*=",
    "NetDraw's VNA": r"\s*\*(node|tie) (data|properties)\s",
    "Network Workbench's NWB": r"\s*\*nodes\b[^\n]*\n\s*id\*int",
    "Tulip's TLP": r"\s*\(tlp\s",
}
_PREAMBLE = re.compile(  # comments and blanks
    r"(?:[ \t]*(?:(?:[#%]|//|c(?=\s))[^\r\n]*|/\*(?s:.*?)\*/[ \t]*)?[\r\n])*+"
)
_TITLED_PAJEK = re.compile(r"(?i)(?:[^\r\n]*+[\r\n]++){1,5}?(?=\*vertices[ \t]+\d)")


def open_file(
    reading: Reading, *, pairs: bool = False, listed: bool = False
) -> Grid | pd.DataFrame | Network:
    """Return the cells of a text file or a workbook, a typed frame, or a graph file's network.

    ``pairs`` says that a relation is expected, and ``listed`` that the user has called it a list of
    links or a matrix.
    """
    try:
        data = _bytes(reading)
        packed = ", in gzip" if data.startswith(b"\x1f\x8b") else ""
        data = _unpack(data, reading) if packed else data
        if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
            reading.settle("Format", f"Parquet{packed}")
            return read_parquet(data, reading)
        if data.startswith(_WORKBOOKS):
            reading.settle("Format", f"Excel workbook{packed}")
            return read_workbook(data, reading)
        if package := statistical.package_of(data):
            reading.settle("Format", f"{package}{packed}")
            reading.variables = statistical.read(package, data, reading)
            return pd.DataFrame({name: own.usual for name, own in reading.variables.items()})
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, pa.ArrowException) as error:
        reading.refuse(f"it is cut short or damaged ({error}). Save or copy it again.")
    except OSError as error:
        reading.refuse(f"it cannot be read ({error.strerror or error}).")
    _refuse_unread(_UNREAD, data[:4096], reading)
    reading.reject("a text file", "sheet")
    reading.settle("Format", f"delimited text{packed}")
    text = decode(data, reading)
    del data
    if reading.separator is None:
        body = text[_PREAMBLE.match(text).end() :]  # type: ignore[union-attr]
        name, own = graphs.format_of(text), text
        if name is None and (name := graphs.format_of(body)):
            own = body
        if name is None and pairs and not listed and reading.header is reading.missing is None:
            name = lists.format_of(text, reading.extension)
            if title := _TITLED_PAJEK.match(body[:4096]):
                reading.warn(f"skipped {title[0].strip()[:40]!r}, as a title above its network.")
                name, own = "Pajek", body[title.end() :]
            elif reading.extension == ".tgf" and re.search(r"(?m)^#\s*$", text):
                _refuse_unread({"TGF": ""}, body, reading)
        if name:
            if not pairs:
                reading.refuse(
                    f"it is {name}, which holds a network. Use read_relation, or the "
                    "command network."
                )
            reading.settle("Format", f"{name}{packed}")
            return graphs.read(name, own, reading)
        _refuse_unread(_UNREAD_TEXT, body[:4096].lower(), reading)
    if pairs and text.startswith("# Directed graph"):
        reading.settle("Declared as", "directed")
    return read_delimited(text, reading, pairs=pairs)


def _refuse_unread(formats: Mapping[str, Any], beginning: Any, reading: Reading) -> None:
    for name, pattern in formats.items():
        if re.match(pattern, beginning):
            reading.refuse(
                f"it is {name}, which cannot be read. Save its data as CSV, xlsx or Parquet, "
                "or a network as GraphML."
            )


def frame_grid(frame: pd.DataFrame, reading: Reading) -> Grid:
    """Write a typed frame as a grid, with its column names on the first line."""
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [list(map(str, frame.columns)), *(list(map(cell_text, row)) for row in cells)]
    return build_grid(enumerate(rows, 1), reading)


def _bytes(reading: Reading) -> bytes:
    path = Path(reading.path)
    if path.is_dir():
        reading.refuse(
            "it is a folder. Name a file in it. Only the command cluster fits a folder, of Parquet "
            "files, as fit does with dask.dataframe.read_parquet."
        )
    if not path.exists():
        reading.refuse(f"there is no such file in {path.absolute().parent}.")
    reading.check_bytes(path.stat().st_size)
    blocks, size = [], 0
    with path.open("rb") as file:  # a pipe states no size
        while block := file.read(2**24):
            size += len(block)
            reading.check_bytes(size)
            blocks.append(block)
    return b"".join(blocks)


def _unpack(data: bytes, reading: Reading) -> bytes:
    """Measure first and keep nothing, because gzip's own record of the size wraps at 4 GiB."""
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        while file.read(2**24):
            reading.check_bytes(file.tell())
    return gzip.decompress(data)
