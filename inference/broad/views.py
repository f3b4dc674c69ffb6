"""`broad_views`: groups a co-clustering's columns, and fits each group."""

import numpy as np
import pandas as pd

from inference.broad.grouping import group_features
from inference.broad.independence import Tests
from inference.broad.result import BroadViews
from inference.coclustering.result.fit import CoClusteringFit
from inference.core.bars import progress_bar
from inference.core.isolation import one_thread
from inference.core.result import solution_of
from inference.diagnostics.findings import ConvergenceWarning
from inference.fitting import resolve_seed, run
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models import MDGMM
from ppl_models.errors import InputError, warn


def broad_views(
    result: CoClusteringFit,
    *,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> BroadViews:
    """Turn a co-clustering into a few independent subjects, each with a few clusters.

    Co-clustering cuts a real subject into several views, and a real group into many clusters. This
    joins the views that depend on each other, moves each column to the group that it depends on,
    and fits an `MDGMM` with "auto" to each group. ``result`` stays as it is.

    Args:
        result: A fit of `MultipleCoClustering`, by any engine.
        seed: Gives the same answer for any `n_jobs`. By default one is drawn.
        n_jobs: How many of a fit's starts run at once, as in joblib.
        progress: Whether to show progress, in a terminal or a notebook.
    """
    if not isinstance(result, CoClusteringFit):
        raise InputError(
            f"broad_views needs a fit of MultipleCoClustering, not {type(result).__name__}."
        )
    solution, seed = solution_of(result), resolve_seed(seed)
    tables, rng = solution.tables, np.random.default_rng(seed)
    structured = result.n_clusters.to_numpy()[tables.homes.view] > 1
    with one_thread():
        tests = Tests.of(solution.data, rng)
        views = group_features(tests, np.where(structured, tables.homes.view, -1), rng)[
            tables.features
        ]

    fits = {}
    for view in progress_bar("Broad views", progress, iterable=range(views.max() + 1)):
        fit = run(MDGMM(), solution.data.select(np.flatnonzero(views == view)), None, seed, n_jobs)
        assert isinstance(fit, MDGMMFit)
        if solution_of(fit).origin.interrupted and not solution_of(fit).origin.failure:
            raise KeyboardInterrupt
        for message in solution_of(fit).warnings():
            warn(f"In broad view {view}: {message}", ConvergenceWarning)
        fits[view] = fit
    columns = pd.DataFrame(
        {"view": views, "fine_view": solution.columns["view"].to_numpy()}, solution.columns.index
    )
    return BroadViews(solution.data, columns, fits, seed)
