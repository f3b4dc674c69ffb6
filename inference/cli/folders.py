"""Writes the labels of a folder of Parquet files, one partition at a time."""

import itertools
from pathlib import Path
from typing import Any

import pandas as pd

from inference.cli.spreadsheet import row_labels
from inference.core.partitioned import without_source
from inference.core.result import solution_of
from ppl_models.data.shards import Shards, names_rows
from ppl_models.data.typing_rule import IDENTIFIER


def write_labels(result: Any, shards: Shards, folder: Path) -> None:
    """Write a file of labels for each partition, with whatever identifies its rows."""
    import dask

    left_out = solution_of(result).data.schema.left_out
    identifiers = [name for name, reason in left_out if reason == IDENTIFIER]
    shared, width = (
        dask.delayed(without_source(result), traverse=False),
        len(str(len(shards.parts))),
    )
    firsts = itertools.accumulate(shards.sizes, initial=1)
    folder.mkdir()
    dask.compute(
        dask.delayed(_write)(
            shared, part, first, identifiers, folder / f"part-{at:0{width}}.parquet"
        )
        for at, (part, size, first) in enumerate(
            zip(shards.parts, shards.sizes, firsts, strict=False)
        )
        if size
    )


def _write(result: Any, rows: pd.DataFrame, first: int, identifiers: list[Any], path: Path) -> None:
    """Rows are numbered from 1 through the files, in the order of their names."""
    labels = row_labels(result, rows).reset_index(drop=True)
    if "cluster_name" in labels:  # so that a file with no named row has the others' type
        labels["cluster_name"] = labels["cluster_name"].astype("string")
    own = rows[identifiers].reset_index(drop=not names_rows(rows.index))
    own = own.rename(columns={name: f"{name}_id" for name in ("row", *labels.columns)})
    own.insert(0, "row", range(first, first + len(rows)))
    pd.concat([own, labels], axis=1).to_parquet(path, index=False)
