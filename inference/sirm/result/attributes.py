"""Describes a domain's clusters by its nodes' attributes."""

import warnings
from collections.abc import Hashable
from typing import Any

import pandas as pd

from inference.diagnostics.profiles import cluster_profiles
from inference.diagnostics.traits import describe_clusters
from inference.sirm.result.domain import Domain
from ppl_models.data.attributes import by_node, rows_of, single_valued
from ppl_models.data.cells import Cells
from ppl_models.data.table import Table, as_cells
from ppl_models.errors import DataWarning, InputError, listing, show, warn

_MOST_TRAITS = 2


def profiles(domain: Domain, frame: Any) -> pd.DataFrame:
    """Do the work of `SIRMFit.profiles`."""
    if isinstance(frame, Table):
        cells = as_cells(frame)
        rows = rows_of(cells.index, (domain.names,), "frame")
        lines = cluster_profiles(cells.take(rows[rows >= 0]), domain.slots[rows >= 0])
    elif frame is None:
        lines = cluster_profiles(_own_cells(domain), domain.slots)
    else:
        given = by_node(frame, domain.names, what="frame")
        lines = cluster_profiles(as_cells(given), domain.slots)
    return _by_label(lines)


def _own_cells(domain: Domain) -> Cells:
    """Type the relation's own attributes. One that cannot be typed spares the rest."""
    frame = _own(domain)
    if frame.empty:
        raise InputError(
            f"The {domain.kind}nodes have no attributes with one value for a node. Give profiles a "
            "frame with a row for each node, or build the relation with attributes=."
        )
    faults = _faults(frame)
    if len(faults) == frame.shape[1]:
        raise InputError(" ".join(faults.values()))
    for name, fault in faults.items():
        warn(f"The attribute {show(name)} is left out. {fault}")
    return as_cells(frame.drop(columns=list(faults)))


def described(domain: Domain) -> pd.DataFrame | None:
    """Return the profiles of the relation's own attributes, if any can describe a cluster."""
    cells = None if (frame := _own(domain)).empty else _usable(frame)
    return None if cells is None else _by_label(cluster_profiles(cells, domain.slots))


def _by_label(lines: pd.DataFrame) -> pd.DataFrame:
    """Turn slots into labels, with the irrelevant nodes last."""
    lines = lines.assign(cluster=lines["cluster"] - 1)
    return lines.iloc[(lines["cluster"] < 0).argsort(kind="stable")].reset_index(drop=True)


def traits(domain: Domain) -> tuple[dict[int, list[str]], list[str]]:
    """Return what sets each cluster's attributes apart, and a sentence on any that are not used."""
    if (frame := _own(domain)).empty:
        return {}, []
    cells = _usable(frame)
    unused = [name for name in frame if cells is None or name not in cells.schema.names]
    said = [f"The attributes {listing(unused)} describe no cluster: profiles() says why."]
    groups = [] if cells is None else describe_clusters(cells, domain.slots, _MOST_TRAITS)
    found = {
        own.cluster - 1: [t.replace("whole table", "other nodes") for t in own.traits]
        for own in groups
    }
    return found, said if len(unused) else []


def _own(domain: Domain) -> pd.DataFrame:
    """Return the domain's attributes, less those that only the other has or that mark the two."""
    data = domain.likelihood.data
    if data.attributes is None:
        return pd.DataFrame()
    frame = data.attributes.iloc[domain.first : domain.first + len(domain.slots)]
    frame = frame.drop(columns=["bipartite"] if data.bipartite else [], errors="ignore")
    return single_valued(frame.dropna(axis=1, how="all")).infer_objects()


def _usable(frame: pd.DataFrame) -> Cells | None:
    """Type the attributes that can be. `traits` names the others, and `profiles` says why."""
    frame = frame.drop(columns=list(_faults(frame)))
    if frame.empty:
        return None
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return as_cells(frame)


def _faults(frame: pd.DataFrame) -> dict[Hashable, str]:
    """If the attributes cannot be typed together, say why for each that cannot be typed alone."""

    def fault(part: pd.DataFrame) -> str | None:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            try:
                as_cells(part)
            except InputError as error:
                return str(error)
        return None

    if fault(frame) is None:
        return {}
    return {name: why for name, values in frame.items() if (why := fault(values.to_frame()))}
