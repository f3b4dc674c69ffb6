"""Metropolis-Hastings moves of whole groups: splits, merges, and swaps with the irrelevant set.

The irrelevant set counts as a group, so a split can draw a cluster out of the noise, and a merge
can dissolve one into it. Each move returns 0 if refused, or else its kind.
"""

import math

from inference.core.chance import choose
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.sirm.compiled.blocks import (
    ALPHA,
    BACKGROUND,
    BLOCK,
    DIAGONAL,
    RELEVANCE,
    WEIGHTS,
    Blocks,
    background,
    background_weights,
    family,
    in_cell,
    kinds_of,
    layout,
    row_of,
    weights_in,
)
from inference.sirm.compiled.evidence import NORMAL, evaluate, stage, stage_weights
from inference.sirm.compiled.graph import LINKS, ZEROS, Graph
from inference.sirm.compiled.table import find
from inference.sirm.gibbs import counts
from inference.sirm.gibbs.partners import weigh_partners
from inference.sirm.gibbs.predictive import log_conditional
from inference.sirm.gibbs.state import Chain

MOVES = (
    "refused",
    "split",
    "merge",
    "emerge",
    "dissolve",
    "swap",
    "promote",
    "demote",
    "birth",
    "death",
    "hop",
)
"""``emerge`` and ``dissolve`` split and merge with the irrelevant set. ``promote`` makes that whole
set a new cluster, and ``demote``, its reverse, makes a cluster the set when it is empty. The last
three move one node: to a new cluster, out of its own, or between two groups."""

_SPLIT, _MERGE, _EMERGE, _DISSOLVE, _SWAP, _PROMOTE, _DEMOTE, BIRTH, DEATH, HOP = range(1, 11)
_MOST_SCANS = 3


@compiled("part")
def swap(g: Graph, s: Blocks, c: Chain, domain: int) -> int:
    """Propose that the irrelevant set and one cluster, or an empty slot, trade their nodes."""
    clusters, _, empty = counts.census(s, domain)
    a, pick = 0 * empty, int(uniform(c.stream) * (clusters + 1))
    b = empty if pick == clusters else _cluster(s, domain, pick)
    noise, size = s.sizes[domain, a], s.sizes[domain, b]
    if noise + size == 0:
        return 0
    after = clusters + (noise > 0) - (size > 0)
    threshold = math.log(uniform(c.stream) * (after + 1) / (clusters + 1))
    threshold += _local_density(s, domain, a, b)
    _save(s, c, domain, a, b)
    _send(s, c, domain, a, b, b, a, noise, size)
    if _local_density(s, domain, a, b) < threshold:
        _send(s, c, domain, a, b, a, b, noise, size)
        return 0
    _relabel(g, c, domain, a, b, b)
    return _SWAP if noise and size else _PROMOTE if noise else _DEMOTE


@compiled("part")
def split_or_merge(g: Graph, s: Blocks, c: Chain, domain: int) -> int:
    """Propose to split slot ``b`` off a group ``a``, or to merge it into one.

    A split picks one of G groups, and an anchor for each part. The merge that undoes it picks ``b``
    among K clusters, and ``a`` along its links. So the split's Metropolis ratio is::

                p(split) q(a | b) / K
        --------------------------------------
        p(merged) q(anchors) q(allocation) / G
    """
    clusters, _, b = counts.census(s, domain)
    merging = uniform(c.stream) < 0.5
    groups = clusters + s.relevance - merging
    if groups < 1:
        return 0
    if merging:
        if not clusters:
            return 0
        b = _cluster(s, domain, int(uniform(c.stream) * clusters))
        weigh_partners(s, c, domain, b)
        a = choose(c.stream, c.chances[: s.tops[domain]])
    else:
        a = _cluster(s, domain, int(uniform(c.stream) * groups) - s.relevance)
    size_a, size_b = s.sizes[domain, a], s.sizes[domain, b]
    size = int(size_a + size_b)
    if size < 1 + (a > 0):
        return 0

    threshold = math.log(uniform(c.stream)) + _local_density(s, domain, a, b)
    _save(s, c, domain, a, b)
    if merging:
        _send(s, c, domain, a, b, a, a, size_a, size_b)
        threshold -= _local_density(s, domain, a, b)
        threshold += _log_odds(a, size_a, size_b, c.chances[a] * groups / clusters)
        if threshold > 0:  # it would fail even if the reverse split were certain
            _send(s, c, domain, a, b, a, b, size_a, size_b)
            return 0
    _gather(g, s, c, domain, a, b, merging)
    _send(s, c, domain, a, b, -b, -b, size_a, size_b)
    log_proposal = _allocate(g, s, c, domain, a, b, size, threshold if merging else -math.inf)
    size_a, size_b = s.sizes[domain, a], s.sizes[domain, b]
    if merging:
        accepted = log_proposal > threshold
    else:
        weigh_partners(s, c, domain, b)
        odds = _log_odds(a, size_a, size_b, c.chances[a] * groups / (clusters + 1))
        accepted = _local_density(s, domain, a, b) + odds - log_proposal > threshold
    if accepted == merging:
        _save(s, c, domain, a, b)
        _send(s, c, domain, a, b, a, a, size_a, size_b)
        _relabel(g, c, domain, a, b, a)
    if not accepted:
        return 0
    return (_MERGE if a else _DISSOLVE) if merging else (_SPLIT if a else _EMERGE)


