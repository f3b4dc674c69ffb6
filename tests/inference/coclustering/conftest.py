import pytest

from inference import CAVI, fit
from ppl_models import MultipleCoClustering, datasets


@pytest.fixture(scope="session")
def planted():
    """Two views and one of noise, with every family and missing cells."""
    return datasets.simulate_views(90, 108, row_clusters=(2, 3, 1), signal=2, seed=0)


@pytest.fixture(scope="session")
def fitted(planted):
    return fit(MultipleCoClustering(), planted[0], CAVI(starts=4), seed=0, progress=False)
