"""Draws from an MDGMM's prior, and the prior's density at the posterior's draws."""

from collections.abc import Mapping

import numpy as np
import torch

from inference.core.isolation import private_pyro
from ppl_models.mdgmm.model import Structure
from ppl_models.mdgmm.site_priors import site_priors


def prior_draws(model: Structure, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return (draw, ...) values of the free sites, each drawn given those before it."""
    sites: dict[str, torch.Tensor] = {}
    with private_pyro(int(rng.integers(2**62))):
        for name in site_priors(model):
            sites[name] = site_priors(model, sites)[name].expand([count]).sample()
    return {name: value.numpy() for name, value in sites.items()}


def log_priors(model: Structure, sites: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return each free site's log prior density at (chain, draw, ...) values.

    Weights with a concentration under 1 get theirs in log-ratio coordinates, where its a-th power
    is the Dirichlet with a times the concentration. On the simplex that power has the concentration
    ``1 - a (1 - concentration)``. For 0.01 that is improper from a = 1.0102, so power scaling would
    find every answer wildly sensitive.
    """
    tensors = {name: torch.tensor(np.array(value, float)) for name, value in sites.items()}
    priors = site_priors(model, tensors)
    densities = {name: own.log_prob(tensors[name]) for name, own in priors.items()}
    for name in densities:
        if name.endswith("weights") and model.scales.weight_concentration < 1:
            densities[name] += tensors[name].log().flatten(2).sum(-1)  # the Jacobian
    return {name: own.numpy() for name, own in densities.items()}
