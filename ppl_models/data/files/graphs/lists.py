"""Reads the formats that give a node and then its neighbours. None says whether links are directed.

A line of one can pass for an edge list's, so each is known by its extension or by a sure sign.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ppl_models.data.column import parse
from ppl_models.data.edge_roles import named_ends
from ppl_models.data.files.graphs.network import Network, plain_names
from ppl_models.data.files.reading import Reading
from ppl_models.errors import listing

_NETWORKX = r"#.*\n# GMT .*\n#"  # how networkx begins both of its lists
_NEIGHBOUR = r"(?m)^[^\s#,;]+[ \t,;]\{.*\}\s*$"
_SAMPLE = 200  # lines
_Links = list[tuple[str, str, Any]]


def format_of(text: str, extension: str) -> str | None:
    """Name a text's format, if it is one of these."""
    beginning = re.sub(r"\r\n?", "\n", text[:20_000])
    if re.search(_NEIGHBOUR, beginning) and re.search(r"(?m)^\S+[ \t,;]\d+\s*$", beginning):
        return "multi-line adjacency list"
    if extension == ".adjlist" or re.match(_NETWORKX, beginning):
        return "adjacency list"
    if extension == ".lgl" or _is_lgl(beginning.splitlines()[:-1]):
        return "LGL"
    return "SIF" if extension == ".sif" and not _is_table(_rows(beginning)[:_SAMPLE]) else None


def _is_lgl(lines: list[str]) -> bool:
    """Whether lines "# name" head other nodes, each alone on its line or with a number."""
    heads, targets = list[str](), list[str]()
    for cells in filter(None, map(str.split, lines)):
        if cells[0] == "#" and len(cells) == 2:
            heads.append(cells[1])
        elif not heads or cells[0] == heads[-1] or np.isnan(parse(cells[1:])).any() or cells[2:]:
            return False
        else:
            targets.append(cells[0])
    shared = 2 * len(set(heads) & set(targets)) >= len(heads)
    return len(heads) > 1 and bool(targets) and (shared or bool(np.isnan(parse(targets)).all()))


def _is_table(rows: list[list[str]]) -> bool:
    """Whether a file named as SIF is an edge list: with a header, two columns, or scores."""
    links = [row for row in rows if len(row) > 1]
    if not links or named_ends(rows[0]) or all(len(row) == 2 for row in links):
        return True
    scores, targets = (parse([row[at] for row in links if len(row) > 2]) for at in (-1, 2))
    return not np.isnan(scores).any() and bool(np.isnan(targets).any())


def _separator(lines: list[str]) -> str | None:
    """Tabs outrank spaces, which may be in names. So does a mark that most lines have."""
    bare = [line.partition("{")[0] for line in lines[:_SAMPLE]]
    marks = (mark for mark in ",;" if 2 * sum(mark in line for line in bare) > len(bare))
    return "\t" if any("\t" in line for line in bare) else next(marks, None)


def _body(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.strip() and not line.startswith("#")]


def _rows(text: str) -> list[list[str]]:
    mark = _separator(lines := _body(text))
    rows = ([cell.strip() for cell in line.split(mark) if cell.strip()] for line in lines)
    return [row for row in rows if row]


def _sif(text: str, reading: Reading) -> Network:
    """A line is a source, a kind of link and its targets, or a lone node."""
    rows = _rows(text)
    for row in (row for row in rows if len(row) == 2):
        reading.refuse(f"the line {' '.join(row)!r} has a kind of link, and no target.")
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


def _adjacency(text: str, reading: Reading) -> Network:
    """A line is a node, perhaps with a colon, and then its neighbours."""
    rows = [[row[0].removesuffix(":"), *row[1:]] for row in _rows(text)]
    nodes = [name for row in rows for name in row]
    return _network(nodes, [(row[0], target, 1) for row in rows for target in row[1:]])


def _multiline(text: str, reading: Reading) -> Network:
    import networkx

    lines = _body(text)
    options = {"delimiter": _separator(lines), "create_using": networkx.MultiDiGraph}
    graph = networkx.parse_multiline_adjlist(iter(lines), **options)
    return _network(list(graph), list(graph.edges(data="weight", default=1)))


def _network(nodes: list[str], links: _Links) -> Network:
    names = plain_names({node: node for node in nodes})
    edges = [(names[a], names[b], weight) for a, b, weight in links]
    return replace(Network.of(edges, ([*names.values()],), False), directed=None)


READERS = {
    "SIF": _sif,
    "LGL": _lgl,
    "adjacency list": _adjacency,
    "multi-line adjacency list": _multiline,
}
