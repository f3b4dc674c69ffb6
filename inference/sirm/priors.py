"""Newton's method for the learned hyperparameters, given the blocks' statistics."""

from collections.abc import Mapping

import numpy as np

from inference.sirm.compiled.blocks import ROWS, Blocks
from inference.sirm.compiled.evidence import BETA, GAMMA, NORMAL, TIMES, evidence_of
from inference.sirm.compiled.staging import staged
from ppl_models.sirm.collapsed import Hyperprior

_SPACING = 0.01  # of the differences that give a Newton step
_STENCIL = _SPACING * np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])
_LENGTHS = np.array([0, 0.03, 0.1, 0.3, 1])
_OF_BLOCKS = ("block_prior", "diagonal_prior", "background_prior", "weight_prior")


def suited(
    blocks: Blocks, hyper: Mapping[str, np.ndarray], learned: Mapping[str, Hyperprior], steps: int
) -> dict[str, np.ndarray]:
    """Take some steps for each of the blocks' learned priors."""
    found = dict(hyper)
    for name in (name for name in _OF_BLOCKS if name in learned):
        batch = blocks.batch[:, : staged(blocks, ROWS[name])]
        family, counts = GAMMA if blocks.corrected else BETA, batch[2:4]
        if name == "weight_prior":
            family, counts = NORMAL, batch[2:5]
        for _ in range(steps):
            found[name] = stepped(found[name], learned[name], family, counts, batch[TIMES])
    return found


def stepped(
    value: np.ndarray, prior: Hyperprior, family: int, counts: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Climb in the logarithms, given (kind, term) statistics and how often each term counts.

    A concentration is a Beta's second shape, beside a first of 1.
    """
    floor, rate = (np.resize(part, (2, 1)) for part in prior)
    free = np.array([[prior.floor.ndim], [1]])

    def score(logs: np.ndarray) -> np.ndarray:
        shapes = np.where(free, floor + np.exp(logs), 1)
        evidence = evidence_of(family, shapes[..., None], *counts) @ times
        return evidence + (logs - rate * np.exp(logs)).sum(axis=0)

    logs = np.log(np.resize(value, (2, 1)) - floor)
    here, *near = score(logs + _STENCIL)
    ahead, behind = np.array(near[::2]), np.array(near[1::2])
    first, second, both = (2 * here - ahead - behind) / _SPACING**2
    cross = (both - first - second) / 2
    bends, axes = np.linalg.eigh([[first, cross], [cross, second]])
    step = axes @ ((ahead - behind)[:2] / (2 * _SPACING) @ axes / (np.abs(bends) + 1e-3))
    trials = (logs + np.outer(step / max(np.abs(step).max() / 2, 1), _LENGTHS)).clip(-19, 19)
    best = floor[:, 0] + np.exp(trials[:, score(trials).argmax()])
    return best if prior.floor.ndim else best[1]
