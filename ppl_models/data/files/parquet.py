"""Reads a Parquet file."""

from collections import Counter

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing


def read_parquet(data: bytes, reading: Reading) -> pd.DataFrame:
    """Return the typed frame, with the index that pandas stored."""
    from pyarrow import parquet

    reading.reject("a Parquet file", "encoding", "separator", "header", "sheet")
    about = parquet.read_metadata(pa.BufferReader(data))
    reading.check_shape(about.num_rows, about.num_columns)
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    reading.check_bytes(sum(group.total_byte_size for group in groups))
    schema = about.schema.to_arrow_schema()
    if repeated := [name for name, count in Counter(schema.names).items() if count > 1]:
        reading.refuse(f"its columns repeat {listing(repeated)}. Rename them.")
    # As dictionaries, a long text that every row repeats can be measured before it is copied.
    texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    table = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts).read()
    reading.check_bytes(sum(_text_bytes(table[name]) for name in texts))
    frame = table.cast(pa.schema(map(_signed, schema), schema.metadata)).to_pandas()
    for field in schema:
        if listed := (field.metadata or {}).get(b"_PL_ENUM_VALUES2"):
            frame[field.name] = frame[field.name].cat.set_categories(_enum(listed), ordered=True)
    return frame


def _signed(field: pa.Field) -> pa.Field:
    """pandas cannot take the unsigned codes that polars gives its categories."""
    if not pa.types.is_dictionary(field.type):
        return field
    return field.with_type(pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered))


def _enum(listed: bytes) -> list[str]:
    """Read the order of a polars Enum, whose levels are listed as b"3;low4;high"."""
    levels = []
    while listed:
        length, _, rest = listed.partition(b";")
        levels.append(rest[: int(length)].decode())
        listed = rest[int(length) :]
    return levels


def _text_bytes(column: pa.ChunkedArray) -> int:
    sizes = (pc.binary_length(part.dictionary).take(part.indices) for part in column.chunks)
    return sum(pc.sum(size).as_py() or 0 for size in sizes)
