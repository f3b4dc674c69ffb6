"""The Pyro program that defines the SIRM."""

from typing import TYPE_CHECKING, Any

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from ppl_models.data.pairs import Pairs
from ppl_models.sirm.collapsed import HYPERPRIOR_RATE, PREFIXES
from ppl_models.sirm.distributions import Links, Membership, observed_links

if TYPE_CHECKING:
    from ppl_models.sirm.model import SIRM


def program(model: "SIRM", data: Pairs, observed: bool) -> Tensor:
    """Draw the hyperparameters, each domain's memberships, the probabilities and the links."""
    values = {name: _hyper(name, fixed) for name, fixed in model._hyperparameters(data).items()}
    memberships = [
        _domain(model, prefix, len(nodes), values)
        for prefix, nodes in zip(PREFIXES, data.domains, strict=False)
    ]
    shapes = block_shapes(data, model.truncation, values)
    blocks = pyro.sample("block_probability", beta(shapes).to_event(2)).double()
    if not data.directed:
        blocks = blocks.triu() + blocks.triu(1).mT
    background = blocks.new_tensor(0.5)  # no pair of the IRM uses it
    if model.relevance:
        background = pyro.sample("background_probability", beta(values["background_prior"]))
    links = Links(data, memberships[0], memberships[-1], blocks, background.double())
    return pyro.sample("links", links, obs=observed_links(data) if observed else None)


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


def _domain(model: "SIRM", prefix: str, nodes: int, values: dict[str, Tensor]) -> Tensor:
    """Return (node, cluster) one-hot memberships, all zero for an irrelevant node."""
    alpha = values[f"{prefix}alpha"][..., None]
    ones = alpha.new_ones(model.truncation - 1)
    sticks = pyro.sample(f"{prefix}sticks", dist.Beta(ones, alpha).to_event(1))
    if model.relevance:
        prior = beta(values[f"{prefix}relevance_prior"])
        share = pyro.sample(f"{prefix}relevance_probability", prior)
    with pyro.plate(f"{prefix}node", nodes, dim=-1):
        cluster = pyro.sample(f"{prefix}cluster", Membership(logits=log_weights(sticks))).double()
        if not model.relevance:
            return cluster
        relevant = pyro.sample(f"{prefix}relevant", dist.Bernoulli(share, validate_args=False))
    return cluster * relevant[..., None]
