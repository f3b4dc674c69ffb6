"""Runs calls on joblib's active backend, and runs again those that a dying worker loses."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack
from numbers import Integral
from types import SimpleNamespace
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend

from ppl_models.errors import InputError, show

Key = TypeVar("Key")
Value = TypeVar("Value")

ATTEMPTS = 3  # that may be lost in a row


class WorkersLostError(RuntimeError):
    """Workers kept dying."""


class Workers(ExitStack):
    """A context with the active backend open. Every call gets ``shared`` as its first argument."""

    def __init__(self, shared: Any, n_jobs: int | None) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or not n_jobs):
            raise InputError(
                f"n_jobs must be a number of processes, or -1 for all, not {show(n_jobs)}."
            )
        super().__init__()
        backend, _ = get_active_backend()
        self._dask = backend if hasattr(backend, "submit_kwargs") and n_jobs != 1 else None
        self._shared, self._n_jobs = shared, n_jobs
        self._form = "generator" if backend.supports_return_generator else "list"
        self._opened: Any = None  # joblib's pool, or the cluster's copy of what is shared

    @property
    def count(self) -> int:
        """The number of calls that can run at once."""
        return max(effective_n_jobs(self._n_jobs), 1)

    def map(
        self, function: Callable[..., Value], calls: Mapping[Key, tuple[Any, ...]]
    ) -> Iterator[tuple[Key, Value]]:
        """Yield each call's key and value, in order. A call must not change its arguments."""
        pending, losses = dict(calls), 0
        run = self._on_cluster if self._dask else self._on_pool
        while pending:
            try:
                for key, value in zip([*pending], run(function, [*pending.values()]), strict=True):
                    del pending[key]
                    losses = 0
                    yield key, value
            except BrokenExecutor as error:
                self.close()
                self._opened, losses = None, losses + 1
                if losses == ATTEMPTS:
                    raise WorkersLostError(
                        f"A worker died in each of {ATTEMPTS} attempts at one step. If the memory "
                        "ran out, lower n_jobs."
                    ) from error

    def _on_pool(self, function: Callable[..., Value], calls: list[Any]) -> Iterable[Value]:
        if self._opened is None:  # copy-on-write maps stay writable, as numba and torch expect
            pool = Parallel(self._n_jobs, return_as=self._form, batch_size=1, mmap_mode="c")
            self._opened = self.enter_context(pool)
        # joblib keeps a file for each large array until the pool closes. That suits what is shared,
        # but a round's arguments are new each time, so they travel sealed.
        sealed = (wrap_non_picklable_objects(SimpleNamespace(arguments=call)) for call in calls)
        return self._opened(delayed(_unsealed)(function, self._shared, call) for call in sealed)

    def _on_cluster(self, function: Callable[..., Value], calls: list[Any]) -> Iterator[Value]:
        """Use the client itself: joblib would leave each large argument with a single worker."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        dask: Any = self._dask
        client, patience = dask.client, dask.wait_for_workers_timeout
        try:
            if self._opened is None:
                self.enter_context(dask.retrieval_context())
                options = {"broadcast": True, "hash": False, "timeout": patience}
                (self._opened,) = client.scatter([self._shared], **options)
            options = {"pure": False, **dask.submit_kwargs}
            for future in [client.submit(function, self._opened, *c, **options) for c in calls]:
                yield future.result()
        except (CancelledError, KilledWorker, CommClosedError, TimeoutError) as error:
            raise BrokenExecutor from error


def _unsealed(function: Callable[..., Value], shared: Any, call: Any) -> Value:
    return function(shared, *call.arguments)
