"""Which features belong together, given a co-clustering's views and tests of independence."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from inference.broad.independence import Tests
from inference.diagnostics.partitions import order_by_size

JOIN, HOLD = 0.01, 0.05
"""The chance of a false join in a round: of any two sets, and of two inside one view."""
PLACE = 0.05
"""The chance that a feature is falsely put in the group that it came with, and in any other."""
_MOST_JOINED, _BATCH = 600, 500  # features; those beyond the first are only placed in groups


def group_features(tests: Tests, views: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return each feature's group, or -1. ``views`` is -1 where a view has no structure.

    A view can hold two subjects, so it is first cut into the pieces that hang together.
    """
    order = rng.permutation(len(views))
    turns = np.empty(len(views), int)  # so that a sample takes from every view
    for view in np.unique(views):
        turns[order[views[order] == view]] = np.arange((views == view).sum())
    chosen, pieces = np.sort(np.argsort(turns, kind="stable")[:_MOST_JOINED]), list[np.ndarray]()
    for view in np.unique(views):
        singles = list(chosen[views[chosen] == view, None])
        pieces += _joined(tests, singles, HOLD) if view >= 0 else singles
    groups = [group for group in _joined(tests, pieces, JOIN) if len(group) > 1]
    if not groups:
        return np.full(len(views), -1)
    labels = _placed(tests, groups, views)
    labels[np.bincount(labels + 1)[labels + 1] < 2] = -1
    return np.append(np.argsort(order_by_size(labels, len(groups))), -1)[labels]


def _joined(tests: Tests, sets: list[np.ndarray], level: float) -> list[np.ndarray]:
    """Join the sets that depend on each other, and test again, since larger sets show more."""
    while len(sets) > 1:
        sizes = np.array(list(map(len, sets)))  # two sets get the share of their pairs of features
        shares = 2 * np.outer(sizes, sizes) / (sizes.sum() ** 2 - sizes @ sizes)
        count, labels = connected_components(tests.chances(sets, sets) < level * shares)
        if count == len(sets):
            break
        sets = [
            np.concatenate([sets[at] for at in np.flatnonzero(labels == n)]) for n in range(count)
        ]
    return sets


def _placed(tests: Tests, groups: list[np.ndarray], views: np.ndarray) -> np.ndarray:
    """Move each feature to the group on whose other features it depends most surely."""
    singles, labels = np.arange(len(views))[:, None], np.full(len(views), -1)
    batches = np.split(singles, range(_BATCH, len(singles), _BATCH))
    chances = np.vstack([tests.chances(list(batch), groups) for batch in batches])
    for number, group in enumerate(groups):
        labels[group] = number
        for feature in group:
            rest = group[group != feature]
            chances[feature, number] = tests.chances([singles[feature]], [rest])[0, 0]
    limits = np.full(chances.shape, PLACE / len(groups))
    for view in np.unique(views[(views >= 0) & (labels >= 0)]):
        limits[views == view, np.bincount(labels[(views == view) & (labels >= 0)]).argmax()] = PLACE
    limits[labels >= 0, labels[labels >= 0]] = PLACE
    odds = chances / limits
    return np.where(odds.min(axis=1) < 1, odds.argmin(axis=1), -1)
