"""BIC's count of parameters, against the rank of what they determine."""

import numpy as np
import pandas as pd
import pytest
import torch

from ppl_models import MDGMM
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.model import program_of, resolve
from ppl_models.mdgmm.parameters import Parameters, constrain
from ppl_models.mdgmm.priors import priors
from ppl_models.mdgmm.shrinkage import fixed_sites


def count_and_rank(model, columns):
    """A Gaussian mixture is identified by its weights, means and covariances."""
    rng = np.random.default_rng(0)
    program = program_of(resolve(model, as_cells(pd.DataFrame(rng.normal(size=(200, columns))))))
    sizes, layout = program.architecture, program.encoding.layout
    shapes = {name: prior.event_shape for name, prior in priors(sizes, layout).items()}
    lengths = [shape.numel() for shape in shapes.values()]

    def at(vector):
        parts = zip(shapes, vector.split(lengths), strict=True)
        sites = {name: constrain(name, part.view(shapes[name])) for name, part in parts}
        return Parameters(sizes, layout, fixed_sites(sizes) | sites)

    def moments(vector):
        values = at(vector)
        return torch.cat([values.path_weights, *map(torch.flatten, values.output(sizes.emitter))])

    vector = torch.tensor(rng.normal(0, 0.5, sum(lengths)))
    jacobian = torch.autograd.functional.jacobian(moments, vector, vectorize=True)
    return at(vector).count, int((torch.linalg.svdvals(jacobian) > 1e-9).sum())


@pytest.mark.parametrize("columns", [4, 10])
@pytest.mark.parametrize("clusters", [1, 2, 4])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tied": False},
        {"regularised": False},
        {"tied": False, "tail": [(None, 8)]},
        {"tied": False, "continuous": [], "factors": 2},
        {"continuous": [(2, None), (2, 3)]},
    ],
)
def test_the_count_is_the_rank_or_bounds_it(options, clusters, columns):
    count, rank = count_and_rank(MDGMM(clusters, **options), columns)
    excess = 1.5 if options.get("continuous") else 1.3 if options else 1
    assert rank <= count <= excess * rank
