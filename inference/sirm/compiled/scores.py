"""What a node's pairs say of each slot that it might be in, given the blocks' parameters.

The log-likelihood is linear in a block's statistics. A *term* is the coefficient of one of them:
drawn for the sampler, and expected for CAVI. Node i in slot k then scores::

    propensity[i] sum_l mass[l] pair[k, l]  +  sum_(links to j) link[k, slot of j]  +  ...

The first sum is the slot's *silence*, and is kept up as nodes move. So a score costs only the
node's links. Where clusters are many, the slots that are scored are found along links too.
"""

import math
from typing import NamedTuple

import numpy as np

from inference.core.chance import gamma, normal
from inference.core.compiling import compiled
from inference.core.numerics import log, uniform
from inference.core.vectors import add, fill
from inference.sirm.compiled.blocks import (
    BACKGROUND,
    BLOCK,
    DIAGONAL,
    WEIGHTS,
    Blocks,
    background,
    in_cell,
    kinds_of,
)
from inference.sirm.compiled.evidence import LANES, digamma, padded
from inference.sirm.compiled.graph import (
    LINKS,
    SQUARES,
    SUM,
    ZEROS,
    Graph,
    Memberships,
    random_partner,
    share_of,
)
from inference.sirm.compiled.table import find

FEW = 128
"""So many clusters are all scored, since that is quicker than choosing among them."""

IMPOSSIBLE = -1e300
_WALKS = 8


class Scores(NamedTuple):
    """The terms, and room to score one node. A *line* is a (view, kind, partner's slot)."""

    terms: np.ndarray  # (line, own slot). That of the kind ZEROS is for a unit of any exposure
    silence: np.ndarray  # (view, slot)
    priors: np.ndarray  # (slot,) the log prior weights
    tally: np.ndarray  # (line,) the node's statistics, which are 0 between nodes
    touched: np.ndarray  # the lines that it has
    candidates: np.ndarray  # the slots that are scored, unless all are
    chosen: np.ndarray  # (slot,) whether it is among those, which is false between nodes
    scores: np.ndarray  # (candidate,)

    @classmethod
    def of(cls, s: Blocks) -> "Scores":
        """Make the arrays. A sparse table has no terms, and uses only the candidates."""
        views, room = s.masses.shape
        lines = 0 if s.table.sparse else len(s.table.cells) * views * room
        return cls(
            np.zeros((lines, room)),
            np.zeros((views, room)),
            np.zeros(room),
            np.zeros(lines),
            np.zeros(lines, np.int64),
            np.zeros(room + 1, np.int64),
            np.zeros(room, np.bool_),
            np.zeros(room + LANES),
        )


@compiled("inline")
def _line(s: Blocks, view: int, kind: int, partner: int) -> int:
    return (view * kinds_of(s) + kind) * s.table.room + partner


@compiled("part")
def _log_gamma(stream: np.ndarray, shape: float) -> float:
    """Draw the log of a gamma of rate 1. Under a shape of 1 the gamma itself could underflow."""
    if shape < 1:
        return log(gamma(stream, shape + 1)) + log(uniform(stream)) / shape
    return log(gamma(stream, shape))


@compiled("inline")
def _link_terms(
    corrected: bool, a: float, b: float, stream: np.ndarray, drawn: bool
) -> tuple[float, float]:
    """Return the terms of a link and of a pair, for a block whose posterior has these shapes.

    They are ``log rate`` and ``-rate``, or ``log(p / (1 - p))`` and ``log(1 - p)``.
    """
    if corrected and drawn:
        rate = gamma(stream, a) if a >= 1 else math.exp(_log_gamma(stream, a))
        rate = max(rate / b, 1e-300)
        return log(rate), -rate
    if corrected:
        return digamma(a) - log(b), -a / b
    if drawn:
        odds = _log_gamma(stream, a) - _log_gamma(stream, b)
        return odds, -max(odds, 0.0) - math.log1p(math.exp(-abs(odds)))
    return digamma(a) - digamma(b), _digamma_fall(a, b)


@compiled("inline")
def _digamma_fall(a: float, b: float) -> float:
    """digamma(b) - digamma(a + b), which for a vast b would be lost in rounding."""
    if b > 1e5:
        return -math.log1p(a / (b - 0.5))
    return digamma(b) - digamma(a + b)


