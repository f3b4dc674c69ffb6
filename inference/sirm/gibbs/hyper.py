"""Slice sampling of alpha and the priors' shapes, and the collapsed density that they share."""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.sirm.gibbs import counts
from inference.sirm.gibbs.state import ALPHA, BACKGROUND, BLOCK, DIAGONAL, State
from inference.sirm.gibbs.terms import LANES, evaluate, stage

_WIDTH = 3.0  # of the slice's first bracket, in log units
_PASSES = 4  # for a row with few terms, which costs next to nothing


@compiled("part")
def update(s: State, priors: np.ndarray) -> float:
    """Update each learned row of ``hyper``, and return the log joint density.

    A row's prior is the rates of its two exponentials, and the floor of its first number. A rate
    of 0 marks a fixed row, and a negative one a row that the model lacks. A prior's shapes move one
    at a time and then together, since the data fix their ratio better than their sum.
    """
    total = 0.0
    for row in range(len(priors)):
        if priors[row, 0] < 0:
            continue
        size = _stage_outcomes(s, row)
        a, b = s.hyper[row, 0], s.hyper[row, 1]
        density = _density(s, row, size, a, b, priors[row])
        directions, passes = 1 if row >= ALPHA else 3, _PASSES if size <= LANES else 1
        for turn in range(directions * passes if priors[row, 0] else 0):
            direction = turn % directions
            on_a, on_b = direction != 1, direction != 0
            level = density + math.log(uniform(s.stream))
            low = -_WIDTH * uniform(s.stream)
            high = low + _WIDTH
            while high - low > 1e-12:
                step = low + (high - low) * uniform(s.stream)
                new_a, new_b = a * math.exp(step * on_a), b * math.exp(step * on_b)
                proposed = _density(s, row, size, new_a, new_b, priors[row])
                if proposed + step * (on_a + on_b) > level:  # the Jacobian of the logarithm
                    a, b, density = new_a, new_b, proposed
                    break
                low, high = (step, high) if step < 0 else (low, step)
        s.hyper[row, 0], s.hyper[row, 1] = a, b
        total += density
    for domain in range(len(s.tops)):
        for k in range(1, s.tops[domain]):
            total += math.lgamma(max(s.sizes[domain, k], 1.0))
    return total


@compiled("inline")
def _stage_outcomes(s: State, row: int) -> int:
    """Stage the counts that bear on a row, and return how many terms they make."""
    size, square = 0, len(s.tops) == 1
    if row == BACKGROUND:
        s.batch[2, 0], s.batch[3, 0] = counts.background(s)
    elif row > BACKGROUND:
        domain = (row - BACKGROUND - 1) % 2
        clusters, relevant, _ = counts.census(s, domain)
        s.batch[2, 0], s.batch[3, 0] = relevant, clusters if row >= ALPHA else s.sizes[domain, 0]
    else:
        for k in range(1, s.tops[0]):
            for partner in range(k if s.counts.shape[1] == 1 else 1, s.tops[-1]):
                links, zeros = s.counts[0, 0, k, partner], s.counts[1, 0, k, partner]
                held = s.sizes[0, k] * s.sizes[-1, partner] * (links + zeros) > 0
                if held and row == (DIAGONAL if square and k == partner else BLOCK):
                    stage(s.batch, size, 1.0, 1.0, links, zeros)
                    size += 1
        return size
    return 1


@compiled("part")
def _density(s: State, row: int, size: int, a: float, b: float, prior: np.ndarray) -> float:
    """The terms of the log joint density that hold a row's values."""
    if prior[0] and a < prior[2]:
        return -math.inf
    total = math.log(prior[0]) - prior[0] * (a - prior[2]) if prior[0] else 0.0
    if row >= ALPHA:
        relevant, clusters = s.batch[2, 0], s.batch[3, 0]
        return total + clusters * math.log(a) + math.lgamma(a) - math.lgamma(a + relevant)
    for at in range(size):
        s.batch[0, at], s.batch[1, at] = a, b
    total += math.log(prior[1]) - prior[1] * b if prior[1] else 0.0
    return total + evaluate(s.batch, size, s.corrected and row <= BACKGROUND)
