"""The result of fitting a SIRM, by any engine."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.core.result import Fit
from inference.sirm.result import attributes
from inference.sirm.result.domain import Domain
from inference.sirm.result.newcomers import Newcomers
from inference.sirm.result.solution import SIRMSolution
from inference.text import plural
from ppl_models.data.edge_roles import by_names
from ppl_models.data.relation import named_pairs
from ppl_models.data.relation_input import locate, pair_frame
from ppl_models.errors import InputError, check_whole, listing, show, warn
from ppl_models.sirm.model import SIRM

if TYPE_CHECKING:
    import networkx as nx
    import torch
    import xarray as xr
    from matplotlib.figure import Figure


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

        A weighted fit adds each block's typical ``weight``: the geometric mean that it expects of
        the block's links.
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
                once each split pays for the detail that it adds. Clusters that have no broader
                structure then stay as they are.
            columns: Whether to merge the second domain's clusters, and not the first's.
        """
        domain = self._domain(columns)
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
        frame = by_names(frame, data.directed and not data.bipartite)
        sources, targets = locate(data, frame, "pairs", "A fit knows only its own nodes.").T
        if not (data.bipartite or data.self_loops) and (loops := sources == targets).any():
            raise InputError(
                f"pairs joins {show(data.nodes[sources[loops][0]])} with itself, and this relation "
                "has no self-loops. Drop such pairs, or build it with self_loops=True."
            )
        return pd.Series(
            self._solution.outcomes(sources, targets, True), frame.index, name="probability"
        )

    def recommend(self, n: int = 10, nodes: Any = None) -> pd.DataFrame:
        """Return each node's likeliest missing links, without scoring every pair.

        A missing link is a pair that has no link or was not observed. Where the pairs are too many
        to score, each node gets a shortlist from the clusters that it is likely to be in. A
        near-tie can then be left out, though the probabilities are always `predict_links`'s.

        Args:
            n: How many for each node. One that has fewer missing links gets them all.
            nodes: The sources, by name. By default all the nodes, or of two domains the rows.

        Returns:
            ``source``, ``target`` and ``probability``, with each source's likeliest first.
        """
        data, sources = self._solution.data, np.arange(len(self._rows.names))
        if nodes is not None:
            one = isinstance(nodes, str) or not np.iterable(nodes)
            one |= isinstance(nodes, tuple) and nodes in data.nodes.to_flat_index()
            names = pd.Index([nodes] if one else list(nodes), tupleize_cols=False).unique()
            sources = data.nodes.to_flat_index().get_indexer(names)
            if (sources < 0).any():
                raise InputError(
                    f"nodes names {listing(names[sources < 0])}, not among the fit's "
                    f"{self._rows.kind}nodes ({listing(data.nodes, 3)})."
                )
        pairs, chances = self._solution.recommend(sources, check_whole("n", n))
        return named_pairs(data, pairs).assign(probability=chances)

    def predict(self, edges: Any) -> pd.Series:
        """Return each new node's likeliest cluster, or -1 if irrelevant. See `predict_proba`."""
        chances = self.predict_proba(edges)
        labels = chances.columns.to_numpy()[chances.to_numpy().argmax(axis=1)]
        return pd.Series(labels, chances.index, name="cluster")

    def predict_proba(self, edges: Any) -> pd.DataFrame:
        """Place new nodes among the fitted clusters, by their links to the known nodes.

        A new node has no link to any known node that it is not listed with. The fit stays as it
        is, so no new cluster is opened, and links between two new nodes are not used. Each draw's
        blocks are taken at their posterior means.

        Args:
            edges: An edge list as `Relation.from_edges` takes, a `Relation` or a graph. Any name
                that the fit lacks is a new node. With two domains, they are all rows or all
                columns. A weighted fit uses the weights, if there are any.

        Returns:
            A row for each new node, and a column for each cluster. The last, -1, is irrelevance.
        """
        solution, new = self._solution, Newcomers.of(self._solution.likelihood, edges)
        chances = new.probabilities(self.model, solution.draws, solution.estimate)
        clusters = pd.Index(np.arange(chances.shape[1]) - 1, name="cluster")
        table = pd.DataFrame(chances, new.names.rename("node"), clusters)
        return table[[*clusters[1:], -1] if self.model.relevance else clusters[1:]]

    def profiles(self, frame: Any = None, *, columns: bool = False) -> pd.DataFrame:
        """Show how each cluster's attributes differ from all the nodes', most distinctive first.

        Args:
            frame: Other attributes, as a frame whose index or first column names the nodes, or a
                `Table` whose index does. By default the relation's own, less any that cannot be
                typed, which a warning names.
            columns: Whether to describe the second domain's clusters, and not the first's.

        Returns:
            A line for each ``cluster`` of `labels` and numeric ``column``, or each ``level`` of a
            discrete one. ``value`` is the mean, with its standard ``deviation``, or the level's
            share. ``overall`` is that of all the nodes, and ``effect`` is the difference in their
            standard deviations. ``cells`` counts the values behind it.
        """
        return attributes.profiles(self._domain(columns), frame)

    def plot(self, kind: str = "clusters", *, colour: Hashable = None) -> "Figure":
        """Draw a matplotlib figure.

        Args:
            kind: "clusters" for the sorted matrix, "network" for nodes and links, "hierarchy" for
                the merges of `coarsen`, "diagnostics", "checks" or "similarity".
            colour: An attribute by which to colour the "network", in place of the clusters.
        """
        if colour is None:
            return super().plot(kind)
        if kind != "network":
            raise InputError(f'colour is for the plot "network", not for {show(kind)}.')
        return self._solution.plot_network(colour)

    def to_networkx(self) -> "nx.Graph":
        """Return the relation as a graph, with its weights, its attributes and what was found.

        Each node has ``cluster``, ``coarse_cluster``, ``certainty`` and ``relevance``. One of those
        begins with ``found_`` if an attribute has its name. Two domains are told apart by
        ``bipartite``, and if they share any name, nodes are ("row", name) and ("column", name).
        """
        from inference.sirm.result.graphs import to_networkx

        return to_networkx(self._solution.domains)

    def _domain(self, columns: bool) -> Domain:
        domain = self._columns if columns else self._rows
        if domain is None:
            raise InputError("columns=True has no use in a relation with one domain.")
        return domain

    @property
    def _rows(self) -> Domain:
        return self._solution.domains[0]

    @property
    def _columns(self) -> Domain | None:
        return self._solution.domains[1] if self._solution.data.bipartite else None
