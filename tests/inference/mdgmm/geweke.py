"""Geweke's test: sweeps that alternate with new cells must keep the program's prior.

The reference is drawn from the Pyro program, weighted by its penalty. The new cells come from the
formulas here. Wide priors would make the chain crawl and the counts overflow, so they are narrowed.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
from scipy.special import expit, softmax

from inference.core.isolation import private_pyro
from inference.mdgmm.drawn import sampler_of
from ppl_models import MDGMM, Priors
from ppl_models.mdgmm import priors
from ppl_models.mdgmm.layout import DISPERSED, GAUSSIAN, LOGISTIC, ORDINAL, POISSON, SOFTMAX
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.model import revised
from tests.ppl_models.mdgmm.helpers import estimate, every_type, site_priors

ROWS, SWEEPS, BATCHES, REFERENCES = 4, 10_000, 25, 1000
NARROW = Priors(
    mean_scale=0.7,
    intercept_scale=0.9,
    offset_scale=0.7,
    loading_scale=0.3,
    noise_scale=2,
    rate_scale=0.9,
)
DEEP = {"continuous": [(2, None), (1, 1)], "discrete": [(2, 1)], "tail": [(2, 1), (2, 1)]}

# The model's options, the table's columns, and those of them that are muted.
CASES = {
    "continuous": ({"n_clusters": 3, "common_factors": 2}, ["plain", "skewed"], []),
    "own variances": ({"common_factors": 1, "tied": False}, ["plain", "skewed"], []),
    "binary and binomial": ({"common_factors": 2}, ["flag", "hits"], []),
    "softmax": ({"common_factors": 2}, ["colour"], []),
    "poisson": ({"common_factors": 1, "robust": False}, ["visits"], []),
    "negative binomial": ({"common_factors": 1}, ["visits"], []),
    "ordinal": ({"common_factors": 2}, ["grade"], []),
    "sparse latent classes": (
        {"common_factors": 0, "priors": replace(NARROW, weight_concentration=0.3)},
        ["plain", "flag", "visits", "size"],
        [],
    ),
    "splits and merges": (
        {"n_clusters": 3, "common_factors": 1, "priors": replace(NARROW, weight_concentration=0.3)},
        ["plain", "colour", "grade"],
        [],
    ),
    "muted": (
        {"common_factors": 1},
        ["plain", "skewed", "flag", "colour", "size"],
        ["skewed", "colour", "size"],
    ),
    "covariates": (
        {"n_clusters": 3, "common_factors": 0, "priors": replace(NARROW, covariate_scale=0.8)},
        ["plain", "flag"],
        [],
    ),
    "deep": (DEEP | {"factors": 1, "tied": False}, ["plain", "skewed", "colour", "size"], []),
    "tied and separated": (
        {"continuous": [], "factors": 1, "separation": 0.25},
        ["plain", "skewed"],
        [],
    ),
}


def scores(case, monkeypatch):
    """Return each figure's gap between the chain and the prior, in standard errors."""
    for name in ("NOISE_SHAPE", "FACTOR_SHAPE", "LIKENESS"):
        monkeypatch.setattr(priors, name, 4.0)
    (options, names, muted), cells = CASES[case], every_type()
    cells = cells.select(cells.schema.names.get_indexer(names))
    if case == "covariates":
        given = every_type(covariates=["age"])
        schema = replace(cells.schema, roles=given.schema.roles)
        cells = replace(cells, schema=schema, covariates=given.covariates)
    model = resolve(MDGMM(**{"n_clusters": 2, "priors": NARROW} | options), cells)
    repeats = tuple((names.index(name), 0) for name in muted)
    model = revised(model, _encoding=replace(structure_of(model).encoding, repeats=repeats))
    structure, cells = structure_of(model), cells.take(slice(ROWS))
    sampler = sampler_of(structure, structure.encoding.design(cells))

    draws, weights = from_prior(model, cells)
    records = [sampler.from_mode(own, *no_rows(own))[0] for own in draws]
    state = sampler.first(draws[weights.argmax()])
    expected, found = (
        figures(sampler, state.values._make(map(np.array, zip(*each, strict=True))))
        for each in (records, chain(sampler, state))
    )
    truth = weights @ expected
    means = found.groupby(np.arange(SWEEPS) * BATCHES // SWEEPS).mean()
    errors = np.sqrt(weights**2 @ (expected - truth) ** 2 + means.var() / BATCHES)
    assert errors.max() < 0.08
    return (means.mean() - truth) / (errors + 1e-9)


def no_rows(values):
    return np.zeros(0, int), np.zeros((values.form.shift.shape[1], 0))


def from_prior(model, cells):
    draws, costs, names = [], [], list(site_priors(structure_of(model)))
    with private_pyro(0), pyro.validation_enabled(False):
        for _ in range(REFERENCES):
            nodes = pyro.poutine.trace(model).get_trace(cells).nodes
            draws.append(estimate(model, {name: nodes[name]["value"] for name in names}))
            costs.append(float(nodes["penalty"]["fn"].log_factor))
    return draws, softmax(costs)


def chain(sampler, state):
    design, rng, trace = sampler.design, np.random.default_rng(0), []
    state.rows.curvature[:], state.rows.slope[:] = 0.3, 0.1
    design.wild[:] = -np.inf  # the new cells have no errors of recording
    design.trials[:, 0] = 0  # a row of gaps
    design.trials[np.isin(design.kinds, (LOGISTIC, SOFTMAX)), 1] = 3
    for _ in range(SWEEPS):
        redraw(design, sampler.form(state.values), state, rng)
        state = sampler.advanced(state, 1, learns=False)[0]
        trace.append(state.values)
    return trace


def redraw(design, form, state, rng):
    """Draw the cells given the latents that the sampler left."""
    component, at = form.component[state.rows.paths], 0
    loadings = form.loadings[np.minimum(component, len(form.loadings) - 1)]
    eta = form.offsets[component].T + np.einsum("rpa,ar->pr", loadings, state.rows.latents)
    while at < len(eta):
        kind, levels, n = design.kinds[at], design.levels[at], design.trials[at].astype(int)
        if kind == SOFTMAX:
            design.values[at : at + levels] = rng.multinomial(
                n, softmax(eta[at : at + levels], 0).T
            ).T
        elif kind == LOGISTIC:
            design.values[at] = rng.binomial(n, expit(eta[at]))
        elif kind == POISSON:
            design.values[at] = rng.poisson(n * np.exp(eta[at]))
        elif kind == DISPERSED:
            size = 1 / form.shapes[at, 0]
            design.values[at] = n * rng.negative_binomial(size, size / (size + np.exp(eta[at])))
        elif kind == ORDINAL:
            cuts = state.values.cuts[at - len(eta), 1:levels]
            design.values[at] = n * np.searchsorted(cuts, rng.logistic(eta[at]))
        elif kind == GAUSSIAN:
            design.values[at] = n * rng.normal(eta[at], np.sqrt(form.noise[component, at]))
        at += levels if kind == SOFTMAX else 1


def figures(sampler, trace):
    """Bounded functions of every site, and of products of neighbouring numbers."""
    found = {}
    for name, site in sampler.sites(trace).items():
        flat = site.reshape(len(site), -1)
        for at, column in enumerate(flat.T):
            found[f"{name}[{at}]"], found[f"{name}[{at}] squared"] = np.tanh([column, column**2])
            found[f"{name}[{at}] by the last"] = np.tanh(column * flat[:, at - 1])
    return pd.DataFrame(found)
