"""EM steps with one proposal, with Anderson acceleration and a guard against falling.

While the proposal stays the same, the objective is an ordinary function of the parameters. So
a step can be extrapolated from the last few, and kept only if the objective rises.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from inference.mdgmm.mcem.expectation import Block, Statistics, expect
from inference.mdgmm.mcem.maximisation import maximise
from ppl_models.mdgmm.parameters import Parameters, constrain, unconstrain
from ppl_models.mdgmm.priors import penalty, priors

_MEMORY = 6
# The proposal grows stale as the links change.
# These shares of the weights' first effective size end a round, and refuse a jump.
_WORN, _SPENT = 0.7, 0.6
_LONGEST_JUMP = 1.0  # past the plain step, in any unconstrained parameter
_SHARES = (1.0, 0.3, 0.05)  # of the plain step, tried in turn


@dataclass(frozen=True)
class Point:
    """Parameters, with their E-step and their objective."""

    parameters: Parameters
    statistics: Statistics
    objective: float
    pull: dict[str, Tensor]


@dataclass(frozen=True)
class Objective:
    """The log-likelihood, plus the log prior, less the penalty: the program's log density."""

    blocks: Sequence[Block]
    start: Parameters
    regularised: bool
    separation: float

    @cached_property
    def _priors(self) -> dict:
        return priors(self.start.architecture, self.start.layout) if self.regularised else {}

    def at(self, parameters: Parameters) -> Point:
        """Evaluate the objective."""
        statistics, pull = expect(parameters, self.blocks), {}
        value = statistics.log_likelihood
        value += sum(float(p.log_prob(parameters.sites[name])) for name, p in self._priors.items())
        with torch.enable_grad():
            latent = {
                name: site.detach().requires_grad_()
                for name, site in parameters.sites.items()
                if name.startswith(("tail", "discrete"))
            }
            cost = penalty(parameters.with_sites(latent), self.separation, self.regularised)
            if cost is not None:
                term = -statistics.rows * cost
                pull = dict(
                    zip(
                        latent,
                        torch.autograd.grad(term, [*latent.values()], materialize_grads=True),
                        strict=True,
                    )
                )
                value += float(term.detach())
        return Point(parameters, statistics, value, pull)

    def climb(self) -> Iterator[Point]:
        """Yield the start and ever higher points, until no step rises or the points wear out."""
        point = self.at(self.start)
        fresh = point.statistics.effective_size
        visited: list[tuple[Tensor, Tensor]] = []
        while True:
            yield point
            if point.statistics.effective_size < _WORN * fresh:
                return
            here = _flatten(point.parameters)
            stepped = maximise(point.parameters, point.statistics, self.regularised, point.pull)
            visited = [*visited[-_MEMORY:], (here, _flatten(stepped) - here)]
            higher = None
            if len(visited) > 1:
                higher = self._try(_extrapolate(visited), point, _SPENT * fresh)
            if higher is None:
                visited = visited[-1:]
                trials = (self._try(here + share * visited[0][1], point) for share in _SHARES)
                higher = next(filter(None, trials), None)
            if higher is None:
                return
            point = higher

    def _try(self, vector: Tensor, current: Point, least_size: float = 0) -> Point | None:
        reached = self.at(self._unflatten(vector))
        rose = current.objective <= reached.objective < math.inf
        return reached if rose and reached.statistics.effective_size >= least_size else None

    def _unflatten(self, vector: Tensor) -> Parameters:
        sites = self.start.sites
        parts = vector.split([site.numel() for site in sites.values()])
        return self.start.with_sites(
            {
                n: constrain(n, part.view(sites[n].shape))
                for n, part in zip(sites, parts, strict=True)
            }
        )


def _flatten(parameters: Parameters) -> Tensor:
    return torch.cat([unconstrain(name, site).flatten() for name, site in parameters.sites.items()])


def _extrapolate(visited: list[tuple[Tensor, Tensor]]) -> Tensor:
    """Mix the recent (position, step) pairs so that their steps nearly cancel."""
    positions, steps = (torch.stack(part) for part in zip(*visited, strict=True))
    changes = steps.diff(dim=0)
    gram = changes @ changes.T
    gram += (1e-6 * gram.trace() + 1e-30) * torch.eye(len(gram), dtype=gram.dtype)
    jump = -torch.linalg.solve(gram, changes @ steps[-1]) @ (positions + steps).diff(dim=0)
    if jump @ steps[-1] < 0:  # the mix points back to a saddle, so press on instead
        jump = 2 * steps[-1]
    return positions[-1] + steps[-1] + jump * (_LONGEST_JUMP / jump.abs().max()).clamp(max=1)
