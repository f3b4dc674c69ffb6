"""Reads GraphML."""

import re
from collections import defaultdict
from functools import partial
from xml.etree.ElementTree import Element

from ppl_models.data.files.graphs.mending import as_arcs, drop_undeclared, read_or_mend, suited_type
from ppl_models.data.files.graphs.network import XML_PROLOGUE, Network
from ppl_models.data.files.reading import Reading

BEGINS = XML_PROLOGUE + r"<(\w+:)?graphml\b"


def read(text: str, reading: Reading) -> Network:
    """Read the file's one graph."""
    import networkx

    if len(re.findall(r"<(?:\w+:)?graph[\s>]", text)) > 1:
        reading.refuse("it holds several or nested graphs. Save one flat graph.")
    if not re.search(r"<graphml[^>]*xmlns=", text):
        text = text.replace("<graphml", '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"', 1)
    parse = partial(networkx.parse_graphml, force_multigraph=True)
    return Network.of_graph(read_or_mend(text, parse, partial(_mend, reading)), reading)


def _mend(reading: Reading, tree: Element) -> None:
    keys = {key.get("id"): key for key in tree.findall("{*}key")}
    holders = [own for own in tree.iter() if own.find("{*}data") is not None]
    drop_undeclared(holders, "key", keys, reading)
    values = defaultdict(list)
    for own in tree.iterfind(".//{*}data"):
        values[own.get("key")].append(own.text)
    for name, key in keys.items():
        if key.get("yfiles.type") is None:
            key.set("attr.name", title := key.get("attr.name") or str(name))
            given = [*values[name], *(own.text for own in key.findall("{*}default"))]
            key.set("attr.type", suited_type(title, key.get("attr.type"), given, reading))
    for graph in tree.findall("{*}graph"):
        usual = "true" if graph.get("edgedefault") == "directed" else "false"
        directed = [own.get("directed", usual) in ("true", "1") for own in graph.findall("{*}edge")]
        graph.set("edgedefault", "directed" if any(directed) else "undirected")
        as_arcs(graph, [any(directed) and not own for own in directed], "directed")
