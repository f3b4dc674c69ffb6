"""The E-step and the M-step, against the Pyro program."""

import numpy as np
import pyro
import pytest
import torch
from torch.nn.functional import pad

from inference import SVI
from inference.core.isolation import private_pyro
from inference.mdgmm.link_regression import link_score, newton_step
from inference.mdgmm.mcem.ascent import Objective
from inference.mdgmm.mcem.expectation import expect, place_points
from inference.mdgmm.mcem.maximisation import maximise
from inference.mdgmm.svi import plan
from ppl_models import MDGMM
from ppl_models.mdgmm.model import program_of, resolve
from ppl_models.mdgmm.parameters import LINK_SITES, constrain, unconstrain
from ppl_models.mdgmm.posterior import infer_accurately, log_densities
from ppl_models.mdgmm.priors import priors
from ppl_models.model import encode
from tests.helpers import setup
from tests.ppl_models.mdgmm.helpers import deep, every_type, random_parameters

DRAWS = 100_000


def importance_sample(model, sites, cells, row, draws=DRAWS):
    """Draw one row's latents from the prior by the program, and weigh them by its data sites."""
    with private_pyro(row):
        program = pyro.poutine.trace(pyro.condition(model, dict(sites)))
        trace = program.get_trace(cells.take(np.full(draws, row)))
    trace.compute_log_prob()
    names = {"continuous", "jacobian", "discrete"} & set(trace.nodes)
    return sum(trace.nodes[name]["log_prob"] for name in names), trace


@pytest.fixture(scope="module")
def setting():
    cells = every_type(60, missing=0.25)
    return cells, *deep(cells)


@pytest.mark.parametrize("row", range(4))
def test_the_e_step_agrees_with_importance_sampling(setting, row):
    cells, model, parameters = setting
    sizes, design = (
        program_of(model).architecture,
        program_of(model).encoding.design(cells.values[row : row + 1]),
    )
    log_weights, trace = importance_sample(model, parameters.sites, cells, row)
    weights = log_weights.softmax(0)
    statistics = expect(parameters, place_points(parameters, design, 256, 0))

    error = float((weights.square().sum() - 1 / DRAWS).sqrt())
    assert error < 0.05
    expected = float(log_weights.logsumexp(0)) - np.log(DRAWS)
    assert statistics.log_likelihood == pytest.approx(expected, abs=4 * error + 2e-3)
    assert float(log_densities(parameters, design)) == pytest.approx(expected, abs=4 * error + 2e-3)

    def check(found, values):
        mean = torch.tensordot(weights, values, 1)
        spread = torch.tensordot(weights.square(), (values - mean).square(), 1).sqrt()
        assert ((found - mean).abs() <= 5 * spread + 4e-3).all()

    path = trace.nodes["path"]["value"]
    for name, shape in sizes.layers.items():
        x = pad(trace.nodes[shape.source]["value"], (1, 0), value=1.0)
        seen = design.seen[0] if name == sizes.emitter else torch.ones(shape.dimension)
        y = (
            design.continuous.expand(DRAWS, -1)
            if name == sizes.emitter
            else trace.nodes[name]["value"]
        )
        for component in range(shape.components):
            chosen = (torch.from_numpy(sizes.components[name])[path] == component)[:, None] * seen
            moments = statistics.layers[name]
            check(
                moments.xx[component],
                chosen[..., None, None] * (x[:, :, None] * x[:, None])[:, None],
            )
            check(moments.xy[component], (chosen * y)[..., None] * x[:, None])
            check(moments.yy[component], chosen * y.square())


@pytest.mark.parametrize("options", [{}, {"robust": False, "regularised": False, "separation": 0}])
def test_the_objective_is_the_programs_log_density(options):
    cells = every_type(60, missing=0.3)
    model = resolve(MDGMM(2, tail=[(2, 2)], **options), cells)
    parameters, cells = random_parameters(model), cells.take(slice(5))
    samples = [
        importance_sample(model, parameters.sites, cells, row, 40_000)[0] for row in range(5)
    ]
    with private_pyro(0):
        trace = pyro.poutine.trace(pyro.condition(model, dict(parameters.sites))).get_trace(cells)
    expected = float(trace.log_prob_sum(lambda _, site: not site["cond_indep_stack"]))
    expected += sum(float(sample.logsumexp(0)) - np.log(len(sample)) for sample in samples)
    error = np.sqrt(sum(float(sample.softmax(0).square().sum()) for sample in samples))

    blocks = place_points(parameters, program_of(model).encoding.design(cells.values), 256, 0)
    found = Objective(blocks, parameters, model.regularised, model.separation).at(parameters)
    assert found.objective == pytest.approx(expected, abs=4 * error)


