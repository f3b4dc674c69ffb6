"""The line plot of a latent class study: each cluster's responses across the columns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from inference.diagnostics.traits import level_scores, title
from inference.mdgmm.result.names import mark
from inference.mdgmm.result.portrait import Portrait
from inference.plots.style import colour, label, new_figure, tidy

_MOST_TICKS = 60
_SHARES, _SCORES = "share of the level", "mean of the ordered levels"
_MEANS = "mean, in standard deviations\nfrom the table's"


class _Tick(NamedTuple):
    """A place on a panel. A line joins neighbouring ticks of one ``piece``."""

    panel: str
    name: str
    figures: np.ndarray  # (cluster, 3) the value and its interval
    piece: int = -1


def plot_responses(responses: pd.DataFrame, portrait: Portrait, shares: np.ndarray) -> Figure:
    """Draw a panel each for the shares of levels, for ordinals' means and for numbers' means."""
    panels, names = dict[str, list[_Tick]](), portrait.names
    for tick in _ticks(responses, portrait, len(shares)):
        panels.setdefault(tick.panel, []).append(tick)
    widest = min(max(map(len, panels.values())), _MOST_TICKS)
    figure = new_figure(max(8.0, 3 + 0.22 * widest), 0.7 + 3.5 * len(panels))
    grid = figure.subplots(len(panels), squeeze=False)[:, 0]
    for axes, (name, ticks) in zip(grid, panels.items(), strict=True):
        apart = np.array([np.ptp(tick.figures[:, 0]) for tick in ticks])
        shown = [ticks[at] for at in np.sort(np.argsort(-apart, kind="stable")[:_MOST_TICKS])]
        heading = "Each cluster's responses" + ("" if name == _SCORES else ", with 95% intervals")
        if len(shown) < len(ticks):
            heading += f": the {len(shown)} of {len(ticks):,} that differ most"
        _draw(tidy(axes, heading), shown)
        axes.set(ylabel=name, ylim=(-0.03, 1.03) if name == _SHARES else None)
    entries = [f"{label(mark(at, names))} ({share:.0%})" for at, share in enumerate(shares)]
    figure.legend(grid[0].lines, entries, title="cluster", frameon=False, loc="outside right upper")
    return figure


def _ticks(responses: pd.DataFrame, portrait: Portrait, size: int) -> Iterator[_Tick]:
    """Yield each column's ticks. A muted one is the same in every cluster, so it has none."""
    cells = portrait.cells
    figures = responses[["value", "low", "high"]].to_numpy().reshape(size, -1, 3)
    levels, first = list(responses["level"]), 0
    for piece, feature in enumerate(cells.schema.features):
        column, values = cells.schema.columns[at := feature.positions[0]], cells.values[:, at]
        count = len(column.levels) or len(feature.positions)
        own, named = figures[:, first : first + count], levels[first : first + count]
        first += count
        seen = ~np.isnan(values) & (cells.masses > 0)
        if at in portrait.muted or not seen.any():
            continue
        if count == 1:
            mean = np.average(values[seen], weights=cells.masses[seen])
            variance = np.average((values[seen] - mean) ** 2, weights=cells.masses[seen])
            yield _Tick(_MEANS, title(feature.name), (own[:, 0] - mean) / (np.sqrt(variance) or 1))
        elif count == 2:
            yield _Tick(_SHARES, title(feature.name, named[1]), own[:, 1])
        elif column.type == "ordinal":
            means = own[..., 0] @ level_scores(column)
            yield _Tick(_SCORES, title(feature.name), np.tile(means[:, None], 3))
        else:
            for place, level in enumerate(named):
                yield _Tick(_SHARES, title(feature.name, level), own[:, place], piece)


def _draw(axes: Axes, ticks: list[_Tick]) -> None:
    figures = np.array([tick.figures for tick in ticks]).transpose(1, 2, 0)
    breaks = np.flatnonzero(np.diff([tick.piece for tick in ticks])) + 1
    for cluster, (value, low, high) in enumerate(figures):
        x = np.arange(len(ticks)) + 0.2 * (cluster - (len(figures) - 1) / 2) / len(figures)
        points = (np.insert(own, breaks, np.nan) for own in (x, value))
        axes.plot(*points, "o-", color=colour(cluster), markersize=4)
        axes.vlines(x, low, high, color=colour(cluster), alpha=0.5)
    names = [label(tick.name) for tick in ticks]
    axes.set_xticks(range(len(ticks)), names, rotation=45, ha="right", rotation_mode="anchor")
    axes.tick_params(axis="x", labelsize=9)
