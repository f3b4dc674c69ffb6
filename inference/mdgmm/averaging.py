"""Answers for rows, averaged over a sampler's draws. A point estimate is one draw."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from inference.core.isolation import one_thread
from inference.mdgmm.predictor import ACCURATE, Predictor
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.layout import ORDINAL


@dataclass(frozen=True)
class Average:
    """Equally likely values of the parameters. The fit's ``clusters`` are the first of each."""

    draws: Sequence[Predictor]
    clusters: int

    def probabilities(self, cells: Cells, groups: np.ndarray | None = None) -> np.ndarray:
        """Return each row's probabilities of the clusters, or of another group of each path."""
        found = self._mean(lambda draw: draw.probabilities(cells, groups))
        if groups is not None or found.shape[1] == self.clusters:
            return found
        found = found[:, : self.clusters] + 1e-300  # given that a row is in one of the fit's
        return found / found.sum(axis=1, keepdims=True)

    def shares(self, cells: Cells) -> np.ndarray:
        """Return each cluster's share of a table under the model."""
        return self._mean(lambda draw: draw.shares(cells))[: self.clusters]

    def log_prob(self, cells: Cells) -> np.ndarray:
        """Return the log of each row's mean density."""
        effort = ACCURATE if len(self.draws) == 1 else 2
        return self._log_mean(lambda draw: draw.log_prob(cells, effort))

    def log_ratio(self, more: Cells, fewer: Cells, places: np.ndarray) -> np.ndarray:
        """Return the log mean density of each row of ``more``, given its place in ``fewer``."""
        effort = 4 if len(self.draws) == 1 else 1
        return self._log_mean(
            lambda draw: draw.log_prob(more, effort) - draw.log_prob(fewer, effort)[places]
        )

    def guesses(self, cells: Cells, known: np.ndarray) -> np.ndarray:
        """Guess each cell from its row: a mean within ``known``'s range, or the likeliest level."""
        encoding, means = self.draws[0].encoding, self._mean(lambda draw: draw.means(cells)).T
        layout, usual = encoding.layout, np.quantile(encoding.totals(known), 0.5, 1, method="lower")
        expected, totals = means[: layout.n_predictors] * usual[:, None], usual[:, None]
        by_level = np.split(means[layout.n_predictors :], np.cumsum(layout.ordinal, dtype=int))
        for at, chances in zip(np.flatnonzero(layout.kinds == ORDINAL), by_level, strict=False):
            expected[at] = chances.argmax(axis=0)
        guesses, counts = (
            encoding.cells(expected, totals),
            [c.type == "count" for c in encoding.schema.columns],
        )
        guesses[:, counts] = guesses[:, counts].round()
        guesses[:, list(encoding.continuous)] = means[: layout.continuous].T
        for position in encoding.continuous:
            seen = known[:, position][~np.isnan(known[:, position])]
            if len(seen):
                guesses[:, position] = guesses[:, position].clip(seen.min(), seen.max())
        return guesses

    def _mean(self, answer: Callable[[Predictor], np.ndarray]) -> np.ndarray:
        with one_thread():
            return reduce(np.add, map(answer, self.draws)) / len(self.draws)

    def _log_mean(self, answer: Callable[[Predictor], np.ndarray]) -> np.ndarray:
        with one_thread():
            return reduce(np.logaddexp, map(answer, self.draws)) - math.log(len(self.draws))
