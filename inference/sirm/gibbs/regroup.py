"""Metropolis-Hastings moves of whole groups: splits, merges, and swaps with the irrelevant set.

The irrelevant set counts as a group, so a split can draw a cluster out of the noise, and a merge
can dissolve one into it. Each move returns 0 if refused, or else its kind.
"""

import math

from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.sirm.gibbs import counts
from inference.sirm.gibbs.counts import ZEROS, layout
from inference.sirm.gibbs.state import (
    ALPHA,
    BACKGROUND,
    BLOCK,
    DIAGONAL,
    RELEVANCE,
    Graph,
    Moves,
    Scratch,
    State,
)
from inference.sirm.gibbs.terms import evaluate, stage

MOVES = ("refused", "split", "merge", "emerge", "dissolve", "swap", "promote", "demote")
"""``emerge`` and ``dissolve`` split and merge with the irrelevant set. ``promote`` makes that whole
set a new cluster, and ``demote``, its reverse, makes a cluster the set when it is empty."""

_SPLIT, _MERGE, _EMERGE, _DISSOLVE, _SWAP, _PROMOTE, _DEMOTE = range(1, 8)
_MOST_SCANS = 3


@compiled("part")
def swap(g: Graph, s: State, w: Scratch, domain: int) -> int:
    """Propose that the irrelevant set and one cluster, or an empty slot, trade their nodes."""
    clusters, _, empty = counts.census(s, domain)
    a, pick = 0 * empty, int(uniform(s.stream) * (clusters + 1))
    b = empty if pick == clusters else _cluster(s, domain, pick)
    noise, size = s.sizes[domain, a], s.sizes[domain, b]
    if noise + size == 0:
        return 0
    after = clusters + (noise > 0) - (size > 0)
    threshold = math.log(uniform(s.stream) * (after + 1) / (clusters + 1))
    threshold += _local_density(s, domain, a, b)
    _save(s, w, domain, a, b)
    _send(s, w, domain, a, b, b, a, noise, size)
    if _local_density(s, domain, a, b) < threshold:
        _send(s, w, domain, a, b, a, b, noise, size)
        return 0
    _relabel(g, s, domain, a, b, b)
    return _SWAP if noise and size else _PROMOTE if noise else _DEMOTE


@compiled("part")
def split_or_merge(g: Graph, s: State, w: Scratch, domain: int, moves: Moves) -> int:
    """Propose to split slot ``b`` off a group ``a``, or to merge it into one.

    Groups are picked uniformly, so that a move costs about a cluster's share of a sweep.
    """
    clusters, _, b = counts.census(s, domain)
    merging = uniform(s.stream) * (moves.splits + moves.merges) < moves.merges
    groups = clusters + s.relevance - merging
    if groups < 1:
        return 0
    pick = int(uniform(s.stream) * groups) - s.relevance
    if merging:
        second = int(uniform(s.stream) * clusters)
        b, pick = _cluster(s, domain, second), pick + (pick >= second)
    a = _cluster(s, domain, pick)
    size_a, size_b = s.sizes[domain, a], s.sizes[domain, b]
    size = int(size_a + size_b)
    if size < 1 + (a > 0):
        return 0

    threshold = math.log(uniform(s.stream)) + _local_density(s, domain, a, b)
    _save(s, w, domain, a, b)
    if merging:
        _send(s, w, domain, a, b, a, a, size_a, size_b)
        threshold -= _local_density(s, domain, a, b)
        if moves.greedy and threshold < 0:
            _relabel(g, s, domain, a, b, a)
            return _MERGE if a else _DISSOLVE
        threshold += _log_odds(moves, a, size_a, size_b, clusters)
        if threshold > 0:  # it would fail even if the reverse split were certain
            _send(s, w, domain, a, b, a, b, size_a, size_b)
            return 0
    _gather(g, s, w, domain, a, b, merging)
    _send(s, w, domain, a, b, -b, -b, size_a, size_b)
    log_proposal = _allocate(g, s, w, domain, a, b, size, merging)
    size_a, size_b = s.sizes[domain, a], s.sizes[domain, b]
    if merging:
        accepted = log_proposal > threshold
    else:
        odds = _log_odds(moves, a, size_a, size_b, clusters + 1)
        accepted = _local_density(s, domain, a, b) + odds - log_proposal > threshold
    if accepted == merging:
        _save(s, w, domain, a, b)
        _send(s, w, domain, a, b, a, a, size_a, size_b)
        _relabel(g, s, domain, a, b, a)
    if not accepted:
        return 0
    return (_MERGE if a else _DISSOLVE) if merging else (_SPLIT if a else _EMERGE)


@compiled("inline")
def _cluster(s: State, domain: int, number: int) -> int:
    """The slot of a cluster, counting from 0. Number -1 is the irrelevant set."""
    slot = 0
    while number >= 0:
        slot += 1
        number -= s.sizes[domain, slot] > 0
    return slot


@compiled("inline")
def _relabel(g: Graph, s: State, domain: int, a: int, b: int, to_a: int) -> None:
    """Move the nodes of ``b`` to ``a``, and those of ``a`` to ``to_a``."""
    slots = s.slots[g.bounds[domain] : g.bounds[domain + 1]]
    for at in range(len(slots)):
        slots[at] = to_a if slots[at] == a else a if slots[at] == b else slots[at]


@compiled("inline")
def _log_odds(moves: Moves, a: int, size_a: float, size_b: float, clusters: int) -> float:
    """The log odds of picking a merge and its anchors, against the split that it undoes."""
    size = size_a + size_b
    anchors = size / size_b * ((size - 1) / size_a if a else 1.0)
    return math.log(moves.merges / moves.splits * anchors / clusters)


