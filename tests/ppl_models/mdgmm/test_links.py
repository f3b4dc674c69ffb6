import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from inference.core.isolation import private_pyro
from inference.mdgmm.result.predictor import Predictor
from ppl_models import MDGMM
from ppl_models.mdgmm.model import program_of, resolve
from ppl_models.mdgmm.transforms import Transform
from tests.ppl_models.mdgmm.helpers import every_type, random_parameters


@pytest.fixture(scope="module")
def setting():
    cells = every_type(90)
    model = resolve(MDGMM(2, tail=[(2, 2)]), cells)
    return cells, program_of(model).encoding, random_parameters(model)


def log_likelihood(encoding, links, values, point):
    design = encoding.design(values)
    points = point[:, None, None].expand(-1, 1, len(values))
    return (links.log_likelihood(points, design.counts.T)[0] + design.log_constant).numpy()


def only(cells, names, outcomes):
    values = np.full((len(outcomes), len(cells.schema.columns)), np.nan)
    values[:, cells.schema.names.get_indexer(names)] = outcomes
    return values


OUTCOMES = {
    ("flag",): np.arange(2)[:, None],
    ("colour",): np.arange(3)[:, None],
    ("grade",): np.arange(4)[:, None],
    ("size",): np.arange(3)[:, None],
    ("hits",): np.arange(5)[:, None],
    ("visits",): np.arange(200)[:, None],
    ("a", "b", "c"): [c for c in itertools.product(range(4), repeat=3) if sum(c) == 3],
}


@pytest.mark.parametrize("names", OUTCOMES)
@given(z=st.tuples(st.floats(-4, 4), st.floats(-4, 4)))
def test_each_link_sums_to_one(setting, names, z):
    cells, encoding, parameters = setting
    values, point = only(cells, names, OUTCOMES[names]), torch.tensor(z, dtype=torch.float64)
    assert np.exp(log_likelihood(encoding, parameters.links, values, point)).sum() == pytest.approx(
        1
    )


def test_links_match_scipy(setting):
    cells, encoding, parameters = setting
    links, z = parameters.links, torch.tensor([0.7, -1.1], dtype=torch.float64)
    logits = (links.softmax_intercepts + links.softmax_loadings @ z).split(encoding.layout.softmax)
    shares = {
        d.feature.name: special.softmax(x) for d, x in zip(encoding.discrete, logits, strict=False)
    }
    rate = float((links.poisson_intercepts + links.poisson_loadings @ z).exp())
    cuts = float(links.ordinal_first_cuts[0]) + np.cumsum([0, *links.ordinal_gaps[:2].tolist()])
    cumulative = special.expit(cuts - float(links.ordinal_loadings[0] @ z))
    expected = {
        ("colour",): shares["colour"],
        ("hits",): stats.binom.pmf(range(5), 4, shares["hits"][1]),
        ("visits",): stats.poisson.pmf(range(200), rate),
        ("grade",): np.diff([0, *cumulative, 1]),
        ("a", "b", "c"): stats.multinomial.pmf(OUTCOMES["a", "b", "c"], 3, shares["abc"]),
    }
    for names, chances in expected.items():
        found = log_likelihood(encoding, links, only(cells, names, OUTCOMES[names]), z)
        np.testing.assert_allclose(np.exp(found), chances, atol=1e-12)


def test_draws_have_the_expected_counts(setting):
    _, encoding, parameters = setting
    links, rows = parameters.links, 40_000
    point = torch.tensor([[0.5, -0.5]], dtype=torch.float64)
    with private_pyro(0):
        totals = torch.ones(len(encoding.layout.softmax), rows, dtype=torch.float64)
        drawn = links.draw(point.expand(rows, -1), totals)
    error = (drawn.mean(1) - links.expected(point.T[:, None])[:, 0, 0]).abs()
    assert (error <= 4.5 * drawn.std(1) / rows**0.5).all()


@pytest.mark.parametrize("name", ["plain", "skewed", "spend"])
def test_a_continuous_column_integrates_to_one(setting, name):
    cells, encoding, parameters = setting
    transform = encoding.continuous[cells.schema.names.get_loc(name)]
    assert transform.bent == (name == "skewed")
    assert (transform.atom == 0) == (name == "spend")
    predictor, grid = Predictor(encoding, parameters), transform.inverse(np.linspace(-9, 9, 1500))
    mass = integrate.simpson(np.exp(predictor.log_prob(only(cells, [name], grid[:, None]))), x=grid)
    if transform.atom is not None:
        mass += np.exp(predictor.log_prob(only(cells, [name], [[0.0]])))[0]
    assert mass == pytest.approx(1, abs=3e-3)


@given(st.floats(-50, 50), st.floats(0.01, 10), st.booleans(), st.floats(-1e3, 1e3))
def test_a_transform_is_an_increasing_bijection_with_its_slope(centre, width, bent, x):
    transform, step = Transform(centre, width, bent, 0.4, 1.7), 1e-4 * width
    (low, here, high), log_slope = transform.forward(np.array([x - step, x, x + step]))
    assert transform.inverse(here) == pytest.approx(x, rel=1e-9, abs=1e-9)
    assert (high - low) / (2 * step) == pytest.approx(np.exp(log_slope[1]), rel=1e-4)


def test_the_mean_in_the_users_units_matches_quadrature():
    transform = Transform(2.0, 0.5, True, 1.0, 0.8)
    expected = stats.norm(0.3, 0.9).expect(lambda t: transform.inverse(np.array(t)), lb=-15, ub=15)
    assert transform.inverse_mean(np.array(0.3), np.array(0.81)) == pytest.approx(expected)
