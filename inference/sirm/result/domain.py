"""What a fit says of one domain's nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from inference.diagnostics.point_estimate import memberships
from inference.sirm.result.hierarchy import Hierarchy
from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood

_MOST_SHOWN = 30


@dataclass(frozen=True, eq=False)
class Domain:
    """The rows (number 0) or the columns of a relation, with their (draw, node) slots."""

    likelihood: Likelihood
    estimate: Partition
    number: int
    draws: np.ndarray

    @property
    def kind(self) -> str:
        """What goes before "nodes" or "clusters" in a sentence."""
        return ("row ", "column ")[self.number] * self.likelihood.data.bipartite

    @property
    def names(self) -> pd.Index:
        return self.likelihood.data.domains[self.number]

    @property
    def first(self) -> int:
        """Where its nodes begin among those of both domains."""
        return self.number * len(self.estimate[0])

    @property
    def slots(self) -> np.ndarray:
        return self.estimate[self.number]

    @property
    def n_clusters(self) -> int:
        return int(self.slots.max())

    @cached_property
    def degree(self) -> np.ndarray:
        return self.likelihood.data.degrees()[self.number]

    @cached_property
    def relevance(self) -> np.ndarray:
        return (self.draws > 0).mean(axis=0)

    @cached_property
    def memberships(self) -> sparse.csr_array:
        """The (node, slot) shares of the draws."""
        return memberships(self.draws, self.slots)

    @cached_property
    def certainty(self) -> np.ndarray:
        """The share of the draws in which each node has its label."""
        own = self.memberships[np.arange(len(self.slots)), self.slots]
        return np.where(self.slots > 0, own.astype(float).round(6), 1 - self.relevance)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy.of(self.likelihood, self.estimate, self.number)

    @cached_property
    def broad_slots(self) -> np.ndarray:
        """The broad groups' slots, or the clusters' if those all fall into one group."""
        if self.hierarchy.broad < 2:
            return self.slots
        return self.hierarchy.labels(self.hierarchy.broad) + 1

    @property
    def shown(self) -> np.ndarray:
        """The slots that the sorted matrix shows: the broad groups', if the clusters are many."""
        return self.broad_slots if self.n_clusters > _MOST_SHOWN else self.slots

    def leaders(self, among: np.ndarray, most: int) -> np.ndarray:
        """Return some nodes' leading members: those with most links, discounted by any doubt."""
        members = np.flatnonzero(among)
        standing = (self.degree[members] + 1) * self.certainty[members].round(1)
        return members[np.argsort(-standing, kind="stable")[:most]]

    def series(self, values: np.ndarray, name: str) -> pd.Series:
        """Index a value for each node by its name."""
        return pd.Series(values, self.names.copy(), name=name, copy=True)
