"""Compiled updates of the responsibilities. Nodes go one at a time: all at once can oscillate."""

import numpy as np

from inference.core.chance import below
from inference.core.compiling import compiled
from inference.core.numerics import exp, log
from inference.sirm.compiled import scores
from inference.sirm.compiled.blocks import Blocks
from inference.sirm.compiled.graph import Graph, Memberships
from inference.sirm.compiled.scores import IMPOSSIBLE, Scores

_NEGLIGIBLE = -7.0  # the log odds, against a node's likeliest slot, of one that it drops
_LEAST_GAIN = 1e-8


@compiled("entry")
def update_nodes(
    g: Graph,
    m: Memberships,
    s: Blocks,
    w: Scores,
    nodes: np.ndarray,
    priors: np.ndarray,
    stream: np.ndarray,
    few: int,
) -> None:
    """Give some nodes in turn their best responsibilities, with the other factors held.

    Those are ``q(k) ~ exp(score k)`` over its likeliest slots. They replace the old ones only if
    they raise ``sum_k q(k) (score k - log q(k))``, so dropping slots never lowers the bound.

    Args:
        g: The relation.
        m: The responsibilities, which are changed.
        s: Their blocks, which are not.
        w: Room.
        nodes: In order of domain.
        priors: (domain, slot) expected log probabilities.
        stream: Draws the candidates.
        few: With more clusters, a node's candidates are its own and some along its links.
    """
    scores.set_terms(s, w, stream, False)
    width, domain = s.sizes.shape[1], -1
    every = width - 1 <= few
    for node in nodes:
        if domain != (node >= g.bounds[1]):
            domain = int(node >= g.bounds[1])
            for k in range(width):
                w.priors[k] = priors[domain, k]
        count = width
        if not every:
            count = scores.nominate_along_links(g, m, w, node, stream)
            count = scores.nominate(w, below(stream, width), count)
            for place in range(m.slots.shape[1]):
                count = scores.nominate(w, m.slots[node, place], count)
        scores.score(g, m, s, w, node, count, every)
        before = _objective(m, w, node, count, every)
        kept = _keep_likeliest(w, count, m.slots.shape[1], every)
        total = 0.0
        for at in range(kept):
            total += exp(w.scores[at] - w.scores[0])
        if w.scores[0] + log(total) > before + _LEAST_GAIN:
            _replace(g, m, s, w, node, kept, total)


@compiled("inline")
def _objective(m: Memberships, w: Scores, node: int, count: int, every: bool) -> float:
    total = 0.0
    for place in range(m.slots.shape[1]):
        share, at = m.shares[node, place], m.slots[node, place] + 0
        if share == 0:
            break
        if not every:
            at = 0
            while w.candidates[at] != m.slots[node, place]:
                at += 1
        total += share * (w.scores[at] - log(share))
    return total


@compiled("inline")
def _keep_likeliest(w: Scores, count: int, places: int, every: bool) -> int:
    """Sort the scores that matter to the front, with their slots, and return their number."""
    best, kept = IMPOSSIBLE, 0
    for at in range(count):
        best = max(best, w.scores[at])
    for at in range(count):
        score, slot = w.scores[at], at if every else w.candidates[at]
        if score >= best + _NEGLIGIBLE:
            place = kept
            while place and w.scores[place - 1] < score:
                w.scores[place], w.candidates[place] = w.scores[place - 1], w.candidates[place - 1]
                place -= 1
            w.scores[place], w.candidates[place] = score, slot
            kept = min(kept + 1, places)
    return kept


@compiled("inline")
def _replace(
    g: Graph, m: Memberships, s: Blocks, w: Scores, node: int, kept: int, total: float
) -> None:
    for place in range(m.slots.shape[1]):
        slot, share = m.slots[node, place] + 0, m.shares[node, place]
        new, new_share = 0, 0.0
        if place < kept:
            new, new_share = w.candidates[place], exp(w.scores[place] - w.scores[0]) / total
        elif share == 0:
            break
        if new == slot:
            scores.shift_silence(g, s, w, node, slot, new_share - share)
        else:
            scores.shift_silence(g, s, w, node, slot, -share)
            scores.shift_silence(g, s, w, node, new, new_share)
        m.slots[node, place], m.shares[node, place] = new, new_share


@compiled("entry")
def renumber(m: Memberships, first: int, last: int, numbers: np.ndarray) -> None:
    """Give some nodes' slots new numbers in place, and add the shares of any that coincide."""
    for node in range(first, last):
        slots, shares, kept = m.slots[node], m.shares[node], 0
        for place in range(len(slots)):
            slot, share, at = numbers[slots[place]], shares[place], 0
            if share == 0:
                break
            slots[place], shares[place] = 0, 0.0
            while at < kept and slots[at] != slot:
                at += 1
            kept, share = max(kept, at + 1), share + shares[at]
            while at and shares[at - 1] < share:
                slots[at], shares[at] = slots[at - 1], shares[at - 1]
                at -= 1
            slots[at], shares[at] = slot, share


@compiled("entry")
def entropy(m: Memberships) -> float:
    """Return that of all the responsibilities."""
    total = 0.0
    for node in range(len(m.slots)):
        for share in m.shares[node]:
            if share == 0:
                break
            total -= share * log(share)
    return total
