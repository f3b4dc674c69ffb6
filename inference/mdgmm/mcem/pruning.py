"""Drops the components, dimensions and layers that a fit leaves idle (section 5 of the paper)."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from inference.mdgmm.mcem.expectation import expect, place_points
from ppl_models.mdgmm.architecture import Architecture, Stack
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.identification import column_loadings, standard_basis
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.posterior import infer_accurately, row_blocks
from ppl_models.mdgmm.proposal import base_size


def prune(parameters: Parameters, design: Design, rows: int, size: int) -> Architecture:
    """Return the architecture that the fit supports.

    Args:
        parameters: A fit of the larger architecture.
        design: The rows that it was fitted on.
        rows: The rows that the refit will have.
        size: The clusters that it will have.
    """
    old = parameters.architecture
    means, information = _posterior_means(parameters, design), _information(parameters, design)
    cost = 0.5 * parameters.predictors * math.log(rows) / rows  # of an axis, by BIC
    dimensions = {}
    for name, span in old.spans.items():
        if span.stop > span.start:
            useful = _gains(parameters, name, means[:, span], information) > cost
            useful[: size - 1] |= name.endswith("_1")  # the clusters keep their axes, however faint
            dimensions[name] = max(1, int(useful.sum()))
    stacks: dict[str, Stack] = {}
    for stack, sizes in old.stacks.items():
        kept: list[tuple[int, int]] = []
        for depth, (_, dimension) in enumerate(sizes, 1):
            name = f"{stack}_{depth}"
            components = size if name == "tail_1" else int(large_components(parameters, name).sum())
            # A deeper layer with one component adds only noise, and one dimension feeds no more.
            if depth > 1 and (components == 1 or kept[-1][1] == 1):
                continue
            kept.append((components, dimensions.get(name, dimension)))
        stacks[stack] = tuple(kept)
    return replace(old, factors=dimensions.get("factors", 0), **stacks)  # type: ignore[arg-type]


def large_components(parameters: Parameters, name: str) -> Tensor:
    """Mark a layer's components whose weight is at least a quarter of an equal share."""
    component = torch.from_numpy(parameters.architecture.components[name])
    weights = torch.bincount(component, parameters.path_weights)
    return weights >= 1 / (4 * len(weights))


def _posterior_means(parameters: Parameters, design: Design) -> Tensor:
    blocks = row_blocks(parameters, len(design))
    posteriors = (infer_accurately(parameters, design.take(rows), 1) for rows in blocks)
    return torch.cat([p.by_row(p.latents(parameters)) for p in posteriors])


def _information(parameters: Parameters, design: Design) -> tuple[Tensor, Tensor]:
    """Return what a row tells, on average, about each predictor, and the predictor's feature."""
    architecture, layout = parameters.architecture, parameters.layout
    parts, width = [], design.seen.shape[1]
    if architecture.emitter:
        noise = parameters.path_weights @ parameters.on_paths(architecture.emitter).noise_variance
        parts.append(design.seen.mean(0) / noise)
    if architecture.linked:
        size = base_size(architecture.link_dimension)
        score = expect(parameters, place_points(parameters, design, size, 0)).links
        assert score is not None
        levels = torch.tensor(layout.softmax, dtype=torch.float64)[layout.feature_of_level]
        parts.append(score.curvature[:, 0, 0] / len(design))
        parts[-1][: len(levels)] *= levels / (levels - 1)
    return torch.cat(parts), torch.cat([torch.arange(width), width + layout.feature_of_unit])


def _gains(
    parameters: Parameters, name: str, means: Tensor, information: tuple[Tensor, Tensor]
) -> Tensor:
    """Estimate the log-likelihood that each axis of a latent vector gains for a row.

    Both estimates are exact for a linear model, and the smaller counts. One is the dependence that
    the axis creates among the columns, which is nil if a single column sees it. The other follows
    from how well the posterior means recover the axis.
    """
    forward = standard_basis(parameters, name, "clusters")[1]
    precision, feature = information
    by_unit = precision[:, None] * (column_loadings(parameters, name) @ forward.inverse()).square()
    signals = by_unit.new_zeros(int(feature.max()) + 1, len(forward)).index_add(0, feature, by_unit)
    share = (means @ forward.T).var(0, correction=0).clamp(max=0.999)
    signal = share / (1 - share)
    dependence = signals.log1p().sum(0) - signals.sum(0).log1p()
    return 0.5 * torch.minimum(dependence, signal - signal.log1p())
