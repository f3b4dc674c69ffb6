"""The guide's Gaussian for each row and path.

The continuous cells are conditioned on exactly. Each discrete count stands in by a learned Gaussian
factor, ``exp(level + shift @ z - |root' z|^2 / 2)``. So no row has parameters of its own, and
minibatches work.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import pyro
import torch
from torch import Tensor
from torch.nn.functional import pad

from ppl_models.mdgmm.deep.parameters import Layer
from ppl_models.mdgmm.links import DiscreteCells, times
from ppl_models.mdgmm.program import Observations


class Paths(NamedTuple):
    """Each path's prior, its Gaussian latents, and the continuous columns' regression on them."""

    log_prior: Tensor  # (path,), or (row, path)
    mean: Tensor  # (path, axis), of which links read the last
    covariance: Tensor  # (path, axis, axis)
    columns: Layer | None  # with a component for each path, on the first axes


def approximate(paths: Paths, rows: Observations, links: bool) -> tuple[Tensor, Tensor, Tensor]:
    """Return each (row, path)'s log joint density, and the mean and covariance of its latents.

    All is multiplied in natural parameters, ``exp(level + shift @ z - z @ precision @ z / 2)``.
    """
    axes = paths.mean.shape[1]
    precision, log_det = _invert(paths.covariance)
    shift = times(precision, paths.mean)
    level = paths.log_prior - 0.5 * (log_det + (shift * paths.mean).sum(-1))
    if paths.columns is not None:
        means, loadings, noise = paths.columns
        loadings = pad(loadings, (0, axes - loadings.shape[2]))
        residual = (rows.continuous[:, None] - means) * rows.seen[:, None]
        misfit = (residual.square() / noise).sum(-1) + rows.seen @ (2 * math.pi * noise).log().T
        level = level - 0.5 * misfit + rows.log_jacobian[:, None]
        shift = shift + torch.einsum("rpc,pca->rpa", residual / noise, loadings)
        seen = rows.seen[:1] if bool(rows.seen.all()) else rows.seen  # then all rows share it
        products = loadings[..., None] * loadings[:, :, None] / noise[..., None, None]
        precision = precision + torch.einsum("rc,pcab->rpab", seen, products)
    if links:
        level = level + rows.counts @ pyro.param("factor_level")
    if links and axes:
        root = pyro.param("factor_root")
        slope = torch.tensordot(rows.counts, pyro.param("factor_shift"), 1)
        curvature, before = torch.tensordot(rows.counts, root @ root.mT, 1), axes - root.shape[-1]
        shift = shift + pad(slope, (before, 0))
        precision = precision + pad(curvature, (before, 0, before, 0))
    covariance, log_det = _invert(precision)
    mean = times(covariance, shift)
    return level + 0.5 * ((shift * mean).sum(-1) - log_det), mean, covariance


def first_factors(
    centres: Tensor, cells: Callable[[int, Tensor], DiscreteCells]
) -> dict[str, Tensor]:
    """Expand each count's log-likelihood to second order, at each path's mean of the linked axes.

    ``cells`` gives the links on a path, at some points.
    """
    levels, shifts, roots = [], [], []
    counts = torch.eye(cells(0, centres[0]).event_shape[0], dtype=torch.float64)
    for path, centre in enumerate(centres):
        gradient, hessian = counts[:, :0], counts[:, :0, None][..., :0]
        with torch.enable_grad():  # each count has its own copy of the point
            point = centre.repeat(len(counts), 1).requires_grad_()
            value = cells(path, point).log_prob(counts)
            if len(centre):
                (gradient,) = torch.autograd.grad(value.sum(), point, create_graph=True)
                rows = [
                    torch.autograd.grad(-g.sum(), point, retain_graph=True)[0] for g in gradient.T
                ]
                gradient, hessian = gradient.detach(), torch.stack(rows, 1)
        levels.append(value.detach() - (gradient + 0.5 * hessian @ centre) @ centre)
        shifts.append(gradient + hessian @ centre)
        roots.append(torch.linalg.cholesky(hessian + 1e-4 * torch.eye(len(centre))))
    parts = {"level": levels, "shift": shifts, "root": roots}
    return {
        f"factor_{name}": torch.stack(part, 1) for name, part in parts.items() if part[0].numel()
    }


def _invert(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Return the inverses and log determinants of positive definite matrices."""
    if matrices.shape[-1] <= 1:
        return matrices.reciprocal(), matrices.log().sum((-2, -1))
    root = torch.linalg.cholesky(matrices)
    return torch.cholesky_inverse(root), 2 * root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
