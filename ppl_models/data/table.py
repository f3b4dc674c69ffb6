"""The typed table that users build."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ppl_models.data.cells import Cells, Feature, Schema, to_frame
from ppl_models.data.column import COLUMN_TYPES, LEVELLED, Column, ColumnType, parse, without_gaps
from ppl_models.data.gaps import doubt
from ppl_models.data.typing_rule import describe
from ppl_models.errors import InputError, check_choice, check_whole, listing, show, warn

_MOST_DOUBTS = 5


class Table:
    """A table whose columns have types. Any cell may be missing.

    Types that are not given are inferred, and `summary` shows each with its reason. Constant,
    empty, identifier, free-text and date columns are left out with a warning.

    Args:
        frame: A pandas or polars frame, or a dense or sparse two-dimensional array.
        types: A type for any column: "continuous", "binary", "count", "ordinal" or "categorical".
        levels: A column's levels in order. The column is ordinal unless `types` says otherwise.
        trials: The number of trials of a count column, which makes it binomial.
        multinomials: Count columns that together are one multinomial feature, by its name.
        missing: Values that mark a gap, such as -99: a list for every column, or a dict of lists by
            column. They are gaps in new rows too. Naming a column ends its warning of codes.
    """

    def __init__(
        self,
        frame: Any,
        types: Mapping[Any, str] | None = None,
        levels: Mapping[Any, Sequence[Any]] | None = None,
        trials: Mapping[Any, int] | None = None,
        multinomials: Mapping[Any, Sequence[Any]] | None = None,
        *,
        missing: Any = None,
    ) -> None:
        frame = to_frame(frame)
        if len(frame) < 2:
            raise InputError(f"A table needs at least two rows, and this one has {len(frame)}.")
        schema = _schema(
            frame,
            _mapping("types", types),
            {name: list(given) for name, given in _mapping("levels", levels).items()},
            _mapping("trials", trials),
            _mapping("multinomials", multinomials),
            _gaps(frame, missing),
        )
        self._cells = schema.encode(frame)
        settled = {*(missing if isinstance(missing, Mapping) else ()), *_mapping("levels", levels)}
        settled |= {schema.columns[at].name for f in schema.multinomials for at in f.positions}
        columns = zip(schema.columns, self._cells.values.T, strict=True)
        doubts = [said for c, own in columns if c.name not in settled and (said := doubt(c, own))]
        for said in doubts[:_MOST_DOUBTS]:
            warn(said)
        if len(doubts) > _MOST_DOUBTS:
            warn(
                f"{len(doubts) - _MOST_DOUBTS:,} more columns have such values. A list in missing= "
                "serves them all."
            )
        self._frame = frame.loc[:, frame.columns.isin(schema.names)]

    @property
    def frame(self) -> pd.DataFrame:
        """The kept columns, as they were given."""
        return self._frame.copy()

    @property
    def types(self) -> dict[Hashable, str]:
        """Each kept column's type."""
        return {column.name: column.type for column in self._cells.schema.columns}

    def summary(self) -> pd.DataFrame:
        """Return each column's type or "left out", with the reason, gaps, levels and range."""
        return column_summary(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary().to_string(max_rows=60)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self.summary().to_html(max_rows=60)}"

    def _title(self) -> str:
        return f"Table of {len(self):,} rows and {len(self._cells.schema.columns):,} columns"


def as_cells(data: Any) -> Cells:
    """Encode anything that is accepted in place of a `Table`."""
    if isinstance(data, Cells):
        return data
    return (data if isinstance(data, Table) else Table(data))._cells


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
            else listing(column.levels, 12 if column.type == "ordinal" else 5),
            _range(column, values),
        )
        for column, gap, values in zip(schema.columns, gaps, cells.values.T, strict=True)
    ]
    rows += [("left out", reason, None, "", "") for _, reason in schema.left_out]
    names = [*schema.names, *(name for name, _ in schema.left_out)]
    index = pd.Index(names, name="column", tupleize_cols=False)
    frame = pd.DataFrame(rows, index, ["type", "reason", "missing", "levels", "range"])
    return frame.astype({"missing": "Int64"})


def with_reading(table: Table, options: Mapping[str, Any]) -> Table:
    """Make a table, and so its fits, remember how its file was read."""
    cells = table._cells
    table._cells = replace(cells, schema=replace(cells.schema, read_with=tuple(options.items())))
    return table


def _range(column: Column, values: np.ndarray) -> str:
    numbers = parse(list(column.levels)) if column.levels else values[~np.isnan(values)]
    if not len(numbers) or np.isnan(numbers).any():
        return ""
    return f"{numbers.min():.10g} to {numbers.max():.10g}"


