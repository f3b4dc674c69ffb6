"""Moves of whole clusters, each kept only if the bound rises."""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from inference.core.kmeans import k_means
from inference.sirm.cavi.ascent import Ascent, Point
from inference.sirm.result.draws import by_domain

LEAST_GAIN = 1e-3
_HOPELESS = 5.0  # the estimated loss past which a merge is not tried
_PLAINEST = 3  # clusters that are offered to the irrelevant set
_SETTLING = 3  # sweeps that a split gets


@dataclass(frozen=True, eq=False)
class Moves:
    """The search beyond the local optimum of the updates."""

    ascent: Ascent
    rng: np.random.Generator

    def merge(self, point: Point) -> Point:
        """Join clusters, or make them irrelevant, and put the largest first."""
        field, states = self.ascent.field, point.states.copy()
        statistics, sizes, gained = point.statistics, point.sizes, 0.0
        level = field.bound(*self._sorted(statistics, sizes)[:2], point.hyper)
        for domain, own in enumerate(by_domain(field.data, states.T)):
            touched: set[int] = set()
            for kept, gone in self._candidates(point, domain):
                if not touched & {kept, gone}:
                    trial = self._joined(statistics, sizes, domain, kept, gone)
                    lost = entr(own[[kept, gone]]).sum() - entr(own[kept] + own[gone]).sum()
                    reached = field.bound(*self._sorted(*trial)[:2], point.hyper)
                    if reached - lost > level:
                        statistics, sizes = trial
                        gained += reached - lost - level
                        level = reached
                        own[kept], own[gone] = own[kept] + own[gone], 0
                        touched |= {kept, gone} - {0}
        orders = self._sorted(statistics, sizes)[2]
        if not gained and np.array_equal(orders, np.indices(point.sizes.shape)[1]):
            return point
        parts = [
            own[order].T for own, order in zip(by_domain(field.data, states.T), orders, strict=True)
        ]
        return max(point, self.ascent.assess(np.vstack(parts).copy(), point.hyper), key=_bound)

    def split(self, point: Point) -> Point:
        """Halve a cluster, or the irrelevant set, by the clusters that its nodes link to."""
        field, rng, states = self.ascent.field, self.rng, point.states
        labels, node = states.argmax(axis=1), int(rng.integers(len(states)))
        domain = np.arange(len(states)) >= field.data.shape[0]
        members = np.flatnonzero((labels == labels[node]) & (domain == domain[node]))
        free = np.flatnonzero(np.append(point.sizes[int(domain[node]), 1:], 0) == 0)[0] + 1
        if len(members) < 2 or free > field.model.truncation:
            return point
        links = field.matrices[0]
        profiles = np.hstack([links[members] @ states, links.T.tocsr()[members] @ states])
        if not field.data.directed:
            profiles = np.add(*np.hsplit(profiles, 2))
        if field.likelihood.corrected:
            profiles /= profiles.sum(axis=1, keepdims=True) + 1
        moved = members[k_means(np.sqrt(profiles), 2, rng) == 1]
        states = np.pad(states, ((0, 0), (0, int(free == states.shape[1]))))
        states[moved, free], states[moved, labels[node]] = states[moved, labels[node]], 0
        trial = self.ascent.assess(states, point.hyper)
        for _ in range(_SETTLING):
            trial = self.ascent.sweep(trial)
        return trial if trial.bound > point.bound + LEAST_GAIN else point

    def _candidates(self, point: Point, domain: int) -> list[tuple[int, int]]:
        """List (kept, gone) slots, the likeliest gain first, from the blocks and sizes alone."""
        field, sizes = self.ascent.field, point.sizes[domain]
        likelihood, data, used = field.likelihood, field.data, np.flatnonzero(sizes[1:]) + 1
        blocks = point.statistics.mT if domain else point.statistics

        def evidence(counts: np.ndarray, name: str = "block_prior") -> np.ndarray:
            prior = np.reshape(point.hyper[name], (2,) + (1,) * (counts.ndim - 1))
            return likelihood.log_normaliser(prior + counts) - likelihood.log_normaliser(prior)

        first, second = used[np.array(np.triu_indices(len(used), 1))]
        gains, pairs = np.zeros(len(first)), np.arange(len(first))
        for side in [blocks, blocks.mT][: 1 + (data.directed and not data.bipartite)]:
            alone = evidence(side)
            change = evidence(side[:, first] + side[:, second]) - alone[first] - alone[second]
            if not data.bipartite:
                change[pairs, first], change[pairs, second] = 0, -alone[first, second]
            gains += change[:, 1:].sum(axis=1)
        if not data.bipartite:
            within = blocks.diagonal(0, 1, 2)
            whole = within[:, first] + within[:, second] + blocks[:, first, second]
            whole += data.directed * blocks[:, second, first]
            alone = evidence(within, "diagonal_prior")
            gains += evidence(whole, "diagonal_prior") - alone[first] - alone[second]
        one, other = sizes[first], sizes[second]
        gains += entr(one) + entr(other) - entr(one + other) + np.log1p(np.minimum(one, other))
        best = np.argsort(-gains, kind="stable")[: min((gains > -_HOPELESS).sum(), 2 * len(used))]
        found = list(zip(first[best].tolist(), second[best].tolist(), strict=True))
        if field.model.relevance:
            surprise = likelihood.deviance(blocks).sum(axis=1)[used] / sizes[used]
            found += [(0, slot) for slot in used[np.argsort(surprise)[:_PLAINEST]].tolist()]
        return found

    def _joined(
        self, statistics: np.ndarray, sizes: np.ndarray, domain: int, kept: int, gone: int
    ) -> tuple[np.ndarray, np.ndarray]:
        data, statistics, sizes = self.ascent.field.data, statistics.copy(), sizes.copy()
        across = statistics[:, kept, gone].copy()
        sides = [statistics, statistics.mT]
        for side in sides[domain : domain + 1] if data.bipartite else sides:
            side[:, kept], side[:, gone] = side[:, kept] + side[:, gone], 0
        if not data.directed:  # the pairs between the two were counted both ways
            statistics[:, kept, kept] -= across
        sizes[domain, kept], sizes[domain, gone] = sizes[domain, kept] + sizes[domain, gone], 0
        return statistics, sizes

    def _sorted(
        self, statistics: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Order each domain's clusters by size, without the slots that both leave empty."""
        width = max(int((sizes[:, 1:] > 0).sum(axis=1).max()), 1)
        orders = np.zeros((len(sizes), width + 1), int)
        orders[:, 1:] = np.argsort(-sizes[:, 1:], kind="stable")[:, :width] + 1
        return (
            statistics[:, orders[0]][:, :, orders[-1]],
            np.take_along_axis(sizes, orders, 1),
            orders,
        )


def _bound(point: Point) -> float:
    return point.bound
