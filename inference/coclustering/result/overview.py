"""A co-clustering in plain words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from inference.coclustering.result.posterior import FittedView
from inference.core.summary import Overview
from inference.diagnostics.findings import Finding
from inference.text import plural
from ppl_models.coclustering.program import Program
from ppl_models.errors import listing

UNSURE = 0.8


def headline(views: Sequence[FittedView], columns: int) -> str:
    """Say how many views and row clusters were found."""
    counts = [str(len(view.rows)) for view in views]
    joined = " and ".join(filter(None, [", ".join(counts[:-1]), counts[-1]]))
    return (
        f"Multiple co-clustering of {plural(views[0].rows.shape[1], 'row')} and "
        f"{plural(columns, 'column')}: {plural(len(views), 'view')}, with {joined} "
        f"row cluster{'' if counts == ['1'] else 's'}"
    )


def overview(
    views: Sequence[FittedView], columns: pd.DataFrame, profiles: Sequence[pd.DataFrame]
) -> Overview:
    """Describe each view, and give the profiles of those with structure."""
    sentences, tables = [], {}
    for at, view in enumerate(views):
        own = columns[columns["view"] == at]
        what = f"View {at} holds {plural(len(own), 'column')}"
        if len(view.rows) == 1:
            sentences.append(f"{what} with no structure: {listing(own.index)}.")
            continue
        sizes = ", ".join(f"{size:,}" for size in np.bincount(view.rows.argmax(axis=0)))
        sentences.append(
            f"{what} in {plural(own['cluster'].nunique(), 'column cluster')} "
            f"({listing(own.index)}), and divides the rows into clusters of {sizes}."
        )
        tables[f"View {at}: each column in each row cluster"] = profiles[at]
    unsure = columns.index[columns["view_probability"] < UNSURE]
    if len(unsure):
        sentences.append(f"The view of {listing(unsure)} has a probability under {UNSURE:.0%}.")
    return Overview(headline(views, len(columns)), sentences, tables)


def truncation(program: Program, views: Sequence[FittedView]) -> Finding:
    """Report the limits that the fit reached. A limit of 1 is a choice of model, and never is."""
    groups = program.groups
    used = [
        ("max_views", len(views), program.view_sticks.limit),
        ("max_row_clusters", max(len(view.rows) for view in views), program.row_sticks.limit),
        *(
            ("max_column_clusters", len(part.weights), groups[part.group].sticks.limit)
            for view in views
            for part in view.parts
            if groups[part.group].sticks.limit < len(groups[part.group])
        ),
    ]
    full = {name: limit for name, count, limit in used if count >= limit > 1}
    reached = " and ".join(f"{name}={limit}" for name, limit in full.items())
    return Finding(
        "Truncation",
        f"the fit fills {reached}" if full else "the fit has room to spare",
        not full,
        f"Raise {' and '.join(full)} in MultipleCoClustering." if full else "",
        warns=True,
    )
