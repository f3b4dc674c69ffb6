"""One sweep of the sampler."""

import numpy as np

from inference.coclustering.gibbs.arrays import ROW_SPLIT, Labels, Moves, Room, Table
from inference.coclustering.gibbs.columns import (
    count_columns,
    profile,
    regroup_part,
    update_features,
)
from inference.coclustering.gibbs.evidence import log_sticks, swap_labels
from inference.coclustering.gibbs.mixture import log_evidence, place, reorder, split_or_merge, tally
from inference.coclustering.gibbs.regroup import CHOSEN, column_prior, move_clusters, row_mixture
from inference.core.compiling import compiled
from inference.core.vectors import add


@compiled("entry")
def sweep(table: Table, labels: Labels, moves: Moves, room: Room, stream: np.ndarray) -> float:
    """Move the features, the views and the rows, and return the log density less `log_base`."""
    views = len(labels.rows)
    count_columns(table, labels, room)
    profile(table, labels, room, stream)
    if moves.columns:
        update_features(table, labels, room, stream)
    for view in range(views):
        for group in range(len(table.groups) if room.view_sizes[view] else 0):
            regroup_part(table, labels, room, view, group, moves.column_groups, stream)
    for attempt in range((moves.transfers + moves.views) * (views > 1 and len(labels.views) > 1)):
        move_clusters(table, labels, room, attempt < moves.transfers, stream)
    for view in range(views - 1):
        if swap_labels(labels.views, room.view_sizes, table.view_concentration, view, stream):
            one, other = labels.rows[view], labels.rows[view + 1]
            for row in range(len(one)):
                one[row], other[row] = other[row], one[row]
    count_columns(table, labels, room)

    density = column_prior(table, room)
    room.wholes[CHOSEN, :] = 1
    for view in range(views):
        if room.view_sizes[view]:
            mixture, rows = row_mixture(table, labels, room, view), labels.rows[view]
            tally(mixture, rows)
            for row in range(len(rows) * moves.rows):
                add(mixture.totals[rows[row]], -1.0, mixture.items[row])
                mixture.sizes[rows[row]] -= 1
                rows[row] = place(table, mixture, row, np.int64(-1), room.numbers, stream)[0]
            for _ in range(moves.row_groups):
                split_or_merge(table, mixture, rows, room, np.int64(ROW_SPLIT), stream)
            density += log_evidence(table, mixture)
            reorder(mixture, rows, stream)
            density += log_sticks(mixture.sizes, table.row_concentration)
    return density
