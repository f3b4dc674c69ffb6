"""A lifted node's conditional with the blocks' parameters integrated out (equations 19 to 24).

Each block of a cluster predicts the node's pairs with one partner slot. A *predictive* here is the
log of their product, less a constant for all slots: what the pairs with irrelevant nodes give a
relevant node, whatever its cluster.
"""

import math

from inference.core.compiling import compiled
from inference.sirm.compiled.blocks import (
    ALPHA,
    BACKGROUND,
    BLOCK,
    DIAGONAL,
    WEIGHTS,
    Blocks,
    background,
    background_weights,
    family,
    in_block,
    in_cell,
    kinds_of,
    layout,
    mirror_of,
    row_of,
    weights_in,
    zeros_of,
)
from inference.sirm.compiled.evidence import (
    NORMAL,
    TIMES,
    Weights,
    evaluate,
    stage,
    stage_weights,
)
from inference.sirm.compiled.graph import LINKS, SQUARES, SUM, ZEROS, Graph
from inference.sirm.compiled.pools import POINTS
from inference.sirm.compiled.table import cells_of, find
from inference.sirm.gibbs.counts import census, irrelevant_weight, is_reached
from inference.sirm.gibbs.state import Chain


@compiled("inline")
def log_conditional(g: Graph, s: Blocks, c: Chain, domain: int, node: int, k: int) -> float:
    """Return log p(slot k | the other nodes' slots), plus its predictive."""
    if k == 0:
        prior = irrelevant_weight(s, domain, census(s, domain)[1])
    else:
        prior = s.sizes[domain, k] if s.sizes[domain, k] else s.hyper[ALPHA + domain, 0]
    return math.log(prior) + log_predictive(g, s, c, domain, node, k)


@compiled("part")
def log_predictive(g: Graph, s: Blocks, c: Chain, domain: int, node: int, k: int) -> float:
    """Return a slot's predictive."""
    if k == 0:
        return _in_background(g, s, c, domain, node)
    first, last, other, square = layout(s, domain)
    size, diagonal = 0 * k, k if square else 0
    for view in range(first, last):
        own = g.propensities[view, node]
        if s.table.sparse:
            size, _, _ = _stage_reached(s, c, view, k, own, diagonal, size)
            size = _stage_unreached(s, c, view, k, own, diagonal, size)
        else:
            size = _stage_every(s, c, view, k, own, diagonal, s.tops[other], size)
    return _in_cluster(g, s, c, domain, node, k, size)


@compiled("inline")
def rough_predictive(g: Graph, s: Blocks, c: Chain, domain: int, node: int, k: int) -> float:
    """Return nearly the same, at the cost of the node's links alone.

    The blocks that it does not reach count as one, with the sum of their posteriors' shapes.
    """
    if k == 0:
        return _in_background(g, s, c, domain, node) if s.relevance else 0.0
    first, last, other, square = layout(s, domain)
    t, size, diagonal = s.table, 0 * k, k if square else 0
    a, b = s.tops[other] * s.hyper[BLOCK, 0], s.tops[other] * s.hyper[BLOCK, 1]
    for view in range(first, last):
        own, row, mirror = g.propensities[view, node], row_of(s, view, k), mirror_of(s, view)
        size, links, mass = _stage_reached(s, c, view, k, own, diagonal, size)
        links = t.totals[LINKS, row] - links - t.cells[LINKS, find(t, row, 0 * k)]
        mass = s.whole[mirror] - mass - s.masses[mirror, 0]
        if diagonal:
            links, mass = links - t.cells[LINKS, find(t, row, k)], mass - s.masses[mirror, k]
        zeros = max(zeros_of(s, s.masses[view, k] * mass, links), 0.0)
        stage(s.batch, size, a + links, b + zeros, 0.0, own * max(mass, 0.0))
        size += 1
    return _in_cluster(g, s, c, domain, node, k, size)


