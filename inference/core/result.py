"""What every result shows to the user."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from inference.core import storage
from inference.core.isolation import on_cpu
from inference.core.solution import DRAWS, Solution, Specification
from inference.core.summary import Summary
from ppl_models.errors import InputError, check_choice, check_whole, listing, show

if TYPE_CHECKING:
    import torch
    from matplotlib.figure import Figure

_MOST_SIMILAR = 5000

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
                verdicts, "checks" for the predictive checks, or "similarity" for `similarity`. A
                model may add its own.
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

    def similarity(self, rows: Any = None) -> pd.DataFrame:
        """Return the probability that each two rows, or nodes, are in one cluster.

        It does not depend on how clusters are numbered. For a sampler it is the share of the draws.
        Another engine's leaves out the doubt that it leaves out of the labels.

        Args:
            rows: Up to 5,000 of them, by their labels in the index. By default all.
        """
        return similarity_of(self._solution, rows)

    def to_arviz(self, *, predictive: bool = False, prior: bool = False, seed: int = 0) -> Any:
        """Export to ArviZ: ``InferenceData`` for 0.23, and a ``DataTree`` for 1.x.

        Args:
            predictive: Whether to add posterior predictive draws.
            prior: Whether to add the groups ``prior``, ``prior_predictive`` and ``log_prior``, for
                prior checks and power-scaling sensitivity.
            seed: Seeds whatever the export draws.
        """
        from inference.diagnostics.export import to_container

        attributes = {
            "inference_library": "ppl-models",
            "model": self._solution.origin.model,
            "engine": self._solution.origin.engine,
            "converged": self.converged,
        }
        groups = self._solution.groups(predictive, prior, _generator(seed))
        return to_container(groups, attributes)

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


def similarity_of(solution: Solution[Any, Any], rows: Any, view: int = 0) -> pd.DataFrame:
    """Look up the user's rows, and label their similarities."""
    index, places = solution.index, np.arange(len(solution.index))
    if rows is not None:
        if isinstance(rows, str) or not isinstance(rows, Iterable):
            raise InputError(f"rows must be a list of labels from the index, not {show(rows)}.")
        rows = list(rows)
        if absent := [name for name in rows if name not in index]:
            raise InputError(f"rows names {listing(absent)}, which the fit's index lacks.")
        places = index.get_indexer_for(rows)
    if len(places) > _MOST_SIMILAR:
        raise InputError(
            f"similarity has a cell for each two rows, and {len(places):,} are above its limit of "
            f'{_MOST_SIMILAR:,}. Give some rows, or use plot("similarity").'
        )
    return pd.DataFrame(solution.similarity(places, view), index[places], index[places])


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_whole("seed", seed, 0))
