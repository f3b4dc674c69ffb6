"""The E-step and the M-step, against the Pyro program."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import pyro
import pytest
import torch
from torch.nn.functional import pad

from inference import MCEM, SVI, fit
from inference.core.isolation import private_pyro
from inference.core.result import solution_of
from inference.mdgmm.compiled import integration, newton, statistics
from inference.mdgmm.compiled.arrays import new_block
from inference.mdgmm.deep.maximisation import maximise, regressions
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point, climb
from inference.mdgmm.factor_mixture import m_step, prior
from inference.mdgmm.quadrature import sampling_rule
from inference.mdgmm.svi.baseline import plan
from ppl_models import MDGMM, Priors, datasets
from ppl_models.mdgmm.deep.parameters import Parameters
from ppl_models.mdgmm.deep.program import penalty
from ppl_models.mdgmm.links import DiscreteCells
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.mdgmm.program import Observations, constrain
from ppl_models.model import encode, revised
from tests.helpers import setup
from tests.ppl_models.mdgmm.helpers import (
    deep,
    draw,
    estimate,
    every_type,
    gradient,
    log_density,
    random_sites,
    site_priors,
    sites_of,
)

DRAWS = 100_000
OWN = Priors(
    weight_concentration=7,
    mean_scale=0.4,
    intercept_scale=1.5,
    offset_scale=0.3,
    loading_scale=0.9,
    noise_scale=2,
    rate_scale=0.6,
)


def importance_sample(model, sites, cells, row, draws=DRAWS):
    """Draw one row's latents from the prior by the program, and weigh them by its data sites."""
    with private_pyro(row):
        program = pyro.poutine.trace(pyro.condition(model, dict(sites)))
        trace = program.get_trace(cells.take(np.full(draws, row)))
    trace.compute_log_prob()
    observed = [trace.nodes[name] for name in trace.observation_nodes]
    return sum(node["log_prob"] for node in observed if node["cond_indep_stack"]), trace


def point_of(model, sites, cells, points=256, turned=True):
    """Run the E-step."""
    values = estimate(model, sites)
    rule = sampling_rule(values.form.linked_axes, points, turned)
    return Point.of(values, values.model.encoding.design(cells), rule)


@pytest.fixture(scope="module")
def setting():
    cells = every_type(60, missing=0.25)
    return cells, *deep(cells)


@pytest.mark.parametrize("row", range(4))
def test_the_e_step_agrees_with_importance_sampling(setting, row):
    cells, model, sites = setting
    sizes = structure_of(model).architecture
    data = Observations.of(structure_of(model).encoding, cells.take([row]))
    log_weights, trace = importance_sample(model, sites, cells, row)
    weights, point = log_weights.softmax(0), point_of(model, sites, cells.take([row]))
    layers = regressions(point.estimate.values, point.statistics)

    error = float((weights.square().sum() - 1 / DRAWS).sqrt())
    assert error < 0.05
    expected = float(log_weights.logsumexp(0)) - np.log(DRAWS)
    assert point.posterior.log_density[0] == pytest.approx(expected, abs=4 * error + 2e-3)

    def check(found, values):
        mean = torch.tensordot(weights, values, 1)
        spread = torch.tensordot(weights.square(), (values - mean).square(), 1).sqrt()
        assert ((found - mean).abs() <= 5 * spread + 4e-3).all()

    path = trace.nodes["path"]["value"]
    for name, shape in sizes.layers.items():
        x = pad(trace.nodes[shape.source]["value"], (1, 0), value=1.0)
        seen = data.seen[0] if name == sizes.emitter else torch.ones(shape.dimension)
        y = (
            data.continuous.expand(DRAWS, -1)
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
        {"n_clusters": 1, "common_factors": 0},
        {"n_clusters": 3, "priors": OWN},
        {"n_clusters": 2, "common_factors": 1, "tied": False, "priors": OWN},
        {"n_clusters": 2, "common_factors": 2, "regularised": False},
        {"tail": [(2, 2)], "separation": 0.5, "priors": OWN},
        {"tail": [(2, 2)], "robust": False, "regularised": False},
    ],
)
def test_the_objective_is_the_programs_log_density(options):
    cells = every_type(60, missing=0.3)
    model = resolve(MDGMM(**options), cells)
    point = point_of(model, random_sites(model), cells := cells.take(slice(5)))
    sites = sites_of(point.estimate)
    samples = [importance_sample(model, sites, cells, row, 40_000)[0] for row in range(5)]
    with private_pyro(0):
        trace = pyro.poutine.trace(pyro.condition(model, sites)).get_trace(cells)
    outside = float(trace.log_prob_sum(lambda _, site: not site["cond_indep_stack"]))
    assert point.estimate.log_prior(5) == pytest.approx(outside, abs=1e-8)
    expected = outside + sum(float(each.logsumexp(0)) - np.log(len(each)) for each in samples)
    error = np.sqrt(sum(float(sample.softmax(0).square().sum()) for sample in samples))
    assert point.objective == pytest.approx(expected, abs=4 * error)


