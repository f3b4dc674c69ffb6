"""Opens a folder of Parquet files as a Dask frame."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing


def is_parquet_folder(path: Path) -> bool:
    """Whether this is a folder with Parquet files in it, at any depth."""
    return any(_files(path))


def _files(folder: Path) -> Iterator[Path]:
    """Yield the Parquet files, but for the hidden ones that writers keep to themselves."""
    for path in folder.rglob("*"):
        hidden = any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
        if path.suffix.lower() in (".parquet", ".parq", ".pq") and path.is_file() and not hidden:
            yield path


def _check_columns(files: list[Path], reading: Reading) -> None:
    """Refuse files that differ in their columns, since Dask would go by the first alone."""
    from pyarrow import ArrowException, parquet

    first: set[str] = set()
    for path in files:
        try:
            names = {
                n for n in parquet.read_schema(path).names if not n.startswith("__index_level")
            }
        except (ArrowException, OSError) as error:
            reading.refuse(f"its file {path.name} is cut short or damaged ({error}).")
        if odd := sorted(names ^ (first := first or names)):
            reading.refuse(
                f"only one of its files {files[0].name} and {path.name} has {listing(odd)}. Give "
                "them all the same columns."
            )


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
    _check_columns(files := sorted(_files(folder)), reading)
    try:
        frame = dd.read_parquet(
            folder, index=index, parquet_file_extension=tuple({own.suffix for own in files})
        )
    except (ValueError, KeyError, OSError) as error:
        reading.refuse(f"its Parquet files cannot be opened as one table ({error}).")
    if absent := [name for name in ignore if name not in frame.columns]:
        reading.refuse(f"it has no column {listing(absent)} to ignore.")
    reading.settle("Format", f"a folder of Parquet files, in {frame.npartitions:,} partitions")
    return frame.drop(columns=list(ignore))
