"""Broader groups: a partition's clusters, merged two at a time by least loss of likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from inference.diagnostics.partitions import order_by_size
from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood

WORTH, LEAST_GAIN = 0.5, 0.01
"""A split must tell this share of what the most telling level does, for each nat of entropy that it
adds. Beyond that, it must add this share of the finest level's gain."""


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """One domain's merges. The irrelevant nodes and the other domain's clusters stay as they are.

    Attributes:
        slots: The finest level.
        merges: (merge, 2) the cluster that grows and the one that it takes in, in order.
        gains: (level,) the log-likelihood of 1, 2, ... groups, beyond that of one.
        entropies: (level,) that of the group in which a link ends.
    """

    slots: np.ndarray
    merges: np.ndarray
    gains: np.ndarray
    entropies: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood, partition: Partition, domain: int) -> "Hierarchy":
        """Merge a domain's clusters until one is left."""
        data, blocks = likelihood.data, likelihood.statistics(partition)[:, 1:, 1:].astype(float)
        if not data.directed:  # count each pair both ways, so that a merge is a sum
            blocks *= (1 + np.eye(blocks.shape[1])) / 2
        blocks = blocks.transpose(0, 2, 1) if domain else blocks
        merger = _Merger(likelihood, blocks, square=not data.bipartite)
        merges, losses, entropies = [], [], [merger.entropy()]
        while len(merger.names) > 1:
            *pair, loss = merger.merge_cheapest()
            merges.append(pair)
            losses.append(loss)
            entropies.append(merger.entropy())
        gains = np.cumsum([0.0, *losses[::-1]])
        return cls(partition[domain], np.array(merges, int), gains, np.array(entropies[::-1]))

    @property
    def broad(self) -> int:
        """The number of groups that gains most, when each split pays its price."""
        price = WORTH * (self.gains / np.maximum(self.entropies, 0.1)).max()
        fees = LEAST_GAIN * self.gains[-1] * np.arange(len(self.gains))
        return int(min((self.gains - price * self.entropies - fees).argmax() + 1, self.slots.max()))

    def groups(self, size: int) -> np.ndarray:
        """Return each cluster's group among ``size``, numbered by decreasing size."""
        groups = np.arange(self.slots.max())
        for kept, gone in self.merges[: max(len(groups) - size, 0)]:
            groups[groups == gone] = kept
        order = order_by_size(np.append(-1, groups)[self.slots], len(groups))
        return np.argsort(order)[groups]

    def labels(self, size: int) -> np.ndarray:
        """Return each node's group, or -1 if it is irrelevant."""
        return np.append(-1, self.groups(size))[self.slots]


class _Merger:
    """Keeps the loss of joining each two rows of the blocks, and if square their columns too."""

    def __init__(self, likelihood: Likelihood, blocks: np.ndarray, square: bool) -> None:
        self.names = list(range(blocks.shape[1]))
        self._highest, self._blocks, self._square = likelihood.highest, blocks, square
        self._losses = np.zeros((len(self.names), len(self.names)))
        for row in self.names:
            self._renew(row)

    def entropy(self) -> float:
        ends = sum(view[0].sum(axis=1) for view in self._views)
        return float(entr(ends / max(np.sum(ends), 1)).sum())

    def merge_cheapest(self) -> tuple[int, int, float]:
        losses = self._losses + (self._corners() if self._square else 0)
        losses[np.tril_indices(len(losses))] = np.inf
        kept, gone = divmod(int(losses.argmin()), len(losses))
        for view in self._views * self._square:
            first, second = view[:, :, kept], view[:, :, gone]
            self._losses += (
                self._within(first + second) - self._within(first) - self._within(second)
            )
        for view in self._views:
            view[:, kept] += view[:, gone]
        for axis in range(1, 2 + self._square):
            self._blocks = np.delete(self._blocks, gone, axis)
        self._losses = np.delete(np.delete(self._losses, gone, 0), gone, 1)
        self._renew(kept)
        return self.names[kept], self.names.pop(gone), float(losses[kept, gone])

    @property
    def _views(self) -> list[np.ndarray]:
        return [self._blocks, self._blocks.transpose(0, 2, 1)][: 1 + self._square]

    def _loss(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._highest(first) + self._highest(second) - self._highest(first + second)

    def _within(self, column: np.ndarray) -> np.ndarray:
        return self._loss(column[:, :, None], column[:, None])

    def _renew(self, row: int) -> None:
        losses = sum(self._loss(view[:, [row]], view).sum(axis=1) for view in self._views)
        self._losses[row] = self._losses[:, row] = losses

    def _corners(self) -> np.ndarray:
        """Mend the losses for the four blocks among two clusters, which become one and not two."""
        out, back = self._views
        own = out.diagonal(0, 1, 2)
        first, second = own[:, :, None], own[:, None]
        across = self._loss(first, back) + self._loss(out, second)
        return self._loss(first + out, back + second) - across
