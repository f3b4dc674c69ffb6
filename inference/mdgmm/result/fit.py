"""The MDGMM's result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.partitioned import by_partition
from inference.core.result import Fit
from inference.mdgmm.latent import Basis
from inference.mdgmm.result import naming
from inference.mdgmm.result.names import renamed
from inference.mdgmm.result.repeats import guess_repeats
from inference.mdgmm.result.solution import MDGMMSolution
from ppl_models.data.cells import MAX_CELLS, Cells
from ppl_models.data.table import as_cells
from ppl_models.data.weights import stand_ins
from ppl_models.errors import check_whole
from ppl_models.mdgmm.defaults import MOST_COPIES
from ppl_models.mdgmm.model import MDGMM, structure_of

if TYPE_CHECKING:
    import torch
    import xarray as xr

STABILITY = ["score", "agreement", "kept", "held", "correlated", "heats"]


class MDGMMFit(Fit[MDGMM, MDGMMSolution]):
    """A fitted MDGMM.

    Methods that take a ``frame`` find its columns by name, and marginalise its gaps. It must
    have any covariates, and a row with a known label keeps its class. Without a frame they answer
    for the fitted rows. `predict`, `predict_proba` and `log_prob` also take a Dask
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
        """Each row's likeliest cluster, numbered from 0 by decreasing size.

        Known classes come first, in their own order. A fit from an earlier one keeps its numbers.
        For a Dask frame these are lazy, as `probabilities` are. After `load` they are its sample's.
        """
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

        ``response`` has the lines of `responses`, by ``cluster`` and ``item``. Then come the sites
        of `parameters`, each row's ``row_cluster``, the ``n_clusters`` that hold a row, and what
        the chains were judged on. Clusters are numbered as in `labels`, and common factors turned
        to the mode's.
        """
        return self._solution.draws.copy(deep=True)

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
                ``low`` and ``high``. ``wald``, ``df`` and ``p_value`` test that all the clusters
                are alike in a column. Without a frame, the fitted columns are described, by label.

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
        return self._solution.study.described(as_cells(frame))

    @property
    def names(self) -> dict[int, Any]:
        """The name of each cluster that has one: from `named`, known labels or an earlier fit."""
        return dict(self._solution.names)

    def named(self, names: Mapping[int, str | None]) -> "MDGMMFit":
        """Return this fit with names, which its summary, plots, report and saved file then show.

        Args:
            names: A name for any cluster, by its number. The others keep theirs, and None takes
                one away. `labels` stay numbers: ``labels.map(result.names)`` gives the names.
        """
        solution = self._solution
        return MDGMMFit(replace(solution, names=renamed(solution.names, names, self.n_clusters)))

    @property
    def statistics(self) -> pd.Series:
        """The figures of fit, for n rows, p parameters and the log-likelihood L.

        ``aic`` is ``2 p - 2 L``, ``bic`` is ``p log n - 2 L``, and ``sabic`` has ``(n + 2) / 24``
        in place of n. With E the summed entropy of the rows' probabilities, ``icl`` is
        ``bic + 2 E``, and ``entropy`` is ``1 - E / (n log n_clusters)``. ``smallest_share`` is the
        model's. ``g2`` is the likelihood-ratio statistic of the rows with no gaps, against the
        table of all possible rows, and ``df`` is that table's cells less ``1 + p``. Those two are
        NaN unless every column has levels or trials, and there are no covariates or known labels.
        """
        return self._solution.study.statistics.copy()

    def responses(self) -> pd.DataFrame:
        """Return the model's own share of every level, or its mean, in each cluster.

        These are a latent class study's item-response probabilities. Unlike `profiles`, they count
        no labels. Any common factors are averaged out. A muted column is alike in all clusters.

        Returns:
            A line for each ``cluster`` and numeric ``column``, or each ``level`` of a discrete one,
            with its ``value`` and a 95% interval from ``low`` to ``high``. A multinomial's levels
            are its columns.
        """
        return self._solution.study.responses.copy()

    @property
    def coefficients(self) -> pd.DataFrame:
        """The covariates' effects on the log odds of each cluster against cluster 0.

        There is a line for each other ``cluster`` and ``term``, the first of which is "intercept".
        The ``estimate`` is for one unit of a number, or for a level against the first. It has a
        standard error ``se``, a 95% interval from ``low`` to ``high``, and its exponential,
        ``odds_ratio``. A sampler gives the posterior's. Without covariates there are no lines.
        """
        return self._solution.study.coefficients.copy()

    def regress(self, frame: Any) -> pd.DataFrame:
        """Predict membership from further covariates by three steps, which leave the clusters be.

        The estimates allow for wrong labels, and the errors for the doubt about the fit too.

        Args:
            frame: The covariates of the fitted rows, matched by position. Numbers are linear terms,
                unless a `Table` declares them otherwise. Rows with a gap are left out.

        Returns:
            A table like `coefficients`.
        """
        return self._solution.study.regress(frame)

    def pair_residuals(self) -> pd.DataFrame:
        """Find the pairs of columns that are tied more, or less, than the model says.

        Returns:
            A line for each pair, ``first`` and ``second``, with the largest first. ``chi2`` is
            Pearson's statistic of their two-way table against the model's, with numbers cut at
            their quartiles. The ``residual`` is that over ``df``. Look into any above 4.
        """
        return self._solution.study.pair_residuals(self._solution.tamed)

    def reproducibility(
        self, refits: int = 20, *, seed: int = 0, n_jobs: int | None = None, progress: bool = True
    ) -> pd.Series:
        """Return each cluster's mean Jaccard index with its best match, over bootstrap refits.

        Each refit is a new search by MCEM on resampled rows, with this fit's `model`. A cluster
        above 0.75 is stable, and one under 0.5 has dissolved.

        Args:
            refits: The number of resamples.
            seed: Seeds them, and gives the same answer for any `n_jobs`.
            n_jobs: How many run at once. -1 uses every core.
            progress: Whether to show progress, in a terminal or a notebook.
        """
        from inference.refits.reproducibility import reproducibility

        counts = check_whole("refits", refits), check_whole("seed", seed, 0)
        found = reproducibility(self._solution, *counts, n_jobs, progress)
        return pd.Series(found, pd.RangeIndex(len(found), name="cluster"), name="jaccard")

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
                cells, self._solution.groups_of_paths(layer)
            )
        elif frame is None:
            shares = self._solution.probabilities.copy()
        else:
            shares = self._solution.average.probabilities(cells)
        return pd.DataFrame(shares, cells.index, pd.RangeIndex(shares.shape[1], name="cluster"))

    @by_partition
    def log_prob(self, frame: Any = None) -> pd.Series:
        """Return the log density of each row's observed cells, in the user's units."""
        cells = self._rows(frame)
        return pd.Series(self._solution.average.log_prob(cells), cells.index, name="log_prob")

    def impute(self, frame: Any = None) -> pd.DataFrame:
        """Fill each gap from the rest of its row: with a mean, or with the likeliest level.

        A frame's other columns come back untouched. Without one, the result has the fitted columns.
        """
        cells = self._rows(frame)
        gaps, values = np.isnan(cells.values).any(axis=1), cells.values.copy()
        known = self._solution.counted
        guesses = self._solution.average.guesses(cells.take(gaps), known.values)
        guess_repeats(self._solution.structure.encoding, guesses, values[gaps], known)
        values[gaps] = guesses
        return cells.schema.fill(cells if frame is None else frame, values)

    def sample(self, n: int, *, seed: int | None = None) -> pd.DataFrame:
        """Draw new rows, with the user's columns, units, levels and dtypes.

        The model's tails are unbounded. Where a column had no negative value, a negative draw is
        raised to the column's least value. Any covariates are those of fitted rows, and come last.
        """
        n = check_whole("n", n, 1, MAX_CELLS // len(self._solution.data.schema.columns))
        rng = np.random.default_rng(None if seed is None else check_whole("seed", seed, 0))
        data = self._solution.data
        rows = data.copied_rows(MOST_COPIES)  # for their covariates and multinomials' totals
        if data.weights is not None and data.covariates is not None:
            rows = stand_ins(data.masses, MOST_COPIES)
        like = replace(data.take(rows[rng.integers(len(rows), size=n)]), known=None)
        values = self._solution.new_rows(like, rng)
        least = np.fmin.reduce(self._solution.counted.values)
        drawn = like.having(np.where((values < 0) & (least >= 0), least, values))
        return replace(drawn, index=pd.RangeIndex(n)).with_covariates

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
            cells, self._solution.latent(layer, basis), basis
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
