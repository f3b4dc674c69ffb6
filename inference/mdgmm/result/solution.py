"""The inside of the MDGMM's result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.isolation import one_thread
from inference.core.solution import Solution
from inference.core.story import Story
from inference.core.summary import Overview
from inference.diagnostics import similarity
from inference.diagnostics.chains import halves, spaced
from inference.diagnostics.findings import Finding
from inference.diagnostics.partitions import shared
from inference.diagnostics.profiles import cluster_profiles, sampled_profiles
from inference.diagnostics.table_checks import check_cells
from inference.mdgmm.averaging import Average
from inference.mdgmm.models import estimate_of
from inference.mdgmm.predictor import Predictor
from inference.mdgmm.result import naming, wording
from inference.mdgmm.result.alternatives import Alternative
from inference.mdgmm.result.names import class_names, mark, usual_order
from inference.mdgmm.result.portrait import Portrait
from inference.mdgmm.result.repeats import redraw_repeats
from inference.mdgmm.result.telling import Telling
from inference.mdgmm.sample import Sample
from inference.mdgmm.starts.famd import famd_matrix
from inference.mdgmm.study.study import Study
from inference.mdgmm.totals import Totals
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.data.weights import stand_ins
from ppl_models.errors import InputError, check_choice, listing, warn
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import MDGMM, Structure, structure_of
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from inference.mdgmm.result.groups import Groups

_SHOWN_ROWS = 5000  # in a plot or a predictive check
_PROFILED_DRAWS, _PROFILED_CELLS = 400, 100_000_000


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
    others: tuple[Alternative, ...] = ()
    names: dict[int, Any] = field(default_factory=dict)
    changes: tuple[str, ...] = ()  # of each cluster, since the fit that this one started from
    totals: Totals | None = None  # of a Dask frame

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.model)

    @cached_property
    def predictor(self) -> Predictor:
        """The mode, without any clusters that a sampler left empty."""
        mode, size = estimate_of(self.structure, self.sites), self.probabilities.shape[1]
        return Predictor(mode if size == mode.model.n_clusters else mode.reported(np.arange(size)))

    @cached_property
    def average(self) -> Average:
        if self.sample:
            return self.sample.average(self.predictor)
        return Average([self.predictor], self.probabilities.shape[1])

    @cached_property
    def wild(self) -> np.ndarray:
        """The (row, column) cells that the model takes for errors."""
        return self.predictor.wild_cells(self.data)

    @cached_property
    def tamed(self) -> Cells:
        """The table, with gaps for its wild cells."""
        if not self.wild.any():
            return self.data
        return self.data.having(np.where(self.wild, np.nan, self.data.values))

    @cached_property
    def counted(self) -> Cells:
        """The tamed rows that have any weight."""
        return self.tamed if self.data.masses.all() else self.tamed.take(self.data.masses > 0)

    @cached_property
    def alternatives(self) -> "list[MDGMMSolution]":
        """The search's other modes, each with every row labelled."""
        found, sampled = [], f"its figures are of a sample of {len(self.data):,} rows"
        notes = [Finding("Rows", sampled)] if self.totals or self.source is not None else []
        for own in self.others:
            shares = Predictor(estimate := own.estimate).probabilities(self.data)
            order = usual_order(shares, self.data)
            found.append(
                MDGMMSolution(
                    model=own.model,
                    data=self.data,
                    progress=own.progress.noting(*notes),
                    origin=replace(self.origin, engine=own.engine),
                    sites=estimate.reported(order).sites(),
                    probabilities=shares[:, order],
                    started=own.model,
                    names=class_names(self.data),
                    source=self.source,
                )
            )
        return found

    @cached_property
    def profiles(self) -> pd.DataFrame:
        if self.totals:
            return self.totals.profiles(self.data.schema)
        if self.sample is None:
            return cluster_profiles(self.tamed, self.partition())
        draws = self.sample.clusters.reshape(len(self.sample), -1)
        cells = self.tamed.expanded
        most = min(max(_PROFILED_CELLS // cells.values.size, 40), _PROFILED_DRAWS)
        lines = sampled_profiles(cells, draws[spaced(len(draws), most)])
        return lines[lines["cluster"] < self.probabilities.shape[1]]

    def warn_if_strange(self, cells: Cells) -> None:
        """Warn of columns whose new values mostly lie far outside the fitted ones, and of gaps."""
        low, high = self._range
        far = (cells.values < 2 * low - high) | (cells.values > 2 * high - low)
        mostly = 2 * far.sum(axis=0) > (~np.isnan(cells.values)).sum(axis=0)
        if mostly.any():
            warn(
                f"Most new values of {listing(cells.schema.names[mostly])} lie far outside the "
                "fitted range, so their clusters mean little. Are they in the same units?"
            )
        cells.schema.roles.warn_of_gaps(cells.covariates, "Each gap is taken to hold the mean.")

    @cached_property
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        return np.fmin.reduce(self.tamed.values), np.fmax.reduce(self.tamed.values)

    @cached_property
    def study(self) -> Study:
        values = self.predictor, self.average, self.sample
        return Study(*values, self.data, self.probabilities, self.progress.rows, self.totals)

    @cached_property
    def portrait(self) -> Portrait:
        return Portrait(
            self.tamed, self.probabilities, self.structure.encoding.muted, self.names, self.totals
        )

    @cached_property
    def telling(self) -> Telling:
        rows = self.wild, self._shown, self._points
        return Telling(self.study, self.portrait, *rows, self.evidence, self.changes)

    @cached_property
    def _shown(self) -> np.ndarray:
        """A fixed sample of the rows, for what does not need them all."""
        return np.sort(np.random.default_rng(0).permutation(len(self.data))[:_SHOWN_ROWS])

    def latent(self, layer: str | None, basis: str) -> str:
        check_choice("basis", basis, ("clusters", "triangular"))
        spans = self.predictor.estimate.model.architecture.spans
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
        sizes = self.structure.architecture
        tail_path = np.arange(sizes.n_paths) // (sizes.n_paths // sizes.path_shape[0])
        choices = {**sizes.components, "tail_path": tail_path}
        check_choice("layer", layer, choices)
        shares = self.average.probabilities(self.data, choices[layer])
        return np.argsort(usual_order(shares, self.data))[choices[layer]]

    def replicates(self, like: Cells, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield new tables of the shape of one, each from its own draw of the parameters."""
        choices = self.average.draws
        return (choices[at].simulate(like, rng) for at in spaced(len(choices), draws))

    @one_thread()
    def new_rows(self, like: Cells, rng: np.random.Generator) -> np.ndarray:
        """Draw rows, each from its own draw of the parameters. Muted ties are restored."""
        choices, table = self.average.draws, np.empty_like(like.values)
        chosen = rng.integers(len(choices), size=len(like))
        for at in np.unique(chosen):
            rows = np.flatnonzero(chosen == at)
            table[rows] = choices[at].simulate(like.take(rows), rng)
        redraw_repeats(self.structure.encoding, table, self.counted, rng)
        return table

    @property
    def domain_sizes(self) -> tuple[int, ...]:
        return (len(self.data),)

    def together(self, pairs: np.ndarray) -> np.ndarray:
        apart = np.einsum("pk,pk->p", *self.probabilities[pairs])[None, None]
        if self.sample is None:
            return apart
        last, copies = self.data.copies.cumsum() - 1, self.data.copies  # one copy speaks for a row
        drawn = [[shared(half, last[pairs])] for half in halves(self.sample.clusters)]
        return np.where(copies[pairs].all(axis=0), drawn, apart)

    @property
    def index(self) -> pd.Index:
        return self.data.index

    def similarity(self, rows: np.ndarray, view: int = 0) -> np.ndarray:
        apart, copies = similarity.of_probabilities(self.probabilities[rows]), self.data.copies
        if self.sample is None:
            return apart
        draws = self.sample.clusters.reshape(len(self.sample), -1)[:, (copies.cumsum() - 1)[rows]]
        counted = copies[rows] > 0
        return np.where(counted[:, None] & counted, similarity.of_draws(draws), apart)

    def cluster_name(self, cluster: int) -> str:
        return mark(cluster, self.names)

    def partition(self) -> np.ndarray:
        return self.probabilities.argmax(axis=1)

    def architecture(self) -> str:
        model = self.structure
        if isinstance(model, FactorMixture):
            factors = plural(model.common_factors, "common factor")
            limit = "up to " if self.sample and self.sample.holders is not None else ""
            return f"{limit}{plural(model.n_clusters, 'cluster')} and {factors}"
        stacks = model.architecture.stacks.items()
        layers = ", ".join(f"{name}={list(stack)}" for name, stack in stacks if stack)
        return f"the layers {layers} and factors={model.architecture.factors}"

    def headline(self) -> str:
        rows, columns = self.study.rows, self.data.values.shape[1]
        clusters = plural(self.probabilities.shape[1], "cluster")
        return f"MDGMM: {clusters} in {rows:,} rows and {plural(columns, 'column')}"

    def overview(self) -> Overview:
        cells, tamed = self.data.take(self._shown), self.tamed.take(self._shown)
        shares = (Predictor(own.estimate).probabilities(cells) for own in self.others)
        others = [Portrait(tamed, own, self.portrait.muted) for own in shares]
        tables = self._tables()
        if isinstance(self.structure, FactorMixture):  # its sizes are said in words
            del tables["Architecture"]
        return Overview(self.headline(), self.telling.sentences(others), tables)

    def outline(self) -> Story:
        """Return the beginning of `story`: the clusters alone."""
        return self.portrait.outline({f.name: f.passed for f in self.progress.findings})

    def story(self, described: Cells | None = None) -> Story:
        others = [own.portrait for own in self.alternatives]
        search = 0 if self.starts is None else len(self.starts), self.evidence is not None
        methods = wording.methods(self.model, self.study, self.origin, *search)
        told = self.telling.story(self.outline(), others, described)
        return replace(told, tables=self._tables(), methods=methods)

    def _tables(self) -> dict[str, pd.DataFrame]:
        sizes = self.structure.architecture, structure_of(self.started).architecture
        return {"Architecture": naming.architecture_table(*sizes)} | self.telling.tables()

    def plots(self) -> "dict[str, Callable[[], Figure]]":
        plots = super().plots() | {"responses": self.telling.plot_responses}
        return plots if self.evidence is None else plots | {"evidence": self.telling.plot_evidence}

    def plot_clusters(self) -> "Figure":
        return self.telling.plot_clusters()

    def _points(self) -> np.ndarray:
        cells = self.tamed.take(self._shown)
        if len(self.predictor.estimate.model.architecture.frontier):
            return self.predictor.embedding(cells, self.latent(None, "clusters"), "clusters")
        encoding = self.structure.encoding  # with no latent vector, the columns stand in
        return famd_matrix(encoding, encoding.design(cells))[0]

    @one_thread()
    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        cells, masses = self.tamed.take(self._shown), self.data.masses
        if (masses != 1).any():  # the fit describes the population, so it is checked on its like
            cells = self.tamed.once(stand_ins(masses, min(math.ceil(masses.sum()), _SHOWN_ROWS)))
        return check_cells(cells, self.replicates(cells, draws, rng))

    @cached_property
    def draws(self) -> "xr.Dataset":
        if self.sample is None:
            raise self.no_draws()
        return self._groups.draws()

    def groups(
        self, predictive: bool, prior: bool, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        return self._groups.of(predictive, prior, rng)

    @property
    def _groups(self) -> "Groups":
        from inference.mdgmm.result.groups import Groups

        objective = self.progress.history["objective"].iloc[-1]
        return Groups(self.study, self.structure, self.sites, objective)

    def held_out(self, hidden: Cells) -> np.ndarray:
        rows, features = np.nonzero(hidden.observed & ~self.data.observed)
        revealed = self.data.values[rows]
        for at, feature in enumerate(hidden.schema.features):
            cell = np.ix_(features == at, feature.positions)
            revealed[cell] = hidden.values[np.ix_(rows[features == at], feature.positions)]
        distinct, places = np.unique(rows, return_inverse=True)
        scores = np.full(hidden.observed.shape, np.nan)
        scores[rows, features] = self.average.log_ratio(
            self.data.take(rows).having(revealed), self.data.take(distinct), places
        )
        return scores
