"""Contexts that keep a fit from touching, or depending on, the process's global state."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache

import pyro
import torch
from threadpoolctl import ThreadpoolController

_PYRO_LOCK = threading.RLock()


@cache
def _pools() -> ThreadpoolController:
    """Find the thread pools, after loading those that a fit may be the first to use."""
    for library in ("scipy.linalg", "sklearn"):
        importlib.import_module(library)
    return ThreadpoolController()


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
                self._restore.enter_context(_pools().limit(limits=1))
            torch.set_num_threads(1)
            self._inside += 1
        try:
            # OpenMP keeps its limit for each thread, and the engines need autograd.
            with _pools().limit(limits=1, user_api="openmp"), torch.inference_mode(False), on_cpu():
                yield
        finally:
            with self._lock:
                self._inside -= 1
                if not self._inside:
                    self._restore.close()


one_thread = _OneThread()
"""Run torch, BLAS and OpenMP on one thread, so that sums do not depend on the machine's load."""


@contextmanager
def on_cpu() -> Iterator[None]:
    """Make tensors on the CPU, where NumPy can read them, whatever the user's default device."""
    with nullcontext() if torch.empty(0).is_cpu else torch.device("cpu"):
        yield


@contextmanager
def private_pyro(seed: int) -> Iterator[None]:
    """Run Pyro with an empty parameter store and a seeded generator, then restore the user's.

    Pyro's switch for validation also sets torch's own, so that is restored too.
    """
    base = torch.distributions.Distribution
    with _PYRO_LOCK, torch.random.fork_rng(devices=[]), pyro.get_param_store().scope():
        validates = vars(base)["_validate_args"]
        torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            base.set_default_validate_args(validates)