@compiled("inline")
def _cluster(s: Blocks, domain: int, number: int) -> int:
    """The slot of a cluster, counting from 0. Number -1 is the irrelevant set."""
    slot = 0
    while number >= 0:
        slot += 1
        number -= s.sizes[domain, slot] > 0
    return slot


@compiled("inline")
def _relabel(g: Graph, c: Chain, domain: int, a: int, b: int, to_a: int) -> None:
    """Move the nodes of ``b`` to ``a``, and those of ``a`` to ``to_a``."""
    slots = c.slots[g.bounds[domain] : g.bounds[domain + 1]]
    for at in range(len(slots)):
        slots[at] = to_a if slots[at] == a else a if slots[at] == b else slots[at]


@compiled("inline")
def _log_odds(a: int, size_a: float, size_b: float, picks: float) -> float:
    """The log odds of picking a merge and its anchors, against the split that it undoes."""
    size = size_a + size_b
    anchors = size / size_b * ((size - 1) / size_a if a else 1.0)
    return math.log(anchors * picks)


@compiled("inline")
def _gather(g: Graph, s: Blocks, c: Chain, domain: int, a: int, b: int, merging: bool) -> None:
    """List both slots' nodes in a random order, after an anchor for ``b`` and one for ``a``.

    The irrelevant set needs no anchor, since its name tells it from the other part.
    """
    nodes, size = c.members[0], 0
    for node in range(g.bounds[domain], g.bounds[domain + 1]):
        if c.slots[node] == a or c.slots[node] == b:
            nodes[size] = node
            size += 1
    for at in range(size):
        while True:
            pick = at + int(uniform(c.stream) * (size - at))
            if not merging or at > (a > 0) or c.slots[nodes[pick]] == (a if at else b):
                break
        nodes[at], nodes[pick] = nodes[pick], nodes[at]
        c.members[1, at] = c.slots[nodes[at]]
        c.slots[nodes[at]] = s.sizes.shape[1] - 1


@compiled("inline")
def _allocate(
    g: Graph, s: Blocks, c: Chain, domain: int, a: int, b: int, size: int, floor: float
) -> float:
    """Deal the gathered nodes to two slots, and return the log probability of the last scan.

    The first scan places each node given those before it, and any others are restricted Gibbs
    scans. For a merge, the last scan is made to restore the split that it would undo, and it
    fails below a ``floor``. A split has none.
    """
    anchors, log_proposal, merging = 1 + (a > 0), 0.0, floor > -math.inf
    scans = 1 + int(uniform(c.stream) * _MOST_SCANS)
    for scan in range(scans):
        for at in range(anchors if scan else 0, size):
            node = c.members[0, at] + 0
            counts.lift(g, s, c, domain, node)
            slot = a if at else b
            if log_proposal < floor:  # the merge has failed, so only the split is left to restore
                slot = c.members[1, at]
            elif at >= anchors:
                odds = log_conditional(g, s, c, domain, node, b)
                odds -= log_conditional(g, s, c, domain, node, a)
                log_a = -max(odds, 0.0) - math.log1p(math.exp(-abs(odds)))
                if merging and scan == scans - 1:
                    slot = c.members[1, at]
                elif math.log(uniform(c.stream)) > log_a:
                    slot = b
                if scan == scans - 1:
                    log_proposal += log_a if slot == a else log_a + odds
            counts.place(g, s, c, domain, node, slot)
    return log_proposal


