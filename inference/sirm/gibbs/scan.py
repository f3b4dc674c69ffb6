"""The Gibbs update of each node's flag and cluster together, given the blocks' parameters.

The parameters are drawn for one scan and then forgotten. With them a node's conditional is::

    p(slot k | the rest)  ~  (other nodes in k) p(its pairs | k, parameters)

A scan neither opens nor empties a cluster. The collapsed moves do that.
"""

from inference.core.chance import below
from inference.core.compiling import compiled
from inference.core.numerics import exp, log, uniform
from inference.sirm.compiled import scores
from inference.sirm.compiled.blocks import Blocks, count_blocks
from inference.sirm.compiled.evidence import padded
from inference.sirm.compiled.graph import Graph, Memberships
from inference.sirm.compiled.scores import IMPOSSIBLE, Scores
from inference.sirm.gibbs.counts import irrelevant_weight
from inference.sirm.gibbs.state import Chain

_NEGLIGIBLE = -80.0


@compiled("part")
def scan(g: Graph, m: Memberships, s: Blocks, c: Chain, w: Scores, few: int) -> None:
    """Update every node in turn, and count the blocks again."""
    for domain in range(len(s.tops)):
        while s.tops[domain] > 2 and not s.sizes[domain, s.tops[domain] - 2]:
            s.tops[domain] -= 1
    scores.set_terms(s, w, c.stream, True)
    for domain in range(len(s.tops)):
        sizes, clusters, nodes = s.sizes[domain], 0, g.bounds[domain + 1] - g.bounds[domain]
        for k in range(s.tops[domain]):
            w.priors[k] = IMPOSSIBLE
            if k and sizes[k]:
                w.priors[k], c.filled[clusters] = log(sizes[k]), k
                clusters += 1
        for node in range(g.bounds[domain], g.bounds[domain + 1]):
            former = c.slots[node]
            if former and sizes[former] == 1:
                continue
            sizes[former] -= 1
            held = w.priors[former]
            if former:
                w.priors[former] = log(sizes[former])
            if s.relevance:
                w.priors[0] = log(irrelevant_weight(s, domain, nodes - 1 - sizes[0]))
            if clusters <= few:
                scores.score(g, m, s, w, node, s.tops[domain] - 1, True)
                slot = _draw(w, s.tops[domain] - 1, c)
            else:
                slot = _draw_along_links(g, m, s, c, w, node, clusters)
            sizes[slot] += 1
            if slot == former:
                w.priors[slot] = held
            else:
                w.priors[slot] = log(sizes[slot]) if slot else w.priors[0]
                c.slots[node] = slot
                scores.shift_silence(g, s, w, node, former, -1.0)
                scores.shift_silence(g, s, w, node, slot, 1.0)
    count_blocks(g, m, s)


@compiled("inline")
def _draw_along_links(
    g: Graph, m: Memberships, s: Blocks, c: Chain, w: Scores, node: int, clusters: int
) -> int:
    """Draw among the slots that the node's links lead to, and one that stands for the R others.

    That one is the node's own if it is among the R, and otherwise one of them at random. So given
    it, the exact conditional weighs it R times as much, as in Neal's algorithm 8 (2000).
    """
    count = scores.nominate_along_links(g, m, w, node, c.stream)
    others, spare = clusters - (count - 1), c.slots[node] + 0
    if others:
        while w.chosen[spare]:
            spare = c.filled[below(c.stream, clusters)]
        count = scores.nominate(w, spare, count)
    scores.score(g, m, s, w, node, count, False)
    if others:
        w.scores[count - 1] += log(float(others))
    return w.candidates[_draw(w, count, c)]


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
