"""Hides part of the data from every fit of a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ppl_models.data.cells import Cells
from ppl_models.data.pairs import Pairs, hide_pairs
from ppl_models.errors import InputError, listing, warn

_MOST_TIED = 0.1  # share of a continuous column's cells at one value


@dataclass(frozen=True)
class Split:
    """What the fits see, and what they are scored on.

    ``mask`` picks the hidden units out of `Solution.held_out`. Units with the same ``group``
    are not independent.
    """

    visible: Cells | Pairs
    hidden: Any
    mask: np.ndarray
    groups: np.ndarray
    description: str
    weights: np.ndarray | None = None

    def mean(self, scores: np.ndarray) -> float:
        """Return the mean score of the hidden units."""
        return float(np.average(scores, weights=self.weights))

    def standard_error(self, scores: np.ndarray) -> float:
        """Return the standard error of `mean`, clustered by group."""
        weights = np.ones(len(scores)) if self.weights is None else self.weights
        groups = np.unique(self.groups, return_inverse=True)[1]
        sums = np.bincount(groups, weights * (scores - self.mean(scores)))
        return float(np.sqrt(sums @ sums * len(sums) / max(len(sums) - 1, 1)) / weights.sum())


def split(
    data: Cells | Pairs, share: float, rng: np.random.Generator, weighted: Sequence[bool] = ()
) -> Split:
    """Hide about ``share`` of a table's cells, or of a relation's pairs.

    ``weighted`` says whether each model has links' weights. Those are scored only if all do.
    """
    if isinstance(data, Pairs):
        hidden: tuple[np.ndarray, ...]
        visible, hidden = hide_pairs(data, share, rng)
        linked = hidden[2]
        description = f"{len(linked):,} hidden pairs, of which {int(linked.sum()):,} are links"
        if weighted and all(weighted):
            hidden = (*hidden, data.weights_of(hidden[0], hidden[1]))
            description += " with their weights"
        elif any(weighted):
            description += ", without their weights, since not every model has those"
        return Split(
            visible, hidden, np.ones(len(linked), bool), np.arange(len(linked)), description
        )

    _warn_of_ties(data)
    observed = data.observed
    mask = (rng.random(observed.shape) < share) & observed & (data.masses > 0)[:, None]
    mask &= (observed & ~mask).any(axis=0)  # a column keeps at least one cell
    rows = np.nonzero(mask)[0]
    if len(np.unique(rows)) < 2:
        raise InputError(f"A holdout of {share} hides cells in fewer than two rows. Raise it.")
    description = f"{len(rows):,} hidden cells in {len(np.unique(rows)):,} rows"
    return Split(data.without(mask), data, mask, rows, description, data.masses[rows])


def _warn_of_ties(cells: Cells) -> None:
    tied = []
    for column, values in zip(cells.schema.columns, cells.values.T, strict=True):
        if column.type == "continuous":
            counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
            if counts.max() > max(_MOST_TIED * counts.sum(), 5):
                tied.append(column.name)
    if tied:
        warn(
            f"Many cells share one value in the continuous columns {listing(tied)}. A model can "
            "put any density there, or a point mass, so different models' scores are not "
            "comparable. Declare them ordinal or count, or drop them."
        )
