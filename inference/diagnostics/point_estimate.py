"""One partition that stands for the draws: a search for the least expected loss.

Rows count as nodes here. A draw gives each a *slot*: its cluster from 1, or 0 if it is irrelevant.

The loss is the variation of information, in which the irrelevant set is one group, plus the share
of nodes whose flag is wrong. It needs only contingency tables, never a node-by-node matrix.

That loss sets a doubtful node apart, since any cluster would be wrong for it in some draws. So each
node then joins the cluster that it is in most often. The loss also favours one cluster for all
whenever many nodes are in some doubt, so that gives way to any split that most draws bear out.
"""

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from inference.diagnostics.chains import spaced
from inference.diagnostics.partitions import align, order_by_size, shared

_MOST_DRAWS, _CANDIDATES, _ROUNDS = 400, 12, 12
_CELLS, _SEARCHED_CELLS = 4_000_000, 250_000
_MOST_COUNTED = 1000  # draws, or fewer if they hold over ten times so many cells
_PAIRS = 5000
# So near to a relevance of a half, the nodes keep the search's flags, and stay together.
_EVEN = 0.1


def point_estimate(draws: np.ndarray) -> np.ndarray:
    """Summarise one domain's (draw, node) slots as labels by decreasing size, -1 if irrelevant."""
    slots, relevance = _least_loss(draws), (draws > 0).mean(axis=0)
    relevant = relevance + np.where(slots > 0, _EVEN, -_EVEN) > 0.5
    slots = _settled(draws, slots, relevant)
    if slots.max() == 1:
        some = draws[spaced(len(draws), min(_MOST_DRAWS // 4, len(draws)))].astype(np.intp)
        starts = some[spaced(len(some), min(_CANDIDATES, len(some)))]
        splits = [_settled(some, start, relevant) for start in starts]
        if (support := _support(some, splits)).max() > 0:
            slots = _settled(draws, splits[support.argmax()], relevant)
    return slots - 1


def _support(draws: np.ndarray, splits: list[np.ndarray]) -> np.ndarray:
    """Return the margin by which most draws keep a split's clusters whole, and also apart."""
    nodes = np.flatnonzero(splits[0])
    pairs = np.random.default_rng(0).choice(nodes, (2, _PAIRS))
    pairs = pairs[:, pairs[0] != pairs[1]]
    # An irrelevant node is neither with another nor in a rival cluster.
    together, placed = shared(draws - 1, pairs), (draws > 0)[:, pairs].all(axis=1).mean(axis=0)
    margins = np.zeros(len(splits))
    for at, slots in enumerate(splits):
        same = np.equal(*slots[pairs])
        if same.any() and not same.all():
            margins[at] = min(together[same].mean(), (placed - together)[~same].mean()) - 0.5
    return margins


def _settled(draws: np.ndarray, slots: np.ndarray, relevant: np.ndarray) -> np.ndarray:
    """Move each relevant node to its commonest cluster, until none moves."""
    slots = _by_size(np.where(relevant, slots if slots[relevant].any() else 1, 0))
    for _ in range(_ROUNDS * relevant.any()):
        shares = memberships(draws, slots).tocoo()
        barred = np.bincount(slots) == 1  # unless most draws bear the lone node out
        barred[shares.col[shares.data > 0.5]], barred[0] = False, True
        best, found = np.zeros(len(slots), np.float32), np.full(len(slots), barred.argmin() or 1)
        nodes, own, values = (part[~barred[shares.col]] for part in (*shares.coords, shares.data))
        np.maximum.at(best, nodes, values)
        top = np.flatnonzero(values == best[nodes])[::-1]  # of a tie, the first is written last
        found[nodes[top]] = own[top]
        before, slots = slots, _by_size(relevant * found)
        if (before == slots).all():
            break
    return slots


def memberships(draws: np.ndarray, estimate: np.ndarray) -> sparse.csr_array:
    """Return the (node, slot) share of the draws in which a node is in each slot of an estimate.

    What is left of a node's row is its share in clusters that the estimate lacks.
    """
    nodes, width = np.arange(len(estimate)), int(estimate.max()) + 1
    most = min(max(10 * _CELLS // max(len(nodes), width**2), 40), _MOST_COUNTED, len(draws))
    found = np.array(
        [matched(own, estimate).astype(np.int16) + 1 for own in draws[spaced(len(draws), most)]]
    )
    draw, node = np.nonzero((found != estimate) & (found < width))
    counts = np.append((found == estimate).sum(axis=0), np.ones(len(node))).astype(np.float32)
    places = np.append(nodes, node), np.append(estimate, found[draw, node])
    shares = sparse.csr_array((counts, places), (len(nodes), width))
    shares.eliminate_zeros()
    shares.data /= most
    return shares


def matched(slots: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """Turn a draw's slots into labels that match those of an estimate's slots."""
    used = np.bincount(slots) > 0
    used[0] = False
    return align((used.cumsum() - 1)[slots], estimate - 1)


def _by_size(slots: np.ndarray) -> np.ndarray:
    return np.append(0, np.argsort(order_by_size(slots - 1, int(slots.max()))) + 1)[slots]


def _least_loss(draws: np.ndarray) -> np.ndarray:
    """Start from the best of some draws, and move nodes for as long as the loss falls."""
    most = _SEARCHED_CELLS // max(draws.shape[1], (int(draws.max()) + 2) ** 2)
    most = min(max(most, 8), _MOST_DRAWS)
    loss = Loss(draws[spaced(len(draws), min(most, len(draws)))], (draws > 0).mean(axis=0))
    candidates = draws[spaced(len(draws), min(_CANDIDATES, len(draws)))]
    best = min(candidates.astype(np.intp), key=loss)
    level = loss(best)
    for _ in range(_ROUNDS):
        targets, gains = loss.best_moves(best)
        movers = np.argsort(-gains, kind="stable")[: (gains > 1e-9).sum()]
        while len(movers):  # the gains hold for one move at a time, so fall back on fewer
            trial = best.copy()
            trial[movers] = targets[movers]
            if (reached := loss(trial)) < level:
                best, level = trial, reached
                break
            movers = movers[: len(movers) // 2]
        if not len(movers):
            break
    return best


class Loss:
    """The expected loss of a partition, times the number of nodes and less a constant."""

    def __init__(self, draws: np.ndarray, relevance: np.ndarray) -> None:
        self._draws, self._relevance = len(draws), relevance
        width = int(draws.max()) + 1
        self._groups = draws.T + width * np.arange(len(draws))  # (node, draw), numbered apart
        self._n_groups = width * len(draws)

    def __call__(self, slots: np.ndarray) -> float:
        sizes, table = np.bincount(slots), self._table(slots, slots.max() + 1)
        table = table[table > 1]
        information = xlogy(sizes, sizes).sum() - 2 * xlogy(table, table).sum() / self._draws
        return float(information + np.abs((slots > 0) - self._relevance).sum())

    def best_moves(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's best slot if it alone moved, and the fall in the loss."""
        width = slots.max() + 2
        sizes, table = np.bincount(slots, minlength=width), self._table(slots, width)
        counts = np.arange(len(slots) + 2)
        growth = np.diff(xlogy(counts, counts))
        own = table[self._groups, slots[:, None]]
        staying = growth[sizes[slots] - 1] - 2 * growth[own - 1].mean(axis=1)
        joining = growth[table] * (-2 / self._draws)
        targets, gains = slots.copy(), np.zeros(len(slots))
        # A node stays if in every draw it is with most of its cluster, and little else.
        others = np.maximum(sizes[slots, None], table.sum(axis=1)[self._groups])
        doubtful = np.flatnonzero((3 * own <= 2 * others).any(axis=1) | (self._relevance < 1))
        for part in np.array_split(doubtful, len(doubtful) * width // _CELLS + 1):
            groups, rows = self._groups[part].ravel(), np.arange(len(part))
            offsets = np.arange(len(part) + 1) * self._draws
            member = sparse.csr_array(
                (np.ones(len(groups)), groups, offsets), (len(part), len(table))
            )
            costs = member @ joining + growth[sizes]
            costs[rows, slots[part]] = staying[part]
            costs[:, 0] += 2 * self._relevance[part] - 1
            costs[self._relevance[part] == 1, 0] = np.inf
            targets[part] = costs.argmin(axis=1)
            gains[part] = costs[rows, slots[part]] - costs.min(axis=1)
        return targets, gains

    def _table(self, slots: np.ndarray, width: int) -> np.ndarray:
        cells = (self._groups * width + slots[:, None]).ravel()
        return np.bincount(cells, minlength=self._n_groups * width).reshape(-1, width)
