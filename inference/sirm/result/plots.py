"""The figure of a relation: its sorted matrix, its blocks, and each node's relevance."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from inference.plots.style import BAD, GOOD, colour, label, new_figure, tidy
from inference.sirm.result.domain import Domain
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import block_counts

_BINS = 240
_MOST_NAMED = 60
_MOST_NOISE = 0.35  # of an axis, so that a few clusters among much noise can still be seen
_DIGIT = 0.016  # the share of an axis that one digit of a label takes
_SHADES = colormaps["Blues"].with_extremes(bad="#f1e4c3", under="white")


@dataclass(frozen=True)
class _Layout:
    """Where one domain's nodes lie along an axis from 0 to 1, sorted and gathered into bins."""

    order: np.ndarray
    places: np.ndarray  # (node + 1,) the edges of the sorted nodes
    bins: np.ndarray  # (node,) in the nodes' own order
    bin_edges: np.ndarray
    cluster_edges: np.ndarray

    @classmethod
    def of(cls, domain: Domain) -> "_Layout":
        slots, size, relevant = domain.shown, len(domain.slots), int((domain.slots > 0).sum())
        places = np.append(domain.n_clusters, np.argsort(_cluster_order(domain)))
        order = np.argsort(places[domain.slots], kind="stable")
        border = max(relevant / size, 1 - _MOST_NOISE) if relevant else 0.0
        places = np.append(
            np.linspace(0, border, relevant + 1), np.linspace(border, 1, size - relevant + 1)[1:]
        )
        firsts = np.unique(np.searchsorted(places, np.linspace(0, 1, _BINS + 1) - 1e-12))
        firsts = np.union1d(firsts, [relevant])
        bins = (np.searchsorted(firsts, np.arange(size), side="right") - 1)[np.argsort(order)]
        ends = np.append(0, np.bincount(slots)[1:].cumsum())
        return cls(order, places, bins, places[firsts], places[ends])


def _cluster_order(domain: Domain) -> np.ndarray:
    """Sort the clusters by the groups that are shown, and within those put like with like."""
    groups, leaves = np.zeros(domain.n_clusters + 1, int), domain.hierarchy.leaves()
    groups[domain.slots] = domain.shown
    return leaves[np.argsort(groups[leaves + 1], kind="stable")]


def plot_relation(
    domains: Sequence[Domain], relevance: bool, blocks: pd.DataFrame, title: str
) -> Figure:
    """Draw the matrix sorted by cluster, beside the blocks, and any weights and relevance."""
    data = domains[0].likelihood.data
    beside = ["blocks", "weights"] if "weight" in blocks else ["blocks"]
    below = ["relevance"] * len(beside) if relevance else beside
    figure = new_figure(7.5 + 3.5 * len(beside), 6.8)
    figure.suptitle(label(title, 130), x=0.01, ha="left", fontsize=12)
    mosaic: Any = [["matrix", *beside], ["matrix", *below]]
    panels = figure.subplot_mosaic(
        mosaic, width_ratios=[1.9, *[1] * len(beside)], height_ratios=[1.4, 1]
    )
    _matrix(panels["matrix"], data, domains)
    _blocks(panels["blocks"], "Link probability", domains, blocks, "probability")
    if "weights" in panels:
        _blocks(panels["weights"], "Typical weight", domains, blocks.query("links > 0"), "weight")
    if relevance:
        axes = tidy(panels["relevance"], "Probability of being relevant")
        for domain, name, shade in zip(domains, ("rows", "columns"), (GOOD, BAD), strict=False):
            ranked = np.sort(domain.relevance)[::-1]  # a line is drawn far sooner than `stairs`
            axes.step(
                np.arange(len(ranked) + 1), [ranked[0], *ranked], color=shade, lw=1.8, label=name
            )
        axes.set(xlabel="nodes, most relevant first", ylim=(-0.04, 1.04))
        if data.bipartite:
            axes.legend(frameon=False)
    return figure


def _matrix(axes: Axes, data: Pairs, domains: Sequence[Domain]) -> None:
    rows, columns = _Layout.of(domains[0]), _Layout.of(domains[-1])
    links, zeros = block_counts(data, [rows.bins, columns.bins])
    density = np.ma.masked_where(links + zeros == 0, links / np.maximum(links + zeros, 1))
    if not (data.bipartite or data.self_loops):  # a node's pair with itself is no gap
        alone = np.flatnonzero(np.bincount(rows.bins) == 1)
        density[alone, alone] = 0
    norm = _norm(density.compressed(), faint=0.1)
    shown = np.ma.maximum(density, 1e-300)  # a logarithmic scale would mask the zeros
    mesh = axes.pcolormesh(
        columns.bin_edges, rows.bin_edges, shown, cmap=_SHADES, norm=norm, rasterized=True
    )
    if (links + zeros).max() > 1:
        axes.figure.colorbar(mesh, ax=axes, shrink=0.5, pad=0.01, label="share of pairs linked")
    gaps = "; unobserved pairs in beige" if len(data.missing) else ""
    axes.set_title(f"Links, sorted by cluster{gaps}", loc="left", fontsize=11, pad=10)
    axes.set(xlim=(0, 1), ylim=(1, 0))
    for layout, end, axis, line, span in (
        (rows, 0, axes.yaxis, axes.axhline, axes.axhspan),
        (columns, -1, axes.xaxis, axes.axvline, axes.axvspan),
    ):
        edges = np.append(layout.cluster_edges, 1)
        for cluster, (low, high) in enumerate(pairwise(edges)):
            noise = cluster == len(edges) - 2
            band = (-0.014, -0.002) if end == 0 else (1.002, 1.014)
            span(low, high, *band, color=colour(-1 if noise else cluster), lw=0, clip_on=False)
            if noise and 0 < low < 1:
                line(low, color="black", lw=1.4)
            elif high - low > 0.01:
                line(high, color="black", lw=0.4, alpha=0.5)
        _ticks(axis, layout, domains[end], upright=end == 0)


