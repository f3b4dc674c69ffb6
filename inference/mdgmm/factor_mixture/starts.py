"""The factor mixture's first values: regressions on a partition, and on scores within it."""

import numpy as np

from inference.mdgmm.expectation import given_latents
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.starts.partitions import Partitions
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.priors import DISPERSION_MEDIAN

_DOUBT = 0.2  # the share of a factor's variance that its first scores leave open
_LINK_STEPS = 2


def first_estimate(
    model: FactorMixture, partitions: Partitions, clusters: np.ndarray, rng: np.random.Generator
) -> MixtureEstimate:
    """Return values that put the rows in the given clusters."""
    size, layout, ones = model.n_clusters, model.layout, np.ones(model.common_factors)
    (intercepts, cuts), noise = partitions.margins, np.ones((size, layout.continuous))
    offsets, loadings = np.tile(intercepts, (size, 1)), np.zeros((len(intercepts), len(ones)))
    dispersion = np.full(layout.n_dispersions, DISPERSION_MEDIAN)
    slopes = np.zeros((size, model.encoding.n_terms))
    values = Parameters(
        np.full(size, 1 / size), offsets, loadings, noise, cuts, noise[0], ones, dispersion, slopes
    )
    scores = partitions.within(clusters, model.common_factors, rng) * np.sqrt(1 - _DOUBT)
    for _ in range(_LINK_STEPS if layout.has_links else 1):
        start = MixtureEstimate(model, values)
        sums = given_latents(start.form, partitions.design, clusters, scores, np.sqrt(_DOUBT))
        values = start.regressed(sums, ones)  # no factor has faded yet
    return MixtureEstimate.settled(model, values)
