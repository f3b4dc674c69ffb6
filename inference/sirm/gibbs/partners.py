"""Proposes, along links, the group that a cluster or a lifted node might join."""

from inference.core.compiling import compiled
from inference.core.vectors import fill
from inference.sirm.compiled.blocks import Blocks, layout, mirror_of, row_of
from inference.sirm.compiled.graph import LINKS
from inference.sirm.compiled.table import cells_of, find, partner_of
from inference.sirm.gibbs.state import Chain

_BLIND = 0.2  # the share of the proposals that are uniform, so that every partner has a chance


@compiled("part")
def weigh_partners(s: Blocks, c: Chain, domain: int, own: int) -> None:
    """Set the chance of each group but cluster ``own``, or with -1 for the lifted node of each.

    Follow one of its links to a slot l, and then one of l's links back to a slot k::

        q(k)  ~  sum_l links[own, l] links[l, k] / sum_k links[l, k]
    """
    first, last, other, _ = layout(s, domain)
    t, chances = s.table, c.chances[: s.tops[domain]]
    fill(chances, 0.0)
    for view in range(first, last):
        for at in range(s.tops[other]):
            if own < 0:
                links = c.tally[LINKS, view, at]
            else:
                links = t.cells[LINKS, find(t, row_of(s, view, own), at)]
            if links:
                back = row_of(s, mirror_of(s, view), at)
                share = links / max(t.totals[LINKS, back], 1.0)
                start, end = cells_of(t, back, len(chances))
                for cell in range(start, end):
                    if t.cells[LINKS, cell]:
                        chances[partner_of(t, back, cell)] += share * t.cells[LINKS, cell]
    groups, linked = 0, 0.0
    for k in range(len(chances)):
        if _is_group(s, domain, k, own):
            groups += 1
            linked += chances[k]
    blind = _BLIND if linked else 1.0
    for k in range(len(chances)):
        along = (1 - blind) * chances[k] / linked if linked else 0.0
        chances[k] = along + blind / groups if _is_group(s, domain, k, own) else 0.0


@compiled("inline")
def _is_group(s: Blocks, domain: int, k: int, own: int) -> bool:
    return k != own and (s.sizes[domain, k] > 0 if k else s.relevance)
