"""The Pyro program that defines the SIRM."""

from dataclasses import dataclass
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from ppl_models.assignments import Flag, OneHot, assign
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.collapsed import PREFIXES, Hyperparameters, hyperprior
from ppl_models.sirm.distributions import Floored, Links, block_weights, observed_links
from ppl_models.sirm.likelihood import Likelihood, Plain


@dataclass(frozen=True)
class Program:
    """A SIRM bound to a relation. A hyperparameter is its fixed value, or None if learned."""

    likelihood: Likelihood
    relevance: bool
    truncation: int
    hyperparameters: Hyperparameters

    def __call__(self, observed: bool) -> Tensor:
        """Draw the hyperparameters, each domain's memberships, the blocks and the links."""
        likelihood, data = self.likelihood, self.likelihood.data
        values = {
            name: _hyper(name, fixed, likelihood.corrected)
            for name, fixed in self.hyperparameters.items()
        }
        memberships = [
            self._domain(prefix, len(nodes), values)
            for prefix, nodes in zip(PREFIXES, data.domains, strict=False)
        ]
        shapes = block_shapes(data, self.truncation, values)
        prior = conjugate(likelihood, shapes).to_event(2)
        blocks = pyro.sample(f"block_{likelihood.parameter}", prior).double()
        if not data.directed:
            blocks = blocks.triu() + blocks.triu(1).mT
        background = blocks.new_tensor(0.5)  # no pair of the IRM uses it
        if self.relevance:
            prior = conjugate(likelihood, values["background_prior"])
            background = pyro.sample(f"background_{likelihood.parameter}", prior).double()
        parts = memberships[0], memberships[-1], blocks, background
        if likelihood.corrected:
            inside, outside = mean_counts(likelihood, *parts)
            pyro.deterministic("block_probability", inside, 2)
            if self.relevance:
                pyro.deterministic("background_probability", outside, 0)
        links = Links(likelihood, *parts)
        return pyro.sample("links", links, obs=observed_links(data) if observed else None)

    def _domain(self, prefix: str, nodes: int, values: dict[str, Tensor]) -> Tensor:
        """Return (node, cluster) one-hot memberships, all zero for an irrelevant node."""
        alpha = values[f"{prefix}alpha"][..., None]
        ones = alpha.new_ones(self.truncation - 1)
        sticks = pyro.sample(f"{prefix}sticks", dist.Beta(ones, alpha).to_event(1))
        if self.relevance:
            prior = beta(values[f"{prefix}relevance_prior"])
            share = pyro.sample(f"{prefix}relevance_probability", prior)
        with pyro.plate(f"{prefix}node", nodes, dim=-1):
            cluster = assign(f"{prefix}cluster", OneHot(log_weights(sticks)), nodes).double()
            if not self.relevance:
                return cluster
            relevant = assign(f"{prefix}relevant", Flag(share, validate_args=False), nodes)
        return cluster * relevant[..., None]


def beta(shapes: Tensor) -> dist.Beta:
    """Return the Beta whose two shapes lie along the last axis."""
    return dist.Beta(shapes[..., 0], shapes[..., 1])


def conjugate(likelihood: Likelihood, shapes: Tensor) -> Any:
    """Return the distribution of a block's parameter, whose shapes lie along the last axis."""
    return dist.Gamma(shapes[..., 0], shapes[..., 1]) if likelihood.corrected else beta(shapes)


def mean_counts(
    likelihood: Likelihood, rows: Tensor, columns: Tensor, rates: Tensor, background: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the mean count of a pair in each block and in the background, capped at 1.

    Where there is no pair, an average one stands in.
    """
    data = likelihood.data
    rows, columns = (z.unsqueeze(-3) if z.dim() > 2 else z for z in (rows, columns))
    (weight, all_weight), (pairs, all_pairs) = (
        block_weights(data, weights, rows, columns)
        for weights in (likelihood.weights, Plain.of(data).weights)
    )

    def mean(rate: Tensor, weight: Tensor, pairs: Tensor) -> Tensor:
        each = torch.where(pairs > 0.25, weight / pairs.clamp(min=0.25), all_weight / all_pairs)
        return (rate * each).clamp(max=1)

    rest = all_weight - weight.sum((-2, -1)), all_pairs - pairs.sum((-2, -1))
    return mean(rates, weight, pairs), mean(background, *rest)


def block_shapes(data: Pairs, clusters: int, values: dict[str, Tensor]) -> Tensor:
    """Return the (cluster, cluster, 2) shapes of the blocks' priors."""
    between = values["block_prior"][..., None, None, :]
    within = between if data.bipartite else values["diagonal_prior"][..., None, None, :]
    return torch.where(torch.eye(clusters, dtype=torch.bool)[..., None], within, between)


def log_weights(sticks: Tensor) -> Tensor:
    """Break a unit stick, with the last cluster taking what is left."""
    sticks = sticks.double().clamp(1e-300, 1 - 1e-16)
    pad = torch.nn.functional.pad
    return pad(sticks.log(), (0, 1)) + pad((-sticks).log1p().cumsum(-1), (1, 0))


def _hyper(name: str, fixed: Any, corrected: bool) -> Tensor:
    if fixed is not None:
        return torch.tensor(fixed, dtype=torch.float64)
    floor, rate = map(torch.tensor, hyperprior(name, corrected))
    prior = Floored(floor, rate) if floor.any() else dist.Gamma(torch.ones_like(rate), rate)
    return pyro.sample(name, prior.to_event(rate.dim()))
