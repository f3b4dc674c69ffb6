"""Soft assignments of rows and features, in the form that starts, engines and results share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inference.diagnostics import partitions
from ppl_models.coclustering.groups import Group
from ppl_models.stored import stored

NEGLIGIBLE = 1e-10


@stored("coclustering_part")
@dataclass(frozen=True, eq=False)
class Part:
    """The features of one group in one view.

    Attributes:
        group: The group's number.
        features: The positions in the group of the features that may be in this view.
        weights: (column cluster, feature): the probability of this view and that cluster (tau).
    """

    group: int
    features: np.ndarray
    weights: np.ndarray

    def spread(self, size: int) -> np.ndarray:
        """Return the weights over all ``size`` features of the group."""
        weights = np.zeros((len(self.weights), size))
        weights[:, self.features] = self.weights
        return weights

    def score(self, groups: Sequence[Group]) -> float:
        """Return what the column clusters' sticks and entropy add to the bound."""
        sticks = groups[self.group].sticks.log_evidence(self.weights.sum(axis=1))
        return sticks + entropy(self.weights).sum()


@dataclass(frozen=True, eq=False)
class View:
    """A view's (row cluster, row) probabilities (eta) and its features. It has no empty cluster."""

    rows: np.ndarray
    parts: tuple[Part, ...]

    @property
    def size(self) -> float:
        """The expected number of features."""
        return sum(part.weights.sum() for part in self.parts)


def occupied(group: int, weights: np.ndarray) -> tuple[Part, ...]:
    """Return the part that holds what is not negligible in (cluster, feature) weights, if any."""
    present = weights > NEGLIGIBLE
    features = np.flatnonzero(present.any(axis=0))
    if not len(features):
        return ()
    return (Part(group, features, weights[present.any(axis=1)][:, features]),)


def membership(groups: Sequence[Group], views: Sequence[View]) -> np.ndarray:
    """Return the probability of each (view, feature), in the order of the table's features."""
    shares = np.zeros((len(views), sum(map(len, groups))))
    for share, view in zip(shares, views, strict=True):
        for part in view.parts:
            share[groups[part.group].features[part.features]] = part.weights.sum(axis=0)
    return shares


def by_feature(statistics: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Sum a group's statistics over row clusters, into (row cluster, statistic, feature)."""
    features, size, _ = statistics.shape
    summed = rows @ statistics.reshape(features * size, -1).T
    return summed.reshape(len(rows), features, size).transpose(0, 2, 1)


def block_totals(statistics: Sequence[np.ndarray], rows: np.ndarray, part: Part) -> np.ndarray:
    """Return a part's (column cluster, row cluster, statistic) totals."""
    profiles = by_feature(statistics[part.group], rows)[..., part.features]
    return np.einsum("gf,ksf->gks", part.weights, profiles)


def softmax(logits: np.ndarray) -> np.ndarray:
    """Normalise over the first axis. Far smaller entries stop short of slow, subnormal numbers."""
    weights = np.exp(np.maximum(logits - logits.max(axis=0), -200))
    return weights / weights.sum(axis=0)


def entropy(weights: np.ndarray) -> np.ndarray:
    """Return each cluster's part of the entropy of (cluster, item) weights."""
    return -np.einsum("ki,ki->k", weights, np.log(weights + 1e-300))


def one_hot(labels: np.ndarray) -> np.ndarray:
    """Return (cluster, item) weights for the labels that occur."""
    return (np.unique(labels)[:, None] == labels).astype(float)


def agreement(
    views: np.ndarray, labels: np.ndarray, other_views: np.ndarray, other_labels: np.ndarray
) -> tuple[float, float]:
    """Return the adjusted Rand index of the features' views, and of the row clusters.

    Each solution is a view for every feature, and (view, row) labels. The second figure compares
    each view of the first with its best match in the other, and weighs it by its features.
    """
    matches = [max(partitions.agreement(own, other) for other in other_labels) for own in labels]
    sizes = np.bincount(views, minlength=len(labels))
    return partitions.agreement(views, other_views), float(np.average(matches, weights=sizes))
