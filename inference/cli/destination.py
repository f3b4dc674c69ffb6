"""Where results go, checked before the work begins."""

import os
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

from ppl_models.errors import InputError

FIT, LABELS, REPORT = "fit.pplm", "labels.csv", "report.html"
COLUMNS, COMPARISON = "columns.csv", "comparison.csv"
TABLE, PROFILES = "table.csv", "profiles.csv"
RESPONSES, COEFFICIENTS = "responses.csv", "coefficients.csv"
GRAPH = "network.graphml"
BROAD = ("broad-labels.csv", "broad-columns.csv")
PARQUET_LABELS = "labels.parquet"  # a folder
OPTIONAL = (COLUMNS, COMPARISON, TABLE, PROFILES, RESPONSES, COEFFICIENTS, GRAPH, *BROAD)
_LONGEST_NAME = 255  # bytes


def saved_fit(path: str | Path) -> Path:
    """Return the file of a saved fit, given that or its folder."""
    path = Path(path).expanduser()
    return path / FIT if path.is_dir() else path


def beside(path: Path, source: Path) -> Path:
    """Return a result's path, or another name if the user's own file has that one."""
    same = path.exists() and source.exists() and path.samefile(source)
    return path.with_stem(f"{path.stem}-clusters") if same else path


def claim(paths: Sequence[Path], overwrite: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse to go on unless every path can be written. Nothing is left behind."""
    for path in paths:
        holder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not holder.is_dir():
            raise InputError(
                f"Cannot write {path}: {holder} is a file or a broken link. Choose another --out."
            )
        _try(holder, partial(tempfile.TemporaryFile, dir=holder))
        if max(len(os.fsencode(part)) for part in path.parts) > _LONGEST_NAME:
            raise InputError(f"Cannot write {path}: a name is too long. Choose another --out.")
        if not path.exists():
            continue
        if not (path.is_file() or _holds_labels(path)):
            raise InputError(f"Cannot write {path}: it is not a plain file. Choose another --out.")
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input of this command. Choose another --out.")
        if not overwrite:
            raise InputError(f"{path} exists. Pass --overwrite, or choose another --out.")
        if path.is_file():  # Windows refuses one that is open in a spreadsheet
            _try(path, partial(path.open, "r+b"))


def _try(path: Path, opening: Callable[[], IO[Any]]) -> None:
    try:
        opening().close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {path}: {error.strerror}. Choose another --out."
            if path.is_dir()
            else f"Cannot write {path}: {error.strerror}. Is it read-only, or open in a program?"
        ) from error


def _holds_labels(path: Path) -> bool:
    """Whether this is the folder of an earlier run's labels, with nothing else in it."""
    ours = path.name == PARQUET_LABELS and path.is_dir()
    return ours and all(own.match("part-*.parquet") for own in path.iterdir())
