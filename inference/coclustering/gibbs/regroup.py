"""Moves of whole column clusters: to another view, to a new one, or all of a view's to another.

A new view's rows are dealt one at a time, each given those before it. The product of their
densities is then the weight of that proposal, as in sequential importance sampling.
"""

from math import lgamma, log

import numpy as np

from inference.coclustering.gibbs.arrays import (
    GROUP,
    SIZE,
    SLOT,
    TRANSFER,
    VIEW_MERGE,
    VIEW_SPLIT,
    Labels,
    Mixture,
    Room,
    Table,
)
from inference.coclustering.gibbs.columns import cluster_of, count_columns, part_sizes
from inference.coclustering.gibbs.evidence import empty_label, log_sticks
from inference.coclustering.gibbs.mixture import ORDER, log_evidence, place, shuffle, tally
from inference.core.chance import below
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.core.vectors import fill

CHOSEN, _PLACES, _BLOCKS, _LEADERS, _TARGETS, _NEW = range(6)  # of `Room.wholes`


@compiled("once")
def row_mixture(table: Table, labels: Labels, room: Room, view: int) -> Mixture:
    """Return the mixture of the rows over a view's `CHOSEN` column clusters.

    Their blocks come in the order of their first features, which are left in ``_LEADERS``.
    """
    wholes, rows, count, width = room.wholes, len(table.statistics), 0, 0
    wholes[_PLACES, : len(labels.views)] = -1
    wholes[_TARGETS, : table.statistics.shape[1]] = -1
    for feature in range(len(labels.views)):
        cluster, group = cluster_of(table, labels, feature), table.features[feature, GROUP]
        if labels.views[feature] == view and wholes[CHOSEN, cluster]:
            if wholes[_PLACES, cluster] < 0:
                wholes[_PLACES, cluster] = width
                wholes[_BLOCKS, count] = group
                wholes[_LEADERS, count] = feature
                count, width = count + 1, width + table.groups[group, SIZE]
            for at in range(table.groups[group, SIZE]):
                wholes[_TARGETS, table.features[feature, SLOT] + at] = wholes[_PLACES, cluster] + at
    items, limit = room.items[: rows * width].reshape(rows, width), room.row_sizes.shape[1]
    fill(room.items[: rows * width], 0.0)
    for row in range(rows):
        for slot in range(table.statistics.shape[1]):
            if wholes[_TARGETS, slot] >= 0:
                items[row, wholes[_TARGETS, slot]] += table.statistics[row, slot]
    totals = room.totals[: (limit + 3) * width].reshape(limit + 3, width)
    return Mixture(
        items, wholes[_BLOCKS, :count], totals, room.numbers[3, :limit], table.row_concentration
    )


@compiled("part")
def column_prior(table: Table, room: Room) -> float:
    """Return the log probability of the features' views and clusters."""
    found = log_sticks(room.view_sizes, table.view_concentration)
    for view in range(len(room.view_sizes)):
        for group in range(len(table.groups) if room.view_sizes[view] else 0):
            found += log_sticks(part_sizes(table, room, view, group), table.column_concentration)
    return found


