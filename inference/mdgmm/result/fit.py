"""The MDGMM's result."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.partitioned import by_partition
from inference.core.result import Fit
from inference.mdgmm.latent import Basis
from inference.mdgmm.result import naming
from inference.mdgmm.result.repeats import guess_repeats
from inference.mdgmm.result.solution import MDGMMSolution
from ppl_models.data.cells import MAX_CELLS, Cells
from ppl_models.data.table import as_cells
from ppl_models.errors import check_whole
from ppl_models.mdgmm.model import MDGMM, structure_of

if TYPE_CHECKING:
    import torch
    import xarray as xr

STABILITY = ["score", "agreement", "kept", "held", "correlated", "heats"]


class MDGMMFit(Fit[MDGMM, MDGMMSolution]):
    """A fitted MDGMM.

    Methods that take a ``frame`` find its columns by name, and marginalise its gaps. Without one
    they answer for the fitted rows. `predict`, `predict_proba` and `log_prob` also take a Dask
    DataFrame, and answer lazily.

    After `CollapsedGibbs`, probabilities, densities, imputations and new rows average over the
    draws. `parameters`, `embedding` and `loadings` are those of the mode that it set out from.
    """

    @property
    def parameters(self) -> "dict[str, torch.Tensor]":
        """The fitted values of the sites of `model`'s program, for ``pyro.condition``."""
        import torch

        sites = self._solution.sites | self._solution.added
        return {name: torch.tensor(value) for name, value in sites.items()}

    @property
    def labels(self) -> pd.Series:
        """Each row's likeliest cluster, numbered from 0 by decreasing size."""
        return self.predict()

    @property
    def probabilities(self) -> pd.DataFrame:
        """Each row's probability of each cluster."""
        return self.predict_proba()

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return self._solution.probabilities.shape[1]

    @property
    def alternatives(self) -> "list[MDGMMFit]":
        """Up to two other groupings that the search found, each a whole fit.

        Each agrees with this one, and with the other, at an adjusted Rand index under 0.7. They
        are kept as they stood, so give one to `fit` as ``start`` to finish or sample it. With
        "auto" they may have any number of clusters. A fit saved in format 1 or 2 has none.
        """
        return [MDGMMFit(own) for own in self._solution.alternatives]

    @property
    def outliers(self) -> pd.Series:
        """Whether each row is wild: it has a number that no cluster could have produced.

        Such a number counts as a gap, in the fit and in `profiles`. The row is still labelled.
        """
        return pd.Series(self._solution.wild.any(axis=1), self._solution.data.index, name="outlier")

    @property
    def draws(self) -> "xr.Dataset":
        """A sampler's draws by ``chain`` and ``draw``. Another engine's fit has none.

        They are the sites of `parameters`, each row's ``row_cluster``, and what the chains were
        judged on. Clusters are numbered as in `labels`, and common factors turned to the mode's.
        """
        return self._solution.draws().copy(deep=True)

    @property
    def architecture(self) -> pd.DataFrame:
        """Each layer's components and dimension, beside those that it had before pruning."""
        return naming.architecture_table(
            self._solution.structure.architecture, structure_of(self._solution.started).architecture
        )

    @property
    def stability(self) -> pd.DataFrame:
        """Each MCEM start's ``score``, and its ``agreement`` with `labels` (adjusted Rand index).

        The score is the log evidence a row, after the last of the
        ``heats``, or rounds, that it ran. The first may have fewer rows. ``kept`` marks the
        winner, and ``correlated`` is false for a start of latent classes. ``held`` is true only in
        a fit saved in format 1, for its run at the broadest split.
        After another engine, these are the starts of its search.
        """
        empty = pd.DataFrame(columns=STABILITY).rename_axis("start")
        return empty if self._solution.starts is None else self._solution.starts.copy()

    @property
    def evidence(self) -> pd.DataFrame | None:
        """Each size that ``n_clusters="auto"`` tried, or None if the size was given.

        Each line is the fit that this seed gives with that number. The ``chosen`` size is the
        ``candidate`` with the highest ``net_gain``. Clusters are ``distinct`` if they beat one
        cluster and none has a ``confusion`` above a fifth.
        """
        return None if self._solution.evidence is None else self._solution.evidence.copy()

    def profiles(self, frame: Any = None) -> pd.DataFrame:
        """Show what sets each cluster apart, with its most distinctive lines first.

        Args:
            frame: Other columns of the fitted rows, matched by position, as a frame or a `Table`.
                Their figures are corrected for rows whose cluster is uncertain, and always have
                ``low`` and ``high``. Without it, the fitted columns are described, by label.

        Returns:
            A line for each ``cluster`` and numeric ``column``, or each ``level`` of a discrete
            one. ``value`` is the mean in the column's units, with its standard ``deviation``, or
            the level's share. ``overall`` is the whole table's, and ``effect`` is the difference
            in the table's standard deviations. ``cells`` counts the observed cells behind it.
            A sampler's fit averages over its draws, and adds a 95% interval from ``low`` to
            ``high``, which covers doubt about the rows' clusters and about the population.
        """
        if frame is None:
            return self._solution.profiles.copy()
        return self._solution.described(as_cells(frame))

    @by_partition
    def predict(self, frame: Any = None, *, layer: str | None = None) -> pd.Series:
        """Return each row's likeliest cluster. ``layer`` is as in `predict_proba`."""
        shares = self.predict_proba(frame, layer=layer)
        return pd.Series(shares.to_numpy().argmax(axis=1), shares.index, name="cluster")

    @by_partition
    def predict_proba(self, frame: Any = None, *, layer: str | None = None) -> pd.DataFrame:
        """Return each row's probability of each cluster.

        Args:
            frame: New rows.
            layer: Another clustering: by the components of a layer named in `architecture`, or
                "tail_path" for the whole path through the tail.
        """
        cells = self._rows(frame)
        if frame is not None:
            self._solution.warn_if_strange(cells)
        if layer not in (None, "tail_1"):
            shares = self._solution.average.probabilities(
                cells.values, self._solution.groups_of_paths(layer)
            )
        elif frame is None:
            shares = self._solution.probabilities.copy()
        else:
            shares = self._solution.average.probabilities(cells.values)
        return pd.DataFrame(shares, cells.index, pd.RangeIndex(shares.shape[1], name="cluster"))

    @by_partition
    def log_prob(self, frame: Any = None) -> pd.Series:
        """Return the log density of each row's observed cells, in the user's units."""
        cells = self._rows(frame)
        return pd.Series(
            self._solution.average.log_prob(cells.values), cells.index, name="log_prob"
        )

    def impute(self, frame: Any = None) -> pd.DataFrame:
        """Fill each gap from the rest of its row: with a mean, or with the likeliest level.

        A frame's other columns come back untouched. Without one, the result has the fitted columns.
        """
        cells = self._rows(frame)
        gaps, values = np.isnan(cells.values).any(axis=1), cells.values.copy()
        known = self._solution.counted
        guesses = self._solution.average.guesses(values[gaps], known.values)
        guess_repeats(self._solution.structure.encoding, guesses, values[gaps], known)
        values[gaps] = guesses
        return cells.schema.fill(cells if frame is None else frame, values)

    def sample(self, n: int, *, seed: int | None = None) -> pd.DataFrame:
        """Draw new rows, with the user's columns, units, levels and dtypes.

        The model's tails are unbounded. Where a column had no negative value, a negative draw is
        raised to the column's least value.
        """
        n = check_whole("n", n, 1, MAX_CELLS // len(self._solution.data.schema.columns))
        rng = np.random.default_rng(None if seed is None else check_whole("seed", seed, 0))
        like = self._solution.data.take(
            rng.integers(len(self._solution.data), size=n)
        )  # for multinomials' totals
        values = self._solution.new_rows(like, rng)
        least = np.fmin.reduce(self._solution.counted.values)
        return self._solution.data.schema.decode(
            np.where((values < 0) & (least >= 0), least, values)
        )

    def embedding(
        self, layer: str | None = None, frame: Any = None, *, basis: Basis = "clusters"
    ) -> pd.DataFrame:
        """Return the rows' posterior means in a latent space, standardised under the model.

        For the default model they ignore the clusters, which would draw each row to its centre.

        Args:
            layer: The layer whose output is wanted, as named in `architecture`. By default it is
                the first tail layer's.
            frame: New rows.
            basis: "clusters" puts first the axes that best separate the clusters. "triangular"
                makes `loadings` lower triangular, as in section 4 of the paper.
        """
        cells = self._rows(frame)
        means = self._solution.predictor.embedding(
            cells.values, self._solution.latent(layer, basis), basis
        )
        return pd.DataFrame(means, cells.index, naming.axis_names(means.shape[1]))

    def loadings(self, layer: str | None = None, *, basis: Basis = "clusters") -> pd.DataFrame:
        """Return how each column and level moves along each axis of `embedding`.

        A continuous column's loading is in standard deviations of its transformed values. The
        others are in log odds or log rate.
        """
        predictor, layer = self._solution.predictor, self._solution.latent(layer, basis)
        return naming.loadings_table(predictor.estimate, layer, basis)

    def _rows(self, frame: Any) -> Cells:
        return self._solution.data if frame is None else self._solution.data.schema.encode(frame)
