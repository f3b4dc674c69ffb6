"""The result of multiple co-clustering."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch

from inference.results.base import Fit, Progress
from inference.results.coclustering import overview
from inference.results.coclustering.draws import Draws, site_values
from inference.results.coclustering.posterior import FittedView
from inference.results.coclustering.prediction import Predictor
from inference.results.coclustering.tables import Tables
from inference.results.summary import Overview
from ppl_models.coclustering.model import MultipleCoClustering
from ppl_models.coclustering.program import Program
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, check_whole
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

DRAWS = 400
MOST_PREDICTED = 20_000_000  # numbers in the posterior predictive group


@stored("coclustering_fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoClusteringFit(Fit):
    """The views of a table, each with its row clusters and column clusters.

    Views and clusters are numbered from 0 by decreasing size. A view with one row cluster holds
    the columns that show no structure.
    """

    _views: tuple[FittedView, ...]

    @property
    def parameters(self) -> dict[str, torch.Tensor]:
        """Each latent site's posterior mean, or its likeliest one-hot assignment."""
        return site_values(self._program, self._views)

    @property
    def labels(self) -> pd.DataFrame:
        """Each row's cluster, with a column for each view."""
        return _labels([view.rows for view in self._views], self._data.index)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Each row's probability of each (view, cluster). ``probabilities[0]`` is one view."""
        return _probabilities([view.rows for view in self._views], self._data.index)

    @property
    def n_clusters(self) -> pd.Series:
        """The number of row clusters in each view."""
        counts = [len(view.rows) for view in self._views]
        return pd.Series(counts, name="n_clusters").rename_axis("view")

    @property
    def columns(self) -> pd.DataFrame:
        """Each column's ``view``, its ``cluster`` there, and the ``family`` of its blocks.

        ``view_probability`` is the probability of that view, and ``cluster_probability`` that of
        the view and the cluster together.
        """
        return self._tables.columns()

    @property
    def blocks(self) -> pd.DataFrame:
        """A row for each ``parameter`` of each ``view``, ``column_cluster`` and ``row_cluster``.

        ``estimate`` is the posterior mean, and ``low`` and ``high`` bound its 95% interval. A
        Gaussian block is shared by several columns, so it is in standardised units.
        """
        return self._tables.blocks()

    def profiles(self, view: int = 0) -> pd.DataFrame:
        """Return what the model expects of a view's columns, in their own units.

        Args:
            view: The number of the view.

        Returns:
            A column for each row cluster, and a row for each column's mean or level's share.
            These are its block's, which other columns share, so they can differ from its own.
        """
        if check_whole("view", view, 0) >= len(self._views):
            raise InputError(f"There is no view {view}. The last is {len(self._views) - 1}.")
        return self._tables.profiles(view)

    def predict(self, frame: Any) -> pd.DataFrame:
        """Return the likeliest cluster of new rows in each view, laid out like `labels`."""
        cells = self._data.schema.encode(frame)
        return _labels(self._predictor.probabilities(cells.values), cells.index)

    def predict_proba(self, frame: Any) -> pd.DataFrame:
        """Return the cluster probabilities of new rows, laid out like `probabilities`."""
        cells = self._data.schema.encode(frame)
        return _probabilities(self._predictor.probabilities(cells.values), cells.index)

    def log_prob(self, frame: Any) -> pd.Series:
        """Return the predictive log-density of each row's observed cells, in the user's units."""
        cells = self._data.schema.encode(frame)
        return pd.Series(self._predictor.log_prob(cells.values), cells.index, name="log_prob")

    def impute(self, frame: Any) -> pd.DataFrame:
        """Copy rows with each gap filled by its mean, rounded for a count, or its likeliest level.

        A missing multinomial gets the median total of the fitted rows.
        """
        schema = self._data.schema
        return schema.fill(frame, self._predictor.guesses(schema.encode(frame).values))

    @classmethod
    def _of(
        cls,
        model: MultipleCoClustering,
        cells: Cells,
        program: Program,
        views: tuple[FittedView, ...],
        progress: Progress,
    ) -> "CoClusteringFit":
        findings = (overview.truncation(program, views), *progress.findings)
        progress = replace(progress, findings=findings)
        return cls(model=model, _data=cells, _progress=progress, _views=views)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.model._program(self._data), self._views)

    @property
    def _program(self) -> Program:
        return self._predictor.program

    @property
    def _tables(self) -> Tables:
        return Tables(self._data.schema, self._program.groups, self._views)

    def _draw(self, draws: int, rng: np.random.Generator) -> Draws:
        return Draws.of(self._program, self._views, self._tables.clusters, draws, rng)

    def _headline(self) -> str:
        return overview.headline(self._views, len(self._data.schema.columns))

    def _overview(self) -> Overview:
        tables = self._tables
        profiles = [tables.profiles(view) for view in range(len(self._views))]
        return overview.overview(self._views, tables.columns(), profiles)

    def _plot_clusters(self) -> "Figure":
        from inference.plots.views import plot_views

        return plot_views(self._data, self.columns, self.labels.to_numpy())

    def _check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        from inference.diagnostics.table_checks import check_cells

        replicates = self._draw(draws, rng).replicates(np.arange(len(self._data)), rng)
        return check_cells(self._data, replicates)

    def _groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
        from inference.diagnostics.view_export import predictive_group, view_groups

        cells, tables, draws = self._data, self._tables, self._draw(DRAWS, rng)
        features = np.empty(len(cells.schema.columns), dtype=int)
        for group in self._program.groups:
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

    def _held_out(self, hidden: Cells) -> np.ndarray:
        return self._predictor.held_out(hidden.values, hidden.observed & ~self._data.observed)

    def _partition(self) -> np.ndarray:
        """Cross the views' clusters, because the order of views of like size is arbitrary."""
        return np.unique(self.labels.to_numpy(), axis=0, return_inverse=True)[1].ravel()


def _labels(rows: Sequence[np.ndarray], index: pd.Index) -> pd.DataFrame:
    labels = np.column_stack([view.argmax(axis=0) for view in rows])
    return pd.DataFrame(labels, index).rename_axis(columns="view")


def _probabilities(rows: Sequence[np.ndarray], index: pd.Index) -> pd.DataFrame:
    keys = [(at, cluster) for at, view in enumerate(rows) for cluster in range(len(view))]
    columns = pd.MultiIndex.from_tuples(keys, names=["view", "cluster"])
    return pd.DataFrame(np.concatenate(rows).T, index, columns)
