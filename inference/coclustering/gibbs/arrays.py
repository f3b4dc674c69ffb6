"""The arrays that the sampler works on.

Features are numbered group by group. Each has a *slot* for every statistic of its family. A group
has no more column clusters in a view than features, so its column cluster g borrows the number and
the slots of its feature g. Labels are the program's own: their order matters to the sticks.
"""

from typing import NamedTuple

import numpy as np

KIND, SIZE, FIRST, LIMIT = range(4)  # of a group
GROUP, SLOT = range(2)  # of a feature
MOVES = (
    "row split",
    "row merge",
    "column split",
    "column merge",
    "view split",
    "view merge",
    "transfer",
)
ROW_SPLIT, COLUMN_SPLIT, VIEW_SPLIT, VIEW_MERGE, TRANSFER = 0, 2, 4, 5, 6


class Table(NamedTuple):
    """A table's statistics, and the model."""

    statistics: np.ndarray  # (row, slot)
    features: np.ndarray  # (feature, 2)
    groups: np.ndarray  # (group, 4)
    priors: np.ndarray  # `priors_of`, and then what a Gaussian's evidence has for each count
    view_concentration: float
    row_concentration: float
    column_concentration: float


class Labels(NamedTuple):
    """A state. A view without features has rows too, as in the program."""

    rows: np.ndarray  # (view, row)
    views: np.ndarray  # (feature,)
    clusters: np.ndarray  # (feature,) in its view and group


class Moves(NamedTuple):
    """What a sweep does: whether it updates rows and columns singly, and its tries of the rest."""

    rows: bool = True
    columns: bool = True
    row_groups: int = 3  # in each view
    column_groups: int = 2
    views: int = 1
    transfers: int = 2


class Mixture(NamedTuple):
    """Items that each bring statistics to several blocks of their cluster."""

    items: np.ndarray  # (item, slot)
    blocks: np.ndarray  # (block,) its group
    totals: np.ndarray  # (cluster + 3, slot), ending with two for proposals and one of zeros
    sizes: np.ndarray  # (cluster,)
    concentration: float


class Room(NamedTuple):
    """Working space."""

    profiles: np.ndarray  # (2, view, row cluster, slot) each feature's totals, and each block's
    row_sizes: np.ndarray  # (view, row cluster)
    column_sizes: np.ndarray  # (view, feature)
    view_sizes: np.ndarray  # (view,)
    items: np.ndarray  # (number,) for a mixture
    totals: np.ndarray  # (number,) likewise
    numbers: np.ndarray  # (4, size)
    wholes: np.ndarray  # (8, size)
    accepted: np.ndarray  # (move,)


def new_room(table: Table, views: int, clusters: int) -> Room:
    """Allocate what a sweep needs, given the limits on views and on row clusters."""
    (rows, slots), features = table.statistics.shape, len(table.features)
    size = max(rows, slots, clusters + 1, views * (int(table.groups[:, LIMIT].max()) + 1))
    return Room(
        np.zeros((2, views, clusters, slots)),
        np.zeros((views, clusters)),
        np.zeros((views, features)),
        np.zeros(views),
        np.zeros(max(rows, clusters) * slots),
        np.zeros(4 * (clusters + 1) * slots),
        np.zeros((4, size)),
        np.zeros((8, size), np.int64),
        np.zeros(len(MOVES), np.int64),
    )
