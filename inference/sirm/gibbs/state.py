"""A chain's own arrays, and how often it tries each kind of move."""

from typing import NamedTuple

import numpy as np

from inference.sirm.compiled.blocks import Blocks
from inference.sirm.compiled.graph import Memberships
from inference.sirm.compiled.scores import FEW
from ppl_models.sirm.likelihood import Likelihood


class Chain(NamedTuple):
    """A partition, and room for the collapsed moves.

    The last slot marks a node that is out of them all. The last that is in play is always empty.
    """

    slots: np.ndarray  # (node,)
    stream: np.ndarray  # (1,) the random generator
    tally: np.ndarray  # (kind, view, slot) one node's statistics with each slot
    chances: np.ndarray  # (slot,) of being proposed as a partner
    filled: np.ndarray  # the slots that hold clusters
    saved: np.ndarray  # (2, kind, view, slot) two slots' rows of the counts
    masses: np.ndarray  # (2, view) and their masses
    members: np.ndarray  # (2, node) the nodes of a split or a merge, and their former slots


class Moves(NamedTuple):
    """How often each kind of move is tried in a sweep, in each domain.

    A *pairing* is a split or a merge, at even odds. ``singles`` are collapsed moves of one node.
    """

    scans: int = 0
    pairings: int = 0
    swaps: int = 0
    singles: int = 0
    few: int = FEW  # with more clusters, a scan finds each node's candidates along its links


def tuned_moves(slots: list[np.ndarray], warming: bool) -> Moves:
    """Suit the moves to a partition, so that together they cost about as much as a scan.

    A pairing deals one cluster's nodes and looks at every cluster for each, so its cost does not
    grow with their number. Warm-up has more, to mend the start, and so has a small relation, whose
    chains can converge.
    """
    clusters, nodes = max(len(np.unique(part)) for part in slots), min(map(len, slots))
    pairings = 8 if warming or nodes < 300 else 2
    return Moves(1, pairings, 1, min(max(nodes // (clusters + 10), 10), 200))


def build_state(
    likelihood: Likelihood,
    slots: np.ndarray,
    hyper: np.ndarray,
    relevance: bool,
    seed: int,
    spare: int,
) -> tuple[Memberships, Blocks, Chain]:
    """Close up a partition's empty slots, and leave room for ``spare`` more clusters."""
    data = likelihood.data
    parts = [_closed_up(part) for part in np.split(slots, [len(data.nodes)][: data.bipartite])]
    tops = [int(part.max()) + 2 for part in parts]
    room = (max(tops) + spare + 1) | 1  # an even stride would crowd the processor's cache
    blocks, slots = Blocks.empty(likelihood, relevance, tops, room, hyper), np.concatenate(parts)
    kinds, views = blocks.counts.shape[:2]
    chain = Chain(
        slots,
        np.array([seed], np.uint64),
        np.zeros((kinds, views, room)),
        np.zeros(room),
        np.zeros(room, np.int64),
        np.zeros((2, kinds, views, room)),
        np.zeros((2, views)),
        np.zeros((2, len(slots)), np.int32),
    )
    return Memberships.certain(slots), blocks, chain


def _closed_up(slots: np.ndarray) -> np.ndarray:
    used = np.bincount(slots) > 0
    used[0] = True
    return (np.cumsum(used, dtype=np.int32) - 1)[slots]
