"""Where the blocks' statistics are kept: a cell for every block, or only for those in use.

A *row* is one slot in one view, and has a *cell* for each partner slot. In a sparse table each row
is a hash table with linear probing, which moves to a place twice as wide when it is half full.
A vacant cell holds zeros, so a block that has no cell reads as one that is empty.
"""

from typing import NamedTuple

import numpy as np

from inference.core.compiling import compiled
from inference.core.vectors import fill

VACANT = -1
_FIRST_WIDTH = 4
_SCATTER = 2654435761  # 2^32 over the golden ratio, as in Knuth's multiplicative hashing


class Table(NamedTuple):
    """The rows, end to end. Row ``view * room + slot`` of a dense table has ``room`` cells."""

    cells: np.ndarray  # (kind, cell)
    totals: np.ndarray  # (kind, row)
    partners: np.ndarray  # (cell,) its slot, or `VACANT`. A dense table has none
    starts: np.ndarray  # (row,) its first cell
    widths: np.ndarray  # (row,) its cells, a power of two
    taken: np.ndarray  # (row,) those that are not vacant
    used: np.ndarray  # (1,) the cells that rows have been given
    room: int
    sparse: bool

    @classmethod
    def empty(cls, kinds: int, views: int, room: int, cells: int | None = None) -> "Table":
        """Make a dense table, or a sparse one with so many ``cells`` for its rows to grow into."""
        rows, sparse = views * room, cells is not None
        size = rows * room if cells is None else rows * _FIRST_WIDTH + cells + 1
        return cls(
            np.zeros((kinds, size)),
            np.zeros((kinds, rows)),
            np.zeros(size if sparse else 0, np.int32),
            np.arange(rows) * room,
            np.zeros(rows, np.int64),
            np.zeros(rows, np.int64),
            np.zeros(1, np.int64),
            room,
            sparse,
        )

    def dense(self, view: int) -> np.ndarray:
        """Return a copy of one view, as (kind, slot, partner slot)."""
        room, shape = self.room, (len(self.cells), self.room, self.room)
        if not self.sparse:
            return self.cells[:, view * room**2 : (view + 1) * room**2].reshape(shape).copy()
        found = np.zeros(shape)
        for k, row in enumerate(range(view * room, (view + 1) * room)):
            cells = self.starts[row] + np.arange(self.widths[row])
            cells = cells[self.partners[cells] != VACANT]
            found[:, k, self.partners[cells]] = self.cells[:, cells]
        return found


@compiled("part")
def clear(t: Table, top: int) -> None:
    """Empty the table. Of a dense one, only the first ``top`` slots are in use."""
    t.used[0] = 0
    for row in range(len(t.starts)):
        if t.sparse:
            t.taken[row] = 0
            _give_cells(t, row, _FIRST_WIDTH + 0 * row)
        for kind in range(len(t.cells)):
            t.totals[kind, row] = 0.0
            if not t.sparse and row % t.room < top:
                fill(t.cells[kind, t.starts[row] : t.starts[row] + top], 0.0)


@compiled("inline")
def cells_of(t: Table, row: int, top: int) -> tuple[int, int]:
    """Return the range of a row's cells. Those of a dense table stop at slot ``top``."""
    return t.starts[row], t.starts[row] + (t.widths[row] if t.sparse else top)


@compiled("inline")
def partner_of(t: Table, row: int, cell: int) -> int:
    """Return the slot that one of a row's cells is for."""
    return t.partners[cell] if t.sparse else cell - t.starts[row]


@compiled("inline")
def find(t: Table, row: int, partner: int) -> int:
    """Return a block's cell, or if it has none the vacant one that it would get."""
    if not t.sparse:
        return row * t.room + partner
    start, mask = t.starts[row], t.widths[row] - 1
    at = (partner * _SCATTER >> 16) & mask
    while True:
        held = t.partners[np.uint64(start + at)]
        if (held == partner) | (held == VACANT):
            return start + at
        at = (at + 1) & mask


@compiled("inline")
def claim(t: Table, row: int, partner: int) -> int:
    """Return a block's cell, and give it one if it has none."""
    cell = find(t, row, partner)
    if t.sparse and t.partners[cell] == VACANT:
        if 2 * t.taken[row] >= t.widths[row]:
            if not _widen(t, row):
                return len(t.partners) - 1
            cell = find(t, row, partner)
        t.partners[cell] = partner
        t.taken[row] += 1
    return cell


@compiled("inline")
def has_overflowed(t: Table) -> bool:
    """Whether some block got the last cell, which is nobody's. The table is then of no use."""
    return t.sparse and t.used[0] >= len(t.partners)


@compiled("part")
def _widen(t: Table, row: int) -> bool:
    start, width = t.starts[row], t.widths[row]
    if t.used[0] + 2 * width >= len(t.partners):
        t.used[0] = len(t.partners)
        return False
    _give_cells(t, row, 2 * width)
    for former in range(start, start + width):
        if t.partners[former] != VACANT:
            cell = find(t, row, t.partners[former])
            t.partners[cell] = t.partners[former]
            for kind in range(len(t.cells)):
                t.cells[kind, cell] = t.cells[kind, former]
    return True


@compiled("inline")
def _give_cells(t: Table, row: int, width: int) -> None:
    start = t.used[0]
    t.starts[row], t.widths[row], t.used[0] = start, width, start + width
    for cell in range(start, start + width):
        t.partners[cell] = VACANT
    for kind in range(len(t.cells)):
        fill(t.cells[kind, start : start + width], 0.0)
