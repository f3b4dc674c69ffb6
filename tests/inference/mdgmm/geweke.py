"""Geweke's test: sweeps that alternate with new cells must keep the program's prior.

The reference is drawn from the Pyro program, weighted by its penalty. The new cells come from the
formulas here. Wide priors would make the chain crawl and the counts overflow, so they are narrowed.
"""

import numpy as np
import pandas as pd
import torch
from scipy.special import expit, softmax

from inference.core.isolation import private_pyro
from inference.mdgmm.gibbs.binding import Binding
from inference.mdgmm.gibbs.compiled import arrays
from inference.mdgmm.gibbs.compiled.arrays import NOISE, OFFSET, Values, new_room
from inference.mdgmm.gibbs.compiled.sweep import sweep
from ppl_models.mdgmm import priors, shrinkage
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.links import Layout
from ppl_models.mdgmm.parameters import Parameters

ROWS, SWEEPS, BATCHES, REFERENCES = 4, 12_000, 25, 1200
NARROW = {
    "MEAN_SCALE": 0.7,
    "LOADING_SCALE": 0.6,
    "INTERCEPT_SCALE": 0.8,
    "SLOPE_SCALE": 0.5,
    "NOISE_SHAPE": 4.0,
    "NOISE_RATE": 2.0,
    "GAP_RATE": 2.0,
}


def default(columns, layout, clusters=2, common=2):
    head = ((1, columns),) * bool(columns)
    tail, linked = ((clusters, clusters - 1 + common),), any(layout.units)
    return Architecture(head, (), tail, 0, True, bool(columns), linked, 0.25), layout, 0.0


CASES = {
    "continuous": default(2, Layout((), 0, ()), 3),
    "binary and binomial": default(0, Layout((2, 2), 0, ())),
    "softmax": default(0, Layout((3,), 0, ())),
    "poisson": default(0, Layout((), 2, ()), common=1),
    "ordinal": default(0, Layout((), 0, (4,))),
    "latent classes": default(1, Layout((2,), 1, (3,)), common=0),
    "muted": default(1, Layout((3, 2), 0, (3,), (0, 2)), 1, 1),
    "deep": (
        Architecture(((2, 2), (1, 1)), ((2, 1),), ((2, 1), (2, 1)), 1, False, True, True),
        Layout((3,), 0, (3,)),
        0.0,
    ),
    "tied and separated": (
        Architecture((), (), ((2, 2),), 1, True, True, False),
        Layout((), 0, ()),
        0.25,
    ),
}


def scores(case, monkeypatch):
    """Return each figure's gap between the chain and the prior, in standard errors."""
    for name, value in NARROW.items():
        monkeypatch.setattr(priors, name, value)
    monkeypatch.setattr(shrinkage, "FACTOR_SHAPE", 4.0)
    monkeypatch.setattr(shrinkage, "LIKENESS", 4.0)
    binding = Binding(*CASES[case], ROWS)
    reference, weights = from_prior(binding)
    rng = np.random.default_rng(0)
    start = Values(*(part[weights.argmax()].copy() for part in reference))
    expected, found = (
        figures(binding, values) for values in (reference, chain(binding, start, rng))
    )
    truth = weights @ expected
    means = found.groupby(np.arange(SWEEPS) * BATCHES // SWEEPS).mean()
    errors = np.sqrt(weights**2 @ (expected - truth) ** 2 + means.var() / BATCHES)
    assert errors.max() < 0.08
    return (means.mean() - truth) / (errors + 1e-9)


def from_prior(binding, size=REFERENCES):
    sizes, layout, sites = binding.sizes, binding.layout, {}
    with private_pyro(0):
        for name in priors.priors(sizes, layout):
            if name == "factor_variance":
                sites[name] = priors.priors(sizes, layout)[name].sample((size,))
        for name, prior in priors.priors(sizes, layout, sites.get("factor_variance")).items():
            sites.setdefault(name, prior.expand([size]).sample())
    fixed = shrinkage.fixed_sites(sizes)
    each = [
        Parameters(sizes, layout, fixed | {n: v[at] for n, v in sites.items()})
        for at in range(size)
    ]
    costs = torch.stack([priors.penalty(own, binding.separation, True) for own in each]).numpy()
    return Values(*map(np.array, zip(*map(binding.values, each), strict=True))), softmax(
        -ROWS * costs
    )


def chain(binding, values, rng):
    graph = binding.graph
    cells = np.zeros((4, len(graph.predictors), ROWS))
    cells[arrays.TRIALS], cells[arrays.CURVATURE], cells[arrays.PULL] = 1, 0.3, 0.1
    cells[arrays.TRIALS, binding.axes :, 0] = 0  # a row of gaps
    cells[arrays.TRIALS, graph.predictors[:, 0] <= arrays.SOFTMAX, 1] = 3
    rows, stream = arrays.Rows(cells, np.zeros(ROWS, np.int16)), np.ones(1, np.uint64)
    room, trace = new_room(graph, values, ROWS), []
    for _ in range(SWEEPS):
        redraw(binding, values, rows, rng)
        sweep(graph, values, rows, room, stream, 0.0, True)
        trace.append([part.copy() for part in values])
    return Values(*map(np.array, zip(*trace, strict=True)))


def redraw(binding, values, rows, rng):
    """Draw the cells given the latents that the sampler left."""
    graph, (cells, trials, *_) = binding.graph, rows.cells
    for layer, (first, end, source, inputs, *_) in enumerate(graph.layers):
        if binding.axes <= first < end:
            theta = values.theta[graph.component[layer, rows.paths], first:end]
            linear = np.einsum("rji,ir->jr", theta[..., :inputs], cells[source : source + inputs])
            linear += theta[..., OFFSET].T
            at = first
            while at < end:
                kind, levels = graph.predictors[at]
                own = linear[at - first]
                n = trials[at].astype(int)
                if kind == arrays.SOFTMAX:
                    chances = softmax(linear[at - first : at - first + levels], axis=0)
                    cells[at : at + levels] = rng.multinomial(n, chances.T).T
                elif kind == arrays.LOGISTIC:
                    cells[at] = rng.binomial(n, expit(own))
                elif kind == arrays.POISSON:
                    cells[at] = rng.poisson(n * np.exp(own))
                elif kind == arrays.ORDINAL:
                    cells[at] = n * np.searchsorted(values.cuts[at, 1:levels], rng.logistic(own))
                else:
                    cells[at] = n * rng.normal(own, np.sqrt(theta[:, at - first, NOISE]))
                at += levels if kind == arrays.SOFTMAX else 1


def figures(binding, values):
    """Bounded functions of every site, and of products of neighbouring numbers."""
    found = {}
    for name, site in binding.sites(values).items():
        flat = site.reshape(len(site), -1)
        for at, column in enumerate(flat.T):
            found[f"{name}[{at}]"], found[f"{name}[{at}] squared"] = np.tanh([column, column**2])
            found[f"{name}[{at}] by the last"] = np.tanh(column * flat[:, at - 1])
    return pd.DataFrame(found)
