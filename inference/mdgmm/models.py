"""Reaches either model from its structure. The layered one is imported on use, with torch."""

from collections.abc import Mapping

import numpy as np

from inference.core.isolation import one_thread
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.factor_mixture import starts as mixture
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.starts.partitions import Partitions
from ppl_models.mdgmm.factor_mixture.parameters import from_sites
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import Structure


def estimate_of(model: Structure, sites: Mapping[str, np.ndarray]) -> Estimate:
    """Invert `Estimate.sites`."""
    if isinstance(model, FactorMixture):
        return MixtureEstimate(model, from_sites(model, sites))
    from inference.mdgmm.deep.estimate import LayeredEstimate

    return LayeredEstimate.of(model, sites)


def first_estimate(
    model: Structure, partitions: Partitions, clusters: np.ndarray, rng: np.random.Generator
) -> Estimate:
    """Return values that put the rows of ``partitions`` in the given clusters."""
    if isinstance(model, FactorMixture):
        return mixture.first_estimate(model, partitions, clusters, rng)
    from inference.mdgmm.deep import starts as layered

    with one_thread():
        return layered.first_estimate(model, partitions.design, clusters, rng)
