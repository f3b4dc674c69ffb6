"""Every rule that chooses among modes, factors and numbers of clusters, and all their settings.

No real table follows the model, so the highest evidence often goes to a quirk of some columns'
shape. The grouping that people mean tends to be the one that most starts reach. So a vote of the
starts chooses the grouping, and evidence chooses among the modes that have it. No rule here changes
a mode: each only picks one, and `alternatives` keeps the best of the others.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from inference.diagnostics.partitions import agreement, agreements
from inference.mdgmm.em import Point
from inference.mdgmm.evidence import Score, Verdict
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.factor_mixture.evidence import factor_gains

Key = TypeVar("Key")

STAGES = (
    (5, 1.0),
    (8, 0.5),
    (16, 0.2),
)  # each one's steps, and the share of the starts that run it
_PATIENCE = 2  # sizes that are tried beyond the best
_QUORUM = 12  # starts: a vote of fewer is mostly chance
DISTINCT = 0.2  # the largest `Score.confusion` of clusters that have gaps between them
_MET = 0.95  # the adjusted Rand index at which two starts are on their way to one mode


@dataclass(frozen=True)
class Settings:
    """The manual has each one's formula, and the benchmarks show the suite without it.

    Attributes:
        vote: Whether the starts' vote chooses the grouping. If not, the highest evidence does.
        same: The adjusted Rand index from which two modes have the same grouping.
        guide: By how much a mode's `Score.guided` may trail the best.
        lone: Whether a split of a lone column yields to clusters that the other columns bear out.
        idle: The nats that a factor must gain for each free linear predictor.
        price: The nats a row that a cluster costs, where the evidence has no peak.
        margin: The nats within which two models' evidence is alike.
        peak: Whether a clear peak of the evidence is taken without that price.
    """

    vote: bool = True
    same: float = 0.7
    guide: float = 0.03
    lone: bool = True
    idle: float = 2.0
    price: float = 0.12
    margin: float = 10.0
    peak: bool = True


SETTINGS = Settings()


@dataclass(frozen=True)
class Ballot:
    """The starts' scores, with each one's common factors and its number of votes.

    ``continuum`` is the evidence of one cluster. Under maximum likelihood nobody ``votes``.
    """

    scores: Mapping[int, Score]
    factors: Sequence[int]
    copies: Sequence[int]
    continuum: float
    votes: bool

    def winner(self) -> int:
        """Return the start that wins, of those that have run furthest.

        1. Any labels that the user gave come first: a mode yields to one that bears them out
           better. A split of a lone column yields if the best of the other starts has gaps and
           beats one cluster.
        2. The grouping is that of the remaining start with the highest mean adjusted Rand index
           with all the starts.
        3. The winner has the highest evidence of those with the same grouping, and of the
           one nearest to it for each number of factors.
        """
        runs = self._contenders(self._by_evidence)
        if not (self._has_vote and self.scores[runs[0]].stages):
            return runs[0]
        alike = dict(zip(self.scores, self._agreements(self._by_vote(runs)[0]), strict=True))
        nearest = {
            self.factors[run]: run
            for run in sorted(runs, key=alike.__getitem__, reverse=True)[::-1]
        }
        return next(run for run in runs if alike[run] >= SETTINGS.same or run in nearest.values())

    def survivors(self) -> list[int]:
        """Return the starts of the next stage of successive halving, or none after the last.

        Each number of factors keeps its share of the starts, taken in turn by vote and by evidence.
        One that has met a start that was taken is passed over.
        """
        runs = self._by_evidence
        if (stage := self.scores[runs[0]].stages) in (0, len(STAGES)):
            return [] if stage else runs
        going: list[int] = []
        for kind in {self.factors[run] for run in runs}:
            own, kept = (
                self._contenders([run for run in runs if self.factors[run] == kind]),
                list[int](),
            )
            drawn = sum(n for n, q in zip(self.copies, self.factors, strict=True) if q == kind)
            turns = zip(self._by_vote(own) if self._has_vote else own, own, strict=True)
            for run in [*(run for turn in turns for run in turn), *runs]:
                if self.factors[run] == kind and len(kept) < math.ceil(STAGES[stage][1] * drawn):
                    labels = self.scores[run].labels
                    if run not in kept and all(
                        agreement(labels, self.scores[o].labels) < _MET for o in kept
                    ):
                        kept.append(run)
            going += kept
        return sorted(going)

    def runners_up(self) -> list[int]:
        """Rank all the starts as alternatives.

        First come the highest evidence, the best latent classes, the best with one factor, and then
        the rest by vote.
        """
        ranked = sorted(
            self.scores, key=lambda run: (-self.scores[run].stages, -self.scores[run].evidence)
        )
        ranked = [run for run in ranked if self.scores[run].stages]
        simple = [
            run for kind in (0, 1) for run in [r for r in ranked if self.factors[r] == kind][:1]
        ]
        return list(dict.fromkeys([*ranked[:1], *simple, *self._by_vote(ranked)]))

    @property
    def classes(self) -> float:
        """The highest evidence of the latent classes that ran furthest."""
        own = [self.scores[run].evidence for run in self._by_evidence if not self.factors[run]]
        return max(own, default=-np.inf)

    @property
    def _has_vote(self) -> bool:
        return self.votes and SETTINGS.vote and sum(self.copies) >= _QUORUM

    @property
    def _by_evidence(self) -> list[int]:
        stages = max(score.stages for score in self.scores.values())
        furthest = [run for run in sorted(self.scores) if self.scores[run].stages == stages]
        return sorted(furthest, key=lambda run: -self.scores[run].evidence)

    def _by_vote(self, runs: list[int]) -> list[int]:
        copies = np.array([self.copies[run] for run in self.scores])
        return sorted(runs, key=lambda run: -float(copies @ self._agreements(run)))

    def _contenders(self, runs: list[int]) -> list[int]:
        """Sift some starts that are ranked by evidence, as step 1 of `winner` says."""
        if not self.votes:
            return runs
        most = max(self.scores[run].guided for run in runs)
        runs = [run for run in runs if self.scores[run].guided >= most - SETTINGS.guide]
        others = [run for run in runs if not self.scores[run].lone]
        if SETTINGS.lone and others:
            best = self.scores[others[0]]
            if best.evidence > self.continuum and best.confusion <= DISTINCT:
                return others
        return runs

    def _agreements(self, run: int) -> np.ndarray:
        """Compare a start with each, on the rows of the first stage. One not yet run gets 0."""
        labels = [score.labels for score in self.scores.values()]
        rows = min(filter(None, map(len, labels)))
        others = np.array([own[:rows] if len(own) else np.zeros(rows, int) for own in labels])
        return agreements(self.scores[run].labels[:rows], others)


def alternatives(answer: np.ndarray, ranked: Iterable[tuple[Key, np.ndarray]]) -> list[Key]:
    """Return the first two of some ranked labels whose grouping is not that of any before them."""
    kept, found = [answer], list[Key]()
    for key, labels in ranked:
        rows = min(len(labels), *map(len, kept))
        if np.ptp(labels) and all(
            agreement(labels[:rows], own[:rows]) < SETTINGS.same for own in kept
        ):
            kept.append(labels)
            found.append(key)
        if len(found) == 2:
            break
    return found


def without_idle_factors(point: Point) -> tuple[MixtureEstimate | None, bool]:
    """Drop each factor that gains no more than noise would, and say whether any gains more.

    The estimate is None if there is nothing to drop.
    """
    estimate = point.estimate
    assert isinstance(estimate, MixtureEstimate)
    loadings, gains = factor_gains(estimate.values, point.statistics)
    useful = gains > SETTINGS.idle * estimate.model.layout.freedom.sum()
    kept = useful.copy()
    if estimate.model.n_clusters == 1:  # the tail keeps an axis
        kept[-1:] = True
    return None if kept.all() else estimate.with_loadings(loadings[:, kept]), bool(useful.any())


def beats_one(verdict: Verdict) -> bool:
    """Whether the surplus is beyond chance, or beyond half of it with the evidence ahead too.

    Clusters also win if the continuum's own scores split along them.
    """
    needed = verdict.chance / (2 if verdict.lead > SETTINGS.margin else 1)
    return bool(verdict.surplus > needed or verdict.split)


def has_gaps(verdict: Verdict) -> bool:
    """Whether they beat one cluster, and not only by a prior where the two fit the rows alike."""
    alike = verdict.surplus <= verdict.chance and abs(verdict.excess) < SETTINGS.margin
    return verdict.split or (beats_one(verdict) and not alike)


def distinct(verdict: Verdict) -> bool:
    """Whether the clusters have gaps, and none overlaps much. A single cluster is distinct."""
    return not verdict.chance or (has_gaps(verdict) and verdict.score.confusion <= DISTINCT)


@dataclass(frozen=True)
class Size:
    """The fit of one number of clusters: its gain a row on one cluster, and whether it is real."""

    verdict: Verdict
    gain: float
    real: bool

    @classmethod
    def beside_continuum(cls, verdict: Verdict, classes: float, independence: float) -> "Size":
        """Judge the default model, given the evidence a row of latent classes and of no structure.

        A few discrete columns cannot tell classes from a continuum. There the classes count.
        """
        margin = SETTINGS.margin / verdict.rows
        alike = classes > max(verdict.continuum - margin, independence + margin)
        return cls(verdict, verdict.gain, beats_one(verdict) or alike)

    @classmethod
    def beside(cls, verdict: Verdict, one: Verdict) -> "Size":
        """Judge a model whose factors or layers are given, against its own single cluster."""
        gain = verdict.score.evidence - one.score.evidence
        return cls(verdict, gain, gain > 0)


def candidates(sizes: Mapping[int, Size]) -> list[int]:
    """Return the real sizes, less those that split a lone column if there are others; or else 1."""
    real = [size for size, own in sizes.items() if size > 1 and own.real]
    shared = [size for size in real if not (SETTINGS.lone and sizes[size].verdict.score.lone)]
    if (least := min(sizes)) > 1:  # the known classes are real
        return sorted({least, *shared})
    return shared or real or [1]


def choose_size(fit: Callable[[int], Size | None], least: int = 1) -> tuple[int, dict[int, float]]:
    """Return the number of clusters, and the net gain of each size that was tried.

    On a real table the evidence keeps creeping up, because further clusters mend the model's
    faults. So each cluster past the second has a price, and the best candidate is taken. Where the
    model suits the table, the evidence rises from there to a peak and then falls. That peak wins.

    ``fit`` gives None for a size that may not be tried. The first to try is ``least``.
    """
    sizes: dict[int, Size] = {}

    def tried(size: int) -> bool:
        if own := fit(size):
            sizes[size] = own
        return size in sizes

    def net(size: int, price: float = SETTINGS.price) -> float:
        return sizes[size].gain - price * (size - 2) if size > 1 else 0.0

    def rises(size: int) -> bool:
        before, verdict = sizes[size - 1], sizes[size].verdict
        clear = verdict.score.confusion <= DISTINCT and size in candidates(sizes)
        return clear and (sizes[size].gain - before.gain) * verdict.rows > SETTINGS.margin

    size = least
    while (
        tried(size) and size < max(range(max(least, 2), size + 1), key=net, default=2) + _PATIENCE
    ):
        size += 1
    best = top = max(candidates(sizes), key=net)
    while SETTINGS.peak and best > 1 and tried(top + 1) and rises(top + 1):
        top += 1
    if top > best and top + 1 in sizes and sizes[top + 1].gain < sizes[top].gain:
        return top, {size: net(size, 0.0) for size in sizes}
    return best, {size: net(size) for size in sizes}


def choose_by_bic(
    fit: Callable[[int], Size | None], least: int = 1
) -> tuple[int, dict[int, float]]:
    """Do the same for maximum likelihood, whose evidence is ``-BIC / 2``. The highest wins."""
    gains: dict[int, float] = {}
    size = best = least
    while size <= best + _PATIENCE and (own := fit(size)):
        gains[size] = own.gain
        size, best = size + 1, max(gains, key=gains.__getitem__)
    return best, gains


def choose_pruned(scores: Sequence[Score]) -> int:
    """Return the place of the highest evidence among the fits that pruning reached."""
    return int(np.argmax([score.evidence for score in scores]))
