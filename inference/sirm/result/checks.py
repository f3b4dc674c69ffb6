"""The statistics by which a relation is checked: degrees, block densities and closure."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from inference.diagnostics.predictive import check_table
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import Partition, block_counts

MOST_CLUSTERS = 6
_PATHS = 20_000


def check_pairs(
    data: Pairs, estimate: Partition, replicates: Iterable[np.ndarray], rng: np.random.Generator
) -> pd.DataFrame:
    """Check replicated links against the data's. Blocks are those of the estimate's slots."""
    groups = [np.minimum(slots, MOST_CLUSTERS + 1) for slots in estimate]
    observed = _statistics(data, groups, rng)
    replicated = [
        list(_statistics(replace(data, links=links), groups, rng).values()) for links in replicates
    ]
    values = np.array(list(observed.values()))
    return check_table(list(observed), values, np.array(replicated), min(data.shape))


def _statistics(
    data: Pairs, groups: Partition, rng: np.random.Generator
) -> dict[tuple[str, str], float]:
    found = {("density", "all pairs"): len(data.links) / data.n_observed}
    degrees = {"degree": data.degrees()[0]}
    if data.directed:
        names = ("row degree", "column degree") if data.bipartite else ("out-degree", "in-degree")
        degrees = {
            name: np.bincount(data.links[:, end], minlength=data.shape[end])
            for end, name in enumerate(names)
        }
    for name, degree in degrees.items():
        found["deviation", name] = degree.std()
        found["maximum", name] = degree.max()
        found["share of zeros", name] = np.mean(degree == 0)

    counts = block_counts(data, groups)[:, : MOST_CLUSTERS + 1, : MOST_CLUSTERS + 1]
    pairs = counts.sum(axis=0)
    for row, column in zip(*np.nonzero(pairs if data.directed else np.triu(pairs)), strict=True):
        density = counts[0, row, column] / pairs[row, column]
        found["density", f"block {row - 1}, {column - 1}"] = density

    sources, targets = data.links.T
    if data.directed and not data.bipartite:
        found["share", "links returned"] = data.linked(targets, sources).sum() / max(
            len(sources), 1
        )
    found["share", f"paths closed into {'squares' if data.bipartite else 'triangles'}"] = _closure(
        data, rng
    )
    return found


def _closure(data: Pairs, rng: np.random.Generator) -> float:
    """Walk on from random links, for one more or in two domains two, and see if the ends link."""
    if not len(data.links):
        return 0.0
    links = data.links if data.directed else np.concatenate([data.links, data.links[:, ::-1]])
    first, second = links[rng.integers(len(links), size=_PATHS)].T
    if data.bipartite:
        third = _step(links[:, ::-1], second, rng)
        last = _step(links, third, rng)
        proper = (third != first) & (last != second)
    else:
        last = _step(links, second, rng)
        proper = (last >= 0) & (last != first) & (last != second) & (first != second)
    return data.linked(first[proper], last[proper]).sum() / max(proper.sum(), 1)


def _step(links: np.ndarray, nodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Follow a random link out of each node, or give -1 where it has none."""
    degree = np.bincount(links[:, 0], minlength=nodes.max() + 1)
    targets = np.append(links[np.argsort(links[:, 0], kind="stable"), 1], -1)
    picks = (np.cumsum(degree) - degree)[nodes] + rng.integers(np.maximum(degree[nodes], 1))
    return np.where(degree[nodes] > 0, targets[picks], -1)
