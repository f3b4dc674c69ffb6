"""Draws the links of a block model, at a cost that follows the links and not the pairs."""

from typing import Any

import numpy as np

from ppl_models.data.pairs import Pairs, among, check_size
from ppl_models.sirm.counts import Partition, Propensities

_DENSE = 0.3


def draw_links(
    data: Pairs, slots: Partition, probability: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Link each of ``data``'s observed pairs with the probability of its ends' slots.

    A dense block flips a coin for each pair. A sparse one scatters a Poisson number of points over
    its pairs, at the rate that leaves a pair empty with exactly the probability of no link.
    """
    rows, columns = (np.bincount(slots[end], minlength=probability.shape[end]) for end in (0, -1))
    cells, chance = np.outer(rows, columns).ravel(), probability.ravel()
    check_size(listed=int(cells @ chance) // (1 if data.directed else 2))
    dense = chance > _DENSE
    points = np.where(dense, cells, rng.poisson(-np.log1p(-np.minimum(chance, _DENSE)) * cells))
    block = np.repeat(np.arange(len(cells)), points)
    in_turn = np.arange(len(block)) - (np.cumsum(points) - points)[block]
    cell = np.where(dense[block], in_turn, rng.integers(cells[block]))
    hit = ~dense[block] | (rng.random(len(block)) < chance[block])
    row, column = np.divmod(block[hit], len(columns))
    down, across = np.divmod(cell[hit], columns[column])
    sources = np.argsort(slots[0], kind="stable")[(np.cumsum(rows) - rows)[row] + down]
    targets = np.argsort(slots[-1], kind="stable")[(np.cumsum(columns) - columns)[column] + across]
    keys = _observed(data, sources, targets)
    return data.positions(keys[np.diff(keys, prepend=-1) > 0])


def draw_counts(
    data: Pairs,
    slots: Partition,
    propensities: Propensities,
    rates: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """List each observed pair a Poisson number of times, at its slots' rate times its exposure."""
    totals = [np.bincount(slots[end], propensities[end], rates.shape[end]) for end in (0, -1)]
    means = rates * np.outer(*totals)
    if not data.directed:  # each pair once, except that a block on the diagonal has both orders
        means = np.triu(means)
    check_size(listed=int(means.sum()))
    means = means.ravel()
    blocks = np.divmod(np.repeat(np.arange(len(means)), rng.poisson(means)), rates.shape[1])
    ends: Any = []
    for end, slot in zip((0, -1), blocks, strict=True):
        order = np.argsort(slots[end], kind="stable")
        places = np.cumsum(totals[end])[slot] - rng.random(len(slot)) * totals[end][slot]
        ends.append(order[_stretches(propensities[end][order], places)])
    if not data.directed:
        ends = np.where(blocks[0] < blocks[1], [np.minimum(*ends), np.maximum(*ends)], ends)
    return data.positions(_observed(data, *ends))


def _stretches(lengths: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Lay some lengths end to end, and return the one that each place lies in.

    A table with steps of the shortest length is out by one at most, and quicker than a search.
    """
    ends, step = lengths.cumsum(), lengths.min()
    table = np.bincount(
        np.ceil(ends[:-1] / step).astype(np.intp), minlength=int(ends[-1] / step) + 2
    )
    found = table.cumsum()[(places / step).astype(np.intp)]
    return found + (places >= np.append(ends[:-1], np.inf)[found])


def _observed(data: Pairs, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the sorted keys of those ordered pairs that the relation observes."""
    kept = (sources <= targets) | data.directed
    kept &= (sources != targets) | data.bipartite | data.self_loops
    keys = np.sort(data.keys(sources[kept], targets[kept]))
    return keys[~among(keys, data.keys(*data.missing.T))]
