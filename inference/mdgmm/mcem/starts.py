"""The starts of a search. Those that would do the same work are run once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from inference.mdgmm.estimate import Estimate
from inference.mdgmm.starts import labelled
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
    count = 1 if model.architecture.n_paths == 1 else count
    kinds = _simpler(model, [(count + 4) // 6, count // 4]) if simpler else []
    full = count - sum(each for _, each in kinds)
    drawn = [draw_partition(model, partitions, number, rng) for number in range(full)]
    starts = [Start(model, clusters) for clusters in drawn]
    starts[4::5] = [own._replace(by_classes=own.factors > 0) for own in starts[4::5]]
    return _distinct(
        [*starts, *(Start(own, first) for own, each in kinds for first in drawn[:each])]
    )


def starts_at(model: Structure, clusters: np.ndarray, simpler: bool) -> tuple[Start, ...]:
    """Return a start at one partition for each number of factors."""
    kinds = _simpler(model, [1, 1]) if simpler else []
    return tuple(Start(own, clusters) for own in (model, *(own for own, _ in kinds)))


def _simpler(model: Structure, counts: list[int]) -> list[tuple[Structure, int]]:
    """Return a factor mixture with no factors and with one, each with its number of starts."""
    if not isinstance(model, FactorMixture):
        return []
    fewer = enumerate(counts[: model.common_factors])
    return [(model.resized(model.n_clusters, factors), each) for factors, each in fewer]


def draw_partition(
    model: Structure, partitions: Partitions, number: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw a start's partition. Three in four grow from the known labels, if there are any."""
    size, known = model.n_clusters, partitions.design.known
    if size == 1:
        return np.zeros(len(known), np.intp)
    if known.max() < 0:
        return _unlabelled(model, partitions, number, rng)
    turn, kind = divmod(number, 4)
    if kind == 3:
        return labelled.obeying(_unlabelled(model, partitions, turn, rng), known, size)
    free = known
    if known.max() < size - 1:
        free = labelled.obeying(_unlabelled(model, partitions, number, rng), known, size)
    return labelled.draw(partitions.scores, known, free, size, 3 * turn + kind)


def _unlabelled(
    model: Structure, partitions: Partitions, number: int, rng: np.random.Generator
) -> np.ndarray:
    """Maximum likelihood wants the highest optimum, so two of its starts in three are random."""
    size = model.n_clusters
    if not (isinstance(model, FactorMixture) and model.classical):
        return partitions.draw(size, number, rng)
    turn, kind = divmod(number, 3)
    if kind == 0:
        return partitions.draw(size, turn, rng)
    if kind == 1:
        return rng.integers(size, size=partitions.design.n_rows)
    return partitions.scattered(size, rng)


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
