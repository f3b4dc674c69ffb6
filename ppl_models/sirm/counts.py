"""Totals over the pairs of each block.

A partition is one array of slots for each domain. Slot 0 holds the irrelevant nodes, and slot
``k + 1`` cluster ``k``. Slots may be empty.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ppl_models.data.pairs import Pairs

Partition = Sequence[np.ndarray]
Propensities = tuple[np.ndarray, np.ndarray]
"""Each node's propensity as a source, and as a target. A pair's *exposure* is their product."""


def slot_counts(
    data: Pairs, slots: Partition, listed: np.ndarray, shape: Any, each: np.ndarray | None = None
) -> np.ndarray:
    """Count pairs by their ends' slots, or sum a value for ``each``. Undirected is symmetric."""
    sources, targets = listed.T
    cells = (slots[0].astype(np.intp) * shape[1]).take(sources) + slots[-1].take(targets)
    counts = np.bincount(cells, each, shape[0] * shape[1]).reshape(shape)
    return counts if data.directed else counts + counts.T - np.diag(counts.diagonal())


def observed_pairs(
    data: Pairs, slots: Partition, shape: Any, propensities: Propensities | None = None
) -> np.ndarray:
    """Count each block's observed pairs, or sum their exposures."""
    rows, columns = (
        np.bincount(slots[end], None if propensities is None else propensities[end], shape[end])
        for end in (0, -1)
    )
    pairs = np.outer(rows, columns)
    if not data.bipartite:
        own = (
            rows
            if propensities is None
            else np.bincount(slots[0], np.multiply(*propensities), shape[0])
        )
        within = (rows * columns - own) / (1 if data.directed else 2)
        np.fill_diagonal(pairs, within + own * data.self_loops)
    sources, targets = data.missing.T
    each = None if propensities is None else propensities[0][sources] * propensities[1][targets]
    return (pairs - slot_counts(data, slots, data.missing, shape, each)).clip(0)


def shape_of(slots: Partition) -> tuple[int, int]:
    """Return the numbers of slots that the sources and the targets need."""
    return int(slots[0].max()) + 1, int(slots[-1].max()) + 1


def block_counts(data: Pairs, slots: Partition, shape: Any = None) -> np.ndarray:
    """Return the (2, slot, slot) numbers of links and of observed pairs with no link."""
    shape = shape or shape_of(slots)
    links = slot_counts(data, slots, data.links, shape)
    return np.stack([links, observed_pairs(data, slots, shape) - links])


def background_counts(data: Pairs, counts: np.ndarray) -> np.ndarray:
    """Total (kind, slot, slot) statistics over the pairs that have an irrelevant node."""
    return counts[:, 0].sum(axis=1) + data.directed * counts[:, 1:, 0].sum(axis=1)
