"""Splits a cluster into an empty one, or merges two, under a sparse prior on the weights.

The move is Metropolis-Hastings on two clusters' rows, offsets and noise, given the rows' factors
and with the weights integrated out. It follows Jain and Neal (2007). A *launch* is a rough fit of
two clusters to their rows together, which does not depend on how those are now divided. A split
draws its rows' labels from the launch. Either move then draws both clusters' parameters from
Laplace's approximation given the new labels, which for an empty cluster is near its prior.
"""

import numpy as np
from scipy.special import log_expit

from inference.mdgmm.compiled import moves
from inference.mdgmm.compiled.draw_rows import Rows
from inference.mdgmm.compiled.moves import Chance
from inference.mdgmm.factor_mixture.pair import NEWTON_STEPS, Pair
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import Design


def split_or_merge(
    model: FactorMixture, values: Parameters, design: Design, rows: Rows, chance: Chance
) -> None:
    """Try one move, in place. The weights must be drawn afresh after it.

    A split picks one of F filled clusters and one of E empty ones. The merge that undoes it picks
    an ordered pair of the F + 1 filled. So the split's Metropolis ratio is::

              target(split) q(merged parameters) E
        ----------------------------------------------------
        target(merged) q(labels) q(split parameters) (F + 1)
    """
    rng, sizes = moves.generator(chance), np.bincount(rows.paths, minlength=model.n_clusters)
    filled, empty, splitting = np.flatnonzero(sizes), np.flatnonzero(sizes == 0), rng.random() < 0.5
    if len(empty) < 1 if splitting else len(filled) < 2:
        return
    if splitting:
        pair, choices = (
            np.array([rng.choice(filled), rng.choice(empty)]),
            len(empty) / (len(filled) + 1),
        )
    else:
        pair, choices = rng.choice(filled, 2, replace=False), (len(empty) + 1) / len(filled)
    members = np.flatnonzero(np.isin(rows.paths, pair))
    if len(members) < 2:
        return
    two = Pair(model, values, design.take(members), rows.latents[:, members], pair)
    together = np.zeros(len(members), np.intp)
    joined = two.laplace(together, two.prior.mean, NEWTON_STEPS + 2)
    odds = two.launch(joined.mean[0], rng)

    labels = (rows.paths[members] == pair[1]).astype(np.intp)
    if splitting:
        labels = (rng.logistic(size=len(members)) < odds * rng.choice([-1, 1])).astype(np.intp)
        if labels.all() or not labels.any():
            return
    apart = two.laplace(labels, joined.mean[[0, 0]], NEWTON_STEPS)
    now = two.parameters()
    split, merged = (two.draw(apart, rng), now) if splitting else (now, two.draw(joined, rng))

    signed = odds * (2 * labels - 1)  # the launch's two clusters may come in either order
    log_labels = np.logaddexp(log_expit(signed).sum(), log_expit(-signed).sum()) - np.log(2)
    log_ratio = two.log_target(split, labels) - two.log_target(merged, together) + np.log(choices)
    log_ratio += two.log_proposal(joined, merged) - two.log_proposal(apart, split) - log_labels
    move, sign = (moves.SPLIT, 1) if splitting else (moves.MERGE, -1)
    if moves.accepted(chance, move, float(sign * log_ratio)):
        two.keep(split if splitting else merged)
        rows.paths[members] = pair[labels if splitting else together]
