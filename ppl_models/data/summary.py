"""How each column of a table was read, for the user to check."""

from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.cells import Cells
from ppl_models.data.column import Column, parse
from ppl_models.errors import listing, plain


def column_summary(cells: Cells) -> pd.DataFrame:
    """Describe how each column was read."""
    schema, gaps = cells.schema, np.isnan(cells.values).sum(axis=0)
    rows: list[tuple[Any, ...]] = [
        (
            column.type,
            column.reason,
            gap,
            f"0 to {column.trials}"
            if column.trials
            else listing(map(plain, column.levels), 12 if column.type == "ordinal" else 5),
            _range(column, values),
        )
        for column, gap, values in zip(schema.columns, gaps, cells.values.T, strict=True)
    ]
    for column, values in _with_roles(cells):
        role = "known labels" if column is schema.roles.known else "covariate"
        reason = "names clusters" if column is schema.roles.known else "predicts the cluster"
        levels = listing(map(plain, column.levels), 5)
        rows.append((role, reason, np.isnan(values).sum(), levels, _range(column, values)))
    rows += [("left out", reason, None, "", "") for _, reason in schema.left_out]
    names = [*schema.names, *(column.name for column, _ in _with_roles(cells))]
    names += [name for name, _ in schema.left_out]
    index = pd.Index(names, name="column", tupleize_cols=False)
    frame = pd.DataFrame(rows, index, ["type", "reason", "missing", "levels", "range"])
    if questions := dict(schema.questions):
        frame["question"] = [questions.get(name, "") for name in names]
    return frame.astype({"missing": "Int64"})


def _with_roles(cells: Cells) -> list[tuple[Column, np.ndarray]]:
    roles, found = cells.schema.roles, list[tuple[Column, np.ndarray]]()
    if cells.covariates is not None:
        found += zip(roles.covariates, cells.covariates.T, strict=True)
    if roles.known and cells.known is not None:
        found.append((roles.known, np.where(cells.known < 0, np.nan, cells.known)))
    return found


def _range(column: Column, values: np.ndarray) -> str:
    numbers = parse(list(column.levels)) if column.levels else values[~np.isnan(values)]
    if not len(numbers) or np.isnan(numbers).any():
        return ""
    ends = numbers.min(), numbers.max()
    return " to ".join(f"{end:.0f}" if 1e6 <= abs(end) < 1e18 else f"{end:.7g}" for end in ends)
