"""The inside of the MDGMM's result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.isolation import one_thread
from inference.core.solution import Solution
from inference.core.story import Exhibit, Picture, Story
from inference.core.summary import Overview
from inference.diagnostics.chains import halves, spaced
from inference.diagnostics.corrected import Rivals, corrected_profiles
from inference.diagnostics.partitions import order_by_size, shared
from inference.diagnostics.profiles import cluster_profiles, sampled_profiles, strength
from inference.diagnostics.table_checks import check_cells
from inference.diagnostics.traits import describe_clusters, scored
from inference.mdgmm.models import estimate_of
from inference.mdgmm.result import alternatives, naming, outliers, rivals, story, wording
from inference.mdgmm.result.alternatives import Alternative
from inference.mdgmm.result.averaging import Average
from inference.mdgmm.result.portrait import Portrait
from inference.mdgmm.result.predictor import Predictor
from inference.mdgmm.result.repeats import redraw_repeats
from inference.mdgmm.result.sample import Sample
from inference.mdgmm.starts.famd import famd_matrix
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.data.weights import stand_ins, warn_if_reordered
from ppl_models.errors import InputError, check_choice, listing, warn
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import MDGMM, Structure, structure_of
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_SHOWN_ROWS = 5000  # in a plot or a predictive check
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
    others: tuple[Alternative, ...] = ()

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.model)

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(estimate_of(self.structure, self.sites))

    @cached_property
    def average(self) -> Average:
        return self.sample.average(self.predictor) if self.sample else Average([self.predictor])

    @cached_property
    def wild(self) -> np.ndarray:
        """The (row, column) cells that the model takes for errors."""
        return self.predictor.wild_cells(self.data.values)

    @cached_property
    def tamed(self) -> Cells:
        """The table, with gaps for its wild cells."""
        if not self.wild.any():
            return self.data
        return replace(self.data, values=np.where(self.wild, np.nan, self.data.values))

    @cached_property
    def counted(self) -> Cells:
        """The tamed rows that have any weight."""
        return self.tamed if self.data.masses.all() else self.tamed.take(self.data.masses > 0)

    @cached_property
    def alternatives(self) -> "list[MDGMMSolution]":
        """The search's other modes, each with every row labelled."""
        found = []
        for own in self.others:
            shares = Predictor(estimate := own.estimate).probabilities(self.data.values)
            order = order_by_size(shares.argmax(axis=1), shares.shape[1], self.data.weights)
            found.append(
                MDGMMSolution(
                    model=own.model,
                    data=self.data,
                    progress=own.progress,
                    origin=replace(self.origin, engine=own.engine),
                    sites=estimate.reported(order).sites(),
                    probabilities=shares[:, order],
                    started=own.model,
                )
            )
        return found

    @cached_property
    def profiles(self) -> pd.DataFrame:
        if self.sample is None:
            return cluster_profiles(self.tamed, self.partition())
        draws = self.sample.clusters.reshape(len(self.sample), -1)
        most = min(max(_EXPORTED_VALUES * 5 // self.data.values.size, 40), _PROFILED_DRAWS)
        return sampled_profiles(self.tamed, draws[spaced(len(draws), most)])

    def warn_if_strange(self, cells: Cells) -> None:
        """Warn of columns whose new values mostly lie far outside the fitted ones."""
        low, high = self._range
        far = (cells.values < 2 * low - high) | (cells.values > 2 * high - low)
        mostly = 2 * far.sum(axis=0) > (~np.isnan(cells.values)).sum(axis=0)
        if mostly.any():
            warn(
                f"Most new values of {listing(cells.schema.names[mostly])} lie far outside the "
                "fitted range, so their clusters mean little. Are they in the same units?"
            )

    @cached_property
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        return np.fmin.reduce(self.tamed.values), np.fmax.reduce(self.tamed.values)

    def described(self, cells: Cells) -> pd.DataFrame:
        """Profile further columns of the fitted rows."""
        if len(cells) != len(self.data):
            raise InputError(
                f"The frame has {len(cells):,} rows, and the fit has {len(self.data):,}. It must "
                "hold other columns of the fitted rows, in their order."
            )
        warn_if_reordered(cells.index, self.data.index, "These columns")
        own = dict(zip(self.data.schema.names, self.data.values.T, strict=True))
        fitted = [
            at
            for at, name in enumerate(cells.schema.names)
            if name in own and _same(own[name], cells.values[:, at])
        ]
        cells = replace(cells, weights=self.data.weights)
        with one_thread():
            return corrected_profiles(cells, self.probabilities, self._rivals, fitted)

    @cached_property
    def _rivals(self) -> Rivals:
        if self.probabilities.shape[1] == 1:
            return Rivals(lambda rows: np.ones((1, len(rows), 1)))
        if self.sample:
            return rivals.drawn(self.average, self.data)
        return rivals.bootstrapped(self.predictor.estimate, self.data, self.progress.rows)

    @cached_property
    def _portrait(self) -> Portrait:
        return Portrait(self.tamed, self.probabilities)

    @cached_property
    def _shown(self) -> np.ndarray:
        """A fixed sample of the rows, for what does not need them all."""
        return np.sort(np.random.default_rng(0).permutation(len(self.data))[:_SHOWN_ROWS])

    @cached_property
    def _likelihood(self) -> tuple[float, int]:
        return self.predictor.log_likelihood(self.data)

    def latent(self, layer: str | None, basis: str) -> str:
        check_choice("basis", basis, ("clusters", "triangular"))
        spans = self.structure.architecture.spans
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
        shares = self.average.probabilities(self.data.values, choices[layer])
        return np.argsort(order_by_size(shares.argmax(axis=1), shares.shape[1], self.data.weights))[
            choices[layer]
        ]

    def replicates(self, like: Cells, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield new tables of the shape of one, each from its own draw of the parameters."""
        choices = self.average.draws
        return (choices[at].simulate(like.values, rng) for at in spaced(len(choices), draws))

    @one_thread()
    def new_rows(self, like: Cells, rng: np.random.Generator) -> np.ndarray:
        """Draw rows, each from its own draw of the parameters. Muted ties are restored."""
        choices, table = self.average.draws, np.empty_like(like.values)
        chosen = rng.integers(len(choices), size=len(like))
        for at in np.unique(chosen):
            rows = np.flatnonzero(chosen == at)
            table[rows] = choices[at].simulate(like.values[rows], rng)
        redraw_repeats(self.structure.encoding, table, self.counted, rng)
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

    def architecture(self) -> str:
        model = self.structure
        if isinstance(model, FactorMixture):
            factors = plural(model.common_factors, "common factor")
            return f"{plural(model.n_clusters, 'cluster')} and {factors}"
        stacks = model.architecture.stacks.items()
        layers = ", ".join(f"{name}={list(stack)}" for name, stack in stacks if stack)
        return f"the layers {layers} and factors={model.architecture.factors}"

    def headline(self) -> str:
        rows, columns = self.data.values.shape
        clusters = plural(self.probabilities.shape[1], "cluster")
        return f"MDGMM: {clusters} in {rows:,} rows and {plural(columns, 'column')}"

    def overview(self) -> Overview:
        sentences = list(map(str, describe_clusters(self.tamed, self.partition())))
        sentences += self.choices() + outliers.sentences(self.data, self.wild)
        tables = self._tables()
        if isinstance(self.structure, FactorMixture):  # its sizes are said in words
            del tables["Architecture"]
        return Overview(self.headline(), sentences + self._workings(), tables)

    def choices(self) -> list[str]:
        """Say what each grouping rests on. A sample of the rows is enough for that."""
        cells, values = self.tamed.take(self._shown), self.data.values[self._shown]
        others = [Predictor(own.estimate).probabilities(values) for own in self.others]
        answer = Portrait(cells, self.probabilities[self._shown])
        return alternatives.sentences(answer, [Portrait(cells, own) for own in others])

    def outline(self) -> Story:
        """Return the beginning of `story`: the clusters alone."""
        return self._portrait.outline({f.name: f.passed for f in self.progress.findings})

    def story(self, described: Cells | None = None) -> Story:
        from inference.mdgmm.result import plots

        outline, labels = self.outline(), self.partition()
        parts = list(outline.parts)
        if described is not None:
            parts.append(self.described_grid(described))
        if labels.any():
            parts.append(story.importance_bars(self.data, self._portrait.importance))
        parts.append(
            Picture(plots.ROWS, lambda: plots.plot_rows(self._points(), labels[self._shown]))
        )
        workings: list[str | Picture] = [*self._workings()]
        if self.evidence is not None:
            workings.append(Picture(plots.EVIDENCE, self.plots()["evidence"]))
        parts += alternatives.exhibits(self._portrait, [own._portrait for own in self.alternatives])
        parts += outliers.exhibits(self.data, self.wild, labels)
        parts += self._portrait.notable_rows(
            lambda like: self.predictor.simulate(like.values, np.random.default_rng(0)),
            lambda values: self.predictor.log_prob(values, 1),
        )
        return replace(outline, parts=parts, workings=workings, tables=self._tables())

    def described_grid(self, cells: Cells) -> Exhibit:
        """Set the clusters side by side on further columns."""
        return story.described_grid(self.described(scored(cells)), cells)

    def _workings(self) -> list[str]:
        count, masses = self.structure.n_parameters, self.data.masses
        figures = wording.figures(*self._likelihood, count, self.probabilities, masses)
        return [*wording.model_sentences(self.structure, self.evidence), figures]

    def _tables(self) -> dict[str, pd.DataFrame]:
        sizes = self.structure.architecture, structure_of(self.started).architecture
        tables = {"Architecture": naming.architecture_table(*sizes)}
        if self.evidence is not None:
            tables["Evidence for each number of clusters"] = self.evidence
        return tables

    def plots(self) -> "dict[str, Callable[[], Figure]]":
        from inference.mdgmm.result.plots import plot_evidence

        if self.evidence is None:
            return super().plots()
        return super().plots() | {"evidence": lambda: plot_evidence(self.evidence)}

    def plot_clusters(self) -> "Figure":
        from inference.mdgmm.result.plots import plot_clusters

        profiles = self._portrait.profiles.assign(strength=strength)
        return plot_clusters(self._points(), self.partition()[self._shown], profiles)

    def _points(self) -> np.ndarray:
        values = self.tamed.values[self._shown]
        if len(self.structure.architecture.frontier):
            return self.predictor.embedding(values, self.latent(None, "clusters"), "clusters")
        encoding = self.structure.encoding  # with no latent vector, the columns stand in
        return famd_matrix(encoding, encoding.design(values))[0]

    @one_thread()
    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        cells, masses = self.tamed.take(self._shown), self.data.masses
        if np.ptp(masses):  # the fit describes the population, so it is checked on rows like that
            cells = self.tamed.take(stand_ins(masses, min(round(masses.sum()) + 1, _SHOWN_ROWS)))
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
            draws = [self.predictor] * min(max(most, 4), _EXPORTED_DRAWS)
            below = self.probabilities.cumsum(axis=1)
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
        replicates = [draw.simulate(cells.values, rng) for draw in draws if predictive]
        return mdgmm_groups(cells, posterior, statistics, likelihood, replicates)

    def _posterior(self, clusters: np.ndarray, drawn: dict[str, np.ndarray]) -> "xr.Dataset":
        """Label (chain, draw, ...) arrays. A site that was not drawn is the mode's, repeated."""
        from inference.mdgmm.result.export import labelled

        dims, sites = naming.site_dims(self.structure), {}
        for name, value in self.sites.items():
            repeated = np.broadcast_to(value, (*clusters.shape[:2], *value.shape))
            sites[name] = dims[name], drawn.get(name, repeated)
        coords = naming.site_coords(self.structure.encoding, self.probabilities.shape[1])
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


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns hold the same cells, whatever types they were given."""
    ranks = [np.unique(own, return_inverse=True)[1] for own in (first, second)]
    return np.array_equal(ranks[0], ranks[1])
