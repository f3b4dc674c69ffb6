"""One set of views that stands for a sampler's draws, and the draws under its labels."""

from collections.abc import Sequence

import numpy as np

from inference.coclustering.result.posterior import FittedView, with_optimal_blocks
from inference.coclustering.result.sample import Sample, hard_parts
from inference.coclustering.views import View, softmax
from inference.diagnostics.chains import spaced
from inference.diagnostics.partitions import align, cluster_sizes, order_by_size
from ppl_models.coclustering.program import Program

SUMMARISED = 400  # draws
_COMPARED = 300  # features


def summarise(
    program: Program, statistics: Sequence[np.ndarray], sample: Sample
) -> tuple[FittedView, ...]:
    """Start from a typical draw, and give each feature and row its commonest place in that."""
    best = _typical(sample)
    draws, (rows, views, _) = np.append(sample.some(SUMMARISED), best), sample.labels(best)
    named = np.array([view_names(sample, draw, views)[sample.labels(draw)[1]] for draw in draws])
    homes = np.where(np.isin(range(named.max() + 1), views), _counts(named), -1).argmax(axis=1)
    blocks = block_numbers(program, sample, draws)
    clusters, best_share = -1 - np.arange(len(views)), np.zeros(len(views))
    for number in np.unique(blocks[-1]):
        members = blocks[-1] == number
        share = with_most(blocks, members).mean(axis=0) * (homes == views[members][0])
        clusters[share > best_share], best_share = number, np.maximum(share, best_share)

    widths, found = np.zeros(len(views), int), []
    for group in program.groups:
        widths[group.features] = group.positions.shape[1]
    for view in order_by_size(np.repeat(homes, widths), len(rows))[: len(np.unique(homes))]:
        sources = commonest(sample.views.reshape(len(sample), -1)[draws][:, homes == view])
        own = (sample.labels(draw)[0][source] for draw, source in zip(draws, sources, strict=True))
        counts = _counts(np.array([align(labels, rows[view]) for labels in own])).T
        kept = order_by_size(counts.argmax(axis=0), len(counts))[
            : len(np.unique(counts.argmax(axis=0)))
        ]
        shares = softmax(np.log(counts[kept] + 1e-100))
        parts = hard_parts(program, homes == view, clusters)
        found.append(with_optimal_blocks(program.groups, statistics, View(shares, parts)))
    return tuple(found)


def _typical(sample: Sample) -> int:
    """Return the densest of the draws whose views are nearest to the features' dependence."""
    density, views = sample.series["log_density"].ravel(), sample.views.reshape(len(sample), -1)
    draws = np.append(sample.some(SUMMARISED), density.argmax())
    features = spaced(views.shape[1], min(views.shape[1], _COMPARED))
    dependence = sample.dependence(features)
    losses = [np.abs((own[:, None] == own) - dependence).sum() for own in views[draws][:, features]]
    return int(draws[np.lexsort((-density[draws], losses))[0]])


def view_names(sample: Sample, draw: int, homes: np.ndarray) -> np.ndarray:
    """Match a draw's views to the features' ``homes``. A view without features is named -1."""
    views, names = sample.labels(draw)[1], np.full(sample.rows.shape[2], -1)
    names[views] = align(np.unique(views, return_inverse=True)[1], homes)
    return names


def aligned(
    sample: Sample, draws: np.ndarray, homes: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (draw, view, row) clusters and (draw, feature) views, numbered to match a fit's.

    ``labels`` is the fit's (view, row). Views that it lacks come last, and an absent one is all -1.
    """
    names = np.array([view_names(sample, draw, homes) for draw in draws])
    rows = np.full((len(draws), max(names.max() + 1, len(labels)), labels.shape[1]), -1, np.int16)
    views = np.empty((len(draws), len(homes)), np.int16)
    for at, draw in enumerate(draws):
        own, held, _ = sample.labels(draw)
        views[at] = names[at, held]
        for view in np.flatnonzero(names[at] >= 0):
            name, dense = names[at, view], np.unique(own[view], return_inverse=True)[1]
            rows[at, name] = align(dense, labels[name]) if name < len(labels) else dense
    return rows, views


def block_numbers(program: Program, sample: Sample, draws: np.ndarray) -> np.ndarray:
    """Number each (draw, feature)'s column cluster apart from those of other views and groups."""
    views, clusters = (
        part.reshape(len(sample), -1)[draws].astype(int) for part in (sample.views, sample.clusters)
    )
    first = 0
    for group in program.groups:
        clusters[:, group.features] += first
        first += group.sticks.limit
    return views * first + clusters


def commonest(labels: np.ndarray) -> np.ndarray:
    """Return the commonest of each draw's (draw, item) labels."""
    used, dense = np.unique(labels, return_inverse=True)
    return used[cluster_sizes(dense.reshape(labels.shape)).argmax(axis=1)]


def with_most(labels: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Mark the (draw, item) labels that are the commonest among some members."""
    return labels == commonest(labels[:, members])[:, None]


def _counts(labels: np.ndarray) -> np.ndarray:
    return cluster_sizes(labels.T)
