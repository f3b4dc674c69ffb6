"""The blocks' and the sticks' marginal densities, as `Family` and `Sticks` define them."""

from math import lgamma, log

import numpy as np

from inference.coclustering.gibbs.arrays import KIND, SIZE
from inference.coclustering.kinds import (
    COUNT_RATE,
    COUNT_SHAPE,
    GAUSSIAN,
    LEVEL,
    POISSON,
    PRIORS,
    RATE,
    SHAPE,
    WEIGHT,
)
from inference.core.chance import accepts, choose
from inference.core.compiling import compiled
from inference.core.numerics import uniform


@compiled("inline")
def _rise(start: float, steps: float) -> float:
    """Return the change in the log of the gamma function, by Stirling's series where that holds."""
    if steps == 1:
        return log(start)
    if start < 10:
        return lgamma(start + steps) - lgamma(start)
    end = start + steps
    return (end - 0.5) * log(end) - (start - 0.5) * log(start) - steps + _rest(end) - _rest(start)


@compiled("inline")
def _rest(x: float) -> float:
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))


@compiled("once")
def block_gain(
    kind: int, size: int, priors: np.ndarray, old: np.ndarray, at: int, new: np.ndarray, to: int
) -> float:
    """Return what the statistics from ``new[to]`` add to the evidence of those from ``old[at]``."""
    if kind == GAUSSIAN:
        count, later, total = old[at], old[at] + new[to], old[at + 1] + new[to + 1]
        before = max(old[at + 2] - old[at + 1] ** 2 / (priors[WEIGHT] + count), 0.0)
        after = max(old[at + 2] + new[to + 2] - total**2 / (priors[WEIGHT] + later), 0.0)
        found = (priors[SHAPE] + count / 2) * log(priors[RATE] + before / 2)
        found -= (priors[SHAPE] + later / 2) * log(priors[RATE] + after / 2)
        return found + priors[PRIORS + int(later)] - priors[PRIORS + int(count)]
    if kind == POISSON:
        shape, rate = priors[COUNT_SHAPE] + old[at], priors[COUNT_RATE] + old[at + 1]
        change = shape * log(rate) - (shape + new[to]) * log(rate + new[to + 1])
        return change + (_rise(shape, new[to]) if new[to] else 0.0)
    before = added = share = 0.0
    for level in range(size):
        before += priors[LEVEL] + old[at + level]
        added += new[to + level]
        share += new[to + level] * (priors[LEVEL] + old[at + level])
    if added <= 1:
        return log(share / before) if added else 0.0
    found = -_rise(before, added)
    for level in range(size):
        if new[to + level]:
            found += _rise(priors[LEVEL] + old[at + level], new[to + level])
    return found


@compiled("part")
def gain(
    groups: np.ndarray, priors: np.ndarray, blocks: np.ndarray, old: np.ndarray, new: np.ndarray
) -> float:
    """Sum `block_gain` over blocks that lie end to end."""
    found, at = 0.0, 0
    for block in range(len(blocks)):
        kind, size = groups[blocks[block], KIND], groups[blocks[block], SIZE]
        found += block_gain(kind, size, priors, old, at, new, at)
        at += size
    return found


@compiled("part")
def log_sticks(sizes: np.ndarray, concentration: float) -> float:
    """Return the log probability of labels with these sizes."""
    found, later = 0.0, sizes[-1]
    for at in range(len(sizes) - 2, -1, -1):
        if later + sizes[at]:
            found += lgamma(1 + sizes[at]) - _rise(concentration + later, 1 + sizes[at])
            found += log(concentration)
            later += sizes[at]
    return found


@compiled("part")
def next_label(out: np.ndarray, sizes: np.ndarray, concentration: float) -> None:
    """Fill in the probability of each label for one more item."""
    left, later = 1.0, 0.0
    for size in sizes:
        later += size
    for at in range(len(sizes) - 1):
        whole = 1 + concentration + later
        later -= sizes[at]
        out[at] = left * (1 + sizes[at]) / whole
        left = max(left * (concentration + later) / whole, 1e-280)
    out[len(sizes) - 1] = left


@compiled("inline")
def draw_label(sizes: np.ndarray, items: float, concentration: float, stream: np.ndarray) -> int:
    """Draw from `next_label`, given the sum of the sizes."""
    for at in range(len(sizes) - 1):
        if uniform(stream) * (1 + concentration + items) < 1 + sizes[at]:
            return at
        items -= sizes[at]
    return len(sizes) - 1


@compiled("part")
def empty_label(
    sizes: np.ndarray, concentration: float, given: int, spare: np.ndarray, stream: np.ndarray
) -> tuple[int, float]:
    """Propose an unused label, unless one is ``given``, and return it with its log probability.

    Without one to propose, it is -1.
    """
    chances, total = spare[: len(sizes)], 0.0
    next_label(chances, sizes, concentration)
    for at in range(len(sizes)):
        chances[at] *= sizes[at] == 0
        total += chances[at]
    if total == 0:
        return -1, 0.0
    for at in range(len(sizes)):
        chances[at] /= total
    label = choose(stream, chances) if given < 0 else given
    return label, log(chances[label])


@compiled("part")
def swap_labels(
    labels: np.ndarray, sizes: np.ndarray, concentration: float, at: int, stream: np.ndarray
) -> bool:
    """Try to exchange a label with the next."""
    first, second = sizes[at], sizes[at + 1]
    if first + second == 0:
        return False
    ratio = log_sticks(sizes[at:], concentration)
    sizes[at], sizes[at + 1] = second, first
    if not accepts(stream, log_sticks(sizes[at:], concentration) - ratio):
        sizes[at], sizes[at + 1] = first, second
        return False
    for item in range(len(labels)):
        labels[item] += (labels[item] == at) - (labels[item] == at + 1)
    return True
