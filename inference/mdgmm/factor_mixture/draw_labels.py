"""Draws each row's cluster given its factors, with the weights integrated out.

A sparse prior gives an empty cluster a drawn weight that is nearly always tiny, and a cluster of
one row a far larger one. So given the weights, small clusters are seldom born and seldom die.
"""

import numpy as np

from inference.core.compiling import compiled
from inference.mdgmm.compiled import moves
from inference.mdgmm.compiled.arrays import link_shapes
from inference.mdgmm.compiled.blocks import links_at
from inference.mdgmm.compiled.draw_rows import Rows
from inference.mdgmm.compiled.moves import Chance
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import Design


def cluster_scores(
    model: FactorMixture, values: Parameters, design: Design, rows: Rows
) -> np.ndarray:
    """Return the (cluster, row) log-likelihoods given the factors, less a constant for each row."""
    columns, base = model.layout.continuous, values.loadings @ rows.latents
    shapes, room = (
        link_shapes(model.layout, values.cuts, values.dispersion),
        np.empty((4, *base.shape)),
    )
    scores = np.zeros((model.n_clusters, design.n_rows))
    for score, offsets, noise in zip(scores, values.offsets, values.noise[..., None], strict=True):
        eta = base + offsets[:, None]
        links_at(score, design, shapes, columns, eta, room)
        squares = (design.values[:columns] - eta[:columns]) ** 2 / noise
        score -= (design.trials[:columns] * (squares + np.log(noise))).sum(axis=0) / 2
    return scores


def draw_labels(
    model: FactorMixture, scores: np.ndarray, design: Design, rows: Rows, chance: Chance
) -> None:
    """Redraw the rows' clusters in place. The weights must be drawn afresh after it."""
    scores = scores + moves.generator(chance).gumbel(size=scores.shape)
    counts = np.bincount(rows.paths, minlength=model.n_clusters)
    _choose(rows.paths, counts, scores, design.known, float(model.scales.weight_concentration))


@compiled("entry")
def _choose(
    labels: np.ndarray, sizes: np.ndarray, scores: np.ndarray, known: np.ndarray, alpha: float
) -> None:
    """Take each row in turn. The scores have Gumbel noise, so the highest is a draw from::

    p(cluster k | the rest)  ~  (other rows in k + alpha) p(cells | k, factors)
    """
    for row in range(len(labels)):
        if known[row] < 0:
            sizes[labels[row]] -= 1
            best = -np.inf
            for cluster in range(len(sizes)):
                score = scores[cluster, row] + np.log(sizes[cluster] + alpha)
                if score > best:
                    best, labels[row] = score, cluster
            sizes[labels[row]] += 1
