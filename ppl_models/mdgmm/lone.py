"""Finds the numeric columns that are independent of all the others.

A mixture gains evidence by mending any one column's ties, skew or tail, and can gain more by that
than by real groups. So a *lone* column with such a shape is muted: it keeps its margin, and tells
nothing of the clusters. One with a clean split stays in, since that may be the only grouping.
"""

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.wild import without_gross

LEVEL = 1e-3  # of each of the two tests of independence
CLEAN = 4.0  # deviations between two means. A Gaussian cut in two has 2.7, and a uniform 3.5
_MISSHAPEN = 20.0  # Jarque and Bera's statistic, which is about twice the nats that can be gained
_FEW_VALUES, _MOST_LEVELS, _LEAST_ROWS = 15, 8, 30
_MOST_ROWS, _MOST_SCORES = 2000, 1000  # in a wider table, one column cannot outweigh the rest


def find_lone(encoding: Encoding, values: np.ndarray) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the positions of the lone columns to mute, and of those with a clean split.

    There are none unless some other columns depend on each other.
    """
    values, columns = values[:: -(-len(values) // _MOST_ROWS)], encoding.schema.columns
    single = [f.positions[0] for f in encoding.schema.features if len(f.positions) == 1]
    numeric = [at for at in single if columns[at].type in ("continuous", "count")]
    if not numeric or sum(min(len(c.levels), _MOST_LEVELS) or 1 for c in columns) > _MOST_SCORES:
        return (), ()
    dependent, muted, split = _dependent(encoding, values), [], []
    for at in numeric if dependent.sum() > 1 else ():
        cells = values[~np.isnan(values[:, at]), at]
        if dependent[at] or at in encoding.muted:
            continue
        if transform := encoding.continuous.get(at):
            cells = transform.forward(cells[transform.serves(cells)])
        if len(cells) < _LEAST_ROWS or not np.ptp(cells):
            continue
        if has_clean_split(cells if transform else np.sqrt(cells + 0.375)):
            split.append(at)
        elif _misshapen(without_gross(cells), transform is None, columns[at].trials):
            muted.append(at)
    return tuple(muted), tuple(split)


def has_clean_split(cells: np.ndarray) -> bool:
    """Whether some cut parts values whose means are `CLEAN` deviations apart, across a valley.

    The deviation is the wider side's. Each value counts as spread over the way to its nearest
    neighbour, so that ties make no gap. A long tail has no valley.
    """
    distinct, counts = np.unique(cells, return_counts=True)
    steps = np.diff(distinct)
    rounding = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) ** 2 / 12
    sums = np.cumsum([counts, counts * distinct, counts * (distinct**2 + rounding)], axis=1)
    sides = np.array([sums[:, :-1], sums[:, -1:] - sums[:, :-1]])
    means = sides[:, 1] / sides[:, 0]
    apart = means[1] - means[0]
    wide = apart**2 > CLEAN**2 * (sides[:, 2] / sides[:, 0] - means**2).max(axis=0)
    centres, ordered = np.array([*means, distinct[:-1] + steps / 2]), np.sort(cells)
    *peaks, valley = np.diff(
        np.searchsorted(ordered, [centres - apart / 8, centres + apart / 8]), axis=0
    )[0]
    enough = sides[:, 0].min(axis=0) >= max(8, 0.01 * len(cells))
    return bool((wide & enough & (valley < 0.7 * np.minimum(*peaks))).any())


def _misshapen(cells: np.ndarray, count: bool, trials: int | None) -> bool:
    """Whether a count is twice as variable as chance allows, or a number plainly not Gaussian."""
    cells = cells[~np.isnan(cells)]
    if count:
        return bool(cells.var() > 2 * cells.mean() * (1 - cells.mean() / (trials or np.inf)))
    if len(np.unique(cells)) <= _FEW_VALUES:
        return True
    scores = (cells - cells.mean()) / cells.std()
    return bool(
        len(cells) / 6 * (np.mean(scores**3) ** 2 + (np.mean(scores**4) - 3) ** 2 / 4) > _MISSHAPEN
    )


def _dependent(encoding: Encoding, values: np.ndarray) -> np.ndarray:
    """Test each column against the others, by the correlations r of their ranks and levels.

    One test is of the largest ``n r^2``, with Bonferroni's bound, and includes the column's square.
    The other is of their sum, as a scaled chi-squared, and sees many weak ties.
    """
    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    normal, blocks = ndtri(ranks / ((~np.isnan(values)).sum(axis=0) + 1)), []
    for at, column in enumerate(encoding.schema.columns):
        own = normal[:, at, None]
        if column.type == "categorical":
            codes = np.nan_to_num(values[:, at, None], nan=-1).astype(int)
            common = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:_MOST_LEVELS]
            own = np.where(codes < 0, np.nan, codes == common)
        blocks.append(own)
    owner = np.repeat(np.arange(len(blocks)), [own.shape[1] for own in blocks])
    scores, squares = _unit(np.hstack(blocks)), _unit(np.hstack(blocks) ** 2)
    others, rows = owner[:, None] != owner, len(values)
    correlations = (scores.T @ scores) ** 2
    own, count = rows * correlations * others, np.maximum(others.sum(axis=1), 1)
    largest = np.maximum(own, rows * (squares.T @ scores) ** 2 * others).max(axis=1, initial=0)
    scale = np.maximum(((others @ correlations) * others).sum(axis=1) / count, 1)
    smallest = np.minimum(
        2 * count * stats.chi2.sf(largest, 1), stats.chi2.sf(own.sum(axis=1) / scale, count / scale)
    )
    return np.bincount(owner, smallest < LEVEL, len(blocks)) > 0


def _unit(scores: np.ndarray) -> np.ndarray:
    """Centre each column and give it a length of 1, with 0 for a gap."""
    seen = ~np.isnan(scores)
    centred = np.where(
        seen, scores - np.nansum(scores, axis=0) / np.maximum(seen.sum(axis=0), 1), 0
    )
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
