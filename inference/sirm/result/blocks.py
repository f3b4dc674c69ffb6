"""The blocks of the point estimate, with link probabilities that average over the draws."""

import numpy as np
import pandas as pd

from inference.sirm.result.draws import Draws, draw_probabilities, spaced
from ppl_models.data.pairs import Pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.collapsed import Partition
from ppl_models.sirm.model import SIRM

_CELLS = 10_000_000


def block_table(model: SIRM, data: Pairs, draws: Draws, estimate: Partition) -> pd.DataFrame:
    """Return `SIRMFit.blocks`."""
    counts = collapsed.block_counts(data, estimate)
    rng = np.random.default_rng(0)
    size = min(max(_CELLS // counts[0].size, 40), max(len(draws.averaged(data)), 400))
    sampled = np.empty((size, *counts.shape[1:]), np.float32)
    background = np.empty(size)
    chosen = spaced(len(draws.flat), size)
    for at, (slots, shapes) in enumerate(draws.posteriors(model, data, chosen)):
        probability = draw_probabilities(data, shapes, rng)
        sampled[at] = mean_probabilities(data, estimate, slots, probability)
        background[at] = probability[0, 0]
    sampled[:, 0, 0], counts[:, 0, 0] = background, collapsed.background_counts(data, counts)
    rows, columns = listed_blocks(data, estimate)
    if counts[:, 0, 0].any():
        rows, columns = np.append(rows, 0), np.append(columns, 0)
    values = sampled[:, rows, columns]
    low, high = np.quantile(values, [0.025, 0.975], axis=0).astype(float)
    return pd.DataFrame(
        {
            "row_cluster": rows - 1,
            "column_cluster": columns - 1,
            "pairs": counts.sum(axis=0)[rows, columns],
            "links": counts[0, rows, columns],
            "probability": values.mean(axis=0, dtype=float),
            "low": low,
            "high": high,
        }
    )


def listed_blocks(
    data: Pairs, estimate: Partition, most: int | None = None
) -> tuple[np.ndarray, ...]:
    """Return the slots of the blocks that can hold a pair, among the ``most`` largest clusters."""
    rows, columns = (np.bincount(estimate[end])[1:][:most] for end in (0, -1))
    listed = np.ones((len(rows), len(columns)), bool)
    if not data.bipartite:
        np.fill_diagonal(listed, (rows > 1) | data.self_loops)
    return tuple(end + 1 for end in np.nonzero(listed if data.directed else np.triu(listed)))


def mean_probabilities(
    data: Pairs, estimate: Partition, slots: Partition, probability: np.ndarray
) -> np.ndarray:
    """Average one draw's link probabilities over the pairs of each block of the estimate."""
    rows, columns = (_overlap(estimate[end], slots[end], probability.shape[end]) for end in (0, -1))
    total, pairs = rows @ probability @ columns.T, np.outer(rows.sum(axis=1), columns.sum(axis=1))
    if not (data.bipartite or data.self_loops):
        total -= np.diag(rows @ probability.diagonal())
        pairs -= np.diag(rows.sum(axis=1))
    return (total / np.maximum(pairs, 1)).clip(0, 1)


def _overlap(estimate: np.ndarray, slots: np.ndarray, width: int) -> np.ndarray:
    cells = np.bincount(estimate * width + slots, minlength=(estimate.max() + 1) * width)
    return cells.reshape(-1, width).astype(float)
