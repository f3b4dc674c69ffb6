"""Mean-field SVI for the SIRM, on the model's own program.

Each node has a free distribution over its states: irrelevant, or one of the clusters. The guide
passes those probabilities to the program, whose log density is linear in them, so the expectation
is exact. Every conjugate factor is tied to its optimum given the states. There the ELBO's
integrand does not depend on its value, so one point stands for it, and the gradient has no noise.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from inference.core.driver import Setup
from inference.core.result import solution_of
from inference.core.solution import Progress
from inference.engines.svi import SVI
from inference.engines.svi_additions import Tied
from inference.engines.svi_loop import Baseline, SVITask, Values, added_estimates
from inference.sirm.compiled.graph import Memberships
from inference.sirm.meanfield import Field
from inference.sirm.problem import Problem
from inference.sirm.result.fit import SIRMFit
from inference.sirm.starts.choosing import Starts
from ppl_models.data.pairs import Pairs
from ppl_models.errors import InputError
from ppl_models.model import revised
from ppl_models.sirm.collapsed import PREFIXES
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.link_weights import NormalGamma
from ppl_models.sirm.model import SIRM, truncation_of
from ppl_models.sirm.program import beta, block_shapes, conjugate, log_weights
from ppl_models.sirm.tensors import expected_statistics, weight_statistics

MAX_STATES = 100_000_000
LEARNING_RATE = 0.4
CONFIDENCE = 4.0  # the log odds that a node starts in its start's slot


def plan(model: SIRM, data: Pairs, engine: SVI, setup: Setup) -> SVITask:
    """Bind the SIRM's program and guide to a relation."""
    if engine.batch_size is not None:
        raise InputError("A relation's nodes are not independent, so leave batch_size out.")
    if (states := data.n_nodes * truncation_of(model)) > MAX_STATES:
        raise InputError(
            f"SVI would hold {states:,} node states, above the limit of {MAX_STATES:,}. Lower the "
            "SIRM's truncation, or use CAVI."
        )
    model = revised(model, truncation=truncation_of(model))  # which a subclass may read
    field = Field(Problem.of(model, data), model.truncation)
    starts = Starts.of(field.problem, setup.rng, field.most)
    return SVITask(MeanField(field, starts, int(setup.rng.integers(2**63)), data.n_nodes), engine)


