"""The arrays that the compiled sampler works on.

Slot 0 of a domain holds its irrelevant nodes, and every other slot a cluster or nothing. A *view*
is one way to look along the pairs: an undirected relation has one, and the others have two, from
the sources and from the targets. A node of a directed network uses both, and a node of two domains
the one of its domain. ``counts[:, view, k, l]`` always equals ``counts[:, -1 - view, l, k]``.

A block's second statistic is called its *zeros*. With degree correction it is its pairs' weight.
"""

from typing import NamedTuple

import numpy as np

from inference.sirm.gibbs.terms import LANES
from ppl_models.sirm.likelihood import Likelihood

BLOCK, DIAGONAL, BACKGROUND, RELEVANCE, ALPHA = 0, 1, 2, 3, 5
"""The rows of ``hyper``. The last two have a row for each domain."""

SCORE, PRODUCT = 2, 3
"""Rows of ``scores``."""

ROWS = {
    "block_prior": BLOCK,
    "diagonal_prior": DIAGONAL,
    "background_prior": BACKGROUND,
    "relevance_prior": RELEVANCE,
    "column_relevance_prior": RELEVANCE + 1,
    "alpha": ALPHA,
    "column_alpha": ALPHA + 1,
}


class Graph(NamedTuple):
    """Each node's links and unobserved pairs. The second domain's nodes follow the first's."""

    bounds: np.ndarray  # (domain + 1,) each domain's first node
    offsets: np.ndarray  # (node + 1,) each node's first entry
    entries: np.ndarray  # (entry,) 4 * the other node + 2 * unobserved + view
    loops: np.ndarray  # (node, 2) the statistics of its pair with itself
    weights: np.ndarray  # (view, node) as a source, and as a target


class State(NamedTuple):
    """A partition with its counts, and room to work. The last slot marks a node that is out."""

    slots: np.ndarray  # (node,)
    sizes: np.ndarray  # (domain, slot)
    masses: np.ndarray  # (view, slot) the sum of its nodes' weights
    tops: np.ndarray  # (domain,) the slots in play, of which the last is empty
    counts: np.ndarray  # (2, view, slot, slot) links and zeros
    hyper: np.ndarray  # (row, 2) a prior's shapes, or alpha and a spare
    tally: np.ndarray  # (6, slot) one node's links, gaps and zeros with each slot, by view
    batch: np.ndarray  # (5, term) see `terms.evaluate`
    stream: np.ndarray  # (1,) the random generator
    relevance: bool
    corrected: bool


class Scratch(NamedTuple):
    """What only one kind of move needs."""

    silence: np.ndarray  # (view, slot, slot) log p(a new member of k has no link with l)
    moments: np.ndarray  # (2, view, slot) what stands for `silence` with degree correction
    scores: np.ndarray  # (4, slot) each domain's sums of `silence`, a score and a product
    saved: np.ndarray  # (2, 2, view, slot) two slots' rows of `counts`
    masses: np.ndarray  # (2, view) and their masses
    members: np.ndarray  # (2, node) the nodes of a split or a merge, and their former slots


class Moves(NamedTuple):
    """How often each kind of move is tried in a sweep: in each domain, and splits on average."""

    scans: int = 0
    splits: int = 0
    merges: int = 0
    swaps: int = 0
    greedy: bool = False  # judge a merge by the density alone, which is only fit for warm-up


def tuned_moves(slots: list[np.ndarray], greedy: bool) -> Moves:
    """Suit the moves to a partition, so that they cost less than its nodes' updates.

    A refused merge costs about two nodes' updates, and a split those of two clusters.
    """
    clusters = max(len(np.unique(part)) for part in slots)
    splits = max(2, clusters // 6)
    merges = max(splits, min(clusters**2 // 4, min(map(len, slots)) // 12))
    return Moves(1, splits, merges, max(2, clusters // 8), greedy)


def build_graph(likelihood: Likelihood) -> Graph:
    """List each node's partners."""
    data = likelihood.data
    bounds = np.cumsum([0, *map(len, data.domains)])
    weights = np.zeros((1 + data.directed, data.n_nodes))
    weights[0, : bounds[1]], weights[-1, bounds[-2] :] = likelihood.weights
    loops = np.zeros((data.n_nodes, 2))
    loops[:, 1] = data.self_loops * weights[0] * weights[-1]
    owners, entries = [], []
    for unobserved, listed in enumerate((data.links, data.missing)):
        sources, targets = listed[:, 0], listed[:, 1] + np.int32(bounds[-2])
        own = sources[sources == targets]
        np.add.at(loops[:, 0], own, 1 - unobserved)
        loops[own, 1] *= likelihood.corrected and not unobserved
        sources, targets = sources[sources != targets], targets[sources != targets]
        owners += [sources, targets]
        entries += [4 * targets + 2 * unobserved, 4 * sources + 2 * unobserved + data.directed]
    owner = np.concatenate(owners)
    offsets = np.append(0, np.cumsum(np.bincount(owner, minlength=data.n_nodes)))
    order = np.argsort(owner, kind="stable")
    return Graph(bounds, offsets, np.concatenate(entries)[order], loops, weights)


def build_state(
    likelihood: Likelihood,
    slots: np.ndarray,
    hyper: np.ndarray,
    relevance: bool,
    seed: int,
    spare: int,
) -> tuple[State, Scratch]:
    """Close up a partition's empty slots and count it, with room for ``spare`` more clusters."""
    data = likelihood.data
    parts = [_closed_up(part) for part in np.split(slots, [len(data.nodes)][: data.bipartite])]
    tops = np.array([part.max() + 2 for part in parts], np.int64)
    room = int(tops.max() + spare + 1) | 1  # an even stride would crowd the processor's cache
    views = 1 + data.directed
    counts = np.empty((2, views, room, room))
    counts[:, 0] = likelihood.statistics(parts, (room, room))
    counts[:, -1] = counts[:, 0].transpose(0, 2, 1).copy()
    state = State(
        np.concatenate(parts),
        np.array([np.bincount(part, minlength=room) for part in parts], float),
        np.array([np.bincount(parts[-at], likelihood.weights[at], room) for at in range(views)]),
        tops,
        counts,
        hyper.copy(),
        np.zeros((6, room)),
        np.ones((5, room * max(room, 4) + 2 * LANES)),
        np.array([seed], np.uint64),
        relevance,
        likelihood.corrected,
    )
    scratch = Scratch(
        np.zeros((views, room, room)),
        np.zeros((2, views, room)),
        np.zeros((4, room)),
        np.zeros((2, 2, views, room)),
        np.zeros((2, views)),
        np.zeros((2, len(slots)), np.int32),
    )
    return state, scratch


def _closed_up(slots: np.ndarray) -> np.ndarray:
    used = np.bincount(slots) > 0
    used[0] = True
    return (np.cumsum(used, dtype=np.int32) - 1)[slots]
