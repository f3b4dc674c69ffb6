"""The M-step's closed forms for the layers and the weights."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from inference.mdgmm.compiled.arrays import Statistics, unpacking
from ppl_models.mdgmm import priors
from ppl_models.mdgmm.architecture import Shape
from ppl_models.mdgmm.deep.parameters import Parameters
from ppl_models.mdgmm.links import times

LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Regression:
    """A layer's expected moments, by (component, output), with x its input after a leading 1."""

    xx: Tensor
    xy: Tensor
    yy: Tensor


def maximise(
    parameters: Parameters,
    path_counts: Tensor,
    layers: Mapping[str, Regression],
    penalty: Mapping[str, Tensor],
) -> Parameters:
    """Return weights and layers that raise the expected log posterior.

    ``penalty`` is the gradient of that term, by site. It has no closed-form maximum, so it
    enters the equations as a constant. The caller checks that the step is an ascent.
    """
    sites = _weights(parameters, path_counts, penalty)
    for name, moments in layers.items():
        sites |= _layer(parameters, parameters.model.architecture.layers[name], moments, penalty)
    return parameters.with_sites(sites)


def regressions(parameters: Parameters, sums: Statistics) -> dict[str, Regression]:
    """Return each layer's moments. Those of the inner layers follow from the frontier's."""
    architecture, (affine, residual) = parameters.model.architecture, parameters.lift
    order = np.roll(np.arange(sums.gradient.shape[2]), 1)  # the 1 goes first
    places = unpacking(len(order))[np.ix_(order, order)]
    by_path = torch.from_numpy(sums.moments[:, places])
    moments = affine @ by_path @ affine.mT + by_path[:, :1, :1] * residual
    layers = {}
    for name, span in list(architecture.spans.items())[1:]:
        shape = architecture.layers[name]
        source = architecture.spans[shape.source]
        x, y = [0, *range(source.start + 1, source.stop + 1)], slice(span.start + 1, span.stop + 1)
        summed = moments.new_zeros(shape.components, *moments.shape[1:])
        summed.index_add_(0, torch.from_numpy(architecture.components[name]), moments)
        xx = summed[:, x][:, None, :, x].expand(-1, shape.dimension, -1, -1)
        layers[name] = Regression(xx, summed[:, y, x], summed[:, y, y].diagonal(dim1=1, dim2=2))
    if name := architecture.emitter or "":
        size, columns = architecture.layers[name].inputs + 1, sums.squares.shape[1]
        squares, cross = sums.hessian[:, :columns], sums.gradient[:, :columns]
        parts = squares[..., places[:size, :size]], cross[..., order[:size]], sums.squares[..., 0]
        layers[name] = Regression(*map(torch.from_numpy, parts))
    return layers


def _weights(
    parameters: Parameters, path_counts: Tensor, penalty: Mapping[str, Tensor]
) -> dict[str, Tensor]:
    """Maximise ``sum (rows + exponent) log weights`` in each stack."""
    model, sites = parameters.model, {}
    counts = path_counts.view(model.architecture.path_shape)
    exponent = (
        priors.weights_exponent(model.scales.weight_concentration) if model.regularised else 0
    )
    for stack, others in (("tail", (1, 2)), ("continuous", 2), ("discrete", 1)):
        if (name := f"{stack}_weights") in parameters.sites:
            own = (counts.sum(others) + exponent).clamp(min=1e-10)
            if name in penalty:
                old = parameters.sites[name]
                mean = (old * penalty[name]).sum(-1, keepdim=True)
                own = torch.maximum(own + old * (penalty[name] - mean), own / 4)
            sites[name] = own / own.sum(-1, keepdim=True)
    return sites


def _layer(
    parameters: Parameters,
    shape: Shape,
    moments: Regression,
    penalty: Mapping[str, Tensor],
) -> dict[str, Tensor]:
    """Solve for the means and loadings b given the noise v, and then for the noise::

    b = (E[x x'] + v / prior variance)^-1 E[x y]
    v = (E[(y - b'x)^2] + 2 scale) / (rows + 2 shape + 2)
    """
    model, regularised = parameters.model, parameters.model.regularised
    means, loadings, noise = (f"{shape.name}_{s}" for s in ("means", "loadings", "noise_variance"))
    variance = parameters.sites[noise]
    offsets = shape.components if shape.tied else 1
    if offsets > 1:
        moments = _share_slopes(moments)
    ridge = variance.new_full((offsets + shape.inputs,), model.scales.loading_scale**-2)
    ridge[:offsets] = model.mean_scale(shape) ** -2
    ridge = variance[..., None] * ridge * regularised + 1e-10
    target = moments.xy.clone()
    if means in penalty:
        gradient = penalty[means].T[None] if shape.tied else penalty[means][..., None]
        target[..., :offsets] += variance[..., None] * gradient
    if loadings in penalty:
        target[..., offsets:] += variance[..., None] * penalty[loadings]
    solution = torch.linalg.solve(moments.xx + torch.diag_embed(ridge), target)

    squares = moments.yy + (solution * (times(moments.xx, solution) - 2 * moments.xy)).sum(-1)
    squares = squares + 2 * model.scales.noise_scale * regularised
    count = moments.xx.diagonal(dim1=2, dim2=3)[..., :offsets].sum(-1)
    count = count + 2 * (priors.NOISE_SHAPE + 1) * regularised + 1e-10
    if noise in penalty:
        count = torch.maximum(count - 2 * variance * penalty[noise], count / 2)
    return {
        means: solution[0, :, :offsets].T if shape.tied else solution[..., 0],
        loadings: solution[..., offsets:],
        noise: (squares / count).clamp(min=LEAST_NOISE),
    }


def _share_slopes(moments: Regression) -> Regression:
    """Join the components' regressions into one, with an indicator for each component."""
    xx, xy = moments.xx, moments.xy
    cross = xx[:, :, 0, 1:].transpose(0, 1)
    upper = torch.cat([torch.diag_embed(xx[:, :, 0, 0].T), cross], 2)
    lower = torch.cat([cross.mT, xx[:, :, 1:, 1:].sum(0)], 2)
    return Regression(
        torch.cat([upper, lower], 1)[None],
        torch.cat([xy[..., 0].T, xy[..., 1:].sum(0)], 1)[None],
        moments.yy.sum(0, keepdim=True),
    )
