"""How long the chains run, and which sweeps they keep."""

from dataclasses import dataclass

import numpy as np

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
    ``halving``, the first half of the sweeps is discarded too, or of a long run less.
    """

    chains: int
    warmup: int
    sweeps: int
    capacity: int
    stops_early: bool
    halving: bool
    longest_round: int

    @classmethod
    def of(cls, engine: CollapsedGibbs, items: int, work: int, patience: int = 1) -> "Schedule":
        """Fill in the defaults, given the labels in a draw and a sweep's worth of updates.

        ``patience`` multiplies the sweeps after which chains give up.
        """
        chains, draws, warmup, most = engine.chains, engine.draws, engine.warmup, engine.max_sweeps
        longest, draw_bytes = min(max(_ROUND_WORK // work, 1), 500), 2 * items * chains
        if draws is not None:
            if draws * draw_bytes > MAX_BYTES:
                raise InputError(
                    f"{draws:,} draws need {draws * draw_bytes / 2**30:,.0f} GB, above the limit "
                    f"of {MAX_BYTES // 2**30} GB. Ask for fewer, or give max_sweeps, which thins."
                )
            warmup = min(max(draws, _LEAST_WARMUP), 1000) if warmup is None else warmup
            return cls(chains, warmup, warmup + draws, draws, False, False, longest)
        hundreds = np.clip(patience * _CHAIN_WORK // work // 100, 1, patience * 100)
        most = most or (warmup or 0) + 100 * int(hundreds)
        capacity = min(max(THINNED_BYTES // draw_bytes, 4), MOST_DRAWS)
        first = min(_LEAST_WARMUP, most // 2) if warmup is None else warmup
        return cls(chains, first, most, capacity, True, warmup is None, longest)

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
        thinning = 1
        while done - discarded > thinning * self.capacity:
            thinning *= 2
        return (steps > discarded) & (steps % thinning == 0)