@dataclass
class MeanField(Baseline):
    """The guide's parameters are each domain's ``states`` and the hyperparameters' logarithms."""

    field: Field
    partitions: Starts
    seed: int
    units: int
    learning_rate: float = LEARNING_RATE
    starts: int = 4

    @property
    def model(self) -> SIRM:
        return self.field.problem.model

    @property
    def likelihood(self) -> Likelihood:
        return self.field.problem.likelihood

    @property
    def data(self) -> Pairs:
        return self.field.problem.data

    def start(self, run: int, rng: np.random.Generator) -> Values:
        size = self.field.most
        slots = self.partitions.partition(run, rng)
        priors = self.partitions.fitted(slots)[1]
        values = {
            f"log_{name}": np.asarray(np.log(priors[name] - self.field.problem.learned[name].floor))
            for name in self.field.problem.learned
        }
        for prefix, part in zip(PREFIXES, slots, strict=False):
            used = np.arange(size + 1) <= part.max()  # the spare clusters begin almost empty
            logits = np.tile(np.where(used, 0.0, -np.log(size)), (len(part), 1))
            logits[np.arange(len(part)), part] = CONFIDENCE + np.log(used.sum())
            values[f"{prefix}states"] = logits[:, int(not self.model.relevance) :]
        return values

    def program(self) -> Any:
        return self.model(self.data)

    def guide(self) -> None:
        values = self._hyper(pyro.param)
        for name in self.field.problem.learned:  # a mode on the log scale, which is never at zero
            above = values[name] - torch.tensor(self.field.problem.learned[name].floor)
            _point(name, values[name], -above.log().sum(), above.dim())
        memberships = [
            self._guide_domain(prefix, pyro.param(f"{prefix}states"), values)
            for prefix in PREFIXES[: len(self.data.domains)]
        ]
        blocks, background = self._posteriors(memberships, values)
        for name, shapes in (("block", blocks), ("background", background))[
            : 1 + self.model.relevance
        ]:
            _tied_site(f"{name}_{self.likelihood.parameter}", conjugate(self.likelihood, shapes))
        if self.model.weighted:
            self._guide_weights(memberships, values["weight_prior"])

    def elbo(self) -> Any:
        return pyro.infer.Trace_ELBO()

    def result(self, values: Values, progress: Progress) -> SIRMFit:
        hyper = self._hyper(lambda name: torch.tensor(values[name]))
        logits = [values[f"{prefix}states"] for prefix in PREFIXES[: len(self.data.domains)]]
        states = self._probabilities(torch.tensor(np.vstack(logits))).numpy()
        fixed = {name: value.numpy() for name, value in hyper.items()}
        slots = np.argsort(-states, axis=1, kind="stable").astype(np.int32)
        members = Memberships(slots, np.take_along_axis(states, slots, axis=1))
        solution = solution_of(self.field.result(members, fixed, progress, self.seed))
        return SIRMFit(replace(solution, added=added_estimates(values)))

    def tied(self) -> Tied | None:
        if type(self.model).__call__ is SIRM.__call__:
            return None
        kinds = self.likelihood.parameter, "weight_mean", "weight_precision"
        sites = [f"{part}_{kind}" for part in ("block", "background") for kind in kinds]
        sites += [p + name for p in PREFIXES for name in ("sticks", "relevance_probability")]
        return Tied(sites, partial(SIRM.__call__, self.model, self.data))

    def _hyper(self, read: Any) -> dict[str, Tensor]:
        return {
            name: read(f"log_{name}").clamp(-20, 20).exp()
            + torch.tensor(self.field.problem.learned[name].floor)
            if fixed is None
            else torch.tensor(fixed, dtype=torch.float64)
            for name, fixed in self.field.problem.settings.items()
        }

    def _probabilities(self, logits: Tensor) -> Tensor:
        """The (node, slot) probabilities. The IRM has no logit for slot 0."""
        return torch.nn.functional.pad(logits.softmax(-1), (int(not self.model.relevance), 0))

    def _guide_domain(self, prefix: str, logits: Tensor, values: dict[str, Tensor]) -> Tensor:
        log_chances = logits[:, int(self.model.relevance) :].log_softmax(-1)
        chances, states = log_chances.exp(), self._probabilities(logits)
        noise, membership = states[:, 0], states[:, 1:]
        sizes = membership.sum(0)
        later = sizes.flip(0).cumsum(0).flip(0)[1:]
        shapes = torch.stack([1 + sizes[:-1], values[f"{prefix}alpha"] + later], -1)
        sticks = _tied_site(f"{prefix}sticks", beta(shapes))
        if self.model.relevance:
            shapes = _relevance_shapes(noise, values[f"{prefix}relevance_prior"])
            _tied_site(f"{prefix}relevance_probability", beta(shapes))
        with pyro.plate(f"{prefix}node", len(logits), dim=-1):
            # An irrelevant node's unused cluster follows the prior, and so cancels from the ELBO.
            unused = noise * (chances @ log_weights(sticks))
            _point(f"{prefix}cluster", chances, (membership * log_chances).sum(-1) + unused, 1)
            if self.model.relevance:
                odds = logits[:, 1:].logsumexp(-1) - logits[:, 0]
                flag = dist.Bernoulli(logits=odds, validate_args=False)
                _point(f"{prefix}relevant", flag.probs, -flag.entropy(), 0)
        return membership

    def _guide_weights(self, memberships: list[Tensor], prior: Tensor) -> None:
        statistics = weight_statistics(self.likelihood, memberships[0], memberships[-1])
        names = ("block", "background") if self.model.relevance else ("block",)
        for name, (links, total, squares) in zip(names, statistics, strict=False):
            links = links.clamp(min=0)
            q = NormalGamma.of((prior[1] + links, total, prior[0] + links, prior[0] + squares))
            precision = _tied_site(f"{name}_weight_precision", dist.Gamma(q.shape, q.rate))
            factor = dist.Normal(q.mean, (q.kappa * precision).rsqrt())
            _point(f"{name}_weight_mean", q.mean, factor.log_prob(q.mean).sum(), q.mean.dim())

    def _posteriors(
        self, memberships: list[Tensor], values: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        """The optimal shapes of the blocks, (cluster, cluster, 2), and of the background."""
        inside, outside = expected_statistics(self.likelihood, memberships[0], memberships[-1])
        blocks = block_shapes(self.data, self.field.most, values)
        background = values.get("background_prior", 1.0) + outside.clamp(min=0)
        return blocks + inside.clamp(min=0).permute(1, 2, 0), background


def _point(name: str, value: Tensor, log_density: Tensor, event_dim: int) -> Tensor:
    return pyro.sample(name, dist.Delta(value, log_density, event_dim))


def _tied_site(name: str, factor: Any) -> Tensor:
    value = factor.mean.clamp(1e-12, 1 - 1e-9 if isinstance(factor, dist.Beta) else None)
    return _point(name, value, factor.log_prob(value).sum(), value.dim())


def _relevance_shapes(noise: Tensor, prior: Tensor) -> Tensor:
    return prior + torch.stack([(1 - noise).sum(), noise.sum()])
