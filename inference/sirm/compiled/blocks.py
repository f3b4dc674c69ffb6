"""The blocks' statistics, and counting them.

A block's exposure is the product of its two slots' masses, less that of any pairs which it lacks.
Only what it lacks is stored. So a block with no link and no unobserved pair needs no cell.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import fill, total
from inference.sirm.compiled.evidence import BATCH_ROWS, BETA, GAMMA, Weights
from inference.sirm.compiled.graph import LINKS, SQUARES, SUM, ZEROS, Graph, Memberships, share_of
from inference.sirm.compiled.pools import POINTS, pool
from inference.sirm.compiled.table import Table, cells_of, claim, clear, find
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


class Blocks(NamedTuple):
    """The statistics of some memberships, with the hyperparameters and room to work.

    Block (k, l) of a view always equals block (l, k) of its mirror. The table's kind `ZEROS` is
    what must be added to the masses' product to give the exposure, and `zeros_of` reads it.
    """

    tops: np.ndarray  # (domain,) the slots in play
    sizes: np.ndarray  # (domain, slot)
    masses: np.ndarray  # (view, slot) the sum of its nodes' propensities
    whole: np.ndarray  # (view,) the sum of the masses
    table: Table
    pools: np.ndarray  # (view + 1, point) the clusters' masses, and then room for exposures
    hyper: np.ndarray  # (row, 2) a prior's two numbers, or alpha and a spare
    batch: np.ndarray  # see `evidence.evaluate`
    relevance: bool
    corrected: bool

    @classmethod
    def empty(
        cls,
        likelihood: Likelihood,
        relevance: bool,
        tops: Any,
        room: int,
        hyper: np.ndarray,
        cells: int | None = None,
    ) -> "Blocks":
        """Make the arrays for `count_blocks` to fill. With a number of ``cells`` it is sparse."""
        data, kinds = likelihood.data, 2 if likelihood.log_weights is None else 4
        domains, views = len(data.domains), 1 + data.directed
        return cls(
            np.array(np.broadcast_to(tops, domains), np.int64),
            np.zeros((domains, room)),
            np.zeros((views, room)),
            np.zeros(views),
            Table.empty(kinds, views, room, cells),
            np.zeros((views + 1, len(POINTS))),
            hyper.copy(),
            np.empty((BATCH_ROWS, 0)),
            relevance,
            likelihood.corrected,
        )

    def with_batch(self, linked: int) -> "Blocks":
        """Make room for the terms of a node, or of a prior while so many blocks hold links."""
        room = self.table.room
        terms = min(room**2, 2 * linked) + 8 * room + 3 * len(POINTS)
        return self._replace(batch=np.zeros((BATCH_ROWS, terms)))

    def statistics(self, view: int = 0) -> np.ndarray:
        """Return every block's (kind, slot, partner slot) statistics, as `Likelihood` has them."""
        found, product = self.table.dense(view), np.outer(self.masses[view], self.masses[-1 - view])
        if len(self.masses) == 1:
            np.fill_diagonal(product, product.diagonal() / 2)
        if not self.corrected:
            product -= found[LINKS]
        found[ZEROS] = (found[ZEROS] + product).clip(0)
        return found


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
    return 0, len(s.masses), 0, True


@compiled("inline")
def family(s: Blocks) -> int:
    """Return the prior's family for the links."""
    return GAMMA if s.corrected else BETA


@compiled("inline")
def kinds_of(s: Blocks) -> int:
    """Return the number of a block's statistics: 2, or 4 with weights."""
    return len(s.table.cells)


@compiled("inline")
def mirror_of(s: Blocks, view: int) -> int:
    """Return the view from the other end."""
    return len(s.masses) - 1 - view


@compiled("inline")
def row_of(s: Blocks, view: int, k: int) -> int:
    """Return a slot's row of the table."""
    return view * s.table.room + k


@compiled("inline")
def zeros_of(s: Blocks, exposure: float, links: float) -> float:
    """Return the second statistic of some pairs: their exposure, or those that have no link."""
    return exposure if s.corrected else exposure - links


@compiled("inline")
def in_cell(s: Blocks, view: int, k: int, partner: int, cell: int) -> tuple[float, float]:
    """Return a block's links and zeros, given its cell."""
    product = s.masses[view, k] * s.masses[mirror_of(s, view), partner]
    if len(s.masses) == 1 and k == partner:  # the product has each pair both ways
        product /= 2
    links = s.table.cells[LINKS, cell]
    return links, max(zeros_of(s, product + s.table.cells[ZEROS, cell], links), 0.0)


@compiled("inline")
def in_block(s: Blocks, view: int, k: int, partner: int) -> tuple[float, float]:
    """Return a block's links and zeros."""
    return in_cell(s, view, k, partner, find(s.table, row_of(s, view, k), partner))


@compiled("inline")
def weights_in(s: Blocks, cell: int) -> Weights:
    """Return a cell's links, and the sums of their y and y^2."""
    return s.table.cells[LINKS, cell], s.table.cells[SUM, cell], s.table.cells[SQUARES, cell]


