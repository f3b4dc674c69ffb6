"""Reads Pajek's format, whose lists and later sections networkx would drop in silence."""

import re
from dataclasses import replace

from ppl_models.data.files.graphs.network import Network, plain_names
from ppl_models.data.files.reading import Reading
from ppl_models.data.pairs import check_size
from ppl_models.errors import listing

BEGINS = r"(?:\s*(?:%|\*network)[^\n]*)*+\s*\*vertices\s+\d"
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_RELATION = re.compile(r'\s*(?:\*\w+\s*:\s*(\d+)\s*(?:"([^"]*)")?|(\d+):\s)')
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def read(text: str, reading: Reading) -> Network:
    """Read the vertices, of one mode or two, and every section of links."""
    names: dict[int, str] = {}
    links: dict[bool, list[tuple[int, int, float]]] = {True: [], False: []}  # by whether directed
    relations: dict[str, str | None] = {}
    section, rows, row = "", 0, 0
    for line in text.splitlines():
        cells = [quoted or bare for quoted, bare in _TOKEN.findall(line)]
        if not cells or cells[0].startswith(("%", "#")):
            continue
        if numbered := _RELATION.match(line):
            relations.setdefault(numbered[1] or numbered[3], numbered[2])
            cells = cells[1:] if numbered[3] else cells
        if cells[0].startswith("*"):
            section, row = cells[0].lower().partition(":")[0], 0
            title = next(iter(re.findall(r'"([^"]+)"', line)), None) if section in _LINKS else None
            if not numbered and (title or section == "*matrix"):
                relations[title or str(len(relations) + 1)] = title
            if section == "*vertices" and not names:
                check_size(nodes=int(cells[1]))
                names = {at: str(at) for at in range(1, int(cells[1]) + 1)}
                rows = int([*cells, 0][2])
            elif section not in _LINKS and names:
                reading.refuse(f"it has {cells[0]} after its network. Save the network alone.")
        elif section == "*vertices":
            names[int(cells[0])] = cells[min(1, len(cells) - 1)] or cells[0]
        elif section == "*matrix":
            row += 1
            links[True] += [(row, at, w) for at, w in enumerate(map(float, cells), rows + 1) if w]
        elif section.endswith("list"):
            links["arcs" in section] += [(int(cells[0]), int(cell), 1) for cell in cells[1:]]
        else:
            weighted = len(cells) > 2 and not cells[2][0].isalpha() and cells[2][0] != "["
            links["arcs" in section].append(
                (int(cells[0]), int(cells[1]), float(cells[2]) if weighted else 1)
            )
    if len(relations) > 1:
        reading.warn(
            f"its relations {listing(name or int(at) for at, name in relations.items())} are read "
            "as one. To keep them apart, save each in a file of its own."
        )
    directed, edges = bool(links[True]), links[True] + links[False]
    if section == "*matrix" and {(b, a, w) for a, b, w in edges} == set(edges):
        directed, edges = False, [edge for edge in edges if edge[0] <= edge[1]]
    elif directed and not rows:
        edges += [(b, a, weight) for a, b, weight in links[False] if a != b]
    if len(set(names.values())) < len(names):
        reading.warn("its vertices repeat a label, so they are named by their numbers.")
        names = {at: str(at) for at in names}
    named = plain_names(names)
    nodes = [*named.values()]
    domains = (nodes[:rows], nodes[rows:]) if rows else (nodes,)
    found = Network.of([(named[a], named[b], w) for a, b, w in edges], domains, directed)
    return replace(found, ids={name: number for number, name in named.items()})
