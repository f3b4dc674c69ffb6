"""What every result has, whichever model and engine made it."""

import os
import platform
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import ppl_models
from inference.diagnostics.findings import Finding
from inference.results import storage
from inference.results.summary import Overview, Summary
from ppl_models.errors import InputError, check_choice, check_whole
from ppl_models.stored import stored

if TYPE_CHECKING:
    import torch
    import xarray as xr
    from matplotlib.figure import Figure

_LIBRARIES = ("torch", "pyro-ppl", "numpy", "scipy", "pandas", "scikit-learn", "numba")


@stored("progress")
@dataclass(frozen=True, eq=False)
class Progress:
    """An engine's account of its work.

    ``history`` has the columns ``step`` and ``objective``. An optimiser gives the start that it
    kept. A sampler gives every chain, with a ``chain`` column. Other columns are plotted too.
    """

    history: pd.DataFrame
    converged: bool
    findings: tuple[Finding, ...] = ()


@stored("origin")
@dataclass(frozen=True)
class Origin:
    """What reproduces a fit: the model as it was asked for, the engine, the seed and versions."""

    model: str = ""
    engine: str = ""
    seed: int = 0
    seconds: float = 0.0
    interrupted: bool = False
    versions: tuple[tuple[str, str], ...] = ()

    @classmethod
    def here(
        cls, model: Any, engine: Any, seed: int, seconds: float, interrupted: bool
    ) -> "Origin":
        """Record a fit made by this process."""
        versions = [("ppl-models", ppl_models.__version__), ("Python", platform.python_version())]
        versions += [(name, metadata.version(name)) for name in _LIBRARIES]
        return cls(repr(model), repr(engine), seed, seconds, interrupted, tuple(versions))

    @property
    def method(self) -> str:
        """The engine's name."""
        return self.engine.partition("(")[0]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(ABC):
    """The members that every result shares.

    Attributes:
        model: The specification, with every size and transform resolved.
    """

    model: Any
    _data: Any
    _progress: Progress
    _origin: Origin = Origin()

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
        return self._progress.history.copy()

    @property
    def converged(self) -> bool:
        """Whether the engine met its stopping rule. It is false after Ctrl-C."""
        return bool(self._progress.converged) and not self._origin.interrupted

    def summary(self) -> Summary:
        """Describe the groups and the diagnostics in plain words, with what to do next."""
        return Summary.of(self._overview(), self._status(), self._progress.findings)

    def plot(self, kind: str = "clusters") -> "Figure":
        """Draw a matplotlib figure.

        Args:
            kind: "clusters" for what was found, "diagnostics" for the engine's traces and
                verdicts, or "checks" for the predictive checks. The MDGMM adds "evidence".
        """
        plots = self._plots()
        if kind == "evidence" and kind not in plots:
            raise InputError('Only an MDGMM fitted with n_clusters="auto" has evidence to plot.')
        check_choice("kind", kind, plots)
        return plots[kind]()

    def check(self, draws: int = 100, *, seed: int = 0) -> pd.DataFrame:
        """Run posterior predictive checks: can the fit reproduce the data's statistics?

        Args:
            draws: The number of replicated data sets.
            seed: Seeds the replicates.

        Returns:
            A row for each ``statistic`` and ``subject``: its ``observed`` value, the replicates'
            mean (``expected``) and 95% interval (``low``, ``high``), the gap in their standard
            deviations (``z``), and whether it ``passed``, allowing for the number of checks.
        """
        return self._check(check_whole("draws", draws, 20), _generator(seed))

    def to_arviz(self, *, predictive: bool = False, seed: int = 0) -> Any:
        """Export to ArviZ: ``InferenceData`` for 0.23, and a ``DataTree`` for 1.x.

        Args:
            predictive: Whether to add posterior predictive draws.
            seed: Seeds whatever the export draws.
        """
        from inference.diagnostics.export import to_container

        attributes = {
            "inference_library": "ppl-models",
            "model": self._origin.model,
            "engine": self._origin.engine,
            "converged": self.converged,
        }
        return to_container(self._groups(predictive, _generator(seed)), attributes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to one file that `load` opens. It replaces any old file."""
        storage.write(self, path)

    def __repr__(self) -> str:
        return f"<{self._headline()}. {self._status()}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @abstractmethod
    def _headline(self) -> str:
        """Say in a line, with no full stop, what was found in what."""

    @abstractmethod
    def _overview(self) -> Overview:
        """Describe the groups, for the summary and the report."""

    @abstractmethod
    def _plot_clusters(self) -> "Figure":
        """Draw what was found."""

    @abstractmethod
    def _check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return `inference.diagnostics.predictive.check_table` for the model's statistics."""

    @abstractmethod
    def _groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
        """Return ArviZ's groups by name."""

    @abstractmethod
    def _held_out(self, hidden: Any) -> np.ndarray:
        """Return the log mean density, in the user's units, of data hidden from this fit.

        For a table, ``hidden`` is the whole `Cells`, and the answer is (row, feature): each
        feature that the fit's data lacks and ``hidden`` has, given its row's visible cells, and
        NaN elsewhere. For a relation it is (sources, targets, linked), by node position, and the
        answer has one value for each pair.
        """

    @abstractmethod
    def _partition(self) -> np.ndarray:
        """Return one label for each row or node, by which fits are compared."""

    def _plots(self) -> "dict[str, Callable[[], Figure]]":
        from inference.plots.diagnostics import plot_checks

        return {
            "clusters": self._plot_clusters,
            "diagnostics": self._plot_diagnostics,
            "checks": lambda: plot_checks(self.check()),
        }

    def _plot_diagnostics(self) -> "Figure":
        from inference.plots.diagnostics import plot_traces

        history = self._progress.history
        if "chain" not in history:
            history = history.assign(chain=0)
        names = history.select_dtypes("number").columns.drop(["step", "chain"])
        traces = {name: history.pivot(index="step", columns="chain", values=name) for name in names}
        verdicts = [("ok" if self.converged else "check", self._status())]
        return plot_traces(
            traces, verdicts + [(f.verdict, str(f)) for f in self._progress.findings]
        )

    def _status(self) -> str:
        origin = self._origin
        outcome = "converged" if self.converged else "did not converge"
        outcome = "was interrupted, and did not converge," if origin.interrupted else outcome
        return f"{origin.method} {outcome} in {origin.seconds:.1f} s, with seed {origin.seed}."

    def _warnings(self) -> list[str]:
        """Return what `fit` should warn of."""
        if self._origin.interrupted:
            return ["The fit was interrupted. The result is what it had reached, not converged."]
        failed = [str(f) for f in self._progress.findings if f.warns and f.verdict == "check"]
        if self.converged:
            return failed
        return [" ".join([f"{self._origin.method} did not converge.", *failed])]


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_whole("seed", seed, 0))
