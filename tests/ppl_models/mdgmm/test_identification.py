import numpy as np
import pytest
import torch

from inference.mdgmm.result.predictor import Predictor
from ppl_models import MDGMM
from ppl_models.mdgmm.identification import column_loadings, identify, relabel, standard_basis
from ppl_models.mdgmm.model import program_of, resolve
from ppl_models.mdgmm.priors import priors
from ppl_models.model import encode
from tests.ppl_models.mdgmm.helpers import DEEP, draw, every_type, random_parameters

ARCHITECTURES = [
    {"n_clusters": 3},
    {"tail": [(3, 3)]},
    {"tail": [(3, 3)], "discrete": [(2, 2)], "continuous": [(2, None)]},
    {**DEEP, "tail": [(2, 3), (2, 3)], "factors": 2},
]


@pytest.fixture(scope="module", params=ARCHITECTURES)
def setting(request):
    cells = every_type(40, missing=0.2)
    model = resolve(MDGMM(**request.param), cells)
    return cells, model, random_parameters(model)


def test_identifying_keeps_the_likelihood():
    cells = every_type(40, missing=0.2)
    model = resolve(MDGMM(**ARCHITECTURES[-1]), cells)
    parameters, encoding = random_parameters(model), program_of(model).encoding
    changed = identify(parameters)
    assert any(not torch.allclose(changed.sites[n], v) for n, v in parameters.sites.items())
    before, after = (Predictor(encoding, p).log_prob(cells.values) for p in (parameters, changed))
    np.testing.assert_allclose(after, before, atol=1e-9)


def test_relabelling_permutes_the_clusters_and_keeps_the_prior(setting):
    cells, model, parameters = setting
    order = torch.arange(parameters.architecture.n_clusters).roll(1)
    encoding = program_of(model).encoding
    both = parameters, relabel(parameters, order)
    before, after = (Predictor(encoding, p).probabilities(cells.values) for p in both)
    np.testing.assert_allclose(after, before[:, order], atol=1e-9)
    for name, prior in priors(parameters.architecture, parameters.layout).items():
        torch.testing.assert_close(*(prior.log_prob(p.sites[name]) for p in both))


def test_the_factor_loadings_are_diagonalised_in_order():
    parameters = identify(random_parameters(resolve(MDGMM(**ARCHITECTURES[-1]), every_type())))
    layer = parameters.layers["tail_2"]
    information = layer.loadings.mT @ (layer.loadings / layer.noise_variance[..., None])
    assert information[:, 0, 1].abs().max() < 1e-10
    assert (information[:, 0, 0] > information[:, 1, 1]).all()


@pytest.mark.parametrize("basis", ["clusters", "triangular"])
def test_a_standard_basis_whitens_z_and_keeps_the_links(setting, basis):
    cells, model, parameters = setting
    name, rows = parameters.architecture.linked, 40_000
    centre, forward = standard_basis(parameters, name, basis)
    values = draw(model, parameters.sites, cells, rows)[1]
    z = values[name]
    white = (z - centre) @ forward.T
    assert white.mean(0).abs().max() < 4 / rows**0.5
    torch.testing.assert_close(white.T.cov(), torch.eye(len(centre)).double(), atol=0.05, rtol=0)

    # The reported loadings, on the new axes, give the links the same predictors.
    loadings = column_loadings(parameters, name) @ forward.inverse()
    width, links = values["continuous"].shape[1], parameters.links
    sign = torch.ones(len(links.loadings))
    sign[sum(links.layout.units[:2]) :] = -1
    predictors = (
        links.intercepts + links.loadings @ centre + sign * (white[:9] @ loadings[width:].T)
    )
    torch.testing.assert_close(predictors, links.predictors(z[:9].T[:, None])[:, 0].T)
    regression = white.T @ (values["continuous"] - values["continuous"].mean(0)) / rows
    torch.testing.assert_close(loadings[:width], regression.T, atol=0.05, rtol=0)
    if basis == "triangular":
        assert loadings[:width].triu(1).abs().max() < 1e-10
        assert (loadings[:width].diagonal() > 0).all()


def test_with_only_discrete_columns_the_link_loadings_are_triangular():
    frame = every_type().frame[["grade", "size", "visits"]]
    model = MDGMM(2, tail=[(2, 3)])
    parameters = random_parameters(resolve(model, encode(model, frame)))
    loadings = (
        column_loadings(parameters, "tail_1")
        @ standard_basis(parameters, "tail_1", "triangular")[1].inverse()
    )
    assert np.count_nonzero(loadings[0].abs() > 1e-10) == 1
