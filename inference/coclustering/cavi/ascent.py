"""The bound of multiple co-clustering, and the closed-form updates that raise it.

Only the assignments are carried. The blocks and the sticks are always at their optimum given
those, where a factor's expected log-likelihood less its KL is its log marginal density.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inference.coclustering.cavi.mixture import Mixture
from inference.coclustering.kinds import priors_of
from inference.coclustering.views import Part, View, by_feature, occupied, softmax
from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.program import Program


@dataclass(frozen=True, eq=False)
class Point:
    """Assignments, with their bound."""

    views: tuple[View, ...]
    bound: float


@dataclass(frozen=True, eq=False)
class Ascent:
    """Coordinate ascent on a program.

    Attributes:
        program: The model, bound to its table.
        statistics: Each group's (feature, statistic, row).
        constant: The part of the bound that no parameter touches.
    """

    program: Program
    statistics: tuple[np.ndarray, ...]
    constant: float

    def assess(self, views: Sequence[View], row_updates: int = 0) -> Point:
        """Return the bound, after at most so many updates of each view's rows."""
        sizes = np.array([view.size for view in views])
        bound, updated = self.constant + self.program.view_sticks.log_evidence(sizes), []
        for view, mixture in zip(views, self.row_mixtures(views), strict=True):
            rows = mixture.update(view.rows, row_updates)
            updated.append(View(rows.weights, view.parts))
            bound += rows.score + sum(part.score(self.program.groups) for part in view.parts)
        return Point(tuple(updated), float(bound))

    def update_columns(self, views: Sequence[View]) -> tuple[View, ...]:
        """Update every feature's view and cluster together, and drop what that empties."""
        view_priors = self.program.view_sticks.expected_log(np.array([view.size for view in views]))
        parts: list[tuple[Part, ...]] = [() for _ in views]
        for number, group in enumerate(self.program.groups):
            held = list(_holding(views, number))
            if len(held) == 1 == len(held[0][1].weights):  # its features have nowhere to go
                parts[held[0][0]] += (held[0][1],)
                continue
            logits = []
            profiles = self.profiles(number, [views[at] for at, _ in held])
            for (at, part), profile in zip(held, profiles, strict=True):
                statistics, family = profile.reshape(-1, profile.shape[-1]), group.family
                totals = (part.weights @ statistics[:, part.features].T).reshape(-1, family.size)
                natural = family.expected_natural(family.posterior(totals)).reshape(
                    -1, len(statistics)
                )
                prior = view_priors[at] + group.sticks.expected_log(part.weights.sum(axis=1))
                logits.append(natural @ statistics + prior[:, None])
            weights = _cut(softmax(np.concatenate(logits)), [len(block) for block in logits])
            for (at, _), block in zip(held, weights, strict=True):
                parts[at] += occupied(number, block)
        return tuple(View(view.rows, own) for view, own in zip(views, parts, strict=True) if own)

    def sweep(self, views: Sequence[View]) -> Point:
        """Update the columns, and then the rows."""
        return self.assess(self.update_columns(views), row_updates=3)

    def profiles(self, group: int, views: Sequence[View]) -> list[np.ndarray]:
        """Return a group's (row cluster, statistic, feature) totals in each view."""
        summed = by_feature(self.statistics[group], np.concatenate([view.rows for view in views]))
        return _cut(summed, [len(view.rows) for view in views])

    def column_mixture(self, view: View, part: Part) -> Mixture:
        """Return the mixture of a part's features, with their share in this view held."""
        profile = self.profiles(part.group, [view])[0][..., part.features]
        group, statistics = self.program.groups[part.group], profile.reshape(-1, len(part.features))
        slots, mass = {group.family: len(statistics)}, part.weights.sum(axis=0)
        return Mixture.of(statistics, slots, self._priors, group.sticks, mass)

    def row_mixtures(self, views: Sequence[View]) -> list[Mixture]:
        """Return the mixture of each view's rows."""
        found: list[dict[Family, list[np.ndarray]]] = [{} for _ in views]
        for number, group in enumerate(self.program.groups):
            held = list(_holding(views, number))
            if held:
                weights = np.concatenate([part.spread(len(group)) for _, part in held])
                summed = weights @ self.statistics[number].reshape(len(group), -1)
                slots = [len(part.weights) * group.family.size for _, part in held]
                blocks = _cut(summed.reshape(sum(slots), -1), slots)
                for (at, _), block in zip(held, blocks, strict=True):
                    found[at].setdefault(group.family, []).append(block)
        return [self._rows(blocks) for blocks in found]

    def _rows(self, by_family: dict[Family, list[np.ndarray]]) -> Mixture:
        slots = {family: sum(map(len, blocks)) for family, blocks in by_family.items()}
        statistics = np.concatenate([block for blocks in by_family.values() for block in blocks])
        return Mixture.of(statistics, slots, self._priors, self.program.row_sticks)

    @cached_property
    def _priors(self) -> np.ndarray:
        return priors_of(group.family for group in self.program.groups)


def _holding(views: Sequence[View], group: int) -> Iterator[tuple[int, Part]]:
    for at, view in enumerate(views):
        for part in view.parts:
            if part.group == group:
                yield at, part


def _cut(stacked: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    begin = 0
    return [stacked[begin : (begin := begin + length)] for length in lengths]
