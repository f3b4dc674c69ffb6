"""The MDGMM's figures: the embedding with the profiles, and the evidence for each size."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from inference.diagnostics.traits import title
from inference.mdgmm.result.names import Names, mark
from inference.plots.style import BAD, GOOD, GREY, colour, label, new_figure, tidy

_MOST_LINES, _MOST_LEGEND, _MOST_WRITTEN = 16, 10, 8

ROWS = (
    "A map of the rows, coloured by cluster. Rows with like values lie together, and the axes are "
    "blends of the columns that best part the clusters. A gap between colours is a gap "
    "in the data. "
    "With more than three clusters, some can overlap here and still differ."
)
EVIDENCE = (
    "How well each number of clusters explains the data, after a cost for its size. The ringed one "
    "was chosen. A flat top means that its neighbours are nearly as good. One cluster is chosen "
    "only if no other number shows real structure."
)


def plot_rows(embedding: np.ndarray, labels: np.ndarray, names: Names) -> Figure:
    """Draw rows on the first latent axes."""
    figure = new_figure(5.6, 4.4)
    _embedding(figure.subplots(), embedding, labels, names)
    return figure


def plot_clusters(
    embedding: np.ndarray, labels: np.ndarray, profiles: pd.DataFrame, names: Names
) -> Figure:
    """Draw rows on the first latent axes, beside the columns that best tell the clusters apart."""
    clusters = profiles["cluster"].nunique()
    width = 3.4 + min(0.6 * clusters, 6)
    figure = new_figure(5.4 + width, 4.8)
    grid = figure.add_gridspec(1, 2, width_ratios=[5.4, width])
    left, right = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    _embedding(left.subplots(), embedding, labels, names)
    _profiles(right.subplots(), profiles, names)
    return figure


def plot_evidence(evidence: pd.DataFrame, by_bic: bool) -> Figure:
    """Draw the figure that chose the size, which is BIC where there is no other."""
    figure = new_figure(6.5, 3.8)
    axes = tidy(figure.subplots(), "Evidence for each number of clusters")
    values, name = evidence["bic"] - evidence["bic"].min(), "BIC above the lowest (lower is better)"
    if "net_gain" in evidence and not by_bic:
        values, name = evidence["net_gain"], "net gain, in nats a row (higher is better)"
    axes.plot(values, color=GREY, zorder=1)
    for kind, chosen, style in (
        ("distinct clusters", evidence["distinct"], {"color": GOOD}),
        ("no real gaps", ~evidence["distinct"], {"color": "white", "edgecolors": GREY}),
        ("chosen", evidence["chosen"], {"color": "none", "edgecolors": BAD, "s": 200}),
    ):
        if chosen.any():
            axes.scatter(values.index[chosen], values[chosen], label=kind, **style)
    axes.set(xlabel="clusters", ylabel=name, xticks=values.index)
    axes.legend(frameon=False)
    return figure


def _embedding(axes: Axes, embedding: np.ndarray, labels: np.ndarray, names: Names) -> None:
    tidy(axes, "A map of the rows").set_xlabel("axis 1")
    clusters = np.unique(labels)
    for cluster in clusters:
        points, name = embedding[labels == cluster], label(mark(cluster, names))
        style: dict[str, Any] = {"color": colour(cluster), "label": name, "alpha": 0.7}
        if embedding.shape[1] == 1:
            axes.hist(points[:, 0], list(np.histogram_bin_edges(embedding[:, 0], 40)), **style)
            continue
        size = float(np.clip(6000 / len(labels), 3, 22))
        axes.scatter(points[:, 0], points[:, 1], size, linewidths=0, **style)
        if len(clusters) > _MOST_LEGEND:
            axes.annotate(name, tuple(np.median(points[:, :2], axis=0)), ha="center", va="center")
    axes.set_ylabel("rows" if embedding.shape[1] == 1 else "axis 2")
    if len(clusters) <= _MOST_LEGEND:
        axes.legend(title="cluster", frameon=False, markerscale=1.5, fontsize=9)


def _profiles(axes: Axes, profiles: pd.DataFrame, names: Names) -> None:
    titles = [
        title(column, level)
        for column, level in zip(profiles["column"], profiles["level"], strict=True)
    ]
    lines = profiles.assign(name=titles).drop_duplicates(["name", "cluster"])
    effect, value = (
        lines.pivot(index="name", columns="cluster", values=v) for v in ("effect", "value")
    )
    first = lines.drop_duplicates("name").set_index("name")
    first["strength"] = lines.groupby("name")["strength"].max()
    first = first.sort_values(["strength", "overall"], ascending=[False, True], kind="stable")
    shown = first.index[:_MOST_LINES]
    image = axes.imshow(effect.loc[shown], cmap="RdBu_r", vmin=-2, vmax=2, aspect="auto")
    axes.set_title("What sets the clusters apart", loc="left", fontsize=11)
    axes.set_yticks(range(len(shown)), [label(name) for name in shown], fontsize=9)
    step = -(-effect.shape[1] // 30)
    marks = [label(mark(cluster, names), 16) for cluster in effect.columns[::step]]
    slant: dict[str, Any] = (
        {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if names else {}
    )
    axes.set_xticks(range(0, effect.shape[1], step), marks, fontsize=9, **slant)
    axes.set_xlabel("cluster")
    axes.figure.colorbar(image, ax=axes, shrink=0.7, label="standard deviations from the table")
    if effect.shape[1] > _MOST_WRITTEN:
        return
    for (row, at), number in np.ndenumerate(value.loc[shown].to_numpy()):
        if not np.isnan(number):
            share = first.loc[shown[row], "level"] is not None
            text = (
                f"{number:.0%}"
                if share
                else f"{number:.0f}"
                if 100 <= abs(number) < 1e8
                else f"{number:.3g}"
            )
            shade = "white" if abs(effect.loc[shown[row]].iloc[at]) > 1.2 else "black"
            axes.text(at, row, text, ha="center", va="center", fontsize=8, color=shade)
