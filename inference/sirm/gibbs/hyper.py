"""Slice sampling of alpha and the priors' numbers, and the collapsed density that they share."""

import math

import numpy as np

from inference.core.chance import below
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.sirm.compiled import blocks
from inference.sirm.compiled.blocks import ALPHA, RELEVANCE, WEIGHTS, Blocks
from inference.sirm.compiled.evidence import BETA, NORMAL, evaluate, stage
from inference.sirm.compiled.staging import stage_prior
from inference.sirm.gibbs import counts

_WIDTH = 3.0  # of the slice's first bracket, in log units
_STEPS, _CHEAP_STEPS, _CHEAP = 3, 6, 32  # more for a row of few terms, which cost next to nothing


@compiled("part")
def update(s: Blocks, priors: np.ndarray, stream: np.ndarray) -> float:
    """Update each learned row of ``hyper``, and return the log joint density.

    A row's prior is the rates of its two exponentials, and the floor of its first number. A rate
    of 0 marks a fixed row, and a negative one a row that the model lacks.
    """
    total = 0.0
    for row in range(len(priors)):
        if priors[row, 0] < 0:
            continue
        size, prior = _stage_outcomes(s, row), priors[row]
        a, b = s.hyper[row, 0], s.hyper[row, 1]
        density = _density(s, row, size, a, b, prior)
        if prior[0]:
            for _ in range(_CHEAP_STEPS if size <= _CHEAP else _STEPS):
                a, b, density = _slice(s, row, size, a, b, density, prior, stream)
        s.hyper[row, 0], s.hyper[row, 1] = a, b
        total += density
    for domain in range(len(s.tops)):
        for k in range(1, s.tops[domain]):
            total += math.lgamma(max(s.sizes[domain, k], 1.0))
    return total


@compiled("inline")
def _slice(
    s: Blocks,
    row: int,
    size: int,
    a: float,
    b: float,
    density: float,
    prior: np.ndarray,
    stream: np.ndarray,
) -> tuple[float, float, float]:
    """Move one number's logarithm, or both: the data fix their ratio better than their sum."""
    direction = 0 if row >= ALPHA else below(stream, 3)
    on_a, on_b = direction != 1, direction != 0
    level, low = density + math.log(uniform(stream)), -_WIDTH * uniform(stream)
    high = low + _WIDTH
    while high - low > 1e-12:
        step = low + (high - low) * uniform(stream)
        new_a, new_b = a * math.exp(step * on_a), b * math.exp(step * on_b)
        proposed = _density(s, row, size, new_a, new_b, prior)
        if proposed + step * (on_a + on_b) > level:  # the Jacobian of the logarithm
            return new_a, new_b, proposed
        low, high = (step, high) if step < 0 else (low, step)
    return a, b, density


@compiled("inline")
def _stage_outcomes(s: Blocks, row: int) -> int:
    """Stage the counts that bear on a row, and return how many terms they make."""
    if row < RELEVANCE:
        return stage_prior(s, row)
    domain = (row - RELEVANCE) % 2
    clusters, relevant, _ = counts.census(s, domain)
    stage(s.batch, 0 * row, 1.0, 1.0, relevant, clusters if row >= ALPHA else s.sizes[domain, 0])
    return 1


@compiled("inline")
def _log_prior(row: int, a: float, b: float, prior: np.ndarray) -> float:
    if not prior[0]:
        return 0.0
    total = math.log(prior[0]) - prior[0] * (a - prior[2])
    return total if row >= ALPHA else total + math.log(prior[1]) - prior[1] * b


@compiled("part")
def _density(s: Blocks, row: int, size: int, a: float, b: float, prior: np.ndarray) -> float:
    """The staged terms of the log joint density that hold a row's values."""
    if prior[0] and a < prior[2]:
        return -math.inf
    total = _log_prior(row, a, b, prior)
    if row >= ALPHA:
        relevant, clusters = s.batch[2, 0], s.batch[3, 0]
        return total + clusters * math.log(a) + math.lgamma(a) - math.lgamma(a + relevant)
    for at in range(size):
        s.batch[0, at], s.batch[1, at] = a, b
    family = BETA if row >= RELEVANCE else NORMAL if row == WEIGHTS else blocks.family(s)
    return total + evaluate(s.batch, size, family)
