"""Reads GraphML."""

import re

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
    return Network.of_graph(networkx.parse_graphml(text, force_multigraph=True))
