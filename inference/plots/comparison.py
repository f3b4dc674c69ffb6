"""The figure of a comparison."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from inference.plots.style import GREY, engine_colour, label, new_figure, tidy

_MARKERS, _DASHES = "os^Dv<>P", ("-", "--", ":", "-.")


def plot_comparison(
    table: pd.DataFrame, history: pd.DataFrame, methods: Mapping[str, str]
) -> Figure:
    """Draw each fit's score and distance against time, beside its final difference from the best.

    A fit has the colour of its engine in ``methods``. Fits of one engine differ in their markers.
    """
    measured = "distance" in table
    figure = new_figure(13 if measured else 10, 3.9)
    *timed, last = figure.subplots(1, 2 + measured, width_ratios=[3] * (1 + measured) + [2])
    _by_time(timed[0], "Held-out score as the fit runs", "mean log density")
    tidy(last, "Score less the best's, ± 2 errors").axvline(0, color=GREY, lw=1)
    lines, names, engines = [], [label(name) for name in table.index], list(methods.values())
    for at, (name, row) in enumerate(table.iterrows()):
        trace, method = history[history["fit"] == name], methods[str(name)]
        repeat = engines[: list(methods).index(str(name))].count(method)
        style: dict[str, Any] = {"color": engine_colour(method), "marker": _MARKERS[repeat % 8]}
        last.errorbar(row["difference"], at, xerr=2 * row["difference_se"], capsize=3, **style)
        style |= {"markersize": 3.5, "linestyle": _DASHES[repeat % 4]}
        lines += timed[0].plot(trace["seconds"], trace["elpd"], **style)
        if measured:
            timed[1].plot(trace["seconds"], trace["distance"], clip_on=False, **style)
    if measured:
        _by_time(timed[1], "Distance from an independent run", "mean absolute difference")
        floors = [
            timed[1].axhline(y, color=GREY, ls="--", lw=1)
            for y in table["distance_floor"].dropna().unique()
        ]
        timed[1].legend(floors[:1], ["Monte Carlo floor"], frameon=False)
        least = 10.0 ** math.floor(math.log10(max(table["distance_floor"].min(), 1e-4)))
        timed[1].set_yscale("symlog", linthresh=least, linscale=0.4)  # a distance can be 0
        timed[1].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        timed[1].set_ylim(0, 2 * max(history["distance"].max(), least))
    timed[0].legend(lines, names, frameon=False)
    last.set_yticks(range(len(table)), names)
    last.set(ylim=(len(table) - 0.5, -0.5), xlabel="mean log density")
    last.locator_params(axis="x", nbins=4)
    return figure


def _by_time(axes: Axes, title: str, measure: str) -> None:
    tidy(axes, title).set(xscale="log", xlabel="seconds, without scoring", ylabel=measure)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
