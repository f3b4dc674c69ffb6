"""Reads a file as an edge list or a matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ppl_models.data.attributes import NODE_COLUMNS, key_column
from ppl_models.data.cells import has_labels
from ppl_models.data.edge_roles import are_choices, has_choices, named_ends
from ppl_models.data.files.ends import edge_columns, with_every_weight, without_sizes
from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.grid import Grid, canonical, folded
from ppl_models.data.files.layout import find_table, numeric_columns, split_header
from ppl_models.data.files.reading import Reading
from ppl_models.data.files.source import frame_grid, open_file
from ppl_models.data.files.tables import open_table, read_frame
from ppl_models.data.files.values import Values
from ppl_models.data.pairs import Pairs
from ppl_models.errors import listing

Form = Literal["edges", "matrix"]

_NUMBERED = re.compile(r"([a-z]+[ _.]?)(1 \1(?:2)|a \1b|i \1j|x \1y)", re.I)
_SAMPLE = 1000


def open_relation(reading: Reading, listed: bool = False) -> Grid | Network:
    """Return a graph file's network, or else cells with any header as their first row.

    ``listed`` says that the user has given its form, its columns or its nodes.
    """
    if reading.codes:
        reading.refuse("a relation's gaps are the same in every column. Give missing as a list.")
    source = open_file(reading, pairs=True, listed=listed)
    if isinstance(source, Network):
        return source
    if isinstance(source, pd.DataFrame):
        if any(source.index.names) or not pd.api.types.is_integer_dtype(source.index):
            source = source.reset_index(names=[name or "" for name in source.index.names])
        reading.header = True
        grid = frame_grid(source, reading)
    else:
        grid = find_table(with_every_weight(without_sizes(source, reading), reading), reading)
    if grid.codes.shape[1] < 2:
        reading.refuse(
            f"a relation needs two columns or more, and {grid.quote(0)} has one. If its cells "
            "are divided by another mark, pass it, as in separator=':'. An adjacency list or "
            "SIF is read if its name ends with .adjlist or .sif."
        )
    return grid


def guess_form(grid: Grid, reading: Reading) -> Form:
    """Tell an edge list from a matrix, or refuse to."""
    texts, (rows, width) = grid.texts, grid.codes.shape
    inner = grid.codes[1:_SAMPLE, 1:]
    if named_ends(grid.row(0)) or _lists_choices(grid.row(0), grid.take(slice(1, None))):
        return "edges"
    if (
        _is_numbered(grid)
        and width <= 4 < rows - 1
        and (texts.point[inner[:, :2]] > 1).mean() > 0.5
    ):
        return "edges"
    if not inner.size or texts.word[inner].any():
        flags = np.isin(texts.point[inner], (0, 1))  # a stray word must not hide a matrix
        if width > 3 and (not inner.size or (flags.mean() > 0.7 and flags[:, 0].mean() > 0.5)):
            return "matrix"
        if not _has_corner(grid) or not _mirrored(grid.codes[0, 1:], grid.codes[1:, 0]):
            return "edges"
    if _mirrored(grid.codes[0, 1:], grid.codes[1:, 0]) and (width > 3 or _has_corner(grid)):
        return "matrix"
    values = texts.point[inner[texts.number[inner]]]
    binary = np.isin(values, (0, 1)).all()
    if width <= 3:
        square = width == 3 and rows > 2 and np.isin(texts.point[grid.codes[1:]], (0, 1)).all()
        named = texts.word[grid.codes[1:, 0]].all() and _distinct(grid.codes[1:, 0])
        return "matrix" if binary and (square or (width == 3 and named)) else "edges"
    if binary or grid.codes[0, 0] == 0 or rows in (width, width + 1) or (values == 0).mean() > 0.3:
        return "matrix"
    if _distinct(grid.codes[1:, 0]) or width > 6:
        reading.refuse("it could be an edge list or a matrix. Pass form='edges' or form='matrix'.")
    return "edges"


def read_edges(
    grid: Grid, reading: Reading, columns: Sequence[str] | None, bipartite: bool
) -> pd.DataFrame:
    """Return ``source``, ``target`` and any ``weight``. A blank end is None.

    The frame's ``attrs`` has the ends' names in the file, and the weight's if it was not chosen.
    """
    header, body = split_header(grid, reading, lambda grid: _has_edge_header(grid, reading))
    names = header or [f"column {at + 1}" for at in range(body.codes.shape[1])]
    if columns is None and _lists_choices(names, body):
        reading.warn(
            f"columns {listing(names[1:])} are each read as a target of {names[0]!r}. To choose, "
            "name the source, target and weight in columns."
        )
        rows, places = np.nonzero(~_is_nobody(body)[body.codes[:, 1:]])
        stacked = np.column_stack([body.codes[rows, 0], body.codes[rows, places + 1]])
        silent = np.setdiff1d(np.arange(len(body)), rows)  # who chose nobody is still a node
        stacked = np.vstack([stacked, body.codes[silent, :2] * [1, 0]])
        body, names = replace(body.take(np.append(rows, silent)), codes=stacked), names[:2]
    chosen = edge_columns(names, body, reading, columns, bipartite)
    roles = dict(zip(("source", "target", "weight"), chosen, strict=False))
    reading.settle("Columns", ", ".join(f"{r} {names[at]!r}" for r, at in roles.items()), columns)
    if "Type" in names and body.texts[np.unique(body.codes[:, names.index("Type")])] == [
        "Directed"
    ]:
        reading.settle("Declared as", "directed")
    ends = body.codes[:, chosen[:2]]
    named = body.texts.names(ends[ends > 0])
    if named.dtype == object:
        _warn_of_lookalikes(pd.unique(named), reading)
    if ends.all():
        nodes: np.ndarray = named.reshape(-1, 2)
    else:
        nodes = np.full(ends.shape, None, object)
        nodes[ends > 0] = named
    frame = pd.DataFrame(
        nodes, pd.Index(body.lines, name="line"), ["source", "target"], nodes.dtype
    )
    if len(chosen) == 3:
        values = Values(body.select(chosen[2:]), [names[chosen[2]]], reading)
        frame["weight"] = values.numbers(0, declarable=False)
        values.finish()
        frame.attrs["weight"] = "weight" if columns else names[chosen[2]]
    frame.attrs["ends"] = [names[at] for at in chosen[:2]]
    return frame


def read_matrix(grid: Grid, reading: Reading) -> pd.DataFrame:
    """Return the matrix, labelled by its header and first column where those are names."""
    header, body = split_header(grid, reading, _has_matrix_header)
    texts, first = grid.texts, body.codes[:, 0]
    rows, width = body.codes.shape
    labelled = texts.word[first].sum() > rows / 2 or (header is not None and not header[0])
    if header is not None and not labelled and _distinct(first):
        labelled = _mirrored(grid.codes[0, 1:], first) or (rows > 2 and rows != width)
    reading.settle("Row names", "the first column" if labelled else "none")
    if labelled and not first.all():
        reading.refuse(f"line {body.lines[first.argmin()]} has no name in its first cell. Add one.")
    cells = body.select(slice(int(labelled), None))
    names = None if header is None else texts.names(grid.codes[0, int(labelled) :])
    titles = list(range(1, width + 1)) if names is None else names.tolist()
    values = Values(cells, titles, reading)
    matrix = np.empty(cells.codes.shape, order="F")
    for at in range(cells.codes.shape[1]):
        matrix[:, at] = values.numbers(at, declarable=False)
    values.finish()
    blank = cells.codes == 0
    if blank.any() and not (matrix == 0).any():
        matrix[blank] = 0
        reading.warn("the matrix has no 0, so its blank cells are read as no link.")
    if (gaps := int(np.isnan(matrix).sum())) and not _is_half_blank(matrix):
        reading.warn(f"{gaps:,} cells are gaps, read as unobserved pairs. Write 0 for no link.")
    return pd.DataFrame(matrix, texts.names(first) if labelled else None, names, copy=False)


def read_pairs(
    reading: Reading, data: Pairs, columns: Sequence[str] | None, usual: Sequence[str] | None = None
) -> pd.DataFrame:
    """Read pairs of a fitted relation's nodes, whatever type their names have in the fit.

    ``usual`` names the columns that the fit's own file had them in.
    """
    source = open_relation(reading, columns is not None)
    if isinstance(source, Network):
        return respell(source.edges.iloc[:, :2], data.domains[0], data.domains[-1])
    return _listed_pairs(source, reading, data, columns, usual, 2)


def read_new_links(
    reading: Reading, data: Pairs, columns: Sequence[str] | None, usual: Sequence[str] | None = None
) -> Any:
    """Do the same for new nodes' links, with any weights.

    A graph file gives a networkx graph, which also has its direction and its nodes with no link.
    """
    import networkx as nx

    source = open_relation(reading, columns is not None)
    if not isinstance(source, Network):
        return _listed_pairs(source, reading, data, columns, usual, 3)
    directed = data.directed if source.directed is None else source.directed
    if len(source.domains) == 2 and data.bipartite:  # each link then begins at its row node
        directed = True
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    known = [name for domain in data.domains for name in domain]
    nodes = [name for domain in source.domains for name in domain]
    graph.add_nodes_from(
        respell(pd.DataFrame({"source": nodes, "target": nodes}), known, ()).source
    )
    edges = respell(source.edges, known, known)
    if (edges["weight"] == 1).all():  # as a file with no weights gives
        graph.add_edges_from(zip(edges["source"], edges["target"], strict=True))
    else:
        graph.add_weighted_edges_from(edges.itertuples(index=False))
    return graph


def _listed_pairs(
    grid: Grid,
    reading: Reading,
    data: Pairs,
    columns: Sequence[str] | None,
    usual: Sequence[str] | None,
    width: int,
) -> pd.DataFrame:
    """Read an edge list's ends, and with a ``width`` of 3 its weights."""
    if columns is None and usual and set(usual[:2]) <= set(grid.row(0)):
        columns = [name for name in usual[:width] if name in grid.row(0)]
        reading.header = reading.header or True
    known = {canonical(str(name)) for names in data.domains for name in names}
    if reading.header is None:
        reading.header = not known & set(grid.row(0)[:2]) or _is_numbered(grid)
        if reading.header and not named_ends(grid.row(0)):
            reading.warn(f"{grid.quote(0)} names no node of the fit, so it is read as the header.")
    frame = read_edges(grid, reading, columns, len(data.domains) == 2).iloc[:, :width]
    if (blank := frame.iloc[:, :2].isna().any(axis=1)).any():
        reading.refuse(f"lines {listing(frame.index[blank])} lack a node. Each needs two.")
    return respell(frame, data.domains[0], data.domains[-1])


