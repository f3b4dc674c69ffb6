"""The factor mixture's sweep, on the record of parameters that EM uses."""

from collections.abc import Mapping

import numpy as np

from inference.mdgmm.chain import Sampler, State, permuted, standardise_links
from inference.mdgmm.compiled.arrays import Form
from inference.mdgmm.compiled.draw_links import draw_links
from inference.mdgmm.compiled.draw_regressions import Room
from inference.mdgmm.compiled.moves import draw_dirichlet
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.factor_mixture.birth_death import birth_or_death
from inference.mdgmm.factor_mixture.conditionals import draw_columns
from inference.mdgmm.factor_mixture.draw_labels import cluster_scores, draw_labels
from inference.mdgmm.factor_mixture.draw_membership import draw_membership
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.factor_mixture.factor_moves import move_factors
from inference.mdgmm.factor_mixture.prior import prior_of
from inference.mdgmm.factor_mixture.split_merge import split_or_merge
from ppl_models.mdgmm.factor_mixture.parameters import Parameters, free_sites
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import Design


class MixtureSampler(Sampler[Parameters]):
    """A row's path is its cluster, and its latents are the common factors."""

    structure: FactorMixture

    def from_mode(
        self, mode: Estimate, paths: np.ndarray, centres: np.ndarray
    ) -> tuple[Parameters, np.ndarray]:
        assert isinstance(mode, MixtureEstimate)
        values = Parameters(*map(np.copy, mode.values))
        standardise_links(self.structure.layout, values.offsets, values.loadings, values.cuts)
        return values._replace(slopes=values.slopes - values.slopes.mean(axis=0)), centres

    def form(self, values: Parameters) -> Form:
        return MixtureEstimate(self.structure, values).form

    def draw_parameters(
        self, state: State[Parameters], design: Design, learning: float, room: Room, moving: bool
    ) -> None:
        model, values, rows, chance = self.structure, state.values, state.rows, state.chance
        if moving and model.sparse:
            split_or_merge(model, values, design, rows, chance)
            scores = cluster_scores(model, values, design, rows)
            draw_labels(model, scores, design, rows, chance)
            birth_or_death(model, values, scores, design, rows, chance)
        prior, members = prior_of(model), rows.paths == np.arange(model.n_clusters)[:, None]
        regressors = np.vstack([rows.latents, members, np.ones(len(rows.paths))])
        if values.slopes[1:].size:
            draw_membership(values, design.terms, members.T, model.scales, chance)
        else:
            values.weights[:] = np.bincount(rows.paths, minlength=model.n_clusters)
            draw_dirichlet(chance.stream, values.weights[None], model.scales.weight_concentration)
        if model.layout.continuous:
            draw_columns(values, design, regressors, prior, room, chance)
        if model.layout.has_links:
            links = (
                values.offsets,
                values.loadings,
                values.cuts,
                values.dispersion,
                design,
                regressors,
            )
            draw_links(
                *links, prior.regression, values.factor_variance, rows, learning, room, chance
            )
        if moving and model.common_factors:
            free = float(model.layout.freedom.sum())
            move_factors(values, rows.latents, rows.paths, prior, free, room.vectors, chance)

    def series(self, trace: Parameters) -> dict[str, np.ndarray]:
        prior, series = self.structure.regression_prior, {}
        if self.structure.n_clusters > 1:
            away = trace.offsets - trace.weights[:, None] @ trace.offsets
            series["variance_between"] = (trace.weights * (away**2 @ prior.offset)).sum(axis=1)
        if trace.slopes[:, 1:].size:
            series["variance_of_slopes"] = (trace.slopes**2).mean(axis=(1, 2))
        if self.structure.common_factors:
            series["variance_within"] = (trace.loadings**2).sum(axis=2) @ prior.loading
        return series

    def noise(self, trace: Parameters) -> np.ndarray:
        return (trace.weights[:, None] @ trace.noise)[:, 0]

    def relabelled(
        self, trace: Parameters, names: Mapping[str, np.ndarray], paths: np.ndarray
    ) -> Parameters:
        by_cluster = "weights", "offsets", "noise", "slopes"
        return trace._replace(
            **{name: permuted(getattr(trace, name), paths) for name in by_cluster}
        )

    def sites(self, trace: Parameters) -> dict[str, np.ndarray]:
        return free_sites(self.structure, trace)

    def loadings_prior(self, trace: Parameters) -> np.ndarray:
        squares = self.structure.regression_prior.loading @ trace.loadings**2
        return -(squares / trace.factor_variance).sum(axis=1) / 2

    def turned(self, trace: Parameters, mode: Parameters) -> Parameters:
        """Use Procrustes's rotation, and sort the factors' variances."""
        target = mode.loadings * self.structure.regression_prior.loading[:, None]
        left, _, right = np.linalg.svd(trace.loadings.mT @ target)
        variance = -np.sort(-trace.factor_variance)
        return trace._replace(loadings=trace.loadings @ left @ right, factor_variance=variance)
