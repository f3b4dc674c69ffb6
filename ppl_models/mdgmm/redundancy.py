"""Finds discrete columns that only repeat another column.

The links treat columns as independent given the latents. So a recoded copy, or "has visits" beside
"visits", is a perfect dependence that the mixture would be spent on. Such a column is muted: it
keeps its margin, and loses its link. Where a fine category implies coarser ones, as a car's model
implies its maker, the fine one is muted: it costs more parameters, and says less to a reader.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ppl_models.mdgmm.encoding import Encoding

UNEXPLAINED = 0.25  # share of a column's entropy that another may leave for it to be a repeat
_BINS, _MOST_LEVELS = 16, 64
_MOST_ROWS, _MOST_CODES = 4000, 4000


def find_repeats(encoding: Encoding, values: np.ndarray) -> tuple[tuple[int, int], ...]:
    """Return (muted column, a column that it repeats or refines) pairs, by position.

    A group of repeats that is half of the table or more is its structure, and stays linked.
    """
    values = values[:: -(-len(values) // _MOST_ROWS)]
    columns = encoding.schema.columns
    single = [f.positions[0] for f in encoding.schema.features if len(f.positions) == 1]
    codes = [_codes(encoding, at, values[:, at]) for at in single]
    sizes = np.array([max(code.max() + 1, 1) for code in codes], dtype=int)
    if not encoding.discrete or len(single) < 5 or sizes.sum() > _MOST_CODES:
        return ()  # in a table that wide, a few repeats cannot outweigh the rest

    left, coarser = _dependence(np.column_stack(codes), sizes)
    left[:, [columns[at].type == "continuous" for at in single]] = np.inf
    np.fill_diagonal(left, np.inf)
    repeats = []
    for fine in np.argsort(-sizes, kind="stable"):
        implied = np.flatnonzero((left[fine] < UNEXPLAINED) & coarser[fine])
        if len(implied) and columns[single[fine]].type == "categorical":
            repeats += [(single[fine], single[child]) for child in implied]
            left[fine] = left[:, fine] = left[:, implied] = np.inf
    group = connected_components(left < UNEXPLAINED, directed=False)[1]
    left[:, np.bincount(group)[group] >= len(single) / 2] = np.inf
    for child in np.lexsort((-np.arange(len(single)), sizes)):  # otherwise the coarser goes
        parent = int(left[:, child].argmin())
        if left[parent, child] < UNEXPLAINED:
            repeats.append((single[child], single[parent]))
            left[child] = left[:, parent] = np.inf
    return tuple(sorted(repeats))


def _codes(encoding: Encoding, position: int, cells: np.ndarray) -> np.ndarray:
    """Number a column's levels, or its bins, with -1 for a gap."""
    present, codes = ~np.isnan(cells), np.full(len(cells), -1)
    cells = cells[present]
    column = encoding.schema.columns[position]
    if len(cells) and column.type != "categorical" and not 0 < len(column.levels) <= _MOST_LEVELS:
        edges = np.unique(np.quantile(cells, np.arange(_BINS) / _BINS, method="lower"))
        cells = np.searchsorted(edges, cells, "left") + np.searchsorted(edges, cells, "right")
        if len(edges) == _BINS:  # with no heavy ties, an edge needs no bin of its own
            cells = cells // 2
    codes[present] = np.unique(cells, return_inverse=True)[1]
    return codes


def _dependence(codes: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each (parent, child) share of the child's entropy that the parent leaves.

    Return too whether the child has fewer levels, and is more than a flag for one of the parent's.

    Each row is predicted from the others, so that a parent with many levels gains nothing by
    chance. Where the parent is missing it explains nothing.
    """
    starts, (rows, columns) = np.cumsum(sizes) - sizes, np.nonzero(codes >= 0)
    places = (rows, codes[rows, columns] + starts[columns])
    indicators = sparse.csr_array((np.ones(len(rows)), places), shape=(len(codes), sizes.sum()))
    joint = (indicators.T @ indicators).toarray()
    counts, owner = joint.diagonal(), np.repeat(np.arange(len(sizes)), sizes)
    margin = np.maximum(counts, 1e-9) / np.maximum(np.add.reduceat(counts, starts), 1)[owner]
    given = np.add.reduceat(joint, starts, axis=1)[:, owner]
    chance = (np.maximum(joint - 1, 0) + margin) / np.maximum(given, 1)
    gain = np.add.reduceat(np.add.reduceat(joint * np.log(chance / margin), starts), starts, axis=1)
    entropy = -np.add.reduceat(counts * np.log(margin), starts)
    sources = np.add.reduceat(
        joint > given / 2, starts, dtype=int
    )  # the parent's levels, by child's
    flag = (np.minimum.reduceat(sources, starts, axis=1) <= 1) & (sizes == 2)
    return 1 - gain / np.maximum(entropy, 1), (sizes < sizes[:, None]) & ~flag
