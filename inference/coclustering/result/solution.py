"""The inside of multiple co-clustering's result."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inference.coclustering.result import overview
from inference.coclustering.result.draws import Draws
from inference.coclustering.result.posterior import FittedView
from inference.coclustering.result.prediction import Predictor
from inference.coclustering.result.tables import Tables
from inference.core.solution import Progress, Solution
from inference.core.summary import Overview
from ppl_models.coclustering.model import MultipleCoClustering, program_of
from ppl_models.coclustering.program import Program
from ppl_models.data.cells import Cells
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

DRAWS = 400
MOST_PREDICTED = 20_000_000  # numbers in the posterior predictive group


@stored("coclustering_fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoClusteringSolution(Solution[MultipleCoClustering, Cells]):
    """The variational posterior of each view."""

    views: tuple[FittedView, ...]

    @classmethod
    def of(
        cls,
        model: MultipleCoClustering,
        cells: Cells,
        program: Program,
        views: tuple[FittedView, ...],
        progress: Progress,
    ) -> "CoClusteringSolution":
        findings = (overview.truncation(program, views), *progress.findings)
        progress = replace(progress, findings=findings)
        return cls(model=model, data=cells, progress=progress, views=views)

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(program_of(self.model, self.data), self.views)

    @property
    def program(self) -> Program:
        return self.predictor.program

    @property
    def tables(self) -> Tables:
        return Tables(self.data.schema, self.program.groups, self.views)

    @property
    def _labels(self) -> np.ndarray:
        return np.column_stack([view.rows.argmax(axis=0) for view in self.views])

    def _draw(self, draws: int, rng: np.random.Generator) -> Draws:
        return Draws.of(self.program, self.views, self.tables.clusters, draws, rng)

    def headline(self) -> str:
        return overview.headline(self.views, len(self.data.schema.columns))

    def overview(self) -> Overview:
        tables = self.tables
        profiles = [tables.profiles(view) for view in range(len(self.views))]
        return overview.overview(self.views, tables.columns(), profiles)

    def plot_clusters(self) -> "Figure":
        from inference.coclustering.result.plots import plot_views

        return plot_views(self.data, self.tables.columns(), self._labels)

    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        from inference.diagnostics.table_checks import check_cells

        replicates = self._draw(draws, rng).replicates(np.arange(len(self.data)), rng)
        return check_cells(self.data, replicates)

    def groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
        from inference.coclustering.result.export import predictive_group, view_groups

        cells, tables, draws = self.data, self.tables, self._draw(DRAWS, rng)
        features = np.empty(len(cells.schema.columns), dtype=int)
        for group in self.program.groups:
            features[group.positions] = group.features[:, None]
        groups = view_groups(
            cells,
            row_weights=draws.row_weights,
            row_clusters=draws.rows,
            column_views=np.array([c.view for c in draws.clusters])[draws.columns[:, features]],
            blocks=[
                (c.group.name, c.view, c.number, tables.parameter_names(c), theta)
                for c, theta in zip(draws.clusters, draws.theta, strict=True)
            ],
            log_likelihood=draws.log_likelihood(),
        )
        if predictive:
            most = max(1, MOST_PREDICTED // (DRAWS * len(features)))
            rows = np.sort(rng.permutation(len(cells))[:most])
            replicates = np.array(list(draws.replicates(rows, rng)))
            groups["posterior_predictive"] = predictive_group(cells, rows, replicates)
        return groups

    def held_out(self, hidden: Cells) -> np.ndarray:
        return self.predictor.held_out(hidden.values, hidden.observed & ~self.data.observed)

    def partition(self) -> np.ndarray:
        """Cross the views' clusters, because the order of views of like size is arbitrary."""
        return np.unique(self._labels, axis=0, return_inverse=True)[1].ravel()
