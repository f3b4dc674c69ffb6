"""Reads `fit`'s ``start``: a label for each row, or an earlier fit."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inference.core.result import Fit, solution_of
from inference.mdgmm.result.refit import Earlier
from inference.mdgmm.result.solution import MDGMMSolution
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.data.column import distinct
from ppl_models.data.weights import warn_if_reordered
from ppl_models.errors import DataWarning, InputError, listing
from ppl_models.mdgmm.model import MDGMM


class Given(NamedTuple):
    """A number of clusters, each row's first cluster or -1, and any fit that they come from."""

    size: int
    labels: np.ndarray
    earlier: Earlier | None = None


def read_start(start: Any, model: MDGMM, cells: Cells) -> Given:
    """Check a start against a model and a table."""
    given = _from_fit(start, cells) if isinstance(start, Fit) else _from_labels(start, cells)
    has = f"start has {plural(given.size, 'cluster')}"
    if isinstance(model.n_clusters, int) and model.n_clusters != given.size:
        advice = "They must be equal."
        if given.earlier and given.earlier.solution.started.n_clusters == "prune":
            advice += ' To go on from a fit of "prune", give MDGMM("prune") again.'
        raise InputError(f"{has}, but n_clusters is {model.n_clusters}. {advice}")
    if isinstance(model.n_clusters, str) and given.size > model.max_clusters:
        raise InputError(f"{has}, but max_clusters is {model.max_clusters}. Give n_clusters.")
    if (classes := len(cells.schema.roles.classes)) > given.size:
        raise InputError(f"{has}, but the known labels have {classes} classes.")
    return given


def _from_labels(start: Any, cells: Cells) -> Given:
    if np.ndim(start) != 1 or len(start) != len(cells):
        found = f"the shape {np.shape(start)}" if np.ndim(start) else f"a {type(start).__name__}"
        raise InputError(
            f"start must be a fit of an MDGMM, or one label for each of the {len(cells):,} rows. "
            f"It has {found}."
        )
    warn_if_reordered(getattr(start, "index", None), cells.index, "The labels in start")
    labels, values = distinct(pd.Series(start, name="start"))
    if not values:
        raise InputError("start has no labels: every one is missing.")
    return Given(len(values), labels.astype(np.intp))


def _from_fit(start: Fit[Any, Any], cells: Cells) -> Given:
    """Label the rows as the earlier fit would. Any column of its own that they lack is gaps."""
    solution = solution_of(start)
    if not isinstance(solution, MDGMMSolution):
        raise InputError(f"start must be a fit of an MDGMM, not of a {type(start.model).__name__}.")
    schema, rows = solution.data.schema, cells
    if schema != cells.schema:
        frame = cells.with_covariates
        if not schema.names.isin(frame.columns).any():
            raise InputError(
                f"start is a fit of the columns {listing(schema.names)}, and this table has none "
                "of them. To start from its clusters all the same, give start.labels."
            )
        with warnings.catch_warnings():  # a level that it never saw is a gap, but only to start
            warnings.simplefilter("ignore", DataWarning)
            rows = schema.encode(frame.reindex(columns=[*schema.names, *schema.roles.names]))
    labels = solution.average.probabilities(rows).argmax(axis=1)
    return Given(solution.probabilities.shape[1], labels, Earlier(solution, labels))
