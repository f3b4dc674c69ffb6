"""Keeps the blocks' statistics true as single nodes leave and join slots."""

from inference.core.compiling import compiled
from inference.core.vectors import fill
from inference.sirm.compiled.blocks import ALPHA, RELEVANCE, Blocks, layout
from inference.sirm.compiled.graph import LINKS, SQUARES, SUM, ZEROS, Graph
from inference.sirm.gibbs.state import Chain


@compiled("inline")
def put(s: Blocks, kind: int, view: int, k: int, partner: int, count: float) -> None:
    """Set one block's statistic in both views."""
    s.counts[kind, view, k, partner] = count
    s.counts[kind, s.counts.shape[1] - 1 - view, partner, k] = count


@compiled("part")
def lift(g: Graph, s: Blocks, c: Chain, domain: int, node: int) -> None:
    """Take a node out of its slot, if it is in one, and tally its pairs with the nodes that are."""
    first, last, other, _ = layout(s, domain)
    out, top, slot = s.sizes.shape[1] - 1, s.tops[other], c.slots[node]
    for kind in range(len(s.counts)):
        for view in range(first, last):
            fill(c.tally[kind, view, :top], 0.0)
    mirror, gaps = len(s.masses) - 1, g.offsets[2 * node + 1]
    for at in range(g.offsets[2 * node], g.offsets[2 * node + 2]):
        view, partner = g.entries[at] & 1, g.entries[at] >> 1
        if at >= gaps:
            c.tally[ZEROS, view, c.slots[partner]] -= g.propensities[mirror - view, partner]
            continue
        c.tally[LINKS, view, c.slots[partner]] += 1
        if len(s.counts) > SUM:
            c.tally[SUM, view, c.slots[partner]] += g.y[at]
            c.tally[SQUARES, view, c.slots[partner]] += g.y[at] * g.y[at]
    if slot != out:
        _enrol(g, s, domain, node, slot, -1.0)
    for view in range(first, last):
        links, zeros = c.tally[LINKS, view], c.tally[ZEROS, view]
        own, masses, linked = g.propensities[view, node], s.masses[mirror - view], 1.0 - s.corrected
        for k in range(top):
            zeros[k] = own * (masses[k] + zeros[k]) - linked * links[k]
    if slot != out:
        _shift(g, s, c, domain, node, slot, -1.0)
        c.slots[node] = out


@compiled("part")
def place(g: Graph, s: Blocks, c: Chain, domain: int, node: int, slot: int) -> None:
    """Put the node that was last lifted in a slot."""
    _shift(g, s, c, domain, node, slot, 1.0)
    _enrol(g, s, domain, node, slot, 1.0)
    c.slots[node] = slot


@compiled("inline")
def _enrol(g: Graph, s: Blocks, domain: int, node: int, slot: int, sign: float) -> None:
    first, last, _, _ = layout(s, domain)
    s.sizes[domain, slot] += sign
    for view in range(first, last):
        mass = s.masses[view, slot] + sign * g.propensities[view, node]
        s.masses[view, slot] = mass if s.sizes[domain, slot] else 0.0


@compiled("inline")
def _shift(g: Graph, s: Blocks, c: Chain, domain: int, node: int, slot: int, sign: float) -> None:
    first, last, other, square = layout(s, domain)
    for kind in range(len(s.counts)):
        own = s.counts[kind, first, slot, slot] + sign * g.loops[node, kind]
        for view in range(first, last):
            row, change = s.counts[kind, view, slot], c.tally[kind, view]
            own += sign * change[slot]
            for k in range(s.tops[other]):
                if change[k]:
                    put(s, kind, view, slot, k, row[k] + sign * change[k])
        if square:
            put(s, kind, first, slot, slot, own)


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
    """Whether the slots in play have reached the one that marks a node as out."""
    return max(s.tops[0], s.tops[-1]) >= s.sizes.shape[1]


@compiled("inline")
def irrelevant_weight(s: Blocks, domain: int, relevant: float) -> float:
    """The prior weight of slot 0 where a cluster weighs its size, and a new one alpha (eq. 20)."""
    e, f = s.hyper[RELEVANCE + domain, 0], s.hyper[RELEVANCE + domain, 1]
    return (f + s.sizes[domain, 0]) * (s.hyper[ALPHA + domain, 0] + relevant) / (e + relevant)
