"""The race between MCEM's starts.

Where a table has no clear clusters, the likelihood is nearly the same for many partitions, and EM
drifts among them. So one more run holds its rows at the broadest split, k-means on the FAMD
scores. It is kept when the best free start found something else that is not clearly better.
"""

import math
from collections.abc import Mapping

from sklearn.metrics import adjusted_rand_score

from inference.mdgmm.mcem.run import Run

SHARES = (1.0, 0.5, 0.33)  # of the free starts that run each round
CLEARLY_BETTER = 0.04  # nats a row
AGREED, MET = 0.7, 0.9  # adjusted Rand indices: much the same clusters, and the same optimum
_HELD_ROUNDS = 2
_IN_REACH = 0.25  # nats a row behind the best, within which a start runs the last round


def leader(states: Mapping[int, Run]) -> int:
    """Return the run that has won, or else the one that would if the race ended now."""
    best = max(
        states, key=lambda run: (states[run].won, states[run].held is None, states[run].score)
    )
    for run, state in states.items():
        close = state.score + CLEARLY_BETTER > states[best].score
        if (
            state.held is not None
            and not states[best].won
            and close
            and not _agree(state, states[best], AGREED)
        ):
            return run
    return best


def racing(states: Mapping[int, Run], starts: int) -> list[int]:
    """Return the runs of the next round: the best, less those that have met a better one."""
    rounds = max(state.rounds for state in states.values())
    if rounds == len(SHARES):
        return []
    kept: list[int] = []
    for run in sorted(states, key=lambda run: -states[run].score):
        state = states[run]
        met = any(_agree(state, states[other], MET) for other in kept)
        if state.held is None and state.rounds == rounds and not met:
            kept.append(run)
    if rounds == len(SHARES) - 1:
        kept = [run for run in kept if states[kept[0]].score - states[run].score < _IN_REACH]
    held = [
        run for run, state in states.items() if state.held is not None and rounds < _HELD_ROUNDS
    ]
    return kept[: math.ceil(SHARES[rounds] * starts)] + held


def _agree(first: Run, second: Run, least: float) -> bool:
    if first.raced is None or second.raced is None:
        return False
    return bool(adjusted_rand_score(first.raced, second.raced) > least)
