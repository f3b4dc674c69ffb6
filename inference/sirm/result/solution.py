"""The inside of the SIRM's result."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.solution import Progress, Solution
from inference.core.summary import Overview
from inference.sirm.result import overview
from inference.sirm.result.blocks import block_table
from inference.sirm.result.draws import Draws, by_domain, draw_probabilities, spaced
from inference.sirm.result.estimate import point_estimate
from ppl_models.data.pairs import Pairs
from ppl_models.model import revised
from ppl_models.sirm.model import SIRM
from ppl_models.sirm.simulation import draw_links
from ppl_models.stored import stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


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
        model = revised(model, truncation=max(model.truncation, int(labels.max()) + 1))
        return cls(model=model, data=data, progress=progress, draws=draws, labels=labels)

    @cached_property
    def estimate(self) -> list[np.ndarray]:
        return by_domain(self.data, self.labels + 1)

    @cached_property
    def relevance(self) -> np.ndarray:
        return (self.draws.flat > 0).mean(axis=0)

    @cached_property
    def blocks(self) -> pd.DataFrame:
        return block_table(self.model, self.data, self.draws, self.estimate)

    @cached_property
    def labelled(self) -> "xr.Dataset":
        from inference.sirm.result.export import labelled_draws

        return labelled_draws(self.data, self.draws, self.estimate)

    def outcomes(self, sources: np.ndarray, targets: np.ndarray, linked: Any) -> np.ndarray:
        """Return the posterior probability that each pair has the given outcome."""
        chosen, total = self.draws.averaged(self.data), np.zeros(len(sources))
        side = 1 - np.asarray(linked, int)
        for slots, shapes in self.draws.posteriors(self.model, self.data, chosen):
            total += (shapes / shapes.sum(axis=0))[side, slots[0][sources], slots[-1][targets]]
        return total / len(chosen)

    def held_out(self, hidden: Any) -> np.ndarray:
        return np.log(self.outcomes(*hidden))

    def partition(self) -> np.ndarray:
        return self.estimate[0] - 1

    def headline(self) -> str:
        return overview.headline(self.model, self.data, self.estimate)

    def overview(self) -> Overview:
        relevance, series = by_domain(self.data, self.relevance), self.draws.series
        return overview.overview(
            self.model, self.data, self.estimate, relevance, series, self.blocks
        )

    def plot_clusters(self) -> "Figure":
        from inference.sirm.result.plots import plot_relation

        relevance = by_domain(self.data, self.relevance) if self.model.relevance else None
        return plot_relation(self.data, self.estimate, relevance, self.blocks, self.headline())

    def check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        from inference.sirm.result.checks import check_pairs

        data, chosen = self.data, spaced(len(self.draws.flat), draws)
        replicates = (
            draw_links(data, slots, draw_probabilities(data, shapes, rng), rng)
            for slots, shapes in self.draws.posteriors(self.model, data, chosen)
        )
        return check_pairs(data, self.estimate, replicates, rng)

    def groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
        from inference.sirm.result.export import groups

        return groups(self.model, self.data, self.draws, self.estimate, predictive, rng)
