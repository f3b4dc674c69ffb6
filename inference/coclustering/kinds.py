"""The families of blocks, as numbers that compiled code can take."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.families.gaussian import Gaussian
from ppl_models.coclustering.families.multinomial import Multinomial
from ppl_models.coclustering.families.poisson import Poisson

GAUSSIAN, POISSON, MULTINOMIAL = range(3)
WEIGHT, SHAPE, RATE, COUNT_SHAPE, COUNT_RATE, LEVEL, PRIORS = range(7)  # of `priors_of`
_KINDS = (Gaussian, GAUSSIAN), (Poisson, POISSON), (Multinomial, MULTINOMIAL)


@lru_cache(maxsize=1024)
def kind_of(family: Family) -> int:
    """Return a family's number."""
    return next(kind for own, kind in _KINDS if isinstance(family, own))


def priors_of(families: Iterable[Family]) -> np.ndarray:
    """Lay out a model's priors. Its families of one kind share theirs."""
    priors = np.ones(PRIORS)
    for family in families:
        if kind_of(family) == GAUSSIAN:
            priors[[WEIGHT, SHAPE, RATE]] = family.prior[1:]
        elif kind_of(family) == POISSON:
            priors[[COUNT_SHAPE, COUNT_RATE]] = family.prior
        else:
            priors[LEVEL] = family.prior[0]
    return priors
