"""What merging clusters gains, by any score of the blocks, and which merges are worth a look.

The *blocks* here are (kind, cluster, partner cluster) statistics, without the irrelevant nodes.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from inference.sirm.compiled.evidence import BETA, GAMMA, NORMAL, evidence_of
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.likelihood import Likelihood

Score = Callable[[np.ndarray, str], np.ndarray]
"""Scores (kind, ...) statistics, given the name of their blocks' prior."""

_CELLS = 50_000  # that are scored at a time, which the processor's cache holds


def evidence_score(likelihood: Likelihood, hyper: Mapping[str, Any]) -> Score:
    """Score blocks by their log evidence."""

    def score(counts: np.ndarray, prior: str) -> np.ndarray:
        found = evidence_of(GAMMA if likelihood.corrected else BETA, hyper[prior], *counts[:2])
        if likelihood.log_weights is not None:
            found += evidence_of(NORMAL, hyper["weight_prior"], counts[0], counts[2], counts[3])
        return found

    return score


def sides_of(data: Pairs, blocks: np.ndarray) -> list[np.ndarray]:
    """Return the blocks from each side on which a cluster has its own."""
    return [blocks, blocks.mT] if data.directed and not data.bipartite else [blocks]


def likely_pairs(data: Pairs, blocks: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Pair each cluster with the ``most`` whose links go most nearly where its own do."""
    size = blocks.shape[1]
    if size <= most + 1:
        first, second = np.triu_indices(size, 1)
        return first, second
    links = np.hstack([side[0] for side in sides_of(data, blocks)]).astype(np.float32)
    links[links < 1e-6] = 0  # tiny numbers would slow the product down
    links /= np.sqrt(links.sum(axis=0) + 1)
    links /= np.linalg.norm(links, axis=1, keepdims=True) + 1e-9
    unlike = -(links @ links.T)
    np.fill_diagonal(unlike, 1)
    ends = np.repeat(np.arange(size), most), np.argpartition(unlike, most)[:, :most].ravel()
    return np.divmod(np.unique(np.minimum(*ends) * size + np.maximum(*ends)), size)


def merge_gains(
    data: Pairs, blocks: np.ndarray, first: np.ndarray, second: np.ndarray, score: Score
) -> np.ndarray:
    """Return the change in the total score if each of some pairs of clusters alone were merged."""
    gains, step = np.zeros(len(first)), _CELLS // max(blocks.shape[2], 1) + 1
    for side in map(np.ascontiguousarray, sides_of(data, blocks)):
        alone = score(side, "block_prior")
        for at in range(0, len(first), step):
            one, other = first[at : at + step], second[at : at + step]
            change = score(side[:, one] + side[:, other], "block_prior") - alone[one] - alone[other]
            if not data.bipartite:  # the blocks among the two become one on the diagonal
                pairs = np.arange(len(one))
                change[pairs, one], change[pairs, other] = 0, -alone[one, other]
            gains[at : at + step] += change.sum(axis=1)
    if data.bipartite:
        return gains
    within = blocks.diagonal(0, 1, 2)
    whole = within[:, first] + within[:, second] + blocks[:, first, second]
    if data.directed:
        whole += blocks[:, second, first]
    alone = score(within, "diagonal_prior")
    return gains + score(whole, "diagonal_prior") - alone[first] - alone[second]


def merged(data: Pairs, blocks: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the blocks of the clusters' groups, which are numbered from 0."""
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    found = np.add.reduceat(blocks[:, order], firsts, axis=1)
    if data.bipartite:
        return found
    found = np.add.reduceat(found[:, :, order], firsts, axis=2)
    if not data.directed:  # the pairs between two clusters of a group were counted both ways
        within, at = blocks.diagonal(0, 1, 2)[:, order], np.arange(len(firsts))
        found[:, at, at] = (found[:, at, at] + np.add.reduceat(within, firsts, axis=1)) / 2
    return found


def disjoint(first: np.ndarray, second: np.ndarray, order: np.ndarray) -> list[int]:
    """Take pairs in an order, passing over any that has a cluster of an earlier one."""
    taken, met = list[int](), set[int]()
    for at, one, other in zip(order, first[order].tolist(), second[order].tolist(), strict=True):
        if one not in met and other not in met:
            taken.append(at)
            met |= {one, other} - {-1}  # any number of clusters can join the irrelevant nodes
    return taken


def with_scores(data: Pairs, blocks: np.ndarray, score: Score) -> np.ndarray:
    """Add each block's score as a last kind. An undirected block keeps only its upper place."""
    scores = score(blocks, "block_prior")
    if not data.bipartite:
        np.fill_diagonal(scores, score(blocks.diagonal(0, 1, 2), "diagonal_prior"))
    found = np.concatenate([blocks, scores[None]])
    return found if data.directed else np.triu(found)


def dissolving_gains(lost: np.ndarray, background: np.ndarray, score: Score) -> np.ndarray:
    """Return the gain if the background took in blocks with these totals of `with_scores`."""
    before = score(background[:, None], "background_prior")
    return score(background[:, None] + lost[:-1], "background_prior") - before - lost[-1]
