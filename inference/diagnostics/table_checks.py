"""The statistics by which a table is checked: each column's margin, and pairwise association."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import stats

from inference.diagnostics.predictive import check_table
from ppl_models.data.cells import Cells
from ppl_models.data.column import Column
from ppl_models.errors import plain

MOST_COLUMNS = 200
MOST_PAIRED = 20
MOST_LEVELS = 8
PERCENTILES = (5, 25, 50, 75, 95)


def check_cells(cells: Cells, replicates: Iterable[np.ndarray]) -> pd.DataFrame:
    """Check encoded (row, column) replicates against the data, on the data's observed cells.

    A wide table is checked on evenly spaced columns.
    """
    chosen = _spaced(len(cells.schema.columns), MOST_COLUMNS)
    columns, data = [cells.schema.columns[at] for at in chosen], cells.values[:, chosen]
    common = [_common_levels(column, data[:, at]) for at, column in enumerate(columns)]
    observed = _statistics(columns, common, data)
    replicated = [
        list(_statistics(columns, common, np.where(np.isnan(data), np.nan, v[:, chosen])).values())
        for v in replicates
    ]
    return check_table(
        list(observed), np.array(list(observed.values())), np.array(replicated), len(cells)
    )


def _spaced(size: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))


def _common_levels(column: Column, values: np.ndarray) -> np.ndarray:
    if not column.levels:
        return np.empty(0, dtype=int)
    counts = np.bincount(values[~np.isnan(values)].astype(int), minlength=len(column.levels))
    return np.argsort(-counts, kind="stable")[: 1 if len(counts) == 2 else MOST_LEVELS]


def _statistics(
    columns: list[Column], common: list[np.ndarray], values: np.ndarray
) -> dict[tuple[str, str], float]:
    found: dict[tuple[str, str], float] = {}
    for column, levels, cells in zip(columns, common, values.T, strict=True):
        cells = cells[~np.isnan(cells)]
        if not len(cells):
            continue
        for level in levels:
            found["share", f"{column.name} = {plain(column.levels[level])}"] = np.mean(
                cells == level
            )
        if not column.levels:
            found["mean", str(column.name)] = cells.mean()
            found["deviation", str(column.name)] = cells.std()
        if column.type == "count":
            found["share", f"{column.name} = 0"] = np.mean(cells == 0)
        if column.type == "continuous":
            for share, value in zip(PERCENTILES, np.percentile(cells, PERCENTILES), strict=True):
                found[f"{share}% quantile", str(column.name)] = value

    paired = _spaced(len(columns), MOST_PAIRED)
    names, scores = [], []
    for at in paired:  # a categorical column stands as the indicator of its commonest level
        column, cells = columns[at], values[:, at]
        if column.type == "categorical":
            names.append(f"{column.name} = {plain(column.levels[common[at][0]])}")
            scores.append(np.where(np.isnan(cells), np.nan, cells == common[at][0]))
        else:
            names.append(str(column.name))
            scores.append(stats.rankdata(cells, nan_policy="omit"))
    correlation = pd.DataFrame(np.column_stack(scores)).corr().to_numpy()
    for first, second in zip(*np.triu_indices(len(paired), 1), strict=True):
        found["association", f"{names[first]}, {names[second]}"] = correlation[first, second]
    return found
