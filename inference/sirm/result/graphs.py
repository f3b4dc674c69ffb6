"""A fit as a networkx graph, and as the GraphML that other programs open."""

import io
import re
from collections.abc import Container, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from inference.sirm.result.domain import Domain

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def to_networkx(domains: Sequence[Domain]) -> nx.Graph:
    """Do the work of `SIRMFit.to_networkx`."""
    names = [name for domain in domains for name in domain.names]
    if len(set(names)) < len(names):
        names = [(domain.kind.strip(), name) for domain in domains for name in domain.names]
    return _graph(domains, names, _node_table(domains))


def to_graphml(domains: Sequence[Domain]) -> bytes:
    """Write the same graph. Nodes have any ids of their own file, and their names as ``label``.

    If an attribute is called that, names that are not the ids are kept as ``found_label``.
    """
    data, table = domains[0].likelihood.data, _node_table(domains)
    names = [_text(name) for domain in domains for name in domain.names]
    ids = names if data.ids is None else list(map(_text, data.ids))
    if len(set(ids)) < len(ids):
        ids = [f"n{at}" for at in range(len(ids))]
    columns = {_text(name): _of_one_type(values) for name, values in table.items()}
    if "label" not in columns or (ids != names and columns["label"].tolist() != names):
        columns[_unused("label", columns)] = pd.Series(names, dtype=object)
    file = io.BytesIO()
    nx.write_graphml(_graph(domains, ids, pd.DataFrame(columns)), file, named_key_ids=False)
    return file.getvalue()


def _node_table(domains: Sequence[Domain]) -> pd.DataFrame:
    """Put the findings after the attributes, under names that those do not use."""
    data = domains[0].likelihood.data
    table = pd.DataFrame(index=range(data.n_nodes))
    if data.attributes is not None:
        table = data.attributes.copy()
    found = {
        "cluster": [domain.slots - 1 for domain in domains],
        "coarse_cluster": [domain.hierarchy.labels(domain.hierarchy.broad) for domain in domains],
        "certainty": [domain.certainty for domain in domains],
        "relevance": [domain.relevance for domain in domains],
    }
    for name, parts in found.items():
        table[_unused(name, table)] = np.concatenate(parts)
    if data.bipartite:
        table["bipartite"] = np.repeat([0, 1], data.shape)
    return table


def _unused(name: str, taken: Container[str] | pd.DataFrame) -> str:
    while name in taken:
        name = f"found_{name}"
    return name


def _graph(domains: Sequence[Domain], names: list[Any], table: pd.DataFrame) -> nx.Graph:
    data = domains[0].likelihood.data
    graph = nx.DiGraph() if data.directed and not data.bipartite else nx.Graph()
    graph.add_nodes_from(names)
    for column, values in table.items():
        seen = values.notna().to_numpy()
        for at, value in zip(np.flatnonzero(seen), values[seen].tolist(), strict=True):
            graph.nodes[names[at]][column] = value
    links = (data.links + np.array([0, data.shape[0] * data.bipartite])).T.tolist()
    ends = [[names[at] for at in own] for own in links]
    if data.weights is None:
        graph.add_edges_from(zip(*ends, strict=True))
    else:
        graph.add_weighted_edges_from(zip(*ends, data.weights.tolist(), strict=True))
    return graph


def _of_one_type(values: pd.Series) -> pd.Series:
    """GraphML gives an attribute one type, and has none for dates or lists."""
    seen = values.dropna().astype(object).infer_objects()
    kept = seen.tolist() if seen.dtype.kind in "biuf" else list(map(_text, seen))
    return pd.Series(kept, seen.index, object).reindex(values.index)


def _text(value: Any) -> str:
    return _NOT_XML.sub("\ufffd", str(value))