def _ticks(axis: Axis, layout: _Layout, domain: Domain, upright: bool) -> None:
    names, slots = domain.names, domain.shown
    noise, border = int((slots == 0).sum()), layout.cluster_edges[-1]
    axis.set_tick_params(length=0, pad=9 if upright else 3)
    if len(names) <= _MOST_NAMED and np.diff(layout.places).min() > 0.9 / _MOST_NAMED:
        texts = [label(name, 20) for name in names[layout.order]]
        middles = (layout.places[:-1] + layout.places[1:]) / 2
        axis.set_ticks(middles, texts, fontsize=7, rotation=0 if upright else 90)
        axis.set_label_text("nodes, with the irrelevant ones last" if noise else "")
        return
    widths = np.diff(layout.cluster_edges)
    middles, texts, free = [], [], -np.inf
    for cluster in np.flatnonzero(widths > _DIGIT / 5):
        middle, half = (
            layout.cluster_edges[cluster] + widths[cluster] / 2,
            _DIGIT * len(str(cluster)) / 2,
        )
        if middle - half >= free:
            middles.append(middle)
            texts.append(str(cluster))
            free = middle + half + _DIGIT
    if noise and border < 0.8:
        squeezed = ", squeezed" if noise / len(slots) > _MOST_NOISE and border else ""
        last = f"{noise:,} irrelevant{squeezed}"
        while middles and middles[-1] + 2 * _DIGIT > (border + 1 - 0.8 * _DIGIT * len(last)) / 2:
            del middles[-1], texts[-1]
        middles.append((border + 1) / 2)
        texts.append(last)
    axis.set_ticks(middles, texts, fontsize=9, rotation=90 if upright else 0)
    for text in axis.get_ticklabels() if upright else ():
        text.set_verticalalignment("center")
    axis.set_label_text(
        ("broad group" if slots.max() < domain.n_clusters else "cluster")
        + (f", then {noise:,} irrelevant" if noise and border >= 0.8 else "")
    )


def _blocks(
    axes: Axes, title: str, domains: Sequence[Domain], blocks: pd.DataFrame, column: str
) -> None:
    """Draw one column of `SIRMFit.blocks` as a grid."""
    data, noise = domains[0].likelihood.data, blocks["row_cluster"] < 0
    background = "".join(f" (background {_short(value)})" for value in blocks[column][noise])
    axes.set_title(f"{title}{background}", loc="left", fontsize=11)
    if noise.all():
        axes.text(0.5, 0.5, "no blocks", ha="center")
        axes.set_axis_off()
        return
    rows, columns, values = (
        blocks[name][~noise].to_numpy() for name in ("row_cluster", "column_cluster", column)
    )
    grid = np.full((domains[0].n_clusters, domains[-1].n_clusters), np.nan)
    grid[rows, columns] = values
    if not data.directed:
        grid[columns, rows] = values
    if grouped := any(domain.shown.max() < domain.n_clusters for domain in domains):
        grid = grid[np.ix_(_cluster_order(domains[0]), _cluster_order(domains[-1]))]
    norm = _norm(values, faint=0.02)
    image = axes.imshow(grid, _SHADES.with_extremes(bad="white"), norm, aspect="auto")
    if max(grid.shape) > 7:
        axes.figure.colorbar(image, ax=axes, pad=0.02)
    else:
        for at in zip(*np.nonzero(np.isfinite(grid)), strict=True):
            shade = "white" if norm(grid[at]) > 0.6 else "black"
            axes.text(at[1], at[0], _short(grid[at]), ha="center", va="center", color=shade, size=8)
    if grouped:
        axes.set(xlabel="clusters, in the order of the matrix", xticks=[], yticks=[])
        return
    axes.set(xlabel="column cluster", ylabel="row cluster")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))


def _short(value: float) -> str:
    """Write two significant digits, or a whole number that needs no more room."""
    return f"{value:.0f}" if 10 <= value < 1e5 else f"{value:.2g}"


def _norm(values: np.ndarray, faint: float) -> Normalize:
    """A linear scale, or a logarithmic one where the median is under ``faint`` of the top."""
    positive = values[values > 0]
    if not len(positive):
        return Normalize(0, 1)
    if np.median(positive) < faint * positive.max():
        return LogNorm(max(positive.min() / 2, positive.max() * 1e-5), positive.max())
    return Normalize(0, positive.max())
