"""Each node's likeliest missing links: a shortlist from the labels, then ranked by the draws."""

from collections.abc import Callable, Sequence

import numpy as np

from inference.sirm.result.domain import Domain

_WORK = 40_000_000  # pairs times draws, which take about a second to score
_SURPLUS = 3  # a shortlist has at least so many times the pairs that are wanted
_LEAST_SHARE = 0.1  # of a node in a cluster, for that cluster's targets to be listed for it


def likeliest_links(
    domains: Sequence[Domain],
    means: np.ndarray,
    chances: Callable[[np.ndarray, np.ndarray], np.ndarray],
    draws: int,
    sources: np.ndarray,
    wanted: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return (pair, 2) positions and their probabilities, by source and then likeliest first.

    Args:
        domains: The fit's.
        means: The (slot, slot) parameters of the labels' blocks.
        chances: Gives some sources' and targets' link probabilities.
        draws: How many draws that averages over.
        sources: Distinct nodes.
        wanted: The number of pairs for each.
    """
    data = domains[0].likelihood.data
    length = max(_SURPLUS * wanted, _WORK // (draws * max(len(sources), 1)))
    if length >= data.shape[1]:
        places, targets = np.divmod(np.arange(len(sources) * data.shape[1]), data.shape[1])
        kept = _is_open(domains[0], sources[places], targets)
        places, targets = places[kept], targets[kept]
    else:
        places, targets = _shortlist(domains, means, sources, wanted, length)
    found = chances(sources[places], targets)
    order = np.lexsort((-found, places))
    order = order[_rank(places[order]) < wanted]
    return np.column_stack([sources[places[order]], targets[order]]), found[order]


def _shortlist(
    domains: Sequence[Domain], means: np.ndarray, sources: np.ndarray, wanted: int, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Share each source's list among its likely slots, and take each slot's best targets.

    Slot k expects ``propensity[j] sum_l means[k, l] P(j is in l)`` links to the target j.
    """
    rows, columns, keys = domains[0], domains[-1], [np.empty(0, np.int64)]
    shares, targets = rows.memberships[sources].tocsc(), len(columns.slots)
    for slot in range(shares.shape[1]):
        own = shares[:, [slot]].toarray()[:, 0]
        labelled = rows.slots[sources] == slot
        if not len(places := np.flatnonzero(labelled | (own >= _LEAST_SHARE))):
            continue
        quota = np.maximum(np.ceil(length * own[places]), wanted * labelled[places]).astype(int)
        reach = np.minimum(quota + rows.degree[sources[places]] + 1, targets)  # some are linked
        scores = rows.likelihood.propensities[1] * (columns.memberships @ means[slot])
        best = np.argpartition(-scores, reach.max() - 1)[: reach.max()]
        best = best[np.argsort(-scores[best], kind="stable")]
        at = np.repeat(np.arange(len(places)), reach)
        listed = best[_rank(at)]
        free = _is_open(rows, sources[places[at]], listed)
        at, listed = at[free], listed[free]
        keys.append((places[at] * targets + listed)[_rank(at) < quota[at]])
    found = np.sort(np.concatenate(keys))
    return np.divmod(found[np.diff(found, prepend=-1) > 0], targets)


def _is_open(domain: Domain, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Whether each pair could have a link, and has none."""
    data = domain.likelihood.data
    return ~data.linked(sources, targets) & (
        (sources != targets) | data.bipartite | data.self_loops
    )


def _rank(groups: np.ndarray) -> np.ndarray:
    """Count from 0 within each run of some sorted groups."""
    counts = np.bincount(groups)
    return np.arange(len(groups)) - (counts.cumsum() - counts)[groups]
