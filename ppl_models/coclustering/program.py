"""The Pyro program of multiple co-clustering."""

from dataclasses import dataclass

import numpy as np
import pyro
import torch

from ppl_models.assignments import OneHot, assign
from ppl_models.coclustering.distributions import Blocks
from ppl_models.coclustering.groups import Group
from ppl_models.coclustering.sticks import Sticks, log_weights


@dataclass(frozen=True, eq=False)
class Program:
    """A resolved model bound to a table: its priors, its groups and its encoded (row, column)."""

    view_sticks: Sticks
    row_sticks: Sticks
    groups: tuple[Group, ...]
    table: np.ndarray

    def __call__(self, observed: bool = True) -> dict[str, torch.Tensor]:
        """Run the program, and return each group's cells by the name of its site."""
        views, clusters = self.view_sticks.limit, self.row_sticks.limit
        view_weights = log_weights("view_sticks", _prior(self.view_sticks))
        row_weights = log_weights("row_sticks", _prior(self.row_sticks, views))
        blocks_and_columns = [self._columns(group, view_weights) for group in self.groups]
        row_plate = pyro.plate("row", len(self.table), dim=-2)
        batch = row_plate.indices
        with row_plate:
            rows = assign("row_cluster", OneHot(row_weights, 2), len(batch), -2)
        rows = _without_plates(rows, 2, (len(batch), views, clusters))

        cells, table = {}, self.table[batch.numpy()]
        for group, (theta, columns, plate) in zip(self.groups, blocks_and_columns, strict=True):
            values, seen = map(torch.as_tensor, group.read(table))
            trials = values.sum(-1) if observed else torch.tensor(group.trials(self.table))[batch]
            blocks = Blocks(group, theta, rows, columns, trials)
            with row_plate, plate:
                if observed:
                    values = values if blocks.event_shape else values[..., 0]
                    cells[group.name] = pyro.sample(group.name, blocks.mask(seen), obs=values)
                else:
                    cells[group.name] = pyro.sample(group.name, blocks)
        return cells

    def _columns(
        self, group: Group, view_weights: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, pyro.plate]:
        """Draw a group's blocks and its features' assignments, and return their plate too."""
        name, shape = group.name, (self.view_sticks.limit, group.sticks.limit)
        weights = log_weights(f"{name}_sticks", _prior(group.sticks, shape[0]))
        prior = torch.as_tensor(group.family.prior).expand(*shape, self.row_sticks.limit, -1)
        theta = group.family.sites(name, prior)
        plate = pyro.plate(f"{name}_column", len(group), dim=-1)
        with plate:
            joint = (view_weights[..., None] + weights).flatten(-2)
            columns = assign(f"{name}_cluster", OneHot(joint), len(group))
        columns = _without_plates(columns, 1, (len(group), *shape))
        return _without_plates(theta, 4, theta.shape[-4:]), columns, plate


def _prior(sticks: Sticks, *shape: int) -> torch.Tensor:
    return torch.as_tensor(sticks.posterior(np.zeros(0))).expand(*shape, -1, -1)


def _without_plates(value: torch.Tensor, event: int, shape: tuple[int, ...]) -> torch.Tensor:
    """Give a site's two plate axes and its event a new shape. Axes of particles stay in front."""
    return value.reshape(*value.shape[: -event - 2], *shape)