def read_nodes(reading: Reading, nodes: pd.Index) -> list[Any]:
    """Read some of a fit's nodes from a file's first column, under any header."""
    grid = open_file(reading)
    if reading.separator is None and reading.facts.get("Separator", "").startswith("space"):
        grid = open_file(replace(reading, separator=",", facts={}))  # the spaces are in the names
    assert not isinstance(grid, Network)
    names = (
        grid.iloc[:, 0].tolist() if isinstance(grid, pd.DataFrame) else grid.texts[grid.codes[:, 0]]
    )
    frame = pd.DataFrame({"source": names, "target": names}).query("source != ''")
    found = respell(frame, nodes, ())["source"].tolist()
    if reading.header is None:
        reading.header = (
            not isinstance(grid, pd.DataFrame) and bool(found) and found[0] not in nodes
        )
        if reading.header and str(found[0]).lower() not in (*NODE_COLUMNS, "source"):
            reading.warn(f"{found[0]!r} is no node of the fit, so it is read as the header.")
    return found[int(reading.header) :]


def read_attributes(reading: Reading, data: Pairs) -> pd.DataFrame:
    """Read a table of nodes. The column that names them stays as it is written."""
    columns = open_table(reading)
    if has_labels(columns.typed.index):
        return read_frame(columns, reading, False, (), {}, {})
    named = [columns.names[0], *(name for name in columns.names if name.lower() in NODE_COLUMNS)]
    written = pd.DataFrame({name: columns.as_written(name) for name in named})
    rows = -1 - np.arange(len(written))  # which name no node, as a file's rows do not
    key = key_column(written.set_axis(rows), data.domains) or columns.names[0]
    return read_frame(columns, reading, str(key), (), {}, {})


