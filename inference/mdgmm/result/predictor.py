"""Everything that fitted parameters say about rows, on plain arrays of encoded cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from inference.core.isolation import one_thread
from ppl_models.mdgmm.encoding import Design, Encoding
from ppl_models.mdgmm.gaussian import times
from ppl_models.mdgmm.identification import Basis, standard_basis
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.posterior import (
    ACCURATE,
    Posterior,
    infer_accurately,
    log_densities,
    path_probabilities,
    row_blocks,
)

_MOMENT_EFFORT = 2  # means need a smaller sample than densities


@dataclass(frozen=True)
class Predictor:
    """Answers for (row, column) cells, with fixed points, so that no row depends on its batch."""

    encoding: Encoding
    parameters: Parameters

    def probabilities(self, values: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
        """Return each row's probabilities of the clusters, or of another group of each path."""
        if groups is None:
            groups = self.parameters.architecture.components["tail_1"]
        member = torch.from_numpy(groups[:, None] == np.arange(groups.max() + 1)).double()
        width = member.shape[1]
        return self._by_block(
            values, width, lambda d: path_probabilities(self.parameters, d) @ member
        )

    def log_prob(self, values: np.ndarray, effort: int = ACCURATE) -> np.ndarray:
        """Return the log density of each row's observed cells, in the user's units."""
        return self._by_block(
            values, 1, lambda d: log_densities(self.parameters, d, effort)[:, None]
        )[:, 0]

    def embedding(self, values: np.ndarray, layer: str, basis: Basis) -> np.ndarray:
        """Return the posterior mean of a layer's output, standardised."""
        centre, forward = standard_basis(self.parameters, layer, basis)
        span = self.parameters.architecture.spans[layer]

        def embed(design: Design) -> Tensor:
            posterior = infer_accurately(self.parameters, design, _MOMENT_EFFORT)
            return (
                posterior.by_row(posterior.latents(self.parameters)[:, span]) - centre
            ) @ forward.T

        return self._by_block(values, len(centre), embed)

    def guesses(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Guess each cell from its row: a mean within ``known``'s range, or the likeliest level."""
        encoding, width = self.encoding, len(self.encoding.transforms)
        means = self._by_block(values, width + sum(encoding.layout.widths), self._means)
        totals = encoding.totals(known).median(0).values.numpy()
        counts = means[:, width:]
        counts[:, : encoding.layout.units[0]] *= totals[encoding.layout.feature_of_level.numpy()]
        guesses = encoding.cells(np.zeros((len(values), width)), counts)
        guesses = np.where(
            [c.type == "count" for c in encoding.schema.columns], guesses.round(), guesses
        )
        guesses[:, list(encoding.continuous)] = means[:, :width]
        for discrete, places in zip(encoding.discrete, encoding.places, strict=True):
            if discrete.role == "atom":
                column, atom = (
                    guesses[:, discrete.position],
                    encoding.continuous[discrete.position].atom,
                )
                column += counts[:, places[1]] * (atom - column)
        for position in encoding.continuous:
            cells = known[:, position][~np.isnan(known[:, position])]
            if len(cells):
                guesses[:, position] = guesses[:, position].clip(cells.min(), cells.max())
        return guesses

    def _means(self, design: Design) -> Tensor:
        posterior = infer_accurately(self.parameters, design, _MOMENT_EFFORT)
        parts = [self._continuous_means(posterior)] if self.encoding.transforms else []
        if posterior.sample is not None and posterior.weights is not None:
            expected = [
                (self.parameters.links.expected(points) * posterior.weights[:, part]).sum(1).T
                for part, points in posterior.sample.chunks(design.counts.shape[1])
            ]
            parts.append(torch.cat(expected))
        return posterior.by_row(torch.cat(parts, 1))

    def _continuous_means(self, posterior: Posterior) -> Tensor:
        layer = self.parameters.on_paths(str(self.parameters.architecture.emitter))
        inputs, columns = slice(layer.loadings.shape[2]), []
        for at, transform in enumerate(self.encoding.transforms):
            slope = layer.loadings[posterior.paths, at]
            mean = layer.means[posterior.paths, at] + (slope * posterior.mean[:, inputs]).sum(1)
            variance = (slope * times(posterior.covariance[:, inputs, inputs], slope)).sum(1)
            variance += layer.noise_variance[posterior.paths, at]
            columns.append(transform.inverse_mean(mean.numpy(), variance.numpy()))
        return torch.from_numpy(np.column_stack(columns))

    def _by_block(
        self, values: np.ndarray, width: int, answer: Callable[[Design], Tensor]
    ) -> np.ndarray:
        answers = np.empty((len(values), width))
        with one_thread():
            for rows in row_blocks(self.parameters, len(values)):
                answers[rows] = answer(self.encoding.design(values[rows])).numpy()
        return answers
