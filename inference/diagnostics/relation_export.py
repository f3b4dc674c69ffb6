"""Builds a relation's datasets for xarray and ArviZ, from plain arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inference.diagnostics.export import coordinate

_NODES = ("node", "column_node")
_STATISTICS = {"log_density": "lp"}


def draws_dataset(
    clusters: Sequence[np.ndarray], names: Sequence[pd.Index], series: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Label each domain's (chain, draw, node) clusters, and the (chain, draw, ...) quantities."""
    chains, draws = clusters[0].shape[:2]
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables: dict[str, Any] = {}
    for node, values, index in zip(_NODES, clusters, names, strict=False):
        variables[node.replace("node", "cluster")] = (("chain", "draw", node), values)
        plain = isinstance(index.dtype, np.dtype)
        coords[node] = (node, index.to_numpy() if plain else index.to_numpy(object))
    for name, values in series.items():
        variables[name] = (("chain", "draw", "beta_shape")[: values.ndim], values)
        if values.ndim == 3:
            coords["beta_shape"] = ["a", "b"]
    return xr.Dataset(variables, coords)


def relation_groups(
    draws: xr.Dataset,
    blocks: Mapping[str, np.ndarray],
    pairs: tuple[pd.Index, pd.Index, np.ndarray],
    chances: np.ndarray,
    n_observed: int,
    *,
    independent: bool,
    rng: np.random.Generator | None,
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups.

    Args:
        draws: What `draws_dataset` gave.
        blocks: Some blocks' link probabilities in each draw, with the chains end to end.
        pairs: The sources, the targets and the outcomes of a uniform sample of observed pairs.
        chances: Their (draw, pair) link probabilities.
        n_observed: The number of pairs that they were sampled from.
        independent: Whether the draws come from a variational fit, and not from Markov chains.
        rng: Draws the posterior predictive group, if there is to be one.
    """
    lead, shape = ("chain", "draw"), (draws.sizes["chain"], draws.sizes["draw"], -1)
    posterior = draws.drop_vars(_STATISTICS).assign_coords(
        {node: coordinate(draws.indexes[node]) for node in _NODES if node in draws.dims}
    )
    if blocks:
        values = np.column_stack(list(blocks.values())).reshape(shape)
        posterior["block_probability"] = ((*lead, "block"), values)
        posterior = posterior.assign_coords(block=list(blocks))
    # ArviZ plots the first few variables, so the many nodes go last.
    posterior = posterior[sorted(posterior, key=lambda name: str(name).endswith("cluster"))]
    if independent:
        posterior.attrs["note"] = "Independent variational draws: R-hat and ESS say nothing."

    sources, targets, linked = pairs
    coords = {
        "pair": np.arange(len(linked)),
        "source": ("pair", coordinate(sources)),
        "target": ("pair", coordinate(targets)),
    }
    covered = "all" if len(linked) == n_observed else f"a uniform sample of {len(linked):,} of"
    attrs = {"pairs": f"{covered} the {n_observed:,} observed pairs"}

    def by_draw(values: np.ndarray) -> xr.Dataset:
        variables = {"links": ((*lead, "pair"), values.reshape(shape))}
        return xr.Dataset(variables, coords | {dim: draws[dim] for dim in lead}, attrs)

    likelihood = np.where(linked, chances, 1 - chances).clip(1e-300)
    groups = {
        "posterior": posterior,
        "sample_stats": draws[list(_STATISTICS)].rename(_STATISTICS),
        "log_likelihood": by_draw(np.log(likelihood)),
        "observed_data": xr.Dataset({"links": ("pair", linked.astype(np.int8))}, coords, attrs),
    }
    if rng is not None:
        groups["posterior_predictive"] = by_draw((rng.random(chances.shape) < chances).astype("i1"))
    return groups
