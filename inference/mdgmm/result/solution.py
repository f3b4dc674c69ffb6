"""The inside of the MDGMM's result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyro
import torch

from inference.core.isolation import one_thread, private_pyro
from inference.core.solution import Solution
from inference.core.summary import Overview
from inference.diagnostics.partitions import order_by_size
from inference.diagnostics.profiles import cluster_profiles, describe_clusters, strength
from inference.diagnostics.table_checks import check_cells
from inference.mdgmm.result import naming, wording
from inference.mdgmm.result.predictor import Predictor
from inference.mdgmm.result.repeats import redraw_repeats
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, check_choice
from ppl_models.mdgmm.model import MDGMM, program_of
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.program import Program
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_SHOWN_ROWS = 5000  # in a plot or a predictive check
_SCORED_ROWS = 20_000  # in the summary's log-likelihood
_EXPORTED_DRAWS, _EXPORTED_VALUES = 200, 20_000_000


@stored("mdgmm fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MDGMMSolution(Solution[MDGMM, Cells]):
    """The sites' values, the rows' probabilities, and the model as it was before pruning."""

    sites: dict[str, np.ndarray]
    probabilities: np.ndarray
    started: MDGMM
    starts: pd.DataFrame | None = None
    evidence: pd.DataFrame | None = None

    @cached_property
    def program(self) -> Program:
        return program_of(self.model)

    @cached_property
    def predictor(self) -> Predictor:
        sites = {name: torch.tensor(value) for name, value in self.sites.items()}
        sizes, encoding = self.program.architecture, self.program.encoding
        return Predictor(encoding, Parameters(sizes, encoding.layout, sites))

    @cached_property
    def _shown(self) -> np.ndarray:
        """A fixed sample of the rows, for what does not need them all."""
        return np.sort(np.random.default_rng(0).permutation(len(self.data))[:_SHOWN_ROWS])

    @cached_property
    def _likelihood(self) -> tuple[float, int]:
        """The log-likelihood of the table, and the number of rows from which it is scaled up."""
        rows = np.random.default_rng(0).permutation(len(self.data))[:_SCORED_ROWS]
        return float(self.predictor.log_prob(self.data.values[rows]).mean() * len(self.data)), len(
            rows
        )

    def latent(self, layer: str | None, basis: str) -> str:
        check_choice("basis", basis, ("clusters", "triangular"))
        spans = self.program.architecture.spans
        names = [name for name, span in spans.items() if span.stop > span.start]
        if not names:
            raise InputError("This architecture has no latent vector. Give it factors.")
        if layer is None:
            return "tail_1" if "tail_1" in names else names[-1]
        if not isinstance(layer, str):
            raise InputError("The first argument is a layer's name. Pass new rows as frame=...")
        check_choice("A layer with a latent output", layer, names)
        return layer

    def groups_of_paths(self, layer: Any) -> np.ndarray:
        """Return each path's group in another clustering, numbered by size in the fitted rows."""
        sizes = self.program.architecture
        tail_path = np.arange(sizes.n_paths) // (sizes.n_paths // sizes.path_shape[0])
        choices = {**sizes.components, "tail_path": tail_path}
        check_choice("layer", layer, choices)
        shares = self.predictor.probabilities(self.data.values, choices[layer])
        return np.argsort(order_by_size(shares.argmax(axis=1), shares.shape[1]))[choices[layer]]

    def replicates(self, like: Cells, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        program = pyro.condition(self.model, dict(self.predictor.parameters.sites))
        for _ in range(draws):
            with private_pyro(int(rng.integers(2**62))), one_thread():
                table = np.asarray(program(like, observed=False))
            redraw_repeats(self.program.encoding, table, self.data.values, rng)
            yield table

    def partition(self) -> np.ndarray:
        return self.probabilities.argmax(axis=1)

    def headline(self) -> str:
        rows, columns = self.data.values.shape
        clusters = plural(self.probabilities.shape[1], "cluster")
        return f"MDGMM: {clusters} in {rows:,} rows and {plural(columns, 'column')}"

    def overview(self) -> Overview:
        sizes = self.program.architecture, program_of(self.started).architecture
        tables = {"Architecture": naming.architecture_table(*sizes)}
        if self.evidence is not None:
            tables["Evidence for each number of clusters"] = self.evidence
        labels = self.partition()
        sentences = describe_clusters(cluster_profiles(self.data, labels), labels)
        sentences += wording.model_sentences(sizes[0], self.evidence)
        sentences.append(
            wording.figures(*self._likelihood, self.predictor.parameters.count, self.probabilities)
        )
        return Overview(self.headline(), sentences, tables)

    def plots(self) -> "dict[str, Callable[[], Figure]]":
        from inference.mdgmm.result.plots import plot_evidence

        if self.evidence is None:
            return super().plots()
        return super().plots() | {"evidence": lambda: plot_evidence(self.evidence)}

    def plot_clusters(self) -> "Figure":
        from inference.mdgmm.result.plots import plot_clusters

        values = self.data.values[self._shown]
        if len(self.program.architecture.frontier):
            points = self.predictor.embedding(values, self.latent(None, "clusters"), "clusters")
        else:  # a plain mixture has no latent vector, so the columns stand in
            points = self.program.encoding.design(values).continuous.numpy()
        profiles = cluster_profiles(self.data, self.partition()).assign(strength=strength)
        return plot_clusters(points, self.partition()[self._shown], profiles)

    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        cells = self.data.take(self._shown)
        return check_cells(cells, self.replicates(cells, draws, rng))

    def groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
        from inference.mdgmm.result.export import mdgmm_groups

        cells, predictor = self.data, self.predictor
        size = cells.values.size if predictive else len(cells)
        draws = int(np.clip(_EXPORTED_VALUES // size, 4, _EXPORTED_DRAWS))
        cumulative = self.probabilities.cumsum(axis=1)[:, :-1]
        clusters = [(rng.random((len(cells), 1)) > cumulative).sum(axis=1) for _ in range(draws)]
        dims = naming.site_dims(predictor.parameters)
        return mdgmm_groups(
            cells,
            np.array(clusters, dtype=np.int16),
            {name: (dims[name], value) for name, value in self.sites.items()},
            naming.site_coords(predictor.encoding, self.probabilities.shape[1]),
            float(self.progress.history["objective"].iloc[-1]),
            np.array(list(self.replicates(cells, draws, rng))) if predictive else None,
        )

    def held_out(self, hidden: Cells) -> np.ndarray:
        rows, features = np.nonzero(hidden.observed & ~self.data.observed)
        revealed = self.data.values[rows]
        for at, feature in enumerate(hidden.schema.features):
            cell = np.ix_(features == at, feature.positions)
            revealed[cell] = hidden.values[np.ix_(rows[features == at], feature.positions)]
        distinct, places = np.unique(rows, return_inverse=True)
        visible = self.predictor.log_prob(self.data.values[distinct], effort=4)
        scores = np.full(hidden.observed.shape, np.nan)
        scores[rows, features] = self.predictor.log_prob(revealed, effort=4) - visible[places]
        return scores
