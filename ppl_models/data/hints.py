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

    A column looks so by its name. Weights do too if they are whole numbers, and the patterns are
    many of those that there could be.
    """
    columns = cells.schema.columns
    named = [
        (own.name, at)
        for at, own in enumerate(columns)
        if own.reason != "declared" and is_named_as_counts(own.name)
    ]
    dense = 0 < math.prod(len(own.levels) for own in columns) <= 4 * len(cells)
    for name, at in [*named, *((n, -1) for n in weights if dense or is_named_as_counts(n))]:
        values = (
            cells.weights if at < 0 else parse(columns[at].decode(cells.values[:, at]).tolist())
        )
        assert values is not None
        others = [
            place
            for place, own in enumerate(columns)
            if place != at and not (own.type == "continuous" and _is_share(cells, place, values))
        ]
        if len(others) < 2 or any(columns[own].type == "continuous" for own in others):
            continue
        whole = ((values >= 0) & (values == np.floor(values))).all()
        if whole and not pd.DataFrame(cells.values[:, others]).duplicated().any():
            warn(
                f"No two rows are alike, and {show(name)} looks like their counts. If each row "
                f"stands for so many, pass counts={show(name)}"
                + (", since weights are not counts." if at < 0 else ". If not, declare its type.")
            )


def _is_share(cells: Cells, place: int, counts: np.ndarray) -> bool:
    """Whether a column only restates the counts, as rounded proportions or percentages."""
    values = cells.values[:, place]
    totals = values.sum(), counts.sum()
    return min(totals) > 0 and np.allclose(values / totals[0], counts / totals[1], 0, 0.006)
