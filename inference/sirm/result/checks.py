"""The statistics by which a relation is checked: degrees, block densities, closure and weights."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from inference.diagnostics.predictive import check_table
from ppl_models.data.pairs import Pairs, among
from ppl_models.sirm.counts import Partition, block_counts, shape_of, slot_counts

MOST_CLUSTERS = 6
_PATHS = 20_000


def check_pairs(
    data: Pairs, estimate: Partition, replicates: Iterable[Pairs], rng: np.random.Generator
) -> pd.DataFrame:
    """Check replicated relations against the data. Blocks are those of the estimate's slots."""
    groups = [np.minimum(slots, MOST_CLUSTERS + 1) for slots in estimate]
    observed = _statistics(data, groups, rng)
    replicated = [list(_statistics(own, groups, rng).values()) for own in replicates]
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
    return (
        found if data.weights is None else found | _of_weights(data, np.log(data.weights), groups)
    )


def _of_weights(data: Pairs, logs: np.ndarray, groups: Partition) -> dict[tuple[str, str], float]:
    """Describe the log weights: their shape, each block's mean, and how nodes' totals vary."""
    some = logs if len(logs) else np.full(1, np.nan)
    found = {("mean", "log weight"): some.mean(), ("deviation", "log weight"): some.std()}
    for share in (0.05, 0.5, 0.95):
        found[f"{share:.0%} quantile", "log weight"] = np.quantile(some, share)
    ends = data.links + np.array([0, data.shape[0] * data.bipartite])
    # The deviation does not depend on the weights' unit, and in this one no sum overflows.
    strengths = np.bincount(ends.ravel(), np.repeat(np.exp(logs - max(some.max() - 600, 0)), 2))
    found["deviation", "log strength"] = (
        np.log(strengths[strengths > 0]).std() if len(logs) else np.nan
    )
    shape = shape_of(groups)
    links, sums = (slot_counts(data, groups, data.links, shape, own) for own in (None, logs))
    for row, column in np.ndindex(*np.minimum(shape, MOST_CLUSTERS + 1)):
        if data.directed or row <= column:
            mean = sums[row, column] / links[row, column] if links[row, column] else np.nan
            found["mean log weight", f"block {row - 1}, {column - 1}"] = mean
    return found


def _closure(data: Pairs, rng: np.random.Generator) -> float:
    """Walk on from random links, for one more or in two domains two, and see if the ends link."""
    if not len(data.links):
        return 0.0
    links = data.links if data.directed else np.concatenate([data.links, data.links[:, ::-1]])
    onward = sparse.csr_array((np.ones(len(links), bool), tuple(links.T)), data.shape)
    first, second = links[rng.integers(len(links), size=_PATHS)].T
    if data.bipartite:
        third = _step(onward.T.tocsr(), second, rng)
        last = _step(onward, third, rng)
        proper = (third != first) & (last != second)
    else:
        last = _step(onward, second, rng)
        proper = (last >= 0) & (last != first) & (last != second) & (first != second)
    keys = np.sort(data.keys(first[proper], last[proper]))  # sorted keys are found sooner
    return among(keys, data.link_keys).sum() / max(proper.sum(), 1)


def _step(links: sparse.csr_array, nodes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Follow a random link out of each node, or give -1 where it has none."""
    degree = np.diff(links.indptr)[nodes]
    picks = links.indptr[nodes] + rng.integers(np.maximum(degree, 1))
    return np.where(degree > 0, links.indices[np.minimum(picks, links.nnz - 1)], -1)
