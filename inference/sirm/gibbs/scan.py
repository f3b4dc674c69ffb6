"""The update of each node's flag and cluster together. Its conditional is::

    p(slot k | the rest)  ~  (other nodes in k) p(its pairs | k, the rest)

With a dense table, the blocks' parameters are drawn for one scan and then forgotten, which makes
the last factor quick. A sparse table has too many blocks for that, so they stay integrated out.

A scan neither opens nor empties a cluster. The other moves do that.
"""

from inference.core.chance import accepts, below
from inference.core.compiling import compiled
from inference.core.numerics import exp, log, uniform
from inference.sirm.compiled import scores
from inference.sirm.compiled.blocks import Blocks, count_blocks
from inference.sirm.compiled.evidence import padded
from inference.sirm.compiled.graph import Graph, Memberships
from inference.sirm.compiled.scores import IMPOSSIBLE, Scores
from inference.sirm.gibbs import counts
from inference.sirm.gibbs.predictive import log_predictive, rough_predictive
from inference.sirm.gibbs.state import Chain

_NEGLIGIBLE = -80.0


@compiled("part")
def scan(g: Graph, m: Memberships, s: Blocks, c: Chain, w: Scores, few: int) -> None:
    """Update every node in turn, and count the blocks again."""
    for domain in range(len(s.tops)):
        while s.tops[domain] > 2 and not s.sizes[domain, s.tops[domain] - 2]:
            s.tops[domain] -= 1
    if not s.table.sparse:
        scores.set_terms(s, w, c.stream, True)
    for domain in range(len(s.tops)):
        sizes, clusters = s.sizes[domain], 0 * domain
        for k in range(s.tops[domain]):
            w.priors[k] = IMPOSSIBLE
            if k and sizes[k]:
                w.priors[k], c.filled[clusters] = log(sizes[k]), k
                clusters += 1
        for node in range(g.bounds[domain], g.bounds[domain + 1]):
            former = c.slots[node]
            if former and sizes[former] == 1:
                continue
            held = w.priors[former]
            _weigh_without(g, s, w, domain, former)
            if s.table.sparse:
                slot = _move_collapsed(g, m, s, c, w, domain, node, clusters)
                if counts.is_full(s):
                    return
            else:
                slot = _move_given_parameters(g, m, s, c, w, domain, node, clusters, few)
            if slot == former:
                w.priors[slot] = held
            elif slot:
                w.priors[slot] = log(sizes[slot])
    count_blocks(g, m, s)  # a sparse table was kept true, but this frees its emptied cells


@compiled("inline")
def _weigh_without(g: Graph, s: Blocks, w: Scores, domain: int, slot: int) -> None:
    """Set the log prior weights as they are without one node of a slot."""
    s.sizes[domain, slot] -= 1
    if slot:
        w.priors[slot] = log(s.sizes[domain, slot])
    if s.relevance:
        relevant = g.bounds[domain + 1] - g.bounds[domain] - 1 - s.sizes[domain, 0]
        w.priors[0] = log(counts.irrelevant_weight(s, domain, relevant))
    s.sizes[domain, slot] += 1


@compiled("inline")
def _move_given_parameters(
    g: Graph,
    m: Memberships,
    s: Blocks,
    c: Chain,
    w: Scores,
    domain: int,
    node: int,
    clusters: int,
    few: int,
) -> int:
    """Make a Gibbs draw among all the slots if the clusters are ``few``, or else among some."""
    former = c.slots[node] + 0
    if clusters <= few:
        scores.score(g, m, s, w, node, s.tops[domain] - 1, True)
        slot = _draw(w, s.tops[domain] - 1, c)
    else:
        count, log_others = _nominate(g, m, c, w, node, clusters)
        scores.score(g, m, s, w, node, count, False)
        w.scores[count - 1] += log_others
        slot = w.candidates[_draw(w, count, c)]
    if slot != former:
        c.slots[node] = slot
        s.sizes[domain, former] -= 1
        s.sizes[domain, slot] += 1
        scores.shift_silence(g, s, w, node, former, -1.0)
        scores.shift_silence(g, s, w, node, slot, 1.0)
    return slot


@compiled("part")
def _move_collapsed(
    g: Graph, m: Memberships, s: Blocks, c: Chain, w: Scores, domain: int, node: int, clusters: int
) -> int:
    """Propose one of some slots by their rough predictives r, and test it by the exact ones p.

    The proposal k does not depend on the node's own slot j, so the Metropolis ratio is::

        (p(k) / r(k)) / (p(j) / r(j))

    Most nodes draw their own slot, and need no test.
    """
    former = c.slots[node] + 0
    count, log_others = _nominate(g, m, c, w, node, clusters)
    counts.lift(g, s, c, domain, node)
    for at in range(count):
        k = w.candidates[at]
        c.rough[k], w.chosen[k] = rough_predictive(g, s, c, domain, node, k), False
        w.scores[at] = w.priors[k] + c.rough[k]
    w.scores[count - 1] += log_others
    slot = w.candidates[_draw(w, count, c)]
    if slot != former:
        log_ratio = log_predictive(g, s, c, domain, node, slot) - c.rough[slot]
        log_ratio -= log_predictive(g, s, c, domain, node, former) - c.rough[former]
        slot = slot if accepts(c.stream, log_ratio) else former
    counts.place(g, s, c, domain, node, slot)
    return slot


@compiled("inline")
def _nominate(
    g: Graph, m: Memberships, c: Chain, w: Scores, node: int, clusters: int
) -> tuple[int, float]:
    """List the slots that the node's links lead to, and last one that stands for the R others.

    That one is the node's own if it is among the R, and otherwise one of them at random. So given
    it, the exact conditional weighs it R times as much, as in Neal's algorithm 8 (2000).

    Returns:
        The number of candidates, and log R, or 0 if there are no others.
    """
    count = scores.nominate_along_links(g, m, w, node, c.stream)
    others, spare = clusters - (count - 1), c.slots[node] + 0
    if not others:
        return count, 0.0
    while w.chosen[spare]:
        spare = c.filled[below(c.stream, clusters)]
    return scores.nominate(w, spare, count), log(float(others))


@compiled("inline")
def _draw(w: Scores, count: int, c: Chain) -> int:
    """Draw a place among so many scores."""
    score, best, total = w.scores, IMPOSSIBLE, 0.0
    for at in range(count):
        best = max(best, score[at])
    for at in range(padded(count)):
        behind = min(score[at] - best, 0.0)
        score[at] = exp(max(behind, _NEGLIGIBLE)) * (behind > _NEGLIGIBLE)
    for at in range(count):
        total += score[at]
        score[at] = total
    total *= uniform(c.stream)
    place = 0
    for at in range(count - 1):
        place += score[at] < total
    return place
