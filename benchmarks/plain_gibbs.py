"""The baseline for a sweep's speed: the paper's update as it is written, compiled.

It serves a directed relation with no loops or gaps and with fixed priors. It is sparse, like the
library's sampler, but spends K^2 log-gamma calls on each node.
"""

import math

import numpy as np
from numba import njit


@njit
def _predictive(a, b, links, zeros):
    after = math.lgamma(a + links) + math.lgamma(b + zeros) - math.lgamma(a + b + links + zeros)
    return after - math.lgamma(a) - math.lgamma(b) + math.lgamma(a + b)


@njit
def _move(links, sizes, tally, slot, sign):
    for k in range(len(sizes)):
        links[slot, k] += sign * tally[0, k]
        links[k, slot] += sign * tally[1, k]
    sizes[slot] += sign


@njit
def _score(links, sizes, tally, used, k, a, b):
    """The log probability of a node's pairs with relevant nodes, were it in cluster ``k``."""
    total = 0.0
    for other in used:
        if other == k:
            count, new = links[k, k], tally[0, k] + tally[1, k]
            zeros = sizes[k] * (sizes[k] - 1) - count
            total += _predictive(a + count, b + zeros, new, 2 * sizes[k] - new)
            continue
        for view, count in enumerate((links[k, other], links[other, k])):
            zeros, new = sizes[k] * sizes[other] - count, tally[view, other]
            total += _predictive(a + count, b + zeros, new, sizes[other] - new)
    return total


@njit
def plain_sweep(offsets, entries, slots, links, sizes, alpha, a, b, uniforms):
    """Update each node's slot in place. Every Beta prior is (a, b), and slot 0 is irrelevant."""
    tally, others = np.zeros((2, len(sizes))), len(slots) - 1
    for node in range(len(slots)):
        tally[:] = 0
        for entry in entries[offsets[2 * node] : offsets[2 * node + 1]]:
            tally[entry & 1, slots[entry >> 1]] += 1
        _move(links, sizes, tally, slots[node], -1)
        used, relevant = np.flatnonzero(sizes[1:]) + 1, others - sizes[0]
        count = links[0].sum() + links[1:, 0].sum()
        noise = (a + count, b + others * (others - 1) - relevant * (relevant - 1) - count)
        every, some = tally.sum(), tally[0, 0] + tally[1, 0]
        shared = _predictive(*noise, some, 2 * sizes[0] - some)
        scores = np.full(len(sizes), -np.inf)
        scores[0] = math.log(b + sizes[0]) + _predictive(*noise, every, 2 * others - every)
        for k in np.append(used, np.argmin(sizes[1:]) + 1):
            prior = (a + relevant) * (sizes[k] if sizes[k] else alpha) / (alpha + relevant)
            scores[k] = math.log(prior) + shared + _score(links, sizes, tally, used, k, a, b)
        weights = np.exp(scores - scores.max()).cumsum()
        slots[node] = (weights < uniforms[node] * weights[-1]).sum()
        _move(links, sizes, tally, slots[node], 1)
