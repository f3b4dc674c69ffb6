"""The E-step: which (row, path) pairs matter, their probabilities, and the M-step's sums."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from inference.mdgmm.kernel.accumulate import accumulate
from inference.mdgmm.kernel.arrays import (
    LANES,
    Form,
    Pairs,
    Rows,
    Rule,
    Statistics,
    Work,
    new_statistics,
    new_work,
    packed,
    square,
)
from inference.mdgmm.kernel.weigh import share_out, weigh

MARGIN = 10.0  # nats behind a row's best path, past which a path is left out of a sample
_SETTLED = 0.1  # nats that a further Newton step would gain
_MOST_STEPS = 60
_MOST_NUMBERS = 2**21  # in the pairs that are searched at once
_SCRAMBLES = 6
_MOST_SETS = 8

LAPLACE = Rule(np.zeros((0, 0, 0, LANES)), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Weighed pairs, with their probabilities, and each row's log density."""

    form: Form
    rows: Rows
    rule: Rule
    work: Work
    pairs: Pairs
    shares: np.ndarray
    log_density: np.ndarray

    def statistics(self) -> Statistics:
        """Sum what the M-step needs."""
        sums, masses = new_statistics(self.form), self.shares * self.rows.weights[self.pairs.rows]
        accumulate(self.form, self.rows, self.pairs, masses, self.rule, self.work, sums)
        return sums

    def probabilities(self, groups: np.ndarray) -> np.ndarray:
        """Return the (row, group) probabilities, given each path's group."""
        shape = len(self.log_density), int(groups.max()) + 1
        cells = self.pairs.rows * shape[1] + groups[self.pairs.paths]
        return np.bincount(cells, self.shares, shape[0] * shape[1]).reshape(shape)

    def points(self) -> np.ndarray:
        """Return the (point, pair, axis) sample of an unturned rule, or else the centres."""
        nodes = self.rule.nodes[0, ..., 0] if len(self.rule.nodes) else np.zeros((1, 0))
        factor = self.spread[..., self.spread.shape[2] - nodes.shape[1] :]
        return self.pairs.centre.T + (factor @ nodes.T).transpose(2, 0, 1)

    @cached_property
    def spread(self) -> np.ndarray:
        """Each pair's (axis, axis) upper triangle, whose square is its Gaussian's covariance."""
        axes = np.arange(len(self.pairs.centre))
        root = np.tril(self.pairs.root.T[:, square(len(axes))])
        root[:, axes, axes] **= -1
        return np.linalg.inv(root).mT

    @property
    def weights(self) -> np.ndarray:
        """The (point, pair) weights of `points`."""
        return self.pairs.weights if len(self.rule.nodes) else np.ones((1, len(self.shares)))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Average a (pair, value) array over each row's paths."""
        sums = np.zeros((len(self.log_density), values.shape[1]))
        np.add.at(sums, self.pairs.rows, self.shares[:, None] * values)
        return sums

    @property
    def effective_size(self) -> float:
        """The effective number of points, averaged over the rows."""
        squares = np.einsum("sp,sp->p", self.pairs.weights, self.pairs.weights)
        return float(self.shares @ (1 / squares) / len(self.log_density)) if squares.any() else 0.0


def infer(
    form: Form, rows: Rows, pairs: Pairs, rule: Rule = LAPLACE, work: Work | None = None
) -> Posterior:
    """Weigh pairs that were found for these parameters, or for ones near them."""
    points = len(rule.log_weights)
    work = work or new_work(form, rows, points)
    pairs = _pairs(pairs.rows, pairs.paths, pairs.centre.copy(), points)
    if points:  # the centres follow the parameters first
        weigh(form, rows, pairs, LAPLACE, work, True)
    weigh(form, rows, pairs, rule, work, True)
    (best, density), shares = np.empty((2, len(rows.constant))), np.empty(len(pairs.rows))
    share_out(pairs, best, density, shares)
    return Posterior(form, rows, rule, work, pairs, shares, density)


