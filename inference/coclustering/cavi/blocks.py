"""The compiled forms of a cluster's blocks and of the sticks: see `Family` and `Sticks`.

``spans`` has a row of (kind, size, first slot, end) for each run of blocks of one family.
"""

from math import lgamma, log, log1p

import numpy as np

from inference.coclustering.kinds import (
    COUNT_RATE,
    COUNT_SHAPE,
    GAUSSIAN,
    LEVEL,
    POISSON,
    RATE,
    SHAPE,
    WEIGHT,
)
from inference.core.compiling import compiled


@compiled("part")
def digamma(x: float) -> float:
    """Return the slope of the log of the gamma function."""
    found = 0.0
    while x < 10:
        found, x = found - (2 * x + 1) / (x * (x + 1)), x + 2
    z = 1 / (x * x)
    series = z * (1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z * (1 / 132)))))
    return found + log(x) - 0.5 / x - series


@compiled("part")
def log_evidence(totals: np.ndarray, spans: np.ndarray, priors: np.ndarray) -> float:
    """Return the log marginal density of a cluster's blocks."""
    found = 0.0
    for span in range(len(spans)):
        kind, size, first, end = spans[span, 0], spans[span, 1], spans[span, 2], spans[span, 3]
        if kind == GAUSSIAN:
            prior = (
                lgamma(priors[SHAPE]) - priors[SHAPE] * log(priors[RATE]) - log(priors[WEIGHT]) / 2
            )
        elif kind == POISSON:
            prior = lgamma(priors[COUNT_SHAPE]) - priors[COUNT_SHAPE] * log(priors[COUNT_RATE])
        else:
            prior = size * lgamma(priors[LEVEL]) - lgamma(size * priors[LEVEL])
        for at in range(first, end, size):
            if kind == GAUSSIAN:
                weight, shape, rate = _gaussian(totals, at, priors)
                found += lgamma(shape) - shape * log(rate) - log(weight) / 2 - prior
            elif kind == POISSON:
                shape = priors[COUNT_SHAPE] + totals[at]
                found += lgamma(shape) - shape * log(priors[COUNT_RATE] + totals[at + 1]) - prior
            else:
                whole = 0.0
                for level in range(at, at + size):
                    whole += priors[LEVEL] + totals[level]
                    found += lgamma(priors[LEVEL] + totals[level])
                found -= lgamma(whole) + prior
    return found


@compiled("part")
def to_natural(totals: np.ndarray, spans: np.ndarray, priors: np.ndarray) -> None:
    """Replace a cluster's totals by their coefficients in the expected log-likelihood."""
    for span in range(len(spans)):
        kind, size = spans[span, 0], spans[span, 1]
        for at in range(spans[span, 2], spans[span, 3], size):
            if kind == GAUSSIAN:
                weight, shape, rate = _gaussian(totals, at, priors)
                mean, precision = totals[at + 1] / weight, shape / rate
                totals[at] = (digamma(shape) - log(rate) - precision * mean**2 - 1 / weight) / 2
                totals[at + 1], totals[at + 2] = precision * mean, -precision / 2
            elif kind == POISSON:
                shape, rate = priors[COUNT_SHAPE] + totals[at], priors[COUNT_RATE] + totals[at + 1]
                totals[at], totals[at + 1] = digamma(shape) - log(rate), -shape / rate
            else:
                whole = 0.0
                for level in range(at, at + size):
                    whole += priors[LEVEL] + totals[level]
                whole = digamma(whole)
                for level in range(at, at + size):
                    totals[level] = digamma(priors[LEVEL] + totals[level]) - whole


@compiled("inline")
def _gaussian(totals: np.ndarray, at: int, priors: np.ndarray) -> tuple[float, float, float]:
    weight = priors[WEIGHT] + totals[at]
    squares = max(totals[at + 2] - totals[at + 1] ** 2 / weight, 0.0)
    return weight, priors[SHAPE] + totals[at] / 2, priors[RATE] + squares / 2


@compiled("part")
def sticks(
    sizes: np.ndarray, concentration: float, limit: int, order: np.ndarray, logs: np.ndarray
) -> float:
    """Return `Sticks.log_evidence`, and put `Sticks.expected_log` in ``logs``."""
    count, places, whole = len(sizes), max(limit, len(sizes)), 0.0
    for cluster in range(count):
        at, whole = cluster, whole + sizes[cluster]
        while at and sizes[order[at - 1]] < sizes[cluster]:
            order[at], at = order[at - 1], at - 1
        order[at] = cluster
    best, last = -np.inf, -1  # the rank of the cluster in the last place, or `count` for none
    usual = count if places > count else count - 1
    for rank in range(usual, -1 if concentration > 1 else usual - 1, -1):
        end, onwards = sizes[order[rank]] if rank < count else 0.0, whole
        found = lgamma(concentration + end) - lgamma(concentration + whole)
        for at in range(count):
            if at != rank:
                found += lgamma(1 + sizes[order[at]]) - log1p(onwards / concentration)
                onwards = max(onwards - sizes[order[at]], 0.0)
        found -= (places - count) * log1p(end / concentration)
        if found > best:
            best, last = found, rank
    passed, onwards = 0.0, whole
    for at in range(count):
        if at != last:
            size, both = sizes[order[at]], digamma(1 + concentration + onwards)
            onwards = max(onwards - size, 0.0)
            logs[order[at]] = passed + digamma(1 + size) - both
            passed += digamma(concentration + onwards) - both
    if last < count:
        logs[order[last]] = passed - (places - count) / (concentration + sizes[order[last]])
    return best
