"""The network or two-domain matrix that users build."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ppl_models.data.attributes import with_attributes
from ppl_models.data.pairs import Pairs
from ppl_models.data.relation_input import encode_edges, encode_graph, encode_matrix, is_graph
from ppl_models.data.table import Table
from ppl_models.errors import InputError


class Relation:
    """Which pairs of nodes are linked: in a network, or between two domains such as user and item.

    Build one with `from_edges`, `from_matrix` or `from_networkx`. It is stored sparse, and holds
    up to 5 million nodes and 50 million links and unobserved pairs.

    A positive weight is a link, 0 is none, and NaN leaves the pair unobserved. A link that is
    listed twice is one link, and self-loops are left out unless ``self_loops=True``. A warning
    counts what these rules changed. The relation keeps its `weights` and its nodes' `attributes`.
    """

    _pairs: Pairs

    def __init__(self, *_: Any, **__: Any) -> None:
        raise InputError("Build a Relation with from_edges, from_matrix or from_networkx.")

    @classmethod
    def from_edges(
        cls,
        frame: Any,
        nodes: Any = None,
        directed: bool = False,
        bipartite: bool = False,
        missing: Any = None,
        *,
        self_loops: bool = False,
        attributes: Any = None,
    ) -> "Relation":
        """Build a relation from a list of its links.

        Args:
            frame: A frame or a list of pairs. The first two columns name the source and the
                target. A column named "weight", or a numeric third and last one, is the weight.
            nodes: Every node in order, isolated ones included, or (row nodes, column nodes) for
                two domains. By default, the nodes that are named, in the order of first mention.
            directed: Whether a link from a to b differs from a link from b to a.
            bipartite: Whether sources and targets are two domains, even where names coincide.
            missing: Pairs that were not observed, in the form of ``frame``.
            self_loops: Whether a node's pair with itself is part of the data.
            attributes: A table of what else is known of the nodes. Its index names them, or else
                its first column. For two domains it may be a pair of tables.
        """
        data = encode_edges(frame, nodes, directed, bipartite, missing, self_loops)
        return as_relation(with_attributes(data, attributes), cls)

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        directed: bool | None = None,
        bipartite: bool = False,
        *,
        self_loops: bool = False,
        attributes: Any = None,
    ) -> "Relation":
        """Build a relation from its adjacency matrix, with sources in the rows.

        Args:
            matrix: An array, a DataFrame, whose labels name the nodes, or a sparse matrix.
            directed: By default, a network is undirected if its matrix is symmetric.
            bipartite: Whether rows and columns are two domains. They always are if the matrix
                is not square, or if its rows and columns have no name in common.
            self_loops: Whether the diagonal is part of the data.
            attributes: As in `from_edges`.
        """
        data = encode_matrix(matrix, directed, bipartite, self_loops)
        return as_relation(with_attributes(data, attributes), cls)

    @classmethod
    def from_networkx(
        cls,
        graph: Any,
        *,
        bipartite: bool | None = None,
        self_loops: bool = False,
        attributes: Any = None,
    ) -> "Relation":
        """Build a relation from a networkx graph of any class.

        Args:
            graph: The graph. Its edges' "weight" attribute is the weight.
            bipartite: By default there are two domains if every node has a "bipartite" attribute
                of 0 (a row) or 1 (a column), and every edge joins the two.
            self_loops: Whether a node's pair with itself is part of the data.
            attributes: As in `from_edges`. They are added to those of the graph's nodes.
        """
        data = encode_graph(graph, bipartite, self_loops)
        return as_relation(with_attributes(data, attributes), cls)

    @property
    def nodes(self) -> pd.Index:
        """The nodes' names: the rows' for two domains."""
        return self._pairs.nodes.copy()

    @property
    def column_nodes(self) -> pd.Index | None:
        """The names of the second domain's nodes, or None for one domain."""
        return self._pairs.domains[1].copy() if self.bipartite else None

    @property
    def directed(self) -> bool:
        """Whether pairs are ordered, as they always are for two domains."""
        return self._pairs.directed

    @property
    def bipartite(self) -> bool:
        """Whether there are two domains."""
        return self._pairs.bipartite

    @property
    def self_loops(self) -> bool:
        """Whether a node's pair with itself is part of the data."""
        return self._pairs.self_loops

    @property
    def edges(self) -> pd.DataFrame:
        """The links' ``source`` and ``target``. An undirected link is listed once."""
        return named_pairs(self._pairs, self._pairs.links)

    @property
    def weights(self) -> np.ndarray | None:
        """The weight of each of `edges`, or None if they would all be 1.

        The weights of a repeated link add. An undirected link that is listed both ways with one
        weight counts once.
        """
        return None if self._pairs.weights is None else self._pairs.weights.copy()

    @property
    def attributes(self) -> pd.DataFrame:
        """A row for each node, and a column for each attribute. Column nodes follow row nodes."""
        data = self._pairs
        names = data.nodes.append(data.domains[1]) if data.bipartite else data.nodes.copy()
        if data.attributes is None:
            return pd.DataFrame(index=names)
        return data.attributes.set_axis(names).copy()

    @property
    def missing(self) -> pd.DataFrame:
        """The unobserved pairs, in the form of `edges`."""
        return named_pairs(self._pairs, self._pairs.missing)

    def to_sparse(self) -> sparse.csr_array:
        """Return the adjacency matrix, with 1 for a link and NaN for an unobserved pair."""
        data = self._pairs
        listed = np.concatenate([data.links, data.missing])
        values = np.repeat([1.0, np.nan], [len(data.links), len(data.missing)])
        if not data.directed:
            apart = listed[:, 0] != listed[:, 1]
            listed = np.concatenate([listed, listed[apart, ::-1]])
            values = np.concatenate([values, values[apart]])
        return sparse.csr_array((values, tuple(listed.T)), shape=data.shape)

    def __repr__(self) -> str:
        return f"<Relation: {describe(self._pairs)}>"


