"""Where results go, checked before the work begins."""

import os
from collections.abc import Sequence
from pathlib import Path

from ppl_models.errors import InputError

FIT, LABELS, REPORT = "fit.pplm", "labels.csv", "report.html"
COLUMNS, COMPARISON = "columns.csv", "comparison.csv"
TABLE, PROFILES = "table.csv", "profiles.csv"
RESPONSES, COEFFICIENTS = "responses.csv", "coefficients.csv"
GRAPH = "network.graphml"
BROAD = ("broad-labels.csv", "broad-columns.csv")


def saved_fit(path: str | Path) -> Path:
    """Return the file of a saved fit, given that or its folder."""
    path = Path(path).expanduser()
    return path / FIT if path.is_dir() else path


def beside(path: Path, source: Path) -> Path:
    """Return a result's path, or another name if the user's own file has that one."""
    same = path.exists() and source.exists() and path.samefile(source)
    return path.with_stem(f"{path.stem}-clusters") if same else path


def claim(paths: Sequence[Path], overwrite: bool, inputs: Sequence[Path] = ()) -> None:
    """Refuse to go on unless every path can be written. Nothing is created yet."""
    for path in paths:
        holder = next(parent for parent in path.absolute().parents if parent.exists())
        if not holder.is_dir():
            raise InputError(f"Cannot write {path}: {holder} is a file. Choose another --out.")
        if not os.access(holder, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write in {holder}: no permission. Choose another --out.")
        if not path.exists():
            continue
        if not path.is_file():
            raise InputError(f"Cannot write {path}: it is not a plain file. Choose another --out.")
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input of this command. Choose another --out.")
        if not overwrite:
            raise InputError(f"{path} exists. Pass --overwrite, or choose another --out.")
