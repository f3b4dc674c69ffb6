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
from inference.diagnostics.chains import halves, spaced
from inference.diagnostics.partitions import order_by_size, shared
from inference.diagnostics.profiles import (
    cluster_profiles,
    describe_clusters,
    sampled_profiles,
    strength,
)
from inference.diagnostics.table_checks import check_cells
from inference.mdgmm.result import naming, wording
from inference.mdgmm.result.averaging import Average
from inference.mdgmm.result.predictor import Predictor
from inference.mdgmm.result.repeats import redraw_repeats
from inference.mdgmm.result.sample import Sample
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
_SCORED_CELLS = 2_000_000  # rows times draws in an exported log-likelihood
_PROFILED_DRAWS, _REPLICATES = 400, 1000


@stored("mdgmm fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MDGMMSolution(Solution[MDGMM, Cells]):
    """The mode, the rows' probabilities, the model before pruning, and a sampler's draws."""

    sites: dict[str, np.ndarray]
    probabilities: np.ndarray
    started: MDGMM
    starts: pd.DataFrame | None = None
    evidence: pd.DataFrame | None = None
    sample: Sample | None = None

    @cached_property
    def program(self) -> Program:
        return program_of(self.model)

    @cached_property
    def predictor(self) -> Predictor:
        sites = {name: torch.tensor(value) for name, value in self.sites.items()}
        sizes, encoding = self.program.architecture, self.program.encoding
        return Predictor(encoding, Parameters(sizes, encoding.layout, sites))

    @cached_property
    def average(self) -> Average:
        return self.sample.average(self.predictor) if self.sample else Average([self.predictor])

    @cached_property
    def profiles(self) -> pd.DataFrame:
        if self.sample is None:
            return cluster_profiles(self.data, self.partition())
        draws = self.sample.clusters.reshape(len(self.sample), -1)
        most = min(max(_EXPORTED_VALUES * 5 // self.data.values.size, 40), _PROFILED_DRAWS)
        return sampled_profiles(self.data, draws[spaced(len(draws), most)])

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
        shares = self.average.probabilities(self.data.values, choices[layer])
        return np.argsort(order_by_size(shares.argmax(axis=1), shares.shape[1]))[choices[layer]]

    def replicates(self, like: Cells, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield new tables of the shape of one, each from its own draw of the parameters."""
        choices = self.average.draws
        return (self.replicate(choices[at], like, rng) for at in spaced(len(choices), draws))

    def replicate(self, draw: Predictor, like: Cells, rng: np.random.Generator) -> np.ndarray:
        program = pyro.condition(self.model, dict(draw.parameters.sites))
        with private_pyro(int(rng.integers(2**62))), one_thread():
            table = np.asarray(program(like, observed=False))
        redraw_repeats(self.program.encoding, table, self.data.values, rng)
        return table

    @one_thread()
    def new_rows(self, like: Cells, rng: np.random.Generator) -> np.ndarray:
        """Draw rows that are independent, so each has its own draw of the parameters."""
        choices, table = self.average.draws, np.empty_like(like.values)
        chosen = rng.integers(len(choices), size=len(like))
        for at in np.unique(chosen):
            rows = np.flatnonzero(chosen == at)
            table[rows] = self.replicate(choices[at], like.take(rows), rng)
        return table

    @property
    def domain_sizes(self) -> tuple[int, ...]:
        return (len(self.data),)

    def together(self, pairs: np.ndarray) -> np.ndarray:
        if self.sample is None:
            return np.einsum("pk,pk->p", *self.probabilities[pairs])[None, None]
        return np.array([[shared(half, pairs)] for half in halves(self.sample.clusters)])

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
        sentences = describe_clusters(self.profiles, labels)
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
        profiles = self.profiles.assign(strength=strength)
        return plot_clusters(points, self.partition()[self._shown], profiles)

    @one_thread()
    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        cells = self.data.take(self._shown)
        return check_cells(cells, self.replicates(cells, draws, rng))

    def draws(self) -> "xr.Dataset":
        if self.sample is None:
            raise self.no_draws()
        sample = self.sample
        return self._posterior(sample.clusters, sample.sites).assign(
            {name: (("chain", "draw"), values) for name, values in sample.series.items()}
        )

    @one_thread()
    def groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
        from inference.mdgmm.result.export import mdgmm_groups

        cells, sample = self.data, self.sample
        most = _EXPORTED_VALUES // (cells.values.size if predictive else len(cells))
        if sample is None:
            draws, below = (
                [self.predictor] * min(max(most, 4), _EXPORTED_DRAWS),
                self.probabilities.cumsum(axis=1),
            )
            clusters = [(rng.random((len(cells), 1)) > below[:, :-1]).sum(axis=1) for _ in draws]
            posterior, likelihood = self._posterior(np.array([clusters], np.int16), {}), None
            objective = self.progress.history["objective"].iloc[-1]
            statistics = {"objective": np.full((1, len(draws)), objective)}
        else:
            chains, length = sample.clusters.shape[:2]
            most = min(most, _SCORED_CELLS // len(cells), _REPLICATES if predictive else most)
            most = max(most // chains, 10)
            kept = spaced(length, min(most, length))
            places = (length * np.arange(chains)[:, None] + kept).ravel()
            draws = [sample.predictor(self.predictor, at) for at in places]
            sites = {name: values[:, kept] for name, values in sample.sites.items()}
            posterior = self._posterior(sample.clusters[:, kept], sites)
            likelihood = np.array([draw.log_prob(cells.values, 2) for draw in draws])
            statistics = {name: values[:, kept] for name, values in sample.series.items()}
            statistics["objective"] = statistics.pop("log_likelihood")
        replicates = [self.replicate(draw, cells, rng) for draw in draws if predictive]
        return mdgmm_groups(cells, posterior, statistics, likelihood, replicates)

    def _posterior(self, clusters: np.ndarray, drawn: dict[str, np.ndarray]) -> "xr.Dataset":
        """Label (chain, draw, ...) arrays. A site that was not drawn is the mode's, repeated."""
        from inference.mdgmm.result.export import labelled

        dims, sites = naming.site_dims(self.predictor.parameters), {}
        for name, value in self.sites.items():
            repeated = np.broadcast_to(value, (*clusters.shape[:2], *value.shape))
            sites[name] = dims[name], drawn.get(name, repeated)
        coords = naming.site_coords(self.program.encoding, self.probabilities.shape[1])
        return labelled(self.data, clusters, sites, coords)

    def held_out(self, hidden: Cells) -> np.ndarray:
        rows, features = np.nonzero(hidden.observed & ~self.data.observed)
        revealed = self.data.values[rows]
        for at, feature in enumerate(hidden.schema.features):
            cell = np.ix_(features == at, feature.positions)
            revealed[cell] = hidden.values[np.ix_(rows[features == at], feature.positions)]
        distinct, places = np.unique(rows, return_inverse=True)
        scores = np.full(hidden.observed.shape, np.nan)
        scores[rows, features] = self.average.log_ratio(
            revealed, self.data.values[distinct], places
        )
        return scores