@compiled("inline")
def _in_cluster(g: Graph, s: Blocks, c: Chain, domain: int, node: int, k: int, size: int) -> float:
    """Sum so many staged terms, that of the cluster's own block, and the weights'."""
    first, last, _, square = layout(s, domain)
    if square:
        (links, zeros), x = in_block(s, 0, k, k), _within(g, c, node, k, LINKS)
        exposure = _within(g, c, node, k, ZEROS)
        for view in range(first, last):
            exposure += g.propensities[view, node] * s.masses[mirror_of(s, view), k]
        a, b = s.hyper[DIAGONAL, 0] + links, s.hyper[DIAGONAL, 1] + zeros
        stage(s.batch, size, a, b, x, zeros_of(s, exposure, x))
        size += 1
    found = evaluate(s.batch, size, family(s))
    return found + _weights_in_cluster(g, s, c, domain, node, k) if kinds_of(s) > SUM else found


@compiled("inline")
def _stage_every(
    s: Blocks, c: Chain, view: int, k: int, own: float, diagonal: int, top: int, size: int
) -> int:
    """Stage each block of a dense row, for a node whose propensity is ``own``."""
    a, b, mass, start = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1], s.masses[view, k], row_of(s, view, k)
    start, partners = s.table.starts[start] + 1, s.masses[mirror_of(s, view), 1:]
    links, lacking = s.table.cells[LINKS, start:], s.table.cells[ZEROS, start:]
    x, unseen = c.tally[LINKS, view, 1:], c.tally[ZEROS, view, 1:]
    for at in range(top - 1):
        zeros = zeros_of(s, mass * partners[at] + lacking[at], links[at])
        y = zeros_of(s, own * partners[at] + unseen[at], x[at])
        stage(s.batch, size + at, a + links[at], b + zeros, x[at], y)
    if diagonal:
        stage(s.batch, size + k - 1, a, b, 0.0, 0.0)
    return size + top - 1


@compiled("inline")
def _stage_reached(
    s: Blocks, c: Chain, view: int, k: int, own: float, diagonal: int, size: int
) -> tuple[int, float, float]:
    """Stage the blocks with the clusters that the node reaches.

    Returns:
        The number of terms so far, those blocks' links, and those clusters' mass.
    """
    all_links, all_mass = 0.0, 0.0
    for partner in c.reached[view, : c.reach[view]]:
        if partner and partner != diagonal:
            (links, zeros), x = in_block(s, view, k, partner), c.tally[LINKS, view, partner]
            mass = s.masses[mirror_of(s, view), partner]
            y = zeros_of(s, own * mass + c.tally[ZEROS, view, partner], x)
            stage(s.batch, size, s.hyper[BLOCK, 0] + links, s.hyper[BLOCK, 1] + zeros, x, y)
            size, all_links, all_mass = size + 1, all_links + links, all_mass + mass
    return size, all_links, all_mass


@compiled("inline")
def _stage_unreached(
    s: Blocks, c: Chain, view: int, k: int, own: float, diagonal: int, size: int
) -> int:
    """Stage the other blocks of a sparse row, in which the node has only pairs with no link.

    The masses' pool gives every block as if it were empty. Those that are staged one by one, here
    or by the caller, are taken out of it again.
    """
    t, mirror = s.table, mirror_of(s, view)
    for at in range(len(POINTS)):
        if s.pools[mirror, at]:
            size = _stage_empty(s, view, k, own, POINTS[at], s.pools[mirror, at], size)
    if diagonal:
        size = _stage_empty(s, view, k, own, s.masses[mirror, k], -1.0, size)
    for partner in c.reached[view, : c.reach[view]]:
        if partner and partner != diagonal:
            size = _stage_empty(s, view, k, own, s.masses[mirror, partner], -1.0, size)
    first, last = cells_of(t, row_of(s, view, k), 0)
    for cell in range(first, last):
        partner = t.partners[cell]
        if partner > 0 and partner != diagonal and not is_reached(c, view, partner):
            (links, zeros), mass = in_cell(s, view, k, partner, cell), s.masses[mirror, partner]
            a, b = s.hyper[BLOCK, 0] + links, s.hyper[BLOCK, 1] + zeros
            stage(s.batch, size, a, b, 0.0, own * mass)
            size = _stage_empty(s, view, k, own, mass, -1.0, size + 1)
    return size


