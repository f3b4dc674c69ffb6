"""The figure of which rows or nodes share a cluster."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from inference.plots.style import label, new_figure

_MOST_ITEMS, _MOST_PANELS, _MOST_TICKS = 400, 3, 15


def plot_similarity(
    clusterings: Sequence[np.ndarray],
    similarity: Callable[[np.ndarray, int], np.ndarray],
    name: Callable[[int], str],
) -> Figure:
    """Draw the first clusterings, each with its items by cluster and the surest first."""
    shown, total = clusterings[:_MOST_PANELS], len(clusterings[0])
    items = np.sort(np.random.default_rng(0).permutation(total)[:_MOST_ITEMS])
    figure = new_figure(1.6 + 4.4 * len(shown), 4.9)
    grid = figure.subplots(1, len(shown), squeeze=False)[0]
    for view, (axes, labels) in enumerate(zip(grid, shown, strict=True)):
        own, matrix = labels[items], similarity(items, view)
        same = own[:, None] == own
        order = np.lexsort((-(matrix * same).sum(axis=1), own, own < 0))
        image = axes.imshow(matrix[np.ix_(order, order)], cmap="Blues", vmin=0, vmax=1)
        ends = np.append(np.flatnonzero(np.diff(own[order])) + 1, len(own))
        sizes = np.diff(ends, prepend=0)
        large = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_TICKS])
        large = large[sizes[large] >= len(own) / 40]
        marks = [label(name(at), 16) if at >= 0 else "none" for at in own[order][ends[large] - 1]]
        axes.set_yticks((ends - (sizes + 1) / 2)[large], marks)
        axes.set_xticks([])
        axes.set(ylabel="cluster", title=f"View {view}" if len(clusterings) > 1 else "")
    some = f", for a random {len(items)} of {total:,}" if len(items) < total else ""
    figure.suptitle(f"How often two are in one cluster{some}", fontsize=11)
    figure.colorbar(image, ax=grid, shrink=0.8, label="probability")
    return figure
