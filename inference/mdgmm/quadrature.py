"""The points by which the E-step averages over the latents that links read."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from inference.mdgmm.compiled.arrays import LANES, Form, Rule

LAPLACE = Rule(np.zeros((0, 0, 0, LANES)), np.zeros(0))
_SCRAMBLES, _MOST_SETS = 6, 8


def rule_for(form: Form, effort: int) -> Rule:
    """Return fixed points, so many times the fewest that serve."""
    return sampling_rule(form.linked_axes, effort * base_size(form.linked_axes), False)


def base_size(dimension: int, each: float = 4) -> int:
    """Return the fewest points that serve one pair: a power of two, at least ``each`` an axis."""
    return max(8, 2 ** math.ceil(math.log2(each * dimension))) if dimension else 0


@lru_cache(maxsize=32)
def sampling_rule(dimension: int, size: int, turned: bool) -> Rule:
    """Return scrambled Sobol points that get a normal's mass, mean and covariance exactly.

    They are antithetic, and wider than that normal to reach a posterior's tails. If ``turned``,
    each lane rotates them its own way. A row's answer then depends on its place in the batch, but
    the rows' errors no longer add up, and an optimiser cannot exploit them.
    """
    if not dimension or not size:
        return LAPLACE
    width, rng, rules = 1 + 0.5 / math.sqrt(dimension), np.random.default_rng(0), []
    for _ in range(_SCRAMBLES):
        half = qmc.Sobol(dimension, rng=rng).random(size // 2)
        half = (np.floor(half * len(half)) + 0.5) / len(half)  # mid-stratum, so none is extreme
        nodes = width * ndtri(np.concatenate([half, 1 - half]))
        weights = softmax(-0.5 * (1 - width**-2) * (nodes**2).sum(axis=1))
        rules.append((nodes, weights, *np.linalg.eigh(nodes.T * weights @ nodes)))
    # A small set can be nearly flat in some direction, so the roundest of a few is taken.
    nodes, weights, variances, axes = max(rules, key=lambda rule: rule[2][0])
    nodes = nodes @ (axes * (variances + 1e-12) ** -0.5 @ axes.T)
    turns = np.broadcast_to(np.eye(dimension), (1, LANES, dimension, dimension))
    if turned:
        sets = min(max(512 // size, 1), _MOST_SETS)
        turns = np.linalg.qr(rng.standard_normal((sets, LANES, dimension, dimension)))[0]
    return Rule(np.ascontiguousarray((nodes @ turns.mT).transpose(0, 2, 3, 1)), np.log(weights))
