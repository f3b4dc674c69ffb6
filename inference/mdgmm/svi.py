"""SVI for the MDGMM: point estimates of the parameters, and a structured guide for each row.

The guide enumerates the paths. On each, it conditions the path's Gaussian on the continuous cells
exactly, and on the discrete cells through a learned Gaussian factor for each count. So no row has
parameters of its own, and minibatches work.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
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
from inference.mdgmm.mcem.plan import prepare
from inference.mdgmm.result.building import build_fit
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.starts.nested import nested_start, race_bonus, racing_rows
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.gaussian import Conditional, condition, invert, lift, times
from ppl_models.mdgmm.model import MDGMM, program_of, resolve
from ppl_models.mdgmm.parameters import Parameters, constrain, unconstrain
from ppl_models.mdgmm.posterior import cluster_probabilities
from ppl_models.mdgmm.priors import priors

BATCH = 1000
STARTS = 6
LEARNING_RATE = 0.03


@dataclass(frozen=True, eq=False)
class MDGMMBaseline(Baseline):
    """The program of a resolved model, on rows in a random order."""

    model: MDGMM
    cells: Cells
    design: Design
    totals: Tensor
    evidence: pd.DataFrame | None
    batch: int
    units: int
    starts: int = STARTS
    learning_rate: float = LEARNING_RATE

    def start(self, run: int, rng: np.random.Generator) -> Values:
        model = self.model
        parameters = nested_start(
            program_of(model).architecture, program_of(model).encoding, self._racing, run, rng
        )
        values = {f"mode_{name}": unconstrain(name, v) for name, v in parameters.sites.items()}
        if program_of(model).architecture.linked:
            values |= _first_factors(parameters)
        return {name: value.numpy() for name, value in values.items()}

    def program(self) -> None:
        program_of(self.model)(self.design, self.totals)

    def guide(self) -> None:
        sizes, layout = program_of(self.model).architecture, program_of(self.model).encoding.layout
        sites = {}
        for name, prior in priors(sizes, layout).items():
            value = constrain(name, pyro.param(f"mode_{name}"))
            sites[name] = pyro.sample(name, dist.Delta(value, event_dim=prior.event_dim))
        parameters = Parameters(sizes, layout, sites)
        batch = self.batch if self.batch < self.units else None
        with pyro.plate("row", self.units, subsample_size=batch, dim=-1) as rows:
            assert rows is not None
            design = self.design.take(rows)
            logits, mean, covariance = _approximate(condition(parameters, design), design)
            path = pyro.sample(
                "path", dist.Categorical(logits=logits), infer={"enumerate": "parallel"}
            )
            latents = {name: span for name, span in sizes.spans.items() if span.stop > span.start}
            if not latents:
                return
            affine, residual = (part[:, 1:] for part in lift(parameters))
            slope, at = affine[..., 1:], (torch.arange(len(design)), path)
            mean = times(affine, pad(mean, (1, 0), value=1.0))
            root = torch.linalg.cholesky(slope @ covariance @ slope.mT + residual[..., 1:])
            joint = dist.MultivariateNormal(mean[at], scale_tril=root[at], validate_args=False)
            if len(latents) == 1:
                pyro.sample(next(iter(latents)), joint)
                return
            stacked = pyro.sample("latents", joint, infer={"is_auxiliary": True})
            for name, span in latents.items():
                pyro.sample(name, dist.Delta(stacked[..., span], event_dim=1))

    def elbo(self) -> pyro.infer.TraceEnum_ELBO:
        return pyro.infer.TraceEnum_ELBO(max_plate_nesting=1)

    def bonus(self, values: Values) -> float:
        clusters = cluster_probabilities(self._parameters(values), self._racing).argmax(1).numpy()
        return self.units * race_bonus(self.model, self._racing, clusters)

    def result(self, values: Values, progress: Progress) -> MDGMMFit:
        return build_fit(
            self.model, self.cells, self._parameters(values), self.design, progress, self.evidence
        )

    @property
    def _racing(self) -> Design:
        return self.design.take(slice(racing_rows(program_of(self.model).architecture)))

    def _parameters(self, values: Values) -> Parameters:
        sizes, layout = program_of(self.model).architecture, program_of(self.model).encoding.layout
        sites = {n: constrain(n, torch.tensor(values[f"mode_{n}"])) for n in priors(sizes, layout)}
        return Parameters(sizes, layout, sites)


def plan(model: MDGMM, data: Cells, engine: SVI, setup: Setup) -> SVITask:
    """Bind the model to its data. MCEM chooses the number of clusters, if none is given."""
    if model.n_clusters == "prune":
        raise InputError('Only MCEM prunes. Give n_clusters a number, or "auto".')
    model, evidence = prepare(model, data, MCEM(), setup)
    model = resolve(model, data)
    encoding, values = program_of(model).encoding, data.values[setup.rng.permutation(len(data))]
    rows, batch = (encoding.design(values), encoding.totals(values)), engine.batch_size or BATCH
    return SVITask(MDGMMBaseline(model, data, *rows, evidence, batch, len(data)), engine)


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
        point = centre.expand(len(counts), -1)
        gradient, hessian = links.expand(point, counts)
        value = links.log_likelihood(point.T[:, None], counts)[0]
        pull = hessian @ centre
        levels.append(value - (gradient + 0.5 * pull) @ centre)
        shifts.append(gradient + pull)
        roots.append(torch.linalg.cholesky(hessian + 1e-4 * torch.eye(len(centre))))
    parts = {"level": levels, "shift": shifts, "root": roots}
    return {f"factor_{name}": torch.stack(part, 1) for name, part in parts.items()}
