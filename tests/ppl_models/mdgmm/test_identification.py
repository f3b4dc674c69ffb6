import numpy as np
import pytest
import torch

from inference.mdgmm.latent import standard_basis
from inference.mdgmm.predictor import Predictor
from ppl_models import MDGMM
from ppl_models.mdgmm.model import resolve
from ppl_models.model import encode
from tests.ppl_models.mdgmm.helpers import DEEP, draw, estimate, every_type, random_sites

ARCHITECTURES = [
    {"n_clusters": 3},
    {"n_clusters": 3, "common_factors": 1, "tied": False},
    {"tail": [(3, 3)]},
    {"tail": [(3, 3)], "discrete": [(2, 2)], "continuous": [(2, None)]},
    {**DEEP, "tail": [(2, 3), (2, 3)], "factors": 2},
]


@pytest.fixture(scope="module", params=ARCHITECTURES)
def setting(request):
    cells = every_type(40, missing=0.2)
    model = resolve(MDGMM(**request.param), cells)
    return cells, model, random_sites(model)


def test_reporting_permutes_the_clusters_and_keeps_the_density(setting):
    cells, model, sites = setting
    order, first = np.roll(np.arange(model.n_clusters), 1), estimate(model, sites)
    before, after = Predictor(first), Predictor(first.reported(order))
    found = after.probabilities(cells)
    np.testing.assert_allclose(found, before.probabilities(cells)[:, order], atol=1e-9)
    np.testing.assert_allclose(after.log_prob(cells), before.log_prob(cells))
    assert after.estimate.log_prior(40) == pytest.approx(first.log_prior(40))


def test_the_factor_loadings_are_diagonalised_in_order():
    model = resolve(MDGMM(**ARCHITECTURES[-1]), every_type())
    layer = estimate(model, random_sites(model)).reported(np.arange(2)).values.layers["tail_2"]
    information = layer.loadings.mT @ (layer.loadings / layer.noise_variance[..., None])
    assert information[:, 0, 1].abs().max() < 1e-10
    assert (information[:, 0, 0] > information[:, 1, 1]).all()


@pytest.mark.parametrize("basis", ["clusters", "triangular"])
def test_a_standard_basis_whitens_z_and_keeps_the_links(setting, basis):
    cells, model, sites = setting
    values, rows = estimate(model, sites), 40_000
    name, layout = values.model.architecture.linked, values.model.layout
    space, drawn = values.latent_space(name), draw(model, sites, cells, rows)[1]
    forward, z = standard_basis(space, layout, basis), drawn[name].numpy()
    white = (z - space.centre) @ forward.T
    assert np.abs(white.mean(axis=0)).max() < 4 / rows**0.5
    np.testing.assert_allclose(np.cov(white.T), np.eye(len(forward)), atol=0.05)

    # The reported loadings, on the new axes, give the links the same predictors.
    loadings, width = space.loadings @ np.linalg.inv(forward), layout.continuous
    slopes = torch.cat([sites[f"{kind}_loadings"] for kind in ("softmax", "poisson", "ordinal")])
    free = np.eye(len(slopes))  # a logistic's two rows count only by their difference
    for first in (layout.rows_each.cumsum() - 2)[layout.rows_each == 2] - width:
        free[first : first + 2, first : first + 2] -= 0.5
    expected = (z[:9] - space.centre) @ slopes.numpy().T
    np.testing.assert_allclose(white[:9] @ loadings[width:].T @ free, expected @ free, atol=1e-8)
    columns = drawn["continuous"].numpy()
    regression = white.T @ (columns - columns.mean(axis=0)) / rows
    np.testing.assert_allclose(loadings[:width], regression.T, atol=0.05)
    if basis == "triangular":
        assert np.abs(np.triu(loadings[:width], 1)).max() < 1e-10
        assert (loadings[:width].diagonal() > 0).all()


def test_with_only_discrete_columns_the_link_loadings_are_triangular():
    model = MDGMM(2, tail=[(2, 3)])
    model = resolve(model, encode(model, every_type().frame[["grade", "size", "visits"]]))
    values = estimate(model, random_sites(model))
    space = values.latent_space("tail_1")
    forward = standard_basis(space, values.model.layout, "triangular")
    assert np.count_nonzero(np.abs(space.loadings @ np.linalg.inv(forward))[0] > 1e-10) == 1
