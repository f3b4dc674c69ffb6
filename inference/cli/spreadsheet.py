"""Results as CSV that is safe to open in a spreadsheet."""

import csv
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.result import solution_of
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models.errors import plain

if TYPE_CHECKING:
    from inference.coclustering.result.fit import CoClusteringFit
    from inference.sirm.result.fit import SIRMFit

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"-\d*\.?\d+([eE][-+]?\d+)?%?|-")


def to_csv(frame: pd.DataFrame, indexed: bool = True) -> str:
    """Write a frame, and perhaps its index. Text that would run as a formula gets an apostrophe."""
    names = ["id" if name is None else str(name) for name in frame.index.names] * indexed
    names = [f"{name}_id" if name in frame.columns else name for name in names]
    identifiers = frame.index.to_frame(index=False).iloc[:, : len(names)]
    flat = pd.concat([identifiers, frame.reset_index(drop=True)], axis=1)
    parts = [part if part.dtype.kind in "biuf" else _inert_cells(part) for _, part in flat.items()]
    flat = pd.concat(parts, axis=1).set_axis([*map(_inert, [*names, *frame.columns])], axis=1)
    return flat.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def row_labels(
    result: "MDGMMFit | CoClusteringFit", rows: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return the fitted rows' clusters, or new rows', each with its probability."""
    shares = result.probabilities if rows is None else result.predict_proba(rows)
    if isinstance(result, MDGMMFit):
        parts = {("cluster", "probability"): shares}
    else:
        views = shares.columns.unique("view")
        parts = {(f"view_{view}", f"view_{view}_probability"): shares[view] for view in views}
    columns = {}
    for (label, chance), part in parts.items():
        columns[label], columns[chance] = part.to_numpy().argmax(1), part.to_numpy().max(1)
    table = pd.DataFrame(columns, shares.index).round(6)
    return _with_names(table, result) if isinstance(result, MDGMMFit) else table


def node_labels(result: "SIRMFit") -> pd.DataFrame:
    """Return what the fit says of each node. Two domains are told apart by ``domain``."""

    def table(*parts: pd.Series | None) -> pd.DataFrame:
        names = ["cluster", "relevance", "probability", "coarse_cluster"]
        return pd.concat(parts, axis=1, keys=names).rename_axis("node").round(6)

    rows = table(result.labels, result.relevance, result.certainty, result.coarsen())
    if result.column_labels is not None:
        coarse = result.coarsen(columns=True)
        parts = result.column_labels, result.column_relevance, result.column_certainty, coarse
        rows = pd.concat({"row": rows, "column": table(*parts)}, names=["domain", "node"])
    ids = solution_of(result).data.ids
    return rows if ids is None else rows.assign(id=ids.to_numpy())


def with_labels(whole: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Add the labels to the user's table, under names that it does not use."""
    whole = whole.copy()
    for name, values in labels.items():
        while name in whole:
            name = f"found_{name}"
        whole[name] = values.to_numpy()
    return whole


def profile_lines(result: MDGMMFit, described: Any = None) -> pd.DataFrame:
    """Return the profiles of the fitted columns, and then of any others, by cluster."""
    parts = [result.profiles().assign(fitted=True)]
    if described is not None:
        parts.append(result.profiles(described).assign(fitted=False))
    return by_cluster(pd.concat(parts).sort_values("cluster", kind="stable"), result)


def by_cluster(lines: pd.DataFrame, result: MDGMMFit) -> pd.DataFrame:
    """Index some lines by cluster, with any names, and write their levels as the user did."""
    return plain_levels(_with_names(lines, result))


def plain_levels(lines: pd.DataFrame) -> pd.DataFrame:
    """Do the same without names."""
    if "level" in lines:
        lines = lines.assign(level=np.fromiter(map(plain, lines["level"]), object, len(lines)))
    return lines.set_index("cluster")


def _with_names(table: pd.DataFrame, result: MDGMMFit) -> pd.DataFrame:
    if names := result.names:
        own = np.array([names.get(cluster) for cluster in range(result.n_clusters)], object)
        table = table.copy()
        table.insert(1, "cluster_name", own[table["cluster"].to_numpy(int)])
    return table


def _inert_cells(part: pd.Series) -> pd.Series:
    return pd.Series(np.fromiter(map(_inert, part), object, len(part)), dtype=object)


def _inert(value: Any) -> Any:
    text = str(value) if isinstance(value, tuple) else value
    risky = isinstance(text, str) and _FORMULA.match(text) and not _NUMBER.fullmatch(text)
    return f"'{text}" if risky else text
