"""Turns draws of an MDGMM's parameters into its result, whatever made them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inference.core.result import solution_of
from inference.core.solution import Progress
from inference.diagnostics.partitions import cluster_sizes, co_membership
from inference.diagnostics.point_estimate import point_estimate
from inference.mdgmm.chain import Sampler, State
from inference.mdgmm.em import climbed
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.factor_mixture.sampler import MixtureSampler
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.sample import Sample
from inference.mdgmm.starts.labelled import obeying
from ppl_models.mdgmm.factor_mixture.parameters import Parameters
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import Design
from ppl_models.mdgmm.model import Structure, with_sizes

_MODE_STEPS = 30


def sampler_of(model: Structure, design: Design) -> Sampler[Any]:
    """Bind a model's conditionals to a table."""
    if isinstance(model, FactorMixture):
        return MixtureSampler(model, design)
    from inference.mdgmm.deep.sampler import LayeredSampler

    return LayeredSampler(model, design)


@dataclass(frozen=True, eq=False)
class Drawn:
    """Draws through the chains: a (draw, ...) record of parameters, and each row's path."""

    sampler: Sampler[Any]
    trace: Any
    paths: np.ndarray

    @property
    def any_size(self) -> bool:
        """Whether the clusters are only room, of which each draw fills what it needs."""
        model = self.sampler.structure
        return isinstance(model, FactorMixture) and model.sparse

    @property
    def clusters(self) -> np.ndarray:
        """The (draw, row) clusters."""
        return self._cluster_of_path[self.paths]

    def series(self) -> dict[str, np.ndarray]:
        """Describe each draw by numbers that no rotation, scaling or relabelling changes."""
        model, series = self.sampler.structure, {}
        if model.n_clusters > 1:
            weights = self.trace.weights.reshape(len(self.paths), model.n_clusters, -1).sum(axis=2)
            series["largest_weight"], series["smallest_weight"] = weights.max(1), weights.min(1)
            series["co_membership"] = co_membership(self.clusters)
        if self.any_size:  # the smallest that counts is that of a filled cluster
            filled = (cluster_sizes(self.clusters) > 0).sum(axis=1)
            series["smallest_weight"] = np.sort(weights)[np.arange(len(weights)), -filled]
            series["n_clusters"] = filled
        series |= self.sampler.series(self.trace)
        if model.layout.continuous:
            series["variance_of_noise"] = self.sampler.noise(self.trace).mean(axis=1)
        return series

    def matched(self, mode: State[Any]) -> tuple["Drawn", np.ndarray]:
        """Give the draws a mode's axes, and its numbers or those of their own summary.

        The second answer is those (row,) clusters.
        """
        reference = mode.rows.paths
        if self.any_size:
            size = self.sampler.structure.n_clusters
            reference = np.minimum(point_estimate(self.paths + 1), size - 1)
            reference = obeying(reference, self.sampler.design.known, size)
            reference = np.unique(reference, return_inverse=True)[1]
        mode = replace(mode, rows=mode.rows._replace(paths=reference))
        trace, paths = self.sampler.matched(self.trace, self.paths, mode)
        return replace(self, trace=trace, paths=paths), self._cluster_of_path[reference]

    def fit(
        self,
        search: Search,
        mode: State[Any],
        series: dict[str, np.ndarray],
        progress: Progress,
        renumber: bool = True,
    ) -> MDGMMFit:
        """Build the result. ``mode`` is the search's, and the ``series`` are (chain, draw)."""
        sampler, lead = self.sampler, next(iter(series.values())).shape
        drawn, labels = self.matched(mode)
        turning = sampler.loadings_prior(self.trace) - sampler.loadings_prior(drawn.trace)
        size, holders = sampler.structure.n_clusters, None
        if self.any_size:
            holders = drawn._holders(labels)
            search = replace(search, mode=drawn._mode(holders, search))

        def sample(order: np.ndarray) -> Sample:
            numbers = np.argsort(np.append(order, np.arange(len(order), size)))
            names = {"tail_1": np.tile(numbers, (len(drawn.paths), 1))}
            trace, paths = sampler.renamed(drawn.trace, drawn.paths, names)
            sites = {n: v.reshape(*lead, *v.shape[1:]) for n, v in sampler.sites(trace).items()}
            held = None if holders is None else numbers[holders[:, order]].reshape(*lead, -1)
            clusters = self._cluster_of_path[paths].reshape(*lead, -1)
            return Sample(sites, clusters, series, held, turning.reshape(lead))

        result = search.fit(search.mode, progress, sample, renumber)
        if not self.any_size:
            return result
        solution = solution_of(result)  # its model is the one that was sampled
        filled = solution.predictor.estimate
        assert isinstance(filled, MixtureEstimate)
        whole = filled.padded(size)
        return MDGMMFit(
            replace(solution, model=with_sizes(solution.model, whole.model), sites=whole.sites())
        )

    @property
    def _cluster_of_path(self) -> np.ndarray:
        return self.sampler.structure.architecture.components["tail_1"].astype(np.int16)

    def _holders(self, labels: np.ndarray) -> np.ndarray:
        """Return the (draw, label) cluster that holds most of each label's rows."""
        members = (labels == own for own in range(labels.max() + 1))
        return np.column_stack(
            [cluster_sizes(self.paths[:, own]).argmax(axis=1) for own in members]
        )

    def _mode(self, holders: np.ndarray, search: Search) -> MixtureEstimate:
        """Climb to a mode of the summary's clusters, from their posterior means."""
        trace, model, draws = self.trace, self.sampler.structure, np.arange(len(holders))[:, None]
        assert isinstance(model, FactorMixture)
        held = {
            n: getattr(trace, n)[draws, holders] for n in ("weights", "offsets", "noise", "slopes")
        }
        means = Parameters(*(part.mean(axis=0) for part in trace._replace(**held)))
        start = MixtureEstimate.settled(
            model, means._replace(weights=means.weights / means.weights.sum())
        )
        found = climbed(start, search.rows.design, _MODE_STEPS)
        assert isinstance(found, MixtureEstimate)
        return found
