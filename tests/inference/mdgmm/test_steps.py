"""The E-step and the M-step, against the Pyro program."""

import itertools
from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch
from torch.nn.functional import pad

from inference import MCEM, SVI, fit
from inference.core.isolation import private_pyro
from inference.core.result import solution_of
from inference.mdgmm.ascent import Point, climb
from inference.mdgmm.expectation import sampling_rule
from inference.mdgmm.kernel import accumulate, regress, weigh
from inference.mdgmm.kernel.arrays import new_work
from inference.mdgmm.layered.maximisation import maximise, regressions
from inference.mdgmm.layered.values import Layered
from inference.mdgmm.shallow import Shallow
from inference.mdgmm.svi import plan
from inference.mdgmm.units import Units
from ppl_models import MDGMM, datasets
from ppl_models.mdgmm.gaussian import condition
from ppl_models.mdgmm.model import program_of, resolve, with_sizes
from ppl_models.mdgmm.parameters import LINK_SITES, constrain, unconstrain
from ppl_models.mdgmm.priors import penalty, priors
from ppl_models.model import encode, revised
from tests.helpers import setup
from tests.ppl_models.mdgmm.helpers import deep, draw, every_type, random_parameters

DRAWS = 100_000


def importance_sample(model, sites, cells, row, draws=DRAWS):
    """Draw one row's latents from the prior by the program, and weigh them by its data sites."""
    with private_pyro(row):
        program = pyro.poutine.trace(pyro.condition(model, dict(sites)))
        trace = program.get_trace(cells.take(np.full(draws, row)))
    trace.compute_log_prob()
    names = {"continuous", "jacobian", "discrete"} & set(trace.nodes)
    return sum(trace.nodes[name]["log_prob"] for name in names), trace


def point_of(model, parameters, cells, points=256, turned=True):
    """Run the E-step."""
    program, units = program_of(model), Units(parameters.layout)
    estimate = Layered(parameters, units, program.regularised, program.separation)
    estimate = Shallow.of(parameters) if program.architecture.shrinkage else estimate
    slopes = estimate.form.slopes
    rule = sampling_rule(slopes.shape[1], points * bool(slopes.size), turned)
    return Point.of(estimate, units.rows(program.encoding.design(cells.values)), rule)


@pytest.fixture(scope="module")
def setting():
    cells = every_type(60, missing=0.25)
    return cells, *deep(cells)


@pytest.mark.parametrize("row", range(4))
def test_the_e_step_agrees_with_importance_sampling(setting, row):
    cells, model, parameters = setting
    sizes = program_of(model).architecture
    design = program_of(model).encoding.design(cells.values[row : row + 1])
    log_weights, trace = importance_sample(model, parameters.sites, cells, row)
    weights = log_weights.softmax(0)
    posterior = point_of(model, parameters, cells.take([row])).posterior
    layers = regressions(parameters, posterior.statistics())

    error = float((weights.square().sum() - 1 / DRAWS).sqrt())
    assert error < 0.05
    expected = float(log_weights.logsumexp(0)) - np.log(DRAWS)
    assert posterior.log_density[0] == pytest.approx(expected, abs=4 * error + 2e-3)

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
            moments = layers[name]
            check(
                moments.xx[component],
                chosen[..., None, None] * (x[:, :, None] * x[:, None])[:, None],
            )
            check(moments.xy[component], (chosen * y)[..., None] * x[:, None])
            check(moments.yy[component], chosen * y.square())


@pytest.mark.parametrize(
    "options",
    [
        {"n_clusters": 3},
        {"n_clusters": 1},
        {"tail": [(2, 2)], "separation": 0.5},
        {"tail": [(2, 2)], "robust": False, "regularised": False},
    ],
)
def test_the_objective_is_the_programs_log_density(options):
    cells = every_type(60, missing=0.3)
    model = resolve(MDGMM(**options), cells)
    point = point_of(model, random_parameters(model), cells := cells.take(slice(5)))
    parameters = point.estimate.parameters
    samples = [
        importance_sample(model, parameters.sites, cells, row, 40_000)[0] for row in range(5)
    ]
    with private_pyro(0):
        trace = pyro.poutine.trace(pyro.condition(model, dict(parameters.sites))).get_trace(cells)
    prior = float(trace.log_prob_sum(lambda _, site: not site["cond_indep_stack"]))
    assert point.estimate.log_prior(5) == pytest.approx(prior, abs=1e-8)
    expected = prior + sum(float(each.logsumexp(0)) - np.log(len(each)) for each in samples)
    error = np.sqrt(sum(float(sample.softmax(0).square().sum()) for sample in samples))
    assert point.objective == pytest.approx(expected, abs=4 * error)


