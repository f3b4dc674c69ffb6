"""One pass over the partitions: an E-step, or a count of what the clusters hold."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.special import entr

from inference.core.isolation import one_thread
from inference.core.workers import WorkersLostError
from inference.diagnostics.profiles import column_sums
from inference.mdgmm.compiled.arrays import Statistics
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import e_step
from inference.mdgmm.predictor import Predictor
from inference.mdgmm.quadrature import sampling_rule
from inference.mdgmm.study.statistics import degrees_of_freedom
from ppl_models.data.cells import Cells
from ppl_models.data.shards import reduced

_BLOCK_CELLS = 400_000  # that a worker encodes at once, however large its partition
MOST_PATTERNS = 200_000  # distinct rows that are counted, for g2


class _Adding(Protocol):
    def plus(self, other: Self) -> Self: ...


Answer = TypeVar("Answer", bound=_Adding)


class Expected(NamedTuple):
    """An E-step's sums over some rows."""

    statistics: Statistics
    log_likelihood: float
    rows: int

    def plus(self, other: "Expected") -> "Expected":
        """Join those of other rows."""
        statistics = Statistics(*map(np.add, self.statistics, other.statistics))
        return Expected(
            statistics, self.log_likelihood + other.log_likelihood, self.rows + other.rows
        )


class Counted(NamedTuple):
    """What the clusters hold of some rows.

    Attributes:
        sizes: The rows with each label.
        expected: The rows that the model expects in each cluster, before any cell is seen.
        entropy: The summed entropy of the rows' probabilities.
        known: The rows whose class is known.
        wild: The rows with a wild cell.
        columns: Each column's `column_sums`.
        patterns: By its hash, each distinct whole row's ``count`` and ``log_prob``. It is None if
            they are too many, or if the model has no g2.
    """

    sizes: np.ndarray
    expected: np.ndarray
    entropy: float
    known: int
    wild: int
    columns: list[np.ndarray]
    patterns: pd.DataFrame | None

    def plus(self, other: "Counted") -> "Counted":
        """Join those of other rows."""
        patterns = None
        if self.patterns is not None and other.patterns is not None:
            both = pd.concat([self.patterns, other.patterns]).groupby(level=0)
            if both.ngroups <= MOST_PATTERNS:
                patterns = both.agg({"count": "sum", "log_prob": "first"})
        return Counted(
            self.sizes + other.sizes,
            self.expected + other.expected,
            self.entropy + other.entropy,
            self.known + other.known,
            self.wild + other.wild,
            list(map(np.add, self.columns, other.columns)),
            patterns,
        )


def expect(cells: Cells, estimate: Estimate, points: int) -> Expected:
    """Take the E-step on some rows, with so many points for each."""
    design, axes = estimate.model.encoding.design(cells), estimate.form.linked_axes
    rule = sampling_rule(axes, points, True)
    if not estimate.model.layout.continuous:  # then rows repeat
        distinct = Distinct.of(design)
        design, rule = distinct.design, distinct.rule(axes, points)
    posterior = e_step(estimate.form, design, rule)
    likelihood = float(design.weights @ posterior.log_density)
    return Expected(posterior.statistics(), likelihood, len(cells))


def count(cells: Cells, estimate: Estimate, centres: np.ndarray) -> Counted:
    """Label some rows as `predict` would, and sum their cells about each column's centre."""
    mode, size = Predictor(estimate), estimate.model.n_clusters
    shares, wild = mode.probabilities(cells), mode.wild_cells(cells)
    labels, tamed = shares.argmax(axis=1), np.where(wild, np.nan, cells.values)
    columns = zip(cells.schema.columns, tamed.T, centres, strict=True)
    return Counted(
        np.bincount(labels, minlength=size),
        len(cells) * mode.shares(cells),
        float(entr(shares).sum()),
        0 if cells.known is None else int((cells.known >= 0).sum()),
        int(wild.any(axis=1).sum()),
        [column_sums(*own, labels, size) for own in columns],
        None if np.isnan(degrees_of_freedom(estimate.model)) else _patterns(cells, mode),
    )


def over(
    parts: Sequence[Any], answer: Callable[..., Answer], estimate: Estimate, *arguments: Any
) -> Answer:
    """Add up ``answer(cells, estimate, *arguments)`` over the rows that count, in every partition.

    The scheduler runs again whatever a lost worker held.
    """
    from dask.delayed import delayed

    shared = delayed(functools.partial(_of_partition, answer, estimate, arguments), traverse=False)
    lost = getattr(sys.modules.get("distributed"), "KilledWorker", ())
    try:
        total = reduced([shared(part) for part in parts], _joined)
    except lost as error:
        raise WorkersLostError(
            "Workers kept dying on one partition. If the memory ran out, use smaller partitions."
        ) from error
    assert total is not None  # the sample has rows that count
    return total


def _of_partition(
    answer: Callable[..., Answer],
    estimate: Estimate,
    arguments: tuple[Any, ...],
    rows: pd.DataFrame,
) -> Answer | None:
    with one_thread():
        answers = (answer(cells, estimate, *arguments) for cells in _blocks(estimate, rows))
        return functools.reduce(_joined, answers, None)


def _blocks(estimate: Estimate, rows: pd.DataFrame) -> Iterator[Cells]:
    step = max(_BLOCK_CELLS // estimate.model.layout.n_predictors, 256)
    for first in range(0, len(rows), step):
        cells = estimate.model.encoding.schema.encode(rows.iloc[first : first + step])
        if cells.copies.any():
            yield cells if cells.copies.all() else cells.take(cells.copies > 0)


def _joined(first: Any, second: Any) -> Any:
    if first is None or second is None:  # no row counted
        return second if first is None else first
    return first.plus(second)


def _patterns(cells: Cells, mode: Predictor) -> pd.DataFrame:
    whole = cells.take(np.flatnonzero(cells.observed.all(axis=1)))
    hashes = pd.util.hash_pandas_object(pd.DataFrame(whole.values), index=False).to_numpy()
    keys, first, counts = np.unique(hashes, return_index=True, return_counts=True)
    return pd.DataFrame({"count": counts, "log_prob": mode.log_prob(whole.take(first))}, keys)
