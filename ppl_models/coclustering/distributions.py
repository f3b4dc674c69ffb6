"""The program's distribution of cells, whose log density is linear in each assignment."""

from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints

from ppl_models.coclustering.groups import Group


class Blocks(TorchDistribution):
    """A group's (row, feature) cells in the user's units, each drawn from its block.

    Args:
        group: The features.
        theta: (..., view, column cluster, row cluster, parameter).
        rows: (..., row, view, row cluster), one-hot in each view.
        columns: (..., feature, view, column cluster), one-hot over the last two axes.
        trials: (row, feature), for a multinomial.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.dependent

    def __init__(
        self,
        group: Group,
        theta: torch.Tensor,
        rows: torch.Tensor,
        columns: torch.Tensor,
        trials: torch.Tensor,
    ) -> None:
        self.group, self.trials = group, trials
        self.theta, self.rows, self.columns = theta, rows, columns
        leading = torch.broadcast_shapes(theta.shape[:-4], rows.shape[:-3], columns.shape[:-3])
        counted = group.binomial is not None or group.positions.shape[1] > 1
        event = torch.Size([group.family.size] if counted else [])
        super().__init__(leading + trials.shape, event, validate_args=False)

    def sample(self, sample_shape: Any = ()) -> torch.Tensor:
        group, theta = self.group, self._by_cell(self.theta.detach()).detach()
        theta = theta.expand(*sample_shape, *theta.shape)
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        standard = group.family.sample(theta.numpy(), self.trials.numpy(), rng)
        values = torch.as_tensor(group.centre + group.scale * standard)
        return values if self.event_shape else values[..., 0]

    def log_prob(self, value: torch.Tensor) -> torch.Tensor:
        group, family = self.group, self.group.family
        values = group.standardise((value if self.event_shape else value[..., None]).numpy())
        natural = self._by_cell(family.natural(self.theta, torch))
        base = torch.as_tensor(family.log_base(values)) - torch.as_tensor(group.scale[:, 0]).log()
        return (torch.as_tensor(family.statistics(values)) * natural).sum(-1) + base

    def _by_cell(self, by_block: torch.Tensor) -> torch.Tensor:
        by_feature = torch.einsum("...fvg,...vgks->...vkfs", self.columns.double(), by_block)
        return torch.einsum("...rvk,...vkfs->...rfs", self.rows.double(), by_feature)