def test_the_statistics_of_two_shards_add():
    cells = every_type(150, missing=0.2)
    model = resolve(MDGMM(3), cells)
    parts = slice(None), slice(70), slice(70, None)
    whole, *shards = (point_of(model, random_sites(model), cells.take(at), 0) for at in parts)
    for own, *each in zip(whole.statistics, *(shard.statistics for shard in shards), strict=True):
        np.testing.assert_allclose(own, sum(each), atol=1e-9)


def test_equal_rows_are_evaluated_once_and_count_as_often():
    cells = every_type(30, missing=0.2)
    values = estimate(model := resolve(MDGMM(2), cells), random_sites(model))
    design = values.model.encoding.design(cells.take(np.arange(100) % 30))
    distinct = Distinct.of(design)
    once, each = Point.of(values, distinct.design), Point.of(values, design)
    assert distinct.design.n_rows == 30
    np.testing.assert_allclose(
        once.posterior.log_density[distinct.places], each.posterior.log_density
    )
    np.testing.assert_allclose(
        *(p.estimate.m_step(p.statistics).vector() for p in (once, each)), atol=1e-6
    )


def log_prior(structure, sites):
    priors = site_priors(structure, sites).items()
    return structure.regularised * sum(own.log_prob(sites[name]) for name, own in priors)


def expected_log_density(structure, counts, layers, sites):
    """The layers' and weights' part of EM's Q, written from the Gaussian density."""
    parameters = Parameters(structure, sites)
    total = counts @ parameters.path_weights.log() + log_prior(structure, sites)
    for name, layer in parameters.layers.items():
        m, b = layers[name], torch.cat([layer.means[..., None], layer.loadings], 2)
        squares = m.yy - 2 * (b * m.xy).sum(-1) + torch.einsum("koi,koij,koj->ko", b, m.xx, b)
        variance = layer.noise_variance
        total = total - 0.5 * (squares / variance + m.xx[..., 0, 0] * variance.log()).sum()
    return total


@pytest.mark.parametrize("options", [{"regularised": False}, {}, {"priors": OWN}])
@pytest.mark.parametrize("tied", [False, True])
def test_the_m_step_zeroes_the_gradient(setting, options, tied):
    cells, model, _ = setting
    sizes = {n: getattr(model, n) for n in ("continuous", "discrete", "tail", "factors")}
    model = resolve(MDGMM(**sizes, tied=tied, **options), cells)
    point = point_of(model, random_sites(model), cells, 16)
    values, counts = point.estimate.values, torch.tensor(point.statistics.moments[:, -1])
    layers = regressions(values, point.statistics)
    names = [n for n in values.sites if not n.startswith(("softmax", "poisson", "ordinal"))]
    objective = partial(expected_log_density, values.model, counts, layers)
    assert gradient(objective, values.sites, names).abs().max() > 1
    for _ in range(40 if model.regularised else 1):  # with priors, slopes and noise take turns
        values = maximise(values, counts, layers, {})
    assert gradient(objective, values.sites, names).abs().max() < 1e-6


@pytest.mark.parametrize("options", [{"regularised": False}, {}, {"priors": OWN}])
def test_newton_steps_zero_the_links_gradient(setting, options):
    model, sites = deep(cells := setting[0], **options)
    point = point_of(model, sites, cells, 8, turned=False)
    posterior, values, structure = point.posterior, point.estimate, point.estimate.model
    points = torch.tensor(posterior.points()[..., -2:])
    counts = Observations.of(structure.encoding, cells).counts[posterior.pairs.rows]
    weights = torch.tensor(posterior.weights * posterior.responsibilities)
    names = [name for name in sites if name.startswith(("softmax", "poisson", "ordinal"))]

    def objective(sites):
        likelihood = DiscreteCells(structure.layout, sites, points).log_prob(counts)
        return (weights * likelihood).sum() + log_prior(structure, sites)

    assert gradient(objective, sites, names).abs().max() > 1
    for _ in range(60):
        values = values.with_links_stepped(replace(posterior, form=values.form).statistics())
    assert gradient(objective, sites_of(values), names).abs().max() < 1e-5


