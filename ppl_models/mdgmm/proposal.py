"""Importance sampling points for ``z_D``: scrambled Sobol points, shared by similar rows.

The links cost the same at a point however many rows use it, so sharing pays. But one set for all
rows degenerates when the data are informative. So pairs are split, as in a k-d tree, until each
group's proposal is not much wider than its members' posteriors. At worst each has its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from scipy.stats import norm, qmc
from torch import Tensor

from ppl_models.mdgmm.gaussian import LOG_2PI
from ppl_models.mdgmm.modes import Modes

_SMALLEST_GROUP = 8
_SHARED_POINTS = 4  # a group has this many times the points that one pair would get
_CHUNK = 2**17  # numbers in a working array, to stay in the processor's cache


@dataclass(frozen=True)
class Proposal:
    """Groups of (row, path) pairs, each group with one Gaussian. -1 pads ``members``."""

    rows: Tensor  # (pair,)
    paths: Tensor  # (pair,)
    members: Tensor  # (group, member)
    centre: Tensor  # (group, dimension)
    root: Tensor  # (group, dimension, dimension)
    size: int
    seed: int

    def chunks(self, width: int) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """Yield runs of groups, with their (group, point, dimension) points and log weights."""
        nodes, log_weights = _rule(self.centre.shape[1], self.size, self.seed)
        step = max(1, _CHUNK // (self.size * max(width, self.members.shape[1])))
        for first in range(0, len(self.members), step):
            part = slice(first, first + step)
            root = self.root[part]
            log_volume = root.diagonal(dim1=1, dim2=2).log().sum(1, keepdim=True)
            yield part, self.centre[part, None] + nodes @ root.mT, log_weights + log_volume


def own_points(modes: Modes, size: int, seed: int = 0) -> Proposal:
    """Give each pair points around its own mode."""
    members = torch.arange(len(modes.rows))[:, None]
    root = torch.linalg.cholesky(modes.covariance)
    return Proposal(modes.rows, modes.paths, members, modes.mean, root, size, seed)


def shared_points(modes: Modes, size: int, seed: int) -> Proposal:
    """Group pairs as far as leaves most of them about as good a sample as ``size`` own points."""
    pairs = len(modes.rows)
    if pairs < _SMALLEST_GROUP:
        return own_points(modes, size, seed)
    depth = int(math.log2(pairs / _SMALLEST_GROUP))
    slots = torch.arange(-(-pairs // 2**depth) * 2**depth)[None]
    own_volume = 0.5 * torch.logdet(modes.covariance)
    for _ in range(depth + 1):
        members = slots % pairs  # the padding repeats real pairs, so as not to widen a group
        means, within = modes.mean[members], modes.covariance[members].mean(1)
        centre = means.mean(1)
        offsets = means - centre[:, None]
        between = offsets.mT @ offsets / members.shape[1]
        root = torch.linalg.cholesky(within + between)
        volume = root.diagonal(dim1=1, dim2=2).log().sum(1, keepdim=True)
        if (volume - own_volume[members]).flatten().quantile(0.9) < math.log(_SHARED_POINTS) / 2:
            members = torch.where(slots < pairs, slots, -1)
            shared = size * _SHARED_POINTS
            return Proposal(modes.rows, modes.paths, members, centre, root, shared, seed)
        if members.shape[1] < 2 * _SMALLEST_GROUP:
            break
        widest = (between / within).diagonal(dim1=1, dim2=2).argmax(1)
        along = offsets.gather(2, widest[:, None, None].expand(-1, members.shape[1], 1))[..., 0]
        slots = slots.gather(1, along.argsort(dim=1, stable=True)).view(2 * len(slots), -1)
    return own_points(modes, size, seed)


@lru_cache(maxsize=256)
def _rule(dimension: int, size: int, seed: int) -> tuple[Tensor, Tensor]:
    """Return points x and log weights w such that ``sum(exp(w) f(x))`` estimates f's integral.

    The points are antithetic, and wider than a standard normal to reach a posterior's tails. They
    are calibrated to get that normal's mass, mean and covariance exactly.
    """
    half = qmc.Sobol(dimension, rng=seed).random(size // 2)
    half = (np.floor(half * len(half)) + 0.5) / len(half)  # mid-stratum, so no point is extreme
    width = 1 + 0.6 / math.sqrt(dimension)
    nodes = width * norm.ppf(np.concatenate([half, 1 - half]))
    weights = np.exp(-0.5 * (1 - width**-2) * (nodes**2).sum(axis=1))
    weights /= weights.sum()
    variances, axes = np.linalg.eigh(nodes.T * weights @ nodes)
    nodes = nodes @ (axes / np.sqrt(variances) @ axes.T)
    log_normal = -0.5 * ((nodes**2).sum(axis=1) + dimension * LOG_2PI)
    return torch.from_numpy(nodes), torch.from_numpy(np.log(weights) - log_normal)


def base_size(dimension: int) -> int:
    """Return the fewest points that serve one pair: a power of two, at least 4 a dimension."""
    return max(8, 2 ** math.ceil(math.log2(4 * dimension)))
