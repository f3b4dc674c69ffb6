"""One fit's tables, each found on its first use."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from inference.core.isolation import one_thread
from inference.diagnostics.chains import spaced
from inference.diagnostics.corrected import Rivals, corrected_profiles
from inference.mdgmm.averaging import Average
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import e_step
from inference.mdgmm.predictor import Predictor
from inference.mdgmm.sample import Sample
from inference.mdgmm.study import coefficients, responses
from inference.mdgmm.study.doubt import Doubt, Draws, about_mode, bootstrapped
from inference.mdgmm.study.residuals import pair_residuals
from inference.mdgmm.study.statistics import g2, statistics
from inference.mdgmm.totals import Totals
from ppl_models.data.cells import Cells, to_frame
from ppl_models.data.roles import read_covariates
from ppl_models.data.table import Table, as_cells
from ppl_models.data.weights import warn_if_reordered
from ppl_models.errors import InputError, listing, warn

_RIVALS, _RESPONSE_DRAWS, _COEFFICIENT_DRAWS = 24, 4000, 4000
_CLASSIFIED_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Study:
    """A mode, the table, its rows' probabilities, and a sampler's draws.

    ``fitted`` is the number of rows behind the mode, if that is not the table's. If the table is
    only a sample, the figures of fit are from the ``totals``.
    """

    mode: Predictor
    average: Average
    sample: Sample | None
    cells: Cells
    probabilities: np.ndarray
    fitted: int | None
    totals: Totals | None = None

    @property
    def rows(self) -> int:
        """The number of rows that count."""
        return self.totals.rows if self.totals else int(self.cells.copies.sum())

    @cached_property
    def likelihood(self) -> tuple[float, int]:
        """The log-likelihood, and the number of rows from which it is scaled up."""
        if self.totals:
            return self.totals.log_likelihood, self.rows
        return self.mode.log_likelihood(self.cells)

    @cached_property
    def shares(self) -> np.ndarray:
        """Each cluster's share under the model."""
        if self.totals:
            return self.totals.expected / self.rows
        return self.average.shares(self.cells)

    @cached_property
    def statistics(self) -> pd.Series:
        """`MDGMMFit.statistics`."""
        model, masses = self.mode.estimate.model, self.cells.masses
        if self.totals:
            sums = float(self.rows), self.totals.entropy, self.totals.g2
        else:
            entropy = masses @ entr(self.probabilities).sum(axis=1)
            sums = masses.sum(), entropy, g2(self.mode, self.cells)
        return statistics(model, self.likelihood[0], *sums, self.shares)

    @cached_property
    @one_thread()
    def responses(self) -> pd.DataFrame:
        """`MDGMMFit.responses`."""
        if self.sample:
            return responses.of_draws(self._draws(_RESPONSE_DRAWS))
        members = self.probabilities * (self.rows / self.cells.copies.sum())
        return responses.of_mode(self.mode.estimate, self._doubt, self.cells, members)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """`MDGMMFit.coefficients`."""
        roles = self.cells.schema.roles
        if not roles.covariates or self.probabilities.shape[1] == 1:
            return pd.DataFrame(columns=coefficients.COLUMNS)
        if self.sample:
            return coefficients.of_draws(self._draws(_COEFFICIENT_DRAWS), roles)
        return coefficients.of_mode(self.mode.estimate, self._doubt, roles)

    @one_thread()
    def pair_residuals(self, tamed: Cells) -> pd.DataFrame:
        """`MDGMMFit.pair_residuals`, of the table without its wild cells."""
        return pair_residuals(self.mode.estimate, tamed, self.shares)

    @one_thread()
    def described(self, cells: Cells) -> pd.DataFrame:
        """Profile further columns of the fitted rows."""
        self._check_rows(cells.index)
        own = dict(zip(self.cells.schema.names, self.cells.values.T, strict=True))
        covariates = self.cells.schema.roles.names
        fitted = [
            at
            for at, name in enumerate(cells.schema.names)
            if name in covariates or (name in own and _same(own[name], cells.values[:, at]))
        ]
        rows = self.cells.copied_rows()
        cells = Cells(cells.schema, cells.values, cells.index, self.cells.weights).take(rows)
        return corrected_profiles(cells, self.probabilities[rows], self._rivals, fitted)

    @one_thread()
    def regress(self, data: Any) -> pd.DataFrame:
        """`MDGMMFit.regress`."""
        frame, cells = to_frame(data), self.cells
        self._check_rows(frame.index)
        if self.probabilities.shape[1] == 1 or not len(frame.columns):
            raise InputError("regress needs a fit with two or more clusters, and a covariate.")
        if inside := [name for name in frame.columns if name in cells.schema.names]:
            warn(f"The clusters were found from {listing(inside)}, so its effect is overstated.")
        roles = read_covariates(frame, cells.masses, *_declarations(data))
        values = roles.encode(frame)[0]
        assert values is not None
        roles.warn_of_gaps(values, "They are left out of the regression.")
        masses = cells.masses * ~np.isnan(values).any(axis=1)
        squares = None if cells.weights is None else masses**2 / np.maximum(cells.copies, 1)

        labels, errors, changes = self._classification
        terms = roles.standardised(values)
        return coefficients.three_steps(roles, terms, labels, errors, changes, masses, squares)

    @cached_property
    def _classification(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's label, the (cluster, label) probabilities, and their spread under the doubt.

        A label must tell of new covariates only through the cluster, so it ignores the fit's own.
        A known class is a further kind of label, which is never wrong.
        """
        cells, shares, size = self.cells, self.probabilities, self.probabilities.shape[1]
        if cells.covariates is not None:
            shares = self.average.probabilities(replace(cells, covariates=None))
        known = np.full(len(cells), -1) if cells.known is None else cells.known
        labels, masses = shares.argmax(axis=1), cells.masses * (known < 0)
        errors = coefficients.classification(self.probabilities, labels, masses)
        some = replace(cells, index=pd.RangeIndex(len(cells))).sampled(_CLASSIFIED_ROWS)
        design, rows = self.mode.encoding.design(some), some.index.to_numpy()

        def classification(own: Estimate) -> np.ndarray:
            chances = e_step(own.form, design).probabilities(own.cluster_of_path)
            found = coefficients.classification(
                chances, labels[rows], some.masses * (known[rows] < 0)
            )
            return np.hstack([found, np.eye(size)])

        changes = self._doubt.spread(classification)
        return np.where(known < 0, labels, size + known), np.hstack([errors, np.eye(size)]), changes

    def _check_rows(self, index: pd.Index) -> None:
        if self.totals and len(index) != len(self.cells):
            raise InputError(
                f"A fit of a Dask frame holds a sample of {len(self.cells):,} rows, and further "
                "columns must be of those. To relate others to the clusters, group them by labels."
            )
        if len(index) != len(self.cells):
            raise InputError(
                f"The frame has {len(index):,} rows, and the fit has {len(self.cells):,}. It must "
                "hold other columns of the fitted rows, in their order."
            )
        warn_if_reordered(index, self.cells.index, "These columns")

    def _draws(self, most: int) -> list[Estimate]:
        assert self.sample is not None
        chosen = spaced(len(self.sample), min(most, len(self.sample)))
        return [self.sample.of_clusters(self.mode, at) for at in chosen]

    @cached_property
    def _doubt(self) -> Doubt:
        if self.sample:
            return Draws(self._draws(len(self.average.draws)))
        return about_mode(self.mode.estimate, self.cells, self.fitted)

    @cached_property
    def _rivals(self) -> Rivals:
        """Some other probabilities of each copy of a row."""
        if self.probabilities.shape[1] == 1:
            return Rivals(lambda rows: np.ones((1, len(rows), 1)))
        copies = self.cells.expanded
        draws = (
            Draws(self._draws(_RIVALS))
            if self.sample
            else bootstrapped(self.mode.estimate, self.cells, self.fitted, _RIVALS)
        )

        def probabilities(rows: np.ndarray) -> np.ndarray:
            design = self.mode.encoding.design(copies.take(rows))
            found = (e_step(own.form, design) for own in draws.estimates)
            return np.array(
                [own.probabilities(self.mode.estimate.cluster_of_path) for own in found]
            )

        return Rivals(probabilities, draws.share)


def _declarations(data: Any) -> tuple[dict[Any, Any], ...]:
    """Return the types, the levels and the codes of gaps that a `Table` was given."""
    columns = as_cells(data).schema.columns if isinstance(data, Table) else ()
    declared = [own for own in columns if own.reason == "declared"]
    types = {own.name: own.type for own in declared}
    return (
        types,
        {own.name: own.levels for own in declared if own.levels},
        {own.name: own.gaps for own in columns},
    )


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns hold the same cells, whatever types they were given."""
    ranks = [np.unique(own, return_inverse=True)[1] for own in (first, second)]
    return np.array_equal(ranks[0], ranks[1])
