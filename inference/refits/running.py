"""Runs many independent fits, in parallel and with one progress bar."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from inference.core.bars import progress_bar
from inference.core.result import solution_of
from inference.core.workers import Workers
from inference.fitting import Method, run
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models.data.cells import Cells
from ppl_models.errors import DataWarning
from ppl_models.mdgmm.model import MDGMM

Key = TypeVar("Key")
Value = TypeVar("Value")


def each(
    function: Callable[..., Value],
    shared: Any,
    calls: Mapping[Key, tuple[Any, ...]],
    title: str,
    n_jobs: int | None,
    progress: bool,
) -> dict[Key, Value]:
    """Return ``function(shared, *call)`` for every call."""
    found = {}
    with progress_bar(title, progress, total=len(calls)) as bar, Workers(shared, n_jobs) as workers:
        for key, value in workers.map(function, calls):
            found[key] = value
            bar.update()
    return found


def refit(model: MDGMM, cells: Cells, method: Method, seed: int) -> MDGMMFit:
    """Fit a table that the library drew. Its faults are not the user's, and bring no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        result = run(model, cells, method, seed, 1)
    assert isinstance(result, MDGMMFit)
    if solution_of(result).origin.interrupted:  # a fit that Ctrl-C cut short would bias the answer
        raise KeyboardInterrupt
    return result
