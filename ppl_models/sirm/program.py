"""The Pyro program that defines the SIRM."""

from dataclasses import dataclass
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from ppl_models.data.pairs import Pairs
from ppl_models.sirm.collapsed import HYPERPRIOR_RATE, PREFIXES, Hyperparameters
from ppl_models.sirm.distributions import Links, Membership, observed_links


@dataclass(frozen=True)
class Program:
    """A SIRM bound to a relation. A hyperparameter is its fixed value, or None if learned."""

    data: Pairs
    relevance: bool
    truncation: int
    hyperparameters: Hyperparameters

    def __call__(self, observed: bool) -> Tensor:
        """Draw the hyperparameters, each domain's memberships, the probabilities and the links."""
        data = self.data
        values = {name: _hyper(name, fixed) for name, fixed in self.hyperparameters.items()}
        memberships = [
            self._domain(prefix, len(nodes), values)
            for prefix, nodes in zip(PREFIXES, data.domains, strict=False)
        ]
        shapes = block_shapes(data, self.truncation, values)
        blocks = pyro.sample("block_probability", beta(shapes).to_event(2)).double()
        if not data.directed:
            blocks = blocks.triu() + blocks.triu(1).mT
        background = blocks.new_tensor(0.5)  # no pair of the IRM uses it
        if self.relevance:
            background = pyro.sample("background_probability", beta(values["background_prior"]))
        links = Links(data, memberships[0], memberships[-1], blocks, background.double())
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
            cluster = pyro.sample(
                f"{prefix}cluster", Membership(logits=log_weights(sticks))
            ).double()
            if not self.relevance:
                return cluster
            relevant = pyro.sample(f"{prefix}relevant", dist.Bernoulli(share, validate_args=False))
        return cluster * relevant[..., None]


def beta(shapes: Tensor) -> dist.Beta:
    """Return the Beta whose two shapes lie along the last axis."""
    return dist.Beta(shapes[..., 0], shapes[..., 1])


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


def _hyper(name: str, fixed: Any) -> Tensor:
    if fixed is not None:
        return torch.tensor(fixed, dtype=torch.float64)
    ones = torch.ones(() if name.endswith("alpha") else (2,), dtype=torch.float64)
    return pyro.sample(name, dist.Gamma(ones, HYPERPRIOR_RATE[name]).to_event(ones.dim()))
