"""Builds a relation's datasets for xarray and ArviZ."""

from typing import Any

import numpy as np
import xarray as xr

from inference.diagnostics.export import coordinate
from inference.sirm.result.blocks import listed_blocks, mean_probabilities
from inference.sirm.result.draws import Draws, by_domain
from inference.sirm.result.estimate import matched
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.model import SIRM

MOST_CLUSTERS = 6
_MOST_PAIRS, _LEAST_PAIRS, _CELLS = 20_000, 500, 10_000_000
_NODES = ("node", "column_node")
_STATISTICS = {"log_density": "lp"}


def labelled_draws(data: Pairs, found: Draws, estimate: Partition) -> xr.Dataset:
    """Return `SIRMFit.draws`."""
    chains, draws = found.slots.shape[:2]
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables: dict[str, Any] = {}
    for node, slots, reference, index in zip(
        _NODES, by_domain(data, found.slots), estimate, data.domains, strict=False
    ):
        values = np.empty_like(slots)
        for at in np.ndindex(chains, draws):
            values[at] = matched(slots[at], reference)
        variables[node.replace("node", "cluster")] = (("chain", "draw", node), values)
        plain = isinstance(index.dtype, np.dtype)
        coords[node] = (node, index.to_numpy() if plain else index.to_numpy(object))
    for name, values in found.series.items():
        variables[name] = (("chain", "draw", "beta_shape")[: values.ndim], values)
        if values.ndim == 3:
            coords["beta_shape"] = ["a", "b"]
    return xr.Dataset(variables, coords)


def groups(
    model: SIRM,
    likelihood: Likelihood,
    found: Draws,
    estimate: Partition,
    predictive: bool,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups, with probabilities for the largest blocks and a sample of pairs."""
    data = likelihood.data
    draws, total = labelled_draws(data, found, estimate), len(found.flat)
    pairs = data.sample_observed(min(max(_CELLS // total, _LEAST_PAIRS), _MOST_PAIRS), rng)
    sources, targets = pairs[np.argsort(data.keys(*pairs.T))].T
    rows, columns = listed_blocks(data, estimate, MOST_CLUSTERS)
    largest = [np.where(slots > MOST_CLUSTERS, 0, slots) for slots in estimate]
    chances, blocks = np.empty((total, len(pairs))), np.empty((total, len(rows)))
    for at, (slots, shapes) in enumerate(found.posteriors(model, likelihood, np.arange(total))):
        values = likelihood.draw_blocks(shapes, rng)
        if model.relevance:
            values[0] = values[:, 0] = found.series[f"background_{likelihood.parameter}"].flat[at]
        own = values[slots[0][sources], slots[-1][targets]]
        chances[at] = likelihood.chances(own, sources, targets)
        blocks[at] = mean_probabilities(likelihood, largest, slots, values)[rows, columns]

    lead, shape = ("chain", "draw"), (draws.sizes["chain"], draws.sizes["draw"], -1)
    posterior = draws.drop_vars(_STATISTICS).assign_coords(
        {node: coordinate(draws.indexes[node]) for node in _NODES if node in draws.dims}
    )
    if names := [f"{row - 1}, {column - 1}" for row, column in zip(rows, columns, strict=True)]:
        posterior["block_probability"] = ((*lead, "block"), blocks.reshape(shape))
        posterior = posterior.assign_coords(block=names)
    # ArviZ plots the first few variables, so the many nodes go last.
    posterior = posterior[sorted(posterior, key=lambda name: str(name).endswith("cluster"))]
    if found.block_shapes is not None:
        posterior.attrs["note"] = "Independent variational draws: R-hat and ESS say nothing."

    linked, n_observed = data.linked(sources, targets), data.n_observed
    coords = {
        "pair": np.arange(len(linked)),
        "source": ("pair", coordinate(data.domains[0][sources])),
        "target": ("pair", coordinate(data.domains[-1][targets])),
    }
    covered = "all" if len(linked) == n_observed else f"a uniform sample of {len(linked):,} of"
    attrs = {"pairs": f"{covered} the {n_observed:,} observed pairs"}
    if likelihood.corrected:
        attrs["note"] = "The nodes' degrees saw every link, so loo and waic are optimistic."

    def by_draw(values: np.ndarray) -> xr.Dataset:
        variables = {"links": ((*lead, "pair"), values.reshape(shape))}
        return xr.Dataset(variables, coords | {dim: draws[dim] for dim in lead}, attrs)

    outcomes = np.where(linked, chances, 1 - chances).clip(1e-300)
    made = {
        "posterior": posterior,
        "sample_stats": draws[list(_STATISTICS)].rename(_STATISTICS),
        "log_likelihood": by_draw(np.log(outcomes)),
        "observed_data": xr.Dataset({"links": ("pair", linked.astype(np.int8))}, coords, attrs),
    }
    if predictive:
        made["posterior_predictive"] = by_draw((rng.random(chances.shape) < chances).astype("i1"))
    return made
