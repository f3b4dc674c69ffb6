"""Importance sampling points for ``z_D``: scrambled Sobol points around each pair's own mode.

Points that all rows share would be cheaper, but their weights degenerate in more than two or three
dimensions. Nor can the points stay put while the parameters change, or a variance gains by
collapsing onto them. So a proposal is the path's present Gaussian times a fixed Gaussian stand-in
for the discrete cells, and moves smoothly with the parameters.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from scipy.special import ndtri, softmax
from scipy.stats import qmc
from torch import Tensor

from ppl_models.mdgmm.gaussian import LOG_2PI, Conditional, outer, times
from ppl_models.mdgmm.modes import Modes

_SCRAMBLES = 6
_ROTATIONS = 509
_CHUNK = 2**18  # numbers in a working array, to stay in the processor's cache


@dataclass(frozen=True)
class Proposal:
    """Which pairs get points, how many, and the precision in which the links are evaluated.

    If ``rotated``, each row turns the points its own way. Its answer then depends on its place in
    the batch, but the rows' errors no longer add up, and an optimiser cannot exploit them.
    """

    modes: Modes
    size: int
    seed: int = 0
    dtype: torch.dtype = torch.float64
    rotated: bool = False


@dataclass(frozen=True)
class Sample:
    """Each pair's points, ``centre + root @ node``, and their log weights under its Gaussian."""

    nodes: Tensor  # (point, dimension)
    centre: Tensor  # (pair, dimension)
    root: Tensor  # (pair, dimension, dimension)
    log_weights: Tensor  # (point, pair)
    dtype: torch.dtype

    def chunks(self, width: int) -> Iterator[tuple[slice, Tensor]]:
        """Yield runs of pairs, with their (dimension, point, pair) points."""
        step, nodes = max(16, _CHUNK // (len(self.nodes) * width)), self.nodes.to(self.dtype)
        root = self.root.permute(1, 2, 0).to(self.dtype).contiguous()
        centre = self.centre.T[:, None].to(self.dtype).contiguous()
        for first in range(0, len(self.centre), step):
            part = slice(first, first + step)
            yield part, (nodes @ root[..., part]).add_(centre[..., part])

    def moments(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Return each pair's mean and covariance under normalised (point, pair) weights."""
        mean = weights.T @ self.nodes
        covariance = (weights.T @ outer(self.nodes).flatten(1)).view(self.root.shape) - outer(mean)
        return self.centre + times(self.root, mean), self.root @ covariance @ self.root.mT


def draw(proposal: Proposal, conditional: Conditional) -> Sample:
    """Place the points for the present parameters."""
    modes = proposal.modes
    nodes, log_weights = _rule(conditional.link_dimension, proposal.size, proposal.seed)
    mean, precision, normaliser = conditional.link_prior(modes.rows, modes.paths)
    lower = torch.linalg.cholesky(precision + modes.precision)
    identity = torch.eye(mean.shape[1], dtype=mean.dtype)
    root = torch.linalg.solve_triangular(lower, identity, upper=False).mT.contiguous()
    if proposal.rotated:
        root = root @ _rotations(len(identity), proposal.seed)[modes.rows % _ROTATIONS]
    offset = times(root, times(root.mT, modes.shift - times(modes.precision, mean)))
    # The Gaussian's log density is a quadratic in the node.
    pull = times(precision, offset)
    constant = (
        normaliser - 0.5 * (pull * offset).sum(1) - lower.diagonal(dim1=1, dim2=2).log().sum(1)
    )
    quadratic = outer(nodes).flatten(1) @ (root.mT @ precision @ root).flatten(1).T
    log_density = constant - nodes @ times(root.mT, pull).T - 0.5 * quadratic
    return Sample(nodes, mean + offset, root, log_density + log_weights[:, None], proposal.dtype)


@lru_cache(maxsize=256)
def _rule(dimension: int, size: int, seed: int) -> tuple[Tensor, Tensor]:
    """Return points x and log weights w such that ``sum(exp(w) f(x))`` estimates f's integral.

    The points are antithetic, and wider than a standard normal to reach a posterior's tails. They
    are calibrated to get that normal's mass, mean and covariance exactly.
    """
    width, rng, rules = 1 + 0.5 / math.sqrt(dimension), np.random.default_rng(seed), []
    for _ in range(_SCRAMBLES):
        half = qmc.Sobol(dimension, rng=rng).random(size // 2)
        half = (np.floor(half * len(half)) + 0.5) / len(half)  # mid-stratum, so none is extreme
        nodes = width * ndtri(np.concatenate([half, 1 - half]))
        weights = softmax(-0.5 * (1 - width**-2) * (nodes**2).sum(axis=1))
        rules.append((nodes, weights, *np.linalg.eigh(nodes.T * weights @ nodes)))
    # A small set can be nearly flat in some direction, so the roundest of a few is taken.
    nodes, weights, variances, axes = max(rules, key=lambda rule: rule[2][0])
    nodes = nodes @ (axes / np.sqrt(variances) @ axes.T)
    log_normal = -0.5 * ((nodes**2).sum(axis=1) + dimension * LOG_2PI)
    return torch.from_numpy(nodes), torch.from_numpy(np.log(weights) - log_normal)


@lru_cache(maxsize=64)
def _rotations(dimension: int, seed: int) -> Tensor:
    noise = np.random.default_rng(seed).standard_normal((_ROTATIONS, dimension, dimension))
    left, _, right = np.linalg.svd(noise)
    return torch.from_numpy(left @ right)


def base_size(dimension: int, each: float = 4) -> int:
    """Return the fewest points that serve one pair: a power of two, at least ``each`` an axis."""
    return max(8, 2 ** math.ceil(math.log2(each * dimension)))
