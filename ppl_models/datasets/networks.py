"""Two small real networks, and a simulator of planted blocks among noise."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.pairs import MAX_NODES, Pairs
from ppl_models.data.relation import Relation, as_relation
from ppl_models.errors import InputError, check_positive, check_whole
from ppl_models.sirm.simulation import draw_links


def karate_club() -> Relation:
    """Return the friendships among 34 members of a karate club, without their weights.

    Recorded by Wayne Zachary (Journal of Anthropological Research, 1977), and read from networkx.
    """
    import networkx

    graph = networkx.karate_club_graph()
    return Relation.from_edges(list(graph.edges), nodes=list(graph))


def southern_women() -> Relation:
    """Return which of 18 women went to which of 14 social events: a relation of two domains.

    Recorded by Davis, Gardner and Gardner (Deep South, 1941), and read from networkx.
    """
    import networkx

    return Relation.from_networkx(networkx.davis_southern_women_graph())


def simulate_relation(
    n_nodes: int | tuple[int, int] = 200,
    n_relevant: int | tuple[int, int] | None = None,
    n_clusters: int | tuple[int, int] = 3,
    *,
    within: float = 0.8,
    between: float = 0.15,
    background: float = 0.05,
    directed: bool = False,
    seed: int = 0,
) -> tuple[Relation, Any]:
    """Plant clusters of equal size among irrelevant nodes, in a random order.

    Args:
        n_nodes: The number of nodes, or (rows, columns) for two domains.
        n_relevant: How many of them are in clusters, or a pair. By default, three in ten.
        n_clusters: The number of clusters, or a pair.
        within: The link probability within a cluster. In two domains it holds between clusters of
            the same number, and a cluster with no such partner has it with two of the others.
        between: The link probability of the other blocks.
        background: The link probability of a pair with an irrelevant node.
        directed: Whether a network of one domain is directed.
        seed: Seeds the order and the links.

    Returns:
        The relation, and each node's true cluster, -1 if irrelevant: a Series, or one for the rows
        and one for the columns.
    """
    for name, value in (("within", within), ("between", between), ("background", background)):
        if check_positive(name, value, or_zero=True) > 1:
            raise InputError(f"{name} is a probability, so it cannot be {value}.")
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    domains = 1 if np.ndim(n_nodes) == 0 else 2
    slots = []
    for size, relevant, clusters in zip(
        _each("n_nodes", n_nodes, domains),
        _each("n_relevant", n_relevant, domains),
        _each("n_clusters", n_clusters, domains),
        strict=True,
    ):
        size = check_whole("n_nodes", size, 2, MAX_NODES)
        clusters = check_whole("n_clusters", clusters)
        relevant = max(round(0.3 * size), clusters) if relevant is None else relevant
        planted = np.arange(check_whole("n_relevant", relevant, clusters, size)) % clusters + 1
        slots.append(rng.permutation(np.pad(planted, (0, size - len(planted)))))

    blocks = np.where(dense_blocks(slots[0].max(), slots[-1].max()), float(within), between)
    names = [pd.RangeIndex(len(slot)) for slot in slots]
    none, columns = np.empty((0, 2), np.int32), names[1] if domains == 2 else None
    empty = Pairs(names[0], columns, bool(directed) or domains == 2, False, none, none)
    links = draw_links(empty, slots, np.pad(blocks, (1, 0), constant_values=background), rng)
    truth = tuple(pd.Series(slot - 1, name="cluster") for slot in slots)
    return as_relation(replace(empty, links=links)), truth if domains == 2 else truth[0]


def _each(name: str, value: Any, domains: int) -> list[Any]:
    values = [value] * domains if np.ndim(value) == 0 else list(value)
    if len(values) != domains:
        raise InputError(f"{name} must be a number, or a pair if n_nodes is (rows, columns).")
    return values


def dense_blocks(rows: int, columns: int) -> np.ndarray:
    """Mark the blocks that `simulate_relation` links with probability ``within``."""
    if rows > columns:
        return dense_blocks(columns, rows).T
    dense = np.eye(rows, columns, dtype=bool)
    for spare in range(columns - rows):
        dense[[spare % rows, (spare + 1 + spare // rows) % rows], rows + spare] = True
    return dense
