"""A chain's own arrays, and how often it tries each kind of move."""

from typing import NamedTuple

import numpy as np

from inference.sirm.compiled.blocks import Blocks
from inference.sirm.compiled.graph import Memberships
from inference.sirm.compiled.scores import FEW
from inference.sirm.result.draws import by_domain
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.likelihood import Likelihood

_BLOCKS_A_LINK = 5  # where the two tables' sweeps take about the same time
_PADDING = 0.1  # a dense table is square, and a cell that is no block's costs so much of a block


class Chain(NamedTuple):
    """A partition, and room for the collapsed moves.

    The last slot marks a node that is out of them all. The last that is in play is always empty.
    """

    slots: np.ndarray  # (node,)
    stream: np.ndarray  # (1,) the random generator
    tally: np.ndarray  # (kind, view, slot) the lifted node's pairs, as the table holds a block's
    reached: np.ndarray  # (view, place) the slots in which its tally is not 0
    reach: np.ndarray  # (view,) their number
    rough: np.ndarray  # (slot,) its rough predictives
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
    sparse: bool = False  # whether only the blocks that hold links are kept


def tuned_moves(data: Pairs, slots: np.ndarray, warming: bool) -> Moves:
    """Suit the moves to a partition, so that together they cost about as much as a scan.

    A pairing deals one cluster's nodes and looks at every cluster for each, so its cost does not
    grow with their number. Warm-up has more, to mend the start, and so has a small relation, whose
    chains can converge.

    A dense table's scan pays for each block, and a sparse one's pays several times as much for each
    link. The cheaper is chosen, so a sweep's cost is bounded by the links in either case.
    """
    clusters = [len(np.unique(part)) for part in by_domain(data, slots)]
    nodes, blocks = min(data.shape), clusters[0] * clusters[-1] // (1 if data.directed else 2)
    blocks += int(_PADDING * max(clusters) * (max(clusters) - min(clusters)))
    pairings = 8 if warming or nodes < 300 else 2
    singles = min(max(nodes // (max(clusters) + 10), 10), 200)
    sparse = max(clusters) > FEW and blocks > _BLOCKS_A_LINK * (len(data.links) + len(data.missing))
    return Moves(1, pairings, 1, singles, sparse=sparse)


def build_state(
    likelihood: Likelihood,
    slots: np.ndarray,
    hyper: np.ndarray,
    relevance: bool,
    seed: int,
    spare: int,
    cells: int | None,
) -> tuple[Memberships, Blocks, Chain]:
    """Close up a partition's empty slots, and leave room for ``spare`` more clusters.

    With a number of ``cells``, the table is sparse.
    """
    data = likelihood.data
    parts = [_closed_up(part) for part in by_domain(data, slots)]
    tops = [int(part.max()) + 2 for part in parts]
    room = (max(tops) + spare + 1) | 1  # an even stride would crowd the processor's cache
    blocks = Blocks.empty(likelihood, relevance, tops, room, hyper, cells)
    slots, kinds, views = np.concatenate(parts), len(blocks.table.cells), len(blocks.masses)
    chain = Chain(
        slots,
        np.array([seed], np.uint64),
        np.zeros((kinds, views, room)),
        np.zeros((views, room), np.int64),
        np.zeros(views, np.int64),
        np.zeros(room),
        np.zeros(room),
        np.zeros(room, np.int64),
        np.zeros((2, kinds, views, room)),
        np.zeros((2, views)),
        np.zeros((2, len(slots)), np.int32),
    )
    return Memberships.certain(slots), blocks.with_batch(len(data.links)), chain


def _closed_up(slots: np.ndarray) -> np.ndarray:
    used = np.bincount(slots) > 0
    used[0] = True
    return (np.cumsum(used, dtype=np.int32) - 1)[slots]
