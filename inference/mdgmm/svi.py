"""SVI for the MDGMM: point estimates of the parameters, and a structured guide for each row.

The guide enumerates the paths. On each, it conditions the path's Gaussian on the continuous cells
exactly, and on the discrete cells through a learned Gaussian factor for each count. So no row has
parameters of its own, and minibatches work.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.nn.functional import pad

from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.engines.mcem import MCEM
from inference.engines.svi import SVI
from inference.engines.svi_loop import Baseline, SVITask, Values
from inference.mdgmm.mcem.plan import plan as plan_race
from inference.mdgmm.mcem.plan import shuffled
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.gaussian import Conditional, condition, invert, lift, times
from ppl_models.mdgmm.model import MDGMM, program_of
from ppl_models.mdgmm.parameters import Parameters, constrain, unconstrain
from ppl_models.mdgmm.priors import priors
from ppl_models.mdgmm.program import Program, weighted_rows
from ppl_models.mdgmm.shrinkage import fixed_sites

BATCH = 1000


@dataclass(frozen=True, eq=False)
class MDGMMBaseline(Baseline):
    """The program that MCEM would fit, from its starts, on all the rows in a random order."""

    race: MCEMTask
    design: Design
    totals: Tensor
    batch: int
    units: int
    starts: int = 6
    learning_rate: float = 0.03

    @cached_property
    def _program(self) -> Program:
        return program_of(self.race.model)

    def start(self, run: int, rng: np.random.Generator) -> Values:
        sizes, starts = self._program.architecture, self.race.starts
        parameters = starts.values(
            sizes, starts.partitions.draw(sizes.n_clusters, run, rng), rng
        ).parameters
        free = priors(sizes, parameters.layout)
        values = {f"mode_{name}": unconstrain(name, parameters.sites[name]) for name in free}
        if sizes.linked:
            values |= _first_factors(parameters)
        return {name: value.numpy() for name, value in values.items()}

    def program(self) -> None:
        self._program(self.design, self.totals)

    def guide(self) -> None:
        sizes, layout = self._program.architecture, self._program.encoding.layout
        sites = fixed_sites(sizes)
        for name, prior in priors(sizes, layout).items():
            value = constrain(name, pyro.param(f"mode_{name}"))
            sites[name] = pyro.sample(name, dist.Delta(value, event_dim=prior.event_dim))
        parameters = Parameters(sizes, layout, sites)
        batch = self.batch if self.batch < self.units else None
        with weighted_rows(self.design, batch) as rows:
            design = self.design.take(rows)
            logits, mean, covariance = _approximate(condition(parameters, design), design)
            path = pyro.sample(
                "path", dist.Categorical(logits=logits), infer={"enumerate": "parallel"}
            )
            latents = {name: span for name, span in sizes.spans.items() if span.stop > span.start}
            if sizes.shrinkage is not None:  # its tail follows from the path and these
                latents = {"common_factors": slice(sizes.common)} if sizes.common else {}
            if not latents:
                return
            first = 1 if sizes.shrinkage is None else sizes.n_clusters
            affine, residual = (part[:, first:] for part in lift(parameters))
            slope, at = affine[..., 1:], (torch.arange(len(design)), path)
            mean = times(affine, pad(mean, (1, 0), value=1.0))
            root = torch.linalg.cholesky(slope @ covariance @ slope.mT + residual[..., first:])
            joint = dist.MultivariateNormal(mean[at], scale_tril=root[at], validate_args=False)
            if len(latents) == 1:
                pyro.sample(next(iter(latents)), joint)
                return
            stacked = pyro.sample("latents", joint, infer={"is_auxiliary": True})
            for name, span in latents.items():
                pyro.sample(name, dist.Delta(stacked[..., span], event_dim=1))

    def elbo(self) -> pyro.infer.TraceEnum_ELBO:
        return pyro.infer.TraceEnum_ELBO(max_plate_nesting=1)

    def result(self, values: Values, progress: Progress) -> MDGMMFit:
        sizes, layout = self._program.architecture, self._program.encoding.layout
        sites = {n: constrain(n, torch.tensor(values[f"mode_{n}"])) for n in priors(sizes, layout)}
        return self.race.built(Parameters(sizes, layout, fixed_sites(sizes) | sites), progress)


def plan(model: MDGMM, data: Cells, engine: SVI, setup: Setup) -> SVITask:
    """Bind the model to its data. MCEM chooses the number of clusters, if none is given."""
    if model.n_clusters == "prune":
        raise InputError('Only MCEM prunes. Give n_clusters a number, or "auto".')
    race = plan_race(model, data, MCEM(), setup)
    encoding, data = program_of(race.model).encoding, shuffled(data, setup.rng)
    rows = encoding.design(data.values, data.weights), encoding.totals(data.values)
    return SVITask(MDGMMBaseline(race, *rows, engine.batch_size or BATCH, len(data)), engine)


def _approximate(conditional: Conditional, design: Design) -> tuple[Tensor, Tensor, Tensor]:
    """Return each (row, path)'s logit, and its frontier's mean and covariance."""
    mean, covariance = conditional.mean, conditional.covariance[conditional.pattern]
    if not conditional.link_dimension:
        return conditional.log_joint, mean, covariance
    level, shift, root = (pyro.param(f"factor_{part}") for part in ("level", "shift", "root"))
    level, shift, precision = (
        torch.tensordot(design.counts, part, 1) for part in (level, shift, root @ root.mT)
    )
    before = conditional.linked.start
    shift, precision = pad(shift, (before, 0)), pad(precision, (before, 0, before, 0))
    prior, prior_log_determinant = (
        part[conditional.pattern] for part in invert(conditional.covariance)
    )
    covariance, log_determinant = invert(prior + precision)
    gradient = shift - times(precision, mean)
    step = times(covariance, gradient)
    evidence = (mean * (shift + gradient) + step * gradient).sum(-1)
    logits = (
        conditional.log_joint + level + 0.5 * (evidence - log_determinant - prior_log_determinant)
    )
    return logits, mean + step, covariance


def _first_factors(parameters: Parameters) -> dict[str, Tensor]:
    """Expand each count's log-likelihood to second order, at each path's mean of ``z_D``."""
    links, counts = parameters.links, torch.eye(sum(parameters.layout.widths), dtype=torch.float64)
    levels, shifts, roots = [], [], []
    for centre in parameters.output(str(parameters.architecture.linked))[0]:
        with torch.enable_grad():  # each count has its own copy of the point
            point = centre.repeat(len(counts), 1).requires_grad_()
            value = links.log_likelihood(point.T[:, None], counts)[0]
            (gradient,) = torch.autograd.grad(value.sum(), point, create_graph=True)
            rows = [torch.autograd.grad(-g.sum(), point, retain_graph=True)[0] for g in gradient.T]
        value, gradient, hessian = value.detach(), gradient.detach(), torch.stack(rows, 1)
        pull = hessian @ centre
        levels.append(value - (gradient + 0.5 * pull) @ centre)
        shifts.append(gradient + pull)
        roots.append(torch.linalg.cholesky(hessian + 1e-4 * torch.eye(len(centre))))
    parts = {"level": levels, "shift": shifts, "root": roots}
    return {f"factor_{name}": torch.stack(part, 1) for name, part in parts.items()}
