"""A relation drawn as a network: its nodes and links, or if it is large, its groups."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Wedge

from inference.plots.style import GREY, colour, label, new_figure
from inference.sirm.result.colouring import LEGEND, Colouring
from inference.sirm.result.domain import Domain
from inference.sirm.result.naming import OUTLINED, Names, write_names
from ppl_models.sirm.counts import shape_of, slot_counts

MOST_NODES, MOST_LINKS, MOST_GROUPS = 490, 10_000, 30
_MOST_NAMED, _MOST_LISTED = 40, 20
_STRONGEST = 3  # ties of each group
_MARKERS = "os"


@dataclass(frozen=True)
class _Groups:
    """What one domain's colours stand for: its clusters, or its broad groups. Slot 0 is neither."""

    domain: Domain
    slots: np.ndarray
    first: int  # its first colour. The columns' follow the rows'

    def shade(self, slot: int) -> str:
        return colour(self.first + slot - 1 if slot else -1)


def plot_network(domains: Sequence[Domain], title: str, attribute: Hashable = None) -> Figure:
    """Draw the network beside a key to its groups, or to the attribute that colours it."""
    data = domains[0].likelihood.data
    colouring = None if attribute is None else Colouring.of(data, attribute)
    figure = new_figure(11, 7)
    figure.suptitle(label(title, 130), x=0.01, ha="left", fontsize=12)
    axes = figure.subplots()
    axes.set_axis_off()
    small = data.n_nodes <= MOST_NODES and len(data.links) <= MOST_LINKS
    crowded = not small and max(own.n_clusters for own in domains) > MOST_GROUPS // len(domains)
    slots = [domain.broad_slots if crowded else domain.slots for domain in domains]
    groups = [
        _Groups(d, own, d.number * slots[0].max()) for d, own in zip(domains, slots, strict=True)
    ]
    if small:
        names = _nodes(axes, groups, colouring)
        note = "A node's size follows its links, and it is paler where its cluster is in doubt."
        if colouring is not None:
            note = "A node's size follows its links, and the nodes of a cluster lie together."
    else:
        note = _discs(axes, groups, colouring)
    note += " Directions are not shown." * (data.directed and not data.bipartite)
    axes.set_title(note, loc="left", fontsize=10)
    if colouring is None:
        _key(axes, groups)
    else:
        colouring.key(axes)
    if small:
        write_names(figure, axes, names)
    return figure


def _nodes(axes: Axes, groups: Sequence[_Groups], colouring: Colouring | None) -> Names:
    """Draw the nodes and links, and choose the nodes to name."""
    domains = [own.domain for own in groups]
    data = domains[0].likelihood.data
    firsts = [0, data.shape[0]][: len(domains)]
    links = data.links + np.array([0, firsts[-1]])
    clusters = np.concatenate([2 * domain.slots + domain.number for domain in domains])
    degree = np.concatenate([domain.degree for domain in domains])
    # Springs pull along the links, and from each node to an unseen centre of its cluster.
    centres = data.n_nodes + np.unique(clusters, return_inverse=True)[1]
    ties = np.zeros((centres.max() + 1, centres.max() + 1))
    ties[tuple(links.T)] = 1 / np.sqrt(degree[links].prod(axis=1))
    ties[np.arange(data.n_nodes), centres] = np.where(clusters > 1, 1.0, 0.2)
    places = _layout(ties)[: data.n_nodes]
    shades = to_rgba_array([own.shade(slot) for own in groups for slot in own.slots])
    inside = (clusters[links[:, :1]] == clusters[links[:, 1:]]) & (colouring is None)
    tints = np.where(inside, shades[links[:, 0]], to_rgba_array(GREY))
    faint = min(0.6, 10 / max(len(links), 1) ** 0.5)
    axes.add_collection(LineCollection(list(places[links]), colors=tints, lw=0.7, alpha=faint))
    areas = min(120, 9000 / data.n_nodes) * (0.3 + 0.7 * degree / max(degree.mean(), 1)) ** 0.8
    for first, domain in zip(firsts, domains, strict=True):
        own = slice(first, first + len(domain.slots))
        faces, edges = shades[own].copy(), shades[own]
        faces[:, :3] = 1 - (1 - faces[:, :3]) * domain.certainty[:, None]
        if colouring is not None:
            faces = edges = colouring.shades[own]
        marker = _MARKERS[domain.number]
        axes.scatter(
            places[own, 0], places[own, 1], s=areas[own], c=faces, marker=marker, ec=edges, zorder=2
        )
    named = np.concatenate([domain.first + _worth_naming(domain) for domain in domains])
    named = named[np.argsort(-degree[named], kind="stable")].tolist()
    every = [name for domain in domains for name in domain.names]
    return Names(named, [label(every[node], 18) for node in named], places, np.sqrt(areas) / 2)


