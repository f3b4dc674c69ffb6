"""What every export shares, and the one place that knows how ArviZ's two generations differ."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ppl_models.data.cells import Cells

_ENCODED = "A number in its own units, or the position of a level among its column's levels."
_MOST_SEPARATE = 200
PRIOR_DRAWS = 500


def to_container(groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]) -> Any:
    """Wrap datasets as ``InferenceData`` for ArviZ 0.23, or as a ``DataTree`` for 1.x."""
    import arviz

    # netCDF holds neither bool, None nor dict.
    attrs = {k: v if type(v) in (int, float) else str(v) for k, v in attributes.items()}
    marked: dict[str, Any] = {name: dataset.assign_attrs(attrs) for name, dataset in groups.items()}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**marked)
    return xr.DataTree.from_dict(marked)


def coordinate(labels: Any) -> np.ndarray:
    """Return the user's labels in a form that netCDF holds: numbers, dates, or else text."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM":
        return index.to_numpy()
    return np.array([str(label) for label in index], dtype=object)


def dimension(labels: Any) -> np.ndarray:
    """Return a `coordinate` to index by. ArviZ needs it unique, so a repeat is "a (2)", "a (3)"."""
    found = coordinate(labels)
    return found if pd.Index(found).is_unique else np.array(_unique(map(str, found)), dtype=object)


def by_draw(values: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Label (chain, draw) figures."""
    lead, shape = ("chain", "draw"), next(iter(values.values())).shape
    coords = {dim: np.arange(size) for dim, size in zip(lead, shape, strict=True)}
    return xr.Dataset({name: (lead, own) for name, own in values.items()}, coords)


def cell_group(name: str, table: Cells, values: np.ndarray, rows: Any = slice(None)) -> xr.Dataset:
    """Label (row, column) or (chain, draw, row, column) cells of some of a table's rows.

    ``name`` holds them all. The first columns are also variables, which ArviZ plots one by one.
    """
    dims = ("chain", "draw", "row", "column")[-values.ndim :]
    coords = {dim: np.arange(size) for dim, size in zip(dims[:-2], values.shape, strict=False)}
    coords |= {"row": dimension(table.index)[rows], "column": dimension(table.schema.names)}
    texts = [re.sub(r"[/\x00-\x1f]", "_", str(text)).strip() or "_" for text in table.schema.names]
    taken = ["chain", "draw", "row", "column", "sample", name]
    names = _unique([*taken, *texts[:_MOST_SEPARATE]])[len(taken) :]
    variables = {own: (dims[:-1], values[..., at]) for at, own in enumerate(names)}
    return xr.Dataset(variables | {name: (dims, values)}, coords, {"note": _ENCODED})


def _unique(texts: Iterable[str]) -> list[str]:
    found, counts = dict[str, None](), Counter[str]()
    for text in texts:
        name = text
        while name in found:
            counts[text] += 1
            name = f"{text} ({counts[text] + 1})"
        found[name] = None
    return list(found)
