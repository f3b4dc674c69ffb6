"""Contexts that keep a fit from touching, or depending on, the process's global state.

None of them imports torch for a fit that does not use it.
"""

import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_PYRO_LOCK = threading.RLock()
_WITH_POOLS = ("sklearn", "torch")  # they bring thread pools, and are imported only on need


@cache
def _pools(loaded: tuple[str, ...]) -> ThreadpoolController:
    """Find the thread pools, once for each set of libraries that are ``loaded``."""
    importlib.import_module("scipy.linalg")  # compiled code calls its BLAS
    return ThreadpoolController()


class _OneThread:
    """Limits the process's thread pools for as long as any thread is inside.

    A library that is imported inside is limited from the next entry on, so code that imports one
    late enters again.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limited: tuple[str, ...] | None = None
        self._restore = ExitStack()
        self._thread = threading.local()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        loaded = tuple(name for name in _WITH_POOLS if name in sys.modules)
        if getattr(self._thread, "limited", None) == loaded:
            yield
            return
        with ExitStack() as stack:
            self._enter(loaded)
            stack.callback(self._leave)
            stack.callback(setattr, self._thread, "limited", getattr(self._thread, "limited", None))
            self._thread.limited = loaded
            # OpenMP keeps its limit for each thread, and the engines need autograd.
            stack.enter_context(_pools(loaded).limit(limits=1, user_api="openmp"))
            if "torch" in loaded:
                import torch

                torch.set_num_threads(1)
                stack.enter_context(torch.inference_mode(False))
                stack.enter_context(on_cpu())
            yield

    def _enter(self, loaded: tuple[str, ...]) -> None:
        with self._lock:
            if self._limited != loaded:
                if "torch" in loaded:
                    import torch

                    self._restore.callback(torch.set_num_threads, torch.get_num_threads())
                self._restore.enter_context(_pools(loaded).limit(limits=1))
                self._limited = loaded
            self._inside += 1

    def _leave(self) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._restore.close()
                self._limited = None


one_thread = _OneThread()
"""Run torch, BLAS and OpenMP on one thread, so that sums do not depend on the machine's load."""


@contextmanager
def on_cpu() -> Iterator[None]:
    """Make tensors on the CPU, where NumPy can read them, whatever the user's default device."""
    torch = sys.modules.get("torch")  # if nobody has imported it, nobody has set a device
    with nullcontext() if torch is None or torch.empty(0).is_cpu else torch.device("cpu"):
        yield


@contextmanager
def private_pyro(seed: int) -> Iterator[None]:
    """Run Pyro with an empty parameter store and a seeded generator, then restore the user's.

    Pyro's switch for validation also sets torch's own, so that is restored too.
    """
    import pyro
    import torch

    base = torch.distributions.Distribution
    with _PYRO_LOCK, torch.random.fork_rng(devices=[]), pyro.get_param_store().scope():
        validates = vars(base)["_validate_args"]
        torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            base.set_default_validate_args(validates)