def test_laplaces_step_has_the_programs_gradient_and_hessian():
    cells = every_type(70, missing=0.2)
    model = resolve(MDGMM(1), cells)
    point = point_of(model, sites := random_sites(model), cells, 0)
    for _ in range(5):
        point = point.moved(point.estimate)
    for row in (0, 1, 69):

        def density(z, row=row):
            program = pyro.condition(model, sites | {"common_factors": z[None]})
            trace = pyro.poutine.trace(program).get_trace(cells.take([row]))
            return trace.log_prob_sum(lambda _, site: site["cond_indep_stack"])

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
    laplace = point_of(model, random_sites(model, slope=0.03), cells, 0).posterior
    rule = sampling_rule(3, 256, False)  # the same Gaussians, averaged by points
    weights = np.exp(rule.log_weights)[:, None].repeat(len(laplace.responsibilities), 1)
    sampled = replace(laplace, rule=rule, pairs=laplace.pairs._replace(weights=weights))
    sampled = replace(sampled, block=new_block(laplace.form, laplace.design, 256))
    found, expected = (each.statistics().gradient[:, 3:, :-1] for each in (laplace, sampled))
    correction = np.abs(laplace.statistics().hessian[..., -1:] * laplace.form.loadings)[:, 3:].max()
    assert np.abs(found - expected).max() < 0.1 * correction


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_a_layered_result_is_a_mode_of_its_program():
    kinds = {"binary": 0, "count": 0, "ordinal": 0, "categorical": 0}
    frame = datasets.simulate_table(150, 3, continuous=6, **kinds, seed=0)[0]
    model = MDGMM(3, separation=0.5, prune=False)
    result = fit(model, frame, MCEM(starts=2, tolerance=1e-12, max_iter=900), seed=0)
    structure = structure_of(result.model)
    data = Observations.of(structure.encoding, solution_of(result).data)

    def density(sites):
        values = Parameters(structure, sites)
        paths = torch.distributions.MultivariateNormal(*values.output("continuous_1"))
        joint = paths.log_prob(data.continuous[:, None]) + values.path_weights.log()
        rows = (joint.logsumexp(1) + data.log_jacobian).sum()
        return rows + log_prior(structure, sites) - len(data) * penalty(values)

    expected = result.history["objective"].iloc[-1]
    assert float(density(result.parameters)) == pytest.approx(expected, abs=1e-2)
    assert gradient(density, result.parameters).abs().max() < 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"common_factors": 0},
        {"common_factors": 1},
        {"common_factors": 1, "priors": OWN},
        {"common_factors": 1, "tied": False},
        {"common_factors": 0, "regularised": False},
        {"common_factors": 0, "priors": Priors(weight_concentration=0.01)},
    ],
)
def test_the_mixture_stops_at_a_mode_with_every_link_and_a_muted_column(options):
    model = resolve(MDGMM(2, **options), like := every_type(60))
    cells = draw(model, random_sites(model), like, 300)[0]
    cells = cells.without(np.random.default_rng(0).random(cells.observed.shape) < 0.1)
    model = revised(model, _encoding=replace(structure_of(model).encoding, repeats=((3, 8),)))
    sites = random_sites(model)
    for _ in range(6):
        *_, end = itertools.islice(climb(point_of(model, sites, cells)), 40)
        sites = sites_of(end.estimate)

    def density(sites):  # under a concentration of 1, that of the weights' log ratios
        sparse = model.regularised and model.priors.weight_concentration < 1
        return log_density(model, sites, cells) + sparse * sites["tail_weights"].log().sum()

    assert end.objective == pytest.approx(float(density(sites)), abs=0.1)
    assert gradient(density, random_sites(model)).abs().max() > 10
    assert gradient(density, sites).abs().max() < 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"prune": False},
        {"common_factors": 0, "tied": False, "priors": Priors(weight_concentration=0.2)},
        {"continuous": [(2, None), (1, 2)], "tied": False},
    ],
)
def test_svis_guide_is_exact_for_continuous_columns(options):
    frame = every_type(30, missing=0.2).frame[["plain", "skewed"]]
    model, rng = MDGMM(2, **options), np.random.default_rng(0)
    svi = plan(model, cells := encode(model, frame), SVI(), setup(rng)).baseline
    values = svi.start(0, rng)
    with private_pyro(0):
        for name, value in values.items():
            pyro.param(name, torch.tensor(value))
        elbo = -svi.elbo().loss(svi.program, svi.guide)
    sites = {name[5:]: constrain(name, torch.tensor(value)) for name, value in values.items()}
    assert elbo == pytest.approx(point_of(svi.search.model, sites, cells).objective, abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_no_shape_of_table_compiles_the_steps_again():
    frame = every_type(50, missing=0.1).frame
    models = MDGMM(1), MDGMM(1, common_factors=0), MDGMM(3), MDGMM(2, tied=False)
    for names in (
        ["plain"],
        ["flag"],
        ["grade"],
        ["plain", "visits"],
        ["plain", "skewed"],
        frame.columns,
    ):
        for model in models:
            if model.n_clusters <= len(frame[names].drop_duplicates()):
                result = fit(model, frame[names], MCEM(starts=2, max_iter=40), seed=0)
                result.impute(frame[:1]), result.plot()
    entries = (
        integration.integrate,
        integration.normalise_rows,
        statistics.add_statistics,
        newton.update_predictors,
        m_step.update_weights_and_noise,
        prior.log_prior,
    )
    assert [len(entry.signatures) for entry in entries] == [1] * 6
