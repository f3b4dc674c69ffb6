"""Everything that fitted parameters say about encoded rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from inference.core.isolation import one_thread
from inference.mdgmm import simulation
from inference.mdgmm.cell_means import cell_means
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import e_step, find_pairs, take
from inference.mdgmm.latent import Basis, standard_basis
from inference.mdgmm.membership import mean_shares, on_rows
from inference.mdgmm.quadrature import rule_for
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.layout import Design

ACCURATE = 8  # times the base size of a sample
_MOMENT_EFFORT = 2  # means need a smaller sample than densities
_SCORED_ROWS, _SHARE_ROWS = 20_000, 100_000
_MOST_NUMBERS = 2**22  # in a block's working arrays


@dataclass(frozen=True)
class Predictor:
    """Answers for rows, with fixed points, so that no row depends on its batch."""

    estimate: Estimate

    @property
    def encoding(self) -> Encoding:
        """How the cells become a design."""
        return self.estimate.model.encoding

    def probabilities(self, cells: Cells, groups: np.ndarray | None = None) -> np.ndarray:
        """Return each row's probabilities of the clusters, or of another group of each path."""
        group = self.estimate.model.architecture.components["tail_1"] if groups is None else groups

        def answer(design: Design) -> np.ndarray:
            form, found = self.estimate.form, np.zeros((design.n_rows, group.max() + 1))
            pairs = find_pairs(form, design)
            sure = np.bincount(pairs.rows)[pairs.rows] == 1  # such a row needs no sample
            found[pairs.rows[sure], group[pairs.paths[sure]]] = 1
            rest = take(pairs, np.flatnonzero(~sure))
            return found + e_step(form, design, rule_for(form, 1), rest).probabilities(group)

        return self._by_block(cells, int(group.max()) + 1, 1, answer)

    def log_prob(self, cells: Cells, effort: int = ACCURATE) -> np.ndarray:
        """Return the log density of each row's observed cells, in the user's units."""

        def answer(design: Design) -> np.ndarray:
            form = self.estimate.form
            return e_step(form, design, rule_for(form, effort)).log_density[:, None]

        return self._by_block(cells, 1, effort, answer)[:, 0]

    def log_likelihood(self, cells: Cells) -> tuple[float, int]:
        """Return a table's log-likelihood, and the number of rows from which it is scaled up.

        Where each row's needs a sample of points, only some rows are scored.
        """
        rows = cells.sampled(_SCORED_ROWS if self.estimate.form.linked_axes else len(cells))
        mean = np.average(self.log_prob(rows), weights=rows.masses)
        return float(mean * cells.masses.sum()), len(rows)

    def shares(self, cells: Cells) -> np.ndarray:
        """Return each cluster's share of a table under the model, before any cell is seen."""
        rows = cells.sampled(_SHARE_ROWS if self.encoding.n_terms else 1)
        return mean_shares(self.estimate.form, self.encoding.design(rows, rows.masses))

    def wild_cells(self, cells: Cells) -> np.ndarray:
        """Mark the far cells of the rows that are more likely wild than not."""

        def answer(design: Design) -> np.ndarray:
            found, rows = (
                np.zeros((design.n_rows, cells.values.shape[1])),
                np.flatnonzero(design.wild > -np.inf),
            )
            if len(rows):
                form, design = self.estimate.form, design.take(rows)
                posterior = e_step(form, design, rule_for(form, 1))
                at, own = np.nonzero(
                    design.far & (posterior.by_row(posterior.pairs.wild[:, None]).T > 0.5)
                )
                found[rows[own], self.encoding.positions(at)] = 1
            return found

        return self._by_block(cells, cells.values.shape[1], 1, answer) > 0

    def embedding(self, cells: Cells, layer: str, basis: Basis) -> np.ndarray:
        """Return the rows' places in a layer's output, standardised."""
        space, estimate = self.estimate.latent_space(layer), self.estimate
        means = self._by_block(
            cells,
            len(space.centre),
            _MOMENT_EFFORT,
            lambda rows: estimate.latent_means(layer, rows),
        )
        return (means - space.centre) @ standard_basis(space, self.encoding.layout, basis).T

    def means(self, cells: Cells) -> np.ndarray:
        """Return each row's expected cells, as `cell_means` lays them out."""
        width = self.encoding.layout.n_predictors + sum(self.encoding.layout.ordinal)
        return self._by_block(cells, width, _MOMENT_EFFORT, self._means)

    def simulate(self, like: Cells, rng: np.random.Generator) -> np.ndarray:
        """Draw whole rows, with the covariates, known labels and multinomials' totals of others."""
        encoding, totals = self.encoding, self.encoding.totals(like.values)
        with one_thread():
            form = self.estimate.form
            if encoding.schema.roles.columns:
                form = on_rows(form, encoding.design(like))
            paths = simulation.draw_paths(form, len(like), rng)
            eta = simulation.draw_predictors(form, paths, rng)
            values = simulation.draw_cells(encoding.layout, form, paths, eta, totals, rng)
        return encoding.cells(values, totals)

    def _means(self, design: Design) -> np.ndarray:
        """Average over the points last, since an atom's chance varies with the Gaussian's mean."""
        form, encoding, layout = self.estimate.form, self.encoding, self.encoding.layout
        posterior = e_step(form, design, rule_for(form, _MOMENT_EFFORT))
        eta = simulation.linear_predictors(form, posterior.pairs.paths, posterior.points())
        component = form.component[posterior.pairs.paths]
        loadings = form.loadings[np.minimum(component, len(form.loadings) - 1), : layout.continuous]
        unsampled = posterior.spread[..., : form.shift.shape[1] - form.linked_axes]
        variances = (((loadings @ unsampled) ** 2).sum(axis=2) + form.noise[component]).T
        means = cell_means(encoding, form.shapes, eta, variances)
        return posterior.by_row((means * posterior.weights).sum(axis=1).T)

    def _by_block(
        self, cells: Cells, width: int, effort: int, answer: Callable[[Design], np.ndarray]
    ) -> np.ndarray:
        answers = np.empty((len(cells), width))
        with one_thread():
            form = self.estimate.form
            (paths, axes), points = form.shift.shape, len(rule_for(form, effort).log_weights) + 1
            each = paths * (points + axes) * (axes + width) + 2 * self.encoding.layout.n_predictors
            for first in range(0, len(cells), step := max(16, _MOST_NUMBERS // each)):
                answers[first : first + step] = answer(
                    self.encoding.design(cells.take(slice(first, first + step)))
                )
        return answers
