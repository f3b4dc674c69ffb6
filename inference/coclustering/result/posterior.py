"""The variational posterior that a result keeps: pruned, and numbered by decreasing size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from inference.coclustering.views import (
    Part,
    View,
    block_totals,
    entropy,
    membership,
    softmax,
)
from inference.diagnostics.partitions import order_by_size
from ppl_models.coclustering.groups import Group
from ppl_models.coclustering.program import Program
from ppl_models.stored import stored


@stored("coclustering_view")
@dataclass(frozen=True, eq=False)
class FittedView(View):
    """A view with its blocks.

    Attributes:
        beliefs: Each part's (column cluster, row cluster, parameter) posterior.
        weights: The probability of each row cluster, for a row of which nothing is known.
    """

    beliefs: tuple[np.ndarray, ...]
    weights: np.ndarray

    def logits(self, groups: Sequence[Group], statistics: Sequence[np.ndarray]) -> np.ndarray:
        """Return unnormalised (row cluster, row) log-probabilities, by the variational update."""
        logits = np.log(self.weights)[:, None]
        for part, beliefs in zip(self.parts, self.beliefs, strict=True):
            group, found = groups[part.group], statistics[part.group]
            natural = group.family.expected_natural(beliefs)
            by_slot = np.einsum("gf,gks->kfs", part.spread(len(group)), natural)
            logits = logits + by_slot.reshape(len(logits), -1) @ found.reshape(by_slot[0].size, -1)
        return logits


@dataclass(frozen=True, eq=False)
class Homes:
    """Each feature's likeliest view, and its likeliest column cluster there.

    Attributes:
        view: Each feature's view.
        cluster: Each feature's cluster, among those of its part.
        probability: The probability of that view and cluster together.
        widths: Each feature's number of columns.
    """

    view: np.ndarray
    cluster: np.ndarray
    probability: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, groups: Sequence[Group], views: Sequence[View]) -> "Homes":
        """Read them from the views' weights."""
        homes = membership(groups, views).argmax(axis=0)
        clusters, widths = np.zeros((2, len(homes)), dtype=int)
        probability = np.zeros(len(homes))
        for at, view in enumerate(views):
            for part in view.parts:
                features = groups[part.group].features[part.features]
                here = homes[features] == at
                clusters[features[here]] = part.weights.argmax(axis=0)[here]
                probability[features[here]] = part.weights.max(axis=0)[here]
                widths[features] = groups[part.group].positions.shape[1]
        return cls(homes, clusters, probability, widths)

    def sizes(self, group: Group, view: int, part: Part) -> np.ndarray:
        """Count the columns in each cluster of a view's part."""
        here = group.features[self.view[group.features] == view]
        return np.bincount(self.cluster[here], self.widths[here], len(part.weights)).astype(int)


def with_optimal_blocks(
    groups: Sequence[Group], statistics: Sequence[np.ndarray], view: View
) -> FittedView:
    """Add the blocks' posterior given a view's assignments."""
    beliefs = tuple(
        groups[part.group].family.posterior(block_totals(statistics, view.rows, part))
        for part in view.parts
    )
    return FittedView(view.rows, view.parts, beliefs, view.rows.mean(axis=1))


def finish(
    groups: Sequence[Group], statistics: Sequence[np.ndarray], views: Sequence[FittedView]
) -> tuple[FittedView, ...]:
    """Keep the views and clusters that some feature or row prefers, largest first.

    The rows are placed afresh by the rule that places new ones, so `predict` repeats the labels.
    """
    fitted = list(views)
    while True:  # dropping a cluster moves its weight, which can change what a feature prefers
        before, fitted = _count(fitted), _with_preferred_columns(groups, fitted)
        if _count(fitted) == before:
            return tuple(_with_preferred_rows(groups, statistics, view) for view in fitted)


def evidence_bound(
    program: Program, statistics: Sequence[np.ndarray], views: Sequence[FittedView]
) -> float:
    """Return the evidence lower bound of any blocks and assignments, with the best sticks."""
    groups = program.groups
    bound = sum(group.log_base(program.table).sum() for group in groups)
    bound += program.view_sticks.log_evidence(np.array([view.size for view in views]))
    for view in views:
        bound += program.row_sticks.log_evidence(view.rows.sum(axis=1)) + entropy(view.rows).sum()
        for part, beliefs in zip(view.parts, view.beliefs, strict=True):
            family, totals = groups[part.group].family, block_totals(statistics, view.rows, part)
            bound += (totals * family.expected_natural(beliefs)).sum() - family.kl(beliefs).sum()
            bound += part.score(groups)
    return float(bound)


def _count(views: Sequence[View]) -> int:
    return sum(len(part.weights) for view in views for part in view.parts)


def _with_preferred_columns(groups: Sequence[Group], views: list[FittedView]) -> list[FittedView]:
    homes, kept = Homes.of(groups, views), []
    order = order_by_size(np.repeat(homes.view, homes.widths), len(views))
    for at in order[: len(np.unique(homes.view))]:
        parts, beliefs = [], []
        for part, belief in zip(views[at].parts, views[at].beliefs, strict=True):
            sizes = homes.sizes(groups[part.group], at, part)
            clusters = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
            if len(clusters):
                parts.append(replace(part, weights=part.weights[clusters]))
                beliefs.append(belief[clusters])
        kept.append(replace(views[at], parts=tuple(parts), beliefs=tuple(beliefs)))
    total = membership(groups, kept).sum(axis=0)

    def rescaled(part: Part) -> Part:
        features = groups[part.group].features[part.features]
        return replace(part, weights=part.weights / total[features])

    return [replace(view, parts=tuple(map(rescaled, view.parts))) for view in kept]


def _with_preferred_rows(
    groups: Sequence[Group], statistics: Sequence[np.ndarray], view: FittedView
) -> FittedView:
    logits = view.logits(groups, statistics)
    labels = logits.argmax(axis=0)
    kept = order_by_size(labels, len(logits))[: len(np.unique(labels))]
    beliefs = tuple(belief[:, kept] for belief in view.beliefs)
    weights = view.weights[kept] / view.weights[kept].sum()
    return FittedView(softmax(logits[kept]), view.parts, beliefs, weights)