def expected_log_density(parameters, statistics, regularised):
    """The layers' and weights' part of EM's Q, written from the Gaussian density."""
    counts, layers = statistics
    total = counts @ parameters.path_weights.log()
    for name, layer in parameters.layers.items():
        m, b = layers[name], torch.cat([layer.means[..., None], layer.loadings], 2)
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
    parameters = random_parameters(model)
    sums = point_of(model, parameters, cells, 16).posterior.statistics()
    statistics = torch.tensor(sums.moments[:, -1]), regressions(parameters, sums)
    names = [name for name in parameters.sites if name not in LINK_SITES]

    def slope(parameters):
        return gradient(
            lambda p: expected_log_density(p, statistics, regularised), detached(parameters), names
        )

    assert slope(parameters).abs().max() > 1
    for _ in range(15 if regularised else 1):  # with priors, the slopes and the noise take turns
        parameters = maximise(parameters, statistics[0], statistics[1], regularised, {})
    assert slope(parameters).abs().max() < 1e-6


def log_prior(parameters):
    found = priors(
        parameters.architecture, parameters.layout, parameters.sites.get("factor_variance")
    )
    return sum(prior.log_prob(parameters.sites[name]) for name, prior in found.items())


def free_sites(parameters):
    return list(priors(parameters.architecture, parameters.layout))


@pytest.mark.parametrize("regularised", [False, True])
def test_newton_steps_zero_the_links_gradient(setting, regularised):
    cells, model, parameters = setting
    posterior = point_of(model, parameters, cells, 8, turned=False).posterior
    points = torch.tensor(posterior.points()[..., -2:]).permute(2, 0, 1)
    counts = program_of(model).encoding.design(cells.values).counts[posterior.pairs.rows].T
    weights = torch.tensor(posterior.weights * posterior.shares)

    def value(p):
        return (weights * p.links.log_likelihood(points, counts)).sum() + regularised * log_prior(p)

    assert gradient(value, detached(parameters), LINK_SITES).abs().max() > 1
    estimate = Layered(parameters, Units(parameters.layout), regularised)
    for _ in range(60):
        sums = replace(posterior, form=estimate.form).statistics()
        estimate = estimate.with_links_stepped(sums, posterior.rows)
    assert gradient(value, detached(estimate.parameters), LINK_SITES).abs().max() < 1e-5


def test_laplaces_step_has_the_links_gradient_and_hessian():
    cells = every_type(70, missing=0.2)
    model = resolve(MDGMM(1), cells)
    parameters, design = random_parameters(model), program_of(model).encoding.design(cells.values)
    point = point_of(model, parameters, cells, 0)
    for _ in range(5):
        point = point.moved(point.estimate)
    given = condition(parameters, design)
    for row in (0, 1, 69):
        gaussian = torch.distributions.MultivariateNormal(
            given.mean[row, 0], given.covariance[given.pattern[row], 0]
        )

        def density(z, row=row, gaussian=gaussian):
            links = parameters.links.log_likelihood(z[:, None, None], design.counts[row, :, None])
            return (
                gaussian.log_prob(z)
                + links.sum()
                + given.log_joint[row, 0]
                + design.log_constant[row]
            )

        mode = torch.tensor(point.posterior.pairs.centre[:, row])
        precision = -torch.autograd.functional.hessian(density, mode)
        assert torch.autograd.functional.jacobian(density, mode).abs().max() < 1e-7
        spread = point.posterior.spread[row]
        np.testing.assert_allclose(spread @ spread.T, precision.inverse(), atol=1e-7)
        laplace = density(mode) - 0.5 * (precision / (2 * np.pi)).logdet()
        assert point.posterior.log_density[row] == pytest.approx(float(laplace), abs=1e-7)


def test_the_second_order_gradient_is_a_samples_where_the_links_are_gentle():
    cells = every_type(200, missing=0.2)
    model = resolve(MDGMM(2), cells)
    laplace = point_of(model, random_parameters(model, slope=0.03), cells, 0).posterior
    rule = sampling_rule(3, 256, False)  # the same Gaussians, averaged by points
    weights = np.exp(rule.log_weights)[:, None].repeat(len(laplace.shares), 1)
    sampled = replace(laplace, rule=rule, pairs=laplace.pairs._replace(weights=weights))
    sampled = replace(sampled, work=new_work(laplace.form, laplace.rows, 256))
    found, expected = (each.statistics().gradient[..., :-1] for each in (laplace, sampled))
    correction = np.abs(laplace.statistics().curvature[..., -1:] * laplace.form.slopes).max()
    assert np.abs(found - expected).max() < 0.1 * correction


