"""A relation drawn as a network: its nodes and links, or if it is large, its clusters."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from inference.plots.style import GREY, colour, label, new_figure
from inference.sirm.result.domain import Domain
from ppl_models.sirm.counts import shape_of, slot_counts

MOST_NODES, MOST_LINKS, MOST_CLUSTERS = 490, 10_000, 60
_MOST_NAMED, _MOST_LISTED = 40, 20
_STRONGEST = 3  # ties of each cluster
_MARKERS = "os"


def plot_network(domains: Sequence[Domain], title: str) -> Figure:
    """Draw the network beside a key to its clusters."""
    figure, data = new_figure(11, 7), domains[0].likelihood.data
    figure.suptitle(label(title, 130), x=0.01, ha="left", fontsize=12)
    axes = figure.subplots()
    axes.set_axis_off()
    small = data.n_nodes <= MOST_NODES and len(data.links) <= MOST_LINKS
    note = (_nodes if small else _blocks)(axes, domains)
    note += " Directions are not shown." * (data.directed and not data.bipartite)
    axes.set_title(note, loc="left", fontsize=10)
    _key(axes, domains)
    return figure


def _shade(domain: Domain, slot: int) -> str:
    """A slot's colour. The columns' follow the rows'."""
    return colour(slot - 1 + domain.number * int(domain.estimate[0].max()) if slot else -1)


def _nodes(axes: Axes, domains: Sequence[Domain]) -> str:
    data = domains[0].likelihood.data
    firsts = [0, data.shape[0]][: len(domains)]
    links = data.links + np.array([0, firsts[-1]])
    groups = np.concatenate([2 * domain.slots + domain.number for domain in domains])
    degree = np.concatenate([domain.degree for domain in domains])
    # Springs pull along the links, and from each node to an unseen centre of its cluster.
    centres = data.n_nodes + np.unique(groups, return_inverse=True)[1]
    ties = np.zeros((centres.max() + 1, centres.max() + 1))
    ties[tuple(links.T)] = 1 / np.sqrt(degree[links].prod(axis=1))
    ties[np.arange(data.n_nodes), centres] = np.where(groups > 1, 1.0, 0.2)
    places = _layout(ties)
    shades = [_shade(domain, slot) for domain in domains for slot in domain.slots]
    inside = groups[links[:, 0]] == groups[links[:, 1]]
    tints = [
        shades[source] if own else GREY for source, own in zip(links[:, 0], inside, strict=True)
    ]
    faint = min(0.6, 10 / max(len(links), 1) ** 0.5)
    axes.add_collection(LineCollection(list(places[links]), colors=tints, lw=0.7, alpha=faint))
    areas = min(120, 9000 / data.n_nodes) * (0.3 + 0.7 * degree / max(degree.mean(), 1)) ** 0.8
    for first, domain in zip(firsts, domains, strict=True):
        own = slice(first, first + len(domain.slots))
        faces = to_rgba_array(shades[own])
        faces[:, :3] = 1 - (1 - faces[:, :3]) * domain.certainty[:, None]
        marker = _MARKERS[domain.number]
        axes.scatter(
            places[own, 0],
            places[own, 1],
            areas[own],
            faces,
            marker=marker,
            ec=shades[own],
            zorder=2,
        )
        named = np.arange(len(domain.slots))
        if data.n_nodes > _MOST_NAMED:
            slots = range(min(domain.n_clusters, _MOST_LISTED) + 1)
            named = np.concatenate([domain.leaders(slot, 1 if slot else 3) for slot in slots])
        for node in named:
            _name(axes, label(domain.names[node], 18), places[first + node], 7)
    return "A node's size follows its links, and it is paler where its cluster is in doubt."


def _blocks(axes: Axes, domains: Sequence[Domain]) -> str:
    data, estimate = domains[0].likelihood.data, domains[0].estimate
    shown = [
        (domain, int(slot))
        for domain in domains
        for slot in np.unique(domain.slots)
        if slot <= MOST_CLUSTERS // len(domains)
    ]
    slots, ends = np.array([(slot, domain.number) for domain, slot in shown]).T
    counts = slot_counts(data, estimate, data.links, shape_of(estimate))
    sources, targets = ends == 0, ends == len(domains) - 1
    links = np.zeros((len(shown), len(shown)))
    links[np.ix_(sources, targets)] = counts[np.ix_(slots[sources], slots[targets])]
    links = links + links.T * data.directed
    np.fill_diagonal(links, 0)
    strong = (links > 0) & (links >= np.sort(links)[:, -_STRONGEST:][:, :1])
    pairs = np.argwhere(np.triu(strong | strong.T))
    totals = np.maximum(links.sum(axis=1), 1)
    places = _layout(links * (strong | strong.T) / np.sqrt(np.outer(totals, totals)))
    widths = 0.3 + 7 * links[tuple(pairs.T)] / max(links.max(), 1)
    axes.add_collection(LineCollection(list(places[pairs]), colors=GREY, lw=widths, alpha=0.6))
    sizes = np.array([(domain.slots == slot).mean() for domain, slot in shown])
    areas = 130 + min(2500, 9000 * sizes.max() / sizes.sum()) * sizes / sizes.max()
    for (domain, slot), place, area in zip(shown, places, areas, strict=True):
        marker = _MARKERS[domain.number]
        axes.scatter(
            place[0], place[1], area, _shade(domain, slot), marker=marker, ec="white", zorder=2
        )
        _name(axes, str(slot - 1), place, 0)
    axes.margins(0.08)
    left_out = sum(domain.n_clusters for domain in domains) - (slots > 0).sum()
    return (
        f"Clusters, sized by their nodes, each with its {_STRONGEST} strongest ties to others."
        + f" The {left_out:,} smallest are left out." * bool(left_out)
    )


def _layout(ties: np.ndarray) -> np.ndarray:
    """Place a weighted graph's nodes. A slight pull between all keeps its parts in the picture."""
    ties = ties + ties.T + 0.03 / len(ties)
    np.fill_diagonal(ties, 0)
    places = nx.spring_layout(nx.from_numpy_array(ties), iterations=150, threshold=0, seed=0)
    return np.array([places[node] for node in range(len(ties))])


def _name(axes: Axes, text: str, place: np.ndarray, raised: int) -> None:
    axes.annotate(
        text,
        (place[0], place[1]),
        (0, raised),
        textcoords="offset points",
        ha="center",
        va="bottom" if raised else "center",
        size=8,
        path_effects=[withStroke(linewidth=2, foreground="white")],
    )


def _key(axes: Axes, domains: Sequence[Domain]) -> None:
    handles, most = [], _MOST_LISTED // len(domains)
    for domain in domains:
        sizes = np.bincount(domain.slots)
        for slot in [*range(1, min(len(sizes), most + 1)), *[0] * bool(sizes[0])]:
            names = ", ".join(label(name, 16) for name in domain.names[domain.leaders(slot, 2)])
            text = f"{domain.kind}{slot - 1 if slot else 'irrelevant'} ({sizes[slot]:,}): {names}"
            shade, marker = _shade(domain, slot), _MARKERS[domain.number]
            handles.append(Line2D([], [], color=shade, marker=marker, ls="", label=text))
        if domain.n_clusters > most:
            handles.append(Line2D([], [], ls="", label=f"and {domain.n_clusters - most:,} more"))
    axes.legend(
        handles=handles,
        title="cluster (nodes): leading members",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
        alignment="left",
    )
