"""What the blocks off the diagonal say of each cluster that a lifted node might join.

A node has no link to most clusters. What those blocks say of a candidate does not depend on the
node, so it is cached as ``silence``, and a move renews one row and one column of it. The clusters
that hold the node's partners then correct the cached sum, by one factor for each partner.
"""

from inference.core.compiling import compiled
from inference.sirm.gibbs.counts import GAPS, ZEROS, layout
from inference.sirm.gibbs.state import BLOCK, PRODUCT, SCORE, Scratch, State
from inference.sirm.gibbs.terms import MOST_FACTORS, absorb, evaluate, stage


@compiled("part")
def renew(s: State, w: Scratch, domain: int, k: int, carry: float) -> None:
    """Recompute the cache for cluster ``k``, and ``carry`` the changes to the other sums, or not.

    With two domains, a cluster's column matters only to the other domain, which renews it all.
    """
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
    evaluate(s.batch, size, s.corrected)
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
def score_blocks(s: State, w: Scratch, domain: int) -> None:
    """Score every cluster by the lifted node's pairs in the blocks off the diagonal."""
    first, last, other, square = layout(s, domain)
    top, score, product = s.tops[domain], w.scores[SCORE], w.scores[PRODUCT]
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
            if x + gaps > MOST_FACTORS:
                for k in range(top):
                    stage(s.batch, k, a + links[k], b + zeros[k], x, y)
                evaluate(s.batch, top, s.corrected)
                for k in range(top):
                    if not (square and k == partner):
                        score[k] += s.batch[4, k] - w.silence[view, k, partner]
                continue
            factors += x + gaps
            if factors > MOST_FACTORS:
                absorb(score, product, top)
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
    absorb(score, product, top)
