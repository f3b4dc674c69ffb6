"""A multilevel start, as in Louvain's method (Blondel et al., 2008), but scored by the model.

Nodes join their partners' clusters, the clusters become the nodes of a smaller graph, and so on.
The score is the model's density with Poisson links, and with one rate w for all the blocks off the
diagonal. A cluster of n nodes, with x links inside and an exposure of E, then adds::

    log(x! b / (b + E)^(x + 1))  -  x log w + w E  +  log (n - 1)!

So it finds communities, at a cost that follows the links. It is blind to other blocks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from inference.core.compiling import compiled
from inference.core.numerics import log
from inference.sirm.problem import Problem

_SIZE, _OUT, _IN, _OWN, _INSIDE, _SCORE = range(6)
"""A node's or a cluster's totals: its nodes, their propensities each way and the sum of those two's
products, and the links inside it. A cluster also has its score."""

_SHORT_CLIMBS = 3
_VISITS = 6  # the most to a node, on average
_RATE = 0.01  # b: a cluster's links may be a hundred times as dense as the rest


class _Rule(NamedTuple):
    """The constants of the score."""

    between: float  # w
    orders: float  # how many times the product of two masses counts a pair
    crowding: float  # 1, or 0 to leave out the prior on the sizes
    heavier: float  # the log odds that a link is inside are heavier * (y - middle)
    middle: float
    factorials: np.ndarray  # their logs


class _Level(NamedTuple):
    """A graph with no loops. A tie's real part is its links, and its imaginary part their y."""

    ties: sparse.csr_array
    totals: np.ndarray  # (node, total)


def multilevel(problem: Problem, rng: np.random.Generator, most: int) -> np.ndarray:
    """Return all the nodes' slots: ``most`` clusters at most, and 0 for those that are in none.

    The prior favours large clusters so much that, from single nodes, one can flood the graph. So
    the first climbs go up one level only, and their nodes' moves leave the prior out.
    """
    finest, data = _finest(problem), problem.data
    factorials = gammaln(np.arange(max(len(data.links), data.n_nodes) + 1) + 1.0)
    rule = _Rule(1.0, 1.0 if data.directed else 2.0, 0.0, 1.0, 0.0, factorials)
    labels, y = np.arange(data.n_nodes), float(problem.likelihood.y.sum())
    for _ in range(_SHORT_CLIMBS):
        before = labels.max()
        _, labels, rule = _climb(finest, labels, rule._replace(crowding=0.0), 2, y, rng)
        if labels.max() == before:
            break
    level, labels, rule = _climb(finest, labels, rule, data.n_nodes, y, rng)
    return _worthwhile(level.totals, rule, most)[labels]


def _climb(
    level: _Level, own: np.ndarray, rule: _Rule, most: int, y: float, rng: np.random.Generator
) -> tuple[_Level, np.ndarray, _Rule]:
    """Move the nodes from their ``own`` clusters, and then the clusters, ``most`` times in all."""
    labels = np.arange(len(own))
    for _ in range(most):
        own = np.unique(_moved(level, own, rule, rng), return_inverse=True)[1]
        labels, settled = own[labels], own.max() + 1 == len(own)
        level, rule = _coarser(level, own, rule, y)
        own = np.arange(own.max() + 1)
        if settled:
            break
    return level, labels, rule


def _finest(problem: Problem) -> _Level:
    g, data = problem.graph, problem.data
    linked = np.repeat(np.arange(2 * data.n_nodes) % 2 == 0, np.diff(g.offsets))
    values = np.ones(linked.sum(), np.complex64) + 1j * (g.y[linked] if len(g.y) else 0)
    firsts = np.append(0, np.diff(g.offsets)[::2].cumsum()).astype(np.int32)
    parts = values.astype(np.complex64), g.entries[linked] >> 1, firsts
    ends = g.propensities
    if not problem.likelihood.corrected:  # so that the usual rate is 1 here too
        ends = ends * math.sqrt(max(len(data.links), 1) / data.n_observed)
    totals = np.zeros((data.n_nodes, _SCORE + 1))
    totals[:, :_INSIDE] = np.column_stack(
        [np.ones(len(totals)), *ends[[0, -1]], ends[0] * ends[-1]]
    )
    return _Level(sparse.csr_array(parts, (data.n_nodes, data.n_nodes)), totals)


def _sums(totals: np.ndarray, labels: np.ndarray, size: int) -> np.ndarray:
    return np.column_stack([np.bincount(labels, own, size) for own in totals.T])


def _exposures(totals: np.ndarray, rule: _Rule) -> np.ndarray:
    return ((totals[..., _OUT] * totals[..., _IN] - totals[..., _OWN]) / rule.orders).clip(0)


def _coarser(level: _Level, labels: np.ndarray, rule: _Rule, y: float) -> tuple[_Level, _Rule]:
    """Make each cluster a node, and fit the rule's rate and weights to these clusters."""
    size, nodes = labels.max() + 1, np.arange(len(labels) + 1, dtype=np.int32)
    parts = np.ones(len(labels), np.complex64), labels.astype(np.int32), nodes
    members = sparse.csr_array(parts, (len(labels), size))
    ties, totals = members.T.tocsr() @ level.ties @ members, _sums(level.totals, labels, size)
    own = np.repeat(np.arange(size), np.diff(ties.indptr)) == ties.indices
    totals[ties.indices[own], _INSIDE] += ties.data[own].real / 2
    ties.data[own] = 0
    ties.eliminate_zeros()
    inside, outside = totals[:, _INSIDE].sum(), ties.data.sum(dtype=complex) / 2
    exposure = _exposures(totals.sum(axis=0), rule) - _exposures(totals, rule).sum()
    means = (y - outside.imag) / (inside + 1), outside.imag / (outside.real + 1)
    rule = rule._replace(
        between=float((outside.real + 1) / (max(exposure, 0) + 1)),
        crowding=1.0,
        heavier=float(means[0] - means[1]),
        middle=float(means[0] + means[1]) / 2,
    )
    return _Level(ties, totals), rule


