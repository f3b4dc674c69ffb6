"""What an engine is, and what the driver asks of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from inference.results.base import Fit

State = TypeVar("State")


class ConvergenceWarning(UserWarning):
    """A fit has not converged, or has outgrown a setting. The message says what to change."""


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
    def result(self, states: Mapping[int, State]) -> Fit:
        """Build the result. After Ctrl-C some runs may be absent, or a round ahead of others."""


class Engine(ABC):
    """An inference method's settings, as a frozen dataclass."""

    @abstractmethod
    def _task(self, model: Any, data: Any, rng: np.random.Generator) -> Task[Any]:
        """Set to work on a model and its encoded data. ``rng`` serves what all runs share."""