def respell(frame: pd.DataFrame, sources: Any, targets: Any) -> pd.DataFrame:
    """Replace each end by the given node that is written the same way."""
    frame = frame.copy()
    for end, nodes in (("source", sources), ("target", targets)):
        known = {canonical(str(node)): node for node in nodes} | {str(node): node for node in nodes}
        named = (known.get(str(name), name) for name in frame[end])
        frame[end] = pd.Series(np.fromiter(named, object, len(frame)), frame.index, object)
    return frame


def _lists_choices(names: Sequence[str], body: Grid) -> bool:
    return has_choices(names) and are_choices(
        np.where(_is_nobody(body)[body.codes], np.nan, body.codes)
    )


def _is_nobody(body: Grid) -> np.ndarray:
    """Mark the texts that are no choice: gaps, and numbers under 1 that name no row."""
    under = body.texts.point < 1
    under[body.codes[:, 0]] = False
    return body.texts.gap | body.texts.doubtful | under


def _is_half_blank(matrix: np.ndarray) -> bool:
    """Whether a square matrix's gaps are one whole triangle, of which `from_matrix` speaks."""
    gaps = np.isnan(matrix)
    if gaps.shape[0] != gaps.shape[1] or len(gaps) < 3:
        return False
    np.fill_diagonal(gaps, False)
    return any(np.array_equal(own, np.tri(len(gaps), k=-1, dtype=bool)) for own in (gaps, gaps.T))


