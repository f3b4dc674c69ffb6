"""Reads GML."""

import re

from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.reading import Reading

BEGINS = r"""(?:\s*(?:#[^\n]*|(?:creator|version|comment)\s+(?:"[^"]*"|\S+)))*+\s*graph\s*\["""
_PAIR = re.compile(r'"[^"]*"|#[^\n]*|(\b[A-Za-z]\w*\s+)([^\s\[\]"#]+)')
_PLAIN = re.compile(r"[-+]?(\d+|\d*\.\d*([eE][-+]?\d+)?)")


def read(text: str, reading: Reading) -> Network:
    """Read the graph. networkx needs ASCII, and to be told that a link may be repeated."""
    import networkx

    if not re.search(r"\bmultigraph\s+1", text):
        text = re.sub(f"({BEGINS})", r"\1 multigraph 1 ", text, count=1, flags=re.IGNORECASE)
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    return Network.of_graph(networkx.parse_gml(_PAIR.sub(_spelled, text), label="id"), reading)


def _spelled(pair: re.Match[str]) -> str:
    """Spell a bare value as networkx needs: NAN and INF in capitals, and any other word quoted."""
    if (value := pair[2]) is None or _PLAIN.fullmatch(value):
        return pair[0]
    try:
        number = float("nan" if value == "NA" else value)
    except ValueError:
        return f'{pair[1]}"{value}"'
    return pair[1] + f"{number:.17e}".upper()
