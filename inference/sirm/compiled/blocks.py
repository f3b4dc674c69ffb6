"""The blocks' statistics: counting them, and their evidence with the empty blocks pooled."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import fill
from inference.sirm.compiled.evidence import (
    BATCH_ROWS,
    BETA,
    GAMMA,
    LANES,
    NORMAL,
    TIMES,
    evaluate,
    stage,
    stage_weights,
)
from inference.sirm.compiled.graph import LINKS, SQUARES, SUM, ZEROS, Graph, Memberships, share_of
from ppl_models.sirm.likelihood import Likelihood

BLOCK, DIAGONAL, BACKGROUND, WEIGHTS, RELEVANCE, ALPHA = 0, 1, 2, 3, 4, 6
"""The rows of ``hyper``. The last two have a row for each domain."""

ROWS = {
    "block_prior": BLOCK,
    "diagonal_prior": DIAGONAL,
    "background_prior": BACKGROUND,
    "weight_prior": WEIGHTS,
    "relevance_prior": RELEVANCE,
    "column_relevance_prior": RELEVANCE + 1,
    "alpha": ALPHA,
    "column_alpha": ALPHA + 1,
}

_POOLS, _FIRST_POOL = 320, 4 * (1023 - 30)  # four to each doubling of the exposure, from 2^-30


class Blocks(NamedTuple):
    """The statistics of some memberships, with the hyperparameters and room to work.

    ``counts[:, view, k, l]`` always equals ``counts[:, -1 - view, l, k]``.
    """

    tops: np.ndarray  # (domain,) the slots in play
    sizes: np.ndarray  # (domain, slot)
    masses: np.ndarray  # (view, slot) the sum of its nodes' propensities
    counts: np.ndarray  # (kind, view, slot, slot)
    hyper: np.ndarray  # (row, 2) a prior's two numbers, or alpha and a spare
    batch: np.ndarray  # see `evidence.evaluate`
    relevance: bool
    corrected: bool

    @classmethod
    def empty(
        cls, likelihood: Likelihood, relevance: bool, tops: Any, room: int, hyper: np.ndarray
    ) -> "Blocks":
        """Make the arrays for so many slots, which `count_blocks` then fills."""
        data, kinds = likelihood.data, 2 if likelihood.log_weights is None else 4
        domains, views = len(data.domains), 1 + data.directed
        terms = min(room**2, 2 * len(data.links)) + 8 * room + _POOLS + 2 * LANES
        return cls(
            np.array(np.broadcast_to(tops, domains), np.int64),
            np.zeros((domains, room)),
            np.zeros((views, room)),
            np.zeros((kinds, views, room, room)),
            hyper.copy(),
            np.ones((BATCH_ROWS, terms)),
            relevance,
            likelihood.corrected,
        )


def hyper_rows(values: Mapping[str, Any]) -> np.ndarray:
    """Lay out some hyperparameters as ``hyper``."""
    rows = np.ones((len(ROWS), 2))
    for name, value in values.items():
        rows[ROWS[name]] = value
    return rows


@compiled("inline")
def layout(s: Blocks, domain: int) -> tuple[int, int, int, bool]:
    """Return the range of a domain's views, its partners' domain, and whether that is itself."""
    if len(s.tops) == 2:
        return domain, domain + 1, 1 - domain, False
    return 0, s.counts.shape[1], 0, True


@compiled("inline")
def family(s: Blocks) -> int:
    """Return the prior's family for the links."""
    return GAMMA if s.corrected else BETA


