"""An MDGMM's answer in words, tables and figures: for its summary, its plots and its report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inference.core.story import Exhibit, Picture, Story
from inference.diagnostics.profiles import strength
from inference.diagnostics.traits import scored
from inference.mdgmm.result import alternatives, outliers, story, wording
from inference.mdgmm.result.names import mark
from inference.mdgmm.result.portrait import Portrait
from inference.mdgmm.study.statistics import written
from inference.mdgmm.study.study import Study
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRAITS = 4
_STATISTICS = (
    "Lower is better for aic, bic, sabic and icl, between fits of the same rows and columns. "
    "An entropy of 1 means that every label is certain."
)
_RESPONSES = (
    "What the model expects of each class. Unlike the table above, it counts no labels, so rows "
    "whose class is uncertain do not bias it. The legend has the model's own shares of the classes."
)
_COEFFICIENTS = (
    "Each estimate is the change in the log odds of a cluster against {}, for one unit of the "
    "term. low and high are its 95% interval, and an odds ratio above 1 favours the cluster."
)


@dataclass(frozen=True, eq=False)
class Telling:
    """What a reader is told of a fit.

    Attributes:
        wild: The (row, column) cells that the model takes for errors.
        shown: A fixed sample of the rows, for what does not need them all.
        points: Gives those rows' places on a map.
        changes: How each cluster differs from that of the fit which this one started from.
    """

    study: Study
    portrait: Portrait
    wild: np.ndarray
    shown: np.ndarray
    points: Callable[[], np.ndarray]
    evidence: pd.DataFrame | None
    changes: Sequence[str]

    def sentences(self, others: Sequence[Portrait]) -> list[str]:
        """Return the summary's sentences, given the alternatives' portraits on the shown rows."""
        own = self.portrait
        part = Portrait(own.cells.take(self.shown), own.probabilities[self.shown], own.muted)
        return [
            *map(str, own.groups(_TRAITS)),
            *self._changes(),
            *alternatives.sentences(part, others),
            *outliers.sentences(self.study.cells, self.wild, self._wild_rows),
            *self._workings(),
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the clusters' sizes, and the evidence for each number of them."""
        own, tables = self.portrait, {}
        if (size := len(own.shares)) > 1:
            sizes = {
                "rows labelled": own.sizes,
                "share of labels": own.shares.round(3),
                "share under the model": self.study.shares.round(3),
            }
            index = pd.Index([mark(cluster, own.names) for cluster in range(size)], name="cluster")
            tables["Sizes"] = pd.DataFrame(sizes, index)
        if self.evidence is not None:
            tables["Evidence for each number of clusters"] = self.evidence
        return tables

    def story(self, outline: Story, others: Sequence[Portrait], described: Cells | None) -> Story:
        """Go on from an outline, given the alternatives' portraits and any further columns."""
        from inference.mdgmm.result import plots

        own, mode, cells = self.portrait, self.study.mode, self.study.cells
        parts = [*outline.parts, *self._study()]
        if self._classical:
            parts.insert(1, Picture(_RESPONSES, self.plot_responses))
        if described is not None:
            parts.append(self.described_grid(described))
        if own.labels.any():
            parts.append(story.importance_bars(cells, own.importance, own.muted))
        labels = own.labels[self.shown]
        parts.append(Picture(plots.ROWS, lambda: plots.plot_rows(self.points(), labels, own.names)))
        parts += alternatives.exhibits(own, others)
        parts += outliers.exhibits(cells, self.wild, self._wild_rows, own.labels, own.names)
        parts += own.notable_rows(
            lambda like: mode.simulate(like, np.random.default_rng(0)),
            lambda rows: mode.log_prob(rows, 1),
        )
        workings: list[str | Picture] = [*self._workings()]
        if self.evidence is not None:
            workings.append(Picture(plots.EVIDENCE, self.plot_evidence))
        return replace(outline, parts=parts, workings=workings)

    def described_grid(self, cells: Cells) -> Exhibit:
        """Set the clusters side by side on further columns."""
        return story.described_grid(self.study.described(scored(cells)), cells, self.portrait.names)

    def coefficients(self) -> Exhibit | None:
        """Return the covariates' coefficients, if there are any."""
        table, names = self.study.coefficients, self.portrait.names
        if not len(table):
            return None
        table = table.assign(cluster=[mark(cluster, names) for cluster in table["cluster"]])
        note = _COEFFICIENTS.format(names.get(0, "cluster 0"))
        return Exhibit("What predicts a row's cluster", note, table.set_index(["cluster", "term"]))

    def plot_clusters(self) -> "Figure":
        """Draw the rows, and what sets the clusters apart."""
        from inference.mdgmm.result.plots import plot_clusters

        own = self.portrait
        profiles = own.telling_profiles.assign(strength=strength)
        return plot_clusters(self.points(), own.labels[self.shown], profiles, own.names)

    def plot_responses(self) -> "Figure":
        """Draw the responses."""
        from inference.mdgmm.result.response_plot import plot_responses

        return plot_responses(self.study.responses, self.portrait, self.study.shares)

    def plot_evidence(self) -> "Figure":
        """Draw what chose the number of clusters."""
        from inference.mdgmm.result.plots import plot_evidence

        return plot_evidence(self.evidence, self._classical)

    @property
    def _wild_rows(self) -> int:
        totals = self.portrait.totals
        return totals.wild if totals else int(self.wild.any(axis=1).sum())

    @property
    def _classical(self) -> bool:
        model = self.study.mode.estimate.model
        return isinstance(model, FactorMixture) and model.classical

    def _study(self) -> list[Exhibit]:
        """Return any changes and coefficients, and the table of fit."""
        found, names = [], self.portrait.names
        if self.changes:
            index = pd.Index([mark(at, names) for at in range(len(self.changes))], name="cluster")
            table = pd.DataFrame({"change": [f"It {own}." for own in self.changes]}, index)
            found.append(Exhibit("Since the earlier fit", "This fit set out from another.", table))
        if coefficients := self.coefficients():
            found.append(coefficients)
        figures = written(self.study.statistics.to_frame(0).T)
        return [*found, Exhibit("How well the model fits", _STATISTICS, figures)]

    def _changes(self) -> list[str]:
        marks = (mark(cluster, self.portrait.names) for cluster in range(len(self.changes)))
        return [
            f"Change in cluster {k}. It {own}." for k, own in zip(marks, self.changes, strict=True)
        ]

    def _workings(self) -> list[str]:
        study = self.study
        return [
            *wording.role_sentences(study),
            *wording.model_sentences(study.mode.estimate.model, self.evidence),
            wording.figures(study.statistics, study.likelihood[1], study.cells),
        ]
