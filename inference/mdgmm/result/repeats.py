"""Restores a muted column's tie to the column that it repeats, in imputed and drawn rows.

The model treats a muted column as independent. Here it takes its value from fitted rows that have
the same value, or the nearest, in its original.
"""

import numpy as np

from ppl_models.mdgmm.encoding import Encoding


def redraw_repeats(
    encoding: Encoding, drawn: np.ndarray, known: np.ndarray, rng: np.random.Generator
) -> None:
    """Redraw each muted column of (row, column) cells, in place."""
    for column, original in encoding.repeats:
        donors, first, last = _donors(known, column, original, drawn[:, original])
        drawn[:, column] = donors[rng.integers(first, last)]


def guess_repeats(
    encoding: Encoding, guesses: np.ndarray, given: np.ndarray, known: np.ndarray
) -> None:
    """Mend the guesses for the gaps of ``given``, in place."""
    for column, original in encoding.repeats:
        if encoding.schema.columns[original].levels:
            # The model guessed the original without its repeat, and may contradict it.
            possible = set(map(tuple, known[:, [original, column]]))
            rows = np.flatnonzero(np.isnan(given[:, original]) & ~np.isnan(given[:, column]))
            rows = rows[[(guesses[r, original], given[r, column]) not in possible for r in rows]]
            guesses[rows, original] = _commonest(known, original, column, given[rows, column])
        source = np.where(np.isnan(given[:, original]), guesses[:, original], given[:, original])
        guesses[:, column] = _commonest(known, column, original, source)


def _commonest(known: np.ndarray, wanted: int, key: int, keys: np.ndarray) -> np.ndarray:
    donors, first, last = _donors(known, wanted, key, keys)
    modes = {}
    for start, stop in set(zip(first, last, strict=True)):
        values, counts = np.unique(donors[start:stop], return_counts=True)
        modes[start] = values[counts.argmax()]
    return np.array([modes[start] for start in first])


def _donors(
    known: np.ndarray, wanted: int, key: int, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort one column by another, and return it with the span that is nearest to each key."""
    pairs = known[:, [key, wanted]]
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    pairs = pairs[pairs[:, 0].argsort(kind="stable")]
    values, starts = np.unique(pairs[:, 0], return_index=True)
    nearest = np.searchsorted((values[1:] + values[:-1]) / 2, keys)
    return pairs[:, 1], starts[nearest], np.append(starts, len(pairs))[nearest + 1]
