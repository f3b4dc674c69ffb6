"""The loop that advances every engine's starts or chains, in rounds."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from tqdm.auto import tqdm

from inference.core import signals
from inference.core.bars import caption, progress_bar
from inference.core.checkpoint import Checkpoint
from inference.core.isolation import one_thread
from inference.core.result import AnyFit
from inference.core.task import Task
from inference.core.workers import Workers, WorkersLostError
from ppl_models.data.shards import Shards
from ppl_models.errors import check_positive

State = TypeVar("State")
Value = TypeVar("Value")

Watcher = Callable[[float, Callable[[], AnyFit]], None]
"""Called after each round, the starts' first, with the seconds so far and a way to get the fit."""

_FOR_ROUNDS = 0.9  # of a time limit. The rest is for building the result
_FOR_SEARCH = 0.4  # of what is left, when another task follows
_QUICK = 0.05  # of a time limit, within which the remaining starts are all taken


class Standing(NamedTuple):
    """Each run's latest state, and the steps that some have yet to take in this round.

    A run with steps but no state has yet to start.
    """

    states: dict[int, Any]
    steps: dict[int, int]

    def abreast(self) -> dict[int, Any]:
        """Return runs that have gone equally far: those that have ended the round, or else all."""
        return {
            run: own for run, own in self.states.items() if run not in self.steps
        } or self.states