@compiled("part")
def count_blocks(g: Graph, m: Memberships, s: Blocks) -> None:
    """Set the expected sizes, masses and counts.

    Only links and gaps are visited. A block's pairs then follow from its two masses.
    """
    kinds, views, top = len(s.counts), len(s.masses), max(s.tops[0], s.tops[-1])
    s.sizes[:], s.masses[:] = 0.0, 0.0
    for kind in range(kinds):
        for view in range(views):
            for k in range(top):
                fill(s.counts[kind, view, k, :top], 0.0)
    for domain in range(len(s.tops)):
        for node in range(g.bounds[domain], g.bounds[domain + 1]):
            for place in range(m.slots.shape[1]):
                share = share_of(m, node, place)
                if share == 0:
                    break
                s.sizes[domain, m.slots[node, place]] += share
                _count_node(g, m, s, node, m.slots[node, place], share)
    linked = 0.0 if s.corrected else 1.0
    for view in range(views):
        for k in range(top):
            links, zeros = s.counts[LINKS, view, k], s.counts[ZEROS, view, k]
            mass, partners = s.masses[view, k], s.masses[views - 1 - view]
            for at in range(top):
                zeros[at] = max(zeros[at] + mass * partners[at] - linked * links[at], 0.0)
            if views == 1:  # a pair within a cluster was seen from both its ends
                for kind in range(kinds):
                    s.counts[kind, 0, k, k] /= 2
    if g.self_loops:
        for node in range(len(m.slots)):
            for place in range(m.slots.shape[1]):
                k, share = m.slots[node, place], share_of(m, node, place)
                for kind in range(kinds):
                    for view in range(views):
                        s.counts[kind, view, k, k] += share * g.loops[node, kind]


@compiled("inline")
def _count_node(g: Graph, m: Memberships, s: Blocks, node: int, k: int, share: float) -> None:
    """Add a node's links to a slot, and take off the pairs that the masses count wrongly."""
    views, places, gaps = len(s.masses), m.slots.shape[1], g.offsets[2 * node + 1]
    links, first = s.counts[LINKS, :, k], g.offsets[2 * node]
    if places == 1 and len(s.counts) <= SUM:  # as below, but several times as fast
        for entry in g.entries[first:gaps]:
            links[np.uint32(entry & 1), np.uint32(m.slots[np.uint32(entry >> 1), 0])] += 1
        first = gaps
    for at in range(first, g.offsets[2 * node + 2]):
        view, partner = g.entries[at] & 1, g.entries[at] >> 1
        for place in range(places):
            both, slot = share * share_of(m, partner, place), m.slots[partner, place]
            if both == 0:
                break
            if at >= gaps:
                exposure = g.propensities[view, node] * g.propensities[views - 1 - view, partner]
                s.counts[ZEROS, view, k, slot] -= both * exposure
                continue
            links[view, slot] += both
            if len(s.counts) > SUM:
                s.counts[SUM, view, k, slot] += both * g.y[at]
                s.counts[SQUARES, view, k, slot] += both * g.y[at] * g.y[at]
    with_itself = share * g.propensities[0, node] * g.propensities[views - 1, node]
    for view in range(views):
        s.masses[view, k] += share * g.propensities[view, node]
        for place in range(places):
            s.counts[ZEROS, view, k, m.slots[node, place]] -= with_itself * share_of(m, node, place)


@compiled("part")
def background(s: Blocks, kind: int) -> float:
    """Return a statistic of the pairs that have an irrelevant node."""
    total = s.counts[kind, 0, 0, 0]
    for view in range(s.counts.shape[1]):
        for k in range(1, s.tops[(1 - view) % len(s.tops)]):
            total += s.counts[kind, view, 0, k]
    return total


@compiled("part")
def stage_prior(s: Blocks, row: int) -> int:
    """Stage the blocks that a row of ``hyper`` is the prior of, and return the number of terms.

    Blocks with no link differ only in their exposure. Those within a fifth of each other are pooled
    as one term at their mean, so for `BLOCK` the sum is close, and not exact.
    """
    a, b, size = s.hyper[row, 0], s.hyper[row, 1], 0 * row
    if row == BACKGROUND:
        stage(s.batch, size, a, b, background(s, LINKS), background(s, ZEROS))
        return 1
    if row == DIAGONAL:
        for k in range(1, s.tops[0]):
            stage(s.batch, k - 1, a, b, s.counts[LINKS, 0, k, k], s.counts[ZEROS, 0, k, k])
        return s.tops[0] - 1
    if row == WEIGHTS:
        return _stage_weights(s)
    pools = s.batch[:, -_POOLS:]
    for part in (2, 3, TIMES):
        fill(pools[part], 0.0)
    for k in range(1, s.tops[0]):
        links, zeros = s.counts[LINKS, 0, k], s.counts[ZEROS, 0, k]
        for at in range(_first_partner(s, k), s.tops[-1]):
            if len(s.tops) == 1 and at == k:
                continue
            if links[at] >= 0.5:
                stage(s.batch, size, a, b, links[at], zeros[at])
                size += 1
            elif zeros[at] > 1e-9:  # a float's leading bits are nearly its logarithm
                pool = min(
                    max(int(np.float64(zeros[at]).view(np.int64) >> 50) - _FIRST_POOL, 0),
                    _POOLS - 1,
                )
                pools[2, pool] += links[at]
                pools[3, pool] += zeros[at]
                pools[TIMES, pool] += 1
    for pool in range(_POOLS):
        times = pools[TIMES, pool]
        if times:
            stage(s.batch, size, a, b, pools[2, pool] / times, pools[3, pool] / times)
            s.batch[TIMES, size] = times
            size += 1
    return size


