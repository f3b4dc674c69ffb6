"""Tiny relations, and their exact posteriors from dense matrices. Nothing here is shared code."""

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ppl_models import SIRM, Relation
from ppl_models.model import encode

N = np.nan
FIXED = {"alpha": 1.4, "block_prior": (0.6, 1.3)}
NOISE = {"background_prior": (1.5, 2.0), "relevance_prior": (1.6, 0.9)}
ONE = SIRM(**FIXED, **NOISE, diagonal_prior=(1.7, 0.8))
TWO = SIRM(**FIXED, **NOISE, column_alpha=0.7, column_relevance_prior=(2.5, 1.2))

_ARROWS = [[1, 1, 0, 0, 1], [1, 0, 1, 0, 0], [1, 1, 1, 0, 0], [0, 0, 0, 0, 1], [0, 1, 0, 1, 0]]
_GAPS = [[N, 1, N, 0, 1], [1, 0, 1, N, 0], [1, N, 1, 0, 0], [0, N, 0, 0, 1], [0, 1, N, 1, 1]]
_LINES = [[1, 1, 1, 0, 0], [1, 0, 1, N, 0], [1, 1, N, 0, 1], [0, N, 0, 1, 1], [0, 0, 1, 1, 0]]


class Case:
    """A model, a matrix, and which of its cells count."""

    def __init__(self, model, matrix, *, directed=True, bipartite=False, self_loops=False):
        self.model, self.matrix = model, np.array(matrix, float)
        if not (bipartite or self_loops):
            np.fill_diagonal(self.matrix, 0)
        self.directed, self.bipartite, self.self_loops = directed, bipartite, self_loops
        self.relation = Relation.from_matrix(
            self.matrix, directed, bipartite, self_loops=self_loops
        )
        self.data = encode(model, self.relation)
        self.sizes = self.matrix.shape if bipartite else self.matrix.shape[:1]

    def counted(self, i, j):
        return self.bipartite or (self.self_loops if i == j else self.directed or i < j)

    def cells(self):
        for (i, j), value in np.ndenumerate(self.matrix):
            if self.counted(i, j) and not np.isnan(value):
                yield i, j, int(value > 0)

    @cached_property
    def exposure(self):
        """What each cell's rate is multiplied by, with degree correction."""
        ends = [np.zeros((3, size)) for size in self.matrix.shape]  # links, observed pairs, pairs
        ends[1] = ends[1 if self.directed else 0]
        for (i, j), value in np.ndenumerate(self.matrix):
            if self.counted(i, j):
                for own, node in zip(ends, (i, j), strict=True):
                    own[:, node] += [value > 0, not np.isnan(value), 1]
        degrees = []
        for links, observed, pairs in ends:
            seen, links = observed / pairs, links + 0.5
            degrees.append(links / (seen + (1 - seen) * seen.sum() / (2 * links.sum())))
        out, into = degrees
        return np.outer(out, into) / math.sqrt(out.sum() * into.sum())

    @cached_property
    def log_weights(self):
        """The links' standardised log weights by cell, and the scale that they were divided by."""
        cells = [(i, j) for i, j, value in self.cells() if value]
        logs, rows = np.log([self.matrix[cell] for cell in cells]), len(self.matrix)
        if self.model.degree_corrected:  # a ridge regression on the links' ends
            ends = np.zeros((len(cells), sum(self.matrix.shape)))
            for line, (i, j) in zip(ends, cells, strict=True):
                np.add.at(line, [i, j + rows * self.directed], 1)
            normal = ends.T @ ends + 10 * np.eye(len(ends.T))
            logs = logs - ends @ np.linalg.solve(normal, ends.T @ (logs - logs.mean()))
        return dict(zip(cells, (logs - logs.mean()) / logs.std(), strict=True)), logs.std()

    def weight_urns(self, slots):
        """Predict the weights one at a time, by the textbook's updates of a Normal-Gamma."""
        (nu, kappa), (values, scale), urns, total = self.model.weight_prior, self.log_weights, {}, 0
        for (i, j), y in values.items():
            name = self.block(slots, i, j)[0]
            mean, k, a, b = urns.get(name, (0, kappa, nu / 2, nu / 2))
            spread = math.sqrt(b * (k + 1) / (a * k))
            total += math.log(
                _student((y - mean) / spread, 2 * a) / (spread * scale * self.matrix[i, j])
            )
            urns[name] = (
                (k * mean + y) / (k + 1),
                k + 1,
                a + 0.5,
                b + k * (y - mean) ** 2 / (2 * k + 2),
            )
        return total, urns

    def outcome(self, i, j, value):
        """What a cell adds to its block's prior."""
        return np.array([value, self.exposure[i, j] if self.model.degree_corrected else 1 - value])

    def split(self, slots):
        return [slots[: self.sizes[0]], slots[self.sizes[0] :]] if self.bipartite else [slots]

    def block(self, slots, i, j):
        """Name the block of a pair, and give its prior."""
        parts, model = self.split(slots), self.model
        k, m = parts[0][i], parts[-1][j]
        if k == 0 or m == 0:
            return "background", model.background_prior
        prior = model.diagonal_prior if k == m and not self.bipartite else model.block_prior
        return ((k, m) if self.directed else (min(k, m), max(k, m))), prior

    def urns(self, slots):
        """Predict the cells one at a time. Return their log probability, and each block's urn."""
        urns, total = {}, 0.0
        for i, j, value in self.cells():
            name, prior = self.block(slots, i, j)
            urn = urns.setdefault(name, np.array(prior))
            if self.model.degree_corrected:  # a negative binomial's first two terms
                share = self.exposure[i, j] / (urn[1] + self.exposure[i, j])
                total += urn[0] * math.log(1 - share) + value * math.log(urn[0] * share)
            else:
                total += math.log(urn[1 - value] / sum(urn))
            urn += self.outcome(i, j, value)
        return total, urns

    def log_density(self, slots):
        """log p(links, partition), seating the nodes one at a time."""
        model, total = self.model, self.urns(slots)[0]
        total += self.weight_urns(slots)[0] if model.weighted else 0
        alphas = (model.alpha, model.column_alpha)
        priors = (model.relevance_prior, model.column_relevance_prior)
        for part, alpha, prior in zip(self.split(slots), alphas, priors, strict=False):
            seated = []
            for at, slot in enumerate(part):
                if model.relevance:
                    relevant = (prior[0] + len(seated)) / (sum(prior) + at)
                    total += math.log(relevant if slot else 1 - relevant)
                if slot:
                    total += math.log((seated.count(slot) or alpha) / (alpha + len(seated)))
                    seated.append(slot)
        return total

    def posterior(self):
        """Return every state, as (state, node) slots, and its exact probability."""
        domains = [partitions(size, self.model.relevance) for size in self.sizes]
        states = np.array([sum(parts, ()) for parts in itertools.product(*domains)])
        weights = np.exp([self.log_density(state) for state in states])
        return states, weights / weights.sum()

    def codes(self, slots):
        """Number (draw, node) partitions, whatever their clusters' numbering."""
        code = np.zeros(len(slots), np.int64)
        for part in self.split(slots.T):
            leaders = (part[:, None] == part[None]).argmax(axis=1) + 1
            for digit in np.where(part > 0, leaders, 0):
                code = code * 8 + digit
        return code


