"""ArviZ's groups for multiple co-clustering, from plain arrays of independent draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from inference.diagnostics.export import coordinate
from ppl_models.data.cells import Cells

Block = tuple[str, int, int, Sequence[str], np.ndarray]
"""A column cluster's family, view, number, parameter names and (draw, row cluster, parameter)."""

_VARIATIONAL = (
    "Independent draws from a variational posterior: R-hat and ESS say nothing about the fit, and "
    "intervals tend to be too narrow."
)
_ROWS = "The density of each row that has an observed cell, with its row clusters summed out."
_ENCODED = "A number in its own units, or the position of a level among its column's levels."


def view_groups(
    cells: Cells,
    *,
    row_weights: Sequence[np.ndarray],
    row_clusters: np.ndarray,
    column_views: np.ndarray,
    blocks: Sequence[Block],
    log_likelihood: np.ndarray,
) -> dict[str, xr.Dataset]:
    """Return the posterior, sample statistics, log-likelihood and observed data, as one chain.

    Args:
        cells: The fitted table.
        row_weights: Each view's (draw, row cluster).
        row_clusters: (draw, view, row).
        column_views: (draw, column).
        blocks: Every column cluster.
        log_likelihood: (draw, row).
    """
    rows, columns = coordinate(cells.index), coordinate(cells.schema.names)
    draws = {"chain": [0], "draw": np.arange(len(log_likelihood))}
    clusters = [
        f"view {at}, rows {k}" for at, view in enumerate(row_weights) for k in range(view.shape[1])
    ]
    variables = {"row_weight": _drawn(np.hstack(list(row_weights)), "cluster")}
    coordinates: dict[str, Any] = {"cluster": coordinate(clusters)}
    for family in dict.fromkeys(block[0] for block in blocks):
        own = [block[1:] for block in blocks if block[0] == family]
        dimensions = f"{family}_block", f"{family}_parameter"
        variables[family] = _drawn(np.hstack([theta for *_, theta in own]), *dimensions)
        coordinates[dimensions[0]] = coordinate(
            f"view {view}, columns {number}, rows {k}"
            for view, number, _, theta in own
            for k in range(theta.shape[1])
        )
        coordinates[dimensions[1]] = coordinate(own[0][2])
    variables["row_cluster"] = _drawn(row_clusters.transpose(0, 2, 1), "row", "view")
    variables["column_view"] = _drawn(column_views, "column")
    coordinates |= {"row": rows, "view": np.arange(len(row_weights)), "column": columns}

    seen = cells.observed.any(axis=1)
    return {
        "posterior": xr.Dataset(variables, draws | coordinates, {"note": _VARIATIONAL}),
        "sample_stats": xr.Dataset({"deviance": _drawn(-2 * log_likelihood.sum(axis=1))}, draws),
        "log_likelihood": xr.Dataset(
            {"cells": _drawn(log_likelihood[:, seen], "row")},
            draws | {"row": rows[seen]},
            {"note": _ROWS},
        ),
        "observed_data": xr.Dataset(
            {"cells": (("row", "column"), cells.values.copy())},
            {"row": rows, "column": columns},
            {"note": _ENCODED},
        ),
    }


def predictive_group(cells: Cells, rows: np.ndarray, replicates: np.ndarray) -> xr.Dataset:
    """Return (draw, row, column) replicates of some rows, and say how many those are."""
    coordinates = {
        "chain": [0],
        "draw": np.arange(len(replicates)),
        "row": coordinate(cells.index)[rows],
        "column": coordinate(cells.schema.names),
    }
    note = f"{_ENCODED} A uniform sample of {len(rows):,} of the {len(cells):,} rows."
    note = note if len(rows) < len(cells) else _ENCODED
    return xr.Dataset({"cells": _drawn(replicates, "row", "column")}, coordinates, {"note": note})


def _drawn(values: np.ndarray, *dimensions: str) -> tuple[tuple[str, ...], np.ndarray]:
    return ("chain", "draw", *dimensions), values[None]
