"""Estimates of what features would gain in another view, with the blocks integrated out.

The update of the columns can hardly move one: its own blocks were fitted with it, and those of
other views without it. These estimates leave it out of both, and let it open a new cluster.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln, logsumexp

from inference.coclustering.cavi.ascent import Ascent
from inference.coclustering.views import Part, View, membership
from ppl_models.coclustering.groups import Group

CHUNK = 2_000_000  # numbers


def feature_scores(ascent: Ascent, views: Sequence[View]) -> np.ndarray:
    """Return the log-probability of each (view, feature), given every other feature."""
    groups = ascent.program.groups
    shares = membership(groups, views)
    others = shares.sum(axis=1, keepdims=True) - shares
    scores = np.log(np.maximum(others, min(1, ascent.program.view_sticks.concentration)))
    for number, group in enumerate(groups):
        for at, profile in enumerate(ascent.profiles(number, views)):
            part = next((part for part in views[at].parts if part.group == number), None)
            scores[at, group.features] += _joining(group, part, profile.transpose(2, 0, 1))
    return scores


def cluster_gains(ascent: Ascent, views: Sequence[View]) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each column cluster's features, and the gain of each (view, cluster) move."""
    groups, sizes = ascent.program.groups, np.array([view.size for view in views])
    members, gains = [], []
    for number, group in enumerate(groups):
        profiles = ascent.profiles(number, views)
        parts = [{part.group: part for part in view.parts}.get(number) for view in views]
        peers = np.array([0 if part is None else part.weights.sum() for part in parts])
        for home, part in enumerate(parts):
            if part is None:
                continue
            weights = part.spread(len(group))
            evidence = np.array(
                [
                    group.family.log_evidence((profile @ weights.T).transpose(2, 0, 1)).sum(axis=1)
                    for profile in profiles
                ]
            )
            moved = weights.sum(axis=1)
            leaving = (np.arange(len(views)) == home)[:, None] * moved
            for sign, counts in ((1, sizes), (-1, peers)):
                staying = 1 + counts[:, None] - leaving
                evidence += sign * (gammaln(staying + moved) - gammaln(staying))
            members += [group.features[cluster > 0.5] for cluster in weights]
            gains.append(evidence - evidence[home])
    return members, np.concatenate(gains, axis=1)


def _joining(group: Group, part: Part | None, profile: np.ndarray) -> np.ndarray:
    """Return the log predictive density in one view of each (feature, row cluster, statistic)."""
    evidence, concentration = group.family.log_evidence, group.sticks.concentration
    alone = evidence(profile).sum(axis=1)
    if part is None:
        return alone
    weights = part.spread(len(group))
    totals = np.tensordot(weights, profile, 1)[:, None]
    joined = np.empty_like(weights)
    step = max(1, CHUNK // totals.size)
    for at in (slice(begin, begin + step) for begin in range(0, len(group), step)):
        rest = totals - weights[:, at, None, None] * profile[at]
        joined[:, at] = (evidence(rest + profile[at]) - evidence(rest)).sum(axis=2)
    others = (weights.sum(axis=1, keepdims=True) - weights).clip(1e-12)
    room = concentration if len(weights) < group.sticks.limit else 1e-12
    priors = np.vstack([others, np.full(len(group), room)])
    return logsumexp(np.vstack([joined, alone]) + np.log(priors / priors.sum(axis=0)), axis=0)
