"""What every figure shares: its canvas, its colours and safe labels."""

import io
from typing import Any

from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from inference.text import printable

GREY = "#9a9a9a"
GOOD, BAD = "#0072b2", "#d55e00"
_ENGINES = ("CollapsedGibbs", "SVI", "MCEM", "CAVI")
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#6a3d9a", "#8c6d31")


class _ShownOnce(Figure):
    """A notebook would show a returned figure twice: as the cell's value, and as an open figure."""

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display({"image/png": to_png(self), "text/plain": repr(self)}, raw=True)


def new_figure(width: float, height: float) -> Figure:
    """Open a pyplot figure of a size in inches."""
    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


def to_png(figure: Figure, dpi: int = 100) -> bytes:
    """Render a figure and close it."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    pyplot.close(figure)
    return buffer.getvalue()


def colour(cluster: int) -> str:
    """Return a cluster's colour, the same in every figure. -1 is grey."""
    if cluster < 0:
        return GREY
    if cluster < len(_PALETTE):
        return _PALETTE[cluster]
    return to_hex(colormaps["turbo"](cluster * 0.618034 % 1))


def engine_colour(method: str) -> str:
    """Return an engine's colour, the same in every figure."""
    return colour(_ENGINES.index(method) if method in _ENGINES else len(_ENGINES) + 2)


def label(text: Any, width: int = 32) -> str:
    """Shorten the user's text, and keep matplotlib from reading it as maths."""
    text = printable(text).replace("\n", " ")
    return (text if len(text) <= width else f"{text[: width - 1]}…").replace("$", r"\$")


def tidy(axes: Axes, title: str = "") -> Axes:
    """Drop the top and right spines, and set a left-aligned title."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(title, loc="left", fontsize=11)
    return axes
