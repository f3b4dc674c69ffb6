"""Builds a relation's datasets for xarray and ArviZ."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from inference.diagnostics.export import by_draw, coordinate, dimension
from inference.diagnostics.point_estimate import matched
from inference.sirm.result.blocks import listed_blocks, mean_probabilities
from inference.sirm.result.draws import Draws, by_domain
from inference.sirm.result.prior import log_priors, prior_draws
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.model import SIRM, hyperparameters

MOST_CLUSTERS = 6
MOST_PAIRS = 5000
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


def exported_pairs(data: Pairs) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
    """Choose (pair, 2) pairs from the data alone, with what each stands for, and say how.

    Of too many, up to half are links: a uniform sample of a sparse network would hold almost none.
    """
    rng, links, rest = np.random.default_rng(0), len(data.links), data.n_observed - len(data.links)
    some = rng.permutation(data.links)[: max(MOST_PAIRS // 2, MOST_PAIRS - rest)]
    wanted = min(MOST_PAIRS - len(some), rest)
    others = data.sample_observed(
        min(wanted + links, 2 * wanted * data.n_observed // max(rest, 1)), rng
    )
    others = others[~data.linked(*others.T)][:wanted]
    pairs, counts = np.vstack([some, others]), [len(some), len(others)]
    order = np.argsort(data.keys(*pairs.T))
    weights = np.array([links, rest]) / np.maximum(counts, 1)
    attrs = {"pairs": f"all the {data.n_observed:,} observed pairs"}
    if len(pairs) < data.n_observed:
        attrs["pairs"] = (
            f"{counts[0]:,} of the {links:,} links and {counts[1]:,} of the {rest:,} other "
            "pairs, the same for every fit of these data. loo, waic and az.compare count each "
            "once, which favours a fit that predicts too many links. For the "
            "whole relation, multiply their pointwise values by the coordinate weight. "
            "For predictive checks, use random_pairs, a uniform sample."
        )
    return pairs[order], np.repeat(weights, counts)[order], attrs


def groups(
    model: SIRM,
    likelihood: Likelihood,
    found: Draws,
    estimate: Partition,
    predictive: bool,
    rng: np.random.Generator,
    prior: bool = False,
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups, with probabilities for the largest blocks and a sample of pairs."""
    data = likelihood.data
    draws, total = labelled_draws(data, found, estimate), len(found.flat)
    pairs, weights, attrs = exported_pairs(data)
    # Pairs that were chosen for their links would fail any predictive check.
    size = MOST_PAIRS // 2 * ((predictive or prior) and len(pairs) < data.n_observed)
    others = data.sample_observed(size, np.random.default_rng(0))
    sources, targets = np.vstack([pairs, others]).T
    rows, columns = listed_blocks(data, estimate, MOST_CLUSTERS)
    largest = [np.where(slots > MOST_CLUSTERS, 0, slots) for slots in estimate]
    chances, blocks = np.empty((total, len(sources))), np.empty((total, len(rows)))
    densities, drawn = [], _Weights.of(likelihood, pairs)
    for at, (slots, shapes) in enumerate(found.posteriors(model, likelihood, np.arange(total))):
        values = likelihood.draw_blocks(shapes, rng)
        if model.relevance:
            values[0] = values[:, 0] = found.series[f"background_{likelihood.parameter}"].flat[at]
        own = values[slots[0][sources], slots[-1][targets]]
        chances[at] = likelihood.chances(own, sources, targets)
        blocks[at] = mean_probabilities(likelihood, largest, slots, values)[rows, columns]
        if drawn is not None:
            drawn.add(slots, likelihood.draw_weight_blocks(shapes, rng), rng)
        if prior:
            hyper = found.hyper(model, data, at)
            densities.append(log_priors(model, likelihood, slots, hyper, values))

    lead, shape = ("chain", "draw"), (draws.sizes["chain"], draws.sizes["draw"], -1)
    posterior = draws.drop_vars(_STATISTICS).assign_coords(
        {node: dimension(draws.indexes[node]) for node in _NODES if node in draws.dims}
    )
    if names := [f"{row - 1}, {column - 1}" for row, column in zip(rows, columns, strict=True)]:
        posterior["block_probability"] = ((*lead, "block"), blocks.reshape(shape))
        posterior = posterior.assign_coords(block=names)
    # ArviZ plots the first few variables, so the many nodes go last.
    posterior = posterior[sorted(posterior, key=lambda name: str(name).endswith("cluster"))]
    made = {}
    if found.block_shapes is not None:
        if points := [name for name in hyperparameters(model, data) if name in posterior]:
            made["constant_data"] = posterior[points].isel(chain=0, draw=0, drop=True)
            made["constant_data"].attrs["note"] = "Point estimates of the hyperparameters."
        posterior.attrs["note"] = (
            "Independent variational draws: R-hat and ESS say nothing. The hyperparameters are "
            "point estimates, repeated in every draw."
        )

    linked = data.linked(sources, targets)
    coords = {
        "pair": np.arange(len(pairs)),
        "source": ("pair", coordinate(data.domains[0][pairs[:, 0]])),
        "target": ("pair", coordinate(data.domains[-1][pairs[:, 1]])),
        "weight": ("pair", weights),
    }
    if likelihood.corrected:
        attrs["note"] = "The nodes' degrees saw every link, so loo and waic are optimistic."

    def by_pair(values: np.ndarray, shape: tuple[int, ...] = shape) -> xr.Dataset:
        dims = lead * (values.ndim > 1)
        chosen, rest = np.split(values.reshape(shape) if dims else values, [len(pairs)], axis=-1)
        variables = {"links": ((*dims, "pair"), chosen)}
        if rest.size:
            variables["random_pairs"] = (*dims, "random_pair"), rest
        return xr.Dataset(
            variables,
            coords | {dim: np.arange(n) for dim, n in zip(dims, shape, strict=False)},
            attrs,
        )

    outcomes = np.log(np.where(linked, chances, 1 - chances)[:, : len(pairs)].clip(1e-300))
    if drawn is not None:
        outcomes[:, drawn.places] += drawn.densities
        attrs["weights"] = (
            "The log-likelihood covers the weights. Compare only weighted fits with it."
        )
    made |= {
        "posterior": posterior,
        "sample_stats": draws[list(_STATISTICS)].rename(_STATISTICS),
        "log_likelihood": by_pair(outcomes),
        "observed_data": by_pair(linked.astype(np.int8)),
    }
    if predictive:
        made["posterior_predictive"] = by_pair((rng.random(chances.shape) < chances).astype("i1"))
    if prior:
        sites, chances, heavy = prior_draws(model, likelihood, sources, targets, rng)
        variables = {n: ((*lead, "beta_shape")[: v.ndim + 1], v[None]) for n, v in sites.items()}
        axes = {"chain": [0], "draw": np.arange(len(chances)), "beta_shape": ["a", "b"]}
        made["prior"] = xr.Dataset(variables, axes)
        links = (rng.random(chances.shape) < chances).astype("i1")
        made["prior_predictive"] = by_pair(links, (1, len(links), -1))
        parts = {name: [own[name] for own in densities] for name in densities[0]}
        made["log_prior"] = by_draw({n: np.reshape(v, shape[:2]) for n, v in parts.items()})
    if drawn is not None:
        made["observed_data"]["weights"] = "link", drawn.observed
        if predictive:
            made["posterior_predictive"]["weights"] = (*lead, "link"), np.reshape(drawn.new, shape)
        if prior:
            made["prior_predictive"]["weights"] = (*lead, "link"), heavy[None, :, drawn.places]
    return made


@dataclass
class _Weights:
    """The weights of the exported pairs that are links, and what each draw says of them."""

    likelihood: Likelihood
    places: np.ndarray
    links: np.ndarray
    observed: np.ndarray
    densities: list[np.ndarray] = field(default_factory=list)
    new: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def of(cls, likelihood: Likelihood, pairs: np.ndarray) -> "_Weights | None":
        if likelihood.log_weights is None:
            return None
        places = np.flatnonzero(weights := likelihood.data.weights_of(*pairs.T))
        return cls(likelihood, places, pairs[places], weights[places])

    def add(self, slots: Partition, moments: np.ndarray, rng: np.random.Generator) -> None:
        logs, (sources, targets) = self.likelihood.log_weights, self.links.T
        assert logs is not None
        mean, precision = moments[:, slots[0][sources], slots[-1][targets]]
        squares = precision * (logs.standardised(sources, targets, self.observed) - mean) ** 2
        normal = (np.log(precision / (2 * np.pi)) - squares) / 2
        self.densities.append(normal + logs.log_jacobian(self.observed))
        self.new.append(self.likelihood.draw_weights(slots, moments, self.links, rng))
