"""Drops the components, dimensions and layers that a fit leaves idle (section 5 of the paper)."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from inference.mdgmm.expectation import Posterior
from inference.mdgmm.kernel.arrays import ORDINAL
from inference.mdgmm.layered.values import Layered, latent_means
from ppl_models.mdgmm.architecture import Architecture, Stack
from ppl_models.mdgmm.identification import column_loadings, standard_basis
from ppl_models.mdgmm.parameters import Parameters


def prune(fitted: Layered, posterior: Posterior, rows: float, size: int) -> Architecture:
    """Return the architecture that the fit supports.

    Args:
        fitted: A fit of the larger architecture.
        posterior: That of the rows that it was fitted on.
        rows: The effective rows that the refit will have.
        size: The clusters that it will have.
    """
    parameters, old = fitted.parameters, fitted.architecture
    means = torch.from_numpy(latent_means(parameters, posterior))
    information = _information(fitted, posterior)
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


def _information(fitted: Layered, posterior: Posterior) -> tuple[Tensor, Tensor]:
    """Return what a row tells, on average, about each row of `column_loadings`, and its feature."""
    form, sums, units = posterior.form, posterior.statistics(), fitted.units
    columns = (sums.xx[..., -1] / form.noise).sum(axis=0)
    links = sums.curvature[0, :, -1] * (1 + units.paired)
    shared = np.where(units.kind == ORDINAL, units.levels[units.feature] - 1, 1)  # among its cuts
    parts = np.concatenate([columns, np.repeat(links / shared, shared + units.paired)])
    features = [torch.arange(len(columns)), len(columns) + units.layout.feature_of_unit]
    return torch.from_numpy(parts / posterior.rows.weights.sum()), torch.cat(features)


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
