"""What a fitted posterior says about encoded rows: their clusters, densities and gaps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from inference.coclustering.result.posterior import FittedView, Homes
from inference.coclustering.views import Part, softmax
from ppl_models.coclustering.program import Program

CHUNK = 4_000_000  # numbers in the largest array of a batch of rows
UNLIKELY = 1e-6  # a column cluster with less probability adds nothing to a prediction


@dataclass(frozen=True, eq=False)
class Predictor:
    """Fitted views, with the program that they were fitted to. A table is (row, column)."""

    program: Program
    views: tuple[FittedView, ...]

    def probabilities(self, table: np.ndarray) -> list[np.ndarray]:
        """Return each view's (row cluster, row) probabilities."""
        groups = self.program.groups
        found = [np.empty((len(view.rows), len(table))) for view in self.views]
        for batch in self.batches(table):
            statistics = [group.statistics(table[batch]) for group in groups]
            for rows, view in zip(found, self.views, strict=True):
                rows[:, batch] = softmax(view.logits(groups, statistics))
        return found

    def log_prob(self, table: np.ndarray) -> np.ndarray:
        """Return each row's log-density, with every feature in its likeliest view."""
        groups, total = self.program.groups, np.zeros(len(table))
        homes = Homes.of(groups, self.views).view
        for batch in self.batches(table):
            for at, view in enumerate(self.views):
                joint = np.tile(np.log(view.weights), (len(total[batch]), 1))
                for part, beliefs in zip(view.parts, view.beliefs, strict=True):
                    wanted = homes[groups[part.group].features] == at
                    rows, _, densities, shares = self._cells(part, beliefs, table[batch], wanted)
                    np.add.at(joint, rows, densities - np.log(shares)[:, None])
                total[batch] += logsumexp(joint, axis=1)
        return total

    def held_out(self, whole: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """Score the hidden (row, feature) cells of the fitted rows. The others are NaN."""
        scores, shares = np.full(hidden.shape, -np.inf), np.zeros(hidden.shape)
        for batch in self.batches(whole):
            for view in self.views:
                for part, beliefs in zip(view.parts, view.beliefs, strict=True):
                    features = self.program.groups[part.group].features
                    wanted = hidden[batch][:, features]
                    rows, at, densities, share = self._cells(part, beliefs, whole[batch], wanted)
                    cells = rows + batch.start, features[at]
                    mixed = logsumexp(densities + np.log(view.rows.T[cells[0]]), axis=1)
                    scores[cells] = np.logaddexp(scores[cells], mixed)
                    shares[cells] += share
        return scores - np.log(np.where(hidden, shares, np.nan))

    def profiles(self, table: np.ndarray) -> list[np.ndarray]:
        """Return each group's expected (row, feature, part) profile, given the observed cells."""
        groups, found = self.program.groups, [np.zeros(()) for _ in self.program.groups]
        for view, rows in zip(self.views, self.probabilities(table), strict=True):
            for part, beliefs in zip(view.parts, view.beliefs, strict=True):
                group = groups[part.group]
                factors = rows, part.spread(len(group)), group.family.profile(beliefs)
                found[part.group] = found[part.group] + np.einsum(
                    "kr,gf,gkp->rfp", *factors, optimize=True
                )
        return found

    def _cells(
        self, part: Part, beliefs: np.ndarray, table: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Score the wanted, observed cells that may be in a part.

        Returns:
            Their rows; their features in the group; their (cell, row cluster) log-densities in the
            user's units, summed over the weighted column clusters; and the sum of those weights.
        """
        group = self.program.groups[part.group]
        weights = part.spread(len(group))
        weights[weights < UNLIKELY] = 0
        values, observed = group.read(table)
        rows, features = np.nonzero(observed & wanted & weights.any(axis=0))
        values = group.standardise(values)[rows, features, None]
        densities = np.full((len(rows), beliefs.shape[1]), -np.inf)
        for cluster, belief in zip(weights, beliefs, strict=True):
            own = np.flatnonzero(cluster[features])
            found = group.family.log_predictive(belief, values[own])
            found = found + np.log(cluster[features[own], None])
            densities[own] = np.logaddexp(densities[own], found)
        densities -= np.log(group.scale[features])
        return rows, features, densities, weights.sum(axis=0)[features]

    def batches(self, table: np.ndarray) -> Iterator[slice]:
        """Cut the rows into runs whose working arrays are small."""
        width = max(len(group) * group.family.size for group in self.program.groups)
        step = max(1, CHUNK // (width * max(len(view.rows) for view in self.views)))
        return (slice(begin, begin + step) for begin in range(0, len(table), step))
