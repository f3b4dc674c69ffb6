"""What the driver asks of an engine at work."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from inference.core.result import AnyFit

State = TypeVar("State")


@dataclass(frozen=True)
class Round:
    """The next round: how many steps each run takes, by its number, and what the bar says.

    A run that is not named rests. With no steps at all, the fit is over. ``left`` estimates
    the steps from here to that end, or is their limit if ``at_most``. A ``hurried`` round is not
    the one that a fit with no time limit would take.
    """

    steps: Mapping[int, int]
    note: str = ""
    left: float = 0
    at_most: bool = False
    hurried: bool = False


def steps_to_level(objectives: Sequence[float], level: float, window: int, most: int) -> float:
    """Estimate the steps until a ``window`` of them gains under ``level``, if gains decay steadily.

    With the last two windows' gains g0 and g1, that takes log(level / g1) / log(g1 / g0) windows.
    """
    if len(objectives) <= 2 * window:
        return min(3 * window, most)
    first, second = np.diff(objectives[-1 - 2 * window :: window])
    if second <= level or level <= 0:
        return most if level <= 0 else min(window, most)
    ratio = min(second / first, 0.8) if first > 0 else 0.8
    return min(window * (1 + math.log(level / second) / math.log(ratio)), most)


class Task(ABC, Generic[State]):
    """One engine set to work on one model and its data, as several runs: starts or chains.

    `start` and `advance` may run in another process, on a pickled copy of the task. So a task
    never changes, a state holds all that its run needs (its random generator too), and no
    decision depends on the clock. That makes one seed give one result for any ``n_jobs``. Only
    `review_within` hears of a time limit.

    Attributes:
        in_step: Whether the runs are of use only side by side, as chains are. The driver then
            ends every round, and leaves it to `review_within` to finish in time.
        divisible: Whether a round may be given fewer steps than `review` asked for.
        at_home: Whether it must stay in the driver's process, since it hands out its own work.
    """

    in_step: ClassVar[bool] = False
    divisible: ClassVar[bool] = False
    at_home: ClassVar[bool] = False

    @property
    @abstractmethod
    def runs(self) -> int:
        """The number of starts or chains."""

    @abstractmethod
    def start(self, run: int, rng: np.random.Generator) -> State:
        """Return a run's first state. It must be enough for `result`."""

    @abstractmethod
    def advance(self, state: State, steps: int) -> State:
        """Return the state some steps later. The given one stays whole, in case of Ctrl-C."""

    @abstractmethod
    def review(self, states: dict[int, State]) -> Round:
        """Decide which runs go on. Racing and stopping rules belong here.

        It runs in the driver's process, and may replace a state in ``states``: to move a run's
        kept draws aside, for instance. A round should last about a second at most.
        """

    def review_within(self, states: dict[int, State], steps: float) -> Round:
        """Do as `review` does, with time left for so many steps, which may be infinitely many."""
        return self.review(states)

    @abstractmethod
    def result(self, states: Mapping[int, State]) -> AnyFit:
        """Build the result. After Ctrl-C some runs may be absent, or a round ahead of others."""
