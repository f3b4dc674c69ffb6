"""The joint Gibbs update of each node's flag and cluster (equations 19 to 24, and 54 to 57).

A node has no link to most clusters. What those blocks say of a candidate does not depend on the
node, so it is cached as ``silence``, and a move renews one row and one column of it. The clusters
that hold the node's partners then correct the cached sum, by one factor for each partner.
"""

import math

from inference.core.compiling import compiled
from inference.core.numerics import log, uniform
from inference.sirm.gibbs import counts
from inference.sirm.gibbs.beta import evaluate, stage
from inference.sirm.gibbs.counts import GAPS, ZEROS, layout
from inference.sirm.gibbs.state import ALPHA, BLOCK, Graph, Scratch, State

_SCORE, _PRODUCT = 2, 3
_MOST_FACTORS = 12  # so many cannot overflow a product, and more are slower than `evaluate`
_NEGLIGIBLE = -80.0


@compiled("part")
def sweep(g: Graph, s: State, w: Scratch) -> None:
    """Update every node in turn. Stop early if the slots run out."""
    for domain in range(len(s.tops)):
        while s.tops[domain] > 2 and not s.sizes[domain, s.tops[domain] - 2]:
            s.tops[domain] -= 1
    for domain in range(len(s.tops)):
        for k in range(1, s.tops[domain]):
            _renew(s, w, domain, k, 0.0)
        for node in range(g.bounds[domain], g.bounds[domain + 1]):
            former = s.slots[node] + 0
            counts.lift(g, s, domain, node)
            _renew(s, w, domain, former, 1.0)
            _score_blocks(s, w, domain)
            slot = _choose(g, s, w, domain, node)
            counts.place(g, s, domain, node, slot)
            _renew(s, w, domain, slot, 1.0)
            if counts.keep_a_slot_empty(s, domain):
                if counts.is_full(s):
                    return
                _renew(s, w, domain, s.tops[domain] - 1, 0.0)


@compiled("part")
def _renew(s: State, w: Scratch, domain: int, k: int, carry: float) -> None:
    """Recompute the cache for cluster ``k``, and ``carry`` the changes to the other sums, or not.

    With two domains, a cluster's column matters only to the other domain, which renews it all.
    """
    if k == 0:
        return
    first, last, other, square = layout(s, domain)
    top, size = s.tops[other] - 1, 0
    for view in range(first, last):
        links, zeros = s.counts[0, view, k, 1:], s.counts[1, view, k, 1:]
        for side in range(1 + square):
            terms, partners = s.batch[:, size:], s.sizes[other, 1:]
            a, b, own = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1], s.sizes[domain, k]
            for at in range(top):
                stage(terms, at, a + links[at], b + zeros[at], 0.0, own if side else partners[at])
            size += top
    evaluate(s.batch, size)
    total, size = 0.0, 0
    for view in range(first, last):
        for side in range(1 + square):
            if square:
                s.batch[4, size + k - 1] = 0.0  # the diagonal block is scored on its own
            for at in range(top):
                term = s.batch[4, size + at]
                if side:
                    w.scores[0, at + 1] += carry * (term - w.silence[last - 1 - view, at + 1, k])
                    w.silence[last - 1 - view, at + 1, k] = term
                else:
                    w.silence[view, k, at + 1] = term
                    total += term
            size += top
    w.scores[domain, k] = total


@compiled("part")
def _score_blocks(s: State, w: Scratch, domain: int) -> None:
    """Score every cluster by the lifted node's pairs in the blocks off the diagonal."""
    first, last, other, square = layout(s, domain)
    top, score, product = s.tops[domain], w.scores[_SCORE], w.scores[_PRODUCT]
    a, b, factors = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1], 0.0
    for k in range(top):
        score[k], product[k] = w.scores[domain, k], 1.0
    for view in range(first, last):
        mirror = s.counts.shape[1] - 1 - view
        for partner in range(1, s.tops[other]):
            x, gaps = s.tally[view, partner], s.tally[GAPS + view, partner]
            if x + gaps == 0:
                continue
            y = s.tally[ZEROS + view, partner]
            links, zeros = s.counts[0, mirror, partner], s.counts[1, mirror, partner]
            if x + gaps > _MOST_FACTORS:
                for k in range(top):
                    stage(s.batch, k, a + links[k], b + zeros[k], x, y)
                evaluate(s.batch, top)
                for k in range(top):
                    if not (square and k == partner):
                        score[k] += s.batch[4, k] - w.silence[view, k, partner]
                continue
            factors += x + gaps
            if factors > _MOST_FACTORS:
                _absorb(w, top)
                factors = x + gaps
            diagonal = product[partner]
            for j in range(int(x)):
                for k in range(top):
                    product[k] *= (links[k] + (a + j)) / (zeros[k] + (b + y + j))
            for j in range(int(gaps)):
                for k in range(top):
                    product[k] *= 1 + (links[k] + a) / (zeros[k] + (b + x + y + j))
            if square:
                product[partner] = diagonal
    _absorb(w, top)


@compiled("inline")
def _absorb(w: Scratch, top: int) -> None:
    score, product = w.scores[_SCORE], w.scores[_PRODUCT]
    for k in range(top):
        score[k] += log(product[k])
        product[k] = 1.0


@compiled("part")
def _choose(g: Graph, s: State, w: Scratch, domain: int, node: int) -> int:
    """Add the diagonal blocks, the background and the prior to the scores, and draw a slot."""
    top, score, square = s.tops[domain], w.scores[_SCORE], len(s.tops) == 1
    _, relevant, empty = counts.census(s, domain)
    counts.stage_background(g, s, domain, node, 0 * top)
    for k in range(1, top * square):
        counts.stage_diagonal(g, s, node, k, k + 1)
    evaluate(s.batch, top + 1 if square else 2)
    best = score[0] = -math.inf
    if s.relevance:
        weight = counts.irrelevant_weight(s, domain, relevant)
        best = score[0] = s.batch[4, 0] - s.batch[4, 1] + log(weight)
    for k in range(1, top):
        if square:
            score[k] += s.batch[4, k + 1]
        if k == empty:
            score[k] += log(s.hyper[ALPHA + domain, 0])
        elif not s.sizes[domain, k]:
            score[k] = -math.inf
        best = max(best, score[k])
    total = 0.0
    for k in range(top):
        if score[k] - best > _NEGLIGIBLE:
            total += math.exp(score[k] - best) * (max(s.sizes[domain, k], 1.0) if k else 1.0)
        score[k] = total
    total *= uniform(s.stream)
    slot = 0
    while score[slot] < total:
        slot += 1
    return slot
