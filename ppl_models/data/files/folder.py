"""Opens a folder of Parquet files as a Dask frame."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing


def is_parquet_folder(path: Path) -> bool:
    """Whether this is a folder with Parquet files in it, at any depth."""
    return any(own.suffix.lower() in (".parquet", ".parq", ".pq") for own in path.rglob("*"))


def open_folder(reading: Reading, index: Any, ignore: Sequence[str]) -> Any:
    """Return the frame, lazily. Its files are read in the order of their names."""
    folder = Path(reading.path)
    reading.reject(
        "a folder of Parquet files", "encoding", "separator", "decimal", "header", "sheet"
    )
    try:
        import dask.dataframe as dd
    except ImportError:
        reading.refuse("a folder needs Dask. Install it with: pip install 'ppl-models[dask]'")
    try:
        frame = dd.read_parquet(folder, index=index)
    except (ValueError, KeyError, OSError) as error:
        reading.refuse(f"its Parquet files cannot be opened as one table ({error}).")
    if absent := [name for name in ignore if name not in frame.columns]:
        reading.refuse(f"it has no column {listing(absent)} to ignore.")
    reading.settle("Format", f"a folder of Parquet files, in {frame.npartitions:,} partitions")
    return frame.drop(columns=list(ignore))
