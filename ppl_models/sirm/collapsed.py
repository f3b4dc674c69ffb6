"""The SIRM with its probabilities integrated out: block counts, posteriors and the density.

A partition is one array of slots for each domain. Slot 0 holds the irrelevant nodes, and slot
``k + 1`` cluster ``k``. Slots may be empty.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln

from ppl_models.data.pairs import Pairs

Partition = Sequence[np.ndarray]
Hyperparameters = Mapping[str, Any]

PREFIXES = ("", "column_")
"""What each domain puts before the names of its sites."""

HYPERPRIOR_RATE = {
    "alpha": 1.0,
    "column_alpha": 1.0,
    "block_prior": 0.1,
    "diagonal_prior": 0.1,
    "background_prior": 1.0,
    "relevance_prior": 1.0,
    "column_relevance_prior": 1.0,
}
"""A learned hyperparameter has the prior Gamma(1, rate), and so does each shape of a Beta."""


def initial_values(settings: Hyperparameters) -> dict[str, np.ndarray]:
    """Give each learned hyperparameter the value 1, and each fixed one its own."""
    return {
        name: np.ones(() if name.endswith("alpha") else 2) if value is None else np.array(value)
        for name, value in settings.items()
    }


def slot_counts(data: Pairs, slots: Partition, listed: np.ndarray, shape: Any) -> np.ndarray:
    """Count (pair, 2) positions by their ends' slots, symmetrically if undirected."""
    cells = slots[0][listed[:, 0]].astype(np.intp) * shape[1] + slots[-1][listed[:, 1]]
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    return counts if data.directed else counts + counts.T - np.diag(counts.diagonal())


def block_counts(data: Pairs, slots: Partition, shape: Any = None) -> np.ndarray:
    """Return the (2, slot, slot) numbers of links and of observed pairs with no link."""
    shape = shape or (int(slots[0].max()) + 1, int(slots[-1].max()) + 1)
    rows, columns = (np.bincount(slots[end], minlength=shape[end]) for end in (0, -1))
    pairs = np.outer(rows, columns)
    if not data.bipartite:
        within = rows * (rows - 1) // (1 if data.directed else 2) + rows * data.self_loops
        np.fill_diagonal(pairs, within)
    links = slot_counts(data, slots, data.links, shape)
    return np.stack([links, pairs - links - slot_counts(data, slots, data.missing, shape)])


def background_counts(data: Pairs, counts: np.ndarray) -> np.ndarray:
    """Total `block_counts` over the pairs that have an irrelevant node."""
    return counts[:, 0].sum(axis=1) + data.directed * counts[:, 1:, 0].sum(axis=1)


def block_priors(data: Pairs, shape: Sequence[int], values: Hyperparameters) -> np.ndarray:
    """Return the (2, slot, slot) shapes of the Beta prior of each pair of slots."""
    shapes = np.empty((2, *shape))
    shapes[:] = np.reshape(values["block_prior"], (2, 1, 1))
    if not data.bipartite:
        shapes[:, range(shape[0]), range(shape[0])] = np.reshape(values["diagonal_prior"], (2, 1))
    shapes[:, 0] = shapes[:, :, 0] = np.reshape(values.get("background_prior", (1, 1)), (2, 1))
    return shapes


def block_posteriors(data: Pairs, counts: np.ndarray, values: Hyperparameters) -> np.ndarray:
    """Return `block_priors` after the data. Row 0 and column 0 repeat the background's."""
    priors = block_priors(data, counts.shape[1:], values)
    shapes = priors + counts
    shapes[:, 0] = shapes[:, :, 0] = (priors[:, 0, 0] + background_counts(data, counts))[:, None]
    return shapes


def log_density(
    data: Pairs, counts: np.ndarray, sizes: Sequence[np.ndarray], values: Hyperparameters
) -> float:
    """Return log p(links, partition | hyperparameters), from its counts and its slots' sizes."""
    priors = block_priors(data, counts.shape[1:], values)
    terms = betaln(*block_posteriors(data, counts, values)) - betaln(*priors)
    total = terms[0, 0] + (terms if data.directed else np.triu(terms))[1:, 1:].sum()
    for prefix, size in zip(PREFIXES, sizes, strict=False):
        alpha, members = values[f"{prefix}alpha"], size[1:][size[1:] > 0]
        total += len(members) * np.log(alpha) + gammaln(members).sum()
        total += gammaln(alpha) - gammaln(alpha + members.sum())
        if (prior := values.get(f"{prefix}relevance_prior")) is not None:
            total += betaln(prior[0] + members.sum(), prior[1] + size[0]) - betaln(*prior)
    return float(total)


def log_joint(
    settings: Hyperparameters, data: Pairs, slots: Partition, values: Hyperparameters
) -> float:
    """Return `log_density` of a partition, plus the learned hyperparameters' log prior."""
    total = log_density(data, block_counts(data, slots), list(map(np.bincount, slots)), values)
    for name, fixed in settings.items():
        if fixed is None:
            total += np.sum(np.log(HYPERPRIOR_RATE[name]) - HYPERPRIOR_RATE[name] * values[name])
    return float(total)
