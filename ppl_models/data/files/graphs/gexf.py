"""Reads GEXF."""

import io
import re

from ppl_models.data.files.graphs.network import XML_PROLOGUE, Network
from ppl_models.data.files.reading import Reading

BEGINS = XML_PROLOGUE + r"<gexf\b"


def read(text: str, reading: Reading) -> Network:
    """Read any version as 1.2, since they agree on nodes and edges and networkx knows few."""
    import networkx

    text = re.sub(r"""(<gexf\b[^>]*?)\sxmlns=["'][^"']*["']""", r"\1", text, count=1)
    text = text.replace("<gexf", '<gexf xmlns="http://www.gexf.net/1.2draft"', 1)
    return Network.of_graph(networkx.read_gexf(io.StringIO(text), version="1.2draft"))
