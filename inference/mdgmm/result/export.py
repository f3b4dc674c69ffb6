"""The MDGMM's ArviZ groups, from plain arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from inference.diagnostics.export import cell_group, dimension
from ppl_models.data.cells import Cells

WHY_NO_LIKELIHOOD = (
    "The parameters are a point estimate, repeated in every draw, and only the clusters vary. "
    "There is no log_likelihood group, because loo would return the in-sample likelihood. "
    'For a posterior fit with method="gibbs", and for a held-out score use inference.compare.'
)
_ROWS = "The density of each row that has an observed cell, with its latents integrated out."
_LEAD = ("chain", "draw")


def labelled(
    variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]], coords: Mapping[str, Sequence[Any]]
) -> xr.Dataset:
    """Label (chain, draw, ...) arrays, which come with the names of their own axes."""
    used = {dim for dims, _ in variables.values() for dim in dims}
    named = {dim: dimension(labels) for dim, labels in coords.items() if dim in used}
    shape = next(iter(variables.values()))[1].shape
    lead = {dim: np.arange(size) for dim, size in zip(_LEAD, shape, strict=False)}
    arrays = {name: ((*_LEAD, *dims), values) for name, (dims, values) in variables.items()}
    return xr.Dataset(arrays, lead | named)


def mdgmm_groups(
    data: Cells,
    posterior: xr.Dataset,
    statistics: Mapping[str, np.ndarray],
    log_likelihood: np.ndarray | None,
    replicates: Sequence[np.ndarray],
) -> dict[str, xr.Dataset]:
    """Build the groups.

    Args:
        data: The fitted table.
        posterior: What `labelled` returns.
        statistics: (chain, draw) figures.
        log_likelihood: (draw, row), through the chains, or None for a point estimate.
        replicates: A (row, column) table for each of those draws, or none.
    """
    lead, shape = {dim: posterior[dim] for dim in _LEAD}, posterior["row_cluster"].shape
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({name: (_LEAD, v) for name, v in statistics.items()}, lead),
        "observed_data": cell_group("table", data, data.values),
    }
    if log_likelihood is None:
        groups["posterior"] = posterior.assign_attrs(note=WHY_NO_LIKELIHOOD)
    else:
        rows = {"table": ((*_LEAD, "row"), log_likelihood.reshape(shape))}
        every = xr.Dataset(rows, lead | {"row": posterior["row"]}, {"note": _ROWS})
        groups["log_likelihood"] = every.isel(row=data.observed.any(axis=1))
    if len(replicates):
        groups["posterior_predictive"] = cell_group(
            "table", data, np.reshape(replicates, (*shape, -1))
        )
    return groups
