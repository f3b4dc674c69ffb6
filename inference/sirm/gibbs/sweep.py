"""The joint Gibbs update of each node's flag and cluster (equations 19 to 24, and 54 to 57)."""

import math

from inference.core.compiling import compiled
from inference.core.numerics import exp, log, uniform
from inference.sirm.gibbs import corrected, counts, plain
from inference.sirm.gibbs.state import ALPHA, SCORE, Graph, Scratch, State
from inference.sirm.gibbs.terms import evaluate, padded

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
            if s.corrected:
                corrected.share(s, w, former, -1.0)
            counts.lift(g, s, domain, node)
            _renew(s, w, domain, former, 1.0)
            if s.corrected:
                corrected.score_blocks(g, s, w, domain, node)
            else:
                plain.score_blocks(s, w, domain)
            slot = _choose(g, s, w, domain, node)
            if s.corrected:
                slot = _judged(g, s, w, domain, node, former, slot)
                corrected.share(s, w, slot, -1.0)
            counts.place(g, s, domain, node, slot)
            _renew(s, w, domain, slot, 1.0)
            if counts.keep_a_slot_empty(s, domain):
                if counts.is_full(s):
                    return
                _renew(s, w, domain, s.tops[domain] - 1, 0.0)


@compiled("part")
def _renew(s: State, w: Scratch, domain: int, k: int, carry: float) -> None:
    """Renew the cache for cluster ``k``, and ``carry`` the change to the others, or not."""
    if k and s.corrected:
        corrected.share(s, w, k, carry)
        corrected.renew(s, w, domain, k)
    elif k:
        plain.renew(s, w, domain, k, carry)


@compiled("inline")
def _judged(g: Graph, s: State, w: Scratch, domain: int, node: int, former: int, slot: int) -> int:
    """Accept a slot that was drawn from rough scores, or stay."""
    if former and not s.sizes[domain, former]:  # the first empty slot stands for them all
        former = counts.census(s, domain)[2]
    if slot == former:
        return slot
    gain = corrected.error(g, s, w, domain, node, slot) - corrected.error(
        g, s, w, domain, node, former
    )
    return slot if log(uniform(s.stream)) < gain else former


@compiled("inline")
def _choose(g: Graph, s: State, w: Scratch, domain: int, node: int) -> int:
    """Add the diagonal blocks, the background and the prior to the scores, and draw a slot."""
    top, score, square = s.tops[domain], w.scores[SCORE], len(s.tops) == 1
    _, relevant, empty = counts.census(s, domain)
    counts.stage_background(g, s, domain, node, 0 * top)
    for k in range(1, top * square):
        counts.stage_diagonal(g, s, node, k, k + 1)
    evaluate(s.batch, top + 1 if square else 2, s.corrected)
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
    sizes, total = s.sizes[domain], 0.0
    for k in range(min(padded(top), len(score))):
        behind = min(score[k] - best, 0.0)
        score[k] = exp(max(behind, _NEGLIGIBLE)) * (behind > _NEGLIGIBLE)
    for k in range(top):
        total += score[k] * (max(sizes[k], 1.0) if k else 1.0)
        score[k] = total
    total *= uniform(s.stream)
    slot = 0
    while score[slot] < total:
        slot += 1
    return slot
