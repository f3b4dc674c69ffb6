"""What the blocks off the diagonal say of each cluster, with degree correction.

That a node of weight w links to nobody costs cluster k the sum, over clusters l, of
``A log(1 + w r)``. A is the block's posterior shape, and r is l's mass over its posterior rate.
That depends on the node, so the cache holds the *moments* ``sum(A r)`` and ``sum(A r^2)``. They
give the sum to second order, and exactly if every r is the same. The scores are therefore a
proposal, and `error` is what a Metropolis step needs to make the update exact.
"""

from inference.core.compiling import compiled
from inference.core.numerics import log
from inference.sirm.gibbs.counts import GAPS, ZEROS, layout
from inference.sirm.gibbs.state import BLOCK, PRODUCT, SCORE, Graph, Scratch, State
from inference.sirm.gibbs.terms import MOST_FACTORS, TINY, absorb, evaluate, padded, stage

_ROUGH = 0.5  # for a cluster so light that w r passes this, the sum is taken in full


@compiled("inline")
def share(s: State, w: Scratch, k: int, sign: float) -> None:
    """Add cluster ``k``'s part to the others' moments, or before it changes, take that out."""
    if k == 0 or len(s.tops) == 2:
        return
    a, b, views = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1], len(s.masses)
    for view in range(views):
        mirror, first, second = views - 1 - view, w.moments[0, view], w.moments[1, view]
        links, zeros, mass = s.counts[0, mirror, k], s.counts[1, mirror, k], s.masses[mirror, k]
        for at in range(s.tops[0]):
            ratio = mass / max(b + zeros[at], TINY)
            term = sign * (a + links[at]) * ratio
            first[at] += term
            second[at] += term * ratio


@compiled("inline")
def renew(s: State, w: Scratch, domain: int, k: int) -> None:
    """Recompute cluster ``k``'s own moments."""
    first, last, other, square = layout(s, domain)
    a, b = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1]
    for view in range(first, last):
        links, zeros, masses = s.counts[0, view, k], s.counts[1, view, k], s.masses[-1 - view]
        low = high = 0.0
        for at in range(1, s.tops[other]):
            ratio = masses[at] / max(b + zeros[at], TINY) * (not (square and at == k))
            low += (a + links[at]) * ratio
            high += (a + links[at]) * ratio * ratio
        w.moments[0, view, k], w.moments[1, view, k] = low, high


@compiled("inline")
def score_blocks(g: Graph, s: State, w: Scratch, domain: int, node: int) -> None:
    """Score every cluster, closely, by the lifted node's pairs in the blocks off the diagonal."""
    first, last, other, square = layout(s, domain)
    top, score, product = s.tops[domain], w.scores[SCORE], w.scores[PRODUCT]
    a, b, factors = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1], 0.0
    lanes, silence, reach = min(padded(top), len(score)), w.scores[0], w.scores[1]
    for k in range(lanes):
        silence[k], reach[k], product[k] = 0.0, 0.0, 1.0
    for view in range(first, last):
        low, high, own = w.moments[0, view], w.moments[1, view], g.weights[view, node]
        for k in range(lanes):
            step = max(own * high[k] / max(low[k], TINY), 1e-6)
            silence[k] -= own * low[k] * log(1 + step) / step
            reach[k] = max(reach[k], step)
    empty = 0
    for k in range(1, top):
        if s.sizes[domain, k] or not empty:
            empty += not s.sizes[domain, k]
            if reach[k] > _ROUGH:
                silence[k] = _silence(g, s, domain, node, k)
    for k in range(lanes):
        score[k] = silence[k]

    for view in range(first, last):
        mirror = len(s.masses) - 1 - view
        for partner in range(1, s.tops[other]):
            x, gaps = s.tally[view, partner], s.tally[GAPS + view, partner]
            if x + gaps == 0:
                continue
            y = s.tally[ZEROS + view, partner]
            whole = g.weights[view, node] * s.masses[mirror, partner]
            links, zeros = s.counts[0, mirror, partner], s.counts[1, mirror, partner]
            if x <= MOST_FACTORS < factors + x:
                absorb(score, product, lanes)
                factors = 0.0
            diagonal = score[partner], product[partner]
            for k in range(lanes if gaps else 0):
                rate = b + zeros[k]
                score[k] += (a + links[k]) * log(max(rate + whole, TINY) / max(rate + y, TINY))
            if x > MOST_FACTORS:
                for k in range(top):
                    stage(s.batch, k, a + links[k], b + zeros[k] + y, x, 0.0)
                evaluate(s.batch, top, s.corrected)
                for k in range(top):
                    score[k] += s.batch[4, k]
            else:
                factors += x
                for j in range(int(x)):
                    for k in range(lanes):
                        product[k] *= (links[k] + (a + j)) / max(zeros[k] + (b + y), TINY)
            if square:
                score[partner], product[partner] = diagonal
    absorb(score, product, lanes)


@compiled("inline")
def error(g: Graph, s: State, w: Scratch, domain: int, node: int, k: int) -> float:
    """Return what a slot's last score lacked."""
    return _silence(g, s, domain, node, k) - w.scores[0, k] if k else 0.0


@compiled("part")
def _silence(g: Graph, s: State, domain: int, node: int, k: int) -> float:
    first, last, other, square = layout(s, domain)
    a, b, terms, total = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1], s.batch[4], 0.0
    for view in range(first, last):
        links, zeros, masses = s.counts[0, view, k], s.counts[1, view, k], s.masses[-1 - view]
        own = g.weights[view, node]
        for at in range(min(padded(s.tops[other]), len(links))):
            terms[at] = (a + links[at]) * log(1 + own * masses[at] / max(b + zeros[at], TINY))
        terms[k * square] = 0.0
        for at in range(1, s.tops[other]):
            total -= terms[at]
    return total
