"""The inside of multiple co-clustering's result."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inference.coclustering.result import overview
from inference.coclustering.result.beliefs import Beliefs, Sampled, Variational
from inference.coclustering.result.draws import Draw
from inference.coclustering.result.posterior import FittedView
from inference.coclustering.result.sample import Sample
from inference.coclustering.result.tables import Tables
from inference.core.solution import Progress, Solution
from inference.core.story import Picture, Story
from inference.core.summary import Overview
from inference.diagnostics.chains import spaced
from ppl_models.coclustering.model import MultipleCoClustering, program_of
from ppl_models.coclustering.program import Program
from ppl_models.data.cells import Cells
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_COMPARED_FEATURES = 100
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

    def groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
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
        return groups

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
