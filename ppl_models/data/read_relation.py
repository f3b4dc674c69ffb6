"""`read_relation`: a network or a two-domain relation from a file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from ppl_models.data.attributes import with_attributes
from ppl_models.data.files.ends import refuse_nodes
from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.grid import Grid
from ppl_models.data.files.reading import Reading, as_list
from ppl_models.data.files.relations import (
    Form,
    guess_form,
    open_relation,
    read_attributes,
    read_edges,
    read_matrix,
    respell,
)
from ppl_models.data.relation import Relation, as_pairs, as_relation
from ppl_models.errors import InputError, check_choice, listing


def read_relation(
    path: str | os.PathLike[str],
    *,
    form: Literal["edges", "matrix"] | None = None,
    directed: bool | None = None,
    bipartite: bool = False,
    self_loops: bool = False,
    columns: Sequence[str] | None = None,
    nodes: Any = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    sheet: str | int | None = None,
    missing: str | Sequence[Any] | None = None,
    attributes: Any = None,
) -> Relation:
    """Read a graph file, or an edge list or a matrix in any format of `read_table`.

    Graph files are GraphML, GML, GEXF, Pajek, Matrix Market and KONECT. They give their own nodes,
    direction, domains and attributes. SIF, LGL, NCOL and adjacency lists are read too. Any file may
    be in gzip.

    Node names stay as they are written, "007" and "NA" too. They become integers only if every
    one is a plain integer. In an edge list, a row with one name declares a node without a link.

    Args:
        path: The file. Its content decides its format, or its extension where that cannot.
        form: Whether the file lists links or holds a matrix. By default it is found from the file.
        directed: By default an edge list is undirected, and a matrix is if it is symmetric.
        bipartite: Whether sources and targets are two domains, even where names coincide.
        self_loops: Whether a node's pair with itself is part of the data.
        columns: An edge list's source, target and, if wanted, weight columns.
        nodes: Every node of an edge list, as in `Relation.from_edges`.
        encoding: As in `read_table`.
        separator: As in `read_table`.
        decimal: As in `read_table`.
        header: As in `read_table`.
        sheet: As in `read_table`.
        missing: Every text that marks an unobserved pair, in a weight or a matrix's cell.
        attributes: A table of the nodes' attributes, as in `Relation.from_edges`, or its file.

    Raises:
        InputError: The file is absent, damaged, ambiguous or past a limit.
    """
    reading = Reading(path, encoding, separator, decimal, header, sheet, missing)
    columns = None if columns is None else as_list(columns)
    return load_relation(reading, form, directed, bipartite, self_loops, columns, nodes, attributes)


def load_relation(
    reading: Reading,
    form: Form | None,
    directed: bool | None,
    bipartite: bool,
    self_loops: bool,
    columns: Sequence[str] | None,
    nodes: Any = None,
    attributes: Any = None,
) -> Relation:
    """Do the work of `read_relation`."""
    check_choice("form", form, (None, "edges", "matrix"))
    listed = bool(form) or columns is not None or nodes is not None
    source, options = open_relation(reading, listed), (directed, bipartite, self_loops)
    if not isinstance(source, Network):
        relation = _from_grid(source, reading, form, *options, columns, nodes)
    elif listed:
        reading.refuse(
            "a graph file gives its own nodes and links. Leave out form, columns and nodes."
        )
    else:
        relation = _from_network(source, *options)
    remembered = {name: own for name, own in reading.remembered.items() if name != "header"}
    remembered |= {"columns": tuple(columns)} if columns else {}
    if isinstance(attributes, str | os.PathLike):
        attributes = read_attributes(Reading(attributes), as_pairs(relation))
    data = with_attributes(as_pairs(relation), attributes)
    return as_relation(replace(data, read_with=tuple(remembered.items())))


def _from_network(
    network: Network, directed: bool | None, bipartite: bool, self_loops: bool
) -> Relation:
    edges, domains = network.edges, network.domains
    two, nodes = bipartite or len(domains) == 2, domains if len(domains) == 2 else domains[0]
    if two and len(domains) == 1:
        nodes = None  # the links say which are sources and which targets
    if network.directed is False and (directed or two) and len(domains) == 1:
        apart = edges[edges["source"] != edges["target"]]
        disjoint = two and set(edges["source"]).isdisjoint(edges["target"])
        turned = apart.rename(columns={"source": "target", "target": "source"})
        edges = edges if disjoint else pd.concat([edges, turned])
    directed = bool(network.directed) if directed is None else directed
    data = as_pairs(Relation.from_edges(edges, nodes, directed, two, self_loops=self_loops))
    if network.ids is not None:
        names = [name for domain in data.domains for name in domain]
        data = replace(data, ids=pd.Index([network.ids[name] for name in names]))
        if network.attributes is not None:
            rows = pd.Index(list(network.ids)).get_indexer(names)
            data = replace(data, attributes=network.attributes.iloc[rows].reset_index(drop=True))
    return as_relation(data)


def _from_grid(
    grid: Grid,
    reading: Reading,
    form: Form | None,
    directed: bool | None,
    bipartite: bool,
    self_loops: bool,
    columns: Sequence[str] | None,
    nodes: Any,
) -> Relation:
    listed = columns is not None or nodes is not None
    if columns is None and form != "matrix" and not bipartite:
        refuse_nodes(grid, reading)
    found = form or ("edges" if listed else guess_form(grid, reading))
    reading.settle("Form", "edge list" if found == "edges" else "matrix", form)
    if found == "matrix":
        if listed:
            raise InputError("columns and nodes describe an edge list. A matrix names its own.")
        matrix = read_matrix(grid, reading)
        return Relation.from_matrix(matrix, directed, bipartite, self_loops=self_loops)
    edges = read_edges(grid, reading, columns, bipartite)
    if directed is None and not bipartite and "Declared as" in reading.facts:
        reading.warn("it calls its links directed, and is read as undirected. Pass directed=True.")
    lone = edges[["source", "target"]].isna().any(axis=1)
    if lone.any():
        reading.warn(f"lines {listing(edges.index[lone])} lack a second node, so they add no link.")
    if nodes is not None:
        if bipartite and len(nodes) != 2:
            raise InputError("With bipartite=True, nodes must be (row nodes, column nodes).")
        nodes = tuple(map(as_list, nodes)) if bipartite else as_list(nodes)
        edges = respell(edges, *(nodes if bipartite else (nodes, nodes)))
    elif lone.any() and bipartite:
        nodes = tuple(edges[end].dropna().unique().tolist() for end in ("source", "target"))
    elif lone.any():
        nodes = pd.Series(edges[["source", "target"]].to_numpy().ravel()).dropna().unique().tolist()
    return Relation.from_edges(
        edges[~lone], nodes, bool(directed), bipartite, self_loops=self_loops
    )
