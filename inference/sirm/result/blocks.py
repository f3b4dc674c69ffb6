"""The blocks of the point estimate, with link probabilities that average over the draws."""

import numpy as np
import pandas as pd
from scipy import sparse

from inference.diagnostics.chains import spaced
from inference.sirm.result.draws import Draws
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import Partition, background_counts, block_counts, shape_of, slot_counts
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.link_weights import NormalGamma
from ppl_models.sirm.model import SIRM

_CELLS = 10_000_000
_MOST_DENSE = 128  # slots. A sparse matrix takes longer to make than a small dense one to multiply


def block_table(
    model: SIRM, likelihood: Likelihood, draws: Draws, estimate: Partition
) -> pd.DataFrame:
    """Return `SIRMFit.blocks`."""
    data, rng = likelihood.data, np.random.default_rng(0)
    counts = block_counts(data, estimate)
    size = min(max(_CELLS // counts[0].size, 40), max(len(draws.averaged(data)), 400))
    sampled = np.empty((size, *counts.shape[1:]), np.float32)
    background = np.empty(size)
    chosen, y = spaced(len(draws.flat), size), np.zeros(len(likelihood.y))
    for at, (slots, shapes) in enumerate(draws.posteriors(model, likelihood, chosen)):
        values = likelihood.draw_blocks(shapes, rng)
        sampled[at] = mean_probabilities(likelihood, estimate, slots, values)
        background[at] = values[0, 0]
        if model.weighted:
            ends = slots[0][data.links[:, 0]], slots[-1][data.links[:, 1]]
            y += NormalGamma.of(shapes[2:]).mean[ends] / size
    if likelihood.corrected and model.relevance:
        background = draws.series["background_probability"].flat[chosen]
    sampled[:, 0, 0], counts[:, 0, 0] = background, background_counts(data, counts)
    rows, columns = listed_blocks(data, estimate)
    if counts[:, 0, 0].any():
        rows, columns = np.append(rows, 0), np.append(columns, 0)
    values = sampled[:, rows, columns]
    low, high = np.quantile(values, [0.025, 0.975], axis=0).astype(float)
    table = pd.DataFrame(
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
    if model.weighted:
        table["weight"] = typical_weights(likelihood, estimate, y)[rows, columns]
    return table


def typical_weights(likelihood: Likelihood, estimate: Partition, y: np.ndarray) -> np.ndarray:
    """Return each block's geometric mean of its links' weights at some fitted ``y``.

    A block with no link gets the weight that its nodes' offsets alone would give one.
    """
    data, logs, shape = likelihood.data, likelihood.log_weights, shape_of(estimate)
    assert logs is not None
    each = logs.usual(*data.links.T) + logs.scale * y
    sums = np.stack([slot_counts(data, estimate, data.links, shape, own) for own in (None, each)])
    sums[:, 0, 0] = background_counts(data, sums)
    rows, columns = (
        np.bincount(estimate[end], logs.offsets[end]) / np.bincount(estimate[end]).clip(1)
        for end in (0, -1)
    )
    usual = logs.centre + rows[:, None] + columns
    return np.exp(np.where(sums[0] > 0, sums[1] / sums[0].clip(1), usual))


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
    likelihood: Likelihood, estimate: Partition, slots: Partition, values: np.ndarray
) -> np.ndarray:
    """Average one draw's mean links over the pairs of each block of the estimate, up to 1."""
    data, propensities = likelihood.data, likelihood.propensities
    rows, columns = (
        _overlap(estimate[end], slots[end], propensities[end], values.shape[end]) for end in (0, -1)
    )
    sizes = [np.bincount(estimate[end]) for end in (0, -1)]
    total, pairs = (columns @ (rows @ values).T).T, np.outer(*sizes)
    # Self-loops are absent, or must count twice as an undirected block's other pairs do.
    if not data.bipartite and (loops := (not data.directed) if data.self_loops else -1):
        own = propensities[0] * propensities[1] * values.diagonal()[slots[0]]
        total += loops * np.diag(np.bincount(estimate[0], own))
        pairs += loops * np.diag(sizes[0])
    return (total / np.maximum(pairs, 1)).clip(0, 1)


def _overlap(
    estimate: np.ndarray, slots: np.ndarray, propensities: np.ndarray, width: int
) -> np.ndarray | sparse.coo_array:
    """Sum the propensities by both slots. A dense matrix's products cost K^3."""
    cells = np.bincount(estimate * width + slots, propensities, (estimate.max() + 1) * width)
    cells = cells.reshape(-1, width)
    return cells if width <= _MOST_DENSE else sparse.coo_array(cells)
