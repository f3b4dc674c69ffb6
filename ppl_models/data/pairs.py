"""A relation as the models see it: node names, and the positions of its links and gaps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.errors import InputError
from ppl_models.stored import stored

MAX_NODES = 5_000_000
MAX_LISTED = 50_000_000
"""The most links and unobserved pairs, together."""


@stored("pairs")
@dataclass(frozen=True, eq=False)
class Pairs:
    """An encoded relation. Every pair that is not listed is observed, and has no link.

    ``links`` and ``missing`` are (pair, 2) positions of a source and a target, sorted and without
    repeats. An undirected pair is listed once, with the smaller position first. ``column_nodes``
    names the targets of a two-domain relation, which counts as directed, and is otherwise None.
    ``read_with`` has the options with which a file was read, by name.

    ``weights`` follows ``links``, unless they would all be 1. ``attributes`` has a row for each
    node, a second domain's after the first's, and so has ``ids``: what a graph file calls them.
    """

    nodes: pd.Index
    column_nodes: pd.Index | None
    directed: bool
    self_loops: bool
    links: np.ndarray
    missing: np.ndarray
    read_with: tuple[tuple[str, Any], ...] = ()
    weights: np.ndarray | None = None
    attributes: pd.DataFrame | None = None
    ids: pd.Index | None = None

    @property
    def bipartite(self) -> bool:
        """Whether sources and targets are different domains."""
        return self.column_nodes is not None

    @property
    def domains(self) -> tuple[pd.Index, ...]:
        """The names of the nodes of each domain."""
        return (self.nodes,) if self.column_nodes is None else (self.nodes, self.column_nodes)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of possible sources and targets."""
        return len(self.domains[0]), len(self.domains[-1])

    @property
    def n_nodes(self) -> int:
        """The number of nodes in all domains."""
        return sum(map(len, self.domains))

    @property
    def n_pairs(self) -> int:
        """The number of pairs that could be linked, observed or not."""
        rows, columns = self.shape
        if self.bipartite:
            return rows * columns
        return rows * (rows - 1) // (1 if self.directed else 2) + rows * self.self_loops

    @property
    def n_observed(self) -> int:
        """The number of observed pairs, linked or not."""
        return self.n_pairs - len(self.missing)

    @cached_property
    def link_keys(self) -> np.ndarray:
        """The sorted `keys` of the links."""
        return self.keys(*self.links.T)

    def keys(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Give each pair one number, the same in both directions if the relation is undirected."""
        if not self.directed:
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        return sources.astype(np.int64) * self.shape[1] + targets

    def positions(self, keys: np.ndarray) -> np.ndarray:
        """Invert `keys`, as a (pair, 2) array."""
        return np.column_stack(np.divmod(keys, self.shape[1])).astype(np.int32)

    def linked(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return whether each pair is a link."""
        return among(self.keys(sources, targets), self.link_keys)

    def weights_of(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return each pair's weight, which is 0 if it has no link."""
        found, linked = np.zeros(len(sources)), self.linked(sources, targets)
        places = np.searchsorted(self.link_keys, self.keys(sources[linked], targets[linked]))
        found[linked] = 1 if self.weights is None else self.weights[places]
        return found

    def hiding(self, keys: np.ndarray) -> "Pairs":
        """Return the relation with some more pairs unobserved."""
        kept = ~np.isin(self.link_keys, keys)
        return replace(
            self,
            links=self.links[kept],
            weights=None if self.weights is None else self.weights[kept],
            missing=self.positions(np.union1d(self.keys(*self.missing.T), keys)),
        )

    def degrees(self) -> list[np.ndarray]:
        """Return each domain's nodes' numbers of links, in and out together."""
        ends = [np.bincount(self.links[:, end], minlength=self.shape[end]) for end in (0, 1)]
        return ends if self.bipartite else [ends[0] + ends[1]]

    def coverage(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the nodes' degrees and the observed shares of their pairs: as sources, as targets.

        An undirected relation's two are the same.
        """
        links, gaps = (
            [np.bincount(pairs[:, end], minlength=self.shape[end]) for end in (0, 1)]
            for pairs in (self.links, self.missing)
        )
        if not self.directed:
            partners = self.shape[0] - 1 + 2 * self.self_loops
            return [(links[0] + links[1], 1 - (gaps[0] + gaps[1]) / max(partners, 1))] * 2
        own = not (self.bipartite or self.self_loops)
        return [(links[end], 1 - gaps[end] / max(self.shape[1 - end] - own, 1)) for end in (0, 1)]

    def sample_observed(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw (pair, 2) observed pairs uniformly, without repeats and without seeing the links.

        They come in random order. The work follows ``size``, not the number of pairs.
        """
        ranks = rng.choice(self.n_observed, min(size, self.n_observed), replace=False)
        gaps = self._ranks(*self.missing.T.astype(np.int64))
        ranks += np.searchsorted(gaps - np.arange(len(gaps)), ranks, side="right")
        firsts = self._firsts()
        sources = np.searchsorted(firsts, ranks, side="right") - 1
        targets = ranks - firsts[sources]
        if not self.directed:
            targets += sources + (not self.self_loops)
        elif not (self.bipartite or self.self_loops):
            targets += targets >= sources
        return np.column_stack([sources, targets]).astype(np.int32)

    def _firsts(self) -> np.ndarray:
        """The rank of each source's first pair, among all pairs in sorted order."""
        rows, columns = self.shape
        lengths = np.full(rows, columns - (not (self.bipartite or self.self_loops)), np.int64)
        if not self.directed:
            lengths -= np.arange(rows)
        return np.cumsum(lengths) - lengths

    def _ranks(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        if not self.directed:
            targets = targets - sources - (not self.self_loops)
        elif not (self.bipartite or self.self_loops):
            targets = targets - (targets > sources)
        return self._firsts()[sources] + targets


def among(keys: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Return whether each key is one of some sorted ones."""
    if not len(ordered):
        return np.zeros(np.shape(keys), bool)
    return ordered[np.searchsorted(ordered[:-1], keys)] == keys


def check_size(nodes: int = 0, listed: int = 0) -> None:
    """Refuse a relation that is past the limits."""
    if nodes > MAX_NODES:
        raise InputError(
            f"The relation has {nodes:,} nodes, above the limit of {MAX_NODES:,}. "
            "Fit a part of it, such as the nodes with the most links."
        )
    if listed > MAX_LISTED:
        raise InputError(
            f"The relation has {listed:,} links and unobserved pairs, above the limit of "
            f"{MAX_LISTED:,}. Fit a part of it."
        )


def hide_pairs(
    data: Pairs, share: float, rng: np.random.Generator
) -> tuple[Pairs, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Hide a uniform sample of the observed pairs: ``share`` of them, but no more than the links.

    Where the links set the limit, their number is rounded down to its four leading binary digits,
    so that changing one pair seldom changes which are hidden. Nothing else depends on the links.
    Returns the data without the pairs, and their (sources, targets, linked).
    """
    links = len(data.links)
    if not links:
        raise InputError("The relation has no links, so there is nothing to predict.")
    spare = max(links.bit_length() - 4, 0)
    size = min(max(1, round(share * data.n_observed)), links >> spare << spare)
    sources, targets = data.sample_observed(size, rng).T
    return data.hiding(data.keys(sources, targets)), (
        sources,
        targets,
        data.linked(sources, targets),
    )
