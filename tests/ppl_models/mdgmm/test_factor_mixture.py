import numpy as np
import pyro
import pytest
import torch
from scipy import integrate, stats

from inference.core.isolation import private_pyro
from ppl_models import MDGMM
from ppl_models.mdgmm.factor_mixture.program import NearOne
from ppl_models.mdgmm.model import resolve
from ppl_models.mdgmm.priors import LIKENESS
from tests.ppl_models.mdgmm.helpers import every_type


def test_the_relative_variances_density_is_normalised_and_is_what_is_drawn():
    grid = torch.linspace(0.2, 4, 2001, dtype=torch.float64)
    density = NearOne().log_prob(grid).exp()
    assert integrate.simpson(density, x=grid) == pytest.approx(1)
    np.testing.assert_allclose(density, stats.geninvgauss.pdf(grid, 1, LIKENESS), rtol=1e-9)
    with private_pyro(0):
        drawn = NearOne().expand([4000]).sample()
    mean = integrate.simpson(density * grid, x=grid)
    assert abs(drawn.mean() - mean) < 4 * drawn.std() / 4000**0.5


def test_a_factors_loadings_follow_its_variance_and_the_clusters_are_alike():
    cells, variance = every_type(), torch.tensor([4.0, 1.0, 0.01], dtype=torch.float64)
    program = pyro.condition(MDGMM(4), {"factor_variance": variance})
    nodes = pyro.poutine.trace(program).get_trace(cells).nodes
    scale = nodes["continuous_1_loadings"]["fn"].base_dist.scale[0, 0]
    torch.testing.assert_close(scale[3:] / scale[4], variance.sqrt())
    distances = torch.pdist(nodes["tail_1_means"]["value"])
    torch.testing.assert_close(distances, distances[0].expand(6))


@pytest.mark.parametrize(
    ("options", "mixture"),
    [
        ({}, True),
        ({"separation": 0, "prune": True, "robust": False}, True),
        ({"separation": 0.5}, False),
        ({"factors": 2}, False),
        ({"tied": False}, False),
        ({"regularised": False}, False),
        ({"tail": [(None, 3)]}, False),
    ],
)
def test_an_option_of_the_layered_model_keeps_its_meaning(options, mixture):
    model = resolve(MDGMM(3, **options), cells := every_type())
    assert (model.common_factors is not None) == mixture
    assert resolve(model, cells) == model
    assert model.factors == options.get("factors", 0) or not model.tied
