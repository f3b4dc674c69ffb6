"""Small models with known parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import torch

from inference.core.isolation import private_pyro
from ppl_models import MDGMM, Table
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.model import program_of, resolve
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.priors import priors
from ppl_models.mdgmm.shrinkage import fixed_sites

DEEP = {
    "continuous": [(2, None), (2, 2)],
    "discrete": [(2, 2), (2, 2)],
    "tail": [(2, 2), (2, 1)],
    "factors": 1,
    "tied": False,
}


def every_type(rows=40, missing=0.0, seed=0):
    """Return cells with every type of column, a skewed one, and one with a point mass."""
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
    cells = as_cells(Table(frame, types, trials={"hits": 4}, multinomials={"abc": ["a", "b", "c"]}))
    return cells.without(rng.random(cells.observed.shape) < missing)


def random_parameters(model, seed=0, slope=0.6):
    """Return moderate parameters for a resolved model."""
    rng, sites = np.random.default_rng(seed), {}
    layout = program_of(model).encoding.layout
    for name, prior in priors(program_of(model).architecture, layout).items():
        shape = tuple(prior.event_shape)
        if name.endswith("weights"):
            value = rng.dirichlet(np.full(shape[-1], 8), shape[:-1])
        elif name.endswith(("variance", "gaps")):
            value = rng.uniform(0.4, 1.0, shape)
        else:
            value = rng.normal(0, slope * (0.4 if name.startswith("poisson") else 1), shape)
        sites[name] = torch.tensor(value)
    sites |= fixed_sites(program_of(model).architecture)
    return Parameters(program_of(model).architecture, layout, sites)


def deep(cells, seed=0, **options):
    model = resolve(MDGMM(**DEEP, **options), cells)
    return model, random_parameters(model, seed)


def draw(model, sites, cells, rows, seed=0):
    """Draw cells from the program, and return them with the trace's values."""
    like = cells.take(np.zeros(rows, dtype=int))
    with private_pyro(seed):
        trace = pyro.poutine.trace(pyro.condition(model, dict(sites))).get_trace(
            like, observed=False
        )
    values = {name: node["value"] for name, node in trace.nodes.items() if "value" in node}
    return replace(like, values=values["table"].numpy(), index=pd.RangeIndex(rows)), values
