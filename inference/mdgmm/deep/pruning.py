"""Drops the components, dimensions and layers that a fit leaves idle (section 5 of the paper)."""

import math
from dataclasses import replace

import numpy as np

from inference.mdgmm.deep.estimate import LayeredEstimate
from inference.mdgmm.em import Point
from inference.mdgmm.latent import standard_basis
from ppl_models.mdgmm.architecture import Stack
from ppl_models.mdgmm.deep.structure import Layered


def pruned(point: Point, rows: float, size: int) -> Layered:
    """Return the model that a fit supports, for a refit with so many ``rows`` and clusters."""
    fitted = point.estimate
    assert isinstance(fitted, LayeredEstimate)
    old, means = fitted.model.architecture, fitted.stacked_means(point.posterior)
    cost = 0.5 * fitted.model.layout.freedom.sum() * math.log(rows) / rows  # of an axis, by BIC
    dimensions = {}
    for name, span in old.spans.items():
        if span.stop > span.start:
            useful = _gains(point, name, means[:, span]) > cost
            useful[: size - 1] |= name.endswith("_1")  # the clusters keep their axes, however faint
            dimensions[name] = max(1, int(useful.sum()))
    stacks: dict[str, Stack] = {}
    for stack, sizes in old.stacks.items():
        kept: list[tuple[int, int]] = []
        for depth, (_, dimension) in enumerate(sizes, 1):
            name = f"{stack}_{depth}"
            components = size if name == "tail_1" else int(fitted.large_components(name).sum())
            # A deeper layer with one component adds only noise, and one dimension feeds no more.
            if depth > 1 and (components == 1 or kept[-1][1] == 1):
                continue
            kept.append((components, dimensions.get(name, dimension)))
        stacks[stack] = tuple(kept)
    new = replace(old, factors=dimensions.get("factors", 0), **stacks)  # type: ignore[arg-type]
    return replace(fitted.model, architecture=new)


def _gains(point: Point, name: str, means: np.ndarray) -> np.ndarray:
    """Estimate the log-likelihood that each axis of a latent vector gains for a row.

    Both estimates are exact for a linear model, and the smaller counts. One is the dependence that
    the axis creates among the columns, which is nil if a single column sees it. The other follows
    from how well the posterior means recover the axis.
    """
    layout, space = point.estimate.model.layout, point.estimate.latent_space(name)
    information = point.statistics.hessian[..., -1] / point.rows
    information[:, : layout.continuous] /= point.posterior.form.noise
    information = np.repeat(information.sum(axis=0) * layout.rows_each, layout.rows_each)
    forward = standard_basis(space, layout, "clusters")
    signals = np.zeros((layout.feature[-1] + 1, len(forward)))
    by_row = information[:, None] * (space.loadings @ np.linalg.inv(forward)) ** 2
    np.add.at(signals, np.repeat(layout.feature, layout.rows_each), by_row)
    recovered = (means @ forward.T).var(axis=0).clip(max=0.999)
    signal = recovered / (1 - recovered)
    dependence = np.log1p(signals).sum(axis=0) - np.log1p(signals.sum(axis=0))
    return 0.5 * np.minimum(dependence, signal - np.log1p(signal))
