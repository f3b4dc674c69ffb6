"""Whether clusters are flat: each has one dense block, and all the other blocks are alike.

That is the planted partition model. Under it no two clusters belong together more than any others
do, so there are no broad groups to find, however much the clusters differ in size or density.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, gammainc

from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood, Plain

_SIGNIFICANCE = 0.005  # of each of the two tests


def is_flat(likelihood: Likelihood, partition: Partition, domain: int) -> bool:
    """Whether a domain's other blocks share one probability, or with degree correction one rate."""
    scales = [likelihood]
    if likelihood.corrected:  # groups of unequal sizes cannot share both
        scales.append(replace(Plain.of(likelihood.data), log_weights=likelihood.log_weights))
    return any(_share_parameters(own, partition, domain) for own in scales)


def _share_parameters(likelihood: Likelihood, partition: Partition, domain: int) -> bool:
    """Test the other blocks' own parameters against one set for all, by the likelihood ratio."""
    data, blocks = likelihood.data, likelihood.statistics(partition)[:, 1:, 1:].astype(float)
    if domain:
        blocks = blocks.mT
    if not blocks.size:
        return False
    clusters = np.arange(blocks.shape[1])
    rates = likelihood.mean(blocks[:2] + 1e-30)
    others = blocks[:2].sum(axis=0) > 0  # a block may have no observed pair
    if data.bipartite:
        dense = np.where(others, rates, 0).argmax(axis=1)
        if len(np.unique(dense)) < len(dense):
            return False
    else:
        dense = clusters
    others[clusters, dense] = False
    if not data.directed:
        others = np.triu(others)
    if others.sum() < 2:
        return False
    apart, pooled = blocks[:, others], blocks[:, others].sum(axis=1)
    if likelihood.log_weights is None and (rates[clusters, dense] <= likelihood.mean(pooled)).any():
        return False  # such a cluster is a periphery, and no community
    # Among many sparse blocks, a few that are tied add little to the deviance. So each is also
    # tested alone, by its Poisson tail with Bonferroni's bound.
    exposure = apart[1] if likelihood.corrected else apart[0] + apart[1]
    tails = gammainc(apart[0].clip(1), exposure * likelihood.mean(pooled))[apart[0] > 0]
    if (tails * len(exposure) < _SIGNIFICANCE).any():
        return False
    deviance = 2 * (likelihood.highest(apart).sum() - likelihood.highest(pooled[:, None]).sum())
    freedom = apart.shape[1] - 1
    if likelihood.log_weights is not None:  # a block with links has a mean and a variance too
        freedom += 2 * max(int(np.count_nonzero(apart[0])) - 1, 0)
    return bool(chdtrc(freedom, max(deviance, 0)) > _SIGNIFICANCE)