def _worth_naming(domain: Domain) -> np.ndarray:
    """Return all the nodes if they are few, or each cluster's leader and three irrelevant ones."""
    if domain.likelihood.data.n_nodes <= _MOST_NAMED:
        return np.arange(len(domain.slots))
    slots = range(min(domain.n_clusters, _MOST_LISTED) + 1)
    return np.concatenate([domain.leaders(domain.slots == s, 1 if s else 3) for s in slots])


def _discs(axes: Axes, groups: Sequence[_Groups], colouring: Colouring | None) -> str:
    data, partition = groups[0].domain.likelihood.data, [own.slots for own in groups]
    most = MOST_GROUPS // len(groups)
    shown = [(own, int(slot)) for own in groups for slot in np.unique(own.slots) if slot <= most]
    slots, ends = np.array([(slot, own.domain.number) for own, slot in shown]).T
    counts = slot_counts(data, partition, data.links, shape_of(partition))
    sources, targets = ends == 0, ends == len(groups) - 1
    links = np.zeros((len(shown), len(shown)))
    links[np.ix_(sources, targets)] = counts[np.ix_(slots[sources], slots[targets])]
    links = links + links.T * data.directed
    np.fill_diagonal(links, 0)
    strong = (links > 0) & (links >= np.sort(links)[:, -_STRONGEST:][:, :1])
    pairs = np.argwhere(np.triu(strong | strong.T))
    totals = np.maximum(links.sum(axis=1), 1)
    sizes = np.array([(own.slots == slot).mean() for own, slot in shown])
    radii = np.sqrt(0.065**2 + min(0.07, 0.25 * sizes.max() / sizes.sum()) * sizes / sizes.max())
    places = _apart(_layout(links * (strong | strong.T) / np.sqrt(np.outer(totals, totals))), radii)
    widths = 0.3 + 7 * links[tuple(pairs.T)] / max(links.max(), 1)
    axes.add_collection(LineCollection(list(places[pairs]), colors=GREY, lw=widths, alpha=0.6))
    for (own, slot), place, radius in zip(shown, places, radii, strict=True):
        parts, angle = [(own.shade(slot), 1.0)], 90.0
        if colouring is not None:
            parts = colouring.wedges(np.flatnonzero(own.slots == slot) + own.domain.first)
        for shade, share in parts:
            axes.add_patch(Wedge(place, radius, angle, angle + 360 * share, fc=shade, zorder=2))
            angle += 360 * share
        axes.text(
            place[0], place[1], f"{own.domain.kind[:1].upper()}{slot - 1}", size=10, **OUTLINED
        )
    axes.set_aspect("equal", "datalim")
    axes.autoscale_view()
    left_out = sum(own.slots.max() for own in groups) - (slots > 0).sum()
    note = f"{_noun(groups).capitalize()}s, sized by their nodes"
    if data.bipartite:
        note = f"{_noun(groups).capitalize()}s, sized by their share of the rows (R) or columns (C)"
    note += f", with each one's {_STRONGEST} strongest ties."
    if left_out:
        note += f" The {left_out:,} smallest are left out."
    return note


def _noun(groups: Sequence[_Groups]) -> str:
    if any(own.slots.max() < own.domain.n_clusters for own in groups):
        return "broad group"
    return "cluster"


def _layout(ties: np.ndarray) -> np.ndarray:
    """Place a weighted graph's nodes. A slight pull between all keeps its parts in the picture."""
    ties = ties + ties.T + 0.03 / len(ties)
    np.fill_diagonal(ties, 0)
    places = nx.spring_layout(nx.from_numpy_array(ties), iterations=150, threshold=0, seed=0)
    return np.array([places[node] for node in range(len(ties))])


def _apart(places: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Push discs apart until none covers another's label."""
    room = radii[:, None] + radii + 0.06
    for _ in range(200):
        between = places[:, None] - places
        distances = np.linalg.norm(between, axis=2) + 1e-9
        places = places + (between * ((room / distances - 1).clip(0) / 4)[..., None]).sum(axis=1)
    return places


def _key(axes: Axes, groups: Sequence[_Groups]) -> None:
    handles, most = [], _MOST_LISTED // len(groups)
    for own in groups:
        domain, sizes = own.domain, np.bincount(own.slots)
        for slot in [*range(1, min(len(sizes), most + 1)), *[0] * bool(sizes[0])]:
            leaders = domain.names[domain.leaders(own.slots == slot, 2)]
            names = ", ".join(label(name, 16) for name in leaders)
            text = f"{domain.kind}{slot - 1 if slot else 'irrelevant'} ({sizes[slot]:,}): {names}"
            marker = _MARKERS[domain.number]
            handles.append(Line2D([], [], color=own.shade(slot), marker=marker, ls="", label=text))
        if len(sizes) - 1 > most:
            handles.append(Line2D([], [], ls="", label=f"and {len(sizes) - 1 - most:,} more"))
    axes.legend(handles=handles, title=f"{_noun(groups)} (nodes): leading members", **LEGEND)
