"""A clustered table as a reader sees it: by label, in the columns' own terms."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from inference.core.story import Exhibit, Story
from inference.diagnostics.profiles import cluster_profiles
from inference.diagnostics.traits import Group, describe_profiles, scored
from inference.mdgmm.result import notable, story
from inference.mdgmm.result.names import Names, mark
from inference.mdgmm.totals import Totals
from ppl_models.data.cells import Cells
from ppl_models.data.weights import stand_ins

_MOST_ROWS, _MOST_SIMULATED, _SIMULATED_CELLS = 20_000, 5000, 2_000_000
_TRAITS, _TYPICAL = 5, 3


@dataclass(frozen=True, eq=False)
class Portrait:
    """Rows, and their probabilities of the clusters, with any names and any muted columns.

    If the rows are only a sample, the profiles and the sizes are from the ``totals``.
    """

    cells: Cells
    probabilities: np.ndarray
    muted: Collection[int] = ()
    names: Names = field(default_factory=dict)
    totals: Totals | None = None

    @cached_property
    def labels(self) -> np.ndarray:
        """Each row's likeliest cluster."""
        return self.probabilities.argmax(axis=1)

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """The profiles, with a mean for each ordinal."""
        if self.totals:
            return self.totals.profiles(self.cells.schema, scored=True)
        return cluster_profiles(scored(self.cells), self.labels)

    @cached_property
    def importance(self) -> np.ndarray:
        """The share of each column's variation that lies between the clusters.

        A muted column gets 0, since the clusters do not rest on it.
        """
        shares = notable.importance(self.profiles, scored(self.cells), self.labels)
        shares[list(self.muted)] = 0
        return shares

    @cached_property
    def telling_profiles(self) -> pd.DataFrame:
        """The profiles, with only the second of two levels. So like items show the same one."""
        first = {
            own.name: own.levels[0] for own in self.cells.schema.columns if len(own.levels) == 2
        }
        lines = zip(self.profiles["column"], self.profiles["level"], strict=True)
        return self.profiles[[name not in first or first[name] != level for name, level in lines]]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows with each label."""
        if self.totals:
            return self.totals.sizes
        size = self.probabilities.shape[1]
        return np.bincount(self.labels, self.cells.copies, size).astype(np.int64)

    def groups(self, traits: int) -> list[Group]:
        """Describe each cluster by so many traits."""
        sizes = self.sizes, self.shares
        return describe_profiles(self.profiles, self.cells, *sizes, traits, "Cluster", self.names)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each cluster's share of the labels."""
        if self.totals:
            return self.sizes / self.sizes.sum()
        masses = self.cells.masses
        return np.bincount(self.labels, masses, self.probabilities.shape[1]) / masses.sum()

    def outline(self, passed: Mapping[str, bool | None]) -> Story:
        """Tell how far to trust the clusters, describe each, and set them side by side."""
        return Story(
            story.lead(self.cells, self.probabilities, passed),
            self.groups(_TRAITS),
            [story.profile_grid(self.profiles, self.cells, self.importance, self.names)],
        )

    def notable_rows(
        self, simulate: Callable[[Cells], np.ndarray], density: Callable[[Cells], np.ndarray]
    ) -> list[Exhibit]:
        """Show the typical rows and the misfits, given ways to draw rows and to score them."""
        whole, size = self.cells, self.probabilities.shape[1]
        rows = np.sort(np.random.default_rng(0).permutation(len(whole))[:_MOST_ROWS])
        cells, labels = whole.take(rows), self.labels[rows]
        surprises = notable.surprise(self.profiles, scored(cells), labels, size)
        typical = notable.typical(surprises, self.probabilities[rows], _TYPICAL)
        count = np.clip(_SIMULATED_CELLS // whole.values.shape[1], notable.RARITY, _MOST_SIMULATED)
        like = whole.take(stand_ins(whole.masses, count))
        odd = notable.misfits(cells, like, simulate(like), density)
        marks = np.array([mark(cluster, self.names) for cluster in range(size)])[labels]
        return [
            story.typical_rows(cells, marks, typical, self.importance),
            story.misfit_rows(
                cells, marks, odd, surprises, self.totals.rows if self.totals else len(whole)
            ),
        ]
