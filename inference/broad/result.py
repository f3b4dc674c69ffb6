"""What `broad_views` returns."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inference.core.result import solution_of
from inference.core.summary import Overview, Summary
from inference.diagnostics.findings import Finding
from inference.diagnostics.traits import describe_clusters
from inference.mdgmm.result.fit import MDGMMFit
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BroadViews:
    """Groups of columns that do not depend on each other, each with its clusters of the rows."""

    def __init__(
        self, cells: Cells, columns: pd.DataFrame, fits: dict[int, MDGMMFit], seed: int
    ) -> None:
        self._cells, self._columns, self._fits, self._seed = cells, columns, fits, seed

    @property
    def columns(self) -> pd.DataFrame:
        """Each column's ``view``, or -1 if it depends on nothing, and its ``fine_view``."""
        return self._columns.copy()

    @property
    def labels(self) -> pd.DataFrame:
        """Each row's cluster, with a column for each view."""
        labels = {view: fit.labels.to_numpy() for view, fit in self._fits.items()}
        return pd.DataFrame(labels, self._cells.index).rename_axis(columns="view")

    @property
    def fits(self) -> dict[int, MDGMMFit]:
        """Each view's fitted `MDGMM`, which can predict, plot and be saved."""
        return dict(self._fits)

    def summary(self) -> Summary:
        """Describe each view and its clusters in plain words."""
        findings = [
            Finding(f"View {view}, {own.name.lower()}", own.value, own.passed, own.advice)
            for view, fit in self._fits.items()
            for own in solution_of(fit).progress.findings
            if (own.name == "Separation" and fit.n_clusters > 1)
            or (own.warns and own.verdict == "check")
        ]
        return Summary.of(
            overview_of(self), f"Each has an MDGMM, with seed {self._seed}.", findings
        )

    def plot(self) -> "Figure":
        """Draw each view's cells, sorted by its clusters."""
        from inference.coclustering.result.plots import plot_views
        from inference.plots.style import new_figure

        if not self._fits:
            figure = new_figure(7, 1)
            figure.text(0.5, 0.5, "No columns depend on each other.", ha="center", va="center")
            return figure
        columns = self._columns.assign(cluster=self._columns["fine_view"])
        return plot_views(self._cells, columns, self.labels.to_numpy(), "fine view")

    def __repr__(self) -> str:
        return f"<{overview_of(self).headline}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def overview_of(broad: BroadViews, described: bool = True) -> Overview:
    """Describe the views, and their clusters if they are to be ``described``."""
    columns, sentences = broad.columns, []
    for view, fit in broad.fits.items():
        names, solution = columns.index[columns["view"] == view], solution_of(fit)
        what = f"Broad view {view} holds {plural(len(names), 'column')} ({listing(names)})"
        if fit.n_clusters == 1:
            sentences.append(
                f"{what}. They vary together, but no clusters stand out from a continuum. "
                "The fine views may still divide the rows."
            )
            continue
        sentences.append(f"{what}, and has {fit.n_clusters} clusters.")
        if described:
            noun = f"View {view}, cluster"
            sentences += map(str, describe_clusters(solution.data, solution.partition(), 3, noun))
    if len(alone := columns.index[columns["view"] < 0]):
        sentences.append(f"Columns that depend on no other, in view -1: {listing(alone)}.")
    counts = np.array([fit.n_clusters for fit in broad.fits.values()])
    headline = f"{plural(len(counts), 'broad view')} of {plural(len(columns), 'column')}"
    return Overview(
        headline + f", with {listing(counts.tolist())} clusters" * bool(len(counts)), sentences
    )
