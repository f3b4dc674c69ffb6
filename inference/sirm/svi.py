"""Mean-field SVI for the SIRM, on the model's own program.

Each node has a free distribution over its states: irrelevant, or one of the clusters. The guide
passes those probabilities to the program, whose log density is linear in them, so the expectation
is exact. Every Beta or Gamma factor is tied to its optimum given the states. There the ELBO's
integrand does not depend on its value, so one point stands for it, and the gradient has no noise.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.engines.svi import SVI
from inference.engines.svi_loop import Baseline, SVITask, Values
from inference.sirm.result.draws import Draws, background_series, by_domain, partition_figures
from inference.sirm.result.fit import SIRMFit
from inference.sirm.result.solution import SIRMSolution
from inference.sirm.starts import Starts, suited_priors
from ppl_models.data.pairs import Pairs
from ppl_models.errors import InputError
from ppl_models.sirm import collapsed
from ppl_models.sirm.collapsed import PREFIXES
from ppl_models.sirm.distributions import expected_statistics
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.model import SIRM, hyperparameters, likelihood_of
from ppl_models.sirm.program import beta, block_shapes, conjugate, log_weights

LEARNING_RATE = 0.4
CONFIDENCE = 4.0  # the log odds that a node starts in its start's slot
MAX_STATES = 100_000_000
_MOST_DRAWS, _DRAWN_NODES = 400, 10_000_000


def plan(model: SIRM, data: Pairs, engine: SVI, setup: Setup) -> SVITask:
    """Bind the SIRM's program and guide to a relation."""
    if engine.batch_size is not None:
        raise InputError("A relation's nodes are not independent, so leave batch_size out.")
    if data.n_nodes * model.truncation > MAX_STATES:
        raise InputError(
            f"SVI would hold {data.n_nodes * model.truncation:,} node states, above the limit of "
            f"{MAX_STATES:,}. Lower the SIRM's truncation, or use CollapsedGibbs."
        )
    likelihood = likelihood_of(model, data)
    starts = Starts.of(model, likelihood, setup.rng)
    return SVITask(
        MeanField(model, likelihood, starts, int(setup.rng.integers(2**63)), data.n_nodes), engine
    )


@dataclass
class MeanField(Baseline):
    """The guide's parameters are each domain's ``states`` and the hyperparameters' logarithms."""

    model: SIRM
    likelihood: Likelihood
    partitions: Starts
    seed: int
    units: int
    learning_rate: float = LEARNING_RATE
    starts: int = 4

    @property
    def data(self) -> Pairs:
        return self.likelihood.data

    def start(self, run: int, rng: np.random.Generator) -> Values:
        size = self.model.truncation
        slots = self.partitions.partition(run, rng, size)
        priors = suited_priors(self.model, self.likelihood, slots)
        values = {
            f"log_{name}": np.asarray(np.log(priors[name] - self._floor(name)))
            for name in self._learned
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
        for name in self._learned:  # a mode on the log scale, which is never at zero
            above = values[name] - torch.tensor(self._floor(name))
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

    def elbo(self) -> Any:
        return pyro.infer.Trace_ELBO()

    def result(self, values: Values, progress: Progress) -> SIRMFit:
        data, rng = self.data, np.random.default_rng(self.seed)
        hyper = self._hyper(lambda name: torch.tensor(values[name]))
        states = [
            self._probabilities(torch.tensor(values[f"{prefix}states"]))
            for prefix in PREFIXES[: len(data.domains)]
        ]
        blocks, background = self._posteriors([chances[:, 1:] for chances in states], hyper)
        shapes = np.empty((2, len(blocks) + 1, len(blocks) + 1))
        shapes[:] = background.numpy()[:, None, None]
        shapes[:, 1:, 1:] = blocks.permute(2, 0, 1).numpy()
        if not data.directed:
            shapes = np.triu(shapes) + np.triu(shapes, 1).transpose(0, 2, 1)

        size = min(max(_DRAWN_NODES // data.n_nodes, 8), _MOST_DRAWS)
        slots = np.hstack([_draw_slots(chances.numpy(), size, rng) for chances in states])
        fixed = {name: value.numpy() for name, value in hyper.items()}
        series = {name: np.stack([fixed[name]] * size) for name in self._learned}
        series["log_density"] = np.array(
            [
                collapsed.log_joint(self._settings, self.likelihood, by_domain(data, draw), fixed)
                for draw in slots
            ]
        )
        for prefix, part, chances in zip(PREFIXES, by_domain(data, slots), states, strict=False):
            figures = partition_figures(part, self.model.relevance)
            if self.model.relevance:
                share = _relevance_shapes(chances[:, 0], hyper[f"{prefix}relevance_prior"])
                figures["relevance_probability"] = rng.beta(share[0].item(), share[1].item(), size)
            series |= {prefix + name: figure for name, figure in figures.items()}
        if self.model.relevance:
            drawn = self.likelihood.draw(np.repeat(shapes[:, 0, :1], size, axis=1), rng)
            series |= background_series(self.likelihood, slots, drawn)

        used = max(int((chances[:, 1:].sum(0) > 0.5).sum()) for chances in states)
        room = Finding(
            "Truncation",
            f"{used} of {self.model.truncation} clusters are in use",
            used < self.model.truncation,
            "Raise truncation in SIRM.",
            warns=True,
        )
        draws = Draws(slots[None], {name: value[None] for name, value in series.items()}, shapes)
        progress = replace(progress, findings=(*progress.findings, room))
        return SIRMFit(SIRMSolution.of(self.model, data, draws, progress))

    @property
    def _settings(self) -> dict[str, Any]:
        return hyperparameters(self.model, self.data)

    @property
    def _learned(self) -> list[str]:
        return [name for name, fixed in self._settings.items() if fixed is None]

    def _floor(self, name: str) -> np.ndarray:
        return collapsed.hyperprior(name, self.likelihood.corrected).floor

    def _hyper(self, read: Any) -> dict[str, Tensor]:
        return {
            name: read(f"log_{name}").clamp(-20, 20).exp() + torch.tensor(self._floor(name))
            if fixed is None
            else torch.tensor(fixed, dtype=torch.float64)
            for name, fixed in self._settings.items()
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

    def _posteriors(
        self, memberships: list[Tensor], values: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        """The optimal shapes of the blocks, (cluster, cluster, 2), and of the background."""
        inside, outside = expected_statistics(self.likelihood, memberships[0], memberships[-1])
        blocks = block_shapes(self.data, self.model.truncation, values)
        background = values.get("background_prior", 1.0) + outside.clamp(min=0)
        return blocks + inside.clamp(min=0).permute(1, 2, 0), background


def _point(name: str, value: Tensor, log_density: Tensor, event_dim: int) -> Tensor:
    return pyro.sample(name, dist.Delta(value, log_density, event_dim))


def _tied_site(name: str, factor: Any) -> Tensor:
    value = factor.mean.clamp(1e-12, 1 - 1e-9 if isinstance(factor, dist.Beta) else None)
    return _point(name, value, factor.log_prob(value).sum(), value.dim())


def _relevance_shapes(noise: Tensor, prior: Tensor) -> Tensor:
    return prior + torch.stack([(1 - noise).sum(), noise.sum()])


def _draw_slots(chances: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw (draw, node) slots from (node, slot) probabilities."""
    uniform, slots = rng.random((size, len(chances))), np.zeros((size, len(chances)), np.int16)
    for below in chances.cumsum(axis=1).T[:-1]:
        slots += uniform >= below
    return slots