def find_pairs(form: Form, rows: Rows, margin: float | None = None) -> Pairs:
    """Climb every pair's log-concave posterior, and keep those within ``margin`` of a row's best.

    Every decision is a row's own, so its answer does not depend on the other rows.
    """
    (paths, axes), size = form.shift.shape, len(rows.constant)
    margin = margin or (MARGIN if form.slopes.size else 3 * MARGIN)
    step, work = max(LANES, _MOST_NUMBERS // (paths * packed(axes + 2))), new_work(form, rows, 0)
    parts = [
        _search(form, rows, np.arange(first, min(first + step, size)), margin, work)
        for first in range(0, size, step)
    ]
    if len(parts) == 1:
        return parts[0]
    joined = Pairs(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    return take(joined, np.argsort(joined.paths, kind="stable"))


def rule_for(form: Form, effort: int) -> Rule:
    """Return fixed points, so many times the fewest that serve."""
    dimension = linked_axes(form)
    return sampling_rule(dimension, effort * base_size(dimension), False)


def linked_axes(form: Form) -> int:
    """Return the dimension of the integral that has no closed form."""
    return form.slopes.shape[1] if form.slopes.size else 0


def take(pairs: Pairs, chosen: np.ndarray) -> Pairs:
    """Select pairs by position, and keep only their centres."""
    return _pairs(pairs.rows[chosen], pairs.paths[chosen], pairs.centre.take(chosen, axis=1), 0)


def base_size(dimension: int, each: float = 4) -> int:
    """Return the fewest points that serve one pair: a power of two, at least ``each`` an axis."""
    return max(8, 2 ** math.ceil(math.log2(each * dimension))) if dimension else 0


@lru_cache(maxsize=32)
def sampling_rule(dimension: int, size: int, turned: bool) -> Rule:
    """Return scrambled Sobol points that get a normal's mass, mean and covariance exactly.

    They are antithetic, and wider than that normal to reach a posterior's tails. If ``turned``,
    each lane rotates them its own way. A row's answer then depends on its place in the batch, but
    the rows' errors no longer add up, and an optimiser cannot exploit them.
    """
    if not dimension or not size:
        return LAPLACE
    width, rng, rules = 1 + 0.5 / math.sqrt(dimension), np.random.default_rng(0), []
    for _ in range(_SCRAMBLES):
        half = qmc.Sobol(dimension, rng=rng).random(size // 2)
        half = (np.floor(half * len(half)) + 0.5) / len(half)  # mid-stratum, so none is extreme
        nodes = width * ndtri(np.concatenate([half, 1 - half]))
        weights = softmax(-0.5 * (1 - width**-2) * (nodes**2).sum(axis=1))
        rules.append((nodes, weights, *np.linalg.eigh(nodes.T * weights @ nodes)))
    # A small set can be nearly flat in some direction, so the roundest of a few is taken.
    nodes, weights, variances, axes = max(rules, key=lambda rule: rule[2][0])
    nodes = nodes @ (axes * (variances + 1e-12) ** -0.5 @ axes.T)
    turns = np.broadcast_to(np.eye(dimension), (1, LANES, dimension, dimension))
    if turned:
        sets = min(max(512 // size, 1), _MOST_SETS)
        turns = np.linalg.qr(rng.standard_normal((sets, LANES, dimension, dimension)))[0]
    return Rule(np.ascontiguousarray((nodes @ turns.mT).transpose(0, 2, 3, 1)), np.log(weights))


def _pairs(rows: np.ndarray, paths: np.ndarray, centre: np.ndarray, points: int) -> Pairs:
    root, weights = (np.empty((size, len(rows))) for size in (packed(len(centre)), points))
    return Pairs(rows, paths, centre, root, np.empty(len(rows)), np.empty(len(rows)), weights)


def _search(form: Form, rows: Rows, chosen: np.ndarray, margin: float, work: Work) -> Pairs:
    (paths, axes), size = form.shift.shape, len(chosen)
    every = (
        np.tile(chosen, paths),
        np.repeat(np.arange(paths), size),
        np.zeros((axes, paths * size)),
    )
    pairs, active = _pairs(*every, 0), np.arange(paths * size)
    evidence = pairs.evidence.reshape(paths, size)
    if form.slopes.size:
        weigh(form, rows, pairs, LAPLACE, work, False)
    climbing = pairs
    for _ in range(_MOST_STEPS):
        weigh(form, rows, climbing, LAPLACE, work, True)
        if not form.slopes.size:
            break
        pairs.centre[:, active], pairs.evidence[active] = climbing.centre, climbing.evidence
        # The quadratic can miss part of a long climb, so it gets credit for twice as much again.
        hope = climbing.evidence + 2 * climbing.gain - evidence.max(axis=0)[active % size]
        active = active[(climbing.gain > _SETTLED) & (hope > -margin)]
        if not len(active):
            break
        climbing = take(pairs, active)
    return take(pairs, np.flatnonzero(evidence >= evidence.max(axis=0) - margin))


def known_latents(
    form: Form, rows: Rows, paths: np.ndarray, latents: np.ndarray, blur: float
) -> Statistics:
    """Sum the statistics of rows whose path is known, and whose (row, axis) latents nearly are."""
    order, axes = np.argsort(paths, kind="stable"), latents.shape[1]
    pairs = _pairs(order, paths[order], latents[order].T.copy(), 0)
    pairs.root[:] = 0
    pairs.root[square(axes).diagonal()] = blur
    sums = new_statistics(form)
    accumulate(form, rows, pairs, rows.weights[order], LAPLACE, new_work(form, rows, 0), sums)
    return sums