@compiled("inline")
def _stage_empty(
    s: Blocks, view: int, k: int, own: float, mass: float, times: float, at: int
) -> int:
    """Stage a block that has no link, with a partner of some mass."""
    a, b = s.hyper[BLOCK, 0], s.hyper[BLOCK, 1] + s.masses[view, k] * mass
    stage(s.batch, at, a, b, 0.0, own * mass)
    s.batch[TIMES, at] = times
    return at + 1


@compiled("inline")
def _within(g: Graph, c: Chain, node: int, k: int, kind: int) -> float:
    """Return the tally of the node's pairs within cluster k: both ways, and with itself."""
    found = g.loops[node, kind]
    for view in range(c.tally.shape[1]):
        found += c.tally[kind, view, k]
    return found


@compiled("inline")
def _stage_growth(s: Blocks, at: int, old: Weights, new: Weights, times: float) -> int:
    """Stage the evidence of a block's weights with some new ones, less that without them."""
    grown = old[0] + new[0], old[1] + new[1], old[2] + new[2]
    stage_weights(s.batch, at, s.hyper[WEIGHTS], grown, times)
    stage_weights(s.batch, at + 1, s.hyper[WEIGHTS], old, -times)
    return at + 2


@compiled("part")
def _weights_in_cluster(g: Graph, s: Blocks, c: Chain, domain: int, node: int, k: int) -> float:
    first, last, _, square = layout(s, domain)
    size, diagonal = 0 * k, k if square else 0
    for view in range(first, last):
        row, added = row_of(s, view, k), c.tally[:, view]
        for at in c.reached[view, : c.reach[view]]:
            if at and at != diagonal and added[LINKS, at]:
                new = added[LINKS, at], added[SUM, at], added[SQUARES, at]
                size = _stage_growth(s, size, weights_in(s, find(s.table, row, at)), new, 1.0)
    if square:
        new = (
            _within(g, c, node, k, LINKS),
            _within(g, c, node, k, SUM),
            _within(g, c, node, k, SQUARES),
        )
        size = _stage_growth(s, size, weights_in(s, find(s.table, k, k)), new, 1.0)
    return evaluate(s.batch, size, NORMAL)


@compiled("inline")
def _added(g: Graph, s: Blocks, c: Chain, domain: int, node: int, kind: int) -> tuple[float, float]:
    """Return what the node adds to the background if irrelevant, and if relevant.

    For the kind `ZEROS` that is exposure.
    """
    first, last, _, _ = layout(s, domain)
    every, some = g.loops[node, kind], 0.0
    for view in range(first, last):
        for partner in c.reached[view, : c.reach[view]]:
            every += c.tally[kind, view, partner]
        some += c.tally[kind, view, 0]
        if kind == ZEROS:
            every += g.propensities[view, node] * s.whole[mirror_of(s, view)]
            some += g.propensities[view, node] * s.masses[mirror_of(s, view), 0]
    return every, some


@compiled("part")
def _in_background(g: Graph, s: Blocks, c: Chain, domain: int, node: int) -> float:
    zero = 0 * node  # a literal would compile the parts again for itself
    links, exposure = _added(g, s, c, domain, node, LINKS), _added(g, s, c, domain, node, ZEROS)
    a = s.hyper[BACKGROUND, 0] + background(s, LINKS)
    b = s.hyper[BACKGROUND, 1] + background(s, ZEROS)
    for at in range(2):
        stage(s.batch, at, a, b, links[at], zeros_of(s, exposure[at], links[at]))
    s.batch[TIMES, 1] = -1.0
    found = evaluate(s.batch, zero + 2, family(s))
    if kinds_of(s) <= SUM:
        return found
    sums, squares = _added(g, s, c, domain, node, SUM), _added(g, s, c, domain, node, SQUARES)
    old = background_weights(s)
    size = _stage_growth(s, zero, old, (links[0], sums[0], squares[0]), 1.0)
    size = _stage_growth(s, size, old, (links[1], sums[1], squares[1]), -1.0)
    return found + evaluate(s.batch, size, NORMAL)
