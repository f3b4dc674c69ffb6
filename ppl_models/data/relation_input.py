"""Encodes edge lists, matrices and graphs, with one rule for weights, loops and repeats."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ppl_models.data.attributes import graph_attributes
from ppl_models.data.cells import native
from ppl_models.data.edge_checks import check_reading, hint_two_domains
from ppl_models.data.edge_roles import by_names, doubt_weight, why_no_weight, with_ends_first
from ppl_models.data.pairs import Pairs, check_size
from ppl_models.errors import InputError, listing, show, warn

_NONE = np.empty((0, 2), np.int32)
_BAND = 4_000_000  # the cells of a dense matrix that are converted at a time


def encode_edges(
    edges: Any, nodes: Any, directed: bool, bipartite: bool, missing: Any, self_loops: bool
) -> Pairs:
    """Do the work of `Relation.from_edges`."""
    frame = with_ends_first(pair_frame(edges, "The edge list"))
    gaps = pair_frame([] if missing is None else missing, "missing")
    frame, gaps = (by_names(own, directed and not bipartite) for own in (frame, gaps))
    if nodes is None or "ends" in frame.attrs:  # a file's reader has left their names there
        names = frame.attrs.get("ends", frame.columns[:2])
        if not check_reading(frame, names) and nodes is None and not bipartite:
            hint_two_domains(frame, names)
    check_size(listed=len(frame) + len(gaps))
    weights = _weights(frame)
    if nodes is not None:
        domains = _declared(nodes, bipartite)
    elif bipartite:
        domains = [_met([frame.iloc[:, [end]], gaps.iloc[:, [end]]]) for end in (0, 1)]
    else:
        domains = [_met([frame.iloc[:, :2], gaps.iloc[:, :2]])]
    empty = _empty(domains, directed, self_loops)
    advice = "Add them to nodes, with the same type, or drop their pairs."
    listed = locate(empty, frame, "The edge list", advice)
    return _assemble(empty, listed, weights, locate(empty, gaps, "missing", advice))


def encode_matrix(matrix: Any, directed: bool | None, bipartite: bool, self_loops: bool) -> Pairs:
    """Do the work of `Relation.from_matrix`."""
    matrix = _as_matrix(matrix)
    rows, columns = matrix.shape
    check_size(nodes=max(rows, columns))
    domains: list[pd.Index] = [pd.RangeIndex(rows), pd.RangeIndex(columns)]
    if isinstance(matrix, pd.DataFrame):
        domains = [_names(matrix.index, "The index"), _names(matrix.columns, "The header")]
    listed, values = _entries(matrix, domains)
    shared = None if bipartite or rows != columns else _one_domain(*domains)
    if shared is None:
        if directed is False and not bipartite:
            raise InputError(
                "An undirected matrix needs the same nodes in its rows and its columns. "
                "Pass bipartite=True if they are two kinds of node."
            )
        if not bipartite and rows == columns and _looks_undirected(listed, values, rows):
            warn(
                "The matrix is symmetric, yet its rows and columns share no name, so it has two "
                "domains. If they are the same nodes, give the columns the rows' names. If not, "
                "pass bipartite=True."
            )
        return _assemble(_empty(domains, True, self_loops), listed, values)
    names, order = shared
    listed[:, 1] = order[listed[:, 1]]
    odd = _asymmetric(listed, values, rows)
    if odd is not None and not directed and (side := _filled_triangle(listed, values)):
        if directed is False:
            kept = side * (listed[:, 1] - listed[:, 0]) >= 0
            return _assemble(_empty([names], False, self_loops), listed[kept], values[kept])
        warn(
            "The matrix has links on one side of its diagonal only, and is read as directed. If "
            "it is one triangle of an undirected network, pass directed=False."
        )
    if odd is not None and directed is False:
        first, second = (show(names[at]) for at in odd)
        raise InputError(
            f"The matrix is declared undirected, but ({first}, {second}) differs from "
            f"({second}, {first}). Pass directed=True, or make it symmetric."
        )
    directed = odd is not None if directed is None else directed
    empty = _empty([names], directed, self_loops)
    return _assemble(empty, *((listed, values) if directed else _folded(empty, listed, values)))


def encode_graph(graph: Any, bipartite: bool | None, self_loops: bool) -> Pairs:
    """Do the work of `Relation.from_networkx`."""
    if not is_graph(graph):
        raise InputError(f"Expected a networkx graph, not {type(graph).__name__}.")
    check_size(len(graph), graph.number_of_edges())
    side = dict(graph.nodes(data="bipartite"))
    edges = list(graph.edges(data="weight", default=1))
    if bipartite is None:
        bipartite = set(side.values()) == {0, 1} and all(side[a] != side[b] for a, b, _ in edges)
    nodes: Any = list(graph)
    if bipartite:
        if unmarked := [node for node in graph if side[node] not in (0, 1)]:
            raise InputError(f'Nodes {listing(unmarked)} need a "bipartite" attribute of 0 or 1.')
        if within := [(a, b) for a, b, _ in edges if side[a] == side[b]]:
            raise InputError(f"Edge {show(within[0])} lies within a domain. Pass bipartite=False.")
        nodes = [[node for node in graph if side[node] == end] for end in (0, 1)]
        edges = [(b, a, weight) if side[a] else (a, b, weight) for a, b, weight in edges]
    frame = pd.DataFrame(edges, columns=["source", "target", "weight"], dtype=object)
    data = encode_edges(frame, nodes, graph.is_directed(), bipartite, None, self_loops)
    in_turn = [*nodes[0], *nodes[1]] if bipartite else nodes
    return replace(data, attributes=graph_attributes(graph, in_turn))


def is_graph(data: Any) -> bool:
    """Whether this is a networkx graph, without importing networkx."""
    return hasattr(data, "is_directed") and hasattr(data, "number_of_edges")


def pair_frame(pairs: Any, what: str) -> pd.DataFrame:
    """Return pairs of node names as a frame, whose first two columns are the ends."""
    if type(pairs).__module__.startswith("networkx") and "Multi" in type(pairs).__name__:
        keyed = getattr(pairs, "keys", False)  # a multigraph's key is no weight
        pairs = [(*edge[:2], *edge[3:]) if keyed else edge for edge in pairs]
    if isinstance(pairs, pd.MultiIndex):
        pairs = pairs.to_frame(index=False)
    elif not isinstance(pairs, pd.DataFrame) and hasattr(pairs, "to_pandas"):
        pairs = pd.DataFrame(pairs.to_pandas())
    elif isinstance(pairs, Mapping) and not hasattr(pairs, "data"):  # an EdgeView has `data`
        pairs = pd.DataFrame(dict(pairs))
    elif isinstance(pairs, np.ndarray) and pairs.ndim == 2:
        pairs = pd.DataFrame(pairs)
    elif not isinstance(pairs, pd.DataFrame | str) and np.iterable(pairs):
        rows = list(pairs)
        if all(isinstance(row, tuple | list | np.ndarray) for row in rows):
            pairs = pd.DataFrame(rows, dtype=object)
    if isinstance(pairs, pd.DataFrame) and pairs.shape == (0, 0):
        return pd.DataFrame(columns=[0, 1])
    if not isinstance(pairs, pd.DataFrame) or pairs.shape[1] < 2:
        hint = " Open a file with read_relation." if isinstance(pairs, str) else ""
        raise InputError(f"{what} must be a frame of two columns, or a list of pairs.{hint}")
    pairs = native(pairs)
    blank = pairs.iloc[:, :2].isna().any(axis=1).to_numpy()
    if blank.any():
        raise InputError(
            f"{what} lacks a node in rows {listing(pairs.index[blank])}. Drop them, and declare "
            'isolated nodes in nodes. If a node is named "NA", read with keep_default_na=False.'
        )
    return pairs


def locate(data: Pairs, frame: pd.DataFrame, what: str, advice: str) -> np.ndarray:
    """Return the (pair, 2) positions of the named nodes, or refuse unknown ones."""
    found = np.empty((len(frame), 2), np.int32)
    for end, names in enumerate((data.domains[0], data.domains[-1])):
        given = pd.Index(frame.iloc[:, end], tupleize_cols=False)
        found[:, end] = names.get_indexer(given)
        if (unknown := found[:, end] < 0).any():
            kind = ("row nodes", "column nodes")[end] if data.bipartite else "nodes"
            raise InputError(
                f"{what} names {listing(given[unknown].unique())}, not among the {kind} "
                f"({listing(names, 3)}). {advice}"
            )
    return found


def _empty(domains: list[pd.Index], directed: bool, self_loops: bool) -> Pairs:
    check_size(nodes=sum(map(len, domains)))
    two = len(domains) == 2
    if two and self_loops:
        raise InputError("A two-domain relation has no self-loops. Leave self_loops out.")
    columns = domains[1] if two else None
    empty = Pairs(domains[0], columns, bool(directed) or two, bool(self_loops), _NONE, _NONE)
    if not empty.n_pairs:
        raise InputError(
            "A relation needs at least one pair of nodes. If it has no edges, declare its nodes."
        )
    return empty


def _assemble(
    empty: Pairs, listed: np.ndarray, weights: np.ndarray, gaps: np.ndarray = _NONE
) -> Pairs:
    """Apply the rules: NaN is unobserved, zero is no link, and any positive weight is a link."""

    def name(pair: np.ndarray) -> str:
        return show((empty.domains[0][pair[0]], empty.domains[-1][pair[1]]))

    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise InputError(
            f"Pair {name(listed[bad][0])} has the value {weights[bad][0]:g}. A link is positive, "
            "no link is 0 and an unobserved pair is NaN: recode the values, as with values > 0."
        )
    blank, linked = np.isnan(weights), weights > 0
    notes = {"listed pairs with a weight of 0 count as not linked": (weights == 0).sum()}
    links, weights, gaps = listed[linked], weights[linked], np.concatenate([gaps, listed[blank]])
    if not (empty.bipartite or empty.self_loops):
        loops = links[:, 0] == links[:, 1]
        notes["self-loops are left out, unless self_loops=True"] = loops.sum()
        links, weights, gaps = links[~loops], weights[~loops], gaps[gaps[:, 0] != gaps[:, 1]]
    (keys, weights), hidden = _merged(empty, links, weights), np.unique(empty.keys(*gaps.T))
    turned = "" if empty.directed else " or reversed (directed=True keeps directions)"
    notes[f"links that are repeated{turned} count once, with their weights combined"] = len(
        links
    ) - len(keys)
    both = np.isin(keys, hidden)
    notes["links that are also marked missing count as unobserved"] = both.sum()
    if changes := [f"{rule}: {count:,}" for rule, count in notes.items() if count]:
        warn(f"In this relation, {'; '.join(changes)}.")
    if len(hidden) == empty.n_pairs:
        raise InputError("Every pair is unobserved. Mark pairs that have no link with 0, not NaN.")
    return replace(
        empty,
        links=empty.positions(keys[~both]),
        missing=empty.positions(hidden),
        weights=None if (weights[~both] == 1).all() else weights[~both],
    )


def _merged(empty: Pairs, links: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct links' keys and weights.

    Repeats add. But an undirected link that is listed alike in both directions counts once.
    """
    keys, places = np.unique(empty.keys(*links.T), return_inverse=True)
    cells = 2 * places + ((links[:, 0] > links[:, 1]) & (not empty.directed))
    sums, counts = (
        np.bincount(cells, own, 2 * len(keys)).reshape(-1, 2) for own in (weights, None)
    )
    alike = (counts[:, 0] == counts[:, 1]) & np.isclose(sums[:, 0], sums[:, 1], 1e-9, 0)
    return keys, np.where(alike, sums[:, 0], sums.sum(axis=1))