def _student(x, df):
    peak = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
    return peak * (1 + x * x / df) ** (-(df + 1) / 2)


def partitions(size, relevance):
    found = [()]
    for _ in range(size):
        found = [(*p, k) for p in found for k in range(1 - relevance, max(p, default=0) + 2)]
    return found


PLAIN = {
    "directed": Case(ONE, _ARROWS),
    "undirected": Case(ONE, np.nan_to_num(_LINES), directed=False),
    "two domains": Case(TWO, [[1, 1, 0], [1, N, 0], [0, 0, 1]], bipartite=True),
    "unobserved, loops": Case(ONE, _GAPS, self_loops=True),
    "undirected, unobserved, loops": Case(ONE, _LINES, directed=False, self_loops=True),
    "IRM": Case(SIRM(False, **FIXED, diagonal_prior=(1.7, 0.8)), _ARROWS),
}
CASES = PLAIN | {
    f"{name}, corrected": Case(
        replace(case.model, degree_corrected=True),
        case.matrix,
        directed=case.directed,
        bipartite=case.bipartite,
        self_loops=case.self_loops,
    )
    for name, case in PLAIN.items()
}


def weighted(case):
    """Give a case's links weights from 0.1 to 20, and its model a fixed prior for them."""
    logs = np.random.default_rng(0).uniform(-2.3, 3, case.matrix.shape)
    logs = logs if case.directed else np.triu(logs) + np.triu(logs, 1).T
    model = replace(case.model, weighted=True, weight_prior=(2.5, 0.4))
    kind = {name: getattr(case, name) for name in ("directed", "bipartite", "self_loops")}
    return Case(model, case.matrix * np.exp(logs), **kind)


WEIGHTED = {
    f"{name}, weighted": weighted(CASES[name])
    for name in (
        "directed",
        "two domains, corrected",
        "unobserved, loops, corrected",
        "undirected, unobserved, loops",
        "IRM, corrected",
    )
}
