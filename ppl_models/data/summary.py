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
    rows += [("left out", reason, None, "", "") for _, reason in schema.left_out]
    names = [*schema.names, *(name for name, _ in schema.left_out)]
    index = pd.Index(names, name="column", tupleize_cols=False)
    frame = pd.DataFrame(rows, index, ["type", "reason", "missing", "levels", "range"])
    return frame.astype({"missing": "Int64"})


def _range(column: Column, values: np.ndarray) -> str:
    numbers = parse(list(column.levels)) if column.levels else values[~np.isnan(values)]
    if not len(numbers) or np.isnan(numbers).any():
        return ""
    ends = numbers.min(), numbers.max()
    return " to ".join(f"{end:.0f}" if 1e6 <= abs(end) < 1e18 else f"{end:.7g}" for end in ends)