def _gaps(frame: pd.DataFrame, missing: Any) -> dict[Any, tuple[Any, ...]]:
    if not isinstance(missing, Mapping):
        missing = dict.fromkeys(() if missing is None else frame.columns, missing)
    if unknown := [name for name in missing if name not in frame.columns]:
        raise InputError(
            f"missing names {listing(unknown)}, which the table lacks. "
            f"Its columns are {listing(frame.columns, 20)}."
        )
    return {
        name: tuple(own) if isinstance(own, Iterable) and not isinstance(own, str) else (own,)
        for name, own in missing.items()
    }


def _mapping(argument: str, value: Mapping[Any, Any] | None) -> dict[Any, Any]:
    if value is not None and not isinstance(value, Mapping | pd.Series):
        raise InputError(f"{argument} must be a dict keyed by name, not {type(value).__name__}.")
    return {} if value is None else dict(value)


def _schema(
    frame: pd.DataFrame,
    types: dict[Any, Any],
    levels: dict[Any, list[Any]],
    trials: dict[Any, int],
    multinomials: dict[Any, Sequence[Any]],
    gaps: dict[Any, tuple[Any, ...]],
) -> Schema:
    group_of = _groups(frame, multinomials, trials)
    declared = _declared_types(frame, types, levels, trials, group_of)
    trials = {name: check_whole(f"trials of {show(name)}", n) for name, n in trials.items()}
    columns, left_out = [], []
    for name, series in frame.items():
        if name in group_of:  # kept even when constant: it is one level of its feature
            reason = f"part of multinomial {show(group_of[name])}"
            found: Column | str = Column(name, "count", series.dtype, reason=reason)
        else:
            series = without_gaps(series, gaps.get(name, ()))
            found = describe(series, declared.get(name), levels.get(name), trials.get(name))
        if isinstance(found, Column):
            columns.append(replace(found, gaps=gaps.get(name, ())))
        else:
            left_out.append((name, found))

    reasons = "; ".join(
        f"{listing([name for name, why in left_out if why == reason], 20)} ({reason})"
        for reason in dict.fromkeys(why for _, why in left_out)
    )
    if not columns:
        raise InputError(f"No column can be clustered: {reasons or 'the table has none'}.")
    if left_out:
        keepable = any(why not in ("constant", "empty") for _, why in left_out)
        warn(f"Left out {reasons}." + (" Declare a column's type to keep it." if keepable else ""))
    position = {column.name: at for at, column in enumerate(columns)}
    features = tuple(
        Feature(name, tuple(position[part] for part in parts))
        for name, parts in multinomials.items()
    )
    return Schema(tuple(columns), features, tuple(left_out))


def _groups(
    frame: pd.DataFrame, multinomials: dict[Any, Sequence[Any]], trials: dict[Any, int]
) -> dict[Any, Any]:
    """Map each column of a multinomial to that feature's name."""
    group_of: dict[Any, Any] = {}
    for name, parts in multinomials.items():
        if isinstance(parts, str) or len(parts) < 2:
            raise InputError(f"Multinomial {show(name)} needs a list of two or more columns.")
        if name in frame.columns and name not in list(parts):
            raise InputError(f"Multinomial {show(name)} has the name of a column. Rename it.")
        for part in parts:
            if part in group_of or part in trials:
                raise InputError(
                    f"Column {show(part)} is named twice in multinomials and trials. Keep one."
                )
            group_of[part] = name
    return group_of


def _declared_types(
    frame: pd.DataFrame,
    types: dict[Any, Any],
    levels: dict[Any, list[Any]],
    trials: dict[Any, int],
    group_of: dict[Any, Any],
) -> dict[Any, ColumnType]:
    """Check the declarations against each other, and add the types that they imply."""
    for name, kind in types.items():
        check_choice(f"The type of column {show(name)}", kind, COLUMN_TYPES)
    declared = dict(types)
    for argument, names, implied, allowed in (
        ("types", types, None, COLUMN_TYPES),
        ("levels", levels, "ordinal", LEVELLED),
        ("trials", trials, "count", ("count",)),
        ("multinomials", group_of, "count", ("count",)),
    ):
        unknown = [name for name in names if name not in frame.columns]
        if unknown:
            raise InputError(
                f"{argument} names {listing(unknown)}, which the table lacks. "
                f"Its columns are {listing(frame.columns, 20)}."
            )
        for name in names:
            if declared.setdefault(name, implied) not in allowed:
                raise InputError(
                    f"Column {show(name)} is {declared[name]}, so it cannot be in {argument}."
                )
    return declared
