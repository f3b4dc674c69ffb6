"""Figures of a fit's progress, its findings and its predictive checks."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from inference.plots.style import BAD, GOOD, GREY, colour, label, new_figure, tidy


def plot_traces(traces: Mapping[str, pd.DataFrame], verdicts: Sequence[tuple[str, str]]) -> Figure:
    """Draw a panel for each trace, with a line for each of its columns, above the verdicts."""
    lines = [
        (verdict, line)
        for verdict, text in verdicts
        for line in textwrap.wrap(f"[{verdict}] {text}", 125, subsequent_indent="      ")
    ]
    columns = min(len(traces), 3)
    rows = -(-len(traces) // columns)
    heights = [2.7] * rows + [0.2 * len(lines) + 0.1]
    figure = new_figure(10, sum(heights))
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=heights)
    for at, (name, trace) in enumerate(traces.items()):
        axes = tidy(figure.add_subplot(grid[divmod(at, columns)]), name.replace("_", " "))
        for number, (run, values) in enumerate(trace.items()):
            values = values.dropna()
            marker = "." if len(values) < 30 else None
            axes.plot(values, color=colour(number), lw=1, marker=marker, label=str(run))
        axes.set_xlabel(str(trace.index.name))
        if at == 0 and 1 < trace.shape[1] <= 8:
            axes.legend(title=trace.columns.name, frameon=False, fontsize=8, ncols=2)
    notes = figure.add_subplot(grid[rows, :])
    notes.set(ylim=(max(len(lines), 1), 0))
    notes.set_axis_off()
    for at, (verdict, line) in enumerate(lines):
        shade = BAD if verdict == "check" else "black"
        notes.text(0, at, label(line, 200), va="top", fontsize=9, color=shade, in_layout=False)
    return figure


def plot_checks(checks: pd.DataFrame, most: int = 25) -> Figure:
    """Draw the statistics that the model reproduces worst, in units of the replicates' spread."""
    worst = checks.iloc[np.argsort(-checks["z"].abs().to_numpy(), kind="stable")[:most]]
    figure = new_figure(9, 1.3 + 0.25 * len(worst))
    failed = int((~checks["passed"]).sum())
    axes = tidy(figure.subplots(), f"{failed} of {len(checks)} checks fail; the furthest out")
    axes.axvspan(-1.96, 1.96, color=GREY, alpha=0.25, lw=0)
    shades = [GOOD if passed else BAD for passed in worst["passed"]]
    axes.scatter(worst["z"].clip(-20, 20), range(len(worst)), c=shades)
    names = [label(f"{row.statistic}: {row.subject}", 56) for row in worst.itertuples()]
    axes.set_yticks(range(len(worst)), names, fontsize=9)
    axes.set_xlabel(
        "data minus replicates, in their standard deviations (cut at 20)\n"
        "grey: where 95% should lie; orange: too far out even among this many checks"
    )
    axes.invert_yaxis()
    return figure
