"""The compiled update of the nodes' states. They go one at a time: all at once can oscillate."""

from typing import NamedTuple

import numpy as np

from inference.core.chance import normalise
from inference.core.compiling import compiled
from inference.core.vectors import add, fill, put


class Neighbours(NamedTuple):
    """The links and the unobserved pairs, as stacked sparse rows: (kind, direction, node)."""

    starts: np.ndarray
    others: np.ndarray
    values: np.ndarray
    weights: np.ndarray  # (direction, node), and then those of the other ends
    partners: np.ndarray
    loops: np.ndarray  # (2, node)


@compiled("entry")
def update_nodes(
    graph: Neighbours,
    states: np.ndarray,
    terms: np.ndarray,
    priors: np.ndarray,
    rows: int,
    totals: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Give each node in turn its best state, with the blocks' and the sticks' factors held.

    Args:
        graph: The relation.
        states: (node, slot), which are changed.
        terms: (direction, 2, other's slot, own slot), from `Likelihood.expected_terms`.
        priors: (domain, slot) expected log probabilities.
        rows: The number of nodes in the first domain.
        totals: (direction, slot) sums of the other ends' weights, which are kept up.
        spare: (2, slot) room.
    """
    (nodes, slots), directions, logits, sums = states.shape, len(terms), spare[0], spare[1]
    for node in range(nodes):
        own = states[node]
        put(logits, 1.0, priors[int(node >= rows)])
        for direction in range(directions):
            add(totals[direction], -graph.partners[direction, node], own)
            for kind in range(2 * (graph.weights[direction, node] > 0)):
                if kind:
                    put(sums, graph.weights[direction, node], totals[direction])
                else:
                    fill(sums, 0.0)
                line = (kind * directions + direction) * nodes + node
                for at in range(graph.starts[line], graph.starts[line + 1]):
                    add(sums, graph.values[at], states[graph.others[at]])
                for slot in range(slots):
                    if sums[slot]:
                        add(logits, sums[slot], terms[direction, kind, slot])
        for kind in range(2):
            for slot in range(slots * (graph.loops[kind, node] > 0)):
                logits[slot] += graph.loops[kind, node] * terms[0, kind, slot, slot]
        normalise(logits)
        for slot in range(slots):
            own[slot] = logits[slot] if logits[slot] > 1e-30 else 0.0
        for direction in range(directions):
            add(totals[direction], graph.partners[direction, node], own)
