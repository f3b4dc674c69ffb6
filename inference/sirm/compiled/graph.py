"""A relation as the compiled loops see it: each node's partners, and where the nodes are.

A *view* is one way to look along the pairs. An undirected relation has one, and the others have
two: from the sources, and from the targets. A node of a directed network uses both, and a node of
two domains the one of its domain. The *mirror* of a view is the other end's.
"""

from typing import NamedTuple

import numpy as np

from inference.core.chance import below
from inference.core.compiling import compiled
from ppl_models.sirm.likelihood import Likelihood

LINKS, ZEROS, SUM, SQUARES = range(4)
"""A block's kinds of statistic. With degree correction its *zeros* are its pairs' exposure. The
last two are of the links' standardised log weights y, and are absent if those are not modelled."""


class Graph(NamedTuple):
    """Each node's links, and then its unobserved pairs. A second domain follows the first."""

    bounds: np.ndarray  # (domain + 1,) each domain's first node
    offsets: np.ndarray  # (2 * node + 1,) where its links begin among the entries, and its gaps
    entries: np.ndarray  # (entry,) 2 * the other node + view
    y: np.ndarray  # (entry,) or empty
    loops: np.ndarray  # (node, kind) its pair with itself: the statistics, with exposure for zeros
    propensities: np.ndarray  # (view, node)
    self_loops: bool


class Memberships(NamedTuple):
    """Each node's few slots, likeliest first, and its probabilities of them. A 0 ends the list.

    Slot 0 of a domain holds its irrelevant nodes, and every other slot a cluster or nothing.
    """

    slots: np.ndarray  # (node, place)
    shares: np.ndarray  # (node, place)

    @classmethod
    def certain(cls, slots: np.ndarray) -> "Memberships":
        """Put each node wholly in one slot. An array of 32-bit slots is shared, not copied."""
        return cls(np.asarray(slots, np.int32).reshape(-1, 1), np.ones((len(slots), 1)))


def build_graph(likelihood: Likelihood) -> Graph:
    """List each node's partners."""
    data, weighted = likelihood.data, likelihood.log_weights is not None
    bounds = np.cumsum([0, *map(len, data.domains)])
    propensities = np.zeros((1 + data.directed, data.n_nodes))
    propensities[0, : bounds[1]], propensities[-1, bounds[-2] :] = likelihood.propensities
    loops = np.zeros((data.n_nodes, 4 if weighted else 2))
    loops[:, ZEROS] = data.self_loops * propensities[0] * propensities[-1]
    owners, entries, y = [], [], np.empty(0)
    for unobserved, listed in enumerate((data.links, data.missing)):
        sources, targets = listed[:, 0], listed[:, 1] + np.int32(bounds[-2])
        apart, own = sources != targets, sources[sources == targets]
        if unobserved:
            loops[own, ZEROS] = 0
        else:
            np.add.at(loops[:, LINKS], own, 1)
        if weighted and not unobserved:
            loops[own, SUM], loops[own, SQUARES] = likelihood.y[~apart], likelihood.y[~apart] ** 2
            y = np.tile(likelihood.y[apart], 2)
        sources, targets = sources[apart], targets[apart]
        owners += [2 * sources + unobserved, 2 * targets + unobserved]
        entries += [2 * targets, 2 * sources + data.directed]
    owner = np.concatenate(owners)
    offsets = np.append(0, np.cumsum(np.bincount(owner, minlength=2 * data.n_nodes)))
    order = np.argsort(owner, kind="stable")
    if weighted:
        y = np.pad(y, (0, len(order) - len(y)))[order]
    listed = np.concatenate(entries).astype(np.int32)[order]
    return Graph(bounds, offsets, listed, y, loops, propensities, bool(data.self_loops))


@compiled("inline")
def share_of(m: Memberships, node: int, place: int) -> float:
    """Return a probability, without a trip to memory where every node has only one place."""
    return 1.0 if m.slots.shape[1] == 1 else m.shares[node, place]


@compiled("inline")
def random_partner(g: Graph, node: int, stream: np.ndarray) -> int:
    """Follow one of a node's links. It must have one."""
    first = g.offsets[2 * node]
    return g.entries[first + below(stream, g.offsets[2 * node + 1] - first)] >> 1
