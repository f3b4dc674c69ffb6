"""Writes a fit's files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from inference.broad.result import BroadViews
from inference.cli.destination import BROAD, COLUMNS, FIT, LABELS, PARQUET_LABELS, RESPONSES
from inference.cli.folders import write_labels
from inference.cli.spreadsheet import (
    by_cluster,
    node_labels,
    plain_levels,
    profile_lines,
    row_labels,
    to_csv,
    with_labels,
)
from inference.core.result import solution_of
from inference.core.storage import replacing
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models import SIRM, MultipleCoClustering
from ppl_models.data.cells import has_labels
from ppl_models.data.read_table import Loaded
from ppl_models.data.table import shards_of
from ppl_models.errors import warn

_MOST_GRAPH_LINKS = 2_000_000  # which take a few gigabytes to write


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file, and its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(data)


def write_csv(path: Path, frame: pd.DataFrame, indexed: bool = True) -> None:
    """Write a table, with the byte-order mark by which Excel knows UTF-8."""
    write_bytes(path, to_csv(frame, indexed).encode("utf-8-sig"))


def write_fit(result: Any, folder: Path) -> None:
    """Save the fit, first because it took longest to make, and then its labels."""
    result.save(folder / FIT)
    if solution_of(result).source is not None:  # a folder's labels are in Parquet
        return
    # The model tells the kinds of result apart, so that a command imports only its own.
    labels = node_labels(result) if isinstance(result.model, SIRM) else row_labels(result)
    write_csv(folder / LABELS, labels)
    if isinstance(result.model, MultipleCoClustering):
        write_csv(folder / COLUMNS, result.columns.rename_axis("column").round(6))


def write_broad(broad: BroadViews, folder: Path) -> None:
    """Write the broad views' labels and columns, laid out as the fine ones are."""
    labels, columns = (folder / name for name in BROAD)
    write_csv(labels, _broad_labels(broad))
    write_csv(columns, broad.columns.rename_axis("column"))


def write_table(
    result: Any, loaded: Loaded, broad: BroadViews | None, table: Path, profiles: Path
) -> None:
    """Write the user's whole table with its clusters, and what sets those apart."""
    if shards := shards_of(loaded.table):
        write_labels(result, shards, table.with_name(PARQUET_LABELS))
    else:
        whole, labels = loaded.whole(), row_labels(result)
        if broad is not None:
            labels = pd.concat([_broad_labels(broad).add_prefix("broad_"), labels], axis=1)
        write_csv(table, with_labels(whole, labels), has_labels(whole.index))
    if isinstance(result, MDGMMFit):
        write_csv(profiles, profile_lines(result, loaded.described))
    elif broad is not None and broad.fits:
        lines = {view: profile_lines(fit) for view, fit in broad.fits.items()}
        write_csv(profiles, pd.concat(lines, names=["broad_view"]))


def write_network(result: Any, graph: Path, profiles: Path) -> None:
    """Write the graph with its clusters, and what sets those apart if its nodes have attributes."""
    from inference.sirm.result.attributes import described
    from inference.sirm.result.graphs import to_graphml

    solution = solution_of(result)
    lines = {d.kind.strip(): own for d in solution.domains if (own := described(d)) is not None}
    if lines and solution.data.bipartite:
        write_csv(
            profiles, pd.concat({k: plain_levels(v) for k, v in lines.items()}, names=["domain"])
        )
    elif lines:
        write_csv(profiles, plain_levels(lines[""]))
    if len(solution.data.links) <= _MOST_GRAPH_LINKS:
        write_bytes(graph, to_graphml(solution.domains))
    else:
        warn(f"{graph.name} is not written for over {_MOST_GRAPH_LINKS:,} links. See {LABELS}.")


def write_study(result: Any, paths: Mapping[str, Path]) -> None:
    """Write the responses and the coefficients, where they have a path."""
    for name, path in paths.items():
        table = result.responses() if name == RESPONSES else result.coefficients
        write_csv(path, by_cluster(table, result))


def _broad_labels(broad: BroadViews) -> pd.DataFrame:
    table = broad.labels[[]]
    for view, fit in broad.fits.items():
        for name, values in zip(("", "_probability"), row_labels(fit).items(), strict=True):
            table[f"view_{view}{name}"] = values[1].to_numpy()
    return table