def _moved(level: _Level, labels: np.ndarray, rule: _Rule, rng: np.random.Generator) -> np.ndarray:
    ties, size, labels = level.ties, len(labels), labels.astype(np.int32)
    graph = ties.indptr.astype(np.int64), ties.indices.astype(np.int32, copy=False), ties.data
    room = np.zeros(size, np.complex64), np.zeros(size, np.int32), np.ones(size, np.bool_)
    clusters = _sums(level.totals, labels, size)
    _move_nodes(graph, level.totals, labels, clusters, rng.permutation(size), room, rule)
    return labels


def _worthwhile(totals: np.ndarray, rule: _Rule, most: int) -> np.ndarray:
    """Number the clusters that score more than it costs to tell them from all the other nodes."""
    sizes, links, exposure = totals[:, _SIZE], totals[:, _INSIDE], _exposures(totals, rule)
    gains = gammaln(links + 1) + np.log(_RATE) - (links + 1) * np.log(_RATE + exposure)
    gains += rule.between * exposure - links * np.log(rule.between)
    gains += gammaln(sizes) + gammaln(np.maximum(sizes.sum() - sizes, 1)) - gammaln(sizes.sum())
    best, slots = np.argsort(-gains)[: min((gains > 0).sum(), most)], np.zeros(len(gains), np.int32)
    slots[best] = np.arange(len(best)) + 1
    return slots


@compiled("inline")
def _score(cluster: np.ndarray, node: np.ndarray, sign: float, links: float, rule: _Rule) -> float:
    """Score a cluster with a node, which has so many links to it, added or taken away."""
    size = cluster[_SIZE] + sign * node[_SIZE]
    if size == 0:
        return 0.0
    inside = cluster[_INSIDE] + sign * (node[_INSIDE] + links)
    exposure = (cluster[_OUT] + sign * node[_OUT]) * (cluster[_IN] + sign * node[_IN])
    exposure = max(exposure - cluster[_OWN] - sign * node[_OWN], 0.0) / rule.orders
    whole = min(max(int(inside), 0), len(rule.factorials) - 1)
    found = rule.factorials[whole] - log(1 + exposure / _RATE)
    found += rule.between * exposure - inside * log((_RATE + exposure) * rule.between)
    return found + rule.crowding * rule.factorials[int(size) - 1]


@compiled("inline")
def _shift(cluster: np.ndarray, node: np.ndarray, sign: float, links: float, rule: _Rule) -> None:
    cluster[_SCORE] = _score(cluster, node, sign, links, rule)
    for total in range(_SCORE):
        cluster[total] += sign * node[total]
    cluster[_INSIDE] += sign * links


@compiled("entry")
def _move_nodes(
    graph: tuple[np.ndarray, ...],
    totals: np.ndarray,
    labels: np.ndarray,
    clusters: np.ndarray,
    queue: np.ndarray,
    room: tuple[np.ndarray, ...],
    rule: _Rule,
) -> None:
    """Move each node to its best partner's cluster. Those whom it leaves behind queue again."""
    (firsts, partners, ties), (tally, touched, waiting), size = graph, room, len(labels)
    for node in range(size):
        for at in range(firsts[node], firsts[node + 1]):
            if labels[partners[at]] == labels[node]:
                clusters[labels[node], _INSIDE] += ties[at].real / 2
    for k in range(size):
        clusters[k, _SCORE] = _score(clusters[k], totals[k], 0.0, 0.0, rule)
    visit, end = 0, size
    while visit < min(end, _VISITS * size):
        node, count = queue[visit % size], 0
        former, own, waiting[node] = labels[node], totals[node], False
        visit += 1
        for at in range(firsts[node], firsts[node + 1]):
            k = labels[partners[at]]
            if tally[k].real == 0:
                touched[count] = k
                count += 1
            tally[k] += ties[at]
        stay = tally[former]
        best, links = former, stay.real
        top = clusters[former, _SCORE] - _score(clusters[former], own, -1.0, stay.real, rule)
        top += rule.heavier * (stay.imag - rule.middle * stay.real) + 1e-9
        for at in range(count):
            k = touched[at]
            tie, tally[k] = tally[k], 0
            gain = _score(clusters[k], own, 1.0, tie.real, rule) - clusters[k, _SCORE]
            gain += rule.heavier * (tie.imag - rule.middle * tie.real)
            if k != former and gain > top:
                best, top, links = k, gain, tie.real
        if best == former:
            continue
        _shift(clusters[former], own, -1.0, stay.real, rule)
        _shift(clusters[best], own, 1.0, links, rule)
        labels[node] = best
        for at in range(firsts[node], firsts[node + 1]):
            partner = partners[at]
            if not waiting[partner] and labels[partner] != best:
                queue[end % size], waiting[partner] = partner, True
                end += 1
