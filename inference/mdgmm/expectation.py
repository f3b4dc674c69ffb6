"""The E-step: which (row, path) pairs matter, their responsibilities, and the M-step's sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inference.mdgmm import membership
from inference.mdgmm.compiled import arrays
from inference.mdgmm.compiled.arrays import LANES, Block, Form, Pairs, Rule, Statistics, packed
from inference.mdgmm.compiled.integration import integrate, normalise_rows
from inference.mdgmm.compiled.statistics import add_statistics
from inference.mdgmm.quadrature import LAPLACE
from ppl_models.mdgmm.layout import Design

MARGIN = 10.0  # nats behind a row's best path, past which a path is left out of a sample
_SETTLED = 0.1  # nats that a further Newton step would gain
_FEW = 5  # rows, which are not yet a cluster
_MOST_STEPS = 60
_MOST_NUMBERS = 2**21  # in the pairs that are searched at once


@dataclass(eq=False)
class Posterior:
    """An E-step's answer: the pairs' responsibilities, and each row's log density."""

    form: Form
    design: Design
    rule: Rule
    block: Block
    pairs: Pairs
    responsibilities: np.ndarray
    log_density: np.ndarray

    def statistics(self) -> Statistics:
        """Sum what the M-step needs."""
        sums = arrays.new_statistics(self.form, self.design)
        masses = self.responsibilities * self.design.weights[self.pairs.rows]
        add_statistics(self.form, self.design, self.pairs, masses, self.rule, self.block, sums)
        if not self.form.slopes[1:].size:
            return sums
        members = self.probabilities(self.form.component) * self.design.weights[:, None]
        coefficients = np.column_stack([self.form.log_prior[0], self.form.slopes])
        return sums._replace(
            membership=membership.logit_sums(coefficients, self.design.terms, members)
        )

    def probabilities(self, groups: np.ndarray) -> np.ndarray:
        """Return the (row, group) probabilities, given each path's group."""
        shape = len(self.log_density), int(groups.max()) + 1
        cells = self.pairs.rows * shape[1] + groups[self.pairs.paths]
        return np.bincount(cells, self.responsibilities, shape[0] * shape[1]).reshape(shape)

    def points(self) -> np.ndarray:
        """Return the (point, pair, axis) sample of an unturned rule, or else the centres."""
        nodes = self.rule.nodes[0, ..., 0] if len(self.rule.nodes) else np.zeros((1, 0))
        factor = self.spread[..., self.spread.shape[2] - nodes.shape[1] :]
        return self.pairs.centre.T + (factor @ nodes.T).transpose(2, 0, 1)

    @cached_property
    def spread(self) -> np.ndarray:
        """Each pair's (axis, axis) upper triangle, whose square is its Gaussian's covariance."""
        axes = np.arange(len(self.pairs.centre))
        cholesky = np.tril(self.pairs.cholesky.T[:, arrays.unpacking(len(axes))])
        cholesky[:, axes, axes] **= -1
        return np.linalg.inv(cholesky).mT

    @property
    def weights(self) -> np.ndarray:
        """The (point, pair) weights of `points`."""
        return self.pairs.weights if len(self.rule.nodes) else np.ones((1, len(self.pairs.rows)))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Average a (pair, value) array over each row's paths."""
        sums = np.zeros((len(self.log_density), values.shape[1]))
        np.add.at(sums, self.pairs.rows, self.responsibilities[:, None] * values)
        return sums

    @property
    def effective_size(self) -> float:
        """The effective number of points, averaged over the rows."""
        if not len(self.rule.nodes):
            return 0.0
        squares = np.einsum("sp,sp->p", self.pairs.weights, self.pairs.weights)
        return float(self.responsibilities @ (1 / squares) / len(self.log_density))


def e_step(
    form: Form,
    design: Design,
    rule: Rule = LAPLACE,
    pairs: Pairs | None = None,
    block: Block | None = None,
) -> Posterior:
    """Find ``p(path, z | row)``. Any ``pairs`` were found for parameters near these."""
    points, found = len(rule.log_weights), pairs or find_pairs(form, design)
    block = block or arrays.new_block(form, design, points)
    pairs = _new_pairs(found.rows, found.paths, found.wild, found.centre.copy(), points)
    own = membership.on_rows(form, design)
    if points:  # the centres follow the parameters first
        integrate(own, design, pairs, LAPLACE, block, True)
    integrate(own, design, pairs, rule, block, True)
    room, responsibilities = np.empty((2, design.n_rows)), np.empty(len(pairs.rows))
    normalise_rows(pairs.rows, pairs.log_joint, responsibilities, room)
    return Posterior(form, design, rule, block, pairs, responsibilities, room[0])