@compiled("part")
def _weight_terms(
    prior: np.ndarray, links: float, total: float, squares: float, stream: np.ndarray, drawn: bool
) -> tuple[float, float, float]:
    """Return the terms of a link, y and y^2 in ``(log precision - precision (y - mean)^2) / 2``."""
    kappa, shape = prior[1] + links, (prior[0] + links) / 2
    mean, rate = total / kappa, (prior[0] + max(squares - total * total / kappa, 0.0)) / 2
    if not drawn:
        precision = shape / rate
        each = (digamma(shape) - log(rate) - precision * mean * mean - 1 / kappa) / 2
        return each, precision * mean, -precision / 2
    log_precision = max(_log_gamma(stream, shape) - log(rate), -200.0)
    precision = math.exp(log_precision)
    mean += normal(stream) / math.sqrt(kappa * precision)
    return (log_precision - precision * mean * mean) / 2, precision * mean, -precision / 2


@compiled("inline")
def _terms(
    s: Blocks, row: int, counts: tuple[float, ...], stream: np.ndarray, drawn: bool
) -> tuple[float, float, float, float]:
    a, b = s.hyper[row, 0] + counts[LINKS], s.hyper[row, 1] + counts[ZEROS]
    link, pair = _link_terms(s.corrected, a, b, stream, drawn)
    if kinds_of(s) <= SUM:
        return link, pair, 0.0, 0.0
    prior = s.hyper[WEIGHTS]
    own = _weight_terms(prior, counts[LINKS], counts[SUM], counts[SQUARES], stream, drawn)
    return link + own[0], pair, own[1], own[2]


@compiled("inline")
def _put(s: Blocks, w: Scores, k: int, partner: int, terms: tuple[float, ...]) -> None:
    for kind in range(kinds_of(s)):
        w.terms[_line(s, 0, kind, partner), k] = terms[kind]
        w.terms[_line(s, len(s.masses) - 1, kind, k), partner] = terms[kind]


@compiled("part")
def set_terms(s: Blocks, w: Scores, stream: np.ndarray, drawn: bool) -> None:
    """Draw each block's terms from its posterior, or take their means, and sum the silences."""
    views, top = len(s.masses), max(s.tops[0], s.tops[-1])
    last = kinds_of(s) - 1  # without weights, the last two statistics are read but not used
    totals = background(s, 0), background(s, 1), background(s, last - 1), background(s, last)
    terms = _terms(s, BACKGROUND, totals, stream, drawn)
    for k in range(top):
        _put(s, w, k, 0, terms)
        _put(s, w, 0, k, terms)
    for k in range(1, s.tops[0]):
        for at in range(k if views == 1 else 1, s.tops[-1]):
            row = DIAGONAL if len(s.tops) == 1 and at == k else BLOCK
            cell = find(s.table, k, at)
            links, zeros = in_cell(s, 0, k, at, cell)
            counts = links, zeros, s.table.cells[last - 1, cell], s.table.cells[last, cell]
            _put(s, w, k, at, _terms(s, row, counts, stream, drawn))
    for view in range(views):
        fill(w.silence[view], 0.0)
        for at in range(top):
            mass = s.masses[views - 1 - view, at]
            add(w.silence[view, :top], mass, w.terms[_line(s, view, ZEROS, at)])


@compiled("inline")
def shift_silence(g: Graph, s: Blocks, w: Scores, node: int, slot: int, change: float) -> None:
    """Keep the silences true when a node's share of a slot changes."""
    views, top = len(s.masses), max(s.tops[0], s.tops[-1])
    for view in range(views):
        mass = change * g.propensities[views - 1 - view, node]
        if mass:
            add(w.silence[view, :top], mass, w.terms[_line(s, view, ZEROS, slot)])


@compiled("inline")
def nominate(w: Scores, slot: int, count: int) -> int:
    """Add a slot to so many candidates, unless it is there. Return their number."""
    if w.chosen[slot]:
        return count
    w.chosen[slot], w.candidates[count] = True, slot
    return count + 1


