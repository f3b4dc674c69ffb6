"""A sorted heat map for each view of a table, and one of which columns share a view."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from inference.plots.style import colour, label, new_figure
from inference.text import plural
from ppl_models.data.cells import Cells

MOST_VIEWS = 12
MOST_SHOWN = 600  # rows or columns in a panel
MOST_NAMED = 30
_LIMIT = 2.5

VIEWS = (
    "The table itself, with a panel for each view and the rows sorted by that view's clusters. Red "
    "is high for its column and blue low. Clear bands of colour mean clear clusters."
)
DEPENDENCE = (
    "The probability that two columns are in one view. Dark squares along the diagonal are the "
    "views, and a pale stripe is a column whose view is in doubt."
)


def plot_views(
    cells: Cells, columns: pd.DataFrame, labels: np.ndarray, order: str = "cluster"
) -> Figure:
    """Draw each view's cells, sorted by row cluster and by column cluster.

    Args:
        cells: The table.
        columns: Each column's ``view`` and ``cluster``, in the table's order.
        labels: (row, view): the row clusters.
        order: What the columns' clusters are called.
    """
    views, clusters = columns["view"].to_numpy(), columns["cluster"].to_numpy()
    count = min(labels.shape[1], MOST_VIEWS)
    across = count if count <= 3 else 2 if count == 4 else 3
    down = -(-count // across)
    named = np.bincount(views[views >= 0]).min() <= MOST_NAMED
    figure = new_figure(max(7, 1 + 3.6 * across), (4.9 if named else 4) * down)
    panels = figure.subplots(down, across, squeeze=False).ravel()
    for view, axes in enumerate(panels[:count]):
        own = np.flatnonzero(views == view)
        image = _panel(axes, cells, own, clusters[own], labels[:, view])
        groups = labels[:, view].max() + 1
        axes.set_xlabel(f"columns, by {order}" * (len(own) > MOST_NAMED))
        found = plural(groups, "row cluster") if groups > 1 else "no structure"
        axes.set_title(f"View {view}: {plural(len(own), 'column')}, {found}", loc="left", size=10)
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count:across]:
        axes.set_ylabel("rows, by cluster")
    bar = figure.colorbar(image, ax=list(panels[:count]), shrink=0.8 / down, aspect=25)
    bar.set_label("standardised value or level; grey is missing", size=9)
    if count < labels.shape[1]:
        figure.suptitle(f"The {count} largest of {labels.shape[1]} views")
    return figure


def plot_dependence(
    columns: pd.DataFrame, dependence: Callable[[np.ndarray], np.ndarray]
) -> Figure:
    """Draw the probability that two columns share a view, with each view's surest ones first."""
    order = np.lexsort((-columns["view_probability"].round(2), columns["view"]))
    order = order[_sorted(np.zeros(len(order)))]
    views, figure = columns["view"].to_numpy()[order], new_figure(7.5, 6.4)
    axes = figure.subplots()
    image = axes.imshow(dependence(order), "Blues", vmin=0, vmax=1, interpolation="nearest")
    for edge in np.flatnonzero(np.diff(views)) + 0.5:
        axes.axhline(edge, color="black", lw=0.5)
        axes.axvline(edge, color="black", lw=0.5)
    places, names = _middles(views)
    names = [f"view {name}" for name in names]
    if len(order) <= MOST_NAMED:
        places, names = np.arange(len(order)), [label(name) for name in columns.index[order]]
    axes.set_xticks(places, names, rotation=90, fontsize=8)
    axes.set_yticks(places, names, fontsize=8)
    axes.tick_params(length=0)
    axes.set_title("Which columns share a view", loc="left", size=11)
    figure.colorbar(image, shrink=0.7).set_label("probability")
    return figure


def _panel(
    axes: Axes, cells: Cells, own: np.ndarray, clusters: np.ndarray, labels: np.ndarray
) -> AxesImage:
    rows, shown = _sorted(labels), _sorted(clusters)
    values = _standardised(cells.values[np.ix_(rows, own[shown])])
    shades = colormaps["RdBu_r"].with_extremes(bad="#bdbdbd")
    image = axes.imshow(
        values, shades, aspect="auto", vmin=-_LIMIT, vmax=_LIMIT, interpolation="nearest"
    )
    for edge in np.flatnonzero(np.diff(labels[rows])):
        axes.axhline(edge + 0.5, color="black", lw=0.9)
    for edge in np.flatnonzero(np.diff(clusters[shown])):
        axes.axvline(edge + 0.5, color="black", lw=0.6)

    axes.set_yticks(*_middles(labels[rows]), fontsize=9, fontweight="bold")
    for tick in axes.get_yticklabels():
        tick.set_color(colour(int(tick.get_text())))
    if len(own) <= MOST_NAMED:
        names = [label(cells.schema.columns[at].name, 32) for at in own[shown]]
        axes.set_xticks(range(len(own)), names, rotation=90, fontsize=8 if len(own) < 20 else 7)
    else:
        axes.set_xticks(*_middles(clusters[shown]), fontsize=9)
    axes.tick_params(length=0)
    return image


def _sorted(labels: np.ndarray) -> np.ndarray:
    """Order items by label, and keep evenly spaced ones if they are too many to see."""
    spaced = np.linspace(0, len(labels) - 1, min(len(labels), MOST_SHOWN)).round().astype(int)
    return np.argsort(labels, kind="stable")[spaced]


def _middles(labels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the middle and the name of each run of a label that has room for its name."""
    names, begins, sizes = np.unique(labels, return_index=True, return_counts=True)
    roomy = sizes >= len(labels) / 40
    return (begins + (sizes - 1) / 2)[roomy], [str(name) for name in names[roomy]]


def _standardised(values: np.ndarray) -> np.ma.MaskedArray:
    masked = np.ma.masked_invalid(values)
    spread = masked.std(axis=0).filled(0)
    return (masked - masked.mean(axis=0)) / np.where(spread > 0, spread, 1)
