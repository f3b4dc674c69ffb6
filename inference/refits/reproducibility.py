"""Which clusters come back when the rows are resampled (Hennig, 2007)."""

from dataclasses import replace

import numpy as np

from inference.core.result import solution_of
from inference.mdgmm.result.solution import MDGMMSolution
from inference.refits.running import each, refit
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.model import MDGMM, structure_of, with_sizes


def reproducibility(
    solution: MDGMMSolution, refits: int, seed: int, n_jobs: int | None, progress: bool
) -> np.ndarray:
    """Return each cluster's mean Jaccard index with its best match, over bootstrap refits."""
    model = with_sizes(solution.model, solution.predictor.estimate.model)
    shared = model, solution.data, solution.partition()
    calls = {at: (own,) for at, own in enumerate(np.random.SeedSequence(seed).spawn(refits))}
    return np.mean(list(each(_jaccard, shared, calls, "Refits", n_jobs, progress).values()), axis=0)


def _jaccard(shared: tuple[MDGMM, Cells, np.ndarray], seed: np.random.SeedSequence) -> np.ndarray:
    """Search afresh on resampled rows, and compare ``|A and B| / |A or B|`` on all the rows."""
    (model, cells, labels), rng = shared, np.random.default_rng(seed)
    size = structure_of(model).n_clusters
    counts, counted = np.zeros(len(cells), np.int64), cells.copies * (cells.masses > 0)
    # Each known class is resampled on its own, so that none is lost.
    strata = np.zeros(len(cells)) if cells.known is None else cells.known
    for rows in (strata == own for own in np.unique(strata[counted > 0])):
        counts[rows] = rng.multinomial(counted[rows].sum(), counted[rows] / counted[rows].sum())
    found = solution_of(refit(model, replace(cells, counts=counts), None, int(rng.integers(2**32))))
    both = np.bincount(labels * size + found.partition(), cells.masses, size**2).reshape(size, size)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return (both / np.maximum(either, 1e-300)).max(axis=1)
