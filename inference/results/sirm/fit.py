"""The result of fitting a SIRM, by either engine."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.results.base import Fit, Progress
from inference.results.sirm import export, overview
from inference.results.sirm.blocks import block_table
from inference.results.sirm.draws import Draws, by_domain, draw_probabilities, spaced
from inference.results.sirm.estimate import point_estimate
from inference.results.sirm.sites import site_values
from inference.results.summary import Overview
from ppl_models.data.pairs import Pairs
from ppl_models.data.relation_input import locate, pair_frame
from ppl_models.errors import InputError, show
from ppl_models.sirm.model import SIRM
from ppl_models.sirm.simulation import draw_links
from ppl_models.stored import stored

if TYPE_CHECKING:
    import torch
    import xarray as xr
    from matplotlib.figure import Figure


@stored("sirm_fit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SIRMFit(Fit):
    """A fitted `SIRM`: its clusters, its irrelevant nodes, and the posterior behind them.

    With two domains, `labels`, `relevance` and `n_clusters` are the rows'. The members that begin
    with ``column_`` are the columns', and None for one domain.
    """

    model: SIRM
    _data: Pairs
    _draws: Draws
    _labels: np.ndarray

    @property
    def labels(self) -> pd.Series:
        """Each node's cluster, numbered from 0 by decreasing size, or -1 if it is irrelevant.

        This one partition minimises, by local search, the expected variation of information from
        the draws plus the expected share of wrong relevance flags.
        """
        return self._by_node(self._labels, 0, "cluster")

    @property
    def column_labels(self) -> pd.Series | None:
        """`labels` for the second domain."""
        return self._by_node(self._labels, 1, "cluster") if self._data.bipartite else None

    @property
    def relevance(self) -> pd.Series:
        """Each node's posterior probability of being relevant."""
        return self._by_node(self._relevance, 0, "relevance")

    @property
    def column_relevance(self) -> pd.Series | None:
        """`relevance` for the second domain."""
        return self._by_node(self._relevance, 1, "relevance") if self._data.bipartite else None

    @property
    def n_clusters(self) -> int:
        """The number of clusters in `labels`. The irrelevant nodes are not one."""
        return int(self._estimate[0].max())

    @property
    def blocks(self) -> pd.DataFrame:
        """A row for each pair of clusters in `labels`, and one of -1 and -1 for the background.

        It has the ``row_cluster`` and ``column_cluster``, their observed ``pairs`` and ``links``,
        and the mean link ``probability`` of their pairs, with its 95% interval from ``low`` to
        ``high``. These average over the draws, so they include doubt about the clusters. An
        undirected block is listed once, and one that can hold no pair is left out.
        """
        return self._blocks.copy()

    @property
    def draws(self) -> "xr.Dataset":
        """The posterior draws, by ``chain`` and ``draw``.

        ``cluster`` also has the dimension ``node``. It is -1 for an irrelevant node, and numbered
        in each draw to match `labels` best. The others are ``log_density``, ``n_clusters``,
        ``n_relevant``, ``co_membership``, ``background_probability``, ``relevance_probability``
        and the learned hyperparameters. A second domain's names begin with ``column_``.
        """
        return self._labelled.copy(deep=True)

    @property
    def parameters(self) -> "dict[str, torch.Tensor]":
        """The program's sites: `labels`, the hyperparameters' means, and the rest given those."""
        import torch

        sites = site_values(self.model, self._data, self._draws, self._estimate)
        return {name: torch.tensor(np.asarray(value, float)) for name, value in sites.items()}

    def predict_links(self, pairs: Any) -> pd.Series:
        """Return the posterior probability of a link for each pair, averaged over the draws.

        For an observed pair, that is the chance of a link if the pair were observed afresh. The
        average is over at most 1,000 evenly spaced draws, and as few as 40 for a large relation.

        Args:
            pairs: A frame whose first two columns name sources and targets, or a list of pairs.

        Returns:
            The probabilities, with the frame's index.
        """
        data, frame = self._data, pair_frame(pairs, "pairs")
        sources, targets = locate(data, frame, "pairs", "A fit knows only its own nodes.").T
        if not (data.bipartite or data.self_loops) and (loops := sources == targets).any():
            raise InputError(
                f"pairs joins {show(data.nodes[sources[loops][0]])} with itself, and this relation "
                "has no self-loops. Drop such pairs, or build it with self_loops=True."
            )
        return pd.Series(self._outcomes(sources, targets, True), frame.index, name="probability")

    @classmethod
    def _of(cls, model: SIRM, data: Pairs, draws: Draws, progress: Progress) -> "SIRMFit":
        """Find the point estimate, and make the program's truncation hold it."""
        labels = np.concatenate([point_estimate(slots) for slots in by_domain(data, draws.flat)])
        model = replace(model, truncation=max(model.truncation, int(labels.max()) + 1))
        return cls(model=model, _data=data, _progress=progress, _draws=draws, _labels=labels)

    @cached_property
    def _estimate(self) -> list[np.ndarray]:
        return by_domain(self._data, self._labels + 1)

    @cached_property
    def _relevance(self) -> np.ndarray:
        return (self._draws.flat > 0).mean(axis=0)

    @cached_property
    def _blocks(self) -> pd.DataFrame:
        return block_table(self.model, self._data, self._draws, self._estimate)

    @cached_property
    def _labelled(self) -> "xr.Dataset":
        return export.labelled_draws(self._data, self._draws, self._estimate)

    def _by_node(self, values: np.ndarray, domain: int, name: str) -> pd.Series:
        names = self._data.domains[domain].copy()
        return pd.Series(by_domain(self._data, values)[domain], names, name=name, copy=True)

    def _outcomes(self, sources: np.ndarray, targets: np.ndarray, linked: Any) -> np.ndarray:
        """Return the posterior probability that each pair has the given outcome."""
        chosen, total = self._draws.averaged(self._data), np.zeros(len(sources))
        side = 1 - np.asarray(linked, int)
        for slots, shapes in self._draws.posteriors(self.model, self._data, chosen):
            total += (shapes / shapes.sum(axis=0))[side, slots[0][sources], slots[-1][targets]]
        return total / len(chosen)

    def _held_out(self, hidden: Any) -> np.ndarray:
        return np.log(self._outcomes(*hidden))

    def _partition(self) -> np.ndarray:
        return self.labels.to_numpy()

    def _headline(self) -> str:
        return overview.headline(self.model, self._data, self._estimate)

    def _overview(self) -> Overview:
        relevance, series = by_domain(self._data, self._relevance), self._draws.series
        return overview.overview(
            self.model, self._data, self._estimate, relevance, series, self._blocks
        )

    def _plot_clusters(self) -> "Figure":
        from inference.plots.relation import plot_relation

        relevance = by_domain(self._data, self._relevance) if self.model.relevance else None
        return plot_relation(self._data, self._estimate, relevance, self._blocks, self._headline())

    def _check(self, draws: int, rng: np.random.Generator) -> pd.DataFrame:
        from inference.diagnostics.relation_checks import check_pairs

        data, chosen = self._data, spaced(len(self._draws.flat), draws)
        replicates = (
            draw_links(data, slots, draw_probabilities(data, shapes, rng), rng)
            for slots, shapes in self._draws.posteriors(self.model, data, chosen)
        )
        return check_pairs(data, self._estimate, replicates, rng)

    def _groups(self, predictive: bool, rng: np.random.Generator) -> "dict[str, xr.Dataset]":
        return export.groups(
            self.model, self._data, self._draws, self._estimate, self.draws, predictive, rng
        )