def find_pairs(form: Form, design: Design, margin: float | None = None) -> Pairs:
    """Climb every pair's log-concave posterior, and keep those within ``margin`` of a row's best.

    Every decision is a row's own, so its answer does not depend on the other rows.
    """
    (paths, axes), size, form = form.shift.shape, design.n_rows, membership.on_rows(form, design)
    margin = margin or (MARGIN if form.linked_axes else 3 * MARGIN)
    step = max(LANES, _MOST_NUMBERS // (paths * packed(axes + 2)))
    block = arrays.new_block(form, design, 0)
    parts = [
        _search(form, design, np.arange(first, min(first + step, size)), margin, block)
        for first in range(0, size, step)
    ]
    if len(parts) == 1:
        return parts[0]
    joined = Pairs(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    return take(joined, np.argsort(joined.paths, kind="stable"))


def take(pairs: Pairs, chosen: np.ndarray) -> Pairs:
    """Select pairs by position, and keep only their centres."""
    return _new_pairs(
        pairs.rows[chosen],
        pairs.paths[chosen],
        pairs.wild[chosen],
        pairs.centre.take(chosen, axis=1),
        0,
    )


def given_latents(
    form: Form, design: Design, paths: np.ndarray, latents: np.ndarray, deviation: float
) -> Statistics:
    """Sum the statistics of rows whose path is known, and whose (row, axis) latents nearly are."""
    order = np.argsort(paths, kind="stable")
    pairs = _new_pairs(
        order, paths[order], _apart(design, paths)[order], latents[order].T.copy(), 0
    )
    pairs.cholesky[:] = 0
    pairs.cholesky[arrays.unpacking(latents.shape[1]).diagonal()] = deviation
    sums, block = arrays.new_statistics(form, design), arrays.new_block(form, design, 0)
    add_statistics(form, design, pairs, design.weights[order], LAPLACE, block, sums)
    return sums


def _apart(design: Design, paths: np.ndarray) -> np.ndarray:
    """Mark the rows with a far cell that is also far from the median of their path, as wild."""
    wild, candidates = np.zeros(design.n_rows, bool), np.flatnonzero(design.wild > -np.inf)
    for path in np.unique(paths[candidates]):
        rows, members = candidates[paths[candidates] == path], np.flatnonzero(paths == path)
        at = np.flatnonzero((np.abs(design.values[:, rows]) > design.limits[:, None]).any(axis=1))
        values, limits = design.values[at], design.limits[at, None]
        median = np.sort(values[:, members])[:, [len(members) // 2]] if len(members) > _FEW else 0
        wild[rows] = (np.abs(values[:, rows] - median) > 2 * limits).any(axis=0)
    return wild


def _new_pairs(
    rows: np.ndarray, paths: np.ndarray, wild: np.ndarray, centre: np.ndarray, points: int
) -> Pairs:
    size = len(rows)
    cholesky, weights = np.empty((packed(len(centre)), size)), np.empty((points, size))
    return Pairs(rows, paths, wild, centre, cholesky, np.empty(size), np.empty(size), weights)


def _search(form: Form, design: Design, rows: np.ndarray, margin: float, block: Block) -> Pairs:
    """Search some consecutive rows. Each with a far cell comes again, as a wild row."""
    versions = np.concatenate([rows, rows[design.wild[rows] > -np.inf]])
    (paths, axes), size = form.shift.shape, len(versions)
    active, wild = np.arange(paths * size), np.arange(size) >= len(rows)
    version, centres = active % size, np.zeros((axes, len(active)))
    pairs = climbing = _new_pairs(versions[version], active // size, wild[version], centres, 0)

    def best() -> np.ndarray:
        """Return the highest log joint density of each version's row."""
        own, places = pairs.log_joint.reshape(paths, size).max(axis=0), versions - rows[0]
        own[places[wild]] = np.maximum(own[places[wild]], own[wild])
        return own[places]

    if form.linked_axes:  # the continuous cells alone give a first guess
        integrate(form, design, pairs, LAPLACE, block, False)
    for _ in range(_MOST_STEPS):
        integrate(form, design, climbing, LAPLACE, block, True)
        if not form.linked_axes:
            break
        pairs.centre[:, active], pairs.log_joint[active] = climbing.centre, climbing.log_joint
        # The quadratic can miss part of a long climb, so it gets credit for twice as much again.
        hope = climbing.log_joint + 2 * climbing.gain - best()[version[active]]
        active = active[(climbing.gain > _SETTLED) & (hope > -margin)]
        if not len(active):
            break
        climbing = take(pairs, active)
    return take(pairs, np.flatnonzero(pairs.log_joint >= best()[version] - margin))
