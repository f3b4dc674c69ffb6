"""Moves one node with the blocks' parameters integrated out.

This is how most clusters begin and end. It also stirs the small ones, whose drawn parameters would
hold their few members in place.
"""

import math

import numpy as np

from inference.core.chance import accepts, below, choose
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.sirm.compiled.blocks import Blocks
from inference.sirm.compiled.graph import Graph
from inference.sirm.gibbs import counts
from inference.sirm.gibbs.partners import weigh_partners
from inference.sirm.gibbs.predictive import log_conditional
from inference.sirm.gibbs.regroup import BIRTH, DEATH, HOP
from inference.sirm.gibbs.state import Chain

_BY_GROUP = 0.3  # the share of the picks that take a group first, and then one of its members
_ALONE = 0.1  # the weight of a new cluster, beside a total of 1 for the groups that there are


@compiled("part")
def move_node(g: Graph, s: Blocks, c: Chain, domain: int) -> int:
    """Pick a node, and propose another slot k for it. Return 0 if refused, or else the move's kind.

    With q the chances along its links, and j its own slot, the Metropolis ratio is::

        p(k | the rest) pick(node | in k) q(j) / (1 - q(k))
        ---------------------------------------------------
        p(j | the rest) pick(node | in j) q(k) / (1 - q(j))
    """
    node = _by_group(g, s, c, domain) if uniform(c.stream) < _BY_GROUP else _any_node(g, c, domain)
    former = c.slots[node] + 0
    counts.lift(g, s, c, domain, node)
    weigh_partners(s, c, domain, -1 + 0 * node)
    alone = former > 0 and s.sizes[domain, former] == 0
    new, chances = former if alone else counts.census(s, domain)[2], c.chances[: s.tops[domain]]
    chances[new] = _ALONE
    back, chances[former] = chances[former], 0.0
    others = 0.0
    for chance in chances:
        others += chance
    slot = former
    if others:
        for k in range(len(chances)):
            chances[k] /= others
        slot = choose(c.stream, chances)
        onward = chances[slot] * others
        log_ratio = log_conditional(g, s, c, domain, node, slot)
        log_ratio -= log_conditional(g, s, c, domain, node, former)
        picks = _chance(g, s, domain, node, slot) / _chance(g, s, domain, node, former)
        log_ratio += math.log(picks * back / (others + back - onward) * others / onward)
        slot = slot if accepts(c.stream, log_ratio) else former
    counts.place(g, s, c, domain, node, slot)
    return 0 if slot == former else DEATH if alone else BIRTH if slot == new else HOP


@compiled("inline")
def _any_node(g: Graph, c: Chain, domain: int) -> int:
    """Pick a node uniformly, or half the time by its entries: hubs stand alone more often."""
    first, last = g.bounds[domain], g.bounds[domain + 1]
    entries = g.offsets[2 * last] - g.offsets[2 * first]
    if not entries or uniform(c.stream) < 0.5:
        return first + below(c.stream, last - first)
    entry = g.offsets[2 * first] + below(c.stream, entries)
    return (np.searchsorted(g.offsets, entry, side="right") - 1) // 2


@compiled("inline")
def _by_group(g: Graph, s: Blocks, c: Chain, domain: int) -> int:
    """Pick a slot that has nodes, and then one of those."""
    left, slot = below(c.stream, _groups(s, domain)), -1
    while left >= 0:
        slot += 1
        left -= s.sizes[domain, slot] > 0
    left, node = below(c.stream, int(s.sizes[domain, slot])), g.bounds[domain] - 1
    while left >= 0:
        node += 1
        left -= c.slots[node] == slot
    return node


@compiled("inline")
def _groups(s: Blocks, domain: int) -> int:
    return counts.census(s, domain)[0] + (s.sizes[domain, 0] > 0)


@compiled("inline")
def _chance(g: Graph, s: Blocks, domain: int, node: int, slot: int) -> float:
    """Return the probability that the lifted node would be picked, were it in a slot."""
    first, last, size = g.bounds[domain], g.bounds[domain + 1], s.sizes[domain, slot]
    entries, plain = g.offsets[2 * last] - g.offsets[2 * first], 1 / (last - first)
    if entries:
        plain = (plain + (g.offsets[2 * node + 2] - g.offsets[2 * node]) / entries) / 2
    return _BY_GROUP / ((_groups(s, domain) + (size == 0)) * (size + 1)) + (1 - _BY_GROUP) * plain