@compiled("inline")
def _stage_weights(s: Blocks) -> int:
    """Stage the background and every block that holds a link. A fraction of one says too little."""
    prior, size = s.hyper[WEIGHTS], 1
    totals = background(s, LINKS), background(s, SUM), background(s, SQUARES)
    stage_weights(s.batch, 0, prior, totals[0], totals[1], totals[2], 1.0)
    for k in range(1, s.tops[0]):
        links, sums, squares = s.counts[LINKS, 0, k], s.counts[SUM, 0, k], s.counts[SQUARES, 0, k]
        for at in range(_first_partner(s, k), s.tops[-1]):
            if links[at] >= 0.5:
                stage_weights(s.batch, size, prior, links[at], sums[at], squares[at], 1.0)
                size += 1
    return size


@compiled("inline")
def _first_partner(s: Blocks, k: int) -> int:
    """An undirected relation's blocks are those of the upper triangle."""
    return k if s.counts.shape[1] == 1 else 1


@compiled("part")
def between_evidence(s: Blocks, a: float, b: float) -> float:
    """Return the exact log evidence of the links in the blocks whose prior is `BLOCK`."""
    total = 0.0
    for k in range(1, s.tops[0]):
        first = _first_partner(s, k)
        links, zeros = s.counts[LINKS, 0, k, first:], s.counts[ZEROS, 0, k, first:]
        for at in range(s.tops[-1] - first):
            stage(s.batch, at, a, b, links[at], zeros[at])
        if len(s.tops) == 1:
            s.batch[TIMES, k - first] = 0.0
        total += evaluate(s.batch, s.tops[-1] - first, family(s))
    return total


@compiled("part")
def weights_evidence(s: Blocks) -> float:
    """Return the exact log evidence of the weights, less its constant."""
    prior, size = s.hyper[WEIGHTS], 0 * len(s.tops)
    totals = background(s, LINKS), background(s, SUM), background(s, SQUARES)
    stage_weights(s.batch, size, prior, totals[0], totals[1], totals[2], 1.0)
    total = evaluate(s.batch, size + 1, NORMAL)
    for k in range(1, s.tops[0]):
        links, sums, squares = s.counts[LINKS, 0, k], s.counts[SUM, 0, k], s.counts[SQUARES, 0, k]
        size = 0 * k
        for at in range(_first_partner(s, k), s.tops[-1]):
            if links[at] > 0:
                stage_weights(s.batch, size, prior, links[at], sums[at], squares[at], 1.0)
                size += 1
        total += evaluate(s.batch, size, NORMAL)
    return total


@compiled("entry")
def count(g: Graph, m: Memberships, s: Blocks) -> None:
    """Call `count_blocks`."""
    count_blocks(g, m, s)


@compiled("entry")
def log_evidence(s: Blocks) -> float:
    """Return log p(links and weights | blocks, hyperparameters), less the likelihood's constant."""
    total = between_evidence(s, s.hyper[BLOCK, 0], s.hyper[BLOCK, 1])
    for row in range(DIAGONAL if len(s.tops) == 1 else BACKGROUND, BACKGROUND + 1):
        total += evaluate(s.batch, stage_prior(s, row), family(s))
    return total + weights_evidence(s) if len(s.counts) > SUM else total


@compiled("entry")
def staged(s: Blocks, row: int) -> int:
    """Call `stage_prior`."""
    return stage_prior(s, row)
