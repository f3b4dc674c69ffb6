import signal

import matplotlib
import pytest
import torch
from hypothesis import settings
from matplotlib import pyplot

matplotlib.use("Agg")
torch.set_num_threads(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def pytest_make_parametrize_id(val, argname):
    """Keep a file's bytes out of a test's name.

    They can hold the time, as gzip's do, and parallel workers must collect the same names.
    """
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def default_signals():
    """Give the signals Python's own handlers, which a job in the background lacks."""
    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    before = {number: signal.signal(number, own) for number, own in defaults.items()}
    yield
    for number, own in before.items():
        signal.signal(number, own)