@pytest.mark.parametrize("options", [{}, {"separation": 0.5, "prune": False}])
@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_a_result_is_a_mode_of_its_program(options):
    kinds = {"binary": 0, "count": 0, "ordinal": 0, "categorical": 0}
    frame = datasets.simulate_table(150, 3, continuous=6, **kinds, missing=0.1, seed=0)[0]
    result = fit(MDGMM(3, **options), frame, MCEM(starts=2, tolerance=1e-12, max_iter=900), seed=0)
    program, parameters = program_of(result.model), solution_of(result).predictor.parameters
    design = program.encoding.design(solution_of(result).data.values)

    def density(p):
        rows = condition(p, design).log_joint.logsumexp(1).sum()
        return rows + log_prior(p) - len(design) * penalty(p, program.separation, True)

    assert float(density(parameters)) == pytest.approx(
        result.history["objective"].iloc[-1], abs=1e-2
    )
    assert gradient(density, detached(parameters), free_sites(parameters)).abs().max() < 0.05


@pytest.mark.parametrize("common", [0, 1])
def test_the_default_stops_at_a_mode_with_every_link_and_a_muted_column(common):
    like = every_type(60)
    model = resolve(MDGMM(2), like)
    model = with_sizes(model, program_of(model).architecture.resized(2, common))
    cells = draw(model, random_parameters(model).sites, like, 150)[0]
    cells = cells.without(np.random.default_rng(0).random(cells.observed.shape) < 0.1)
    model = revised(model, _encoding=replace(program_of(model).encoding, repeats=((3, 8),)))
    start = point_of(model, random_parameters(model, seed=1), cells, 0)
    for _ in range(6):
        *_, end = itertools.islice(climb(point_of(model, start.estimate.parameters, cells)), 40)
        start = end
    design = program_of(model).encoding.design(cells.values)
    nodes, weights = map(torch.tensor, np.polynomial.hermite_e.hermegauss(80 if common else 1))

    def density(p):
        """The program's, by quadrature over the factor."""
        tail = p.sites["tail_1_means"][:, None] + nodes[:, None] * torch.eye(1 + common)[-1]
        layer = p.on_paths("continuous_1")
        mean = layer.means[:, None] + tail @ layer.loadings.mT
        normal = torch.distributions.Normal(
            mean[:, :, None], layer.noise_variance.sqrt()[:, None, None]
        )
        joint = (normal.log_prob(design.continuous) * design.seen).sum(-1).flatten(0, 1)
        points = tail.flatten(0, 1).T[..., None].expand(-1, -1, len(design))
        joint = joint + p.links.log_likelihood(points, design.counts.T)
        return (joint + torch.outer(p.path_weights, weights).log().view(-1, 1)).logsumexp(
            0
        ).sum() + log_prior(p)

    parameters = end.estimate.parameters
    assert gradient(density, random_parameters(model), free_sites(parameters)).abs().max() > 10
    assert gradient(density, detached(parameters), free_sites(parameters)).abs().max() < 0.1


@pytest.mark.parametrize("layers", [{}, {"continuous": [(2, None), (1, 2)], "tied": False}])
def test_svis_guide_is_exact_for_continuous_columns(layers):
    frame = every_type(30, missing=0.2).frame[["plain", "skewed"]]
    model, rng = MDGMM(2, **layers), np.random.default_rng(0)
    svi = plan(model, cells := encode(model, frame), SVI(), setup(rng)).baseline
    values = svi.start(0, rng)
    with private_pyro(0):
        for name, value in values.items():
            pyro.param(name, torch.tensor(value))
        elbo = -svi.elbo().loss(svi.program, svi.guide)
    model = svi.race.model
    sites = {name[5:]: constrain(name, torch.tensor(value)) for name, value in values.items()}
    exact = point_of(model, random_parameters(model).with_sites(sites), cells)
    assert elbo == pytest.approx(exact.objective, abs=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_no_shape_of_table_compiles_the_steps_again():
    frame = every_type(50, missing=0.1).frame
    for names in (
        ["plain"],
        ["flag"],
        ["grade"],
        ["plain", "visits"],
        ["plain", "skewed"],
        frame.columns,
    ):
        for model in (MDGMM(1), MDGMM(3), MDGMM(2, tied=False)):
            if model.n_clusters <= len(frame[names].drop_duplicates()):
                result = fit(model, frame[names], MCEM(starts=2, max_iter=40), seed=0)
                result.impute(frame[:1]), result.embedding(frame=frame[:1])
    entries = (
        weigh.weigh,
        weigh.share_out,
        accumulate.accumulate,
        regress.regress_columns,
        regress.step_links,
    )
    assert [len(entry.signatures) for entry in entries] == [1] * 5
