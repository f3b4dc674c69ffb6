import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from inference.mdgmm.predictor import Predictor
from ppl_models import MDGMM
from ppl_models.mdgmm.links import DiscreteCells, counts_of
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.mdgmm.transforms import Transform
from tests.ppl_models.mdgmm.helpers import DEEP, draw, estimate, every_type, random_sites


@pytest.fixture(scope="module")
def setting():
    cells = every_type(90)
    model = resolve(MDGMM(2, tail=[(2, 2)]), cells)
    return cells, model, random_sites(model)


def log_likelihood(model, sites, values, point):
    encoding = structure_of(model).encoding
    counts = torch.tensor(counts_of(encoding.layout, encoding.design(values)))
    return DiscreteCells(encoding.layout, sites, point).log_prob(counts).numpy()


def only(cells, names, outcomes):
    values = np.full((len(outcomes), len(cells.schema.columns)), np.nan)
    values[:, cells.schema.names.get_indexer(names)] = outcomes
    return cells.take(np.zeros(len(values), int)).having(values)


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
    cells, model, sites = setting
    values, point = only(cells, names, OUTCOMES[names]), torch.tensor(z, dtype=torch.float64)
    assert np.exp(log_likelihood(model, sites, values, point)).sum() == pytest.approx(1)


def test_links_match_scipy(setting):
    cells, model, sites = setting
    encoding = structure_of(model).encoding
    z = torch.tensor([0.7, -1.1], dtype=torch.float64)
    logits = (sites["softmax_intercepts"] + sites["softmax_loadings"] @ z).split(
        encoding.layout.softmax
    )
    shares = {
        d.feature.name: special.softmax(x) for d, x in zip(encoding.discrete, logits, strict=False)
    }
    rate = float((sites["poisson_intercepts"] + sites["poisson_loadings"] @ z).exp())
    cuts = float(sites["ordinal_first_cuts"][0]) + np.cumsum(
        [0, *sites["ordinal_gaps"][:2].tolist()]
    )
    cumulative = special.expit(cuts - float(sites["ordinal_loadings"][0] @ z))
    expected = {
        ("colour",): shares["colour"],
        ("hits",): stats.binom.pmf(range(5), 4, shares["hits"][1]),
        ("visits",): stats.poisson.pmf(range(200), rate),
        ("grade",): np.diff([0, *cumulative, 1]),
        ("a", "b", "c"): stats.multinomial.pmf(OUTCOMES["a", "b", "c"], 3, shares["abc"]),
    }
    for names, chances in expected.items():
        found = log_likelihood(model, sites, only(cells, names, OUTCOMES[names]), z)
        np.testing.assert_allclose(np.exp(found), chances, atol=1e-12)


@pytest.mark.parametrize("options", [{"n_clusters": 3}, DEEP])
def test_simulated_rows_are_the_programs(options):
    cells, rows = every_type(90), 20_000
    model = resolve(MDGMM(**options), cells)
    sites, like = random_sites(model), cells.take(np.zeros(rows, int))
    ours = Predictor(estimate(model, sites)).simulate(like, np.random.default_rng(0))
    theirs = draw(model, sites, cells, rows)[0].values

    def figures(values):  # bounded functions of each column, and of each pair
        scores = np.tanh((values - theirs.mean(axis=0)) / theirs.std(axis=0))
        first, second = np.triu_indices(scores.shape[1])
        return pd.DataFrame(np.hstack([scores, scores[:, first] * scores[:, second]]))

    ours, theirs = figures(ours), figures(theirs)
    assert ((ours.mean() - theirs.mean()).abs() < 4.5 * np.hypot(ours.sem(), theirs.sem())).all()


def test_expected_cells_are_the_means_of_the_programs_draws(setting):
    cells, model, sites = setting
    encoding, rows = structure_of(model).encoding, draw(model, sites, cells, 40_000)[0]
    means = Predictor(estimate(model, sites)).means(only(cells, [], [[]]))[0]
    design, layout, drawn = encoding.design(rows), encoding.layout, rows.values
    found = design.values / np.maximum(design.trials, 1)
    found[: layout.continuous] = drawn[:, list(encoding.continuous)].T
    levels = [found[at - 2] == np.arange(size)[:, None] for at, size in enumerate(layout.ordinal)]
    found, means = (
        np.vstack([found[:-2], *levels]),
        np.delete(means, [len(found) - 2, len(found) - 1]),
    )
    error = 4.5 / np.sqrt(len(drawn)) + 0.02  # of the draws, and of the few points behind a mean
    assert (np.abs(found.mean(axis=1) - means) < error * found.std(axis=1)).all()


@pytest.mark.parametrize("name", ["plain", "skewed", "spend"])
def test_a_continuous_column_integrates_to_one(setting, name):
    cells, model, sites = setting
    encoding = structure_of(model).encoding
    transform = encoding.continuous[cells.schema.names.get_loc(name)]
    assert transform.bent == (name == "skewed")
    assert (transform.atom == 0) == (name == "spend")
    predictor, grid = Predictor(estimate(model, sites)), transform.inverse(np.linspace(-9, 9, 1500))
    mass = integrate.simpson(np.exp(predictor.log_prob(only(cells, [name], grid[:, None]))), x=grid)
    if transform.atom is not None:
        mass += np.exp(predictor.log_prob(only(cells, [name], [[0.0]])))[0]
    assert mass == pytest.approx(1, abs=3e-3)


@given(st.floats(-50, 50), st.floats(0.01, 10), st.booleans(), st.floats(-1e3, 1e3))
def test_a_transform_is_an_increasing_bijection_with_its_slope(centre, width, bent, x):
    transform, step = Transform(centre, width, bent, 0.4, 1.7), 1e-4 * width
    low, here, high = transform.forward(np.array([x - step, x, x + step]))
    assert transform.inverse(here) == pytest.approx(x, rel=1e-9, abs=1e-9)
    assert (high - low) / (2 * step) == pytest.approx(np.exp(transform.log_slope(x)), rel=1e-4)


def test_the_mean_in_the_users_units_matches_quadrature():
    transform = Transform(2.0, 0.5, True, 1.0, 0.8)
    expected = stats.norm(0.3, 0.9).expect(lambda t: transform.inverse(np.array(t)), lb=-15, ub=15)
    assert transform.inverse_mean(np.array(0.3), np.array(0.81)) == pytest.approx(expected)
