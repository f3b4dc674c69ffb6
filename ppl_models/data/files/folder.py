"""Opens a folder of Parquet files as a Dask frame."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ppl_models.data.column import check_columns
from ppl_models.data.files.reading import Reading


def open_folder(reading: Reading, index: Any, ignore: Sequence[str]) -> Any:
    """Return the frame, lazily. Its files are read in the order of their names."""
    folder = Path(reading.path)
    if not any(path.suffix.lower() in (".parquet", ".parq", ".pq") for path in folder.rglob("*")):
        reading.refuse("it is a folder, and has no Parquet files. Name a file.")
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
    check_columns("ignore", ignore, frame)
    reading.settle("Format", f"a folder of Parquet files, in {frame.npartitions:,} partitions")
    return frame.drop(columns=list(ignore))
