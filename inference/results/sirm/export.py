"""Gathers the arrays of a SIRM fit that go to xarray and ArviZ."""

from typing import TYPE_CHECKING

import numpy as np

from inference.diagnostics.partitions import align
from inference.results.sirm.blocks import listed_blocks, mean_probabilities
from inference.results.sirm.draws import Draws, by_domain, draw_probabilities
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.collapsed import Partition
from ppl_models.sirm.model import SIRM

if TYPE_CHECKING:
    import xarray as xr

MOST_CLUSTERS = 6
_MOST_PAIRS, _LEAST_PAIRS, _CELLS = 20_000, 500, 10_000_000


def labelled_draws(data: Pairs, draws: Draws, estimate: Partition) -> "xr.Dataset":
    """Return `SIRMFit.draws`."""
    from inference.diagnostics.relation_export import draws_dataset

    clusters = []
    for slots, reference in zip(by_domain(data, draws.slots), estimate, strict=True):
        aligned = np.empty_like(slots)
        for at in np.ndindex(*slots.shape[:2]):
            used = np.bincount(slots[at]) > 0
            used[0] = False
            aligned[at] = align((used.cumsum() - 1)[slots[at]], reference - 1)
        clusters.append(aligned)
    return draws_dataset(clusters, data.domains, draws.series)


def groups(
    model: SIRM,
    data: Pairs,
    draws: Draws,
    estimate: Partition,
    labelled: "xr.Dataset",
    predictive: bool,
    rng: np.random.Generator,
) -> "dict[str, xr.Dataset]":
    """Draw each draw's link probabilities, for the largest blocks and for a sample of pairs."""
    from inference.diagnostics.relation_export import relation_groups

    total = len(draws.flat)
    pairs = data.sample_observed(min(max(_CELLS // total, _LEAST_PAIRS), _MOST_PAIRS), rng)
    sources, targets = pairs[np.argsort(data.keys(*pairs.T))].T
    rows, columns = listed_blocks(data, estimate, MOST_CLUSTERS)
    largest = [np.where(slots > MOST_CLUSTERS, 0, slots) for slots in estimate]
    chances, blocks = np.empty((total, len(pairs))), np.empty((total, len(rows)))
    for at, (slots, shapes) in enumerate(draws.posteriors(model, data, np.arange(total))):
        probability = draw_probabilities(data, shapes, rng)
        if model.relevance:
            probability[0] = probability[:, 0] = draws.series["background_probability"].flat[at]
        chances[at] = probability[slots[0][sources], slots[-1][targets]]
        blocks[at] = mean_probabilities(data, largest, slots, probability)[rows, columns]
    return relation_groups(
        labelled,
        {
            f"{row - 1}, {column - 1}": blocks[:, at]
            for at, (row, column) in enumerate(zip(rows, columns, strict=True))
        },
        (data.domains[0][sources], data.domains[-1][targets], data.linked(sources, targets)),
        chances,
        data.n_observed,
        independent=draws.block_shapes is not None,
        rng=rng if predictive else None,
    )
