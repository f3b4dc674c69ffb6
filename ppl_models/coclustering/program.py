"""Multiple co-clustering bound to a table, which the engines read and Pyro runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ppl_models.coclustering.groups import Group
from ppl_models.coclustering.sticks import Sticks

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True, eq=False)
class Program:
    """A resolved model bound to a table: its priors, its groups and its encoded (row, column)."""

    view_sticks: Sticks
    row_sticks: Sticks
    groups: tuple[Group, ...]
    table: np.ndarray

    def __call__(self, observed: bool = True) -> "dict[str, torch.Tensor]":
        """Run the Pyro program, and return each group's cells by the name of its site."""
        from ppl_models.coclustering.sites import sample_table

        return sample_table(self.view_sticks, self.row_sticks, self.groups, self.table, observed)
