"""Lays a program out for the compiled sweep, and runs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from inference.coclustering.gibbs.arrays import Labels, Moves, Table, new_room
from inference.coclustering.gibbs.sweep import sweep
from inference.coclustering.kinds import GAUSSIAN, SHAPE, WEIGHT, kind_of, priors_of
from inference.coclustering.result.posterior import Homes
from inference.coclustering.views import View
from inference.core.chance import new_stream
from inference.diagnostics.partitions import order_by_size
from ppl_models.coclustering.program import Program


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
        kinds = [kind_of(group.family) for group in groups]
        table = Table(
            np.vstack([found.reshape(-1, found.shape[2]) for found in statistics]).T.copy(),
            np.column_stack([np.repeat(range(len(groups)), counts), slots]),
            np.column_stack([kinds, sizes, firsts, [group.sticks.limit for group in groups]]),
            _priors(program),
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


def _priors(program: Program) -> np.ndarray:
    priors = priors_of(group.family for group in program.groups)
    columns = sum(len(group) for group in program.groups if kind_of(group.family) == GAUSSIAN)
    counts = np.arange(columns * len(program.table) + 1)
    return np.append(
        priors, gammaln(priors[SHAPE] + counts / 2) - np.log(priors[WEIGHT] + counts) / 2
    )
