"""Newton steps for the links, from counts at points of ``z_D``. Starts and MCEM share them."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppl_models.mdgmm import priors
from ppl_models.mdgmm.gaussian import outer
from ppl_models.mdgmm.links import Links

_LONGEST_STEP = 1.5  # in any coefficient: a quadratic is a poor guide further out


@dataclass(frozen=True)
class LinkScore:
    """The log-likelihood's gradient and curvature in each unit's intercept and slopes."""

    gradient: Tensor  # (unit, 1 + dimension)
    curvature: Tensor  # (unit, 1 + dimension, 1 + dimension)
    counts: Tensor  # (count,)

    def __add__(self, other: "LinkScore") -> "LinkScore":
        return LinkScore(
            self.gradient + other.gradient,
            self.curvature + other.curvature,
            self.counts + other.counts,
        )


def link_score(links: Links, points: Tensor, counts: Tensor, weights: Tensor) -> LinkScore:
    """Differentiate the log-likelihood at (dimension, point, row) points, with their weights."""
    fitted, _, curvature = links.derivatives(points, counts, weights)
    regressors = pad(points, (0, 0, 0, 0, 1, 0), value=1.0)
    gradient = links.observed(counts) @ (regressors * weights).sum(1).T
    regressors = regressors.flatten(1)
    gradient -= fitted.flatten(1) @ regressors.T
    hessian = curvature.flatten(1) @ (regressors[:, None] * regressors).flatten(0, 1).T
    hessian = hessian.unflatten(1, (len(regressors), -1))
    return LinkScore(gradient.double(), hessian.double(), (counts @ weights.sum(0)).double())


def newton_step(links: Links, score: LinkScore, regularised: bool) -> dict[str, Tensor]:
    """Return the links' sites after one Newton step towards their posterior mode."""
    layout = links.layout
    free = pad(layout.linked[:, None].expand(links.loadings.shape), (1, 0), value=1.0)
    gradients = (score.gradient * free).split(layout.units)
    curvatures = (score.curvature * outer(free)).split(layout.units)
    ridge = torch.full_like(free[0], priors.SLOPE_SCALE**-2)
    ridge[0] = priors.INTERCEPT_SCALE**-2
    ridge *= regularised
    sites: dict[str, Tensor] = {}
    if layout.softmax:
        # Levels step separately, each with its own block of the Hessian. The factor makes that
        # exact for two levels, and for equally likely ones.
        sizes = torch.tensor(layout.softmax, dtype=torch.float64)[layout.feature_of_level, None]
        curvature = curvatures[0] * (sizes / (sizes - 1))[..., None]
        values = torch.cat([links.softmax_intercepts[:, None], links.softmax_loadings], 1)
        values = values + _solve(gradients[0] - ridge * values, curvature + ridge.diag())
        values = values - layout.by_feature(values)[layout.feature_of_level] / sizes
        sites |= {"softmax_intercepts": values[:, 0], "softmax_loadings": values[:, 1:]}
    if layout.poisson:
        values = torch.cat([links.poisson_intercepts[:, None], links.poisson_loadings], 1)
        values = values + _solve(gradients[1] - ridge * values, curvatures[1] + ridge.diag())
        sites |= {"poisson_intercepts": values[:, 0], "poisson_loadings": values[:, 1:]}
    if layout.ordinal:
        below = score.counts.split(layout.widths)[3]
        sites |= _ordinal_step(links, gradients[2], curvatures[2], below, ridge, regularised)
    return sites


def _ordinal_step(
    links: Links, gradient: Tensor, curvature: Tensor, below: Tensor, ridge: Tensor, prior: bool
) -> dict[str, Tensor]:
    """Step each feature's first cut, gaps and slopes together, in arrays padded to the widest."""
    has_cut, steps, slopes = links.layout.has_cut, links.steps, links.ordinal_loadings
    cuts = has_cut.shape[1]

    def padded(values: Tensor) -> Tensor:
        return values.new_zeros(*has_cut.shape, *values.shape[1:]).index_put((has_cut,), values)

    def from_here_up(values: Tensor) -> Tensor:  # a step moves its own cut and all later ones
        return values.flip(1).cumsum(1).flip(1)

    gradient, curvature = from_here_up(padded(gradient)), from_here_up(padded(curvature))
    gaps, middle = steps[:, 1:].where(has_cut[:, 1:], 1.0), padded(below)[:, 1:]
    # A middle level's probability has the factor 1 - exp(-gap).
    odds, pseudo = 1 / torch.expm1(gaps), (priors.GAP_SHAPE - 1) * prior
    gap_gradient = (middle * odds + pseudo / gaps - priors.GAP_RATE * prior) * has_cut[:, 1:]
    gap_curvature = middle * odds * (1 + odds) + pseudo / gaps**2
    step_gradient = gradient[..., 0] + torch.cat([-ridge[0] * steps[:, :1], gap_gradient], 1)
    own = torch.cat([ridge[0].expand(len(steps), 1), gap_curvature], 1)
    later = torch.maximum(torch.arange(cuts)[:, None], torch.arange(cuts))
    cross = -curvature[:, :, 0, 1:]
    hessian = torch.cat(
        [
            torch.cat([curvature[:, :, 0, 0][:, later] + torch.diag_embed(own), cross], 2),
            torch.cat([cross.mT, curvature[:, 0, 1:, 1:] + ridge[1:].diag()], 2),
        ],
        1,
    )
    slope_gradient = -gradient[:, 0, 1:] - ridge[1:] * slopes
    change = _solve(torch.cat([step_gradient, slope_gradient], 1), hessian)
    gaps = torch.maximum(gaps + change[:, 1:cuts], gaps / 4).clamp(min=1e-6)
    return {
        "ordinal_first_cuts": steps[:, 0] + change[:, 0],
        "ordinal_gaps": gaps[has_cut[:, 1:]],
        "ordinal_loadings": slopes + change[:, cuts:],
    }


def _solve(gradient: Tensor, hessian: Tensor) -> Tensor:
    floor = 1e-6 + 1e-6 * hessian.diagonal(dim1=1, dim2=2)
    step = torch.linalg.solve(hessian + torch.diag_embed(floor), gradient)
    return step * (_LONGEST_STEP / step.abs().amax(1, keepdim=True)).clamp(max=1)
