"""A lifted node's conditional with the blocks' parameters integrated out (equations 19 to 24)."""

import math

from inference.core.compiling import compiled
from inference.core.vectors import total
from inference.sirm.compiled.blocks import (
    ALPHA,
    BACKGROUND,
    BLOCK,
    DIAGONAL,
    WEIGHTS,
    Blocks,
    background,
    family,
    layout,
)
from inference.sirm.compiled.evidence import NORMAL, TIMES, evaluate, stage, stage_weights
from inference.sirm.compiled.graph import LINKS, SQUARES, SUM, ZEROS, Graph
from inference.sirm.gibbs.counts import census, irrelevant_weight
from inference.sirm.gibbs.state import Chain

Statistics = tuple[float, float, float]
"""A block's links, and the sums of their y and y^2."""


@compiled("part")
def log_conditional(g: Graph, s: Blocks, c: Chain, domain: int, node: int, k: int) -> float:
    """Return log p(slot k, the node's pairs | the rest), less a constant for all slots.

    The constant is what the pairs with irrelevant nodes give a relevant node, whatever its cluster.
    """
    if k == 0:
        prior = irrelevant_weight(s, domain, census(s, domain)[1])
        return math.log(prior) + _in_background(g, s, c, domain, node)
    prior = s.sizes[domain, k] if s.sizes[domain, k] else s.hyper[ALPHA + domain, 0]
    first, last, other, square = layout(s, domain)
    a, b, top, size = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1], s.tops[other] - 1, 0 * k
    for view in range(first, last):
        links, zeros = s.counts[LINKS, view, k, 1:], s.counts[ZEROS, view, k, 1:]
        x, y = c.tally[LINKS, view, 1:], c.tally[ZEROS, view, 1:]
        for at in range(top):
            stage(s.batch, size + at, a + links[at], b + zeros[at], x[at], y[at])
        if square:
            s.batch[TIMES, size + k - 1] = 0.0
        size += top
    if square:
        a = s.hyper[DIAGONAL, 0] + s.counts[LINKS, 0, k, k]
        b = s.hyper[DIAGONAL, 1] + s.counts[ZEROS, 0, k, k]
        stage(s.batch, size, a, b, _within(g, c, node, k, LINKS), _within(g, c, node, k, ZEROS))
        size += 1
    found = math.log(prior) + evaluate(s.batch, size, family(s))
    return found + _weights_in_cluster(g, s, c, domain, node, k) if len(s.counts) > SUM else found


@compiled("inline")
def _within(g: Graph, c: Chain, node: int, k: int, kind: int) -> float:
    """Return a statistic of the node's pairs within cluster k: both ways, and with itself."""
    found = g.loops[node, kind]
    for view in range(c.tally.shape[1]):
        found += c.tally[kind, view, k]
    return found


@compiled("inline")
def _stage_growth(s: Blocks, at: int, old: Statistics, new: Statistics, times: float) -> int:
    """Stage the evidence of a block's weights with some new ones, less that without them."""
    prior = s.hyper[WEIGHTS]
    stage_weights(s.batch, at, prior, old[0] + new[0], old[1] + new[1], old[2] + new[2], times)
    stage_weights(s.batch, at + 1, prior, old[0], old[1], old[2], -times)
    return at + 2


@compiled("inline")
def _weights_in_cluster(g: Graph, s: Blocks, c: Chain, domain: int, node: int, k: int) -> float:
    first, last, other, square = layout(s, domain)
    size = 0 * k
    for view in range(first, last):
        own, added = s.counts[:, view, k], c.tally[:, view]
        for at in range(1, s.tops[other]):
            new = added[LINKS, at], added[SUM, at], added[SQUARES, at]
            if square and at == k:
                if view:  # the first view has counted it
                    continue
                new = (
                    _within(g, c, node, k, LINKS),
                    _within(g, c, node, k, SUM),
                    _within(g, c, node, k, SQUARES),
                )
            if new[0]:
                old = own[LINKS, at], own[SUM, at], own[SQUARES, at]
                size = _stage_growth(s, size, old, new, 1.0)
    return evaluate(s.batch, size, NORMAL)


@compiled("part")
def _with_background(
    g: Graph, s: Blocks, c: Chain, domain: int, node: int, kind: int
) -> tuple[float, float, float]:
    """Return the background's statistic, and what the node adds if irrelevant and if relevant."""
    first, last, other, _ = layout(s, domain)
    every, some = g.loops[node, kind], 0.0
    for view in range(first, last):
        every += total(c.tally[kind, view, : s.tops[other]])
        some += c.tally[kind, view, 0]
    return background(s, kind), every, some


@compiled("inline")
def _in_background(g: Graph, s: Blocks, c: Chain, domain: int, node: int) -> float:
    zero = 0 * node  # a literal would compile the parts again for itself
    links = _with_background(g, s, c, domain, node, zero + LINKS)
    zeros = _with_background(g, s, c, domain, node, zero + ZEROS)
    a, b = s.hyper[BACKGROUND, 0] + links[0], s.hyper[BACKGROUND, 1] + zeros[0]
    stage(s.batch, zero, a, b, links[1], zeros[1])
    stage(s.batch, zero + 1, a, b, links[2], zeros[2])
    s.batch[TIMES, 1] = -1.0
    found = evaluate(s.batch, zero + 2, family(s))
    if len(s.counts) <= SUM:
        return found
    sums = _with_background(g, s, c, domain, node, zero + SUM)
    squares = _with_background(g, s, c, domain, node, zero + SQUARES)
    old = links[0], sums[0], squares[0]
    size = _stage_growth(s, zero, old, (links[1], sums[1], squares[1]), 1.0)
    size = _stage_growth(s, size, old, (links[2], sums[2], squares[2]), -1.0)
    return found + evaluate(s.batch, size, NORMAL)
