"""The figure of the merges that turn a relation's clusters into broad groups."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from inference.plots.style import colour, label, new_figure, tidy
from inference.sirm.result.domain import Domain
from inference.text import plural

_MOST_LEAVES = 40
_LEVELS_APART = 0.05  # of the axis, so that their numbers can be read


def plot_hierarchy(domains: Sequence[Domain]) -> Figure:
    """Draw each domain's merges as a tree, with the levels that are worth a look."""
    leaves = min(max(domain.n_clusters for domain in domains), _MOST_LEAVES)
    figure = new_figure(4 + 5 * len(domains), max(1.8 + 0.21 * leaves, 3))
    for axes, domain in zip(
        figure.subplots(1, len(domains), squeeze=False)[0], domains, strict=True
    ):
        tidy(axes).set_title(f"How the {domain.kind}clusters merge", loc="left", size=11, pad=20)
        if domain.n_clusters > 1:
            _tree(axes, domain)
        else:
            axes.text(0.5, 0.5, "nothing to merge", ha="center")
            axes.set_axis_off()
    return figure


def _tree(axes: Axes, domain: Domain) -> None:
    hierarchy, size = domain.hierarchy, min(domain.n_clusters, _MOST_LEAVES)
    groups, broad = hierarchy.groups(size), hierarchy.groups(hierarchy.broad)
    order = list(dict.fromkeys(groups[hierarchy.leaves()].tolist()))
    lost = 1 - hierarchy.gains / (hierarchy.gains[-1] or 1)  # with 1, 2, ... groups
    tips = {}  # each branch's place, and its broad group or -1 for several
    for place, group in enumerate(order):
        own = np.unique(broad[groups == group])
        tips[group] = 0.0, float(place), int(own[0]) if len(own) == 1 else -1
    for level, pair in zip(range(size - 1, 0, -1), hierarchy.merges[1 - size :], strict=True):
        one, other = (tips[groups[cluster]] for cluster in pair)
        joined = lost[level - 1], (one[1] + other[1]) / 2, one[2] if one[2] == other[2] else -1
        for x, y, group in (one, other):
            axes.plot([x, joined[0]], [y, y], color=colour(group), lw=1.6)
        axes.plot([joined[0]] * 2, [one[1], other[1]], color=colour(joined[2]), lw=1.6)
        tips[groups[pair[0]]] = joined
    drawn = [level for level in hierarchy.levels if level <= size]
    right = -np.inf  # where the last level's number stands
    for level in reversed(drawn):
        x, chosen = (lost[level - 1] + lost[level - 2]) / 2, level == hierarchy.broad
        axes.axvline(x, color="black", lw=0.8, ls="-" if chosen else ":")
        right, weight = max(x, right + _LEVELS_APART), "bold" if chosen else None
        axes.text(right, -0.8, str(level), ha="center", va="bottom", weight=weight)
    names = [_leaf(domain, np.flatnonzero(groups == group)) for group in order]
    axes.set_yticks(range(size), names, fontsize=8)
    axes.set(xlim=(0, 1.02), ylim=(size - 0.3, -0.7))
    axes.set_ylabel("cluster (nodes): leading member", size=9)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    lines = ""
    if drawn:
        lines = "\nLines mark the numbers of groups worth a look."
    if hierarchy.broad in drawn:
        lines += " The solid one is coarsen()'s."
    if size < domain.n_clusters:
        lines += f"\nThe tree begins at {size} groups, so finer levels are not shown."
    axes.set_xlabel(f"share of the clusters' likelihood gain that is lost{lines}")


def _leaf(domain: Domain, clusters: np.ndarray) -> str:
    members = np.isin(domain.slots - 1, clusters)
    name = str(clusters[0]) if len(clusters) == 1 else plural(len(clusters), "cluster")
    return f"{name} ({members.sum():,}): {label(domain.names[domain.leaders(members, 1)[0]], 18)}"
