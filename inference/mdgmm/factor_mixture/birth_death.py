"""Gives one row a cluster of its own, or takes that away, under a sparse prior on the weights.

On real data the number of clusters is mostly in doubt over a few odd rows. An empty cluster that is
drawn from its prior seldom suits one, so this move picks such a row and fits a cluster to it.
"""

import numpy as np

from inference.mdgmm.compiled import moves
from inference.mdgmm.compiled.draw_rows import Rows
from inference.mdgmm.compiled.moves import Chance
from inference.mdgmm.factor_mixture.pair import NEWTON_STEPS, Gaussian, Pair
from inference.mdgmm.membership import log_softmax
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import Design


def birth_or_death(
    model: FactorMixture,
    values: Parameters,
    scores: np.ndarray,
    design: Design,
    rows: Rows,
    chance: Chance,
) -> None:
    """Try one move, in place, given `cluster_scores`. The weights must be drawn afresh after it.

    A birth picks a row that has company in its *host* cluster, and one of E empty clusters. The
    death that undoes it picks one of S rows that are alone, and a host. So the birth's ratio is::

        target(alone) q(host | row) q(empty parameters) E
        -------------------------------------------------
        target(hosted) q(row) q(parameters | row) S
    """
    rng, labels = moves.generator(chance), rows.paths.copy()
    sizes, born = np.bincount(labels, minlength=model.n_clusters), rng.random() < 0.5
    if born:
        if sizes.all() or sizes.max() < 2:
            return
        row, own = _pick(_log_rows(scores, labels), rng), rng.choice(np.flatnonzero(sizes == 0))
    else:
        if 1 not in sizes or len(labels) < 2:
            return
        row = rng.choice(np.flatnonzero(sizes[labels] == 1))
        own = labels[row]
    sizes[labels[row]] -= 1  # from here on they count the other rows
    hosts = np.flatnonzero(sizes)
    log_hosts = np.full(model.n_clusters, -np.inf)
    log_hosts[hosts] = log_softmax(scores[hosts, row] + np.log(sizes[hosts]))
    host = labels[row] = labels[row] if born else _pick(log_hosts, rng)

    member, pair = np.array([row]), np.array([host, own])
    two = Pair(model, values, design.take(member), rows.latents[:, member], pair)
    inside, outside = np.zeros(1, np.intp), np.ones(1, np.intp)
    fitted = Gaussian(*(part[1:] for part in two.laplace(outside, two.prior.mean, NEWTON_STEPS)))
    empty = Gaussian(two.prior.mean[1:], two.prior.precision[None])
    alone, hosted = two.parameters(), two.parameters()
    if born:
        alone[1:] = two.draw(fitted, rng)
    else:
        hosted[1:] = two.draw(empty, rng)

    alpha = model.scales.weight_concentration
    log_ratio = two.log_target(alone, outside) - two.log_target(hosted, inside)
    log_ratio += np.log(alpha / (sizes[host] + alpha))  # the pair has seen only this row
    log_ratio += two.log_proposal(empty, hosted[1:]) - two.log_proposal(fitted, alone[1:])
    log_ratio += log_hosts[host] - _log_rows(scores, labels)[row]
    log_ratio += np.log(np.sum(sizes == 0) / (np.sum(sizes == 1) + 1))
    move, sign = (moves.SPLIT, 1) if born else (moves.MERGE, -1)
    if moves.accepted(chance, move, float(sign * log_ratio)):
        two.keep(alone if born else hosted)
        rows.paths[row] = own if born else host


def _log_rows(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return each row's log chance to be picked for a birth. It goes as ``likelihood^(-1 / 2)``."""
    surprise = -scores[labels, np.arange(len(labels))] / 2
    return log_softmax(np.where(np.bincount(labels)[labels] > 1, surprise, -np.inf))


def _pick(log_chances: np.ndarray, rng: np.random.Generator) -> int:
    return int(np.argmax(log_chances + rng.gumbel(size=len(log_chances))))
