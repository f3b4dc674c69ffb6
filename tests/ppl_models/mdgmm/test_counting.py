"""BIC's count of parameters, against the rank of what they determine."""

import numpy as np
import pandas as pd
import pytest
import torch

from ppl_models import MDGMM
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.deep.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.parameters import corners
from ppl_models.mdgmm.factor_mixture.program import noise_of
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.mdgmm.program import constrain
from tests.ppl_models.mdgmm.helpers import site_priors


def count_and_rank(model, columns):
    """A Gaussian mixture is identified by its weights, means and covariances."""
    rng = np.random.default_rng(0)
    model = resolve(model, as_cells(pd.DataFrame(rng.normal(size=(200, columns)))))
    structure, clusters = structure_of(model), model.n_clusters
    shapes = {name: prior.event_shape for name, prior in site_priors(structure).items()}
    lengths = [shape.numel() for shape in shapes.values()]

    def moments(vector):
        parts = zip(shapes, vector.split(lengths), strict=True)
        sites = {name: constrain(name, part.view(shapes[name])) for name, part in parts}
        if model.common_factors is None:
            values = Parameters(structure, sites)
            found = values.path_weights, *values.output(structure.architecture.emitter)
        else:
            between, within = sites["continuous_1_loadings"][0].tensor_split([clusters - 1], 1)
            found = (
                sites.get("tail_weights", torch.ones(1)),
                sites["continuous_1_means"] + torch.tensor(corners(clusters)) @ between.T,
                within @ within.T + noise_of(structure, sites).diag_embed(),
            )
        return torch.cat([part.flatten() for part in found])

    vector = torch.tensor(rng.normal(0, 0.5, sum(lengths)))
    jacobian = torch.autograd.functional.jacobian(moments, vector, vectorize=True)
    return structure.n_parameters, int((torch.linalg.svdvals(jacobian) > 1e-9).sum())


@pytest.mark.parametrize("columns", [4, 10])
@pytest.mark.parametrize("clusters", [1, 2, 4])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"common_factors": 1, "tied": False},
        {"common_factors": 1, "regularised": False},
        {"tied": False},
        {"regularised": False},
        {"tied": False, "tail": [(None, 8)]},
        {"tied": False, "continuous": [], "factors": 2},
        {"continuous": [(2, None), (2, 3)]},
    ],
)
def test_the_count_is_the_rank_or_bounds_it(options, clusters, columns):
    count, rank = count_and_rank(MDGMM(clusters, **options), columns)
    excess = (
        1.5
        if options.get("continuous")
        else 1
        if "common_factors" in options or not options
        else 1.3
    )
    assert rank <= count <= excess * rank
