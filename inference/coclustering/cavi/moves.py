"""Moves that reassign, merge and split views. Each is kept only if the bound rises."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from inference.coclustering.cavi.ascent import Ascent, Point
from inference.coclustering.cavi.mixture import HOPELESS, LEAST_GAIN
from inference.coclustering.cavi.transfers import cluster_gains, feature_scores
from inference.coclustering.starts import Starts
from inference.coclustering.views import Part, View, membership, occupied, one_hot

STAY = -1


@dataclass(frozen=True, eq=False)
class Moves:
    """The search beyond the local optimum of the updates."""

    ascent: Ascent
    starts: Starts
    rng: np.random.Generator

    def refine(self, point: Point) -> Point:
        """Merge and split the row and column clusters of each view."""
        return self._better(point, [self._polished(view) for view in point.views])

    def dissolve_clusters(self, point: Point) -> Point:
        """In each view, hand some clusters' rows to the others, and let it grow new clusters."""
        for at in range(len(point.views)):
            views = list(point.views)
            if at >= len(views) or len(views[at].rows) < 3:
                continue
            view = views[at]
            kept = self.rng.permutation(len(view.rows))[1 + len(view.rows) // 4 :]
            rows = self.ascent.row_mixtures([view])[0].update(view.rows[kept], 1).weights
            views[at] = self._polished(View(rows, view.parts))
            point = self._better(point, views)
        return point

    def transfer_features(self, point: Point) -> Point:
        """Send features to the views that predict them best."""
        views, homes = self._with_flat(point.views), self._homes(point)
        scores = feature_scores(self.ascent, views)
        gains = scores - scores[homes, np.arange(len(homes))]
        return self._transfer(point, views, list(np.arange(len(homes))[:, None]), gains)

    def transfer_clusters(self, point: Point) -> Point:
        """Send whole column clusters to the views that suit them best."""
        views = self._with_flat(point.views)
        return self._transfer(point, views, *cluster_gains(self.ascent, views))

    def merge_views(self, point: Point) -> Point:
        """Join the pairs of views whose row clusters say most about each other."""
        tried: set[tuple[int, int]] = set()
        while len(point.views) > 1 and len(tried) < min(3, len(point.views) - 1):
            views, homes = list(point.views), self._homes(point)
            pairs = [(a, b) for b in range(len(views)) for a in range(b) if (a, b) not in tried]
            pair = max(pairs, key=lambda pair: _kinship(views[pair[0]], views[pair[1]]))
            kept, dropped = sorted(pair, key=lambda at: -views[at].size)
            views[kept] = View(self._crossed(views[kept], views[dropped]), views[kept].parts)
            views[dropped] = View(views[dropped].rows, ())
            merged = self._attempt(point, views, np.where(homes == dropped, kept, STAY))
            point, tried = merged, tried | {pair} if merged is point else set()
        return point

    def split_views(self, point: Point) -> Point:
        """Divide each view's features in two by their dependence, and cluster both afresh."""
        return self._each_view(point, self._halves)

    def restart_views(self, point: Point) -> Point:
        """Cluster each view's rows and columns afresh."""
        return self._each_view(point, lambda features: [features])

    def open_view(self, point: Point) -> Point:
        """Gather dependent features, from any views, into a new one."""
        homes = self._homes(point)
        if len(point.views) >= self.ascent.program.view_sticks.limit:
            return point
        count = len(point.views) + int(self.rng.integers(1, 4))
        found = one_hot(self.starts.dependence.group(np.arange(len(homes)), count, self.rng))
        shared = found @ one_hot(homes).T
        likeness = shared / (found.sum(axis=1)[:, None] + shared.sum(axis=0) - shared)
        features = np.flatnonzero(found[likeness.max(axis=1).argmin()])
        return self._opened(point, list(point.views), [features])

    def _each_view(self, point: Point, divide: Callable[[np.ndarray], list[np.ndarray]]) -> Point:
        """Try to replace each view with new ones, which hold the given sets of its features."""
        homes = self._homes(point)
        for features in np.unique(homes, return_index=True)[1]:
            homes, views = self._homes(point), list(point.views)
            sets = divide(np.flatnonzero(homes == homes[features]))
            if sets and len(views) - 1 + len(sets) <= self.ascent.program.view_sticks.limit:
                views[homes[features]] = View(views[homes[features]].rows, ())
                point = self._opened(point, views, sets)
        return point

    def _halves(self, features: np.ndarray) -> list[np.ndarray]:
        halves = one_hot(self.starts.dependence.group(features, 2, self.rng))
        return [features[half > 0] for half in halves] if len(halves) == 2 else []

    def _opened(self, point: Point, views: list[View], sets: list[np.ndarray]) -> Point:
        destinations = np.full(len(self.starts.dependence.affinity), STAY)
        for features in sets:
            destinations[features] = len(views)
            views.append(View(self.starts.rows(features, self.rng), ()))
        return self._attempt(point, views, destinations)

    def _transfer(
        self, point: Point, views: Sequence[View], units: list[np.ndarray], gains: np.ndarray
    ) -> Point:
        """Move all the units of features that should gain, or else one of two near misses."""
        gains = np.where(gains == 0, -np.inf, gains)  # a unit's own view
        gains[:, [not len(unit) for unit in units]] = -np.inf
        targets, gains = gains.argmax(axis=0), gains.max(axis=0)
        ranked = np.argsort(-gains - HOPELESS / 3 * self.rng.gumbel(size=len(gains)))
        batches = [[at] for at in ranked[gains[ranked] > -HOPELESS][:2]]
        if (gains > 0).any():
            batches.insert(0, list(np.flatnonzero(gains > 0)))
        for batch in batches:
            destinations = np.full(len(self.starts.dependence.affinity), STAY)
            for at in batch:
                destinations[units[at]] = targets[at]
            if (moved := self._attempt(point, views, destinations)) is not point:
                return moved
        return point

    def _attempt(self, point: Point, views: Sequence[View], destinations: np.ndarray) -> Point:
        """Send each feature to its destination, and let the views that change adapt."""
        groups, staying = self.ascent.program.groups, destinations == STAY
        shares = membership(groups, views)
        factors = np.where(staying, 1 / shares.sum(axis=0).clip(1e-300), 0)
        changed = []
        for at, view in enumerate(views):
            weights = {
                part.group: [
                    part.spread(len(groups[part.group])) * factors[groups[part.group].features]
                ]
                for part in view.parts
            }
            arriving = np.flatnonzero(destinations == at)
            for part in self.starts.parts(arriving, view.rows, self.rng):
                weights.setdefault(part.group, []).append(part.spread(len(groups[part.group])))
            parts = [occupied(group, np.concatenate(weights[group])) for group in sorted(weights)]
            view = View(view.rows, sum(parts, ()))
            if view.parts:
                adapts = len(arriving) or shares[at, ~staying].sum() > 0.5
                changed.append(self._polished(view) if adapts else view)
        return self._better(point, changed)

    def _polished(self, view: View) -> View:
        """Improve the columns and the rows in turn, until the number of row clusters rests."""
        for turn in range(4):
            parts = []
            for part in view.parts:
                if len(part.weights) > 1 or len(part.features) > 1:
                    mixture = self.ascent.column_mixture(view, part)
                    weights = mixture.improve(part.weights, self.rng, splits=3 * turn).weights
                    part = Part(part.group, part.features, weights)
                parts.append(part)
            view = View(view.rows, tuple(parts))
            rows = self.ascent.row_mixtures([view])[0].improve(view.rows, self.rng, splits=3)
            before, view = len(view.rows), View(rows.weights, view.parts)
            if turn and len(view.rows) == before:
                break
        return view

    def _better(self, point: Point, views: Sequence[View]) -> Point:
        candidate = self.ascent.sweep(views)
        return candidate if candidate.bound > point.bound + LEAST_GAIN else point

    def _homes(self, point: Point) -> np.ndarray:
        return membership(self.ascent.program.groups, point.views).argmax(axis=0)

    def _with_flat(self, views: Sequence[View]) -> list[View]:
        """Offer a view with one row cluster, to which features with no structure can go."""
        flat = any(len(view.rows) == 1 for view in views)
        if flat or len(views) >= self.ascent.program.view_sticks.limit:
            return list(views)
        return [*views, View(np.ones_like(views[0].rows[:1]), ())]

    def _crossed(self, first: View, second: View) -> np.ndarray:
        """Return the largest intersections of two views' row clusters, which take all the rows."""
        overlap = first.rows @ second.rows.T
        most = min(self.ascent.program.row_sticks.limit, len(first.rows) + len(second.rows))
        a, b = np.unravel_index(np.argsort(-overlap, axis=None)[:most], overlap.shape)
        return one_hot(((first.rows[a] + 0.01) * (second.rows[b] + 0.001)).argmax(axis=0))


def _kinship(first: View, second: View) -> float:
    """Return the share of the simpler view's row clustering that the other one explains."""
    joint = first.rows @ second.rows.T / first.rows.shape[1]
    both, *each = (-(p * np.log(p + 1e-300)).sum() for p in (joint, joint.sum(0), joint.sum(1)))
    if max(each) < 1e-6:
        return 1.0
    return float((sum(each) - both) / max(min(each), 1e-6))
