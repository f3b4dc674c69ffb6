"""Small models with known parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import torch

from inference.core.isolation import private_pyro
from inference.mdgmm.models import estimate_of
from ppl_models import MDGMM, Table
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.deep import program as layered
from ppl_models.mdgmm.factor_mixture import program as mixture
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.mdgmm.program import constrain, unconstrain

DEEP = {
    "continuous": [(2, None), (2, 2)],
    "discrete": [(2, 2), (2, 2)],
    "tail": [(2, 2), (2, 1)],
    "factors": 1,
    "tied": False,
}


def every_type(rows=40, missing=0.0, seed=0, **roles):
    """Return cells with every type of column, a skewed one, and one with a point mass.

    The ``roles`` may name the further columns age, town, segment and copies.
    """
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "plain": rng.normal(50, 10, rows),
            "skewed": rng.lognormal(0, 1.2, rows),
            "spend": np.where(np.arange(rows) % 3 == 0, 0, rng.normal(30, 4, rows)),
            "flag": rng.choice(["no", "yes"], rows),
            "visits": rng.poisson(2, rows),
            "hits": rng.binomial(4, 0.5, rows),
            "grade": rng.integers(1, 5, rows),
            "size": rng.integers(1, 4, rows),
            "colour": rng.choice(["red", "green", "blue"], rows),
        }
    )
    frame[["a", "b", "c"]] = rng.multinomial(3, [0.3, 0.3, 0.4], rows)
    types = dict.fromkeys(["plain", "skewed", "spend"], "continuous") | {"visits": "count"}
    at = np.arange(rows)
    further = {"age": 40 + 9 * np.sin(at), "town": np.array(list("xyz"))[at % 3], "copies": at % 4}
    further["segment"] = np.array(["p", None, None, "q", None])[at % 5]
    frame = frame.assign(**{name: further[name] for name in np.hstack([[], *roles.values()])})
    declared = {"trials": {"hits": 4}, "multinomials": {"abc": ["a", "b", "c"]}}
    cells = as_cells(Table(frame, types, **declared, **roles))
    return cells.without(rng.random(cells.observed.shape) < missing)


def site_priors(structure, sites=None):
    if isinstance(structure, FactorMixture):
        return mixture.site_priors(structure, sites)
    return layered.site_priors(structure)


def random_sites(model, seed=0, slope=0.6):
    """Return moderate values of a resolved model's free sites."""
    rng, sites = np.random.default_rng(seed), {}
    for name, prior in site_priors(structure_of(model)).items():
        shape = tuple(prior.event_shape)
        if name.endswith("weights"):
            value = rng.dirichlet(np.full(shape[-1], 8), shape[:-1])
        elif name.endswith(("variance", "gaps", "dispersion")):
            value = rng.uniform(0.4, 1.0, shape)
        else:
            value = rng.normal(0, slope * (0.4 if name.startswith("poisson") else 1), shape)
        sites[name] = torch.tensor(value)
    return sites


def estimate(model, sites):
    return estimate_of(structure_of(model), {n: v.detach().numpy() for n, v in sites.items()})


def sites_of(values):
    """Return an estimate's free sites, as tensors."""
    sites = values.sites()
    return {name: torch.tensor(sites[name]) for name in site_priors(values.model)}


def deep(cells, seed=0, **options):
    model = resolve(MDGMM(**DEEP, **options), cells)
    return model, random_sites(model, seed)


def log_density(model, sites, cells, nodes=60):
    """Return a factor mixture's log density by its program, with quadrature over one factor."""
    structure, rows = structure_of(model), len(cells)
    points, weights = np.polynomial.hermite_e.hermegauss(nodes if structure.common_factors else 1)
    factors = torch.tensor(points).view(-1, 1, 1, 1).expand(-1, 1, rows, 1)
    given = {"path": torch.arange(structure.n_clusters)[:, None].expand(-1, rows)}
    given |= {"common_factors": factors} if structure.common_factors else {}
    with private_pyro(0):
        trace = pyro.poutine.trace(pyro.condition(model, sites | given)).get_trace(cells)
    joint, prior = torch.tensor(weights / weights.sum()).log().view(-1, 1, 1), 0
    for name, node in trace.nodes.items():
        if node["type"] == "sample" and name not in ("row", "common_factors"):
            term = node["fn"].log_prob(node["value"])
            if node["cond_indep_stack"]:
                joint = joint + term
            else:
                prior = prior + term.sum()
    return torch.tensor(cells.masses) @ joint.logsumexp((0, 1)) + prior


def gradient(function, sites, names=None):
    """Differentiate a function of sites by some of their unconstrained values."""
    free = {n: unconstrain(n, sites[n].detach()).clone().requires_grad_() for n in names or sites}
    value = function(sites | {name: constrain(name, own) for name, own in free.items()})
    slopes = torch.autograd.grad(value, list(free.values()), materialize_grads=True)
    return torch.cat([slope.flatten() for slope in slopes])


def draw(model, sites, cells, rows, seed=0):
    """Draw cells from the program, and return them with the trace's values."""
    like = cells.take(np.zeros(rows, dtype=int))
    with private_pyro(seed):
        trace = pyro.poutine.trace(pyro.condition(model, dict(sites))).get_trace(
            like, observed=False
        )
    values = {name: node["value"] for name, node in trace.nodes.items() if "value" in node}
    return replace(like, values=values["table"].numpy(), index=pd.RangeIndex(rows)), values
