"""The result of multiple co-clustering."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.coclustering.result.draws import site_values
from inference.coclustering.result.solution import CoClusteringSolution
from inference.core.partitioned import by_partition
from inference.core.result import Fit, similarity_of
from ppl_models.coclustering.model import MultipleCoClustering
from ppl_models.errors import InputError, check_whole

if TYPE_CHECKING:
    import torch
    import xarray as xr

MAX_DEPENDENCE = 10_000  # columns


class CoClusteringFit(Fit[MultipleCoClustering, CoClusteringSolution]):
    """The views of a table, each with its row clusters and column clusters.

    Views and clusters are numbered from 0 by decreasing size. A view with one row cluster holds
    the columns that show no structure.

    After `CollapsedGibbs`, each row and column has the place that it takes most often, and
    probabilities, intervals and predictions come from the draws.
    """

    @property
    def parameters(self) -> "dict[str, torch.Tensor]":
        """Each latent site's posterior mean, or its likeliest one-hot assignment.

        After `SVI` it also has the parameters and latent sites that a subclass adds.
        """
        import torch

        values = site_values(self._solution.program, self._solution.views) | self._solution.added
        return {name: torch.tensor(value) for name, value in values.items()}

    @property
    def labels(self) -> pd.DataFrame:
        """Each row's cluster, with a column for each view."""
        return _labels([view.rows for view in self._solution.views], self._solution.data.index)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Each row's probability of each (view, cluster). ``probabilities[0]`` is one view.

        A sampler's leave out the draws in which a row is in a cluster that `labels` lacks.
        """
        return _probabilities(
            [view.rows for view in self._solution.views], self._solution.data.index
        )

    @property
    def n_clusters(self) -> pd.Series:
        """The number of row clusters in each view."""
        counts = [len(view.rows) for view in self._solution.views]
        return pd.Series(counts, name="n_clusters").rename_axis("view")

    @property
    def columns(self) -> pd.DataFrame:
        """Each column's ``view``, its ``cluster`` there, and the ``family`` of its blocks.

        ``view_probability`` is the probability of that view, and ``cluster_probability`` that of
        the view and the cluster together.
        """
        return self._solution.columns.copy()

    @property
    def dependence(self) -> pd.DataFrame:
        """For each two columns, the probability that they share a view.

        A variational fit gives the product of their own probabilities, which is too sure.
        """
        names = self._solution.columns.index
        if len(names) > MAX_DEPENDENCE:
            raise InputError(
                f"dependence has a cell for each two columns, and {len(names):,} are above its "
                f'limit of {MAX_DEPENDENCE:,}. Use columns, or plot("dependence").'
            )
        return pd.DataFrame(self._solution.dependence(np.arange(len(names))), names, names)

    @property
    def draws(self) -> "xr.Dataset":
        """A sampler's draws by ``chain`` and ``draw``. Another engine's fit has none.

        ``row_cluster`` is by ``row`` and ``view``, and ``column_view`` by ``column``. They are
        numbered to match `labels` best. Further views come last, and one that a draw lacks is -1.
        The others are what the chains were judged on.
        """
        return self._solution.draws()

    @property
    def blocks(self) -> pd.DataFrame:
        """A row for each ``parameter`` of each ``view``, ``column_cluster`` and ``row_cluster``.

        ``estimate`` is the posterior mean, and ``low`` and ``high`` bound its 95% interval. A
        Gaussian block is shared by several columns, so it is in standardised units.
        """
        return self._solution.beliefs.blocks()

    def profiles(self, view: int = 0) -> pd.DataFrame:
        """Return what a view's columns hold in each of its clusters, in their own units.

        Args:
            view: The number of the view.

        Returns:
            A column for each row cluster, and a row for each level's share or each column's
            ``block mean``: the mean of its own cells there. Where a cluster has none, the model's
            value stands in. `blocks` has the figures that a block's columns share.
        """
        return self._solution.tables.profiles(self._view(view))

    def similarity(self, rows: Any = None, *, view: int = 0) -> pd.DataFrame:
        """Return the probability that each two rows are in one cluster of a view.

        For a sampler it is the share of the draws. A variational fit's is too sure.

        Args:
            rows: Up to 5,000 of them, by their labels in the index. By default all.
            view: The number of the view.
        """
        return similarity_of(self._solution, rows, self._view(view))

    @by_partition
    def predict(self, frame: Any) -> pd.DataFrame:
        """Return the likeliest cluster of new rows in each view, laid out like `labels`."""
        cells = self._solution.data.schema.encode(frame)
        return _labels(self._solution.beliefs.probabilities(cells.values), cells.index)

    @by_partition
    def predict_proba(self, frame: Any) -> pd.DataFrame:
        """Return the cluster probabilities of new rows, laid out like `probabilities`."""
        cells = self._solution.data.schema.encode(frame)
        return _probabilities(self._solution.beliefs.probabilities(cells.values), cells.index)

    @by_partition
    def log_prob(self, frame: Any) -> pd.Series:
        """Return the predictive log-density of each row's observed cells, in the user's units."""
        cells = self._solution.data.schema.encode(frame)
        return pd.Series(
            self._solution.beliefs.log_prob(cells.values), cells.index, name="log_prob"
        )

    def impute(self, frame: Any) -> pd.DataFrame:
        """Copy rows with each gap filled by its mean, rounded for a count, or its likeliest level.

        A missing multinomial gets the median total of the fitted rows.
        """
        schema = self._solution.data.schema
        return schema.fill(frame, self._solution.beliefs.guesses(schema.encode(frame).values))

    def _view(self, view: int) -> int:
        if check_whole("view", view, 0) >= (count := len(self._solution.views)):
            raise InputError(f"There is no view {view}. The last is {count - 1}.")
        return view


def _labels(rows: Sequence[np.ndarray], index: pd.Index) -> pd.DataFrame:
    labels = np.column_stack([view.argmax(axis=0) for view in rows])
    return pd.DataFrame(labels, index).rename_axis(columns="view")


def _probabilities(rows: Sequence[np.ndarray], index: pd.Index) -> pd.DataFrame:
    keys = [(at, cluster) for at, view in enumerate(rows) for cluster in range(len(view))]
    columns = pd.MultiIndex.from_tuples(keys, names=["view", "cluster"])
    return pd.DataFrame(np.concatenate(rows).T, index, columns)