def as_relation(pairs: Pairs, cls: type[Relation] = Relation) -> Relation:
    """Wrap encoded pairs for the user."""
    relation = object.__new__(cls)
    relation._pairs = pairs
    return relation


def as_pairs(data: Any) -> Pairs:
    """Encode anything that is accepted in place of a `Relation`."""
    if isinstance(data, Pairs):
        return data
    if isinstance(data, Relation):
        return data._pairs
    if is_graph(data):
        return Relation.from_networkx(data)._pairs
    if isinstance(data, Table):
        raise InputError(
            "The SIRM models a Relation, not a Table. Use Relation.from_matrix(table.frame) if "
            "its cells are links, or else the MDGMM or MultipleCoClustering."
        )
    if _is_edge_list(data):
        raise InputError(
            "This looks like an edge list, not a matrix. Pass Relation.from_edges(data), which "
            "also takes its direction, or Relation.from_matrix(data) if it is a matrix."
        )
    return Relation.from_matrix(data)._pairs


def named_pairs(data: Pairs, listed: np.ndarray) -> pd.DataFrame:
    """Turn (pair, 2) positions into a frame of names."""
    ends = {"source": data.domains[0][listed[:, 0]], "target": data.domains[-1][listed[:, 1]]}
    return pd.DataFrame({end: names.to_flat_index() for end, names in ends.items()})


def describe(data: Pairs) -> str:
    """Say in a few words what kind of relation this is, and how large."""
    rows, columns = data.shape
    kind = "directed" if data.directed else "undirected"
    nodes = f"{rows:,} x {columns:,} nodes" if data.bipartite else f"{rows:,} nodes"
    links = f"{len(data.links):,} {'' if data.bipartite else kind + ' '}link"
    gaps = f", {len(data.missing):,} unobserved" if len(data.missing) else ""
    return f"{nodes}, {links}{'' if len(data.links) == 1 else 's'}{gaps}"


def _is_edge_list(data: Any) -> bool:
    """Whether a bare frame, array or list has two or three columns, and not only 0, 1 and gaps."""
    if isinstance(data, list) and data and isinstance(data[0], tuple | list):
        data = pd.DataFrame(data) if len(data[0]) in (2, 3) else None
    if not isinstance(data, pd.DataFrame | np.ndarray) or data.ndim != 2:
        return False
    if data.shape[1] not in (2, 3) or data.shape[0] == data.shape[1]:
        return False
    ends = pd.DataFrame(data).iloc[:, :2].astype(object)
    return not (ends.isin([0, 1]) | ends.isna()).all(axis=None)
