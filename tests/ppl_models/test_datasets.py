import numpy as np

from ppl_models import datasets


def test_a_seed_gives_the_same_table_on_every_processor():
    """The values are recorded. Any step that varies with the processor's BLAS would fail here."""
    frame, _ = datasets.simulate_table(500, 5, seed=0)
    assert np.allclose(frame.iloc[0, :3].to_numpy(float), [2.09188, 0.70779, 0.28157], atol=1e-5)
