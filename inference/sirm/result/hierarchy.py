"""Broader groups: a partition's clusters, merged two at a time by least loss of likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr, gammainc

from inference.diagnostics.partitions import order_by_size
from inference.sirm import merging
from inference.sirm.result.flatness import is_flat
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood

WORTH, KINSHIP = 0.5, 0.04
"""A split must tell this share of what the most telling level does, for each nat of entropy that it
adds. Beyond that, it must add this share of the finest level's gain, times its parts' kinship."""

_PAIRS, _LEAST_PARTNERS = 2000, 3  # the merges that are looked at: in all, and for each cluster
_SINGLY, _AT_ONCE = 64, 16  # with over so many groups, one in so many merges in each round
_PRICES = np.geomspace(0.25, 4, 41)
_MOST_LEVELS = 4
_CHANCE = 0.05  # that any two groups count as kin though their ties are random
_APART = 1.2  # the least ratio of two levels that are both worth a look


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """One domain's merges. The irrelevant nodes and the other domain's clusters stay as they are.

    Attributes:
        slots: The finest level.
        merges: (merge, 2) the cluster that grows and the one that it takes in, in order.
        gains: (level,) the log-likelihood of 1, 2, ... groups, beyond that of one.
        entropies: (level,) that of the group in which a link ends.
        kinships: (level,) the total of `_kinship` over the merges that the level has undone.
        flat: Whether no two clusters belong together more than any others, so that all stay.
    """

    slots: np.ndarray
    merges: np.ndarray
    gains: np.ndarray
    entropies: np.ndarray
    kinships: np.ndarray
    flat: bool

    @classmethod
    def of(cls, likelihood: Likelihood, partition: Partition, domain: int) -> "Hierarchy":
        """Merge a domain's clusters until one is left."""
        data, blocks = likelihood.data, likelihood.statistics(partition)[:, 1:, 1:].astype(float)
        blocks = blocks.mT if domain else blocks
        ends = np.sum([side[0].sum(axis=1) for side in merging.sides_of(data, blocks)], axis=0)
        ends = ends if data.directed else ends + blocks[0].diagonal()
        ends, names = ends / max(np.sum(ends), 1), np.arange(blocks.shape[1])
        merges, losses, kinships, entropies = [], [], [], [entr(ends).sum()]
        while (size := len(names)) > 1:
            pairs = merging.likely_pairs(data, blocks, max(_PAIRS // size, _LEAST_PARTNERS))
            gains = merging.merge_gains(
                data, blocks, *pairs, lambda own, _: likelihood.highest(own)
            )
            taken = merging.disjoint(*pairs, np.argsort(-gains, kind="stable"))
            taken, groups = taken[: size // _AT_ONCE if size > _SINGLY else 1], np.arange(size)
            kinships += _kinship(data, blocks[0], pairs[0][taken], pairs[1][taken]).tolist()
            for at in taken:
                kept, gone = names[pairs[0][at]], names[pairs[1][at]]
                groups[pairs[1][at]], ends[kept], ends[gone] = (
                    pairs[0][at],
                    ends[kept] + ends[gone],
                    0,
                )
                merges.append((kept, gone))
                losses.append(max(-gains[at], 0.0))
                entropies.append(entr(ends).sum())
            left, groups = np.unique(groups, return_inverse=True)
            blocks, names = merging.merged(data, blocks, groups), names[left]
        gains, kin = (np.cumsum([0.0, *own[::-1]]) for own in (losses, kinships))
        flat = is_flat(likelihood, partition, domain)
        return cls(
            partition[domain], np.array(merges, int), gains, np.array(entropies[::-1]), kin, flat
        )

    @property
    def broad(self) -> int:
        """The number of groups that gains most, when each split pays its price."""
        return self._best(1.0)

    @property
    def levels(self) -> list[int]:
        """The sizes that are worth a look: `broad`, and those that are best at the most prices."""
        sizes, counts = np.unique([self._best(price) for price in _PRICES], return_counts=True)
        steady = sizes[np.argsort(-counts, kind="stable")[: (counts > 1).sum()]]
        found = [self.broad]
        for size in steady.tolist():
            if all(max(size, own) >= _APART * min(size, own) for own in found):
                found.append(size)
        return sorted([size for size in found if 1 < size < self.slots.max()][:_MOST_LEVELS])

    def _best(self, factor: float) -> int:
        if self.flat:
            return int(self.slots.max())
        price = WORTH * (self.gains / np.maximum(self.entropies, 0.1)).max()
        fees = KINSHIP * self.gains[-1] * self.kinships
        net = self.gains - factor * (price * self.entropies + fees)
        return int(min(net.argmax() + 1, self.slots.max()))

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

    def leaves(self) -> np.ndarray:
        """Return the clusters in an order in which every level's groups are unbroken."""
        lists = {cluster: [cluster] for cluster in range(self.slots.max())}
        for kept, gone in self.merges.tolist():
            lists[kept] += lists.pop(gone)
        return np.array([cluster for own in lists.values() for cluster in own], int)


def _kinship(data: Pairs, links: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return, for some pairs of groups, how far each is tied to the other more than to the rest.

    It is the share of the smaller one's outside links that lead to the other, less what chance
    could give. So it is 0 among separate cliques, and among groups that all link alike. The groups
    of one of two domains have no links to each other.
    """
    if data.bipartite:
        return np.zeros(len(first))
    ties = links + links.T if data.directed else links
    outside = ties.sum(axis=1) - ties.diagonal()
    own, usual = ties[first, second], outside[first] * outside[second] / max(outside.sum(), 1)
    by_chance = (
        gammainc(own.clip(1), usual) * len(ties) ** 2 / 2
    )  # Poisson, with Bonferroni's bound
    surplus = (own - (1 + np.sqrt(usual)) ** 2).clip(0) * (by_chance < _CHANCE)
    return surplus / np.minimum(outside[first], outside[second]).clip(1)
