"""The one place that knows how the two generations of ArviZ differ."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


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
