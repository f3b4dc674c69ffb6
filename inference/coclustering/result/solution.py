"""The inside of multiple co-clustering's result."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.coclustering.result import overview
from inference.coclustering.result.beliefs import Beliefs, Sampled, Variational
from inference.coclustering.result.draws import Draw
from inference.coclustering.result.posterior import FittedView
from inference.coclustering.result.sample import Sample
from inference.coclustering.result.summarising import commonest
from inference.coclustering.result.tables import Tables
from inference.core.solution import Progress, Solution
from inference.core.story import Picture, Story
from inference.core.summary import Overview
from inference.diagnostics import similarity
from inference.diagnostics.chains import spaced
from ppl_models.coclustering.model import MultipleCoClustering, program_of
from ppl_models.coclustering.program import Program
from ppl_models.data.cells import Cells
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_COMPARED_FEATURES = 100
_PRIOR_CELLS = 5_000_000
MOST_PREDICTED = 20_000_000  # numbers in the posterior predictive group


@stored("coclustering_fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoClusteringSolution(Solution[MultipleCoClustering, Cells]):
    """Each view's variational posterior, or a sampler's draws and views that summarise them."""

    views: tuple[FittedView, ...]
    sample: Sample | None = None

    @classmethod
    def of(
        cls,
        model: MultipleCoClustering,
        cells: Cells,
        program: Program,
        views: tuple[FittedView, ...],
        progress: Progress,
        sample: Sample | None = None,
    ) -> "CoClusteringSolution":
        findings = (
            overview.truncation(program, views),
            *overview.concentrations(program),
            *progress.findings,
        )
        progress = replace(progress, findings=findings)
        return cls(model=model, data=cells, progress=progress, views=views, sample=sample)

    @cached_property
    def program(self) -> Program:
        return program_of(self.model, self.data)

    @cached_property
    def tables(self) -> Tables:
        return Tables(self.data, self.program.groups, self.views)

    @cached_property
    def beliefs(self) -> Beliefs:
        if self.sample is None:
            return Variational(self.program, self.tables)
        return Sampled(self.program, self.tables, self.sample)

    @cached_property
    def columns(self) -> pd.DataFrame:
        return self.beliefs.columns()

    @property
    def _labels(self) -> np.ndarray:
        return np.column_stack([view.rows.argmax(axis=0) for view in self.views])

    def dependence(self, columns: np.ndarray) -> np.ndarray:
        """Return the probability that each two of some columns share a view."""
        features = self.tables.features[columns]
        return np.where(features[:, None] == features, 1, self.beliefs.dependence(features))

    def draws(self) -> "xr.Dataset":
        from inference.coclustering.result.export import labelled

        if not isinstance(beliefs := self.beliefs, Sampled):
            raise self.no_draws()
        sample = beliefs.sample
        rows, views = beliefs.aligned(np.arange(len(sample)).reshape(sample.views.shape[:2]))
        series = {name: (("chain", "draw"), own.copy()) for name, own in sample.series.items()}
        return labelled(self.data, rows, views[..., self.tables.features]).assign(series)

    @property
    def domain_sizes(self) -> tuple[int, ...]:
        return (len(self.data),)

    def together(self, pairs: np.ndarray) -> np.ndarray:
        features = self.tables.features
        chosen = spaced(len(features), min(len(features), _COMPARED_FEATURES))
        return self.beliefs.together(pairs, features[chosen])

    @property
    def index(self) -> pd.Index:
        return self.data.index

    def clusterings(self) -> list[np.ndarray]:
        return list(self._labels.T)

    def similarity(self, rows: np.ndarray, view: int = 0) -> np.ndarray:
        """In each draw, a view stands for the one that holds most of its features."""
        if (sample := self.sample) is None:
            return similarity.of_probabilities(self.views[view].rows.T[rows])
        held = sample.views.reshape(len(sample), -1)[:, self.tables.homes.view == view]
        draws = sample.rows.reshape(len(sample), *sample.rows.shape[2:])
        return similarity.of_draws(
            draws[np.arange(len(sample))[:, None], commonest(held)[:, None], rows]
        )

    def headline(self) -> str:
        return overview.headline(self.views, len(self.data.schema.columns))

    def overview(self) -> Overview:
        return overview.overview(self.data, self.views, self.columns)

    def story(self) -> Story:
        from inference.coclustering.result import plots

        tables = {
            f"View {at}: each column in each row cluster": self.tables.profiles(at)
            for at, view in enumerate(self.views)
            if len(view.rows) > 1
        }
        pictures = (
            Picture(plots.VIEWS, self.plot_clusters),
            Picture(plots.DEPENDENCE, self.plots()["dependence"]),
        )
        return Story(self.overview().sentences, (), pictures[:1], pictures[1:], tables)

    def plot_clusters(self) -> "Figure":
        from inference.coclustering.result.plots import plot_views

        return plot_views(self.data, self.columns, self._labels)

    def plots(self) -> "dict[str, Callable[[], Figure]]":
        from inference.coclustering.result.plots import plot_dependence

        return super().plots() | {
            "dependence": lambda: plot_dependence(self.columns, self.dependence)
        }

    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        from inference.diagnostics.table_checks import check_cells

        rows = np.arange(len(self.data))
        return check_cells(self.data, self._replicates(self.beliefs.draws(draws, rng), rows, rng))

    def groups(
        self, predictive: bool, prior: bool, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        from inference.coclustering.result import export

        cells, tables, (named, rows, views) = self.data, self.tables, self.beliefs.exported(rng)

        def stacked(values: Iterable[np.ndarray]) -> np.ndarray:
            found = np.array(list(values))
            return found.reshape(*views.shape[:2], *found.shape[1:])

        draws, weights, theta = zip(*named, strict=True)
        labels = export.labelled(cells, rows, views[..., tables.features])
        base = sum(group.log_base(cells.values) for group in self.program.groups)
        groups = export.view_groups(
            cells,
            labels.assign_attrs(note=export.SAMPLED if self.sample else export.VARIATIONAL),
            list(map(stacked, zip(*weights, strict=True))),
            [
                (c.group.name, c.view, c.number, tables.parameter_names(c), stacked(own))
                for c, own in zip(tables.clusters, zip(*theta, strict=True), strict=True)
            ],
            base + stacked(draw.log_likelihood(self.beliefs.statistics) for draw in draws),
        )
        if predictive:
            most = max(1, MOST_PREDICTED // (len(draws) * cells.values.shape[1]))
            shown = np.sort(rng.permutation(len(cells))[:most])
            replicates = stacked(self._replicates(draws, shown, rng))
            groups["posterior_predictive"] = export.predictive_group(cells, shown, replicates)
        if prior:
            blocks = list(zip(tables.clusters, map(stacked, zip(*theta, strict=True)), strict=True))
            groups |= self._prior_groups(groups["posterior"], blocks, rows, views, rng)
        return groups

    def _prior_groups(
        self,
        posterior: "xr.Dataset",
        blocks: Sequence[tuple[Any, np.ndarray]],
        rows: np.ndarray,
        views: np.ndarray,
        rng: np.random.Generator,
    ) -> "dict[str, xr.Dataset]":
        """Return the prior's groups, and a posterior that also counts its views and clusters.

        ``blocks`` has each column cluster with its (chain, draw, row cluster, parameter) values.
        """
        from inference.coclustering.result import prior
        from inference.diagnostics.export import PRIOR_DRAWS, by_draw, cell_group

        cells, densities, drawn = self.data, dict[str, Any](), dict[str, Any]()
        count = int(np.clip(_PRIOR_CELLS // cells.values.size, 20, PRIOR_DRAWS))
        for cluster, theta in blocks:
            name, family = cluster.group.name, cluster.group.family
            densities[name] = densities.get(name, 0) + prior.block_log_prior(family, theta)
            beliefs = np.tile(family.prior, (1, count, posterior[name].shape[2], 1))
            drawn[name] = drawn.get(name) or (posterior[name].dims, family.draw(beliefs, rng))
        *labels, tables = (part[None] for part in prior.prior_draws(self.program, count, rng))
        axes = {dim: posterior[dim] for dims, _ in drawn.values() for dim in dims[2:]}
        return {
            "posterior": by_draw(prior.counts(rows, views))
            .merge(posterior)
            .assign_attrs(posterior.attrs),
            "prior": by_draw(prior.counts(*labels)).assign(drawn).assign_coords(axes),
            "prior_predictive": cell_group("cells", cells, tables),
            "log_prior": by_draw(densities),
        }

    def _replicates(
        self, draws: Iterable[Draw], rows: np.ndarray, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        trials = [group.trials(self.data.values) for group in self.program.groups]
        return (draw.replicate(rows, trials, rng) for draw in draws)

    def held_out(self, hidden: Cells) -> np.ndarray:
        return self.beliefs.held_out(hidden.values, hidden.observed & ~self.data.observed)

    def partition(self) -> np.ndarray:
        """Cross the views' clusters, because the order of views of like size is arbitrary."""
        return np.unique(self._labels, axis=0, return_inverse=True)[1].ravel()
