"""The settings of the collapsed Gibbs sampler."""

from dataclasses import dataclass

from inference.engines.base import Engine
from inference.engines.mcem import MCEM, check_search
from ppl_models.errors import InputError, check_whole


@dataclass(frozen=True, kw_only=True)
class CollapsedGibbs(Engine):
    """Markov chain Monte Carlo, for every model. The first use for each compiles it, once.

    It moves partitions, singly and by splits and merges, with the blocks integrated out. For a
    model that `MCEM` fits, it samples the architecture that `MCEM` chooses.

    By default the chains run until R-hat is at most 1.05 and the effective sample size at least
    200 for every label-free quantity, or until ``max_sweeps``. Their draws are thinned
    to 1,000 draws each and to 128 MB in all.

    Args:
        draws: Keep exactly this many draws from each chain, with no thinning or stopping rule.
        warmup: The sweeps discarded first. By default, half of all the sweeps, from 50 to 500, or
            a fifth if that is more. With ``draws`` it is as many as those, from 50 to 1,000.
        chains: The number of chains. Each has its own start, and ``n_jobs`` runs them in parallel.
        max_sweeps: Where a chain without ``draws`` gives up, warm-up included. By default from
            10,000 for small data, or 30,000 for a model that `MCEM` fits, down to 100 for large.
            `summary` states it.
        search: For a model that `MCEM` fits, the settings of the search that chooses its
            architecture and its first clusters. By default ``MCEM()``.
    """

    draws: int | None = None
    warmup: int | None = None
    chains: int = 4
    max_sweeps: int | None = None
    search: MCEM | None = None

    def __post_init__(self) -> None:
        check_search(self.search)
        check_whole("chains", self.chains)
        for name, least in (("draws", 1), ("warmup", 0), ("max_sweeps", 1)):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), least)
        if self.draws and self.max_sweeps:
            raise InputError("draws fixes the chains' length, so max_sweeps has no use. Give one.")
        if self.max_sweeps and (self.warmup or 0) >= self.max_sweeps:
            raise InputError("max_sweeps includes the warm-up, so it must be above warmup.")