@compiled("part")
def _local_density(s: Blocks, domain: int, a: int, b: int) -> float:
    """The terms of the log density that change when nodes move between two slots."""
    clusters, relevant, _ = counts.census(s, domain)
    alpha = s.hyper[ALPHA + domain, 0]
    total = clusters * math.log(alpha) - math.lgamma(alpha + relevant)
    for k in (a, b):
        if k and s.sizes[domain, k]:
            total += math.lgamma(s.sizes[domain, k])
    if a == 0:
        prior = s.hyper[RELEVANCE + domain]
        total += math.lgamma(prior[0] + relevant) + math.lgamma(prior[1] + s.sizes[domain, 0])
    for part in range(kinds_of(s) // 2):
        size = _stage_blocks(s, domain, a, b, part > 0)
        total += evaluate(s.batch, size, NORMAL if part else family(s))
    return total


@compiled("inline")
def _stage_blocks(s: Blocks, domain: int, a: int, b: int, weights: bool) -> int:
    """Stage the links, or the weights, of each block that either slot is part of."""
    first, last, other, square = layout(s, domain)
    size, shared = 0 * a, s.hyper[WEIGHTS]
    for k in (a, b):
        if k == 0 or not s.sizes[domain, k]:
            continue
        for view in range(first, last):
            for at in range(1, s.tops[other]):
                if square and ((at == k and view) or (k == b and at == a)):  # met already
                    continue
                cell = find(s.table, row_of(s, view, k), at)
                links, zeros = in_cell(s, view, k, at, cell)
                if not weights:
                    row = DIAGONAL if square and at == k else BLOCK
                    stage(s.batch, size, s.hyper[row, 0], s.hyper[row, 1], links, zeros)
                    size += 1
                elif links:
                    stage_weights(s.batch, size, shared, weights_in(s, cell), 1.0)
                    size += 1
    if a:
        return size
    if weights:
        stage_weights(s.batch, size, shared, background_weights(s), 1.0)
    else:
        prior = s.hyper[BACKGROUND]
        stage(s.batch, size, prior[0], prior[1], background(s, LINKS), background(s, ZEROS))
    return size + 1


@compiled("part")
def _save(s: Blocks, c: Chain, domain: int, a: int, b: int) -> None:
    first, last, other, _ = layout(s, domain)
    for view in range(first, last):
        c.masses[0, view], c.masses[1, view] = s.masses[view, a], s.masses[view, b]
        for at, slot in enumerate((a, b)):
            for k in range(s.tops[other]):
                cell = find(s.table, row_of(s, view, slot), k)
                for kind in range(kinds_of(s)):
                    c.saved[at, kind, view, k] = s.table.cells[kind, cell]


@compiled("part")
def _send(
    s: Blocks,
    c: Chain,
    domain: int,
    a: int,
    b: int,
    to_a: int,
    to_b: int,
    size_a: float,
    size_b: float,
) -> None:
    """Set the counts as if the saved ``a`` went to ``to_a``, and ``b`` to ``to_b``.

    A negative destination takes the nodes out. The nodes' own slots are left to the caller.
    """
    first, last, other, square = layout(s, domain)
    for slot in (a, b):
        from_a, from_b = 1.0 * (to_a == slot), 1.0 * (to_b == slot)
        s.sizes[domain, slot] = from_a * size_a + from_b * size_b
        for view in range(first, last):
            counts.set_mass(s, view, slot, from_a * c.masses[0, view] + from_b * c.masses[1, view])
        for kind in range(kinds_of(s)):
            old_a, old_b = c.saved[0, kind], c.saved[1, kind]
            own = from_a * old_a[first, a] + from_b * old_b[first, b]
            rest = a + b - slot
            for view in range(first, last):
                for k in range(s.tops[other]):
                    count = from_a * old_a[view, k] + from_b * old_b[view, k]
                    if square and k == rest:
                        count = from_a * (to_b == rest) * old_a[view, b]
                        count += from_b * (to_a == rest) * old_b[view, a]
                    counts.put(s, kind, view, slot, k, count)
                own += from_a * from_b * old_a[view, b]
            if square:
                counts.put(s, kind, first, slot, slot, own)
