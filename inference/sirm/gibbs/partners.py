"""Proposes, along links, the group that a cluster or a lifted node might join."""

from inference.core.compiling import compiled
from inference.core.vectors import add, fill, total
from inference.sirm.compiled.blocks import Blocks, layout
from inference.sirm.compiled.graph import LINKS
from inference.sirm.gibbs.state import Chain

_BLIND = 0.2  # the share of the proposals that are uniform, so that every partner has a chance


@compiled("part")
def weigh_partners(s: Blocks, c: Chain, domain: int, own: int) -> None:
    """Set the chance of each group but cluster ``own``, or with -1 for the lifted node of each.

    Follow one of its links to a slot l, and then one of l's links back to a slot k::

        q(k)  ~  sum_l links[own, l] links[l, k] / sum_k links[l, k]
    """
    first, last, other, _ = layout(s, domain)
    chances = c.chances[: s.tops[domain]]
    fill(chances, 0.0)
    for view in range(first, last):
        links = c.tally[LINKS, view] if own < 0 else s.counts[LINKS, view, own]
        for at in range(s.tops[other]):
            if links[at]:
                back = s.counts[LINKS, len(s.masses) - 1 - view, at, : len(chances)]
                add(chances, links[at] / max(total(back), 1.0), back)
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
