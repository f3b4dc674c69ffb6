"""Moves of the features, with every view's rows held."""

from math import log

import numpy as np

from inference.coclustering.gibbs.arrays import (
    COLUMN_SPLIT,
    FIRST,
    GROUP,
    KIND,
    LIMIT,
    SIZE,
    SLOT,
    Labels,
    Mixture,
    Room,
    Table,
)
from inference.coclustering.gibbs.evidence import block_gain, draw_label, empty_label, next_label
from inference.coclustering.gibbs.mixture import reorder, split_or_merge, tally
from inference.core.chance import choose, normalise
from inference.core.compiling import compiled
from inference.core.vectors import add, fill, put


@compiled("part")
def count_columns(table: Table, labels: Labels, room: Room) -> None:
    """Count the features in each view and column cluster."""
    fill(room.column_sizes.reshape(-1), 0.0)
    fill(room.view_sizes, 0.0)
    for feature in range(len(labels.views)):
        room.column_sizes[labels.views[feature], cluster_of(table, labels, feature)] += 1
        room.view_sizes[labels.views[feature]] += 1


@compiled("inline")
def cluster_of(table: Table, labels: Labels, feature: int) -> int:
    """Return the number of a feature's column cluster, among all those of its view."""
    return table.groups[table.features[feature, GROUP], FIRST] + labels.clusters[feature]


@compiled("once")
def part_sizes(table: Table, room: Room, view: int, group: int) -> np.ndarray:
    """Return the sizes of a group's column clusters in a view."""
    first = table.groups[group, FIRST]
    return room.column_sizes[view, first : first + table.groups[group, LIMIT]]


@compiled("once")
def profile(table: Table, labels: Labels, room: Room, stream: np.ndarray) -> None:
    """Draw the empty views' rows from the prior, and total each feature in every view's clusters.

    The empty views are then the auxiliary components of Neal's algorithm 8.
    """
    fill(room.row_sizes.reshape(-1), 0.0)
    for view in range(len(labels.rows)):
        sizes = room.row_sizes[view]
        for row in range(labels.rows.shape[1]):
            if room.view_sizes[view] == 0:
                labels.rows[view, row] = draw_label(sizes, row, table.row_concentration, stream)
            label = labels.rows[view, row]
            if sizes[label] == 0:
                fill(room.profiles[0, view, label], 0.0)
                fill(room.profiles[1, view, label], 0.0)
            add(room.profiles[0, view, label], 1.0, table.statistics[row])
            sizes[label] += 1


@compiled("once")
def update_features(table: Table, labels: Labels, room: Room, stream: np.ndarray) -> None:
    """Draw each feature's view and column cluster together."""
    views, zeros, own, blocks = len(labels.rows), room.totals, room.profiles[0], room.profiles[1]
    fill(zeros[: own.shape[2]], 0.0)
    fill(room.column_sizes.reshape(-1), 0.0)
    fill(room.view_sizes, 0.0)
    for feature in range(len(labels.views)):
        _count(table, labels, room, feature, 1.0)
    for feature in range(len(labels.views)):
        group, slot = table.features[feature, GROUP], table.features[feature, SLOT]
        kind, size = table.groups[group, KIND], table.groups[group, SIZE]
        limit, base = table.groups[group, LIMIT], table.features[table.groups[group, FIRST], SLOT]
        _count(table, labels, room, feature, -1.0)
        weights, logits = room.numbers[1], room.numbers[0, : views * (limit + 1)]
        next_label(room.numbers[2], room.view_sizes, table.view_concentration)
        fill(logits, -np.inf)
        for view in range(views):
            sizes, unused = part_sizes(table, room, view, group), 0.0
            next_label(weights, sizes, table.column_concentration)
            for cluster in range(limit + 1):  # the last stands for all the empty ones
                if cluster < limit and sizes[cluster] == 0:
                    unused += weights[cluster]
                elif cluster < limit or unused:
                    found = log(room.numbers[2, view]) + log(
                        weights[cluster] if cluster < limit else unused
                    )
                    for k in range(own.shape[1]):
                        if room.row_sizes[view, k]:
                            old = blocks[view, k] if cluster < limit else zeros
                            at = base + cluster * size if cluster < limit else 0
                            found += block_gain(
                                kind, size, table.priors, old, at, own[view, k], slot
                            )
                    logits[view * (limit + 1) + cluster] = found
        normalise(logits)
        view, cluster = divmod(choose(stream, logits), limit + 1)
        if cluster == limit:
            sizes = part_sizes(table, room, view, group)
            cluster = empty_label(sizes, table.column_concentration, np.int64(-1), weights, stream)[
                0
            ]
        labels.views[feature], labels.clusters[feature] = view, cluster
        _count(table, labels, room, feature, 1.0)


@compiled("part")
def _count(table: Table, labels: Labels, room: Room, feature: int, sign: float) -> None:
    view, cluster = labels.views[feature], cluster_of(table, labels, feature)
    size, to = table.groups[table.features[feature, GROUP], SIZE], table.features[cluster, SLOT]
    room.view_sizes[view] += sign
    room.column_sizes[view, cluster] += sign
    for k in range(room.row_sizes.shape[1]):
        if room.row_sizes[view, k]:
            own = room.profiles[0, view, k, table.features[feature, SLOT] :]
            add(room.profiles[1, view, k, to : to + size], sign, own)


@compiled("once")
def regroup_part(
    table: Table, labels: Labels, room: Room, view: int, group: int, tries: int, stream: np.ndarray
) -> None:
    """Split, merge and reorder a group's column clusters in a view."""
    members = room.wholes[0]
    own = room.wholes[1]
    blocks = room.wholes[2]
    size = table.groups[group, SIZE]
    count = clusters = 0
    for feature in range(table.groups[group, FIRST], len(labels.views)):
        if table.features[feature, GROUP] != group:
            break
        if labels.views[feature] == view:
            members[count], own[count], count = feature, labels.clusters[feature], count + 1
    for k in range(room.row_sizes.shape[1]):
        if room.row_sizes[view, k]:
            room.wholes[3, clusters], blocks[clusters], clusters = k, group, clusters + 1
    sizes, width = part_sizes(table, room, view, group), clusters * size
    items = room.items[: count * width].reshape(count, width)
    totals = room.totals[: (len(sizes) + 3) * width].reshape(len(sizes) + 3, width)
    mixture = Mixture(items, blocks[:clusters], totals, sizes, table.column_concentration)
    if count > 1 and tries:
        for at in range(count):
            for k in range(clusters):
                found = room.profiles[
                    0, view, room.wholes[3, k], table.features[members[at], SLOT] :
                ]
                put(items[at, k * size : (k + 1) * size], 1.0, found)
        tally(mixture, own[:count])
        for _ in range(tries):
            split_or_merge(table, mixture, own[:count], room, np.int64(COLUMN_SPLIT), stream)
    reorder(mixture, own[:count], stream)
    for at in range(count):
        labels.clusters[members[at]] = own[at]