def expected_log_density(parameters, statistics, regularised):
    """The layers' and weights' part of EM's Q, written from the Gaussian density."""
    total = statistics.path_counts @ parameters.path_weights.log()
    for name, layer in parameters.layers.items():
        m, b = statistics.layers[name], torch.cat([layer.means[..., None], layer.loadings], 2)
        squares = m.yy - 2 * (b * m.xy).sum(-1) + torch.einsum("koi,koij,koj->ko", b, m.xx, b)
        variance = layer.noise_variance
        total = total - 0.5 * (squares / variance + m.xx[..., 0, 0] * variance.log()).sum()
    for name, prior in priors(parameters.architecture, parameters.layout).items():
        total = total + regularised * prior.log_prob(parameters.sites[name])
    return total


def gradient(function, parameters, names):
    free = {name: unconstrain(name, parameters.sites[name]).requires_grad_() for name in names}
    value = function(parameters.with_sites({n: constrain(n, v) for n, v in free.items()}))
    return torch.cat([g.flatten() for g in torch.autograd.grad(value, list(free.values()))])


def detached(parameters):
    return parameters.with_sites({n: v.detach().clone() for n, v in parameters.sites.items()})


@pytest.mark.parametrize("regularised", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_the_m_step_zeroes_the_gradient(setting, regularised, tied):
    cells, model, _ = setting
    sizes = {n: getattr(model, n) for n in ("continuous", "discrete", "tail", "factors")}
    model = resolve(MDGMM(**sizes, tied=tied), cells)
    parameters, design = random_parameters(model), program_of(model).encoding.design(cells.values)
    statistics = expect(parameters, place_points(parameters, design, 16, 0))
    names = [name for name in parameters.sites if name not in LINK_SITES]

    def slope(parameters):
        return gradient(
            lambda p: expected_log_density(p, statistics, regularised), detached(parameters), names
        )

    assert slope(parameters).abs().max() > 1
    for _ in range(15 if regularised else 1):  # with priors, the slopes and the noise take turns
        parameters = maximise(parameters, statistics, regularised, {})
    assert slope(parameters).abs().max() < 1e-6


@pytest.mark.parametrize("regularised", [False, True])
def test_newton_steps_zero_the_links_gradient(setting, regularised):
    cells, model, parameters = setting
    design = program_of(model).encoding.design(cells.values)
    posterior = infer_accurately(parameters, design, 1)
    points = torch.cat([points for _, points in posterior.sample.chunks(1)], 2)
    counts, weights = design.counts[posterior.rows].T, posterior.weights * posterior.shares
    site_priors = priors(parameters.architecture, parameters.layout)

    def value(p):
        prior = sum(site_priors[name].log_prob(p.sites[name]) for name in LINK_SITES)
        return (weights * p.links.log_likelihood(points, counts)).sum() + regularised * prior

    assert gradient(value, detached(parameters), LINK_SITES).abs().max() > 1
    for _ in range(25):
        score = link_score(parameters.links, points, counts, weights)
        parameters = parameters.with_sites(newton_step(parameters.links, score, regularised))
    assert gradient(value, detached(parameters), LINK_SITES).abs().max() < 1e-5


def test_penalised_em_stops_where_the_objective_is_flat():
    cells = every_type(80)
    frame = cells.frame[["plain", "skewed"]].assign(third=cells.values[:, 0] + cells.values[:, 4])
    model = MDGMM(2, tail=[(2, 2)])
    model = resolve(model, cells := encode(model, frame))
    start, design = random_parameters(model), program_of(model).encoding.design(cells.values)
    objective = Objective([(design, None)], start, True, model.separation)
    *_, point = (point for _, point in zip(range(400), objective.climb(), strict=False))
    for name, site in point.parameters.sites.items():
        step = 1e-5 * torch.randn(site.shape, generator=torch.Generator().manual_seed(0))
        up, down = (
            objective.at(
                point.parameters.with_sites({name: constrain(name, unconstrain(name, site) + s)})
            )
            for s in (step, -step)
        )
        assert abs(up.objective - down.objective) / 2e-5 < 0.05


@pytest.mark.parametrize("layers", [{}, {"continuous": [(2, None), (1, 2)], "tied": False}])
def test_svis_guide_is_exact_for_continuous_columns(layers):
    frame = every_type(30, missing=0.2).frame[["plain", "skewed"]]
    model = MDGMM(2, **layers)
    svi = plan(model, encode(model, frame), SVI(), setup(np.random.default_rng(0))).baseline
    values = svi.start(0, np.random.default_rng(0))
    with private_pyro(0):
        for name, value in values.items():
            pyro.param(name, torch.tensor(value))
        elbo = -svi.elbo().loss(svi.program, svi.guide)
    parameters = svi._parameters(values)
    exact = Objective([(svi.design, None)], parameters, True, svi.model.separation).at(parameters)
    assert elbo == pytest.approx(exact.objective, abs=1e-6)
