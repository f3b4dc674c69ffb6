"""Opens a file by what it holds, whatever its name ends with."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa

from ppl_models.data.files.decoding import decode
from ppl_models.data.files.delimited import read_delimited
from ppl_models.data.files.grid import Grid, build_grid
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.workbook import cell_text, read_workbook

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_file(reading: Reading, *, pairs: bool = False) -> Grid | pd.DataFrame:
    """Return the cells of a text file or a workbook, or the typed frame of a Parquet file."""
    try:
        data = _bytes(reading)
        packed = ", in gzip" if data.startswith(b"\x1f\x8b") else ""
        data = _unpack(data, reading) if packed else data
        if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
            reading.settle("Format", f"Parquet{packed}")
            return _read_parquet(data, reading)
        if data.startswith(_WORKBOOKS):
            reading.settle("Format", f"Excel workbook{packed}")
            return read_workbook(data, reading)
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, pa.ArrowException) as error:
        reading.refuse(f"it is cut short or damaged ({error}). Save or copy it again.")
    except OSError as error:
        reading.refuse(f"it cannot be read ({error.strerror or error}).")
    reading.reject("a text file", "sheet")
    reading.settle("Format", f"delimited text{packed}")
    text = decode(data, reading)
    del data
    return read_delimited(text, reading, pairs=pairs)


def frame_grid(frame: pd.DataFrame, reading: Reading) -> Grid:
    """Write a typed frame as a grid, with its column names on the first line."""
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [list(map(str, frame.columns)), *(list(map(cell_text, row)) for row in cells)]
    return build_grid(enumerate(rows, 1), reading)


def _bytes(reading: Reading) -> bytes:
    path = Path(reading.path)
    if path.is_dir():
        reading.refuse("it is a folder. Name a file in it.")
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


def _read_parquet(data: bytes, reading: Reading) -> pd.DataFrame:
    from pyarrow import parquet

    reading.reject("a Parquet file", "encoding", "separator", "header", "sheet")
    about = parquet.read_metadata(pa.BufferReader(data))
    reading.check_shape(about.num_rows, about.num_columns)
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    reading.check_bytes(sum(group.total_byte_size for group in groups))
    # As dictionaries, a long text that every row repeats can be measured before it is copied.
    schema = about.schema.to_arrow_schema()
    texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    table = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts).read()
    reading.check_bytes(sum(_text_bytes(table[name]) for name in texts))
    return table.cast(schema).to_pandas()


def _text_bytes(column: pa.ChunkedArray) -> int:
    import pyarrow.compute as pc

    sizes = (pc.binary_length(part.dictionary).take(part.indices) for part in column.chunks)
    return sum(pc.sum(size).as_py() or 0 for size in sizes)