def _folded(empty: Pairs, listed: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an undirected matrix's upper triangle, with each link's two weights combined."""
    linked, upper = values > 0, listed[:, 0] <= listed[:, 1]
    keys, weights = _merged(empty, listed[linked], values[linked])
    own = values[linked & upper][np.argsort(empty.keys(*listed[linked & upper].T))]
    if unequal := (weights != own).sum():
        warn(
            "In this relation, links whose weights differ by direction count once, with the two "
            f"added (directed=True keeps directions): {unequal:,}."
        )
    rest = upper & ~linked
    return np.vstack([empty.positions(keys), listed[rest]]), np.append(weights, values[rest])


def weight_columns(frame: pd.DataFrame) -> list[int]:
    """Find the column named "weight", or else a third and last one that is numeric, or none."""
    extra = list(range(2, frame.shape[1]))
    named = [at for at in extra if str(frame.columns[at]).lower() in ("weight", "weights")]
    if not named and extra == [2]:
        named = extra if pd.api.types.is_numeric_dtype(frame.iloc[:, 2].infer_objects()) else []
        if named and why_no_weight(frame.columns[2], _numbers(frame.iloc[:, 2], "")):
            return []
    return named[:1]


def _weights(frame: pd.DataFrame) -> np.ndarray:
    named = weight_columns(frame)
    if ignored := [frame.columns[at] for at in range(2, frame.shape[1]) if at not in named]:
        warn(
            f"The edge list's nodes are in {listing(frame.columns[:2])}. Ignored: "
            f"{listing(ignored)}." + " To read one as the weight, name it 'weight'." * (not named)
        )
    if not named:
        return np.ones(len(frame))
    weights = _numbers(frame.iloc[:, named[0]], f"Column {show(frame.columns[named[0]])}")
    names = [*frame.attrs.get("ends", frame.columns[:2])]
    names.append(frame.attrs.get("weight", frame.columns[named[0]]))
    if doubt := doubt_weight(names, frame.iloc[:, 0], weights):
        warn(f"The edge list's column {show(names[2])} is read as the weight, {doubt}.")
    if blank := np.isnan(weights).sum():
        warn(f"In this relation, listed pairs with no weight count as unobserved: {blank:,}.")
    return weights


def _numbers(values: pd.Series, what: str) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(values):
        given = values.astype(object)
        values = pd.to_numeric(given, errors="coerce")
        if (stray := values.isna() & given.notna()).any():
            raise InputError(
                f"{what} holds {show(given[stray].iloc[0])}, which is not a number. Node names "
                "belong in a matrix's index, and an edge list goes through Relation.from_edges."
            )
    return values.to_numpy(float, na_value=np.nan)


def _names(names: Any, what: str) -> pd.Index:
    if isinstance(names, str) or not np.iterable(names):
        raise InputError(f"{what} must be a list of node names, not {show(names)}.")
    if isinstance(names, pd.DataFrame):
        names = names.iloc[:, 0]
    if not isinstance(names, pd.Index | pd.Series | np.ndarray | range):
        names = _plain(np.fromiter(names, object))
    index = pd.Index(names, tupleize_cols=False) if not isinstance(names, pd.Index) else names
    if index.has_duplicates:
        repeated = listing(index[index.duplicated()].unique())
        raise InputError(f"{what} repeats the nodes {repeated}. Give each node one name.")
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        raise InputError(f"{what} has a node with no name. Name it or drop it.")
    return index


def _plain(names: np.ndarray) -> pd.Index:
    """Give names their natural dtype, unless that would turn whole numbers into floats."""
    index = pd.Index(names, dtype=names.dtype, tupleize_cols=False)
    return index if index.inferred_type == "mixed-integer-float" else index.infer_objects()


def _declared(nodes: Any, bipartite: bool) -> list[pd.Index]:
    if not bipartite:
        return [_names(nodes, "nodes")]
    if not isinstance(nodes, tuple | list) or len(nodes) != 2:
        raise InputError("With bipartite=True, nodes must be a pair: (row nodes, column nodes).")
    return [_names(names, "Each part of nodes") for names in nodes]


def _met(frames: list[pd.DataFrame]) -> pd.Index:
    """The distinct names in some frames, in the order of reading."""
    frames = [frame for frame in frames if len(frame)]
    kinds = {dtype for frame in frames for dtype in frame.dtypes}
    dtype = kinds.pop() if len(kinds) == 1 else object
    dtype = dtype if isinstance(dtype, np.dtype) else object
    parts = [frame.astype(dtype).to_numpy(dtype).ravel() for frame in frames]
    return _plain(pd.unique(np.concatenate(parts or [np.empty(0, object)])))


def _as_matrix(matrix: Any) -> Any:
    if not isinstance(matrix, pd.DataFrame) and hasattr(matrix, "to_pandas"):
        matrix = pd.DataFrame(matrix.to_pandas())
    elif isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    elif isinstance(matrix, list | tuple):
        matrix = np.array(matrix, dtype=object)
    elif not isinstance(matrix, pd.DataFrame) and hasattr(matrix, "__array__"):
        matrix = np.asarray(matrix)
    known = isinstance(matrix, pd.DataFrame | np.ndarray) or sparse.issparse(matrix)
    if not known or matrix.ndim != 2:
        hint = " Open a file with read_relation." if isinstance(matrix, str) else ""
        raise InputError(
            "Expected a Relation, a networkx graph or a matrix with two axes, "
            f"not this {type(matrix).__name__}.{hint}"
        )
    return matrix


def _entries(matrix: Any, domains: list[pd.Index]) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and values of the cells that are not zero."""
    if sparse.issparse(matrix):
        check_size(listed=matrix.nnz)
        cells = sparse.coo_array(matrix, dtype=float, copy=True)
        cells.sum_duplicates()
        cells.eliminate_zeros()
        return np.column_stack([cells.row, cells.col]).astype(np.int32), cells.data
    frame = native(pd.DataFrame(matrix, copy=False))
    listed, values, count = [_NONE], [np.empty(0)], 0
    step = max(1, _BAND // max(len(frame), 1))
    for first in range(0, frame.shape[1], step):
        part = frame.iloc[:, first : first + step]
        if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in part.dtypes):
            band = part.to_numpy(float)
        else:
            named = zip(domains[1][first:], part.items(), strict=False)
            band = np.column_stack([_numbers(c, f"Column {show(n)}") for n, (_, c) in named])
        rows, columns = np.nonzero(band)
        count += len(rows)
        check_size(listed=count)
        listed.append(np.column_stack([rows, columns + first]).astype(np.int32))
        values.append(band[rows, columns])
    return np.concatenate(listed), np.concatenate(values)


def _one_domain(rows: pd.Index, columns: pd.Index) -> tuple[pd.Index, np.ndarray] | None:
    """Match a square matrix's columns to its rows. None means that they share no name."""
    order = rows.get_indexer(columns) if rows.nlevels == columns.nlevels else np.array([-1])
    text = pd.Index([str(name) for name in rows])
    if (order < 0).any() and text.is_unique:  # a CSV's header is text, and its index may not be
        order = text.get_indexer([str(name) for name in columns])
    if (order >= 0).all():
        return rows, order
    for unnamed, names in ((columns, rows), (rows, columns)):
        if isinstance(unnamed, pd.RangeIndex) and unnamed.equals(pd.RangeIndex(len(rows))):
            return names, np.arange(len(rows))
    plain, mangled = _unmangled(rows), _unmangled(columns)
    if plain.is_unique and mangled.is_unique and (matched := plain.get_indexer(mangled)).min() >= 0:
        at = int(order.argmin())
        warn(
            f"The matrix's column {show(columns[at])} is taken for its row "
            f"{show(rows[matched[at]])}, and so on, since R rewrites a header's names. If they are "
            "two kinds of node, pass bipartite=True."
        )
        return rows, matched
    if (order >= 0).any():
        raise InputError(
            f"The matrix's columns {listing(columns[order < 0])} are not among its rows, though "
            "others are. Use the same names on both, or pass bipartite=True for two kinds of node."
        )
    return None


def _unmangled(names: pd.Index) -> pd.Index:
    """Undo R's names: a point for each mark, an X before a digit or a mark, and V1 for column 1.

    Other tools write x1 or _1, and change the case of words. That of mere letters is kept, since
    "a" and "A" often stand for two kinds of node.
    """
    dotted = (re.sub(r"[\W_]", ".", str(name)) for name in names)
    texts = pd.Index([re.sub(r"^[Xx](?=[\d.])|^[V.](?=\d+$)", "", own) for own in dotted])
    return texts.str.casefold() if any(re.search(r"[^\W\d]{3}", own) for own in texts) else texts


def _looks_undirected(listed: np.ndarray, values: np.ndarray, size: int) -> bool:
    """Whether a square matrix is symmetric, with too many links for chance and none to itself."""
    sources, targets = listed[values > 0].T
    loopless = len(sources) >= 8 and (sources != targets).all()
    return bool(loopless and _asymmetric(listed, values, size) is None)


def _filled_triangle(listed: np.ndarray, values: np.ndarray) -> int:
    """Return 1 if all of several links are above the diagonal, -1 if all are below, and else 0."""
    sides = np.sign(np.diff(listed[values > 0], axis=1))
    sides = sides[sides != 0]
    return int(sides[0]) if len(sides) > 2 and (sides == sides[0]).all() else 0


def _asymmetric(listed: np.ndarray, values: np.ndarray, size: int) -> np.ndarray | None:
    """Return a pair that is linked, unlinked or unobserved in only one direction."""
    sources, targets = listed.T.astype(np.int64)
    state = np.isnan(values) + 2 * (values < 0)
    forward, back = 3 * (sources * size + targets) + state, 3 * (targets * size + sources) + state
    odd = ~np.isin(forward, back)
    return listed[odd][0] if odd.any() else None
