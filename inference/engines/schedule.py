"""How long the chains run, and which sweeps they keep."""

from dataclasses import dataclass, replace

import numpy as np

from inference.core.solution import Chains
from inference.diagnostics.chains import LEAST_DRAWS
from inference.engines.gibbs import CollapsedGibbs
from ppl_models.errors import InputError

MOST_DRAWS = 1000
THINNED_BYTES = 2**27
MAX_BYTES = 2**32
_LEAST_WARMUP, _SETTLED = 50, 500
_ROUND_WORK, _CHAIN_WORK = 60_000, 3_000_000  # in updates of one item


@dataclass(frozen=True)
class Schedule:
    """The engine's settings, resolved for one data set.

    The moves are tuned during ``warmup`` and then frozen, so that the chain is exact. With
    ``halving``, the first half of the sweeps is discarded too, or of a long run less. Chains
    that are resumed keep all their draws up to the sweep ``settled``, and thin only later ones.
    """

    chains: int
    warmup: int
    sweeps: int
    capacity: int
    stops_early: bool
    halving: bool
    longest_round: int
    settled: int = -1
    thinning: int = 1  # the least

    @classmethod
    def of(cls, engine: CollapsedGibbs, items: int, work: int, patience: int = 1) -> "Schedule":
        """Fill in the defaults, given the labels in a draw and a sweep's worth of updates.

        ``patience`` multiplies the sweeps after which chains give up.
        """
        chains, draws, warmup, most = engine.chains, engine.draws, engine.warmup, engine.max_sweeps
        longest, draw_bytes = min(max(_ROUND_WORK // work, 1), 500), 2 * items * chains
        if draws is not None:
            check_size(draws, draw_bytes, "Ask for fewer, or give max_sweeps, which thins.")
            warmup = min(max(draws, _LEAST_WARMUP), 1000) if warmup is None else warmup
            return cls(chains, warmup, warmup + draws, draws, False, False, longest)
        hundreds = np.clip(patience * _CHAIN_WORK // work // 100, 1, patience * 100)
        most = most or (warmup or 0) + 100 * int(hundreds)
        capacity = min(max(THINNED_BYTES // draw_bytes, 4), MOST_DRAWS)
        first = min(_LEAST_WARMUP, most // 2) if warmup is None else warmup
        return cls(chains, first, most, capacity, True, warmup is None, longest)

    def within(self, done: int, warmup: int, steps: float) -> "Schedule":
        """Plan for chains that have time for so many more ``steps``, given their last ``warmup``.

        A warm-up that has not ended gets at most half of all the sweeps. A few draws always follow
        it, however late that makes the fit.
        """
        end = int(min(done + max(steps, 0), self.sweeps))
        if done < warmup:
            warmup = max(done, min(self.warmup, end // 2) if end < self.sweeps else self.warmup)
        end = min(max(end, warmup + LEAST_DRAWS), self.sweeps)
        halving = self.halving and (end == self.sweeps or end >= 2 * LEAST_DRAWS)
        return replace(self, warmup=warmup, sweeps=end, halving=halving)

    def resumed(self, chains: Chains, sweeps: int | None) -> "Schedule":
        """Plan for so many more sweeps after any warm-up, or for as many as this one allows."""
        done, spacing = next(iter(chains.series.values())).shape[1] - 1, np.diff(chains.steps[-2:])
        own = replace(
            self, warmup=chains.warmup, sweeps=max(done, chains.warmup) + (sweeps or self.sweeps)
        )
        if done > chains.warmup:
            own = replace(own, halving=False, settled=done, thinning=int(spacing.max(initial=1)))
        if sweeps is None:
            return own
        draw_bytes = sum(values[:, 0].nbytes for values in chains.kept.values())
        check_size(len(chains.steps) + sweeps // own.thinning, draw_bytes, "Ask for fewer sweeps.")
        return replace(own, capacity=sweeps, stops_early=False, halving=False)

    def next_round(self, done: int) -> int:
        """Return the sweeps of the next round: few at first, and none across warm-up's end."""
        end = self.warmup if done < self.warmup else self.sweeps
        return min(done // 2 + 1, self.longest_round, end - done)

    def keeps(self, steps: np.ndarray) -> np.ndarray:
        """Mark the sweeps to keep, given that the last of them is the latest.

        During warm-up these are its second half, so that there is always a result to give.
        """
        done = int(steps[-1])
        if done <= self.warmup:
            discarded = done // 2 if done else -1
        else:
            discarded = max(self.warmup, min(done // 2, max(_SETTLED, done // 5)) * self.halving)
        discarded, thinning = max(discarded, self.settled), self.thinning
        while done - discarded > thinning * self.capacity:
            thinning *= 2
        return (steps <= self.settled) | ((steps > discarded) & (steps % thinning == 0))


def check_size(draws: int, draw_bytes: int, advice: str) -> None:
    """Refuse draws that would take too much memory."""
    if draws * draw_bytes > MAX_BYTES:
        raise InputError(
            f"{draws:,} draws need {draws * draw_bytes / 2**30:,.0f} GB, above the limit "
            f"of {MAX_BYTES // 2**30} GB. {advice}"
        )
