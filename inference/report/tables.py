"""A frame as rows of plain text, which the template escapes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inference.core.summary import denoised, number
from ppl_models.errors import plain

_MOST_ROWS, _MOST_COLUMNS = 200, 40


@dataclass(frozen=True)
class Shown:
    """A captioned table. ``note`` says what was cut to keep the page small."""

    caption: str
    header: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    note: str
    keys: int  # the leading columns that name a row


def shown(caption: str, frame: pd.DataFrame, most_rows: int = _MOST_ROWS) -> Shown:
    """Lay out a frame, with its index as its first columns unless that only counts the rows."""
    part = denoised(frame.iloc[:most_rows, :_MOST_COLUMNS])
    lead = f"{part.columns.name} " if part.columns.name else ""
    header = [f"{lead}{_text(name)}" for name in part.columns]
    numeric = [getattr(dtype, "kind", "O") in "iuf" for dtype in part.dtypes]
    columns = [series.astype(object) for _, series in part.items()]
    if any(part.index.names) or not pd.api.types.is_integer_dtype(part.index):
        levels = range(part.index.nlevels)
        header = [*map(_text, part.index.names), *header]
        numeric = [False] * len(levels) + numeric
        columns = [*(part.index.get_level_values(level) for level in levels), *columns]
    cut = [
        f"the first {kept:,} of {whole:,} {noun}"
        for kept, whole, noun in zip(part.shape, frame.shape, ("rows", "columns"), strict=True)
        if kept < whole
    ]
    rows = [list(map(_text, row)) for row in zip(*columns, strict=True)]
    note = f"This shows {' and '.join(cut)}. The saved fit has them all." if cut else ""
    return Shown(caption, header, numeric, rows, note, len(header) - part.shape[1])


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if pd.isna(value):
        return ""
    if isinstance(plain(value), int):
        return str(plain(value))
    return number(float(value)) if isinstance(value, float | np.floating) else str(value)
