"""What every result shows to the user."""

import os
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from inference.core import storage
from inference.core.isolation import on_cpu
from inference.core.solution import DRAWS, Solution, Specification
from inference.core.summary import Summary
from ppl_models.errors import check_choice, check_whole

if TYPE_CHECKING:
    import torch
    from matplotlib.figure import Figure

Inside = TypeVar("Inside", bound=Solution[Any, Any], covariant=True)


class Fit(ABC, Generic[Specification, Inside]):
    """The members that every result shares."""

    def __init_subclass__(cls) -> None:
        """Make every member work under any default device of torch's."""
        super().__init_subclass__()
        for name in (name for name in dir(cls) if not name.startswith("_")):
            if isinstance(member := getattr(cls, name), property) and member.fget:
                setattr(cls, name, property(on_cpu()(member.fget)))
            elif callable(member):
                setattr(cls, name, on_cpu()(member))

    def __init__(self, solution: Inside) -> None:
        self._solution = solution

    @property
    def model(self) -> Specification:
        """The specification, with every size and transform resolved."""
        return self._solution.model

    @property
    @abstractmethod
    def parameters(self) -> "dict[str, torch.Tensor]":
        """The fitted values of the sites of `model`'s program, for ``pyro.condition``."""

    @property
    @abstractmethod
    def labels(self) -> Any:
        """The clusters, numbered from 0 by decreasing size."""

    @property
    def history(self) -> pd.DataFrame:
        """The engine's trace: ``step``, ``objective``, and what else it watches."""
        return self._solution.progress.history.copy()

    @property
    def converged(self) -> bool:
        """Whether the engine met its stopping rule. It is false after Ctrl-C."""
        return self._solution.converged

    def summary(self) -> Summary:
        """Describe the groups and the diagnostics in plain words, with what to do next."""
        solution = self._solution
        return Summary.of(solution.overview(), solution.status(), solution.progress.findings)

    def plot(self, kind: str = "clusters") -> "Figure":
        """Draw a matplotlib figure.

        Args:
            kind: "clusters" for what was found, "diagnostics" for the engine's traces and
                verdicts, or "checks" for the predictive checks. A model may add its own.
        """
        plots = self._solution.plots()
        check_choice("kind", kind, plots)
        return plots[kind]()

    def check(self, draws: int = DRAWS, *, seed: int = 0) -> pd.DataFrame:
        """Run posterior predictive checks: can the fit reproduce the data's statistics?

        Args:
            draws: The number of replicated data sets.
            seed: Seeds the replicates.

        Returns:
            A row for each ``statistic`` and ``subject``: its ``observed`` value, the replicates'
            mean (``expected``) and 95% interval (``low``, ``high``), the gap in their standard
            deviations (``z``), and whether it ``passed``, allowing for the number of checks.
        """
        return self._solution.check(check_whole("draws", draws, 20), _generator(seed))

    def to_arviz(self, *, predictive: bool = False, seed: int = 0) -> Any:
        """Export to ArviZ: ``InferenceData`` for 0.23, and a ``DataTree`` for 1.x.

        Args:
            predictive: Whether to add posterior predictive draws.
            seed: Seeds whatever the export draws.
        """
        from inference.diagnostics.export import to_container

        attributes = {
            "inference_library": "ppl-models",
            "model": self._solution.origin.model,
            "engine": self._solution.origin.engine,
            "converged": self.converged,
        }
        return to_container(self._solution.groups(predictive, _generator(seed)), attributes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to one file that `load` opens. It replaces any old file."""
        storage.write(self._solution, path)

    def __repr__(self) -> str:
        return f"<{self._solution.headline()}. {self._solution.status()}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


AnyFit = Fit[Any, Solution[Any, Any]]


def solution_of(result: Fit[Any, Inside]) -> Inside:
    """Return the inside of a result."""
    return result._solution


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_whole("seed", seed, 0))
