"""The inside of the SIRM's result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.solution import Progress, Solution
from inference.core.story import Story
from inference.core.summary import Overview
from inference.diagnostics import similarity
from inference.diagnostics.chains import halves, spaced
from inference.diagnostics.partitions import agreement, shared
from inference.diagnostics.point_estimate import point_estimate
from inference.sirm.result import overview
from inference.sirm.result.blocks import block_table
from inference.sirm.result.domain import Domain
from inference.sirm.result.draws import Draws, by_domain
from inference.sirm.result.hierarchy import Hierarchy
from inference.sirm.result.recommending import likeliest_links
from ppl_models.data.pairs import Pairs
from ppl_models.model import revised
from ppl_models.sirm.collapsed import block_posteriors
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.link_weights import NormalGamma
from ppl_models.sirm.model import SIRM, likelihood_of, truncation_of
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_COMPARED = 250  # clusters; merging more, once for each chain, would hold up the summary


@stored("sirm_fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SIRMSolution(Solution[SIRM, Pairs]):
    """The draws, and the labels of both domains' nodes, end to end."""

    draws: Draws
    labels: np.ndarray

    @classmethod
    def of(cls, model: SIRM, data: Pairs, draws: Draws, progress: Progress) -> "SIRMSolution":
        """Find the point estimate, and make the program's truncation hold it."""
        labels = np.concatenate([point_estimate(slots) for slots in by_domain(data, draws.flat)])
        model = revised(model, truncation=max(truncation_of(model), int(labels.max()) + 1))
        return cls(model=model, data=data, progress=progress, draws=draws, labels=labels)

    @cached_property
    def likelihood(self) -> Likelihood:
        return likelihood_of(self.model, self.data)

    @cached_property
    def estimate(self) -> list[np.ndarray]:
        return by_domain(self.data, self.labels + 1)

    @cached_property
    def domains(self) -> list[Domain]:
        parts = enumerate(by_domain(self.data, self.draws.flat))
        return [Domain(self.likelihood, self.estimate, *part) for part in parts]

    @cached_property
    def broad_agreement(self) -> float:
        """The mean adjusted Rand index between the broad groups that the chains give alone."""
        size, found = self.domains[0].hierarchy.broad, []
        for chain in self.draws.slots:
            own = [point_estimate(slots) + 1 for slots in by_domain(self.data, chain)]
            found.append(Hierarchy.of(self.likelihood, own, 0).labels(max(size, 1)) + 1)
        return float(np.mean([agreement(*pair) for pair in combinations(found, 2)]))

    @cached_property
    def blocks(self) -> pd.DataFrame:
        return block_table(self.model, self.likelihood, self.draws, self.estimate)

    @cached_property
    def labelled(self) -> "xr.Dataset":
        from inference.sirm.result.export import labelled_draws

        return labelled_draws(self.data, self.draws, self.estimate)

    def outcomes(self, sources: np.ndarray, targets: np.ndarray, linked: Any) -> np.ndarray:
        """Return the posterior probability that each pair has the given outcome."""
        chosen, total = self.draws.averaged(self.data), np.zeros(len(sources))
        likelihood = self.likelihood
        for slots, shapes in self.draws.posteriors(self.model, likelihood, chosen):
            means = likelihood.mean(shapes)[slots[0][sources], slots[-1][targets]]
            chances = likelihood.chances(means, sources, targets)
            total += np.where(linked, chances, 1 - chances)
        return total / len(chosen)

    def held_out(self, hidden: Any) -> np.ndarray:
        found = np.log(self.outcomes(*hidden[:3]))
        if len(hidden) > 3:
            sources, targets, weights = (hidden[at][hidden[2]] for at in (0, 1, 3))
            found[hidden[2]] += self._weight_densities(sources, targets, weights)
        return found

    def _weight_densities(
        self, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return the log density of some pairs' weights, given that they are linked."""
        likelihood, logs = self.likelihood, self.likelihood.log_weights
        assert logs is not None
        y, chosen = logs.standardised(sources, targets, weights), self.draws.averaged(self.data)
        joint, links = np.full(len(y), -np.inf), np.zeros(len(y))
        for slots, shapes in self.draws.posteriors(self.model, likelihood, chosen):
            own = shapes[:, slots[0][sources], slots[-1][targets]]
            chances = likelihood.chances(likelihood.mean(own), sources, targets)
            joint = np.logaddexp(joint, np.log(chances) + NormalGamma.of(own[2:]).log_predictive(y))
            links += chances
        return joint - np.log(links) + logs.log_jacobian(weights)

    def partition(self) -> np.ndarray:
        return self.estimate[0] - 1

    @property
    def domain_sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.data.domains))

    def together(self, pairs: np.ndarray) -> np.ndarray:
        draws = self.draws
        parts = halves(draws.slots) if draws.block_shapes is None else [draws.flat]
        return np.array([[shared(slots - 1, pairs)] for slots in parts])

    @property
    def index(self) -> pd.Index:
        return self.data.nodes

    def similarity(self, rows: np.ndarray, view: int = 0) -> np.ndarray:
        return similarity.of_draws(self.draws.flat[:, rows] - 1)

    def headline(self) -> str:
        return overview.headline(self.model, self.domains)

    def overview(self) -> Overview:
        return self._overview

    @cached_property
    def _overview(self) -> Overview:
        rows, unsettled = self.domains[0], len(self.draws.slots) > 1 and not self.converged
        compared = unsettled and 1 < rows.n_clusters <= _MOST_COMPARED
        alike = self.broad_agreement if compared else None
        return overview.overview(self.model, self.domains, self.blocks, alike)

    def story(self) -> Story:
        from inference.sirm.result.story import story

        return story(self.model, self.domains, self.overview(), self.plots(), self.converged)

    def plots(self) -> "dict[str, Callable[[], Figure]]":
        from inference.sirm.result.dendrogram import plot_hierarchy

        own = {"network": self.plot_network, "hierarchy": lambda: plot_hierarchy(self.domains)}
        return own | super().plots()

    def plot_network(self, attribute: Any = None) -> "Figure":
        from inference.sirm.result.network import plot_network

        return plot_network(self.domains, self.headline(), attribute)

    def plot_clusters(self) -> "Figure":
        from inference.sirm.result.plots import plot_relation

        return plot_relation(self.domains, self.model.relevance, self.blocks, self.headline())

    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        from inference.sirm.result.checks import check_pairs

        data = self.data if self.model.weighted else replace(self.data, weights=None)
        return check_pairs(data, self.estimate, self._replicates(draws, rng), rng)

    def _replicates(self, count: int, rng: np.random.Generator) -> Iterator[Pairs]:
        likelihood, chosen = self.likelihood, spaced(len(self.draws.flat), count)
        for slots, shapes in self.draws.posteriors(self.model, likelihood, chosen):
            links = likelihood.replicate(slots, likelihood.draw_blocks(shapes, rng), rng)
            weights = None
            if self.model.weighted:
                moments = likelihood.draw_weight_blocks(shapes, rng)
                weights = likelihood.draw_weights(slots, moments, links, rng)
            yield replace(self.data, links=links, weights=weights)

    def recommend(self, sources: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray]:
        """Return some nodes' likeliest missing links, and their probabilities."""
        data, likelihood = self.data, self.likelihood
        hyper, counts = (
            self.draws.mean_hyper(self.model, data),
            likelihood.statistics(self.estimate),
        )
        means = likelihood.mean(block_posteriors(data, counts, hyper))
        chances, draws = partial(self.outcomes, linked=True), len(self.draws.averaged(data))
        return likeliest_links(self.domains, means, chances, draws, sources, wanted)

    def groups(
        self, predictive: bool, prior: bool, rng: np.random.Generator
    ) -> "dict[str, xr.Dataset]":
        from inference.sirm.result.export import groups

        return groups(
            self.model, self.likelihood, self.draws, self.estimate, predictive, rng, prior
        )