class Driver:
    """Runs a fit's tasks with one progress bar, one clock and one checkpoint.

    Attributes:
        interrupted: Whether Ctrl-C or SIGTERM came, or workers kept dying.
        failure: Says so, if it was the workers.
        late: Whether the time limit cut a task short. Chains plan their own end, and are not cut.
        left_out: Names any other work that it cost, after which the fit went on.
    """

    def __init__(
        self,
        n_jobs: int | None,
        progress: bool,
        watcher: Watcher | None = None,
        time_limit: float | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.interrupted = self.late = self._strayed = self._has_run = False
        self.failure = self.left_out = ""
        self.limit = math.inf if time_limit is None else check_positive("time_limit", time_limit)
        self._deadline = _FOR_ROUNDS * self.limit
        self._n_jobs, self._progress, self._watcher = n_jobs, progress, watcher
        self._checkpoint, self._pieces = checkpoint, itertools.count()
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time since the driver was made, less the watcher's."""
        return time.perf_counter() - self._began

    def must_stop(self) -> bool:
        """Whether the caller must leave out work that it would otherwise do."""
        self.interrupted |= signals.answer()
        self.late |= self._left <= 0
        return self.stopped

    @property
    def stopped(self) -> bool:
        """Whether any work has been cut short or left out."""
        return self.interrupted or self.late

    @contextmanager
    def search(self) -> Iterator[None]:
        """Give a search its share of the time, and keep the rest for the task that follows."""
        deadline = self._deadline
        self._deadline = self.seconds + _FOR_SEARCH * self._left
        try:
            yield
        finally:
            if self.late:
                self.left_out = "the end of the search"
            self._deadline, self.late = deadline, False

    def run(
        self, task: Task[State], seed: np.random.SeedSequence, title: str, *, watched: bool = True
    ) -> dict[int, State]:
        """Advance a task to its end, to Ctrl-C or to the time limit, and return its last states.

        After Ctrl-C or the limit, a later task only starts. From the first task's end on, there is
        a fit to lose, so signals wait for the next round or the result.
        """
        number, seeds = next(self._pieces), seed.spawn(task.runs)
        now = self._recall(number) or Standing({}, dict.fromkeys(range(task.runs), 0))
        level = {} if now.steps and task.in_step else now.states  # as the last whole round ended
        signals.hold()
        try:
            with (
                signals.stops(held=False),
                self.bar(title, bar_format="{desc}: round {n_fmt} [{elapsed}{postfix}]") as bar,
                Workers(task, 1 if task.at_home or self.stopped else self._n_jobs) as workers,
            ):
                while True:
                    began, longest = self.seconds, max(now.steps.values(), default=0)
                    for now in self._round(task, now, seeds, workers):  # noqa: B020
                        self._note(number, now)
                    if now.steps:
                        break
                    level = states = dict(now.states)
                    pace = (self.seconds - began) / max(longest, 1)
                    plan = task.review_within(states, self._left / pace if longest else math.inf)
                    bar.set_postfix_str(caption(plan, pace * bool(longest), self._left), False)
                    bar.update()
                    if watched:
                        self._watch(partial(task.result, states))
                    now = Standing(states, {})
                    if not plan.steps or self._ends(task):
                        break
                    now = Standing(states, self._trimmed(task, plan.steps, pace))
                    self._strayed |= plan.hurried or now.steps != plan.steps
        except (KeyboardInterrupt, WorkersLostError) as error:
            if not now.states and not self._has_run:
                raise
            self.interrupted, self.failure = True, self.failure or str(error)
        self._has_run = True
        if not now.states:  # earlier tasks' work is worth the wait for one start
            return {0: _call(task, "start", 0, seeds[0])}
        return (level or now.abreast()) if task.in_step else now.states

    def once(self, work: Callable[[], Value]) -> Value:
        """Do a piece of work that is no task, unless the checkpoint has its answer."""
        number = next(self._pieces)
        if (answer := self._recall(number)) is None:
            self._note(number, answer := work())
        return answer

    def bar(self, title: str, **options: Any) -> tqdm:
        """Return a progress bar, which shows if the user wants progress."""
        return progress_bar(title, self._progress, **options)

    @property
    def _left(self) -> float:
        return self._deadline - self.seconds

    def _round(
        self, task: Task[Any], now: Standing, seeds: list[np.random.SeedSequence], workers: Workers
    ) -> Iterator[Standing]:
        """Yield where the runs stand after each call. A time limit may end the round early."""
        runs, opened = list(now.steps), self.seconds
        size = max(len(runs), 1) if math.isinf(self.limit) else workers.count
        for first in range(0, len(runs), size):
            began, calls = self.seconds, dict[int, tuple[Any, ...]]()
            for run in runs[first : first + size]:
                if run in now.states:
                    calls[run] = "advance", now.states[run], now.steps[run]
                else:
                    calls[run] = "start", run, seeds[run]
            for run, state in workers.map(_call, calls):
                steps = {own: n for own, n in now.steps.items() if own != run}
                yield (now := Standing(now.states | {run: state}, steps))
            if now.steps and not task.in_step and self.must_stop():
                return
            # Starts get half of the time, unless the rest are quick. The first calls show nothing
            # of that, since they also wait for imports and for the workers.
            needed = (self.seconds - began) * len(now.steps.keys() - now.states.keys())
            if first and self.seconds - opened > self._left and needed > _QUICK * self.limit:
                self.left_out = self.left_out or "some starts"
                yield Standing(now.states, {})
                return

    def _ends(self, task: Task[Any]) -> bool:
        """Whether a task must end with this round. Chains keep their own time."""
        return self.interrupted if task.in_step else self.must_stop()

    def _trimmed(self, task: Task[Any], steps: Mapping[int, int], pace: float) -> dict[int, int]:
        """Shorten a round that would end after the limit, if the task allows that."""
        if not task.divisible or math.isinf(self.limit):
            return dict(steps)
        return {run: min(n, max(int(self._left / pace), 1)) for run, n in steps.items()}

    def _recall(self, number: int) -> Any:
        return self._checkpoint.recall(number) if self._checkpoint and self._on_course else None

    def _note(self, number: int, piece: Any) -> None:
        if self._checkpoint and self._on_course:
            self._checkpoint.note(number, piece)

    @property
    def _on_course(self) -> bool:
        """Whether the work so far is that of a fit which nothing stops, as a checkpoint's is."""
        return not (self.stopped or self.left_out or self._strayed)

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
    shards: Shards | None = None  # of a Dask frame, whose sample is the data


def _call(task: Task[State], method: str, first: Any, second: Any) -> State:
    with one_thread():
        if method == "start":
            return task.start(first, np.random.default_rng(second))
        return task.advance(first, second)
