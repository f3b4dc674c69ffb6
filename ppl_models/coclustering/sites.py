"""The Pyro sites of multiple co-clustering. Only the program's call and SVI import this."""

from collections.abc import Sequence

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.nn.functional import pad

from ppl_models.assignments import OneHot, assign
from ppl_models.coclustering.distributions import Blocks
from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.families.gaussian import Gaussian
from ppl_models.coclustering.families.poisson import Poisson
from ppl_models.coclustering.groups import Group
from ppl_models.coclustering.sticks import Sticks


def sample_table(
    view_sticks: Sticks,
    row_sticks: Sticks,
    groups: Sequence[Group],
    table: np.ndarray,
    observed: bool,
) -> dict[str, Tensor]:
    """Draw the weights, the blocks, the columns' and rows' assignments, and the cells."""
    views, clusters = view_sticks.limit, row_sticks.limit
    view_weights = log_weights("view_sticks", _prior(view_sticks))
    row_weights = log_weights("row_sticks", _prior(row_sticks, views))
    blocks_and_columns = [_columns(group, view_weights, clusters) for group in groups]
    row_plate = pyro.plate("row", len(table), dim=-2)
    batch = row_plate.indices
    with row_plate:
        rows = assign("row_cluster", OneHot(row_weights, 2), len(batch), -2)
    rows = _without_plates(rows, 2, (len(batch), views, clusters))

    cells, part = {}, table[batch.numpy()]
    for group, (theta, columns, plate) in zip(groups, blocks_and_columns, strict=True):
        values, seen = map(torch.as_tensor, group.read(part))
        trials = values.sum(-1) if observed else torch.tensor(group.trials(table))[batch]
        blocks = Blocks(group, theta, rows, columns, trials)
        with row_plate, plate:
            if observed:
                values = values if blocks.event_shape else values[..., 0]
                cells[group.name] = pyro.sample(group.name, blocks.mask(seen), obs=values)
            else:
                cells[group.name] = pyro.sample(group.name, blocks)
    return cells


def log_weights(name: str, betas: Tensor) -> Tensor:
    """Draw (..., break, 2) Betas at a site, and return the log-weights that they give."""
    if not betas.shape[-2]:  # a single cluster needs no site
        return betas.new_zeros((*betas.shape[:-2], 1))
    breaks = pyro.sample(name, dist.Beta(betas[..., 0], betas[..., 1]).to_event())
    return pad(breaks.log(), (0, 1)) + pad((-breaks).log1p().cumsum(-1), (1, 0))


def sample_blocks(family: Family, prefix: str, belief: Tensor) -> Tensor:
    """Draw a family's ``theta`` from a belief: the program's prior, or a guide's posterior."""
    if isinstance(family, Gaussian):
        location, weight, shape, rate = belief.unbind(-1)
        precision = pyro.sample(f"{prefix}_precision", dist.Gamma(shape, rate).to_event())
        spread = weight.rsqrt() * precision.rsqrt()
        mean = pyro.sample(f"{prefix}_mean", dist.Normal(location, spread).to_event(shape.dim()))
        return torch.stack(torch.broadcast_tensors(mean, precision), dim=-1)
    if isinstance(family, Poisson):
        shape, rate = belief.unbind(-1)
        return pyro.sample(f"{prefix}_rate", dist.Gamma(shape, rate).to_event())[..., None]
    return pyro.sample(f"{prefix}_share", dist.Dirichlet(belief).to_event())


def _columns(
    group: Group, view_weights: Tensor, row_clusters: int
) -> tuple[Tensor, Tensor, pyro.plate]:
    """Draw a group's blocks and its features' assignments, and return their plate too."""
    name, shape = group.name, (view_weights.shape[-1], group.sticks.limit)
    weights = log_weights(f"{name}_sticks", _prior(group.sticks, shape[0]))
    prior = torch.as_tensor(group.family.prior).expand(*shape, row_clusters, -1)
    theta = sample_blocks(group.family, name, prior)
    plate = pyro.plate(f"{name}_column", len(group), dim=-1)
    with plate:
        joint = (view_weights[..., None] + weights).flatten(-2)
        columns = assign(f"{name}_cluster", OneHot(joint), len(group))
    columns = _without_plates(columns, 1, (len(group), *shape))
    return _without_plates(theta, 4, theta.shape[-4:]), columns, plate


def _prior(sticks: Sticks, *shape: int) -> Tensor:
    return torch.as_tensor(sticks.posterior(np.zeros(0))).expand(*shape, -1, -1)


def _without_plates(value: Tensor, event: int, shape: tuple[int, ...]) -> Tensor:
    """Give a site's two plate axes and its event a new shape. Axes of particles stay in front."""
    return value.reshape(*value.shape[: -event - 2], *shape)
