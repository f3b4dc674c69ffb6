"""Everything that fitted parameters say about rows, on plain arrays of encoded cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import linalg

from inference.core.isolation import one_thread
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import Posterior, find_pairs, infer, rule_for, take
from inference.mdgmm.kernel.arrays import Form, Rows
from inference.mdgmm.layered.values import Layered, latent_means
from inference.mdgmm.shallow import Shallow
from inference.mdgmm.units import Units
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.identification import Basis, standard_basis
from ppl_models.mdgmm.parameters import Parameters

ACCURATE = 8  # times the base size of a sample
_MOMENT_EFFORT = 2  # means need a smaller sample than densities
_MOST_NUMBERS = 2**22  # in a block's working arrays


@dataclass(frozen=True)
class Predictor:
    """Answers for (row, column) cells, with fixed points, so that no row depends on its batch."""

    encoding: Encoding
    parameters: Parameters

    @cached_property
    def estimate(self) -> Estimate:
        """The parameters, in the form in which their integral is smallest."""
        if self.parameters.architecture.shrinkage is None:
            return Layered(self.parameters, self._units)
        return Shallow.of(self.parameters)

    def probabilities(self, values: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
        """Return each row's probabilities of the clusters, or of another group of each path."""
        group = self.parameters.architecture.components["tail_1"] if groups is None else groups

        def answer(form: Form, rows: Rows) -> np.ndarray:
            pairs, shares = find_pairs(form, rows), np.zeros((len(rows.constant), group.max() + 1))
            sure = np.bincount(pairs.rows)[pairs.rows] == 1  # such a row needs no sample
            shares[pairs.rows[sure], group[pairs.paths[sure]]] = 1
            rest = take(pairs, np.flatnonzero(~sure))
            return shares + infer(form, rows, rest, rule_for(form, 1)).probabilities(group)

        return self._by_block(values, int(group.max()) + 1, 1, answer)

    def log_prob(self, values: np.ndarray, effort: int = ACCURATE) -> np.ndarray:
        """Return the log density of each row's observed cells, in the user's units."""
        return self._from_posterior(values, 1, effort, lambda p: p.log_density[:, None])[:, 0]

    def embedding(self, values: np.ndarray, layer: str, basis: Basis) -> np.ndarray:
        """Return the posterior mean of a layer's output, standardised.

        The default model's clusters are points on their own axes, where every sure row would land.
        So there the tail is taken as one Gaussian with the same mean and covariance.
        """
        parameters = self.parameters
        centre, forward = (part.numpy() for part in standard_basis(parameters, layer, basis))
        if isinstance(estimate := self.estimate, Shallow):
            corners = parameters.sites["tail_1_means"].numpy()[:, : len(estimate.weights) - 1]
            to_tail = linalg.block_diag(corners.T @ estimate.between, np.eye(estimate.common))
            blind = Predictor(self.encoding, estimate.merged().parameters)
            modes = blind._from_posterior(values, len(centre), 0, lambda p: p.pairs.centre.T)
            return modes @ (forward @ to_tail).T
        span = parameters.architecture.spans[layer]
        means = self._from_posterior(
            values, len(centre), _MOMENT_EFFORT, lambda p: latent_means(parameters, p)[:, span]
        )
        return (means - centre) @ forward.T

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the rows' expected continuous cells, in the user's units, and then counts."""
        width = len(self.encoding.transforms) + sum(self.encoding.layout.widths)
        return self._from_posterior(values, width, _MOMENT_EFFORT, self._means)

    @cached_property
    def _units(self) -> Units:
        return Units(self.encoding.layout)

    def _means(self, posterior: Posterior) -> np.ndarray:
        """Average over the points last, since an atom's chance varies with the Gaussian's mean."""
        form, points, encoding = posterior.form, posterior.points(), self.encoding
        component, counts = form.component[posterior.pairs.paths], self._counts(posterior, points)
        exact = posterior.spread[..., : points.shape[2] - posterior.rule.nodes.shape[2]]
        atoms = {
            discrete.position: places[1]
            for discrete, places in zip(encoding.discrete, encoding.places, strict=True)
            if discrete.role == "atom"
        }
        parts = []
        for at, (position, transform) in enumerate(encoding.continuous.items()):
            slope = form.loadings[component, :, at]
            variance = (np.einsum("pa,pab->pb", slope, exact) ** 2).sum(axis=1)
            centres = form.means[component, at] + np.einsum("spa,pa->sp", points, slope)
            means = transform.inverse_mean(centres, variance + form.noise[component, at])
            if position in atoms:
                means = means + counts[atoms[position]] * (transform.atom - means)
            parts.append((posterior.weights * means).sum(axis=0))
        return posterior.by_row(
            np.column_stack([*parts, *(counts * posterior.weights).sum(axis=1)])
        )

    def _counts(self, posterior: Posterior, points: np.ndarray) -> np.ndarray:
        """Return the discrete cells' expected (count, point, pair) values."""
        form = posterior.form
        if not form.offsets.size:
            return np.zeros((0, *points.shape[:2]))
        linked = points[..., points.shape[2] - form.slopes.shape[1] :]
        if isinstance(self.estimate, Shallow):  # the links read the clusters' corners too
            corners = self.parameters.sites["tail_1_means"].numpy()[:, : len(form.group) - 1]
            linked = np.dstack(
                [corners[posterior.pairs.paths][None].repeat(len(points), 0), linked]
            )
        return self.parameters.links.expected(torch.from_numpy(linked).permute(2, 0, 1)).numpy()

    def _from_posterior(
        self, values: np.ndarray, width: int, effort: int, answer: Callable[[Posterior], np.ndarray]
    ) -> np.ndarray:
        def weighed(form: Form, rows: Rows) -> np.ndarray:
            return answer(infer(form, rows, find_pairs(form, rows), rule_for(form, effort)))

        return self._by_block(values, width, effort, weighed)

    def _by_block(
        self,
        values: np.ndarray,
        width: int,
        effort: int,
        answer: Callable[[Form, Rows], np.ndarray],
    ) -> np.ndarray:
        answers = np.empty((len(values), width))
        with one_thread():
            form = self.estimate.form
            (paths, axes), points = form.shift.shape, len(rule_for(form, effort).log_weights) + 1
            each = (
                paths * (points * (axes + width) + axes**2)
                + values.shape[1]
                + sum(self.encoding.layout.widths)
            )
            for first in range(0, len(values), step := max(16, _MOST_NUMBERS // each)):
                rows = self._units.rows(self.encoding.design(values[first : first + step]))
                answers[first : first + step] = answer(form, rows)
        return answers
