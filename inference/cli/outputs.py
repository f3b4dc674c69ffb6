"""Writes a fit's files, each whole or not at all."""

from pathlib import Path

import pandas as pd

from inference.broad.result import BroadViews
from inference.cli.destination import BROAD, COLUMNS, FIT, LABELS
from inference.cli.spreadsheet import node_labels, row_labels, to_csv
from inference.coclustering.result.fit import CoClusteringFit
from inference.core.result import AnyFit
from inference.core.storage import replacing
from inference.sirm.result.fit import SIRMFit


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file, and its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(data)


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """Write a table, with the byte-order mark by which Excel knows UTF-8."""
    write_bytes(path, to_csv(frame).encode("utf-8-sig"))


def write_fit(result: AnyFit, folder: Path) -> None:
    """Save the fit, first because it took longest to make, and then its labels."""
    folder.mkdir(parents=True, exist_ok=True)
    result.save(folder / FIT)
    write_csv(
        folder / LABELS, node_labels(result) if isinstance(result, SIRMFit) else row_labels(result)
    )
    if isinstance(result, CoClusteringFit):
        write_csv(folder / COLUMNS, result.columns.rename_axis("column"))


def write_broad(broad: BroadViews, folder: Path) -> None:
    """Write the broad views' labels and columns, laid out as the fine ones are."""
    labels, columns = (folder / name for name in BROAD)
    table = broad.labels[[]]
    for view, fit in broad.fits.items():
        for name, values in zip(("", "_probability"), row_labels(fit).items(), strict=True):
            table[f"view_{view}{name}"] = values[1].to_numpy()
    write_csv(labels, table)
    write_csv(columns, broad.columns.rename_axis("column"))
