"""A co-clustering in plain words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from inference.coclustering.result.posterior import FittedView
from inference.core.summary import Overview
from inference.diagnostics.findings import Finding
from inference.diagnostics.traits import describe_clusters
from inference.text import plural
from ppl_models.coclustering.program import Program
from ppl_models.data.cells import Cells
from ppl_models.errors import listing

UNSURE = 0.8
DESCRIBED = 20
_MOST_PROFILED = 100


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
    cells: Cells, views: Sequence[FittedView], columns: pd.DataFrame, described: int = DESCRIBED
) -> Overview:
    """Describe each view, and its largest clusters: about so many in all the views."""
    sentences, each = [], -(-described // max(sum(len(view.rows) > 1 for view in views), 1))
    for at, view in enumerate(views):
        own, labels = columns[columns["view"] == at], view.rows.argmax(axis=0)
        what = f"View {at} holds {plural(len(own), 'column')}"
        if len(view.rows) == 1:
            sentences.append(f"{what} with no structure: {listing(own.index)}.")
            continue
        sizes = ", ".join(f"{size:,}" for size in np.bincount(labels))
        sentences.append(
            f"{what} in {plural(own['cluster'].nunique(), 'column cluster')} "
            f"({listing(own.index)}), and divides the rows into clusters of {sizes}."
        )
        if each:
            telling = _telling(cells, np.flatnonzero(columns["view"] == at), view.rows)
            groups = describe_clusters(cells.select(telling), labels, 3, f"View {at}, cluster")
            sentences += map(str, groups[:each])
    unsure = columns.index[columns["view_probability"] < UNSURE]
    if len(unsure):
        sentences.append(f"The view of {listing(unsure)} has a probability under {UNSURE:.0%}.")
    return Overview(headline(views, len(columns)), sentences)


def _telling(cells: Cells, positions: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Keep the columns that differ most between (cluster, row) weights, if there are too many."""
    if len(positions) <= _MOST_PROFILED:
        return positions
    values = np.ma.masked_invalid(cells.values[:, positions])
    scores = ((values - values.mean(axis=0)) / values.std(axis=0)).filled(0)
    between = ((rows @ scores) ** 2 / rows.sum(axis=1)[:, None]).sum(axis=0)
    return np.sort(positions[np.argsort(-between, kind="stable")[:_MOST_PROFILED]])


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


def concentrations(program: Program) -> list[Finding]:
    """Report the concentrations that are past the point where more gives fewer clusters."""
    cases = [
        ("view", "views", "max_views", program.view_sticks, sum(map(len, program.groups))),
        ("row", "row clusters", "max_row_clusters", program.row_sticks, len(program.table)),
    ]
    for group in sorted(program.groups, key=len, reverse=True):
        limit = "max_column_clusters" * (group.sticks.limit < len(group))
        cases.append(
            (
                "column",
                f"clusters of the {len(group)} {group.name} columns",
                limit,
                group.sticks,
                len(group),
            )
        )
    found: dict[str, Finding] = {}
    for name, what, limit, sticks, items in cases:
        if name not in found and (best := sticks.turning_point(items)):
            found[name] = Finding(
                "Concentration",
                f"{name}_concentration={sticks.concentration:g} is too large for a truncation at "
                f"{sticks.limit}. The last cluster takes what is left, so past about {best:.2g} it "
                f"gives fewer {what}, not more",
                False,
                f"Lower it{f', or raise {limit}' * bool(limit)}.",
                warns=True,
            )
    return list(found.values())
