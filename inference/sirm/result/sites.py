"""The values that a fit gives to the sites of the SIRM's program."""

import numpy as np

from inference.sirm.result.draws import Draws
from ppl_models.data.pairs import Pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.model import SIRM, hyperparameters


def site_values(
    model: SIRM, data: Pairs, draws: Draws, estimate: collapsed.Partition
) -> dict[str, np.ndarray]:
    """Return the estimate, the hyperparameters' means, and the other sites' means given those."""
    settings, size = hyperparameters(model, data), model.truncation
    sites = {
        name: draws.series[name].mean(axis=(0, 1))
        for name, fixed in settings.items()
        if fixed is None
    }
    values = settings | sites
    counts = collapsed.block_counts(data, estimate, (size + 1, size + 1))
    shapes = collapsed.block_posteriors(data, counts, values)
    means = shapes[0] / shapes.sum(axis=0)
    sites["block_probability"] = means[1:, 1:]
    if model.relevance:
        sites["background_probability"] = means[0, 0]
    for prefix, slots in zip(collapsed.PREFIXES, estimate, strict=False):
        members = np.bincount(slots, minlength=size + 1)[1:]
        from_here = members[::-1].cumsum()[::-1]
        sites[f"{prefix}sticks"] = ((1 + members) / (1 + values[f"{prefix}alpha"] + from_here))[:-1]
        sites[f"{prefix}cluster"] = np.eye(size)[np.maximum(slots - 1, 0)]
        if model.relevance:
            a, b = values[f"{prefix}relevance_prior"]
            sites[f"{prefix}relevance_probability"] = (a + members.sum()) / (a + b + len(slots))
            sites[f"{prefix}relevant"] = slots > 0
    return sites
