"""Moves of whole clusters, each kept only if the bound rises."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import entr

from inference.core.kmeans import k_means
from inference.sirm import merging
from inference.sirm.cavi.ascent import Ascent, Point
from inference.sirm.cavi.nodes import renumber
from inference.sirm.compiled.graph import Graph, Memberships
from ppl_models.sirm.counts import background_counts

LEAST_GAIN = 1e-3
_HOPELESS = 5.0  # the estimated loss past which a merge is not weighed exactly
_PAIRS, _LEAST_PARTNERS = 1000, 2  # the merges that are looked at: in all, and for each cluster
_MOST_CELLS = 5_000_000  # of the profiles by which a group is split
_POWER_STEPS = 20
_SETTLING = 3  # sweeps that a split gets


@dataclass(frozen=True, eq=False)
class Moves:
    """The search beyond the local optimum of the updates."""

    ascent: Ascent
    rng: np.random.Generator

    def merge(self, point: Point) -> Point:
        """Join clusters, or make them irrelevant, and put the largest first.

        Each gain is for one merge alone. If together they lower the bound, fewer are tried.
        """
        for domain in range(len(point.blocks.sizes)):
            kept, gone, gains = self.merge_gains(point, domain)
            order = np.argsort(-gains, kind="stable")[: (gains > 0).sum()]
            taken = merging.disjoint(kept - 1, gone - 1, order)
            while (
                trial := self.joined(point, domain, kept[taken], gone[taken])
            ).bound < point.bound:
                if not taken:
                    trial = point
                    break
                taken = taken[: len(taken) // 2]
            point = trial
        return point

    def merge_gains(self, point: Point, domain: int) -> tuple[np.ndarray, ...]:
        """Return the slots that would be kept and gone in some likely merges, and their gains."""
        field, problem, sizes = (
            self.ascent.field,
            self.ascent.field.problem,
            point.blocks.sizes[domain],
        )
        data, counts = problem.data, point.blocks.statistics(domain)
        blocks, score = counts[:, 1:, 1:], merging.evidence_score(problem.likelihood, point.hyper)
        first, second = merging.likely_pairs(
            data, blocks, max(_PAIRS // len(sizes), _LEAST_PARTNERS)
        )
        gains = merging.merge_gains(data, blocks, first, second, score)
        kept, gone = first + 1, second + 1
        if problem.model.relevance:
            scored = merging.with_scores(data, blocks, score)
            lost = scored.sum(axis=2)
            if not data.bipartite:
                lost += scored.sum(axis=1) - scored.diagonal(0, 1, 2)
            dissolving = merging.dissolving_gains(lost, background_counts(data, counts), score)
            kept, gone = np.pad(kept, (0, len(sizes) - 1)), np.append(gone, range(1, len(sizes)))
            gains = np.append(gains, dissolving)
        one, other = sizes[kept], sizes[gone]
        rough = gains + entr(one) + entr(other) - entr(one + other) + np.log1p(other)
        rough += (kept == 0) * other * np.log((one + 1) / (sizes[1:].sum() + 1)).clip(max=0)
        hopeful = np.flatnonzero((rough > -_HOPELESS) & (other > 0) & ((one > 0) | (kept == 0)))
        hopeful = hopeful[np.argsort(-rough[hopeful], kind="stable")[: 2 * len(sizes)]]
        kept, gone, gains = kept[hopeful], gone[hopeful], gains[hopeful]
        level = field.log_prior(_sorted(sizes), domain, point.hyper)
        for at in range(len(gains)):
            after = sizes.copy()
            after[kept[at]], after[gone[at]] = sizes[kept[at]] + sizes[gone[at]], 0
            gains[at] += field.log_prior(_sorted(after), domain, point.hyper) - level
        return kept, gone, gains - self._lost_entropy(point, domain, kept, gone)

    def joined(self, point: Point, domain: int, kept: np.ndarray, gone: np.ndarray) -> Point:
        """Make some merges, and number the domain's clusters by size."""
        sizes = point.blocks.sizes[domain]
        numbers = np.arange(len(sizes))
        numbers[gone] = kept
        order = np.argsort(-np.bincount(numbers, sizes, len(sizes))[1:], kind="stable")
        numbers = np.append(0, np.argsort(order) + 1)[numbers]
        if np.array_equal(numbers, np.arange(len(sizes))):
            return point
        members = Memberships(*map(np.copy, point.members))
        renumber(members, *self.ascent.field.problem.graph.bounds[domain : domain + 2], numbers)
        return self.ascent.assess(members, point.hyper)

    def split(self, point: Point) -> Point:
        """Halve a cluster, or the irrelevant set, by the clusters or the nodes that it links to."""
        field, rng, labels = self.ascent.field, self.rng, point.members.slots[:, 0]
        node, bounds = int(rng.integers(len(labels))), field.problem.graph.bounds
        domain = int(node >= bounds[1])
        own = labels[bounds[domain] : bounds[domain + 1]]
        nodes = np.flatnonzero(own == labels[node]) + bounds[domain]
        free = np.flatnonzero(np.append(point.blocks.sizes[domain, 1:], 0) == 0)[0] + 1
        if len(nodes) < 2 or free > field.most:
            return point
        members = Memberships(*map(np.copy, point.members))
        small = len(nodes) * point.blocks.sizes.shape[1] <= _MOST_CELLS
        describe = self._profiles if rng.random() < 0.5 and small else self._leading_direction
        members.slots[nodes[k_means(describe(point, nodes), 2, rng) == 1], 0] = free
        trial = self.ascent.assess(members, point.hyper)
        for _ in range(_SETTLING):
            trial = self.ascent.sweep(trial, rng, nodes)
        sizes = trial.blocks.sizes[domain]
        trial = max(trial, self.joined(trial, domain, *np.empty((2, 0), int)), key=_bound)
        real = free < len(sizes) and sizes[free] > 0.5
        return trial if real and trial.bound > point.bound + LEAST_GAIN else point

    def _profiles(self, point: Point, nodes: np.ndarray) -> np.ndarray:
        """Describe some nodes by their links, and any weights, to each cluster that they reach."""
        g, width = self.ascent.field.problem.graph, point.blocks.sizes.shape[1]
        degrees, rows, at = _links_of(g, nodes)
        lines = (g.entries[at] & 1) * width + point.members.slots[g.entries[at] >> 1, 0]
        reached, columns = np.unique(lines, return_inverse=True)
        shape = len(nodes), max(len(reached), 1)

        def total(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(rows * shape[1] + columns, values, np.prod(shape)).reshape(shape)

        links = total(None)
        scale = degrees[:, None] + 1 if point.blocks.corrected else 1
        parts = [np.sqrt(links / scale)]
        if len(g.y):  # like the root of a count, this has a variance of about a quarter
            parts.append(total(g.y[at]) / np.sqrt(4 * (links + 1) * scale))
        return np.hstack(parts)

    def _leading_direction(self, point: Point, nodes: np.ndarray) -> np.ndarray:
        """Score some nodes on the first principal component of their links, by power iteration.

        This sees two communities inside a cluster, whose links to every cluster are alike.
        """
        g = self.ascent.field.problem.graph
        degrees, rows, at = _links_of(g, nodes)
        columns = np.unique(g.entries[at], return_inverse=True)[1]
        roots = np.sqrt(degrees + 1.0)
        values = 1 / (roots[rows] * np.sqrt(np.bincount(columns)[columns] + 1.0))
        usual, scores = roots / np.linalg.norm(roots), self.rng.standard_normal(len(nodes))
        for _ in range(_POWER_STEPS):
            back = values * np.bincount(columns, values * scores[rows])[columns]
            found = np.bincount(rows, back, len(nodes))
            scores = found - usual * (usual @ found)
            scores /= np.linalg.norm(scores) + 1e-300
        return (scores / roots)[:, None]

    def _lost_entropy(
        self, point: Point, domain: int, kept: np.ndarray, gone: np.ndarray
    ) -> np.ndarray:
        own = slice(*self.ascent.field.problem.graph.bounds[domain : domain + 2])
        slots, shares = (part[own] for part in point.members)
        nodes, places = np.nonzero((shares > 0) & (shares < 1))
        shape = point.blocks.sizes.shape[1], len(slots)
        doubts = sparse.csr_array((shares[nodes, places], (slots[nodes, places], nodes)), shape)
        both = doubts[kept] + doubts[gone]
        both.data, doubts.data = entr(both.data), entr(doubts.data)
        alone = doubts.sum(axis=1)
        return alone[kept] + alone[gone] - both.sum(axis=1)


def _links_of(g: Graph, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return some nodes' degrees, and for each link its node's place among them and its entry."""
    degrees = g.offsets[2 * nodes + 1] - g.offsets[2 * nodes]
    rows = np.repeat(np.arange(len(nodes)), degrees)
    before = (g.offsets[2 * nodes] - degrees.cumsum() + degrees)[rows]
    return degrees, rows, np.arange(len(rows)) + before


def _sorted(sizes: np.ndarray) -> np.ndarray:
    return np.append(sizes[0], -np.sort(-sizes[1:]))


def _bound(point: Point) -> float:
    return point.bound
