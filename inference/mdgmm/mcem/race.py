"""The race between MCEM's starts, and the rule that picks its winner.

Starts are ranked by evidence. But no real table follows the model, and with many common factors the
best evidence often goes to some quirk of shape. The groups that people mean tend to be those that
simpler models and other starts find too. So the default model also races with one factor and with
none, and a start earns credit for agreeing with the best of those, and with all the starts.
No credit saves a start that the rows plainly rank below the best.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from inference.diagnostics.partitions import agreement
from inference.mdgmm.evidence import Standing
from ppl_models.mdgmm.architecture import Architecture

HEATS = ((5, 1.0), (8, 0.5), (16, 0.2))  # each one's steps, and the share of the starts that run it
CREDIT = 0.5  # nats a row, for a mean adjusted Rand index of 1: with the simple, and again with all
PLAINLY = 4  # standard errors
BALANCE = 0.3  # nats a row, for each e-fold by which the clusters are under an equal share
AGREED, MET = 0.7, 0.95  # adjusted Rand indices: much the same clusters, and the same optimum

Standings = Mapping[int, Standing]


@dataclass(frozen=True, eq=False)
class Entrant:
    """A start: its architecture, and its first clusters or the number of the partition to draw."""

    sizes: Architecture
    clusters: np.ndarray | int


def handicapped(standing: Standing, sizes: Architecture) -> Standing:
    """Lower the score of a start that spends a cluster on a few rows, which are often outliers."""
    counts = np.bincount(standing.labels, standing.weights, sizes.n_clusters) + 1
    return replace(standing, score=standing.score + BALANCE * np.log(counts / counts.mean()).mean())


def racing(standings: Standings, factors: Sequence[int]) -> list[int]:
    """Return the runs of the next heat, given each run's number of common ``factors``.

    They are the best of each kind, less those that met a better. The simple kinds are judged by
    score alone, since they judge the others.
    """
    heats = max(standing.heats for standing in standings.values())
    if heats == len(HEATS):
        return []
    if not heats:
        return list(standings)
    ranked, going = _ranked(standings), set[int]()
    for kind in set(factors):
        order = _by_merit(standings, factors) if kind == max(factors) else ranked
        kept: list[int] = []
        for run in (run for run in order if factors[run] == kind):
            room = len(kept) < math.ceil(HEATS[heats][1] * factors.count(kind))
            if room and all(_agreement(standings, run, other) < MET for other in kept):
                kept.append(run)
        going.update(kept)
    return sorted({*going, *_best_of_each(ranked, factors).values()})


def leader(standings: Standings, factors: Sequence[int]) -> int:
    """Return the run that would win if the race ended now."""
    return _by_merit(standings, factors)[0]


def _by_merit(standings: Standings, factors: Sequence[int]) -> list[int]:
    """Rank the furthest runs by their score and their credit. A race of one kind has no credit."""
    ranked = _ranked(standings)
    simple = [run for kind, run in _best_of_each(ranked, factors).items() if kind <= 1]
    if len(set(factors)) == 1 or not simple or not standings[ranked[0]].heats:
        return ranked

    def merit(run: int) -> float:
        alike = {other: _agreement(standings, run, other) for other in standings}
        credit = np.mean([alike[other] for other in simple]) + np.mean([*alike.values()])
        return float(standings[run].score + CREDIT * credit)

    near = [run for run in ranked if standings[ranked[0]].lead(standings[run], PLAINLY) <= 0]
    return sorted(near, key=merit, reverse=True) + [run for run in ranked if run not in near]


def _best_of_each(ranked: list[int], factors: Sequence[int]) -> dict[int, int]:
    return {factors[run]: run for run in reversed(ranked)}


def _ranked(standings: Standings) -> list[int]:
    heats = max(standing.heats for standing in standings.values())
    furthest = [run for run in sorted(standings) if standings[run].heats == heats]
    return sorted(furthest, key=lambda run: -standings[run].score)


def _agreement(standings: Standings, first: int, second: int) -> float:
    """Compare two runs on the rows that both have labelled. The first heat has fewer."""
    one, other = standings[first].labels, standings[second].labels
    rows = min(len(one), len(other))
    return agreement(one[:rows], other[:rows]) if rows else 0.0
