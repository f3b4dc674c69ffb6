"""The log-likelihood of a link's cells, with its slope and curvature in their predictor."""

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import exp, log
from inference.mdgmm.gibbs.compiled.arrays import ORDINAL, POISSON

LINEAR, TERM, SCORE, BEND = range(4)  # the first of `Room.lines`
_MOST = 300.0  # keeps a product of two exponentials in range


@compiled("part")
def evaluate(
    kind: int, lines: np.ndarray, outcomes: np.ndarray, trials: np.ndarray, cuts: np.ndarray
) -> None:
    """Fill the lines `TERM`, `SCORE` and `BEND` from `LINEAR`. A softmax's level is a logistic."""
    linear, term, score, bend = lines[LINEAR], lines[TERM], lines[SCORE], lines[BEND]
    if kind == POISSON:
        for at in range(len(outcomes)):
            rate = trials[at] * bounded_exp(linear[at])
            term[at], score[at] = outcomes[at] * linear[at] - rate, outcomes[at] - rate
            bend[at] = rate
    elif kind == ORDINAL:
        for at in range(len(outcomes)):
            score[at], bend[at] = cuts[np.uint32(outcomes[at])], cuts[np.uint32(outcomes[at] + 1)]
        for at in range(len(outcomes)):
            lower, upper = score[at], bend[at]
            under = 1 / (1 + bounded_exp(linear[at] - upper))
            over = 1 / (1 + bounded_exp(lower - linear[at]))
            term[at] = trials[at] * log(under * over * (1 - bounded_exp(lower - upper)))
            score[at] = trials[at] * (under - over)
            bend[at] = trials[at] * (under * (1 - under) + over * (1 - over))
    else:
        for at in range(len(outcomes)):
            odds = bounded_exp(linear[at])
            chance = odds / (1 + odds)
            term[at] = outcomes[at] * min(linear[at], _MOST) - trials[at] * log(1 + odds)
            score[at] = outcomes[at] - trials[at] * chance
            bend[at] = trials[at] * chance * (1 - chance)


@compiled("part")
def add_exponentials(out: np.ndarray, linear: np.ndarray) -> None:
    """Add a softmax level's unnormalised chances."""
    for at in range(len(out)):
        out[at] += bounded_exp(linear[at])


@compiled("part")
def logarithms(out: np.ndarray) -> None:
    """Take them in place."""
    for at in range(len(out)):
        out[at] = log(out[at])


@compiled("inline")
def bounded_exp(x: float) -> float:
    """The exponential, flat far beyond where any data could put it."""
    return exp(min(max(x, -_MOST), _MOST))
