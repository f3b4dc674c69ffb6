"""Totals over the pairs of each block.

A partition is one array of slots for each domain. Slot 0 holds the irrelevant nodes, and slot
``k + 1`` cluster ``k``. Slots may be empty.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ppl_models.data.pairs import Pairs

Partition = Sequence[np.ndarray]
Weights = tuple[np.ndarray, np.ndarray]
"""Each node's weight as a source, and as a target. A pair weighs their product."""


def slot_counts(
    data: Pairs, slots: Partition, listed: np.ndarray, shape: Any, weights: Weights | None = None
) -> np.ndarray:
    """Count or weigh (pair, 2) positions by their ends' slots, symmetrically if undirected."""
    sources, targets = listed.T
    cells = slots[0][sources].astype(np.intp) * shape[1] + slots[-1][targets]
    each = None if weights is None else weights[0][sources] * weights[1][targets]
    counts = np.bincount(cells, each, shape[0] * shape[1]).reshape(shape)
    return counts if data.directed else counts + counts.T - np.diag(counts.diagonal())


def observed_pairs(
    data: Pairs, slots: Partition, shape: Any, weights: Weights | None = None
) -> np.ndarray:
    """Count or weigh each block's observed pairs."""
    rows, columns = (
        np.bincount(slots[end], None if weights is None else weights[end], shape[end])
        for end in (0, -1)
    )
    pairs = np.outer(rows, columns)
    if not data.bipartite:
        own = rows if weights is None else np.bincount(slots[0], np.multiply(*weights), shape[0])
        within = (rows * columns - own) / (1 if data.directed else 2)
        np.fill_diagonal(pairs, within + own * data.self_loops)
    return (pairs - slot_counts(data, slots, data.missing, shape, weights)).clip(0)


def shape_of(slots: Partition) -> tuple[int, int]:
    """Return the numbers of slots that the sources and the targets need."""
    return int(slots[0].max()) + 1, int(slots[-1].max()) + 1


def block_counts(data: Pairs, slots: Partition, shape: Any = None) -> np.ndarray:
    """Return the (2, slot, slot) numbers of links and of observed pairs with no link."""
    shape = shape or shape_of(slots)
    links = slot_counts(data, slots, data.links, shape)
    return np.stack([links, observed_pairs(data, slots, shape) - links])


def background_counts(data: Pairs, counts: np.ndarray) -> np.ndarray:
    """Total (2, slot, slot) counts over the pairs that have an irrelevant node."""
    return counts[:, 0].sum(axis=1) + data.directed * counts[:, 1:, 0].sum(axis=1)
