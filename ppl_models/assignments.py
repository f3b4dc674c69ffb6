"""Assignments that are coupled: each one's conditional depends on all the others.

Their log densities are linear in them, so a guide may pass probabilities in place of one-hot values
and get the exact expectation. But Pyro can neither sum them out nor treat them as continuous, and
each of its tools that would try is refused here.
"""

from typing import Any, ClassVar, NoReturn

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import biject_to, constraints, transform_to

from ppl_models.errors import InputError


def refuse(*_: Any, **__: Any) -> NoReturn:
    """Say why a tool cannot be used."""
    raise InputError(
        "This program's discrete assignments are coupled: each observation depends on two of them "
        "at once. So they can be neither enumerated one at a time nor treated as continuous, which "
        "NUTS, HMC, infer_discrete and the autoguides would need. Condition on the assignments, or "
        'hide them and guide them yourself. For the posterior, use fit(model, data, "gibbs").'
    )


class _Coupled(constraints.Constraint):
    is_discrete = True

    def __init__(self, event_dim: int) -> None:
        self.event_dim = event_dim

    def check(self, value: Tensor) -> Tensor:
        inside = (value >= 0) & (value <= 1)
        return inside.flatten(-self.event_dim).all(-1) if self.event_dim else inside


biject_to.register(_Coupled, refuse)
transform_to.register(_Coupled, refuse)


class OneHot(dist.TorchDistribution):
    """One-hot choices along the last axis of normalised log-weights, with ``axes`` in an event."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    has_enumerate_support = True
    enumerate_support = refuse

    def __init__(self, log_weights: Tensor, axes: int = 1) -> None:
        self.log_weights, shape = log_weights, log_weights.shape
        super().__init__(shape[:-axes], shape[-axes:], validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        return _Coupled(self.event_dim)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "OneHot":
        return type(self)(self.log_weights.expand(*batch_shape, *self.event_shape), self.event_dim)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return torch.distributions.OneHotCategorical(logits=self.log_weights).sample(sample_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        return (value * self.log_weights).flatten(-self.event_dim).sum(-1)


class Flag(dist.Bernoulli):
    """A coupled choice of 0 or 1."""

    support = _Coupled(0)
    enumerate_support = refuse

    def expand(self, batch_shape: Any, _instance: Any = None) -> "Flag":
        return Flag(self.probs.expand(batch_shape), validate_args=False)


def assign(name: str, choice: OneHot | Flag, items: int, dim: int = -1) -> Tensor:
    """Draw at a site in a plate of so many items.

    The site asks to be enumerated, so that a tool which enumerates refuses, and does not fall back
    on the prior. A guide's own enumeration would leave the plate's axis at size 1.
    """
    value = pyro.sample(name, choice, infer={"enumerate": "parallel"})
    batch = value.shape[: value.dim() - choice.event_dim]
    if len(batch) > -dim and batch[dim] != items:
        refuse()
    return value
