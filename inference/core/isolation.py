"""Contexts that keep a fit from touching, or depending on, the process's global state."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import pyro
import torch
from threadpoolctl import threadpool_limits

_PYRO_LOCK = threading.RLock()


class _OneThread:
    """Limits the process's thread pools for as long as any thread is inside."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._restore = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._inside:
                self._restore.callback(torch.set_num_threads, torch.get_num_threads())
                self._restore.enter_context(threadpool_limits(1))
            torch.set_num_threads(1)  # OpenMP keeps this setting for each thread
            self._inside += 1
        try:
            with torch.inference_mode(False):  # the engines need autograd
                yield
        finally:
            with self._lock:
                self._inside -= 1
                if not self._inside:
                    self._restore.close()


one_thread = _OneThread()
"""Run torch, BLAS and OpenMP on one thread, so that sums do not depend on the machine's load."""


@contextmanager
def private_pyro(seed: int) -> Iterator[None]:
    """Run Pyro with an empty parameter store and a seeded generator, then restore the user's."""
    with _PYRO_LOCK, torch.random.fork_rng(devices=[]), pyro.get_param_store().scope():
        torch.default_generator.manual_seed(seed)
        yield
