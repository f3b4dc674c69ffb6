"""Gives a node a cluster of its own, or takes that away: how most clusters begin and end."""

import math

import numpy as np

from inference.core.chance import accepts, below
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.sirm.compiled.blocks import Blocks
from inference.sirm.compiled.graph import Graph
from inference.sirm.gibbs import counts
from inference.sirm.gibbs.partners import draw_partner, weigh_partners
from inference.sirm.gibbs.predictive import log_conditional
from inference.sirm.gibbs.regroup import BIRTH, DEATH
from inference.sirm.gibbs.state import Chain


@compiled("part")
def birth_or_death(g: Graph, s: Blocks, c: Chain, domain: int) -> int:
    """Try one of the two, and return 0 if it is refused, or else its kind.

    A birth picks a node, and takes it from its *host*. The death that undoes it picks one of the S
    nodes that are alone, and a host along its links. So the birth's Metropolis ratio is::

        p(alone | the rest) q(host | node)
        ----------------------------------
          p(host | the rest) q(node) S
    """
    born = uniform(c.stream) < 0.5
    node = _any_node(g, c, domain) if born else _lone_node(g, s, c, domain)
    if node < 0 or (g.bounds[domain + 1] - g.bounds[domain] == 1 and not s.relevance):
        return 0
    former = c.slots[node] + 0
    if born and former and s.sizes[domain, former] == 1:
        return 0
    counts.lift(g, s, c, domain, node)
    weigh_partners(s, c, domain, -1 + 0 * node)
    host = former if born else draw_partner(s, c, domain)
    own = counts.census(s, domain)[2] if born else former
    log_ratio = log_conditional(g, s, c, domain, node, own)
    log_ratio -= log_conditional(g, s, c, domain, node, host)
    log_ratio += math.log(c.chances[host] / (_chance(g, domain, node) * (_alone(s, domain) + 1)))
    if not accepts(c.stream, log_ratio if born else -log_ratio):
        counts.place(g, s, c, domain, node, former)
        return 0
    counts.place(g, s, c, domain, node, own if born else host)
    return BIRTH if born else DEATH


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
def _chance(g: Graph, domain: int, node: int) -> float:
    """Return the probability that `_any_node` picks this one."""
    first, last = g.bounds[domain], g.bounds[domain + 1]
    entries = g.offsets[2 * last] - g.offsets[2 * first]
    if not entries:
        return 1 / (last - first)
    return (1 / (last - first) + (g.offsets[2 * node + 2] - g.offsets[2 * node]) / entries) / 2


@compiled("inline")
def _alone(s: Blocks, domain: int) -> int:
    found = 0
    for k in range(1, s.tops[domain]):
        found += s.sizes[domain, k] == 1
    return found


@compiled("inline")
def _lone_node(g: Graph, s: Blocks, c: Chain, domain: int) -> int:
    """Pick one of the nodes that are alone in a cluster, or return -1."""
    alone = _alone(s, domain)
    if not alone:
        return -1
    left, slot = below(c.stream, alone), 0
    while left >= 0:
        slot += 1
        left -= s.sizes[domain, slot] == 1
    node = g.bounds[domain]
    while c.slots[node] != slot:
        node += 1
    return node
