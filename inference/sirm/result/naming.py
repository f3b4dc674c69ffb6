"""Writes nodes' names on a drawn network, where they do not cover each other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

OUTLINED: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "path_effects": [withStroke(linewidth=2, foreground="white")],
}
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAP = 1.5  # points


class Names(NamedTuple):
    """Some nodes and their texts, most important first, among all the nodes that are drawn."""

    nodes: Sequence[int]
    texts: Sequence[str]
    places: np.ndarray  # (node, 2)
    radii: np.ndarray  # (node,) in points


def write_names(figure: Figure, axes: Axes, names: Names) -> None:
    """Put each name on the side of its node where it hides fewest nodes, and no other name.

    A name with no such side is left out. The rest of the figure must be in place.
    """
    figure.draw_without_rendering()
    points = 72 / figure.dpi  # in a pixel
    centres = axes.transData.transform(names.places) * points
    frame, taken = axes.bbox.get_points() * points, list[Bbox]()
    for node, text in zip(names.nodes, names.texts, strict=True):
        name = axes.annotate(
            text, tuple(names.places[node]), (0, 0), textcoords="offset points", size=8, **OUTLINED
        )
        name.set_in_layout(False)
        half = np.array(name.get_window_extent().size) * points / 2 + _GAP
        free = []
        for side in _SIDES:
            offset = side * (half + names.radii[node] / np.linalg.norm(side))
            middle = centres[node] + offset
            box = Bbox([middle - half, middle + half])
            inside = (box.min >= frame[0]).all() and (box.max <= frame[1]).all()
            if inside and not box.count_overlaps(taken):
                hidden = (np.abs(centres - middle) < half + names.radii[:, None] / 2).all(axis=1)
                free.append((hidden.sum(), offset, box))
        if free:
            _, offset, box = min(free, key=lambda choice: choice[0])
            name.set_position(tuple(offset))
            taken.append(box)
        else:
            name.remove()
