"""A story's tables, pictures and clusters, as the plain values that the template lays out."""

import base64
from typing import Any

import numpy as np

from inference.core.story import Exhibit, Picture, Story
from inference.plots.style import colour, to_png
from inference.report.tables import shown

_ABOVE, _BELOW = "230 130 40", "60 150 215"


def laid_out(story: Story) -> dict[str, Any]:
    """Draw a story's pictures, and write its tables as text."""
    return {
        "lead": story.lead,
        "methods": story.methods,
        "groups": [(group, colour(group.cluster)) for group in story.groups],
        "parts": [
            picture(part) if isinstance(part, Picture) else _exhibit(part) for part in story.parts
        ],
        "sentences": [part for part in story.workings if isinstance(part, str)],
        "pictures": [picture(part) for part in story.workings if isinstance(part, Picture)],
        "tables": [shown(caption, table) for caption, table in story.tables.items()],
    }


def picture(part: Picture) -> dict[str, Any]:
    """Draw a picture."""
    figure = part.draw()
    width, height = (round(100 * inches) for inches in figure.get_size_inches())
    png = base64.b64encode(to_png(figure, dpi=130)).decode()
    return {
        "kind": "picture",
        "png": png,
        "width": width,
        "height": height,
        "caption": part.caption,
    }


def _exhibit(part: Exhibit) -> dict[str, Any]:
    found = {"kind": part.kind, "note": part.note, "table": shown(part.title, part.table)}
    if part.kind == "bars":
        return found | {
            "bars": [(name, f"{share:.0%}") for name, share in part.table.iloc[:, 0].items()]
        }
    effects = [] if part.shades is None else np.nan_to_num(part.shades.to_numpy(float))
    return found | {"shades": [list(map(_shade, row)) for row in effects]}


def _shade(effect: float) -> str:
    return f"rgb({_ABOVE if effect > 0 else _BELOW} / {0.7 * min(abs(effect) / 1.5, 1):.2f})"
