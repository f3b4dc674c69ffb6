"""Drops the components, dimensions and layers that a fit leaves idle (section 5 of the paper)."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ppl_models.mdgmm.architecture import Architecture, Stack
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.posterior import infer_accurately, row_blocks


def prune(parameters: Parameters, design: Design, rows: int, clusters: bool) -> Architecture:
    """Return the architecture that the fit supports.

    Args:
        parameters: A fit of the larger architecture.
        design: The rows that it was fitted on.
        rows: The rows that the refit will have.
        clusters: Whether the first tail layer's components may go too.
    """
    old = parameters.architecture
    means = _posterior_means(parameters, design)
    dimensions = {
        name: _useful_dimensions(parameters, name, means[:, span], rows)
        for name, span in old.spans.items()
        if span.stop > span.start
    }
    stacks: dict[str, Stack] = {}
    for stack, sizes in old.stacks.items():
        kept: list[tuple[int, int]] = []
        for depth, (components, dimension) in enumerate(sizes, 1):
            name = f"{stack}_{depth}"
            if name != "tail_1" or clusters:
                components = int(large_components(parameters, name).sum())
            # A deeper layer with one component adds only noise, and one dimension feeds no more.
            if depth > 1 and (components == 1 or kept[-1][1] == 1):
                continue
            kept.append((components, dimensions.get(name, dimension)))
        stacks[stack] = tuple(kept)
    new = replace(old, factors=dimensions.get("factors", 0), **stacks)  # type: ignore[arg-type]
    if old.emitter == "tail_1":
        return new
    # The clusters keep the axes that they need, however faint.
    least = min(new.n_clusters - 1, old.tail[0][1])
    return replace(new, tail=((new.n_clusters, max(new.tail[0][1], least)), *new.tail[1:]))


def large_components(parameters: Parameters, name: str) -> Tensor:
    """Mark a layer's components whose weight is at least a quarter of an equal share."""
    component = torch.from_numpy(parameters.architecture.components[name])
    weights = torch.bincount(component, parameters.path_weights)
    return weights >= 1 / (4 * len(weights))


def _posterior_means(parameters: Parameters, design: Design) -> Tensor:
    blocks = row_blocks(parameters, len(design))
    posteriors = (infer_accurately(parameters, design.take(rows), 1) for rows in blocks)
    return torch.cat([p.by_row(p.latents(parameters)) for p in posteriors])


def _useful_dimensions(parameters: Parameters, name: str, means: Tensor, rows: int) -> int:
    """Count the axes of a latent vector that the data see well enough to pay for, by BIC.

    An axis whose posterior mean has a share r of its variance has the signal-to-noise ratio
    ``s = r / (1 - r)``, and in a linear model it gains ``(s - log(1 + s)) / 2`` a row.
    """
    whiten = torch.linalg.inv(torch.linalg.cholesky(parameters.spread(name)[2]))
    scores = (means - means.mean(0)) @ whiten.T
    share = torch.linalg.eigvalsh(scores.T @ scores / len(scores)).clamp(0, 0.999)
    signal = share / (1 - share)
    gain = 0.5 * rows * (signal - signal.log1p())
    return max(1, int((gain > 0.5 * parameters.predictors * math.log(rows)).sum()))
