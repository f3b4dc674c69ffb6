"""Warnings about a table's columns that may be other than they seem: gaps, weights or counts."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.cells import Cells
from ppl_models.data.column import parse
from ppl_models.data.gaps import doubt
from ppl_models.data.weights import hint, is_named_as_counts
from ppl_models.errors import show, warn

_MOST_DOUBTS = 5
_DISPERSED = 5  # times their median, which the largest of some patterns' counts usually is


def warn_of_doubts(cells: Cells, settled: set[Any]) -> None:
    """Warn of values that may be gaps, but in the ``settled`` columns, and of unused weights."""
    parts = {at for feature in cells.schema.multinomials for at in feature.positions}
    columns = [
        (c, cells.values[:, at]) for at, c in enumerate(cells.schema.columns) if at not in parts
    ]
    doubts = [said for c, own in columns if c.name not in settled and (said := doubt(c, own))]
    if (more := len(doubts) - _MOST_DOUBTS) > 0:
        doubts[_MOST_DOUBTS:] = [
            f"{more:,} more columns have such values. A list in missing= serves them all."
        ]
    hints = [hint(*column) for column in columns if cells.weights is None]
    for said in filter(None, doubts + hints):
        warn(said)


def hint_counts(cells: Cells, weights: list[Any]) -> None:
    """Warn if the rows are distinct patterns, and a column or the ``weights`` look like counts.

    A column looks so by its name, or since it is very uneven and the patterns are most of those
    that there could be.
    """
    columns = cells.schema.columns
    numbers = [at for at, own in enumerate(columns) if not own.levels]
    found = [(own.name, at) for at, own in enumerate(columns) if own.reason != "declared"]
    for name, at in [*found, *((name, -1) for name in weights)]:
        named = is_named_as_counts(name)
        if not named and numbers != ([] if at < 0 else [at]):
            continue
        others = [place for place in range(len(columns)) if place != at]
        if len(others) < 2 or any(columns[own].type == "continuous" for own in others):
            continue
        if not named and math.prod(len(columns[own].levels) for own in others) > 4 * len(cells):
            continue
        values = (
            cells.weights if at < 0 else parse(columns[at].decode(cells.values[:, at]).tolist())
        )
        assert values is not None
        whole = ((values >= 0) & (values == np.floor(values))).all()
        uneven = len(others) > 2 and values.max() >= _DISPERSED * max(float(np.median(values)), 1)
        if (
            whole
            and (named or uneven)
            and not pd.DataFrame(cells.values[:, others]).duplicated().any()
        ):
            warn(
                f"No two rows are alike, and {show(name)} looks like their counts. If each row "
                f"stands for so many, pass counts={show(name)}"
                + (", since weights are not counts." if at < 0 else ". If not, declare its type.")
            )
