"""The race between MCEM's starts, and the rule that picks its winner.

Starts are ranked by evidence. But no real table follows the model, and where clusters with common
factors gain little on a single cluster, they gain it on some quirk of shape. The split that people
mean is then the broad one that latent classes find, unless the data plainly deny it. A run with
factors that has much the same split stands in for them, since its probabilities are more honest.
Where the columns share far too much for latent classes, their split counts only with such a run.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from inference.diagnostics.partitions import agreement
from inference.mdgmm.evidence import Standing
from ppl_models.mdgmm.architecture import Architecture

HEATS = ((5, 1.0), (8, 0.5), (16, 0.2))  # each one's steps, and the share of the starts that run it
CLEAR_GAIN = 0.17  # nats a row on one cluster, at the least
HOPELESS = 0.5  # nats a row behind one cluster
BALANCE = 0.3  # nats a row, for each e-fold by which the clusters are under an equal share
AGREED, MET = 0.7, 0.95  # adjusted Rand indices: much the same clusters, and the same optimum


@dataclass(frozen=True, eq=False)
class Entrant:
    """A start: its architecture, and its first clusters or the number of the partition to draw."""

    sizes: Architecture
    clusters: np.ndarray | int
    broad: bool = False  # whether it stands for the latent classes, against starts with factors


def handicapped(standing: Standing, sizes: Architecture) -> Standing:
    """Lower the score of a start that spends a cluster on a few rows, which are often outliers."""
    counts = np.bincount(standing.labels, standing.weights, sizes.n_clusters) + 1
    return replace(standing, score=standing.score + BALANCE * np.log(counts / counts.mean()).mean())


def racing(standings: Mapping[int, Standing], broad: Collection[int]) -> list[int]:
    """Return the runs of the next heat: the best of each kind, less those that met a better."""
    heats = max(standing.heats for standing in standings.values())
    if heats == len(HEATS):
        return []
    if not heats:
        return list(standings)
    going, ranked = [], _ranked(standings)
    for kind in (set(broad), set(standings) - set(broad)):
        kept: list[int] = []
        for run in filter(kind.__contains__, ranked):
            room = len(kept) < math.ceil(HEATS[heats][1] * len(kind))
            if room and not any(_agree(standings, run, other, MET) for other in kept):
                kept.append(run)
        going += kept
    return sorted({*going, _broad_split(standings, broad)[1]})


def leader(standings: Mapping[int, Standing], broad: Collection[int], alone: Standing) -> int:
    """Return the run that would win if the race ended now, given how one cluster stood."""
    best, (classes, near) = _ranked(standings)[0], _broad_split(standings, broad)
    top, split = standings[best], standings[near]
    if top.lead(alone, 2) >= CLEAR_GAIN or (split.score < alone.score and top.lead(split, 2) > 0):
        return best
    same = _agree(standings, near, classes, AGREED)
    if standings[classes].score < alone.score - HOPELESS:
        return near if same else best
    return near if same and split.score >= standings[classes].score else classes


def _broad_split(standings: Mapping[int, Standing], broad: Collection[int]) -> tuple[int, int]:
    """Return the best latent classes, and the best run with factors among those most like them."""
    ranked = _ranked(standings)
    classes = next((run for run in ranked if run in broad), ranked[0])
    others, labels = [run for run in ranked if run not in broad], standings[classes].labels
    if not others or not len(labels):
        return classes, classes
    return classes, max(
        others, key=lambda run: min(agreement(standings[run].labels, labels), AGREED)
    )


def _ranked(standings: Mapping[int, Standing]) -> list[int]:
    heats = max(standing.heats for standing in standings.values())
    furthest = [run for run in sorted(standings) if standings[run].heats == heats]
    return sorted(furthest, key=lambda run: -standings[run].score)


def _agree(standings: Mapping[int, Standing], first: int, second: int, least: float) -> bool:
    labels = standings[first].labels, standings[second].labels
    return first == second or (len(labels[0]) > 0 and agreement(*labels) >= least)
