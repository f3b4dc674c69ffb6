"""The starting points of multiple co-clustering, which its engines share."""

from dataclasses import dataclass

import numpy as np

from inference.coclustering.dependence import Dependence
from inference.coclustering.views import Part, View, by_feature, one_hot
from inference.core.kmeans import k_means
from ppl_models.coclustering.program import Program
from ppl_models.data.cells import Cells

EXTRA_VIEWS = (0, 1, 2, 0, 0, 3, 5, 2)  # beyond the dependence's guess, by the number of the start
ROW_CLUSTERS = (3, 6)
COLUMN_CLUSTERS = 4


@dataclass(frozen=True, eq=False)
class Starts:
    """A program, each group's (feature, statistic, row) statistics, and ways to seed views."""

    program: Program
    statistics: tuple[np.ndarray, ...]
    dependence: Dependence

    @classmethod
    def of(cls, program: Program, cells: Cells, rng: np.random.Generator) -> "Starts":
        """Do the work that every start shares."""
        statistics = tuple(group.statistics(cells.values) for group in program.groups)
        return cls(program, statistics, Dependence.of(cells, rng))

    def start(self, run: int, rng: np.random.Generator) -> tuple[View, ...]:
        """Group the features by their dependence, or by chance in every fourth start."""
        features = np.arange(len(self.dependence.affinity))
        limit = self.program.view_sticks.limit
        extra = EXTRA_VIEWS[run % len(EXTRA_VIEWS)]
        count = min(self.dependence.count_groups(limit, rng) + extra, limit)
        if run % 4 == 3:
            labels = rng.integers(count, size=len(features))
        else:
            labels = self.dependence.group(features, count, rng)
        views = []
        for members in map(np.flatnonzero, one_hot(labels)):
            rows = self.rows(members, rng)
            views.append(View(rows, self.parts(members, rows, rng)))
        return tuple(views)

    def rows(self, features: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Cluster the rows by some of the table's features."""
        count = min(int(rng.integers(*ROW_CLUSTERS, endpoint=True)), self.program.row_sticks.limit)
        return one_hot(self.dependence.cluster_rows(features, count, rng))

    def parts(
        self, features: np.ndarray, rows: np.ndarray, rng: np.random.Generator
    ) -> tuple[Part, ...]:
        """Cluster some of the table's features by their profiles over the row clusters."""
        chosen = np.zeros(len(self.dependence.affinity), dtype=bool)
        chosen[features] = True
        parts, singly = [], rng.random() < 0.5  # real columns often share no cluster
        for at, group in enumerate(self.program.groups):
            members = np.flatnonzero(chosen[group.features])
            count = min(COLUMN_CLUSTERS, group.sticks.limit)
            if len(members) <= (group.sticks.limit if singly else count):
                labels = np.arange(len(members))
            else:
                totals = by_feature(self.statistics[at], rows)[..., members].transpose(2, 0, 1)
                profiles = group.family.profile(group.family.posterior(totals))
                points = (profiles * np.sqrt(rows.sum(axis=1))[:, None]).reshape(len(members), -1)
                labels = k_means(points, count, rng)
            if len(members):
                parts.append(Part(at, members, one_hot(labels)))
        return tuple(parts)
