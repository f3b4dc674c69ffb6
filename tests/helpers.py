import itertools
import signal

import numpy as np

from inference.core.driver import Driver, Setup


def setup(rng):
    """Return what a task is planned with."""
    return Setup(rng, Driver(1, False), np.random.SeedSequence(1))


def signalling(monkeypatch, owner, name, number, at=1):
    """Make this process send itself a signal as a function is called for the ``at``-th time."""
    calls, function = itertools.count(1), getattr(owner, name)

    def signalled(*arguments, **options):
        if next(calls) == at:
            signal.raise_signal(number)
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, signalled)