@compiled("part")
def nominate_along_links(g: Graph, m: Memberships, w: Scores, node: int, stream: np.ndarray) -> int:
    """Take slot 0, and those that some random walks of two links meet. Return their number.

    One link leads to the node's community, and two to the nodes that link as it does.
    """
    count = nominate(w, 0 * node, 0 * node)
    if g.offsets[2 * node] < g.offsets[2 * node + 1]:
        for _ in range(_WALKS):
            near = random_partner(g, node, stream)
            far = random_partner(g, near, stream)
            if len(g.bounds) == 2:
                count = nominate(w, m.slots[near, 0], count)
            if far != node:
                count = nominate(w, m.slots[far, 0], count)
    return count


@compiled("inline")
def _tally(g: Graph, m: Memberships, s: Blocks, w: Scores, node: int) -> int:
    """Sum a node's statistics with each slot that it reaches. Return how many lines they have."""
    views, places, room = len(s.masses), m.slots.shape[1], s.table.room
    weighted, size = kinds_of(s) > SUM, 0
    first, last = g.offsets[2 * node], g.offsets[2 * node + 1]
    if places == 1 and not weighted:  # as below, but with no branch to mispredict
        for entry in g.entries[first:last]:
            own = np.uint64(_line(s, entry & 1, LINKS, m.slots[np.uint32(entry >> 1), 0]))
            w.touched[np.uint64(size)] = own
            size += w.tally[own] == 0
            w.tally[own] += 1
        first = last
    for at in range(first, last):
        view, partner = g.entries[at] & 1, g.entries[at] >> 1
        for place in range(places):
            share = share_of(m, partner, place)
            if share == 0:
                break
            line = _line(s, view, LINKS, m.slots[partner, place])
            if w.tally[line] == 0:
                w.touched[size] = line
                size += 1
                if weighted:
                    w.touched[size], w.touched[size + 1] = line + SUM * room, line + SQUARES * room
                    size += 2
            w.tally[line] += share
            if weighted:
                w.tally[line + SUM * room] += share * g.y[at]
                w.tally[line + SQUARES * room] += share * g.y[at] * g.y[at]
    # The silence counts the unobserved pairs, and the node as one of its own partners.
    for at in range(g.offsets[2 * node + 1], g.offsets[2 * node + 2] + views):
        view, partner = at - g.offsets[2 * node + 2], node
        if view < 0:
            view, partner = g.entries[at] & 1, g.entries[at] >> 1
        exposure = g.propensities[view, node] * g.propensities[views - 1 - view, partner]
        for place in range(places):
            part = exposure * share_of(m, partner, place)
            if part == 0:
                break
            line = _line(s, view, ZEROS, m.slots[partner, place])
            if w.tally[line] == 0:
                w.touched[size] = line
                size += 1
            w.tally[line] -= part
    return size


@compiled("inline")
def _accumulate(w: Scores, scale: float, values: np.ndarray, count: int, every: bool) -> None:
    scores, candidates = w.scores, w.candidates
    if every:
        for at in range(min(padded(count), len(values))):
            scores[at] += scale * values[at]
    else:
        for at in range(count):
            scores[at] += scale * values[np.uint64(candidates[at])]


@compiled("inline")
def score(
    g: Graph, m: Memberships, s: Blocks, w: Scores, node: int, count: int, every: bool
) -> None:
    """Score so many candidates, or if ``every`` the first so many slots, with their priors."""
    for at in range(padded(count)):
        w.scores[at] = 0.0
    for view in range(len(s.masses)):
        if g.propensities[view, node]:
            _accumulate(w, g.propensities[view, node], w.silence[view], count, every)
    for at in range(_tally(g, m, s, w, node)):
        line = w.touched[at]
        _accumulate(w, w.tally[line], w.terms[line], count, every)
        w.tally[line] = 0.0
    if g.self_loops:
        for kind in range(kinds_of(s)):
            own = g.loops[node, kind]
            for at in range(count):
                k = at if every else w.candidates[at]
                w.scores[at] += own * w.terms[_line(s, 0, kind, k), k]
    _accumulate(w, 1.0, w.priors, count, every)
    if not every:
        for at in range(count):
            w.chosen[w.candidates[at]] = False
