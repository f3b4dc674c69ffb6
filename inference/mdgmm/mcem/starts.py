"""The starts of a search. Those that would do the same work are run once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from inference.mdgmm.estimate import Estimate
from inference.mdgmm.starts.partitions import Partitions
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import Structure

_STARTS, _LAYERED_STARTS = 24, 6


class Start(NamedTuple):
    """A start's sizes and first clusters, and how many of those that were drawn are equal to it."""

    model: Structure
    clusters: np.ndarray
    by_classes: bool = False  # whether latent classes refine the clusters first
    copies: int = 1
    estimate: Estimate | None = None  # an earlier fit's values, in place of the clusters

    @property
    def factors(self) -> int:
        """Its common factors. A layered model's starts are all of one kind."""
        return self.model.common_factors if isinstance(self.model, FactorMixture) else 0


def draw_starts(
    model: Structure,
    partitions: Partitions,
    count: int | None,
    simpler: bool,
    rng: np.random.Generator,
) -> tuple[Start, ...]:
    """Draw the partitions, which the numbers of factors share.

    If a factor mixture may be ``simpler``, a quarter of them have one factor, and a sixth none.
    """
    count = count or (_STARTS if isinstance(model, FactorMixture) else _LAYERED_STARTS)
    count, kinds = 1 if model.architecture.n_paths == 1 else count, []
    if isinstance(model, FactorMixture) and simpler:
        shares = [(0, (count + 4) // 6), (1, count // 4)][: model.common_factors]
        kinds = [(model.resized(model.n_clusters, factors), each) for factors, each in shares]
    full = count - sum(each for _, each in kinds)
    drawn = [partitions.draw(model.n_clusters, number, rng) for number in range(full)]
    starts = [Start(model, clusters) for clusters in drawn]
    starts[4::5] = [own._replace(by_classes=own.factors > 0) for own in starts[4::5]]
    return _distinct(
        [*starts, *(Start(own, first) for own, each in kinds for first in drawn[:each])]
    )


def _distinct(starts: Iterable[Start]) -> tuple[Start, ...]:
    """Merge starts that differ only in their clusters' numbers. Inner layers start at random."""
    found: dict[object, Start] = {}
    for at, start in enumerate(starts):
        _, first, places = np.unique(start.clusters, return_index=True, return_inverse=True)
        key = start.factors, start.by_classes, first[places].tobytes()
        same = found.get(key) if isinstance(start.model, FactorMixture) else None
        if same is not None:
            found[key] = same._replace(copies=same.copies + 1)
        else:
            found[at if key in found else key] = start
    return tuple(found.values())
