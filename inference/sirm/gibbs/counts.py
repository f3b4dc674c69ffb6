"""Keeps the blocks' statistics true as single nodes leave and join slots."""

from inference.core.compiling import compiled
from inference.sirm.compiled.blocks import (
    ALPHA,
    RELEVANCE,
    Blocks,
    kinds_of,
    layout,
    mirror_of,
    row_of,
)
from inference.sirm.compiled.graph import LINKS, SQUARES, SUM, ZEROS, Graph
from inference.sirm.compiled.pools import pool
from inference.sirm.compiled.table import claim, find, has_overflowed
from inference.sirm.gibbs.state import Chain


@compiled("inline")
def add(s: Blocks, kind: int, view: int, k: int, partner: int, change: float) -> None:
    """Add to what the table holds of one block's statistic, in both views."""
    if change:
        t, row, mirrored = s.table, row_of(s, view, k), row_of(s, mirror_of(s, view), partner)
        t.cells[kind, claim(t, row, partner)] += change
        t.totals[kind, row] += change
        if mirrored != row:
            t.cells[kind, claim(t, mirrored, k)] += change
            t.totals[kind, mirrored] += change


@compiled("inline")
def put(s: Blocks, kind: int, view: int, k: int, partner: int, count: float) -> None:
    """Set it."""
    held = s.table.cells[kind, find(s.table, row_of(s, view, k), partner)]
    add(s, kind, view, k, partner, count - held)


@compiled("inline")
def set_mass(s: Blocks, view: int, k: int, mass: float) -> None:
    """Set a slot's mass, and what follows from it."""
    if s.table.sparse and k:
        pool(s.pools[view], s.masses[view, k], -1.0)
        pool(s.pools[view], mass, 1.0)
    s.whole[view] += mass - s.masses[view, k]
    s.masses[view, k] = mass


@compiled("part")
def lift(g: Graph, s: Blocks, c: Chain, domain: int, node: int) -> None:
    """Take a node out of its slot, if it is in one, and tally its pairs with the nodes that are."""
    out, slot, gaps = s.table.room - 1, c.slots[node] + 0, g.offsets[2 * node + 1]
    for view in range(len(s.masses)):
        for partner in c.reached[view, : c.reach[view]]:
            for kind in range(kinds_of(s)):
                c.tally[kind, view, partner] = 0.0
        c.reach[view] = 0
    for at in range(g.offsets[2 * node], g.offsets[2 * node + 2]):
        view, partner = g.entries[at] & 1, g.entries[at] >> 1
        k = c.slots[partner]
        if k == out:
            continue
        c.reached[view, c.reach[view]] = k
        c.reach[view] += not is_reached(c, view, k)
        if at >= gaps:
            exposure = g.propensities[view, node] * g.propensities[mirror_of(s, view), partner]
            c.tally[ZEROS, view, k] -= exposure
            continue
        c.tally[LINKS, view, k] += 1
        if kinds_of(s) > SUM:
            c.tally[SUM, view, k] += g.y[at]
            c.tally[SQUARES, view, k] += g.y[at] * g.y[at]
    if slot != out:
        _shift(g, s, c, domain, node, slot, -1.0)
        c.slots[node] = out


@compiled("inline")
def is_reached(c: Chain, view: int, k: int) -> bool:
    """Whether the lifted node has a link or an unobserved pair with a slot."""
    return (c.tally[LINKS, view, k] != 0) | (c.tally[ZEROS, view, k] != 0)


@compiled("inline")
def place(g: Graph, s: Blocks, c: Chain, domain: int, node: int, slot: int) -> None:
    """Put the node that was last lifted in a slot."""
    _shift(g, s, c, domain, node, slot, 1.0)
    c.slots[node] = slot


@compiled("part")
def _shift(g: Graph, s: Blocks, c: Chain, domain: int, node: int, slot: int, sign: float) -> None:
    first, last, _, square = layout(s, domain)
    s.sizes[domain, slot] += sign
    for view in range(first, last):
        mass = s.masses[view, slot] + sign * g.propensities[view, node]
        set_mass(s, view, slot, mass if s.sizes[domain, slot] else 0.0)
        for partner in c.reached[view, : c.reach[view]]:
            for kind in range(kinds_of(s)):
                add(s, kind, view, slot, partner, sign * c.tally[kind, view, partner])
    if square:  # the masses' product counts a pair with itself, or half of one, in place of a loop
        with_itself = g.propensities[0, node] * g.propensities[-1, node] * len(s.masses) / 2
        for kind in range(kinds_of(s)):
            own = g.loops[node, kind] - (with_itself if kind == ZEROS else 0.0)
            add(s, kind, first, slot, slot, sign * own)


@compiled("inline")
def census(s: Blocks, domain: int) -> tuple[int, float, int]:
    """Return a domain's numbers of clusters and of relevant nodes, and its first empty slot."""
    clusters, relevant, empty = 0, 0.0, 0
    for k in range(s.tops[domain] - 1, 0, -1):
        relevant += s.sizes[domain, k]
        if s.sizes[domain, k]:
            clusters += 1
        else:
            empty = k
    return clusters, relevant, empty


@compiled("inline")
def keep_a_slot_empty(s: Blocks, domain: int) -> None:
    """Bring one more slot into play if the last is taken."""
    s.tops[domain] += s.sizes[domain, s.tops[domain] - 1] > 0


@compiled("inline")
def is_full(s: Blocks) -> bool:
    """Whether the cells have run out, or the slots in play reach the one that marks a node out."""
    return has_overflowed(s.table) or max(s.tops[0], s.tops[-1]) >= s.table.room


@compiled("inline")
def irrelevant_weight(s: Blocks, domain: int, relevant: float) -> float:
    """The prior weight of slot 0 where a cluster weighs its size, and a new one alpha (eq. 20)."""
    e, f = s.hyper[RELEVANCE + domain, 0], s.hyper[RELEVANCE + domain, 1]
    return (f + s.sizes[domain, 0]) * (s.hyper[ALPHA + domain, 0] + relevant) / (e + relevant)
