"""The MDGMM's ArviZ groups, from plain arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from inference.diagnostics.export import coordinate
from ppl_models.data.cells import Cells

WHY_NO_LIKELIHOOD = (
    "The parameters are a point estimate, repeated in every draw, and only the clusters vary. "
    "There is no log_likelihood group, because loo would return the in-sample likelihood. "
    "Use inference.compare for a held-out score."
)


def mdgmm_groups(
    data: Cells,
    clusters: np.ndarray,
    parameters: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
    coords: Mapping[str, Sequence[Any]],
    objective: float,
    replicates: np.ndarray | None,
) -> dict[str, xr.Dataset]:
    """Build the groups.

    Args:
        data: The fitted table.
        clusters: (draw, row) draws of the clusters.
        parameters: Each site's dims and value.
        coords: Labels for some of those dims.
        objective: The engine's last objective.
        replicates: (draw, row, column) predictive draws, or None.
    """
    draws = {"chain": [0], "draw": np.arange(len(clusters))}
    cells = {"row": coordinate(data.index), "column": coordinate(data.schema.names)}
    posterior = {"row_cluster": (("chain", "draw", "row"), clusters[None])} | {
        name: (("chain", "draw", *dims), np.broadcast_to(value, (1, len(clusters), *value.shape)))
        for name, (dims, value) in parameters.items()
    }
    used = {dim for dims, _ in parameters.values() for dim in dims}
    named = {dim: coordinate(labels) for dim, labels in coords.items() if dim in used}
    statistics = {"objective": (("chain", "draw"), np.full((1, len(clusters)), objective))}
    groups = {
        "posterior": xr.Dataset(
            posterior, {**draws, "row": cells["row"], **named}, {"note": WHY_NO_LIKELIHOOD}
        ),
        "sample_stats": xr.Dataset(statistics, draws),
        "observed_data": xr.Dataset({"table": (("row", "column"), data.values)}, cells),
    }
    if replicates is not None:
        table = (("chain", "draw", "row", "column"), replicates[None])
        groups["posterior_predictive"] = xr.Dataset({"table": table}, {**draws, **cells})
    return groups