@compiled("once")
def move_clusters(
    table: Table, labels: Labels, room: Room, transfer: bool, stream: np.ndarray
) -> None:
    """Pick two features, and try to move the second's column cluster, or more, from its view.

    A ``transfer`` moves it alone to the first's view. Otherwise, if the views differ, all of the
    second's clusters go there. If they do not, it opens a view with a random share of them.
    """
    features, chosen, sizes = len(labels.views), room.wholes[CHOSEN], room.column_sizes
    one = below(stream, features)
    other = (one + 1 + below(stream, features - 1)) % features
    target, source, needed = labels.views[one], labels.views[other], log(uniform(stream))
    stays, leaves = cluster_of(table, labels, one), cluster_of(table, labels, other)
    kind = TRANSFER if transfer else VIEW_SPLIT if source == target else VIEW_MERGE
    left = room.view_sizes[source] - sizes[source, leaves]
    if (source == target and (transfer or stays == leaves)) or (transfer and left == 0):
        return
    share, moved, others = uniform(stream), 0, -2
    for cluster in range(features):
        dealt = kind == VIEW_SPLIT and cluster != stays and uniform(stream) < share
        chosen[cluster] = sizes[source, cluster] > 0 and (
            cluster == leaves or kind == VIEW_MERGE or dealt
        )
        moved += chosen[cluster]
        others += (sizes[source, cluster] > 0) + (kind == VIEW_MERGE and sizes[target, cluster] > 0)
    ratio = -column_prior(table, room)
    if transfer:
        ratio += log(left / room.view_sizes[target])
    else:
        deal = lgamma(1.0 * moved) + lgamma(others - moved + 2.0) - lgamma(others + 2.0)
        ratio += deal if kind == VIEW_MERGE else -deal
    if kind == VIEW_SPLIT:
        target, proposal = empty_label(
            room.view_sizes, table.view_concentration, np.int64(-1), room.numbers[0], stream
        )
        if target < 0:
            return
        ratio -= proposal

    mixture = row_mixture(table, labels, room, source)
    ratio += _relabel(table, labels, room, len(mixture.blocks), source, target, stream)
    ratio += column_prior(table, room)
    if kind == VIEW_MERGE:
        ratio += empty_label(
            room.view_sizes, table.view_concentration, source, room.numbers[0], stream
        )[1]
    tally(mixture, labels.rows[source])
    now = log_evidence(table, mixture)
    least = now + log_sticks(mixture.sizes, table.row_concentration)  # of a merge's reverse weight
    if kind != VIEW_SPLIT:
        tally(mixture, labels.rows[target])
        ratio += log_evidence(table, mixture)
    if kind == VIEW_SPLIT and ratio > -np.inf:
        ratio += _deal_rows(table, mixture, labels.rows[target], False, room, stream) - now
    elif kind == VIEW_MERGE and ratio - least > needed:
        ratio -= _deal_rows(table, mixture, labels.rows[source], True, room, stream)
    else:
        ratio -= now if transfer else least
    if ratio > needed:
        room.accepted[kind] += 1
        for feature in range(features):
            cluster = cluster_of(table, labels, feature)
            if labels.views[feature] == source and chosen[cluster]:
                labels.views[feature], labels.clusters[feature] = target, room.wholes[_NEW, cluster]
    count_columns(table, labels, room)


@compiled("once")
def _relabel(
    table: Table,
    labels: Labels,
    room: Room,
    count: int,
    source: int,
    target: int,
    stream: np.ndarray,
) -> float:
    """Move the sizes to new labels, and return the proposal's log odds, back over forth."""
    ratio, spare, concentration = 0.0, room.numbers[0], table.column_concentration
    for at in range(count - 1, -1, -1):
        feature = room.wholes[_LEADERS, at]
        sizes = part_sizes(table, room, source, table.features[feature, GROUP])
        old = labels.clusters[feature]
        room.numbers[2, at], sizes[old] = sizes[old], 0.0
        ratio += empty_label(sizes, concentration, old, spare, stream)[1]
    for at in range(count):
        feature, size = room.wholes[_LEADERS, at], room.numbers[2, at]
        sizes = part_sizes(table, room, target, table.features[feature, GROUP])
        label, proposal = empty_label(sizes, concentration, np.int64(-1), spare, stream)
        room.view_sizes[source] -= size
        room.view_sizes[target] += size
        if label < 0:
            ratio = -np.inf
        else:
            sizes[label], room.wholes[_NEW, cluster_of(table, labels, feature)] = size, label
            ratio -= proposal
    return ratio


@compiled("part")
def _deal_rows(
    table: Table, mixture: Mixture, rows: np.ndarray, given: bool, room: Room, stream: np.ndarray
) -> float:
    """Draw the rows' labels, unless they are ``given``, and return their log weight."""
    order, weight = room.wholes[ORDER, : len(rows)], 0.0
    for row in range(len(rows)):
        order[row] = row
    shuffle(order, stream)
    tally(mixture, rows[:0])
    for row in order:
        rows[row], density = place(
            table, mixture, row, rows[row] if given else -1, room.numbers, stream
        )
        weight += density
    return weight
