"""SVI for the MDGMM: point estimates of the parameters, and a structured guide for each row.

The guide enumerates the paths. On each, it conditions the path's Gaussian on the continuous cells
exactly, and on the discrete cells through a learned Gaussian factor for each count. So no row has
parameters of its own, and minibatches work.
"""

from dataclasses import dataclass

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.nn.functional import pad

from inference.results.base import Progress
from inference.results.mdgmm.building import build_fit
from inference.results.mdgmm.fit import MDGMMFit
from inference.starts.mdgmm import nested_start, race_bonus, racing_rows
from inference.svi.baseline import Baseline, Values
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.gaussian import Conditional, condition, invert, lift, times
from ppl_models.mdgmm.model import MDGMM
from ppl_models.mdgmm.parameters import Parameters, constrain, unconstrain
from ppl_models.mdgmm.posterior import cluster_probabilities
from ppl_models.mdgmm.priors import priors
from ppl_models.mdgmm.program import program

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
    batch: int
    units: int
    starts: int = STARTS
    learning_rate: float = LEARNING_RATE

    def start(self, run: int, rng: np.random.Generator) -> Values:
        model = self.model
        parameters = nested_start(
            model._architecture, model._fitted_encoding, self._racing, run, rng
        )
        values = {f"mode_{name}": unconstrain(name, v) for name, v in parameters.sites.items()}
        if model._architecture.linked:
            values |= _first_factors(parameters)
        return {name: value.numpy() for name, value in values.items()}

    def program(self) -> None:
        model = self.model
        program(
            model._architecture,
            model._fitted_encoding,
            self.design,
            self.totals,
            regularised=model.regularised,
            separation=model.separation or 0.0,
            observed=True,
        )

    def guide(self) -> None:
        sizes, layout = self.model._architecture, self.model._fitted_encoding.layout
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
        return build_fit(self.model, self.cells, self._parameters(values), self.design, progress)

    @property
    def _racing(self) -> Design:
        return self.design.take(slice(racing_rows(self.model._architecture)))

    def _parameters(self, values: Values) -> Parameters:
        sizes, layout = self.model._architecture, self.model._fitted_encoding.layout
        sites = {n: constrain(n, torch.tensor(values[f"mode_{n}"])) for n in priors(sizes, layout)}
        return Parameters(sizes, layout, sites)


def baseline(
    model: MDGMM, data: Cells, batch_size: int | None, rng: np.random.Generator
) -> MDGMMBaseline:
    """Bind the model to its data."""
    model = model._resolve(data)
    encoding, values = model._fitted_encoding, data.values[rng.permutation(len(data))]
    design, totals = encoding.design(values), encoding.totals(values)
    return MDGMMBaseline(model, data, design, totals, batch_size or BATCH, len(data))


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
