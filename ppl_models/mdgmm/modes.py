"""The mode and curvature of ``z_D`` for each row and path, around which points are drawn."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ppl_models.mdgmm.gaussian import LOG_2PI, Conditional, invert, times
from ppl_models.mdgmm.links import Links

_MOST_STEPS = 60
_DECREMENT = 0.02  # nats that a further Newton step would gain
_LONGEST_STEP = 4.0  # in prior standard deviations


@dataclass(frozen=True)
class Modes:
    """Laplace approximations for the (row, path) pairs that matter, in the order of the rows."""

    rows: Tensor
    paths: Tensor
    mean: Tensor  # (pair, dimension)
    covariance: Tensor  # (pair, dimension, dimension)

    def take(self, pairs: Tensor) -> "Modes":
        """Select pairs."""
        return Modes(self.rows[pairs], self.paths[pairs], self.mean[pairs], self.covariance[pairs])


def find_modes(conditional: Conditional, links: Links, counts: Tensor, margin: float) -> Modes:
    """Climb each pair's log-concave posterior, and drop paths ``margin`` nats behind a row's best.

    Every decision is a row's own, so its answer does not depend on the other rows.
    """
    shape, dimension = conditional.log_joint.shape, conditional.link_dimension
    rows, paths = torch.arange(shape.numel()) // shape[1], torch.arange(shape.numel()) % shape[1]
    centre, precision, normaliser = conditional.link_prior(rows, paths)
    base, counts = conditional.log_joint.flatten(), counts.T.contiguous()
    spread = conditional.covariance[..., conditional.linked, conditional.linked]

    mode, step = centre.clone(), torch.zeros_like(centre)
    covariance, height = torch.zeros_like(precision), torch.full_like(base, -torch.inf)
    evidence, active = height.clone(), torch.arange(len(rows))
    for _ in range(_MOST_STEPS):
        trial = mode[active] + step[active]
        value, gradient, hessian = links.expand(trial, counts.index_select(1, rows[active]))
        pull = times(precision[active], trial - centre[active])
        value = value - 0.5 * (pull * (trial - centre[active])).sum(1)
        rose = value > height[active]
        fell, moved, gradient = active[~rose], active[rose], (gradient - pull)[rose]
        step[fell] /= 4

        curvature = hessian[rose] + precision[moved]
        jitter = 1e-12 * curvature.diagonal(dim1=1, dim2=2)  # against rounding, at huge counts
        inverse, log_determinant = invert(curvature + torch.diag_embed(jitter))
        newton = times(inverse, gradient)
        length = (newton * times(precision[moved], newton)).sum(1).sqrt()
        mode[moved], height[moved], covariance[moved] = trial[rose], value[rose], inverse
        step[moved] = newton * (_LONGEST_STEP / length).clamp(max=1)[:, None]
        reached = base[moved] + value[rose]
        evidence[moved] = (
            reached + normaliser[moved] + 0.5 * (dimension * LOG_2PI - log_determinant)
        )

        # A concave likelihood lies under its tangent, which bounds what a path can still reach.
        prior = spread[conditional.pattern[rows[moved]], paths[moved]]
        bound = reached + 0.5 * (gradient * times(prior, gradient)).sum(1)
        hopeful = bound > evidence.view(shape).amax(1)[rows[moved]] - margin
        done = 0.5 * (gradient * newton).sum(1) < _DECREMENT
        mode[moved[done]] += newton[done]
        active = torch.cat([fell, moved[hopeful & ~done]])
        if not len(active):
            break
    kept = evidence >= evidence.view(shape).amax(1)[rows] - margin
    return Modes(rows, paths, mode, covariance).take(kept.nonzero()[:, 0])
