"""The exact part of the posterior: each path's Gaussian, given a row's continuous cells.

Only the frontier, the latents that touch data, is conditioned row by row. Every other latent is
linear in it, by a map that depends on the path alone.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.parameters import Parameters

LOG_2PI = math.log(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Conditional:
    """The frontier's Gaussian for each row and path. Rows with the same gaps share a covariance."""

    log_joint: Tensor  # (row, path): the path's weight times the continuous cells' density
    mean: Tensor  # (row, path, frontier)
    covariance: Tensor  # (pattern, path, frontier, frontier)
    pattern: Tensor  # (row,)
    link_dimension: int

    @property
    def linked(self) -> slice:
        """Where ``z_D`` lies in the frontier."""
        return slice(self.mean.shape[-1] - self.link_dimension, None)


def condition(parameters: Parameters, design: Design) -> Conditional:
    """Condition every path on each row's observed continuous cells."""
    architecture, frontier = parameters.architecture, parameters.architecture.frontier
    mean, covariance = parameters.latent
    mean, covariance = mean[:, frontier], covariance[:, frontier][:, :, frontier]
    log_weights, (patterns, pattern) = parameters.path_weights.log(), design.patterns
    if architecture.emitter is None:
        log_joint, mean = log_weights.expand(len(design), -1), mean.expand(len(design), -1, -1)
        return Conditional(log_joint, mean, covariance[None], pattern, len(frontier))

    layer, component = parameters.emitter
    loadings = pad(layer.loadings, (0, len(frontier) - layer.loadings.shape[2]))
    scaled = loadings / layer.noise_variance[..., None]
    residual = (design.continuous - layer.means[:, None]) * design.seen  # (component, row, column)
    misfit = (residual.square() @ layer.noise_variance.reciprocal()[..., None])[..., 0]
    misfit = misfit + (layer.noise_variance.log() + LOG_2PI) @ design.seen.T
    information = patterns @ (scaled[..., None] * loadings[:, :, None]).flatten(2)

    prior_precision, prior_log_determinant = invert(covariance)
    information = information[component].transpose(0, 1).unflatten(2, covariance.shape[1:])
    covariance, log_determinant = invert(prior_precision + information)
    prior_shift = times(prior_precision, mean)
    shift = (residual @ scaled)[component].transpose(0, 1) + prior_shift
    if len(patterns) == 1:
        posterior_mean = (shift.transpose(0, 1) @ covariance[0]).transpose(0, 1)
    else:
        posterior_mean = times(covariance[pattern], shift)
    by_path = prior_log_determinant + (prior_shift * mean).sum(-1) + log_determinant
    deviance = misfit[component].T + by_path[pattern] - (shift * posterior_mean).sum(-1)
    log_joint = log_weights - 0.5 * deviance + design.log_jacobian[:, None]
    return Conditional(log_joint, posterior_mean, covariance, pattern, architecture.link_dimension)


def lift(parameters: Parameters) -> tuple[Tensor, Tensor]:
    """Regress ``[1, latents]`` on ``[1, frontier]`` on each path: the map and what it leaves."""
    (mean, covariance), frontier = parameters.latent, parameters.architecture.frontier
    cross = covariance[:, :, frontier]
    slope = cross @ invert(cross[:, frontier])[0]
    affine = torch.cat([(mean - times(slope, mean[:, frontier]))[..., None], slope], 2)
    affine = pad(affine, (0, 0, 1, 0))
    affine[:, 0, 0] = 1
    return affine, pad(covariance - slope @ cross.mT, (1, 0, 1, 0))


def invert(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Return the inverses and log determinants of positive definite matrices."""
    if matrices.shape[-1] == 1:
        return matrices.reciprocal(), matrices[..., 0, 0].log()
    root = torch.linalg.cholesky(matrices)
    return torch.cholesky_inverse(root), 2 * root.diagonal(dim1=-2, dim2=-1).log().sum(-1)


def times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Multiply each of many small matrices by its vector."""
    return (matrices @ vectors[..., None])[..., 0]
