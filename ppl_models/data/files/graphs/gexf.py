"""Reads GEXF."""

import io
import re
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from ppl_models.data.files.graphs.mending import as_arcs, drop_undeclared, read_or_mend, suited_type
from ppl_models.data.files.graphs.network import XML_PROLOGUE, Network
from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing

BEGINS = XML_PROLOGUE + r"<gexf\b"


def read(text: str, reading: Reading) -> Network:
    """Read any version as 1.2, since they agree on nodes and edges and networkx knows few."""
    import networkx

    text = re.sub(r"""(<gexf\b[^>]*?)\sxmlns=["'][^"']*["']""", r"\1", text, count=1)
    text = text.replace("<gexf", '<gexf xmlns="http://www.gexf.net/1.2draft"', 1)

    if len(kinds := dict.fromkeys(re.findall(r"""<edge\s[^>]*?\bkind=["']([^"']*)""", text))) > 1:
        reading.warn(f"its kinds of link, {listing(kinds)}, are read as one relation.")

    def parse(own: str) -> Any:
        return networkx.read_gexf(io.StringIO(own), version="1.2draft")

    return Network.of_graph(read_or_mend(text, parse, partial(_mend, reading)), reading)


def _mend(reading: Reading, tree: Element) -> None:
    for own in tree.iter():  # neither the drawing nor the times are used
        own[:] = [child for child in own if not re.search(r"/viz\}|\}spells$", child.tag)]
        own.attrib = {name: v for name, v in own.items() if name not in ("start", "end", "mode")}
    for kind in ("node", "edge"):
        declared = tree.findall(f".//{{*}}attributes[@class='{kind}']/{{*}}attribute")
        holders = tree.findall(f".//{{*}}{kind}/{{*}}attvalues")
        drop_undeclared(holders, "for", ["weight", *(own.get("id") for own in declared)], reading)
        for own in declared:
            values = [
                v.get("value") for held in holders for v in held if v.get("for") == own.get("id")
            ]
            values += [default.text for default in own.findall("{*}default")]
            own.set("type", suited_type(own.get("title"), own.get("type"), values, reading))
    for graph in tree.findall("{*}graph"):
        usual = graph.get("defaultedgetype", "undirected")
        arcs = "directed" in {own.get("type", usual) for own in graph.iterfind("{*}edges/{*}edge")}
        graph.set("defaultedgetype", "directed" if arcs else "undirected")
        for edges in graph.findall("{*}edges"):
            kinds = [own.get("type", usual) for own in edges.findall("{*}edge")]
            as_arcs(edges, [arcs and kind != "directed" for kind in kinds], "type")
