"""The figure of a comparison."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from inference.plots.style import GREY, colour, label, new_figure, tidy


def plot_comparison(table: pd.DataFrame, history: pd.DataFrame) -> Figure:
    """Draw each fit's held-out score against time, beside its final difference from the best."""
    figure = new_figure(10, 3.9)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    tidy(left, "Held-out score as the fit runs").set(
        xscale="log", xlabel="seconds, without scoring", ylabel="mean log density"
    )
    left.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    left.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    left.xaxis.set_minor_formatter(NullFormatter())
    tidy(right, "Difference from the best, ± 2 standard errors").axvline(0, color=GREY, lw=1)
    lines = []
    for at, (name, row) in enumerate(table.iterrows()):
        trace = history[history["fit"] == name]
        lines += left.plot(trace["seconds"], trace["elpd"], marker=".", color=colour(at))
        error = 2 * row["difference_se"]
        right.errorbar(row["difference"], at, xerr=error, marker="o", color=colour(at), capsize=3)
    names = [label(name) for name in table.index]
    left.legend(lines, names, frameon=False)
    right.set_yticks(range(len(table)), names)
    right.set(ylim=(len(table) - 0.5, -0.5), xlabel="mean log density")
    right.locator_params(axis="x", nbins=5)
    return figure
