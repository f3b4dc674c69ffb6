"""Names the wild rows, for the summary and the report."""

import numpy as np
import pandas as pd

from inference.core.story import Exhibit
from inference.diagnostics.traits import title
from inference.mdgmm.result.names import Names, mark
from inference.mdgmm.result.story import brief, named_rows
from inference.text import plural
from ppl_models.data.cells import Cells

_IN_SUMMARY, _IN_REPORT, _CELLS = 5, 20, 3


def sentences(cells: Cells, wild: np.ndarray, total: int) -> list[str]:
    """Name the first rows that have wild cells, of so many in all, and those cells."""
    rows = np.flatnonzero(wild.any(axis=1))
    if not len(rows):
        return []
    named = [f"{name} ({own})" for name, own in _cells(cells, wild, rows[:_IN_SUMMARY]).items()]
    named += [f"and {total - len(named):,} more"] * (total > len(named))
    return [
        f"{plural(total, 'row')} had numbers too wild for any cluster: {', '.join(named)}. "
        "Such numbers count as gaps, and the rows are labelled by their other cells."
    ]


def exhibits(
    cells: Cells, wild: np.ndarray, total: int, labels: np.ndarray, names: Names
) -> list[Exhibit]:
    """List the first wild rows."""
    rows = np.flatnonzero(wild.any(axis=1))
    if not len(rows):
        return []
    note = (
        f"{plural(total, 'row')} had numbers too wild for any cluster. Check them for errors. "
        "Such numbers count as gaps here, and the rows are labelled by their other cells."
    )
    note += f" These are {min(len(rows), _IN_REPORT)} of them." * (
        total > min(len(rows), _IN_REPORT)
    )
    table = _cells(cells, wild, rows := rows[:_IN_REPORT]).to_frame("wild numbers")
    table.insert(0, "cluster", [mark(cluster, names) for cluster in labels[rows]])
    return [Exhibit("Wild rows", note, named_rows(table))]


def _cells(cells: Cells, wild: np.ndarray, rows: np.ndarray) -> pd.Series:
    frame = cells.take(rows).frame
    said = [
        "; ".join(
            title(frame.columns[c], brief(frame.iat[at, c])) for c in np.flatnonzero(own)[:_CELLS]
        )
        + f"; and {own.sum() - _CELLS} more" * int(own.sum() > _CELLS)
        for at, own in enumerate(wild[rows])
    ]
    return pd.Series(said, frame.index)
