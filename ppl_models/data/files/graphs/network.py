"""What every graph file gives."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ppl_models.data.attributes import graph_attributes
from ppl_models.data.files.reading import Reading
from ppl_models.data.pairs import check_size

XML_PROLOGUE = r"(?:\s*<[?!](?:--(?s:.*?)--|[^>\[]*(?:\[(?s:.*?)\]\s*)?)>)*+\s*"


@dataclass(frozen=True)
class Network:
    """Links by ``source``, ``target`` and ``weight``, and the nodes of one or two domains.

    ``ids`` has the file's own id for each node's name, and ``attributes`` a row for each in turn.
    """

    edges: pd.DataFrame
    domains: tuple[Any, ...]
    directed: bool | None  # None where a file lists links, and does not say
    ids: dict[Any, Any] | None = None
    attributes: pd.DataFrame | None = None

    @classmethod
    def of(
        cls, edges: list[tuple[Any, Any, Any]], domains: tuple[Any, ...], directed: bool
    ) -> "Network":
        """Take a list of links. One between two domains is turned to begin in the first."""
        if len(domains) == 2:
            rows = set(domains[0])
            edges = [(a, b, weight) if a in rows else (b, a, weight) for a, b, weight in edges]
        frame = pd.DataFrame(edges, columns=["source", "target", "weight"], dtype=object)
        return cls(frame, domains, directed)

    @classmethod
    def of_graph(cls, graph: Any, reading: Reading) -> "Network":
        """Take a networkx graph. Its nodes get their labels or names, if those tell them apart."""
        check_size(len(graph), graph.number_of_edges())
        choices = {key: dict(graph.nodes(data=key)) for key in ("label", "name", "Label")}
        usable = (
            key
            for key, c in choices.items()
            if len(set(map(str, c.values()))) == len(graph) and None not in c.values()
        )
        naming = next(usable, None)
        names = plain_names(choices[naming] if naming else {node: node for node in graph})
        attributes = graph_attributes(graph, list(graph))
        if attributes is not None and naming:
            attributes = attributes.drop(columns=naming)
        usual = graph.graph.get("edge_default", {}).get("weight", 1)
        keys = [key for key in ("weight", "Weight", "value") if _is_weight(graph, key, reading)]
        usual = usual if "weight" in keys else 1
        edges = [
            (a, b, next((own[key] for key in keys if key in own), usual))
            for a, b, own in graph.edges(data=True)
        ]
        domains: tuple[Any, ...] = ([*names.values()],)
        for side in (dict(graph.nodes(data=key)) for key in ("bipartite", "type")):
            if set(map(repr, side.values())) in _SIDES and all(
                side[a] != side[b] for a, b, _ in edges
            ):
                domains = tuple([names[n] for n in graph if side[n] == end] for end in (0, 1))
        found = cls.of([(names[a], names[b], w) for a, b, w in edges], domains, graph.is_directed())
        return replace(found, ids={names[node]: node for node in graph}, attributes=attributes)


_SIDES = ({"0", "1"}, {"False", "True"}, {"0.0", "1.0"})


def _is_weight(graph: Any, key: str, reading: Reading) -> bool:
    """Whether an attribute of the links holds only numbers. A "value" is often something else."""
    given = pd.Series([own for *_, own in graph.edges(data=key) if own is not None], dtype=object)
    if pd.api.types.infer_dtype(given) in ("empty", "floating", "integer", "boolean"):
        return True
    texts = given.map(str)
    stray = texts[pd.to_numeric(texts, errors="coerce").isna() & (texts.str.lower() != "nan")]
    if len(stray) and (key != "value" or len(stray) < len(given)):
        reading.warn(f"its links' {key!r} has {stray.iloc[0]!r}, so it is not read as a weight.")
    return not len(stray)


def plain_names(names: dict[Any, Any]) -> dict[Any, Any]:
    """Keep names as text, unless every one is a plain integer."""
    texts = {key: str(name) for key, name in names.items()}
    whole = all(
        text.isascii() and text.isdecimal() and str(int(text)) == text for text in texts.values()
    )
    return {key: int(text) for key, text in texts.items()} if whole else texts
