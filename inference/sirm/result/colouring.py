"""The colours that one attribute gives a relation's nodes, and their key."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.lines import Line2D

from inference.plots.style import GREY, colour, label
from ppl_models.data.attributes import single_valued
from ppl_models.data.pairs import Pairs
from ppl_models.errors import InputError, listing, plain, show

LEGEND: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
    "fontsize": 9,
    "alignment": "left",
}
_MOST_LEVELS = 15
_GAP = "#dddddd"


@dataclass(frozen=True)
class Colouring:
    """The (node, 4) colours, with the ``levels`` that they stand for, or their ``scale``."""

    title: str
    shades: np.ndarray
    levels: dict[str, str]
    numbers: np.ndarray | None = None
    scale: ScalarMappable | None = None

    @classmethod
    def of(cls, data: Pairs, name: Hashable) -> "Colouring":
        """Give the commonest values their own colours, or if they are many numbers, a scale."""
        every = pd.DataFrame() if data.attributes is None else data.attributes
        frame = single_valued(every)
        if isinstance(name, Hashable) and name in every and name not in frame:
            raise InputError(f"colour is {show(name)}, which holds lists. A node needs one value.")
        if not isinstance(name, Hashable) or name not in frame:
            has = f"Choose among {listing(frame.columns, 12)}" if frame.shape[1] else "It has none"
            raise InputError(
                f"colour is {show(name)}, which is no attribute of the relation. {has}."
            )
        values, counts = frame[name], frame[name].value_counts().loc[lambda own: own > 0]
        if values.dtype.kind in "iuf" and len(counts) > _MOST_LEVELS:
            numbers = values.to_numpy(float, na_value=np.nan)
            finite = numbers[np.isfinite(numbers)]
            scale = ScalarMappable(Normalize(finite.min(), finite.max()), "viridis")
            shades = np.where(
                np.isnan(numbers)[:, None], to_rgba_array(_GAP), scale.to_rgba(numbers)
            )
            return cls(label(name), shades, {}, numbers, scale)
        common = counts.index[:_MOST_LEVELS]
        palette = [*map(colour, range(len(common))), GREY, _GAP]
        codes = np.where(values.isna(), -1, len(common))
        for at, level in enumerate(common):
            codes[values.eq(level).fillna(False).to_numpy(bool)] = at
        names = [*(label(plain(level), 24) for level in common), "other", "missing"]
        sizes = np.bincount(codes % len(palette), minlength=len(palette))
        levels = {
            own: f"{n} ({size:,})"
            for own, n, size in zip(palette, names, sizes, strict=True)
            if size
        }
        return cls(label(name), to_rgba_array(palette)[codes], levels)

    def wedges(self, nodes: np.ndarray) -> list[tuple[Any, float]]:
        """Return each colour's share of some nodes, or on a scale the colour of their mean."""
        if self.numbers is not None and self.scale is not None:
            seen = self.numbers[nodes][np.isfinite(self.numbers[nodes])]
            return [(self.scale.to_rgba(seen.mean()) if len(seen) else _GAP, 1.0)]
        shades, counts = np.unique(self.shades[nodes], axis=0, return_counts=True)
        return list(zip(map(tuple, shades), counts / len(nodes), strict=True))

    def key(self, axes: Axes) -> None:
        """Add the legend, or the scale."""
        if self.scale is not None:
            axes.figure.colorbar(self.scale, ax=axes, shrink=0.5, label=self.title)
            return
        handles = [Line2D([], [], color=own, marker="o", ls="") for own in self.levels]
        axes.legend(handles, self.levels.values(), title=f"{self.title} (nodes)", **LEGEND)
