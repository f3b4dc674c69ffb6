"""What is known of a relation's nodes besides their links: from a graph, or from a table."""

import datetime
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.cells import native
from ppl_models.data.pairs import Pairs
from ppl_models.errors import InputError, listing, warn

NODE_COLUMNS = ("node", "id", "name", "label")
_NEARLY = 0.8
_SINGLE = (str, int, float, np.number, np.bool_, datetime.date, type(None), type(pd.NA))


def graph_attributes(graph: Any, nodes: list[Any]) -> pd.DataFrame | None:
    """Return a networkx graph's attributes, with a row for each of some nodes in turn."""
    records = [graph.nodes[node] for node in nodes]
    columns = {
        name: np.fromiter((own.get(name) for own in records), object, len(records))
        for name in dict.fromkeys(name for own in records for name in own)
    }
    return (
        _savable(pd.DataFrame({n: _typed(own) for n, own in columns.items()})) if columns else None
    )


def _typed(values: np.ndarray) -> pd.Series:
    """Give values their natural dtype. Whole numbers stay whole beside a gap."""
    own = pd.Series(values, dtype=object)
    seen = own.dropna().infer_objects()
    if len(seen) < len(own) and seen.dtype.kind in "iu":
        return _with_room_for_gaps(seen.to_frame()).iloc[:, 0].reindex(own.index)
    return own.infer_objects()


def single_valued(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns that hold no lists or dicts."""
    kept = [
        own.dtype != object or all(isinstance(value, _SINGLE) for value in own)
        for _, own in frame.items()
    ]
    return frame.loc[:, kept]


def with_attributes(data: Pairs, given: Any) -> Pairs:
    """Add a table of attributes, or one for each domain. Its columns replace any of their names."""
    if given is None:
        return data
    if isinstance(given, tuple | list):
        if not data.bipartite or len(given) != 2:
            raise InputError("attributes is one table, or for two domains a pair of tables.")
        parts = [
            pd.DataFrame(index=range(len(names)))
            if own is None
            else _with_room_for_gaps(by_node(own, names))
            for own, names in zip(given, data.domains, strict=True)
        ]
        frame = pd.concat(parts, ignore_index=True)
    else:
        frame = by_node(given, *data.domains)
    if data.attributes is not None:
        own = data.attributes.drop(columns=frame.columns, errors="ignore")
        frame = pd.concat([own, frame], axis=1)
    return replace(data, attributes=_savable(frame))


def by_node(given: Any, *domains: pd.Index, what: str = "attributes") -> pd.DataFrame:
    """Put a table's rows in the order of the nodes, one domain after another.

    Its index names the nodes, unless `key_column` finds a column that does.
    """
    frame = _as_frame(given, what)
    if (column := key_column(frame, domains)) is not None:
        frame = frame.set_index(column)
    rows = rows_of(frame.index, domains, what)
    frame = _with_room_for_gaps(frame) if (rows < 0).any() else frame
    return frame.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def key_column(frame: pd.DataFrame, domains: tuple[pd.Index, ...]) -> Hashable:
    """Return the column that names the nodes, if the index may only be row numbers.

    It is one called node, id, name or label, or else the first. It must name at least one node,
    and the first nearly as many as the index does.
    """
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        return None

    def matches(key: Any) -> int:
        return int((_rows(pd.Index(key, tupleize_cols=False).unique(), domains) >= 0).sum())

    usable, by_index = single_valued(frame), matches(frame.index)
    named = [name for name in usable if str(name).lower() in NODE_COLUMNS]
    found = {name: matches(usable[name]) for name in [*named, *frame.columns[:1]] if name in usable}
    for name in sorted(found, key=lambda name: -found[name]):
        distinct = usable[name].dropna().is_unique
        enough = name in named or found[name] >= _NEARLY * by_index
        if found[name] and ((distinct and enough) or not by_index):
            return name
    return None


def rows_of(key: pd.Index, domains: tuple[pd.Index, ...], what: str) -> np.ndarray:
    """Return each node's place in a table's key, or -1. Warn of whatever does not match."""
    if key.has_duplicates:
        raise InputError(f"{what} has several rows for {listing(key[key.duplicated()].unique())}.")
    rows = _rows(key, domains)
    if (rows < 0).all():
        raise InputError(
            f"{what} names none of the nodes, such as {listing(domains[0], 3)}. Put their names in "
            "its index, or in its first column."
        )
    if (twice := pd.Index(rows).duplicated() & (rows >= 0)).any():
        warn(
            f"Both domains have nodes named {listing(key[rows[twice]], 3)}, so {what} is taken to "
            "describe the row nodes. For both domains, give a pair of tables."
        )
        rows[len(domains[0]) :] = -1
    if len(strangers := key.delete(rows[rows >= 0])):
        warn(f"{what} has rows for {listing(strangers)}, which are not nodes. They are left out.")
    for own in np.split(rows, [len(domains[0])]):
        if (own >= 0).any() and (own < 0).any():
            warn(f"{what} has no row for {(own < 0).sum():,} of {len(own):,} nodes. They get gaps.")
    return rows


def _with_room_for_gaps(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep whole numbers and flags from turning into floats beside a gap."""
    plain = {name: own.dtype.kind for name, own in frame.items() if isinstance(own.dtype, np.dtype)}
    nullable = {"i": "Int64", "u": "UInt64", "b": "boolean"}
    return frame.astype({name: nullable[kind] for name, kind in plain.items() if kind in nullable})


def _as_frame(given: Any, what: str) -> pd.DataFrame:
    if isinstance(given, pd.Series):
        given = given.to_frame("attribute" if given.name is None else given.name)
    elif not isinstance(given, pd.DataFrame) and hasattr(given, "to_pandas"):
        given = pd.DataFrame(given.to_pandas())
    if not isinstance(given, pd.DataFrame) or given.empty:
        kind = "an empty one" if isinstance(given, pd.DataFrame) else type(given).__name__
        raise InputError(f"{what} must be a DataFrame with a row for each node, not {kind}.")
    if given.columns.has_duplicates:
        repeated = listing(given.columns[given.columns.duplicated()].unique())
        raise InputError(f"{what} repeats the columns {repeated}. Give each one name.")
    return native(given)


def _rows(key: pd.Index, domains: tuple[pd.Index, ...]) -> np.ndarray:
    """Return each node's place in a key, or -1. Where no name matches, their texts may."""
    found = []
    for names in domains:
        rows = key.to_flat_index().get_indexer(names.to_flat_index())
        if (rows < 0).all() and (texts := pd.Index([str(name) for name in key])).is_unique:
            rows = texts.get_indexer([str(name) for name in names])
        found.append(rows)
    return np.concatenate(found)


def _savable(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out the columns that a saved fit could not hold."""
    kept = np.array([own.dtype != object or all(map(_is_data, own)) for _, own in frame.items()])
    if not kept.all():
        warn(
            f"The nodes' attributes {listing(frame.columns[~kept])} hold objects other than text, "
            "numbers, dates and lists of them, so the relation does not keep them."
        )
    return frame.loc[:, kept.astype(bool)]


def _is_data(value: Any) -> bool:
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return all(map(_is_data, value))
    return isinstance(value, _SINGLE) and not isinstance(value, np.complexfloating)
