"""The loop that advances every engine's starts or chains, in rounds."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend
from tqdm.auto import tqdm

from inference.engine import Task
from inference.isolation import one_thread
from inference.results.base import Fit
from ppl_models.errors import InputError, show

State = TypeVar("State")

Watcher = Callable[[float, Callable[[], Fit]], None]
"""Called after each round, the starts' first, with the seconds so far and a way to get the fit."""


class Driver:
    """Runs tasks with one progress bar and one clock, and turns Ctrl-C into `interrupted`."""

    def __init__(self, n_jobs: int | None, progress: bool, watcher: Watcher | None = None) -> None:
        self.interrupted = self._has_run = False
        self._n_jobs = n_jobs
        self._progress = progress and (_is_terminal() or "ipykernel" in sys.modules)
        self._watcher = watcher
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time since the driver was made, less the watcher's."""
        return time.perf_counter() - self._began

    def run(
        self, task: Task[State], seed: np.random.SeedSequence, title: str, *, watched: bool = True
    ) -> dict[int, State]:
        """Advance a task to its end, or to Ctrl-C, and return each run's last state.

        After Ctrl-C, a later task only starts.
        """
        states: dict[int, State] = {}
        calls: Mapping[int, tuple[Any, ...]] = {
            run: ("start", run, np.random.default_rng(child))
            for run, child in enumerate(seed.spawn(task.runs))
        }
        layout = "{desc}: round {n_fmt} [{elapsed}{postfix}]"
        bar = tqdm(desc=title, bar_format=layout, leave=False, disable=not self._progress)
        try:
            with bar, workers(task, self._n_jobs) as parallel:
                while calls:
                    outcomes = parallel(delayed(_call)(task, *call) for call in calls.values())
                    for run, state in zip(calls, outcomes, strict=True):
                        states[run] = state
                    plan = task.review(states)
                    steps = {} if self.interrupted else plan.steps
                    calls = {run: ("advance", states[run], n) for run, n in steps.items()}
                    bar.set_postfix_str(plan.note, refresh=False)
                    bar.update()
                    if watched:
                        self._watch(partial(task.result, states))
        except KeyboardInterrupt:
            if not states and not self._has_run:
                raise
            self.interrupted = True
            if not states:  # earlier tasks' work is worth the wait for one start
                states[0] = _call(task, *calls[0])
        self._has_run = True
        return states

    def _watch(self, current: Callable[[], Fit]) -> None:
        if self._watcher is not None:
            seconds = self.seconds
            self._watcher(seconds, current)
            self._began = time.perf_counter() - seconds


def _call(task: Task[State], method: str, *arguments: Any) -> State:
    with one_thread():
        return getattr(task, method)(*arguments)


@contextmanager
def workers(shared: Any, n_jobs: int | None) -> Iterator[Parallel]:
    """Open joblib's active backend. On a Dask cluster, send ``shared`` to each worker once."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or not n_jobs):
        raise InputError(
            f"n_jobs must be a number of processes, or -1 for all, not {show(n_jobs)}."
        )
    backend, _ = get_active_backend()
    with ExitStack() as stack:
        if type(backend).__name__ == "DaskDistributedBackend" and n_jobs != 1:
            stack.enter_context(parallel_config("dask", client=backend.client, scatter=[shared]))
            n_jobs = n_jobs or -1
        # Copy-on-write maps keep large arrays writable, as numba and torch expect.
        yield stack.enter_context(
            Parallel(n_jobs, return_as="generator", batch_size=1, mmap_mode="c")
        )


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