@compiled("part")
def count_blocks(g: Graph, m: Memberships, s: Blocks) -> None:
    """Set the expected sizes, masses and counts. Only links and unobserved pairs are visited."""
    t, views, top = s.table, len(s.masses), max(s.tops[0], s.tops[-1])
    s.sizes[:], s.masses[:] = 0.0, 0.0
    clear(t, top)
    for domain in range(len(s.tops)):
        for node in range(g.bounds[domain], g.bounds[domain + 1]):
            for place in range(m.slots.shape[1]):
                share = share_of(m, node, place)
                if share == 0:
                    break
                s.sizes[domain, m.slots[node, place]] += share
                _count_node(g, m, s, node, m.slots[node, place], share)
    if views == 1:  # a pair within a cluster was seen from both its ends
        for k in range(top):
            for kind in range(kinds_of(s)):
                t.cells[kind, find(t, k, k)] /= 2
    if g.self_loops:
        _count_loops(g, m, s)
    for view in range(views):
        s.whole[view] = total(s.masses[view])
        for row in range(row_of(s, view, 0), row_of(s, view, top)):
            first, last = cells_of(t, row, top)
            for kind in range(kinds_of(s)):
                t.totals[kind, row] = total(t.cells[kind, first:last])
    if t.sparse:
        pool_masses(s)


@compiled("inline")
def _count_node(g: Graph, m: Memberships, s: Blocks, node: int, k: int, share: float) -> None:
    """Add a node's links to a slot, and take off the pairs that the masses count wrongly."""
    t, views, places, gaps = s.table, len(s.masses), m.slots.shape[1], g.offsets[2 * node + 1]
    links, first = t.cells[LINKS], g.offsets[2 * node]
    if places == 1 and kinds_of(s) <= SUM:  # as below, but several times as fast
        for entry in g.entries[first:gaps]:
            slot = m.slots[np.uint32(entry >> 1), 0]
            links[np.uint64(claim(t, row_of(s, entry & 1, k), slot))] += 1
        first = gaps
    for at in range(first, g.offsets[2 * node + 2]):
        view, partner = g.entries[at] & 1, g.entries[at] >> 1
        for place in range(places):
            both = share * share_of(m, partner, place)
            if both == 0:
                break
            cell = np.uint64(claim(t, row_of(s, view, k), m.slots[partner, place]))
            if at >= gaps:
                exposure = g.propensities[view, node] * g.propensities[views - 1 - view, partner]
                t.cells[ZEROS, cell] -= both * exposure
                continue
            links[cell] += both
            if kinds_of(s) > SUM:
                t.cells[SUM, cell] += both * g.y[at]
                t.cells[SQUARES, cell] += both * g.y[at] * g.y[at]
    with_itself = share * g.propensities[0, node] * g.propensities[views - 1, node]
    for view in range(views):
        s.masses[view, k] += share * g.propensities[view, node]
        for place in range(places):
            part = with_itself * share_of(m, node, place)
            if part == 0:
                break
            t.cells[ZEROS, claim(t, row_of(s, view, k), m.slots[node, place])] -= part


@compiled("inline")
def _count_loops(g: Graph, m: Memberships, s: Blocks) -> None:
    for node in range(len(m.slots)):
        for place in range(m.slots.shape[1]):
            k, share = m.slots[node, place], share_of(m, node, place)
            for view in range(len(s.masses)):
                cell = claim(s.table, row_of(s, view, k), k)
                for kind in range(kinds_of(s)):
                    s.table.cells[kind, cell] += share * g.loops[node, kind]


@compiled("part")
def pool_masses(s: Blocks) -> None:
    """Pool each view's clusters. With a sparse table, the moves then keep these pools true."""
    for view in range(len(s.masses)):
        fill(s.pools[view], 0.0)
        for mass in s.masses[view, 1:]:
            pool(s.pools[view], mass, 1.0)


@compiled("inline")
def background(s: Blocks, kind: int) -> float:
    """Return a statistic of the pairs that have an irrelevant node."""
    if kind != ZEROS:
        return _stored_background(s, kind)
    if len(s.masses) == 1:
        product = s.masses[0, 0] * (s.whole[0] - s.masses[0, 0] / 2)
    else:
        product = s.masses[0, 0] * s.whole[1] + s.masses[1, 0] * (s.whole[0] - s.masses[0, 0])
    exposure = product + _stored_background(s, kind)
    return max(zeros_of(s, exposure, _stored_background(s, LINKS)), 0.0)


@compiled("inline")
def background_weights(s: Blocks) -> Weights:
    """Return those pairs' links, and the sums of their y and y^2."""
    return background(s, LINKS), background(s, SUM), background(s, SQUARES)


@compiled("inline")
def _stored_background(s: Blocks, kind: int) -> float:
    t = s.table
    if len(s.masses) == 1:
        return t.totals[kind, 0]
    return t.totals[kind, 0] + t.totals[kind, t.room] - t.cells[kind, find(t, 0, 0)]


@compiled("entry")
def count(g: Graph, m: Memberships, s: Blocks) -> None:
    """Call `count_blocks`."""
    count_blocks(g, m, s)
