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
from ppl_models.sirm.distributions import Floored, Links, LinkWeights
from ppl_models.sirm.likelihood import Likelihood, Plain
from ppl_models.sirm.tensors import block_exposures, observed_links, observed_weights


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
        blocks = self._symmetric(pyro.sample(f"block_{likelihood.parameter}", prior).double())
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
        pairs = Links(likelihood, *parts[:3], background[..., None, None])
        links = pyro.sample("links", pairs, obs=observed_links(data) if observed else None)
        if likelihood.log_weights is not None:
            moments = self._weight_blocks(values["weight_prior"].double())
            weights = LinkWeights(likelihood, *parts[:2], links, *moments)
            pyro.sample("weights", weights, obs=observed_weights(data) if observed else None)
        return links

    def _weight_blocks(self, prior: Tensor) -> list[Tensor]:
        """Draw the blocks' and the background's means of y, and then their precisions."""
        nu, kappa = prior[..., 0], prior[..., 1]
        ones = prior.new_ones(self.truncation, self.truncation)
        blocks = normal_gamma("block", nu[..., None, None] * ones, kappa[..., None, None], 2)
        background = (prior.new_tensor(0.0), prior.new_tensor(1.0))  # no pair of the IRM uses it
        if self.relevance:
            background = normal_gamma("background", nu, kappa, 0)
        return [
            part
            for own, rest in zip(blocks, background, strict=True)
            for part in (self._symmetric(own), rest[..., None, None])
        ]

    def _symmetric(self, blocks: Tensor) -> Tensor:
        """An undirected relation uses the upper triangle."""
        return blocks if self.likelihood.data.directed else blocks.triu() + blocks.triu(1).mT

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


def normal_gamma(name: str, nu: Tensor, kappa: Tensor, axes: int) -> tuple[Tensor, Tensor]:
    """Draw the mean and the precision of some blocks' standardised log weights."""
    precision = pyro.sample(f"{name}_weight_precision", dist.Gamma(nu / 2, nu / 2).to_event(axes))
    prior = dist.Normal(torch.zeros_like(precision), (kappa * precision).rsqrt())
    return pyro.sample(f"{name}_weight_mean", prior.to_event(axes)), precision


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
    (exposure, all_exposure), (pairs, all_pairs) = (
        block_exposures(data, own, rows, columns)
        for own in (likelihood.propensities, Plain.of(data).propensities)
    )

    def mean(rate: Tensor, exposure: Tensor, pairs: Tensor) -> Tensor:
        each = torch.where(pairs > 0.25, exposure / pairs.clamp(min=0.25), all_exposure / all_pairs)
        return (rate * each).clamp(max=1)

    rest = all_exposure - exposure.sum((-2, -1)), all_pairs - pairs.sum((-2, -1))
    return mean(rates, exposure, pairs), mean(background, *rest)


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
