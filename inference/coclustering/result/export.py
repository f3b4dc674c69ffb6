"""ArviZ's groups for multiple co-clustering, from plain (chain, draw, ...) arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from inference.diagnostics.export import cell_group, dimension
from ppl_models.data.cells import Cells

Block = tuple[str, int, int, Sequence[str], np.ndarray]
"""A column cluster's family, view, number, parameter names and (..., row cluster, parameter)."""

VARIATIONAL = (
    "Independent draws from a variational posterior: R-hat and ESS say nothing about the fit, and "
    "intervals tend to be too narrow."
)
SAMPLED = (
    "Views and clusters are numbered to match the fit's, and a view that a draw lacks is -1. Each "
    "of the fit's weights and blocks is that of the draw's cluster which holds most of its members."
)
_ROWS = "The density of each row that has an observed cell, with its row clusters summed out."
_LEAD = ("chain", "draw")


def labelled(cells: Cells, row_clusters: np.ndarray, column_views: np.ndarray) -> xr.Dataset:
    """Label (chain, draw, view, row) clusters and (chain, draw, column) views."""
    counted = zip((*_LEAD, "view"), row_clusters.shape, strict=False)
    coordinates = {name: np.arange(size) for name, size in counted}
    coordinates |= {"row": dimension(cells.index), "column": dimension(cells.schema.names)}
    variables = {
        "row_cluster": ((*_LEAD, "row", "view"), row_clusters.mT),
        "column_view": ((*_LEAD, "column"), column_views),
    }
    return xr.Dataset(variables, coordinates)


def view_groups(
    cells: Cells,
    labels: xr.Dataset,
    row_weights: Sequence[np.ndarray],
    blocks: Sequence[Block],
    log_likelihood: np.ndarray,
) -> dict[str, xr.Dataset]:
    """Return the posterior, sample statistics, log-likelihood and observed data.

    Args:
        cells: The fitted table.
        labels: What `labelled` returns.
        row_weights: Each view's (chain, draw, row cluster).
        blocks: Every column cluster.
        log_likelihood: (chain, draw, row).
    """
    clusters = [
        f"view {at}, rows {k}" for at, view in enumerate(row_weights) for k in range(view.shape[2])
    ]
    variables: dict[str, Any] = {"row_weight": ((*_LEAD, "cluster"), np.dstack(list(row_weights)))}
    coordinates = {"cluster": dimension(clusters)}
    for family in dict.fromkeys(block[0] for block in blocks):
        own = [block[1:] for block in blocks if block[0] == family]
        dimensions = f"{family}_block", f"{family}_parameter"
        variables[family] = (*_LEAD, *dimensions), np.dstack([theta for *_, theta in own])
        coordinates[dimensions[0]] = dimension(
            f"view {view}, columns {number}, rows {k}"
            for view, number, _, theta in own
            for k in range(theta.shape[2])
        )
        coordinates[dimensions[1]] = dimension(own[0][2])

    lead = {name: labels[name] for name in _LEAD}
    rows = {"cells": ((*_LEAD, "row"), log_likelihood)}
    every = xr.Dataset(rows, lead | {"row": labels["row"]}, {"note": _ROWS})
    return {
        "posterior": xr.Dataset(variables, coordinates, labels.attrs).assign(labels.data_vars),
        "sample_stats": xr.Dataset({"deviance": (_LEAD, -2 * log_likelihood.sum(axis=2))}, lead),
        "log_likelihood": every.isel(row=cells.observed.any(axis=1)),
        "observed_data": cell_group("cells", cells, cells.values.copy()),
    }


def predictive_group(cells: Cells, rows: np.ndarray, replicates: np.ndarray) -> xr.Dataset:
    """Return (chain, draw, row, column) replicates of some rows, and say how many those are."""
    group = cell_group("cells", cells, replicates, rows)
    if len(rows) < len(cells):
        group.attrs["note"] += f" A uniform sample of {len(rows):,} of the {len(cells):,} rows."
    return group
