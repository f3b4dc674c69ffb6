"""The race between MCEM's starts, and the rule that picks its winner.

Starts are ranked by evidence. But no real table follows the model, and with many common factors the
best evidence often goes to some quirk of shape. The groups that people mean tend to be those that
simpler models and other starts find too. So the default model also races with one factor and with
none, and a start earns credit for agreeing with the best of those, and with all the starts.
No credit saves a start that the rows plainly rank below the best.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from inference.diagnostics.partitions import agreement
from inference.mdgmm.em import Point
from inference.mdgmm.evidence import Score
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.factor_mixture.evidence import factor_gains

STAGES = (
    (5, 1.0),
    (8, 0.5),
    (16, 0.2),
)  # each one's steps, and the share of the starts that run it
CREDIT = 0.5  # nats a row, for a mean adjusted Rand index of 1: with the simple, and again with all
PLAINLY = 4  # standard errors
BALANCE = 0.3  # nats a row, for each e-fold by which the clusters are under an equal share
IDLE = 2.0  # nats for each predictor: about twice what a factor gains from noise
AGREED, MET = 0.7, 0.95  # adjusted Rand indices: much the same clusters, and the same optimum

Scores = Mapping[int, Score]


def handicapped(score: Score, clusters: int) -> Score:
    """Lower the score of a start that spends a cluster on a few rows, which are often outliers."""
    counts = np.bincount(score.labels, score.weights, clusters) + 1
    return replace(score, evidence=score.evidence + BALANCE * np.log(counts / counts.mean()).mean())


def survivors(scores: Scores, factors: Sequence[int]) -> list[int]:
    """Return the runs of the next stage, given each run's number of common ``factors``.

    They are the best of each kind, less those that met a better. The simple kinds are judged by
    score alone, since they judge the others.
    """
    stages = max(score.stages for score in scores.values())
    if stages == len(STAGES):
        return []
    if not stages:
        return list(scores)
    ranked, going = _ranked(scores), set[int]()
    for kind in set(factors):
        order = _by_merit(scores, factors) if kind == max(factors) else ranked
        kept: list[int] = []
        for run in (run for run in order if factors[run] == kind):
            room = len(kept) < math.ceil(STAGES[stages][1] * factors.count(kind))
            if room and all(_agreement(scores, run, other) < MET for other in kept):
                kept.append(run)
        going.update(kept)
    return sorted({*going, *_best_of_each(ranked, factors).values()})


def leader(scores: Scores, factors: Sequence[int]) -> int:
    """Return the run that would win if the race ended now."""
    return _by_merit(scores, factors)[0]


def _by_merit(scores: Scores, factors: Sequence[int]) -> list[int]:
    """Rank the furthest runs by their score and their credit. A race of one kind has no credit."""
    ranked = _ranked(scores)
    simple = [run for kind, run in _best_of_each(ranked, factors).items() if kind <= 1]
    if len(set(factors)) == 1 or not simple or not scores[ranked[0]].stages:
        return ranked

    def merit(run: int) -> float:
        alike = {other: _agreement(scores, run, other) for other in scores}
        credit = np.mean([alike[other] for other in simple]) + np.mean([*alike.values()])
        return float(scores[run].evidence + CREDIT * credit)

    near = [run for run in ranked if scores[ranked[0]].lead(scores[run], PLAINLY) <= 0]
    return sorted(near, key=merit, reverse=True) + [run for run in ranked if run not in near]


def _best_of_each(ranked: list[int], factors: Sequence[int]) -> dict[int, int]:
    return {factors[run]: run for run in reversed(ranked)}


def _ranked(scores: Scores) -> list[int]:
    stages = max(score.stages for score in scores.values())
    furthest = [run for run in sorted(scores) if scores[run].stages == stages]
    return sorted(furthest, key=lambda run: -scores[run].evidence)


def _agreement(scores: Scores, first: int, second: int) -> float:
    """Compare two runs on the rows that both have labelled. The first stage has fewer."""
    one, other = scores[first].labels, scores[second].labels
    rows = min(len(one), len(other))
    return agreement(one[:rows], other[:rows]) if rows else 0.0


def without_idle_factors(point: Point) -> MixtureEstimate | None:
    """Drop the factors that have faded to what noise would give, or return None if none has."""
    estimate = point.estimate
    assert isinstance(estimate, MixtureEstimate)
    loadings, gains = factor_gains(estimate.values, point.statistics)
    useful = gains > IDLE * estimate.model.layout.freedom.sum()
    if estimate.model.n_clusters == 1:  # the tail keeps an axis
        useful[-1:] = True
    return None if useful.all() else estimate.with_loadings(loadings[:, useful])
