"""The values that a fit gives to the sites of the SIRM's program."""

from typing import Any

import numpy as np
import torch

from inference.sirm.result.draws import Draws
from ppl_models.sirm import collapsed
from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.link_weights import NormalGamma
from ppl_models.sirm.model import SIRM, hyperparameters, truncation_of
from ppl_models.sirm.program import mean_counts


def site_values(
    model: SIRM, likelihood: Likelihood, draws: Draws, estimate: Partition
) -> dict[str, torch.Tensor]:
    """Return the estimate, the hyperparameters' means, and the other sites' means given those."""
    data = likelihood.data
    values, size = draws.mean_hyper(model, data), truncation_of(model)
    sites = {
        name: values[name] for name, own in hyperparameters(model, data).items() if own is None
    }
    counts = likelihood.statistics(estimate, (size + 1, size + 1))
    shapes = collapsed.block_posteriors(data, counts, values)
    means = likelihood.mean(shapes)
    parts: dict[str, tuple[Any, Any]] = {likelihood.parameter: (means[1:, 1:], means[0, 0])}
    if likelihood.corrected:
        ends = [np.eye(size + 1)[estimate[end], 1:] for end in (0, -1)]
        parts["probability"] = mean_counts(likelihood, *map(torch.tensor, [*ends, *parts["rate"]]))
    if model.weighted:
        q = NormalGamma.of(shapes[2:])
        for name, own in (("weight_mean", q.mean), ("weight_precision", q.shape / q.rate)):
            parts[name] = own[1:, 1:], own[0, 0]
    for name, (blocks, background) in parts.items():
        sites[f"block_{name}"] = blocks
        if model.relevance:
            sites[f"background_{name}"] = background
    for prefix, slots in zip(collapsed.PREFIXES, estimate, strict=False):
        members = np.bincount(slots, minlength=size + 1)[1:]
        from_here = members[::-1].cumsum()[::-1]
        sites[f"{prefix}sticks"] = ((1 + members) / (1 + values[f"{prefix}alpha"] + from_here))[:-1]
        sites[f"{prefix}cluster"] = np.eye(size)[np.maximum(slots - 1, 0)]
        if model.relevance:
            a, b = values[f"{prefix}relevance_prior"]
            sites[f"{prefix}relevance_probability"] = (a + members.sum()) / (a + b + len(slots))
            sites[f"{prefix}relevant"] = slots > 0
    return {name: torch.as_tensor(value, dtype=torch.float64) for name, value in sites.items()}
