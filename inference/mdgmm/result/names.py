"""The clusters' numbers, and the names that a user or the known labels give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from inference.diagnostics.partitions import order_by_size
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, check_whole, plain, show

Names = Mapping[int, Any]


def usual_order(probabilities: np.ndarray, cells: Cells) -> np.ndarray:
    """Return the known classes in their own order, and then the other clusters by size."""
    order = order_by_size(probabilities.argmax(axis=1), probabilities.shape[1], cells.masses)
    classes = len(cells.schema.roles.classes)
    return np.append(np.arange(classes), order[order >= classes])


def class_names(cells: Cells) -> dict[int, Any]:
    """Return the names that known labels give."""
    return dict(enumerate(map(plain, cells.schema.roles.classes)))


def renamed(old: Names, given: Any, size: int) -> dict[int, Any]:
    """Check the user's names, and add them to those that a fit has. None takes a name away."""
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            f"names must be a dict by cluster, such as {{0: 'Loyal'}}, not {type(given).__name__}."
        )
    names = dict(old)
    for cluster, name in given.items():
        if (number := check_whole("A named cluster", cluster, 0)) >= size:
            raise InputError(f"There is no cluster {number}. They are numbered 0 to {size - 1}.")
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise InputError(f"The name of cluster {number} must be some text, not {show(name)}.")
        names[number] = name
    names = {cluster: name for cluster, name in sorted(names.items()) if name is not None}
    texts = [str(name) for name in names.values()]
    if repeated := [text for text in texts if texts.count(text) > 1]:
        raise InputError(f"Two clusters would be named {show(repeated[0])}. Give each its own.")
    return names


def heading(cluster: int, names: Names) -> str:
    """Head a cluster's column in a table."""
    return f"{cluster}: {names[cluster]}" if cluster in names else f"cluster {cluster}"


def mark(cluster: int, names: Names) -> str:
    """Name a cluster where it is plain that this is one, as in a legend."""
    return heading(cluster, names) if cluster in names else str(cluster)
