"""What the driver asks of an engine at work."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from inference.core.result import AnyFit

State = TypeVar("State")


@dataclass(frozen=True)
class Round:
    """The next round: how many steps each run takes, by its number, and what the bar says.

    A run that is not named rests. With no steps at all, the fit is over.
    """

    steps: Mapping[int, int]
    note: str = ""


class Task(ABC, Generic[State]):
    """One engine set to work on one model and its data, as several runs: starts or chains.

    `start` and `advance` may run in another process, on a pickled copy of the task. So a task
    never changes, a state holds all that its run needs (its random generator too), and no
    decision depends on the clock. That makes one seed give one result for any ``n_jobs``.
    """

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

    @abstractmethod
    def result(self, states: Mapping[int, State]) -> AnyFit:
        """Build the result. After Ctrl-C some runs may be absent, or a round ahead of others."""
