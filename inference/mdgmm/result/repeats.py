"""Restores a muted column's tie to the column that it repeats, in imputed and drawn rows.

The model treats a muted column as independent. Here it takes its value from fitted rows that have
the same value, or the nearest, in its originals. Those count by their weights.
"""

import numpy as np

from ppl_models.data.cells import Cells
from ppl_models.mdgmm.encoding import Encoding


def _originals(encoding: Encoding) -> list[tuple[int, list[int]]]:
    return [(column, originals) for column, originals in encoding.muted.items() if originals]


def redraw_repeats(
    encoding: Encoding, drawn: np.ndarray, known: Cells, rng: np.random.Generator
) -> None:
    """Redraw each muted column of (row, column) cells, in place."""
    for column, originals in _originals(encoding):
        donors, masses, first, last = _donors(known, column, originals, drawn[:, originals])
        ends = np.append(0, masses.cumsum())
        chosen = np.searchsorted(ends, rng.uniform(ends[first], ends[last]), "right") - 1
        drawn[:, column] = donors[chosen.clip(first, last - 1)]


def guess_repeats(encoding: Encoding, guesses: np.ndarray, given: np.ndarray, known: Cells) -> None:
    """Mend the guesses for the gaps of ``given``, in place."""
    for column, original in encoding.repeats:
        if encoding.schema.columns[original].levels:
            # The model guessed the original without its repeat, and may contradict it.
            possible = set(map(tuple, known.values[:, [original, column]]))
            rows = np.flatnonzero(np.isnan(given[:, original]) & ~np.isnan(given[:, column]))
            rows = rows[[(guesses[r, original], given[r, column]) not in possible for r in rows]]
            guesses[rows, original] = _commonest(
                known, original, [column], given[rows][:, [column]]
            )
    for column, originals in _originals(encoding):
        source = np.where(np.isnan(given), guesses, given)[:, originals]
        guesses[:, column] = _commonest(known, column, originals, source)


def _commonest(known: Cells, wanted: int, key: list[int], keys: np.ndarray) -> np.ndarray:
    donors, masses, first, last = _donors(known, wanted, key, keys)
    modes = {}
    for start, stop in set(zip(first, last, strict=True)):
        values, places = np.unique(donors[start:stop], return_inverse=True)
        modes[start] = values[np.bincount(places, masses[start:stop]).argmax()]
    return np.array([modes[start] for start in first])


def _donors(known: Cells, wanted: int, key: list[int], keys: np.ndarray) -> tuple[np.ndarray, ...]:
    """Sort a column and the weights by the key, and add the span nearest to each row of keys.

    Each of the key's columns in turn narrows the span to its nearest value there.
    """
    table = known.values[:, [wanted, *key]]
    order = np.lexsort(table.T[:0:-1])
    order = order[~np.isnan(table[order, :2]).any(axis=1)]
    table = table[order]
    distinct, places = np.unique(keys, axis=0, return_inverse=True)
    spans = np.tile([0, len(table)], (len(distinct), 1))
    for span, values in zip(spans, distinct, strict=True):
        for column, value in zip(table.T[1:], values, strict=True):
            part = column[span[0] : span[1]]
            at = np.searchsorted(part, value)
            near = part[max(at - 1, 0) : at + 1]
            nearest = near[np.nan_to_num(np.abs(near - value), nan=np.inf).argmin()]
            span[:] = [span[0] + np.searchsorted(part, nearest, side) for side in ("left", "right")]
    return table[:, 0], known.masses[order], *spans[places.ravel()].T
