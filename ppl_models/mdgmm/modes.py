"""The mode and curvature of ``z_D`` for each row and path, around which points are drawn."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ppl_models.mdgmm.gaussian import LOG_2PI, Conditional, times
from ppl_models.mdgmm.links import Links

_MOST_STEPS = 60
_FLATTENING = 0.75  # a steep link's likelihood has a far longer tail than its curvature says
_DECREMENT = 0.1  # nats that a further Newton step would gain
_LONGEST_STEP = 8.0  # in prior standard deviations


@dataclass(frozen=True)
class Modes:
    """The (row, path) pairs that matter, in the order of the rows.

    Each has the Gaussian factor ``exp(shift z - z' precision z / 2)`` that matches the discrete
    cells' likelihood at the pair's mode.
    """

    rows: Tensor
    paths: Tensor
    shift: Tensor  # (pair, dimension)
    precision: Tensor  # (pair, dimension, dimension)

    def take(self, pairs: Tensor) -> "Modes":
        """Select pairs."""
        return Modes(self.rows[pairs], self.paths[pairs], self.shift[pairs], self.precision[pairs])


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
    modes = Modes(rows, paths, torch.zeros_like(centre), torch.zeros_like(precision))
    height = torch.full_like(base, -torch.inf)
    evidence, active = height.clone(), torch.arange(len(rows))
    for _ in range(_MOST_STEPS):
        trial, own = mode[active] + step[active], counts.index_select(1, rows[active])
        offset = trial - centre[active]
        pull = times(precision[active], offset)
        value = links.log_likelihood(trial.T[:, None], own)[0] - 0.5 * (pull * offset).sum(1)
        slope, hessian = links.expand(trial, own)
        rose = value > height[active]
        fell, moved, gradient = active[~rose], active[rose], (slope - pull)[rose]
        step[fell] /= 4

        hessian, prior_precision = hessian[rose], precision[moved]
        diagonal = hessian.diagonal(dim1=1, dim2=2)
        diagonal += 1e-12 * diagonal.sum(1, keepdim=True)  # against rounding, at huge counts
        root = torch.linalg.cholesky(hessian + prior_precision)
        newton = torch.cholesky_solve(gradient[..., None], root)[..., 0]
        length = (newton * times(prior_precision, newton)).sum(1).sqrt()
        mode[moved], height[moved] = trial[rose], value[rose]
        step[moved] = newton * (_LONGEST_STEP / length).clamp(max=1)[:, None]
        # The stand-in is flatter than the likelihood, and leaves the Newton step's end as the mode.
        modes.precision[moved] = _FLATTENING * hessian
        modes.shift[moved] = slope[rose] + times(
            hessian, _FLATTENING * (trial[rose] + newton) - newton
        )
        reached = base[moved] + value[rose]
        log_volume = 0.5 * dimension * LOG_2PI - root.diagonal(dim1=1, dim2=2).log().sum(1)
        evidence[moved] = reached + normaliser[moved] + log_volume

        # A concave likelihood lies under its tangent, which bounds what a path can still reach.
        prior = spread[conditional.pattern[rows[moved]], paths[moved]]
        bound = reached + 0.5 * (gradient * times(prior, gradient)).sum(1)
        hopeful = bound > evidence.view(shape).amax(1)[rows[moved]] - margin
        unfinished = 0.5 * (gradient * newton).sum(1) > _DECREMENT
        active = torch.cat([fell, moved[hopeful & unfinished]])
        if not len(active):
            break
    kept = evidence >= evidence.view(shape).amax(1)[rows] - margin
    return modes.take(kept.nonzero()[:, 0])
