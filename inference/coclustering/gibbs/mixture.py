"""Moves in one mixture: a view's rows, or with those held, one group's features in a view."""

from math import log

import numpy as np

from inference.coclustering.gibbs.arrays import Mixture, Room, Table
from inference.coclustering.gibbs.evidence import (
    empty_label,
    gain,
    log_sticks,
    swap_labels,
)
from inference.core.chance import below, choose, normalise
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.core.vectors import add, fill, put, total

ORDER, SIDES = 6, 7  # of `Room.wholes`


@compiled("part")
def tally(mixture: Mixture, labels: np.ndarray) -> None:
    """Count the totals and the sizes afresh."""
    fill(mixture.totals.reshape(-1), 0.0)
    fill(mixture.sizes, 0.0)
    for item in range(len(labels)):
        add(mixture.totals[labels[item]], 1.0, mixture.items[item])
        mixture.sizes[labels[item]] += 1


@compiled("part")
def log_evidence(table: Table, mixture: Mixture) -> float:
    """Return the log marginal density of the tallied items."""
    found, totals = 0.0, mixture.totals
    for label in range(len(mixture.sizes)):
        if mixture.sizes[label]:
            found += gain(table.groups, table.priors, mixture.blocks, totals[-1], totals[label])
    return found


@compiled("part")
def place(
    table: Table, mixture: Mixture, item: int, given: int, spare: np.ndarray, stream: np.ndarray
) -> tuple[int, float]:
    """Add an item to a cluster: the ``given`` one, or else one drawn from its conditional.

    Returns:
        The cluster, and the item's log density given the items that were there.
    """
    sizes, totals, own = mixture.sizes, mixture.totals, mixture.items[item]
    alpha, later, left, unused, label = mixture.concentration, total(sizes), 1.0, 0.0, 0
    logits = spare[0]
    while later:  # `next_label`, as far as the last cluster in use
        last, whole = label == len(sizes) - 1, 1 + alpha + later
        weight, later = left if last else left * (1 + sizes[label]) / whole, later - sizes[label]
        left, logits[label] = 0.0 if last else max(left * (alpha + later) / whole, 1e-280), -np.inf
        if sizes[label]:
            logits[label] = log(weight) + gain(
                table.groups, table.priors, mixture.blocks, totals[label], own
            )
        else:
            unused += weight
        label += 1
    empty = label  # stands for all the empty clusters
    logits[empty] = log(unused + left) + gain(
        table.groups, table.priors, mixture.blocks, totals[-1], own
    )
    density = normalise(logits[: empty + 1])
    label = choose(stream, logits[: empty + 1]) if given < 0 else given
    if given < 0 and label == empty:
        label = empty_label(sizes, alpha, given, logits, stream)[0]
    if sizes[label] == 0:
        fill(totals[label], 0.0)
    add(totals[label], 1.0, own)
    sizes[label] += 1
    return label, density


@compiled("part")
def shuffle(order: np.ndarray, stream: np.ndarray) -> None:
    """Put some numbers in a random order."""
    for at in range(len(order) - 1, 0, -1):
        other = below(stream, at + 1)
        order[at], order[other] = order[other], order[at]


@compiled("part")
def reorder(mixture: Mixture, labels: np.ndarray, stream: np.ndarray) -> None:
    """Try to exchange each label with the next. The totals are left behind."""
    for at in range(len(mixture.sizes) - 1):
        swap_labels(labels, mixture.sizes, mixture.concentration, at, stream)


@compiled("part")
def split_or_merge(
    table: Table, mixture: Mixture, labels: np.ndarray, room: Room, kind: int, stream: np.ndarray
) -> None:
    """Pick two items, and try to part their cluster or to join theirs (Dahl and Newcomb, 2022).

    The other members are dealt in turn. The first item's side keeps its label.
    """
    if len(labels) < 2:
        return
    groups, priors, blocks, items = table.groups, table.priors, mixture.blocks, mixture.items
    sizes, totals, concentration = mixture.sizes, mixture.totals, mixture.concentration
    one = below(stream, len(labels))
    other = (one + 1 + below(stream, len(labels) - 1)) % len(labels)
    kept, gone, needed = labels[one], labels[other], log(uniform(stream))
    splits, before, sides = kept == gone, (sizes[kept], sizes[gone]), totals[-3:-1]
    apart = log_sticks(sizes, concentration)
    if not splits:
        sizes[kept], sizes[gone] = before[0] + before[1], 0.0
    joined = log_sticks(sizes, concentration)
    label, proposal = empty_label(
        sizes, concentration, -1 if splits else gone, room.numbers[0], stream
    )
    sizes[kept], sizes[gone] = before
    if label < 0:
        return
    ratio = 0.0  # of a merge, but for the chance of dealing the members as they are
    if not splits:
        ratio = gain(groups, priors, blocks, totals[kept], totals[gone])
        ratio += joined - apart + proposal - gain(groups, priors, blocks, totals[-1], totals[gone])
        if ratio < needed:
            return

    count, order, side = 0, room.wholes[ORDER], room.wholes[SIDES]
    for item in range(len(labels)):
        if item != one and item != other and (labels[item] == kept or labels[item] == gone):
            order[count], count = item, count + 1
    shuffle(order[:count], stream)
    put(sides[0], 1.0, items[one])
    put(sides[1], 1.0, items[other])
    moved, dealt, logits = 1, 0.0, room.numbers[0, :2]
    for at in range(count):
        own = items[order[at]]
        logits[0] = log(at + 2.0 - moved) + gain(groups, priors, blocks, sides[0], own)
        logits[1] = log(1.0 * moved) + gain(groups, priors, blocks, sides[1], own)
        normalise(logits)
        side[at] = choose(stream, logits) if splits else int(labels[order[at]] == gone)
        dealt += log(max(logits[side[at]], 1e-300))
        add(sides[side[at]], 1.0, own)
        moved += side[at]
    if splits:
        sizes[kept], sizes[label] = before[0] - moved, moved
        ratio = gain(groups, priors, blocks, sides[0], sides[1])
        ratio += joined - log_sticks(sizes, concentration) + proposal
        ratio -= gain(groups, priors, blocks, totals[-1], sides[1])
        sizes[kept], sizes[label] = before[0], 0.0
    if (-ratio - dealt if splits else ratio + dealt) > needed:
        labels[other] = label if splits else kept
        for at in range(count):
            labels[order[at]] = label if splits and side[at] else kept
        tally(mixture, labels)
        room.accepted[kind + (not splits)] += 1
