"""Each family against quadrature over SciPy's densities."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import logsumexp

from inference.core.isolation import private_pyro
from ppl_models.coclustering.families.categorical import Categorical
from ppl_models.coclustering.families.gaussian import Gaussian
from ppl_models.coclustering.families.multinomial import Multinomial
from ppl_models.coclustering.families.poisson import Poisson
from ppl_models.coclustering.sites import sample_blocks


@dataclass
class Grid:
    """A family, some cells, and its parameters on a quadrature grid."""

    family: object
    cells: np.ndarray
    theta: np.ndarray
    log_area: np.ndarray
    log_prior: np.ndarray
    log_likelihood: object

    def __post_init__(self):
        joint = self.log_prior + sum(map(self.log_likelihood, self.cells))
        self.log_evidence = logsumexp(joint + self.log_area)
        self.log_posterior = joint - self.log_evidence
        self.mass = np.exp(self.log_posterior + self.log_area)
        self.totals = self.family.statistics(self.cells).sum(axis=0)
        self.belief = self.family.posterior(self.totals)


def nodes(low, high, count=200):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (points + 1) * (high - low) / 2, weights * (high - low) / 2


def square(first, second):
    points = np.meshgrid(first[0], second[0], indexing="ij")
    return points[0].ravel(), points[1].ravel(), np.log(np.outer(first[1], second[1])).ravel()


def gaussian():
    mean, precision, area = square(nodes(-14, 16, 500), nodes(0, 8))
    prior = stats.gamma.logpdf(precision, 3 / 2, scale=2 / (3 * 0.8))
    prior += stats.norm.logpdf(mean, 0.4, (0.7 * precision) ** -0.5)
    cells = np.array([[1.2], [-0.3], [2.5], [0.9], [1.7], [0.1], [1.1], [2.0]])
    theta = np.column_stack([mean, precision])

    def density(x):
        return stats.norm.logpdf(x[0], mean, precision**-0.5)

    return Grid(Gaussian(0.4, 0.7, 3, 0.8), cells, theta, area, prior, density)


def poisson():
    rate, width = nodes(0, 20, 1000)
    prior, cells = stats.gamma.logpdf(rate, 1.5, scale=1 / 0.6), np.array([[3.0], [0], [5], [2]])

    def density(x):
        return stats.poisson.logpmf(x[0], rate)

    return Grid(Poisson(1.5, 0.6), cells, rate[:, None], np.log(width), prior, density)


def simplex(family, cells, counts):
    u, v, area = square(nodes(0, 1), nodes(0, 1))
    theta = np.column_stack([u, (1 - u) * v, (1 - u) * (1 - v)])
    prior = stats.dirichlet.logpdf(theta.T, [family.concentration] * 3)

    def density(x):
        return stats.multinomial.logpmf(counts(x), counts(x).sum(), theta)

    return Grid(family, np.array(cells, dtype=float), theta, area + np.log1p(-u), prior, density)


def categorical():
    return simplex(Categorical(3, 2.5), [[0], [2], [2], [1], [2]], lambda x: np.eye(3)[int(x[0])])


def multinomial():
    return simplex(Multinomial(3, 1.5), [[2, 1, 3], [0, 0, 0], [1, 4, 1]], lambda x: x)


@pytest.fixture(scope="module", params=[gaussian, poisson, categorical, multinomial])
def grid(request):
    return request.param()


def close(value):
    return pytest.approx(value, rel=1e-5, abs=1e-5)


def test_posterior_mean(grid):
    assert grid.family.mean(grid.belief) == close(grid.mass @ grid.theta)


def test_interval_holds_95_percent(grid):
    low, high = grid.family.interval(grid.belief)
    assert grid.mass @ (grid.theta < low) == pytest.approx(0.025, abs=0.008)  # a step on a grid
    assert grid.mass @ (grid.theta > high) == pytest.approx(0.025, abs=0.008)


def test_evidence(grid):
    found = grid.family.log_evidence(grid.totals) + grid.family.log_base(grid.cells).sum()
    assert found == close(grid.log_evidence)


def test_expected_log_likelihood(grid):
    family = grid.family
    found = family.statistics(grid.cells) @ family.expected_natural(grid.belief)
    expected = [grid.mass @ grid.log_likelihood(cell) for cell in grid.cells]
    assert found + family.log_base(grid.cells) == close(expected)


def test_kl(grid):
    assert grid.family.kl(grid.belief) == close(grid.mass @ (grid.log_posterior - grid.log_prior))
    assert grid.family.kl(grid.family.prior) == close(0)


def test_predictive(grid):
    expected = [np.log(grid.mass @ np.exp(grid.log_likelihood(cell))) for cell in grid.cells]
    assert grid.family.log_predictive(grid.belief, grid.cells) == close(expected)


@pytest.mark.parametrize("xp", [np, torch])
def test_the_density_of_a_cell(grid, xp):
    family, cell = grid.family, grid.cells[0]
    found = np.asarray(family.natural(xp.asarray(grid.theta), xp)) @ family.statistics(cell)
    np.testing.assert_allclose(found + family.log_base(cell), grid.log_likelihood(cell), atol=1e-8)


def test_draws_follow_the_posterior_and_the_predictive(grid):
    family, draws = grid.family, 20_000
    with private_pyro(0):
        theta = sample_blocks(family, "block", torch.tensor(grid.belief).expand(draws, -1))
    cells = family.sample(theta.numpy(), grid.cells[0].sum(), np.random.default_rng(0))
    error = theta.std(dim=0).numpy() / np.sqrt(draws)
    assert (np.abs(theta.mean(dim=0).numpy() - grid.mass @ grid.theta) < 4 * error).all()
    width = 0.2 if isinstance(family, Gaussian) else 1
    hits = (np.abs(cells - grid.cells[0]) < width / 2).all(axis=1).mean()
    chance = width * np.exp(family.log_predictive(grid.belief, grid.cells[0]))
    assert abs(hits - chance) < 4 * np.sqrt(chance / draws)


def test_counts_too_large_for_an_integer_are_drawn():
    rng, total = np.random.default_rng(0), np.array(1e30)
    assert Poisson(1, 1).sample(total[None], total, rng) == close([1e30])
    assert Multinomial(2, 1).sample(np.array([0.2, 0.8]), total, rng) == close([2e29, 8e29])


def test_a_far_offset_costs_the_variance_no_precision():
    cells = np.random.default_rng(0).normal(size=(50, 1))
    near, far = Gaussian(0, 0.1, 1, 0.5), Gaussian(1e9, 0.1, 1, 0.5)
    rates = [f.posterior(f.statistics(cells + f.location).sum(axis=0))[3] for f in (near, far)]
    assert rates[1] == close(rates[0])
