"""Reads GML."""

import re

from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.reading import Reading

BEGINS = r"""(?:\s*(?:#[^\n]*|(?:creator|version|comment)\s+(?:"[^"]*"|\S+)))*+\s*graph\s*\["""


def read(text: str, reading: Reading) -> Network:
    """Read the graph. networkx needs ASCII, and to be told that a link may be repeated."""
    import networkx

    if not re.search(r"\bmultigraph\s+1", text):
        text = re.sub(f"({BEGINS})", r"\1 multigraph 1 ", text, count=1, flags=re.IGNORECASE)
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    return Network.of_graph(networkx.parse_gml(text, label="id"))
