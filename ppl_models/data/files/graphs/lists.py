"""Reads the formats that give a node and then its neighbours. None says whether links are directed.

A line of one can pass for an edge list's, so each is known by its extension or by a sure sign.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ppl_models.data.files.graphs.network import Network, plain_names
from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing

_NETWORKX = r"#.*\n# GMT .*\n#"  # how networkx begins both of its lists
_NEIGHBOUR = r"(?m)^[^\s#]\S* \{.*\}\s*$"
_Links = list[tuple[str, str, Any]]


def format_of(text: str, extension: str) -> str | None:
    """Name a text's format, if it is one of these."""
    beginning = text[:20_000].replace("\r", "")
    if re.search(_NEIGHBOUR, beginning) and re.search(r"(?m)^\S+ \d+\s*$", beginning):
        return "multi-line adjacency list"
    if extension == ".adjlist" or re.match(_NETWORKX, beginning):
        return "adjacency list"
    if extension == ".lgl" or _is_lgl(beginning.splitlines()[:-1]):
        return "LGL"
    return "SIF" if extension == ".sif" else None


def _is_lgl(lines: list[str]) -> bool:
    """Whether most of the lines "# name" name nodes that are also listed under others."""
    heads = {line[1:].strip() for line in lines if line.startswith("#")}
    listed = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    if len(heads) < 2 or not lines[0].startswith("#") or any(len(own) > 2 for own in listed):
        return False
    return 2 * len(heads & {own[0] for own in listed}) >= len(heads)


def _sif(text: str, reading: Reading) -> Network:
    """A line is a source, a kind of link and its targets, or a lone node. Tabs outrank spaces."""
    mark = "\t" if "\t" in text else None
    rows = [[c.strip() for c in line.split(mark) if c.strip()] for line in text.splitlines()]
    for number, row in enumerate(rows, 1):
        if len(row) == 2:
            reading.refuse(
                f"line {number} has two cells, and SIF has a kind of link between two nodes. If it "
                "is a plain edge list, pass form='edges'."
            )
    if len(kinds := dict.fromkeys(row[1] for row in rows if len(row) > 1)) > 1:
        reading.warn(f"its kinds of link, {listing(kinds)}, are read as one relation.")
    nodes = [name for row in rows for name in row[:1] + row[2:]]
    return _network(nodes, [(row[0], target, 1) for row in rows for target in row[2:]])


def _lgl(text: str, reading: Reading) -> Network:
    """A line "# name" opens a source. Each line under it is a target, perhaps with a weight."""
    nodes, links, source = [], _Links(), None
    for line in filter(None, map(str.strip, text.splitlines())):
        if line.startswith("#"):
            nodes.append(source := line[1:].strip())
        elif source is None:
            raise ValueError('the first line is not "# name"')
        else:
            target, weight, *_ = *line.split(), "1"
            nodes.append(target)
            links.append((source, target, float(weight)))
    return _network(nodes, links)


def _by_networkx(parser: str) -> Callable[[str, Reading], Network]:
    def read(text: str, reading: Reading) -> Network:
        import networkx

        lines = (line for line in text.splitlines() if line.strip())
        graph = getattr(networkx, parser)(lines, create_using=networkx.MultiDiGraph)
        return _network(list(graph), list(graph.edges(data="weight", default=1)))

    return read


def _network(nodes: list[str], links: _Links) -> Network:
    names = plain_names({node: node for node in nodes})
    edges = [(names[a], names[b], weight) for a, b, weight in links]
    return replace(Network.of(edges, ([*names.values()],), False), directed=None)


READERS = {
    "SIF": _sif,
    "LGL": _lgl,
    "adjacency list": _by_networkx("parse_adjlist"),
    "multi-line adjacency list": _by_networkx("parse_multiline_adjlist"),
}
