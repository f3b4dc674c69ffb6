"""The MDGMM's sampler, against its Pyro program."""

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from numba import njit
from pyro.infer import MCMC, NUTS, config_enumerate
from pyro.infer.autoguide import init_to_value

from inference import CollapsedGibbs, fit
from inference.core.isolation import private_pyro
from inference.diagnostics.chains import ess
from inference.mdgmm.deep.conditionals import penalty
from inference.mdgmm.drawn import sampler_of
from inference.mdgmm.models import estimate_of
from inference.mdgmm.predictor import Predictor
from ppl_models import MDGMM, Table
from ppl_models.mdgmm.deep import program as layered
from ppl_models.mdgmm.model import resolve
from ppl_models.mdgmm.program import Observations
from tests.inference.mdgmm.geweke import CASES, scores
from tests.ppl_models.mdgmm.helpers import DEEP, estimate, every_type, random_sites

MODELS = {
    "default": MDGMM(3),
    "untied": MDGMM(2, tied=False, separation=0.3),
    "tied": MDGMM(3, factors=1, separation=0.3),
    "deep": MDGMM(**DEEP, separation=0.1),
}


def bound(name):
    cells = every_type()
    model = resolve(MODELS[name], cells)
    mode = estimate(model, random_sites(model))
    sampler = sampler_of(mode.model, mode.model.encoding.design(cells))
    return cells, model, mode, sampler


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_geweke_redrawing_the_cells_keeps_the_prior(case, monkeypatch):
    found = scores(case, monkeypatch)
    assert found.abs().max() < 4.5, found.abs().nlargest(5)


@pytest.mark.parametrize("name", MODELS)
def test_translating_and_relabelling_keep_each_rows_density(name):
    cells, _, mode, sampler = bound(name)
    values, sizes = sampler.first(mode).values, mode.model.architecture
    names = {layer: np.roll(np.unique(digit), 1)[None] for layer, digit in sizes.components.items()}
    trace = values._make(part[None] for part in values)
    moved, paths = sampler.renamed(trace, np.arange(sizes.n_paths)[None], names)
    sites = {site: value[0] for site, value in sampler.sites(moved).items()}
    first, second = Predictor(mode), Predictor(estimate_of(mode.model, sites))
    assert second.log_prob(cells) == pytest.approx(first.log_prob(cells), abs=1e-6)
    shares = [each.probabilities(cells, np.arange(paths.size)) for each in (first, second)]
    assert shares[1][:, paths[0]] == pytest.approx(shares[0], abs=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_the_reported_log_likelihood_is_the_programs_given_the_latents(name, monkeypatch):
    cells, model, mode, sampler = bound(name)
    monkeypatch.setattr(sampler, "draw_parameters", lambda *_: None)
    state, _, _, likelihood = sampler.advanced(sampler.first(mode), 2, learns=False)
    spans = {"common_factors": slice(None)} if name == "default" else mode.model.architecture.spans
    latents = {site: torch.tensor(state.rows.latents[span].T) for site, span in spans.items()}
    given = random_sites(model) | latents | {"path": torch.tensor(state.rows.paths)}
    trace = pyro.poutine.trace(pyro.condition(model, given)).get_trace(cells)
    expected = trace.log_prob_sum(lambda site, _: site in ("continuous", "jacobian", "discrete"))
    assert not state.rows.wild.any()
    expected += Observations.of(mode.model.encoding, cells).log_ordinary.sum()
    assert likelihood[-1] == pytest.approx(float(expected))


@pytest.mark.parametrize("name", ["untied", "tied", "deep"])
def test_the_penalty_is_the_programs(name):
    cells, _, mode, sampler = bound(name)
    values, reach = sampler.first(mode).values, max(*sampler.graph.linked, *sampler.graph.tail)
    layers = np.dstack([values.loadings, values.noise])
    found = _penalty(sampler.graph, layers, values.weights, np.empty((4, reach + 1, reach)))
    assert found == pytest.approx(len(cells) * float(layered.penalty(mode.values)))


@njit
def _penalty(graph, theta, weights, moments):
    return penalty(graph, theta, weights, moments)


@pytest.mark.slow
def test_it_agrees_with_nuts_on_the_program():
    rng, group = np.random.default_rng(0), np.arange(24) < 9
    shared = rng.normal(size=24)
    frame = pd.DataFrame(
        {
            "x": 6 * group + shared + rng.normal(size=24),
            "n": rng.poisson(np.exp(0.5 * shared + group)),
        }
    )
    frame.loc[[0, 12], "x"] = np.nan
    table = Table(frame, {"x": "continuous", "n": "count"})
    engine = CollapsedGibbs(draws=4000, warmup=200, chains=2)
    result = fit(MDGMM(2, prune=False), table, engine, seed=0)
    cells = result.model._encode(table)
    start = result.parameters | {"common_factors": torch.zeros(24, 1, dtype=torch.float64)}
    program = config_enumerate(lambda: result.model(cells))
    kernel = NUTS(program, init_strategy=init_to_value(values=start), max_tree_depth=4)
    with private_pyro(0), pyro.validation_enabled(False):
        run = MCMC(kernel, 250, 80, disable_progbar=True)
        run.run()
    theirs = {name: value.numpy() for name, value in run.get_samples(group_by_chain=True).items()}

    def figures(sites):
        sites = {name: np.asarray(value) for name, value in sites.items()}
        columns = sites["continuous_1_loadings"][:, :, 0, 0]
        counts = sites["poisson_loadings"][:, :, 0]
        logs = np.log(
            [sites["continuous_1_noise_variance"][..., 0, 0], sites["factor_variance"][..., 0]]
        )
        moments = (
            sites["tail_weights"].max(-1),
            sites["continuous_1_means"][..., 0, 0],
            sites["poisson_intercepts"][..., 0],
        )
        return [
            *logs,
            *moments,
            abs(columns[..., 0]),
            abs(counts[..., 1]),
            columns[..., 0] * counts[..., 0],
        ]

    for one, other in zip(figures(result.draws), figures(theirs), strict=True):
        error = one.std() * (1 / ess(one) + 1 / ess(other)) ** 0.5
        assert abs(one.mean() - other.mean()) < 4 * error < 1.2 * one.std()
