"""Lays a program out for the compiled sweep, and runs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from inference.coclustering.gibbs import arrays
from inference.coclustering.gibbs.arrays import Labels, Moves, Table, new_room
from inference.coclustering.gibbs.sweep import sweep
from inference.coclustering.result.posterior import Homes
from inference.coclustering.views import View
from inference.core.chance import new_stream
from inference.diagnostics.partitions import order_by_size
from ppl_models.coclustering.families.gaussian import Gaussian
from ppl_models.coclustering.families.multinomial import Multinomial
from ppl_models.coclustering.families.poisson import Poisson
from ppl_models.coclustering.program import Program

_KINDS = (Gaussian, arrays.GAUSSIAN), (Poisson, arrays.POISSON), (Multinomial, arrays.MULTINOMIAL)


class Trace(NamedTuple):
    """Each sweep's labels, with features in the table's order, and its log density."""

    labels: Labels
    log_density: np.ndarray
    accepted: np.ndarray


@dataclass(frozen=True, eq=False)
class Sampler:
    """A program and its table. ``order`` is the place in the table of each compiled feature."""

    program: Program
    table: Table
    order: np.ndarray
    constant: float

    @classmethod
    def of(cls, program: Program, statistics: Sequence[np.ndarray]) -> "Sampler":
        """Bind a program, given each group's (feature, statistic, row)."""
        groups, counts = program.groups, [len(group) for group in program.groups]
        sizes, firsts = [group.family.size for group in groups], np.cumsum([0, *counts[:-1]])
        slots = np.cumsum([0, *np.repeat(sizes, counts)[:-1]])
        kinds = [next(k for own, k in _KINDS if isinstance(group.family, own)) for group in groups]
        table = Table(
            np.vstack([found.reshape(-1, found.shape[2]) for found in statistics]).T.copy(),
            np.column_stack([np.repeat(range(len(groups)), counts), slots]),
            np.column_stack([kinds, sizes, firsts, [group.sticks.limit for group in groups]]),
            _priors(program, kinds),
            *(
                float(s.concentration)
                for s in (program.view_sticks, program.row_sticks, groups[0].sticks)
            ),
        )
        constant = sum(float(group.log_base(program.table).sum()) for group in groups)
        return cls(program, table, np.concatenate([group.features for group in groups]), constant)

    def likeliest(self, views: Sequence[View]) -> Labels:
        """Return a variational fit's likeliest labels, with the largest clusters first."""
        homes = Homes.of(self.program.groups, views)
        rows = np.zeros((self.program.view_sticks.limit, len(self.program.table)), int)
        for at, view in enumerate(views):
            labels = view.rows.argmax(axis=0)
            rows[at] = np.argsort(order_by_size(labels, len(view.rows)))[labels]
        return Labels(rows, homes.view, homes.cluster)

    def run(self, start: Labels, moves: Moves, sweeps: int, rng: np.random.Generator) -> Trace:
        """Sweep from some labels."""
        parts = start.rows, start.views[self.order], start.clusters[self.order]
        labels, stream = Labels(*(part.astype(np.int64) for part in parts)), new_stream(rng)
        room = new_room(self.table, len(start.rows), self.program.row_sticks.limit)
        kept = Labels(*(np.empty((sweeps, *part.shape), np.int16) for part in labels))
        density = np.empty(sweeps)
        for step in range(sweeps):
            density[step] = self.constant + sweep(self.table, labels, moves, room, stream)
            kept.rows[step] = labels.rows
            kept.views[step, self.order], kept.clusters[step, self.order] = labels[1:]
        return Trace(kept, density, room.accepted)


def _priors(program: Program, kinds: list[int]) -> np.ndarray:
    """Lay out `Table.priors`. The families of one kind share their prior."""
    priors, cells = np.ones(arrays.BY_COUNT), 0
    for group, kind in zip(program.groups, kinds, strict=True):
        if kind == arrays.GAUSSIAN:
            priors[: arrays.RATE + 1], cells = (
                group.family.prior[1:],
                len(group) * len(program.table),
            )
        elif kind == arrays.POISSON:
            priors[[arrays.COUNT_SHAPE, arrays.COUNT_RATE]] = group.family.prior
        else:
            priors[arrays.LEVEL] = group.family.prior[0]
    counts = np.arange(cells + 1)
    by_count = (
        gammaln(priors[arrays.SHAPE] + counts / 2) - np.log(priors[arrays.WEIGHT] + counts) / 2
    )
    return np.append(priors, by_count)
