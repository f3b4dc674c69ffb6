"""The loop that advances every engine's starts or chains, in rounds."""

import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from tqdm.auto import tqdm

from inference.core.isolation import one_thread
from inference.core.result import AnyFit
from inference.core.task import Task
from inference.core.workers import Workers, WorkersLostError

State = TypeVar("State")

Watcher = Callable[[float, Callable[[], AnyFit]], None]
"""Called after each round, the starts' first, with the seconds so far and a way to get the fit."""


class Driver:
    """Runs tasks with one progress bar and one clock, and turns Ctrl-C into `interrupted`.

    So it does with workers that keep dying, and `failure` then says so.
    """

    def __init__(self, n_jobs: int | None, progress: bool, watcher: Watcher | None = None) -> None:
        self.interrupted = self._has_run = False
        self.failure = ""
        self._n_jobs = n_jobs
        self._progress = progress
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
            run: ("start", run, child) for run, child in enumerate(seed.spawn(task.runs))
        }
        layout = "{desc}: round {n_fmt} [{elapsed}{postfix}]"
        bar = self.bar(title, bar_format=layout)
        try:
            with bar, Workers(task, self._n_jobs) as workers:
                while calls:
                    for run, state in workers.map(_call, calls):
                        states[run] = state
                    plan = task.review(states)
                    steps = {} if self.interrupted else plan.steps
                    calls = {run: ("advance", states[run], n) for run, n in steps.items()}
                    bar.set_postfix_str(plan.note, refresh=False)
                    bar.update()
                    if watched:
                        self._watch(partial(task.result, states))
        except (KeyboardInterrupt, WorkersLostError) as error:
            if not states and not self._has_run:
                raise
            self.interrupted, self.failure = True, self.failure or str(error)
            if not states:  # earlier tasks' work is worth the wait for one start
                states[0] = _call(task, *calls[0])
        self._has_run = True
        return states

    def bar(self, title: str, **options: Any) -> tqdm:
        """Return a progress bar, which shows if the user wants progress."""
        return progress_bar(title, self._progress, **options)

    def _watch(self, current: Callable[[], AnyFit]) -> None:
        if self._watcher is not None:
            seconds = self.seconds
            self._watcher(seconds, current)
            self._began = time.perf_counter() - seconds


@dataclass(frozen=True)
class Setup:
    """What a task is made with: a generator for what its runs share, and the means of a search.

    Another engine's task that is run first on ``run_seed`` ends as that engine's own fit would.
    """

    rng: np.random.Generator
    driver: Driver
    run_seed: np.random.SeedSequence
    start: Any = None  # the user's: labels, or an earlier fit


def _call(task: Task[State], method: str, first: Any, second: Any) -> State:
    with one_thread():
        if method == "start":
            return task.start(first, np.random.default_rng(second))
        return task.advance(first, second)


def progress_bar(title: str, wanted: bool, **options: Any) -> tqdm:
    """Return a bar that shows only in a terminal or a notebook, and leaves no trace."""
    watched = "ipykernel" in sys.modules or _is_terminal()
    return tqdm(desc=title, leave=False, disable=not (wanted and watched), **options)


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