@compiled("inline")
def _gather(g: Graph, s: State, w: Scratch, domain: int, a: int, b: int, merging: bool) -> None:
    """List both slots' nodes in a random order, after an anchor for ``b`` and one for ``a``.

    The irrelevant set needs no anchor, since its name tells it from the other part.
    """
    nodes, size = w.members[0], 0
    for node in range(g.bounds[domain], g.bounds[domain + 1]):
        if s.slots[node] == a or s.slots[node] == b:
            nodes[size] = node
            size += 1
    for at in range(size):
        while True:
            pick = at + int(uniform(s.stream) * (size - at))
            if not merging or at > (a > 0) or s.slots[nodes[pick]] == (a if at else b):
                break
        nodes[at], nodes[pick] = nodes[pick], nodes[at]
        w.members[1, at] = s.slots[nodes[at]]
        s.slots[nodes[at]] = s.sizes.shape[1] - 1


@compiled("inline")
def _allocate(
    g: Graph, s: State, w: Scratch, domain: int, a: int, b: int, size: int, merging: bool
) -> float:
    """Deal the gathered nodes to two slots, and return the log probability of the last scan.

    The first scan places each node given those before it, and any others are restricted Gibbs
    scans. For a merge, the last scan is made to restore the split that it would undo.
    """
    anchors, log_proposal = 1 + (a > 0), 0.0
    scans = 1 + int(uniform(s.stream) * _MOST_SCANS)
    for scan in range(scans):
        for at in range(anchors if scan else 0, size):
            node = w.members[0, at] + 0
            counts.lift(g, s, domain, node)
            slot = a if at else b
            if at >= anchors:
                odds = _preference(g, s, domain, node, a, b)
                log_a = -max(odds, 0.0) - math.log1p(math.exp(-abs(odds)))
                if merging and scan == scans - 1:
                    slot = w.members[1, at]
                elif math.log(uniform(s.stream)) > log_a:
                    slot = b
                if scan == scans - 1:
                    log_proposal += log_a if slot == a else log_a + odds
            counts.place(g, s, domain, node, slot)
    return log_proposal


@compiled("part")
def _preference(g: Graph, s: State, domain: int, node: int, a: int, b: int) -> float:
    """The log odds that the lifted node joins ``b`` and not ``a``."""
    first, last, other, square = layout(s, domain)
    size = middle = 0 * a
    for k in (b, a):
        middle = size
        if k == 0:
            break
        for view in range(first, last):
            for partner in range(1, s.tops[other]):
                if s.sizes[other, partner] and not (square and partner == k):
                    links = s.hyper[BLOCK, 0] + s.counts[0, view, k, partner]
                    zeros = s.hyper[BLOCK, 1] + s.counts[1, view, k, partner]
                    x, y = s.tally[view, partner], s.tally[ZEROS + view, partner]
                    stage(s.batch, size, links, zeros, x, y)
                    size += 1
        if square:
            counts.stage_diagonal(g, s, node, k, size)
            size += 1
    weight = s.sizes[domain, a]
    if a == 0:  # of the two background terms, the first is a's and the second b's
        counts.stage_background(g, s, domain, node, size)
        weight = counts.irrelevant_weight(s, domain, counts.census(s, domain)[1])
    odds = evaluate(s.batch, size + 2 * (a == 0), s.corrected)
    for at in range(middle, size + (a == 0)):
        odds -= 2 * s.batch[4, at]
    return odds + math.log(s.sizes[domain, b] / weight)


@compiled("part")
def _local_density(s: State, domain: int, a: int, b: int) -> float:
    """The terms of the log density that change when nodes move between two slots."""
    first, last, other, square = layout(s, domain)
    clusters, relevant, _ = counts.census(s, domain)
    alpha, size = s.hyper[ALPHA + domain, 0], 0 * a
    total = clusters * math.log(alpha) - math.lgamma(alpha + relevant)
    for k in (a, b):
        if k == 0 or not s.sizes[domain, k]:
            continue
        total += math.lgamma(s.sizes[domain, k])
        for view in range(first, last):
            for partner in range(1, s.tops[other]):
                own = square and partner == k
                if not (own and view) and not (square and k == b and partner == a):
                    prior = s.hyper[DIAGONAL if own else BLOCK]
                    links, zeros = s.counts[0, view, k, partner], s.counts[1, view, k, partner]
                    stage(s.batch, size, prior[0], prior[1], links, zeros)
                    size += 1
    if a == 0:
        links, zeros = counts.background(s)
        stage(s.batch, size, s.hyper[BACKGROUND, 0], s.hyper[BACKGROUND, 1], links, zeros)
        prior = s.hyper[RELEVANCE + domain]
        total += math.lgamma(prior[0] + relevant) + math.lgamma(prior[1] + s.sizes[domain, 0])
        size += 1
    return total + evaluate(s.batch, size, s.corrected)


@compiled("part")
def _save(s: State, w: Scratch, domain: int, a: int, b: int) -> None:
    first, last, other, _ = layout(s, domain)
    for view in range(first, last):
        w.masses[0, view], w.masses[1, view] = s.masses[view, a], s.masses[view, b]
    for kind in range(2):
        for view in range(first, last):
            for k in range(s.tops[other]):
                w.saved[0, kind, view, k] = s.counts[kind, view, a, k]
                w.saved[1, kind, view, k] = s.counts[kind, view, b, k]


@compiled("part")
def _send(
    s: State,
    w: Scratch,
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
            s.masses[view, slot] = from_a * w.masses[0, view] + from_b * w.masses[1, view]
        for kind in range(2):
            old_a, old_b = w.saved[0, kind], w.saved[1, kind]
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
