"""The compiled steps of a mixture of conjugate blocks. Weights are (cluster, item)."""

from typing import NamedTuple

import numpy as np

from inference.coclustering.cavi.blocks import log_evidence, sticks, to_natural
from inference.core.compiling import compiled
from inference.core.numerics import exp, log
from inference.core.vectors import add, dot, fill, put, times, total

NEGLIGIBLE = 1e-10
SETTLED = 1e-2  # the change in any weight at which a run of updates stops
_HALVINGS, _HARD = 7, 4


class Items(NamedTuple):
    """What a mixture clusters, and its priors."""

    statistics: np.ndarray  # (slot, item)
    spans: np.ndarray
    priors: np.ndarray
    mass: np.ndarray  # (item,) what its weights sum to
    concentration: float
    limit: int


@compiled("blas")
def _sum_up(totals: np.ndarray, weights: np.ndarray, statistics: np.ndarray) -> None:
    np.dot(weights, statistics.T, totals)


@compiled("blas")
def _score(logits: np.ndarray, natural: np.ndarray, statistics: np.ndarray) -> None:
    np.dot(natural, statistics, logits)


@compiled("sum")
def _entropy(weights: np.ndarray) -> float:
    found = 0.0
    for at in range(len(weights)):
        found -= weights[at] * log(weights[at] + 1e-300)
    return found


@compiled("sum")
def _moved(new: np.ndarray, old: np.ndarray) -> float:
    found = 0.0
    for at in range(len(new)):
        found += abs(new[at] - old[at]) >= SETTLED
    return found


@compiled("entry")
def settle(
    items: Items,
    weights: np.ndarray,
    steps: int,
    totals: np.ndarray,
    spare: np.ndarray,
    numbers: np.ndarray,
    order: np.ndarray,
) -> tuple[int, float]:
    """Update weights in place until they rest, and fill in their totals.

    Emptied clusters drop out. ``spare`` is (cluster + 1, item) and ``numbers`` (2, cluster).

    Returns:
        The number of clusters that are left, and their score.
    """
    count, top, sizes, logs, resting = len(weights), spare[-1], numbers[0], numbers[1], False
    for step in range(steps + 1):
        _sum_up(totals[:count], weights[:count], items.statistics)
        for cluster in range(count):
            sizes[cluster] = total(weights[cluster])
        score = sticks(sizes[:count], items.concentration, items.limit, order, logs)
        if resting or step == steps:
            break
        for cluster in range(count):
            to_natural(totals[cluster], items.spans, items.priors)
        _score(spare[:count], totals[:count], items.statistics)
        fill(top, -np.inf)
        for cluster in range(count):
            own, prior = spare[cluster], logs[cluster]
            for at in range(len(top)):
                own[at] += prior
                top[at] = max(top[at], own[at])
        for cluster in range(count):
            own = spare[cluster]
            for at in range(len(top)):  # far smaller ones stop short of slow, subnormal numbers
                own[at] = exp(max(own[at] - top[at], -200.0))
        fill(top, 0.0)
        for cluster in range(count):
            add(top, 1.0, spare[cluster])
        for at in range(len(top)):
            top[at] = items.mass[at] / top[at]
        kept, resting = 0, True
        for cluster in range(count):
            times(spare[cluster], spare[cluster], top)
            resting = resting and not _moved(spare[cluster], weights[cluster])
            if total(spare[cluster]) > NEGLIGIBLE * total(items.mass) / len(top):
                put(weights[kept], 1.0, spare[cluster])
                kept += 1
        count, resting = kept, kept == 1 or (resting and kept == count)
    for cluster in range(count):
        score += log_evidence(totals[cluster], items.spans, items.priors) + _entropy(
            weights[cluster]
        )
    return count, score


@compiled("entry")
def joining(items: Items, totals: np.ndarray, gains: np.ndarray, spare: np.ndarray) -> None:
    """Fill the upper triangle with what each two clusters' blocks gain by being one."""
    for first in range(len(totals)):
        gains[first, first] = log_evidence(totals[first], items.spans, items.priors)
        for second in range(first):
            put(spare, 1.0, totals[first])
            add(spare, 1.0, totals[second])
            apart = gains[first, first] + gains[second, second]
            gains[second, first] = log_evidence(spare, items.spans, items.priors) - apart


@compiled("entry")
def halve(
    items: Items,
    weights: np.ndarray,
    whole: np.ndarray,
    halves: np.ndarray,
    totals: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Grow random shares, in ``halves[1]``, into two halves of every cluster, and fill in gains."""
    for step in range(_HALVINGS + 1):
        for cluster in range(len(weights)):
            times(halves[0, cluster], weights[cluster], halves[1, cluster])
        _sum_up(totals[0], halves[0], items.statistics)
        for cluster in range(len(weights)):
            one, other = totals[0, cluster], totals[1, cluster]
            put(other, 1.0, whole[cluster])
            add(other, -1.0, one)
            if step < _HALVINGS:
                to_natural(one, items.spans, items.priors)
                to_natural(other, items.spans, items.priors)
                add(one, -1.0, other)
        if step == _HALVINGS:
            break
        _score(halves[1], totals[0], items.statistics)
        for cluster in range(len(weights)):
            share = halves[1, cluster]
            size = total(weights[cluster])
            taken = total(halves[0, cluster])
            if step < _HARD:  # even, hard halves grow a difference that soft updates would erase
                middle = dot(share, weights[cluster]) / size
                for at in range(len(share)):
                    share[at] = share[at] > middle
            else:
                odds = (size - taken + 1) / (taken + 1)
                for at in range(len(share)):
                    share[at] = 1 / (1 + odds * exp(min(max(-share[at], -30.0), 200.0)))
    for cluster in range(len(weights)):
        put(halves[1, cluster], 1.0, weights[cluster])
        add(halves[1, cluster], -1.0, halves[0, cluster])
        for at in range(weights.shape[1]):
            halves[1, cluster, at] = max(halves[1, cluster, at], 0.0)
        gains[cluster] = -log_evidence(whole[cluster], items.spans, items.priors) - _entropy(
            weights[cluster]
        )
        for side in range(2):
            gains[cluster] += log_evidence(totals[side, cluster], items.spans, items.priors)
            gains[cluster] += _entropy(halves[side, cluster])
