"""The result of fitting a SIRM, by either engine."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.result import Fit
from inference.sirm.result.draws import by_domain
from inference.sirm.result.sites import site_values
from inference.sirm.result.solution import SIRMSolution
from ppl_models.data.relation_input import locate, pair_frame
from ppl_models.errors import InputError, show
from ppl_models.sirm.model import SIRM

if TYPE_CHECKING:
    import torch
    import xarray as xr


class SIRMFit(Fit[SIRM, SIRMSolution]):
    """A fitted `SIRM`: its clusters, its irrelevant nodes, and the posterior behind them.

    With two domains, `labels`, `relevance` and `n_clusters` are the rows'. The members that begin
    with ``column_`` are the columns', and None for one domain.
    """

    @property
    def labels(self) -> pd.Series:
        """Each node's cluster, numbered from 0 by decreasing size, or -1 if it is irrelevant.

        This one partition minimises, by local search, the expected variation of information from
        the draws plus the expected share of wrong relevance flags.
        """
        return self._by_node(self._solution.labels, 0, "cluster")

    @property
    def column_labels(self) -> pd.Series | None:
        """`labels` for the second domain."""
        return (
            self._by_node(self._solution.labels, 1, "cluster")
            if self._solution.data.bipartite
            else None
        )

    @property
    def relevance(self) -> pd.Series:
        """Each node's posterior probability of being relevant."""
        return self._by_node(self._solution.relevance, 0, "relevance")

    @property
    def column_relevance(self) -> pd.Series | None:
        """`relevance` for the second domain."""
        return (
            self._by_node(self._solution.relevance, 1, "relevance")
            if self._solution.data.bipartite
            else None
        )

    @property
    def n_clusters(self) -> int:
        """The number of clusters in `labels`. The irrelevant nodes are not one."""
        return int(self._solution.estimate[0].max())

    @property
    def blocks(self) -> pd.DataFrame:
        """A row for each pair of clusters in `labels`, and one of -1 and -1 for the background.

        It has the ``row_cluster`` and ``column_cluster``, their observed ``pairs`` and ``links``,
        and the mean link ``probability`` of their pairs, with its 95% interval from ``low`` to
        ``high``. These average over the draws, so they include doubt about the clusters. An
        undirected block is listed once, and one that can hold no pair is left out.
        """
        return self._solution.blocks.copy()

    @property
    def draws(self) -> "xr.Dataset":
        """The posterior draws, by ``chain`` and ``draw``.

        ``cluster`` also has the dimension ``node``. It is -1 for an irrelevant node, and numbered
        in each draw to match `labels` best. The others are ``log_density``, ``n_clusters``,
        ``n_relevant``, ``co_membership``, ``background_probability``, ``relevance_probability``
        and the learned hyperparameters. A second domain's names begin with ``column_``.
        """
        return self._solution.labelled.copy(deep=True)

    @property
    def parameters(self) -> "dict[str, torch.Tensor]":
        """The program's sites: `labels`, the hyperparameters' means, and the rest given those."""
        import torch

        solution = self._solution
        sites = site_values(self.model, solution.data, solution.draws, solution.estimate)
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
        data, frame = self._solution.data, pair_frame(pairs, "pairs")
        sources, targets = locate(data, frame, "pairs", "A fit knows only its own nodes.").T
        if not (data.bipartite or data.self_loops) and (loops := sources == targets).any():
            raise InputError(
                f"pairs joins {show(data.nodes[sources[loops][0]])} with itself, and this relation "
                "has no self-loops. Drop such pairs, or build it with self_loops=True."
            )
        return pd.Series(
            self._solution.outcomes(sources, targets, True), frame.index, name="probability"
        )

    def _by_node(self, values: np.ndarray, domain: int, name: str) -> pd.Series:
        names = self._solution.data.domains[domain].copy()
        return pd.Series(
            by_domain(self._solution.data, values)[domain], names, name=name, copy=True
        )
