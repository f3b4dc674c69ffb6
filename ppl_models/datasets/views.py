"""A simulator of tables whose groups of columns cluster the rows in different ways."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ppl_models.data.table import Table
from ppl_models.errors import InputError, check_choice, check_positive, check_whole

FAMILIES = ("continuous", "count", "binary", "categorical", "binomial", "multinomial")
_TRIALS = 8
_LEVELS = np.array(["a", "b", "c"], dtype=object)


class ViewsTruth(NamedTuple):
    """What was planted.

    Attributes:
        labels: Each row's cluster, with a column for each view.
        columns: Each column's ``view``, and its ``cluster`` in that view.
    """

    labels: pd.DataFrame
    columns: pd.DataFrame


def simulate_views(
    n_rows: int = 100,
    n_features: int = 90,
    *,
    row_clusters: Sequence[int] = (2, 3, 4),
    families: Sequence[str] = FAMILIES,
    signal: float = 1.0,
    missing: float = 0.1,
    seed: int | None = None,
) -> tuple[Table, ViewsTruth]:
    """Simulate a table with planted views.

    Features are dealt evenly to the views, to the families, and to two column clusters. The mean
    of one column cluster rises with the number of the row cluster, and that of the other falls.

    Args:
        n_rows: The number of rows.
        n_features: The number of features. Each is one column, but a multinomial is three.
        row_clusters: The number of row clusters in each view. 1 gives a view of pure noise.
        families: Any of "continuous", "count", "binary", "categorical", "binomial" and
            "multinomial".
        signal: The gap between neighbouring row clusters: in standard deviations for a continuous
            column, and in the mean for a count. Shares run from 0.1 to 0.9 when it is 1.
        missing: The chance that a cell is missing.
        seed: Seeds the table.

    Returns:
        The typed table, and the truth: its ``labels`` and ``columns`` are laid out like a fit's.
    """
    check_whole("n_rows", n_rows, 2)
    if not len(row_clusters) or not len(families) or isinstance(families, str):
        raise InputError("row_clusters and families must each be a list of at least one item.")
    check_whole("n_features", n_features, len(row_clusters))
    for family in families:
        check_choice("Each family", family, FAMILIES)
    check_positive("signal", signal, or_zero=True)
    if check_positive("missing", missing, or_zero=True) >= 1:
        raise InputError(f"missing must be below 1, not {missing}.")
    sizes = [check_whole("Each of row_clusters", size) for size in row_clusters]
    rng = np.random.default_rng(None if seed is None else check_whole("seed", seed, 0))
    labels = np.array([rng.permutation(n_rows) % size for size in sizes])

    cells: dict[str, np.ndarray] = {}
    planted: dict[str, tuple[int, int]] = {}
    declared: dict[str, dict[str, Any]] = defaultdict(dict)
    for at, deal in enumerate(rng.permutation(n_features)):
        falls, kind, view = np.unravel_index(
            deal % (2 * len(families) * len(sizes)), (2, len(families), len(sizes))
        )
        name, family, top = f"x{at}", families[kind], sizes[view] - 1
        values = _draw(family, top - labels[view] if falls else labels[view], top, signal, rng)
        values[rng.random(n_rows) < missing] = np.nan
        if family == "multinomial":
            parts = {f"{name}_{level}": part for level, part in zip(_LEVELS, values.T, strict=True)}
            declared["multinomials"][name] = list(parts)
        else:
            parts = {name: values}
            if family == "binomial":
                declared["trials"][name] = _TRIALS
            else:
                declared["types"][name] = family
            if family == "categorical":
                declared["levels"][name] = list(_LEVELS)
        cells |= parts
        planted |= dict.fromkeys(parts, (int(view), int(2 * kind + falls * (top > 0))))

    table = Table(pd.DataFrame(cells), **declared)
    columns = pd.DataFrame.from_dict(planted, orient="index", columns=["view", "cluster"])
    columns = columns.loc[list(table.types)].rename_axis("column")
    return table, ViewsTruth(pd.DataFrame(labels.T).rename_axis(columns="view"), columns)


def _draw(
    family: str, steps: np.ndarray, top: int, signal: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw one feature, given how many steps up from the lowest cluster each row is."""
    if family == "continuous":
        return rng.normal(signal * steps)
    if family == "count":
        return rng.poisson(1 + signal * steps).astype(float)
    reach = np.tanh(signal * np.arctanh(0.8))
    share = 0.5 + reach * (steps - top / 2) / max(top, 1)
    if family in ("binary", "binomial"):
        return rng.binomial(1 if family == "binary" else _TRIALS, share).astype(float)
    shares = np.column_stack([share**2, 2 * share * (1 - share), (1 - share) ** 2])
    if family == "categorical":
        return _LEVELS[rng.multinomial(1, shares).argmax(axis=1)]
    return rng.multinomial(1 + rng.poisson(2, len(steps)), shares).astype(float)
