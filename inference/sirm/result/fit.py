"""The result of fitting a SIRM, by any engine."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from inference.core.result import Fit
from inference.sirm.result.domain import Domain
from inference.sirm.result.solution import SIRMSolution
from inference.text import plural
from ppl_models.data.relation_input import locate, pair_frame
from ppl_models.errors import InputError, check_whole, show, warn
from ppl_models.sirm.model import SIRM

if TYPE_CHECKING:
    import torch
    import xarray as xr


class SIRMFit(Fit[SIRM, SIRMSolution]):
    """A fitted `SIRM`: its clusters, its irrelevant nodes, and the posterior behind them.

    With two domains, `labels`, `certainty`, `relevance` and `n_clusters` are the rows'. The members
    that begin with ``column_`` are the columns', and None for one domain.
    """

    @property
    def labels(self) -> pd.Series:
        """Each node's cluster, numbered from 0 by decreasing size, or -1 if it is irrelevant.

        The clusters are those that minimise, by local search, the expected variation of information
        from the draws. Each node then has the one that it is in most often: see `certainty`.
        """
        return self._rows.series(self._rows.slots - 1, "cluster")

    @property
    def column_labels(self) -> pd.Series | None:
        """`labels` for the second domain."""
        columns = self._columns
        return columns.series(columns.slots - 1, "cluster") if columns else None

    @property
    def certainty(self) -> pd.Series:
        """Each node's posterior probability of having its label."""
        return self._rows.series(self._rows.certainty, "probability")

    @property
    def column_certainty(self) -> pd.Series | None:
        """`certainty` for the second domain."""
        columns = self._columns
        return columns.series(columns.certainty, "probability") if columns else None

    @property
    def relevance(self) -> pd.Series:
        """Each node's posterior probability of being relevant."""
        return self._rows.series(self._rows.relevance, "relevance")

    @property
    def column_relevance(self) -> pd.Series | None:
        """`relevance` for the second domain."""
        columns = self._columns
        return columns.series(columns.relevance, "relevance") if columns else None

    @property
    def n_clusters(self) -> int:
        """The number of clusters in `labels`. The irrelevant nodes are not one."""
        return self._rows.n_clusters

    @property
    def blocks(self) -> pd.DataFrame:
        """A row for each pair of clusters in `labels`, and one of -1 and -1 for the background.

        It has the ``row_cluster`` and ``column_cluster``, their observed ``pairs`` and ``links``,
        and the mean link ``probability`` of their pairs, with its 95% interval from ``low`` to
        ``high``. These average over the draws, so they include doubt about the clusters. An
        undirected block is listed once, and one that can hold no pair is left out. With degree
        correction, the probability is a pair's mean count, capped at 1. The background's is that of
        each draw's own irrelevant nodes, which can differ from those in `labels`.
        """
        return self._solution.blocks.copy()

    @property
    def draws(self) -> "xr.Dataset":
        """The posterior draws, by ``chain`` and ``draw``.

        ``cluster`` also has the dimension ``node``. It is -1 for an irrelevant node, and numbered
        in each draw to match `labels` best. The others are ``log_density``, ``n_clusters``,
        ``n_relevant``, ``co_membership``, ``background_probability``, ``relevance_probability``
        and the learned hyperparameters. A second domain's names begin with ``column_``. Degree
        correction adds ``background_rate``. A variational fit's hyperparameters are point
        estimates, repeated in every draw. ArviZ's ``constant_data`` also has each of them once.
        """
        return self._solution.labelled.copy(deep=True)

    @property
    def parameters(self) -> "dict[str, torch.Tensor]":
        """The program's sites: `labels`, the hyperparameters' means, and the rest given those.

        After `SVI` it also has the parameters and latent sites that a subclass adds.
        """
        import torch

        from inference.sirm.result.sites import site_values

        solution = self._solution
        sites = site_values(self.model, solution.likelihood, solution.draws, solution.estimate)
        return sites | {name: torch.tensor(value) for name, value in solution.added.items()}

    def coarsen(self, n_clusters: int | None = None, *, columns: bool = False) -> pd.Series:
        """Return `labels` with its clusters merged into broader groups.

        Clusters merge two at a time, always those that lose least likelihood, so the levels are
        nested. Groups are numbered from 0 by decreasing size, and irrelevant nodes stay -1.

        Args:
            n_clusters: The most groups. By default, the level whose likelihood is highest
                once each split pays for the detail that it adds.
            columns: Whether to merge the second domain's clusters, and not the first's.
        """
        domain = self._columns if columns else self._rows
        if domain is None:
            raise InputError("columns=True has no use in a relation with one domain.")
        if n_clusters is None:
            n_clusters = domain.hierarchy.broad
        elif check_whole("n_clusters", n_clusters) > domain.n_clusters:
            warn(
                f"n_clusters is {n_clusters}, but the fit has only "
                f"{plural(domain.n_clusters, f'{domain.kind}cluster')}, so none were merged."
            )
        return domain.series(domain.hierarchy.labels(n_clusters), "cluster")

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

    @property
    def _rows(self) -> Domain:
        return self._solution.domains[0]

    @property
    def _columns(self) -> Domain | None:
        return self._solution.domains[1] if self._solution.data.bipartite else None
