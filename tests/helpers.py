import numpy as np

from inference.core.driver import Driver, Setup


def setup(rng):
    """Return what a task is planned with."""
    return Setup(rng, Driver(1, False), np.random.SeedSequence(1))