def _warn_of_lookalikes(names: np.ndarray, reading: Reading) -> None:
    keys = pd.Series([folded(name) for name in names])
    if (alike := keys.duplicated(keep=False)).any():
        reading.warn(
            f"{listing(names[keys[alike].sort_values(kind='stable').index])} differ only in case, "
            "spacing or a full stop, and are kept as different nodes."
        )


def _has_edge_header(grid: Grid, reading: Reading) -> bool:
    texts, head, names = grid.texts, grid.codes[0], grid.row(0)
    numeric = numeric_columns(grid.take(slice(1, _SAMPLE)))
    if named_ends(names) or texts.word[head[numeric]].any() or _is_numbered(grid):
        return True
    if _lists_choices(names, grid.take(slice(1, None))):
        return True
    if len(grid) == 1 or np.isin(head[:2], grid.codes[1:, :2]).any() or numeric.any():
        return False
    shapes = {re.sub(r"\d+", "0", name) for name in texts[grid.codes[1:_SAMPLE, :2].ravel()]}
    if all(re.sub(r"\d+", "0", name) in shapes for name in names[:2]):
        return False
    if not _NUMBERED.fullmatch(" ".join(names[:2])):
        reading.warn(
            f"{grid.quote(0)} is read as the header, because its names never recur. If it is a "
            "link, pass header=False."
        )
    return True


def _is_numbered(grid: Grid) -> bool:
    """Whether a blank corner lies over row numbers, as pandas and R write them."""
    first = grid.codes[:, 0]
    return grid.codes.shape[1] > 2 and first[0] == 0 and bool(grid.texts.number[first[1:]].all())


def _has_matrix_header(grid: Grid) -> bool:
    head, (rows, width) = grid.codes[0], grid.codes.shape
    if grid.texts.word[head[1:]].any() or _has_corner(grid):
        return True
    plain = width > 2 and _distinct(head) and not grid.texts.word[grid.codes[1:, 0]].any()
    return plain and (rows != width or bool(grid.texts.word[head[0]]))


def _has_corner(grid: Grid) -> bool:
    """Whether the first row names columns, after a cell that is blank or names the rows."""
    head = grid.codes[0]
    if len(head) < 3 or not head[1:].all() or not _distinct(head[1:]):
        return False
    mirrored = _mirrored(head[1:], grid.codes[1:, 0])
    if head[0] == 0:
        return mirrored or len(head) > 3 or bool(grid.texts.word[head].any())
    return mirrored and bool(grid.texts.word[head[0]])


def _mirrored(columns: np.ndarray, rows: np.ndarray) -> bool:
    same = len(columns) == len(rows) and np.array_equal(np.sort(columns), np.sort(rows))
    return same and _distinct(rows)


def _distinct(codes: np.ndarray) -> bool:
    return len(pd.unique(codes)) == len(codes)
