"""Keeps the block counts true as nodes leave and join slots."""

from inference.core.compiling import compiled
from inference.sirm.gibbs.state import ALPHA, BACKGROUND, DIAGONAL, RELEVANCE, Graph, State
from inference.sirm.gibbs.terms import stage

GAPS, ZEROS = 2, 4
"""Where the gaps and the zeros begin among the rows of ``tally``. The links come first."""


@compiled("inline")
def layout(s: State, domain: int) -> tuple[int, int, int, bool]:
    """Return the range of a domain's views, its partners' domain, and whether that is itself."""
    if len(s.tops) == 2:
        return domain, domain + 1, 1 - domain, False
    return 0, s.counts.shape[1], 0, True


@compiled("inline")
def put(s: State, kind: int, view: int, k: int, partner: int, count: float) -> None:
    """Set one block's count in both views."""
    s.counts[kind, view, k, partner] = count
    s.counts[kind, s.counts.shape[1] - 1 - view, partner, k] = count


@compiled("part")
def lift(g: Graph, s: State, domain: int, node: int) -> None:
    """Take a node out of its slot, if it is in one, and tally its pairs with the nodes that are."""
    first, last, other, _ = layout(s, domain)
    out, top, slot = s.sizes.shape[1] - 1, s.tops[other], s.slots[node]
    for view in range(first, last):
        for k in range(top):
            s.tally[view, k] = s.tally[GAPS + view, k] = 0.0
    mirror = len(s.masses) - 1
    for at in range(g.offsets[node], g.offsets[node + 1]):
        kind, partner = g.entries[at] & 3, g.entries[at] >> 2
        weight = g.weights[mirror + GAPS - kind, partner] if kind >= GAPS else 1.0
        s.tally[kind, s.slots[partner]] += weight
    if slot != out:
        _enrol(g, s, domain, node, slot, -1.0)
    for view in range(first, last):
        links, gaps, zeros = s.tally[view], s.tally[GAPS + view], s.tally[ZEROS + view]
        own, masses, linked = g.weights[view, node], s.masses[mirror - view], 1.0 - s.corrected
        for k in range(top):
            zeros[k] = own * (masses[k] - gaps[k]) - linked * links[k]
    if slot != out:
        _shift(g, s, domain, node, slot, -1.0)
        s.slots[node] = out


@compiled("inline")
def place(g: Graph, s: State, domain: int, node: int, slot: int) -> None:
    """Put the node that was last lifted in a slot."""
    _shift(g, s, domain, node, slot, 1.0)
    _enrol(g, s, domain, node, slot, 1.0)
    s.slots[node] = slot


@compiled("inline")
def _enrol(g: Graph, s: State, domain: int, node: int, slot: int, sign: float) -> None:
    first, last, _, _ = layout(s, domain)
    s.sizes[domain, slot] += sign
    for view in range(first, last):
        mass = s.masses[view, slot] + sign * g.weights[view, node]
        s.masses[view, slot] = mass if s.sizes[domain, slot] else 0.0


@compiled("part")
def _shift(g: Graph, s: State, domain: int, node: int, slot: int, sign: float) -> None:
    first, last, other, square = layout(s, domain)
    for kind in range(2):
        own = s.counts[kind, first, slot, slot] + sign * g.loops[node, kind]
        for view in range(first, last):
            row, change = s.counts[kind, view, slot], s.tally[ZEROS * kind + view]
            own += sign * change[slot]
            for k in range(s.tops[other]):
                if change[k]:
                    put(s, kind, view, slot, k, row[k] + sign * change[k])
        if square:
            put(s, kind, first, slot, slot, own)


@compiled("inline")
def background(s: State) -> tuple[float, float]:
    """Return the links and the zeros among the pairs that have an irrelevant node."""
    links, zeros = s.counts[0, 0, 0, 0], s.counts[1, 0, 0, 0]
    for view in range(s.counts.shape[1]):
        for k in range(1, s.tops[(1 - view) % len(s.tops)]):
            links += s.counts[0, view, 0, k]
            zeros += s.counts[1, view, 0, k]
    return links, zeros


@compiled("inline")
def census(s: State, domain: int) -> tuple[int, float, int]:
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
def keep_a_slot_empty(s: State, domain: int) -> bool:
    """Bring one more slot into play if the last is taken. Return whether that happened."""
    taken = s.sizes[domain, s.tops[domain] - 1] > 0
    s.tops[domain] += taken
    return taken


@compiled("inline")
def is_full(s: State) -> bool:
    """Whether the slots in play have reached the one that marks a node as out."""
    return max(s.tops[0], s.tops[-1]) >= s.sizes.shape[1]


@compiled("inline")
def irrelevant_weight(s: State, domain: int, relevant: float) -> float:
    """The prior weight of slot 0 where a cluster weighs its size, and a new one alpha (eq. 20)."""
    e, f = s.hyper[RELEVANCE + domain, 0], s.hyper[RELEVANCE + domain, 1]
    return (f + s.sizes[domain, 0]) * (s.hyper[ALPHA + domain, 0] + relevant) / (e + relevant)


@compiled("part")
def stage_background(g: Graph, s: State, domain: int, node: int, at: int) -> None:
    """Stage the lifted node's two background terms: if it is irrelevant, and if it is relevant."""
    first, last, other, _ = layout(s, domain)
    a, b = background(s)
    a, b = a + s.hyper[BACKGROUND, 0], b + s.hyper[BACKGROUND, 1]
    links, zeros, noise_links, noise_zeros = g.loops[node, 0], g.loops[node, 1], 0.0, 0.0
    for view in range(first, last):
        noise_links += s.tally[view, 0]
        noise_zeros += s.tally[ZEROS + view, 0]
        for k in range(s.tops[other]):
            links += s.tally[view, k]
            zeros += s.tally[ZEROS + view, k]
    stage(s.batch, at, a, b, links, zeros)
    stage(s.batch, at + 1, a, b, noise_links, noise_zeros)


@compiled("inline")
def stage_diagonal(g: Graph, s: State, node: int, k: int, at: int) -> None:
    """Stage the lifted node's pairs within cluster ``k``, in both directions and with itself."""
    directed = s.counts.shape[1] - 1
    links = g.loops[node, 0] + s.tally[0, k] + directed * s.tally[1, k]
    zeros = g.loops[node, 1] + s.tally[ZEROS, k] + directed * s.tally[ZEROS + 1, k]
    a, b = s.hyper[DIAGONAL, 0] + s.counts[0, 0, k, k], s.hyper[DIAGONAL, 1] + s.counts[1, 0, k, k]
    stage(s.batch, at, a, b, links, zeros)
