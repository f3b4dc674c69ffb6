"""The sampler's Metropolis moves by name, with a count of how often each is accepted."""

import math
from typing import NamedTuple

import numpy as np

from inference.core.chance import accepts, gamma, normalise
from inference.core.compiling import compiled
from inference.core.numerics import uniform

NAMES = (
    "rows' latents by preconditioned Crank-Nicolson",
    "links by IWLS",
    "cuts by random walk",
    "ordinals' scale by random walk",
    "dispersions by random walk",
    "clusters' variances by random walk",
    "shared variances by random walk",
    "factors' scale by random walk",
    "factors' rotation by random walk",
    "layers against the penalty",
    "weights and covariates' slopes by IWLS",
    "splits of a cluster",
    "merges of two",
)
ROWS, LINKS, CUTS, ORDINAL_SCALE, DISPERSION = range(5)
VARIANCES, SHARED, SCALE, ROTATION, PENALTY, MEMBERSHIP, SPLIT, MERGE = range(5, len(NAMES))


class Chance(NamedTuple):
    """A chain's random stream, and each move's count of proposals and of acceptances."""

    stream: np.ndarray
    tally: np.ndarray  # (move, 2)


@compiled("part")
def metropolis(chance: Chance, move: int, log_ratio: float) -> bool:
    """Accept a proposal with probability ``min(1, exp(log_ratio))``."""
    taken = accepts(chance.stream, log_ratio)
    chance.tally[move, 0] += 1
    chance.tally[move, 1] += taken
    return taken


@compiled("entry")
def accepted(chance: Chance, move: int, log_ratio: float) -> bool:
    """Do as `metropolis`, for a move that is written in Python."""
    return metropolis(chance, move, log_ratio)


def generator(chance: Chance) -> np.random.Generator:
    """Seed NumPy from a chain's stream, for such a move. The stream moves on."""
    return np.random.default_rng(int(2**53 * _uniform(chance.stream)))


@compiled("entry")
def _uniform(stream: np.ndarray) -> float:
    return uniform(stream)


@compiled("entry")
def draw_dirichlet(stream: np.ndarray, counts: np.ndarray, concentration: float) -> None:
    """Replace each row of counts by a draw from ``Dirichlet(counts + concentration)``.

    That is a row of gammas, normalised. ``Gamma(a)`` is drawn as ``Gamma(a + 1) U^(1 / a)`` and in
    logarithms, which serves any shape.
    """
    for row in counts:
        for at in range(len(row)):
            shape = row[at] + concentration
            row[at] = math.log(gamma(stream, shape + 1)) + math.log(uniform(stream)) / shape
        normalise(row)
        for at in range(len(row)):
            row[at] = max(row[at], 1e-100)
