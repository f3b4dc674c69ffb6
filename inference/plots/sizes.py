"""The figure of a table across numbers of clusters."""

import pandas as pd
from matplotlib.figure import Figure

from inference.plots.style import colour, new_figure, tidy


def plot_sizes(table: pd.DataFrame) -> Figure:
    """Draw the information criteria, with each one's lowest ringed, and then the two shares."""
    figure = new_figure(9.5, 4)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2], sharex=True)
    for at, name in enumerate(("bic", "aic", "sabic", "icl")):
        values = table[name]
        left.plot(values, "o-", color=colour(at), label=name.upper(), markersize=4)
        left.scatter(values.idxmin(), values.min(), 140, "none", edgecolors=colour(at))
    for at, name in enumerate(("entropy", "smallest_share"), 6):
        values = table[name][table.index > 1]  # a single cluster has 1 of both
        right.plot(values, "o-", color=colour(at), label=name.replace("_", " "), markersize=4)
    tidy(left, "Information criteria: lower is better, and the lowest is ringed")
    tidy(right, "Entropy, and the smallest cluster").set_ylim(0, 1.03)
    for axes in (left, right):
        axes.set(xlabel="clusters", xticks=table.index)
        axes.legend(frameon=False)
    return figure
