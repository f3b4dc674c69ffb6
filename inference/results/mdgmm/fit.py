"""The MDGMM's result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyro
import torch

from inference.diagnostics.partitions import order_by_size
from inference.diagnostics.profiles import cluster_profiles, describe_clusters, strength
from inference.diagnostics.table_checks import check_cells
from inference.isolation import one_thread, private_pyro
from inference.results.base import Fit
from inference.results.mdgmm import naming
from inference.results.mdgmm.predictor import Predictor
from inference.results.mdgmm.repeats import guess_repeats, redraw_repeats
from inference.results.summary import Overview
from inference.text import plural
from ppl_models.data.cells import MAX_CELLS, Cells
from ppl_models.errors import InputError, check_choice, check_whole
from ppl_models.mdgmm.identification import Basis
from ppl_models.mdgmm.model import MDGMM
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

STABILITY = ["score", "agreement", "kept", "held"]
_SHOWN_ROWS = 5000  # in a plot or a predictive check
_EXPORTED_DRAWS, _EXPORTED_VALUES = 200, 20_000_000


@stored("mdgmm fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MDGMMFit(Fit):
    """A fitted MDGMM.

    Methods that take a ``frame`` find its columns by name, and marginalise its gaps. Without one
    they answer for the fitted rows.
    """

    model: MDGMM
    _data: Cells
    _sites: dict[str, np.ndarray]
    _probabilities: np.ndarray
    _started: MDGMM
    _starts: pd.DataFrame | None = None
    _evidence: pd.DataFrame | None = None

    @property
    def parameters(self) -> dict[str, torch.Tensor]:
        """The fitted values of the sites of `model`'s program, for ``pyro.condition``."""
        return {name: torch.tensor(value) for name, value in self._sites.items()}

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
        return self._probabilities.shape[1]

    @property
    def architecture(self) -> pd.DataFrame:
        """Each layer's components and dimension, beside those that it had before pruning."""
        return naming.architecture_table(self.model._architecture, self._started._architecture)

    @property
    def stability(self) -> pd.DataFrame:
        """Each MCEM start's ``score``, and its ``agreement`` with `labels` (adjusted Rand index).

        ``kept`` marks the winner, and ``held`` the extra run that is held at the broadest split.
        It has no rows after SVI.
        """
        empty = pd.DataFrame(columns=STABILITY).rename_axis("start")
        return empty if self._starts is None else self._starts.copy()

    @property
    def evidence(self) -> pd.DataFrame | None:
        """The BIC of each size that ``n_clusters="auto"`` tried, or None if the size was given."""
        return None if self._evidence is None else self._evidence.copy()

    def profiles(self) -> pd.DataFrame:
        """Show what sets each cluster apart, with its most distinctive lines first.

        Returns:
            A line for each ``cluster`` and numeric ``column``, or each ``level`` of a discrete
            one. ``value`` is the mean in the column's units, with its standard ``deviation``, or
            the level's share. ``overall`` is the whole table's, and ``effect`` is the difference
            in the table's standard deviations. ``cells`` counts the observed cells behind it.
        """
        return cluster_profiles(self._data, self._partition())

    def predict(self, frame: Any = None, *, layer: str | None = None) -> pd.Series:
        """Return each row's likeliest cluster. ``layer`` is as in `predict_proba`."""
        shares = self.predict_proba(frame, layer=layer)
        return pd.Series(shares.to_numpy().argmax(axis=1), shares.index, name="cluster")

    def predict_proba(self, frame: Any = None, *, layer: str | None = None) -> pd.DataFrame:
        """Return each row's probability of each cluster.

        Args:
            frame: New rows.
            layer: Another clustering: by the components of a layer named in `architecture`, or
                "tail_path" for the whole path through the tail.
        """
        cells = self._rows(frame)
        if layer not in (None, "tail_1"):
            shares = self._predictor.probabilities(cells.values, self._groups_of_paths(layer))
        elif frame is None:
            shares = self._probabilities.copy()
        else:
            shares = self._predictor.probabilities(cells.values)
        return pd.DataFrame(shares, cells.index, pd.RangeIndex(shares.shape[1], name="cluster"))

    def log_prob(self, frame: Any = None) -> pd.Series:
        """Return the log density of each row's observed cells, in the user's units."""
        cells = self._rows(frame)
        return pd.Series(self._predictor.log_prob(cells.values), cells.index, name="log_prob")

    def impute(self, frame: Any = None) -> pd.DataFrame:
        """Fill each gap from the rest of its row: with a mean, or with the likeliest level.

        A frame's other columns come back untouched. Without one, the result has the fitted columns.
        """
        cells = self._rows(frame)
        gaps, values = np.isnan(cells.values).any(axis=1), cells.values.copy()
        guesses = self._predictor.guesses(values[gaps], self._data.values)
        guess_repeats(self.model._fitted_encoding, guesses, values[gaps], self._data.values)
        values[gaps] = guesses
        return cells.schema.fill(cells if frame is None else frame, values)

    def sample(self, n: int, *, seed: int | None = None) -> pd.DataFrame:
        """Draw new rows, with the user's columns, units, levels and dtypes.

        The model's tails are unbounded. Where a column had no negative value, a negative draw is
        raised to the column's least value.
        """
        n = check_whole("n", n, 1, MAX_CELLS // len(self._data.schema.columns))
        rng = np.random.default_rng(None if seed is None else check_whole("seed", seed, 0))
        like = self._data.take(rng.integers(len(self._data), size=n))  # for multinomials' totals
        values, least = next(self._replicates(like, 1, rng)), np.fmin.reduce(self._data.values)
        return self._data.schema.decode(np.where((values < 0) & (least >= 0), least, values))

    def embedding(
        self, layer: str | None = None, frame: Any = None, *, basis: Basis = "clusters"
    ) -> pd.DataFrame:
        """Return the rows' posterior means in a latent space, standardised under the model.

        Args:
            layer: The layer whose output is wanted, as named in `architecture`. By default it is
                the first tail layer's.
            frame: New rows.
            basis: "clusters" puts first the axes that best separate the clusters. "triangular"
                makes `loadings` lower triangular, as in section 4 of the paper.
        """
        cells = self._rows(frame)
        means = self._predictor.embedding(cells.values, self._latent(layer, basis), basis)
        return pd.DataFrame(means, cells.index, naming.axis_names(means.shape[1]))

    def loadings(self, layer: str | None = None, *, basis: Basis = "clusters") -> pd.DataFrame:
        """Return how each column and level moves along each axis of `embedding`.

        A continuous column's loading is in standard deviations of its transformed values. The
        others are in log odds or log rate.
        """
        predictor, layer = self._predictor, self._latent(layer, basis)
        return naming.loadings_table(predictor.encoding, predictor.parameters, layer, basis)

    @property
    def _predictor(self) -> Predictor:
        encoding = self.model._fitted_encoding
        return Predictor(
            encoding, Parameters(self.model._architecture, encoding.layout, self.parameters)
        )

    @cached_property
    def _shown(self) -> np.ndarray:
        """A fixed sample of the rows, for what does not need them all."""
        return np.sort(np.random.default_rng(0).permutation(len(self._data))[:_SHOWN_ROWS])

    def _rows(self, frame: Any) -> Cells:
        return self._data if frame is None else self._data.schema.encode(frame)

    def _latent(self, layer: str | None, basis: str) -> str:
        check_choice("basis", basis, ("clusters", "triangular"))
        spans = self.model._architecture.spans
        names = [name for name, span in spans.items() if span.stop > span.start]
        if not names:
            raise InputError("This architecture has no latent vector. Give it factors.")
        if layer is None:
            return "tail_1" if "tail_1" in names else names[-1]
        if not isinstance(layer, str):
            raise InputError("The first argument is a layer's name. Pass new rows as frame=...")
        check_choice("A layer with a latent output", layer, names)
        return layer

    def _groups_of_paths(self, layer: Any) -> np.ndarray:
        """Return each path's group in another clustering, numbered by size in the fitted rows."""
        sizes = self.model._architecture
        tail_path = np.arange(sizes.n_paths) // (sizes.n_paths // sizes.path_shape[0])
        choices = {**sizes.components, "tail_path": tail_path}
        check_choice("layer", layer, choices)
        shares = self._predictor.probabilities(self._data.values, choices[layer])
        return np.argsort(order_by_size(shares.argmax(axis=1), shares.shape[1]))[choices[layer]]

    def _replicates(
        self, like: Cells, draws: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        program = pyro.condition(self.model, self.parameters)
        for _ in range(draws):
            with private_pyro(int(rng.integers(2**62))), one_thread():
                table = np.asarray(program(like, observed=False))
            redraw_repeats(self.model._fitted_encoding, table, self._data.values, rng)
            yield table

    def _partition(self) -> np.ndarray:
        return self._probabilities.argmax(axis=1)

    def _headline(self) -> str:
        rows, columns = self._data.values.shape
        clusters = plural(self.n_clusters, "cluster")
        return f"MDGMM: {clusters} in {rows:,} rows and {plural(columns, 'column')}"

    def _overview(self) -> Overview:
        tables = {"Architecture": self.architecture}
        if self._evidence is not None:
            tables["Evidence for each number of clusters"] = self._evidence
        sentences = describe_clusters(self.profiles(), self._partition())
        return Overview(self._headline(), sentences, tables)

    def _plots(self) -> "dict[str, Callable[[], Figure]]":
        from inference.plots.mdgmm import plot_evidence

        if self._evidence is None:
            return super()._plots()
        return super()._plots() | {"evidence": lambda: plot_evidence(self._evidence)}

    def _plot_clusters(self) -> "Figure":
        from inference.plots.mdgmm import plot_clusters

        values = self._data.values[self._shown]
        if len(self.model._architecture.frontier):
            points = self._predictor.embedding(values, self._latent(None, "clusters"), "clusters")
        else:  # a plain mixture has no latent vector, so the columns stand in
            points = self.model._fitted_encoding.design(values).continuous.numpy()
        profiles = self.profiles().assign(strength=strength)
        return plot_clusters(points, self._partition()[self._shown], profiles)

    def _check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        cells = self._data.take(self._shown)
        return check_cells(cells, self._replicates(cells, draws, rng))

    def _groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
        from inference.diagnostics.mdgmm_export import mdgmm_groups

        cells, predictor = self._data, self._predictor
        size = cells.values.size if predictive else len(cells)
        draws = int(np.clip(_EXPORTED_VALUES // size, 4, _EXPORTED_DRAWS))
        cumulative = self._probabilities.cumsum(axis=1)[:, :-1]
        clusters = [(rng.random((len(cells), 1)) > cumulative).sum(axis=1) for _ in range(draws)]
        dims = naming.site_dims(predictor.parameters)
        return mdgmm_groups(
            cells.index,
            cells.schema.names,
            cells.values,
            np.array(clusters, dtype=np.int16),
            {name: (dims[name], value) for name, value in self._sites.items()},
            naming.site_coords(predictor.encoding, self.n_clusters),
            float(self._progress.history["objective"].iloc[-1]),
            np.array(list(self._replicates(cells, draws, rng))) if predictive else None,
        )

    def _held_out(self, hidden: Cells) -> np.ndarray:
        rows, features = np.nonzero(hidden.observed & ~self._data.observed)
        revealed = self._data.values[rows]
        for at, feature in enumerate(hidden.schema.features):
            cell = np.ix_(features == at, feature.positions)
            revealed[cell] = hidden.values[np.ix_(rows[features == at], feature.positions)]
        distinct, places = np.unique(rows, return_inverse=True)
        visible = self._predictor.log_prob(self._data.values[distinct], effort=4)
        scores = np.full(hidden.observed.shape, np.nan)
        scores[rows, features] = self._predictor.log_prob(revealed, effort=4) - visible[places]
        return scores
