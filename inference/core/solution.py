"""The inside of every result, whichever model and engine made it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from inference.core.story import Story
from inference.core.summary import Overview
from inference.diagnostics.findings import Finding
from ppl_models.model import Data, Model
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

Specification = TypeVar("Specification", bound=Model[Any])

DRAWS = 100  # of a predictive check


@stored("chains")
@dataclass(frozen=True, eq=False)
class Chains:
    """What a sampler needs to run its chains on.

    Attributes:
        states: Each chain's last state, in its sampler's own terms.
        series: The (chain, sweep) quantities that are judged, from the start on.
        steps: The sweeps that were kept.
        kept: Their (chain, draw, ...) values, as the sampler drew them.
        warmup: The sweep at which the moves were, or will be, frozen.
    """

    states: tuple[dict[str, Any], ...]
    series: dict[str, np.ndarray]
    steps: np.ndarray
    kept: dict[str, np.ndarray]
    warmup: int


@stored("progress")
@dataclass(frozen=True, eq=False)
class Progress:
    """An engine's account of its work.

    ``history`` has the columns ``step`` and ``objective``. An optimiser gives the start that it
    kept. A sampler gives every chain, with a ``chain`` column. Other columns are plotted too.
    ``rows`` is the number of rows behind the parameters, if they are only some of the table's.
    """

    history: pd.DataFrame
    converged: bool
    findings: tuple[Finding, ...] = ()
    rows: int | None = None
    chains: Chains | None = None

    def noting(self, *findings: Finding) -> "Progress":
        """Return a copy with more findings."""
        return replace(self, findings=(*self.findings, *findings))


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
    failure: str = ""  # what interrupted it, if the user did not

    @property
    def method(self) -> str:
        """The engine's name."""
        return self.engine.partition("(")[0]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(ABC, Generic[Specification, Data]):
    """All that a fit holds and saves, and what the library's other parts ask of it."""

    model: Specification
    data: Data
    progress: Progress
    origin: Origin = Origin()
    added: dict[str, np.ndarray] = field(default_factory=dict)  # by a subclass, and learned by SVI
    source: Any = field(
        default=None, metadata={"saved": False}
    )  # a Dask frame, of which data is a sample

    @property
    def converged(self) -> bool:
        """Whether the engine met its stopping rule."""
        return bool(self.progress.converged) and not self.origin.interrupted

    def architecture(self) -> str:
        """Name any sizes that a search settled before the engine ran."""
        return ""

    @abstractmethod
    def headline(self) -> str:
        """Say in a line, with no full stop, what was found in what."""

    @abstractmethod
    def overview(self) -> Overview:
        """Describe the groups, for the summary."""

    @abstractmethod
    def story(self) -> Story:
        """Tell what was found to a reader who knows the data and not the model."""

    @abstractmethod
    def plot_clusters(self) -> "Figure":
        """Draw what was found."""

    @abstractmethod
    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        """Return `inference.diagnostics.predictive.check_table` for the model's statistics."""

    @abstractmethod
    def groups(
        self, predictive: bool, prior: bool, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        """Return ArviZ's groups by name."""

    @abstractmethod
    def held_out(self, hidden: Any) -> np.ndarray:
        """Return the log mean density, in the user's units, of data hidden from this fit.

        For a table, ``hidden`` is the whole `Cells`, and the answer is (row, feature): each
        feature that the fit's data lacks and ``hidden`` has, given its row's visible cells, and
        NaN elsewhere. For a relation it is (sources, targets, linked), by node position, and the
        answer has one value for each pair. With their weights as a fourth part, it covers those.
        """

    @abstractmethod
    def partition(self) -> np.ndarray:
        """Return one label for each row or node, by which fits are compared."""

    @property
    @abstractmethod
    def domain_sizes(self) -> tuple[int, ...]:
        """The number of rows, or of nodes in each domain."""

    @abstractmethod
    def together(self, pairs: np.ndarray) -> np.ndarray:
        """Return (half, clustering, pair) probabilities that two rows or nodes share a cluster.

        ``pairs`` is (2, pair) positions, with a second domain after the first. A sampler answers
        for each half of its draws, and any other engine once.
        """

    @property
    @abstractmethod
    def index(self) -> pd.Index:
        """The names of the rows, or of the first domain's nodes."""

    @abstractmethod
    def similarity(self, rows: np.ndarray, view: int = 0) -> np.ndarray:
        """Return the probabilities that each two of those share a cluster, by their positions."""

    def clusterings(self) -> list[np.ndarray]:
        """Return their labels in each view. Most models have one."""
        return [self.partition()]

    def cluster_name(self, cluster: int) -> str:
        """Name a cluster on an axis."""
        return str(cluster)

    def plots(self) -> "dict[str, Callable[[], Figure]]":
        """Return a way to draw each kind of figure."""
        from inference.plots.diagnostics import plot_checks
        from inference.plots.similarity import plot_similarity

        return {
            "clusters": self.plot_clusters,
            "diagnostics": self._plot_diagnostics,
            "checks": lambda: plot_checks(self.check(DRAWS, np.random.default_rng(0))),
            "similarity": lambda: plot_similarity(
                self.clusterings(), self.similarity, self.cluster_name
            ),
        }

    def _plot_diagnostics(self) -> "Figure":
        from inference.plots.diagnostics import plot_traces

        history = self.progress.history
        if "chain" not in history:
            history = history.assign(chain=0)
        names = history.select_dtypes("number").columns.drop(["step", "chain"])
        traces = {name: history.pivot(index="step", columns="chain", values=name) for name in names}
        verdicts = [("ok" if self.converged else "check", self.status())]
        return plot_traces(traces, verdicts + [(f.verdict, str(f)) for f in self.progress.findings])

    def no_draws(self) -> AttributeError:
        """Return the error for a member that only a sampler's fit has."""
        return AttributeError(
            f'A fit by {self.origin.method} has no draws. Fit with method="gibbs".'
        )

    def status(self) -> str:
        """Say how the fit ended."""
        origin = self.origin
        outcome = "converged" if self.converged else "did not converge"
        outcome = "was interrupted, and did not converge," if origin.interrupted else outcome
        return f"{origin.method} {outcome} in {origin.seconds:.1f} s, with seed {origin.seed}."

    def warnings(self) -> list[str]:
        """Return what `fit` should warn of."""
        if self.origin.interrupted:
            cause = self.origin.failure or "The fit was interrupted."
            return [f"{cause} The result is what it had reached, not converged."]
        failed = [str(f) for f in self.progress.findings if f.warns and f.verdict == "check"]
        if self.converged:
            return failed
        return [" ".join([f"{self.origin.method} did not converge.", *failed])]
