"""The typed table that users build."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ppl_models.data.cells import NO_DASK, Cells, Feature, Schema, to_frame
from ppl_models.data.column import (
    COLUMN_TYPES,
    LEVELLED,
    Column,
    ColumnType,
    check_columns,
    without_gaps,
)
from ppl_models.data.files.reading import Reading, as_list
from ppl_models.data.hints import hint_counts, warn_of_doubts
from ppl_models.data.options import declared_options, expanded, hints
from ppl_models.data.roles import Roles, read_covariates, read_known
from ppl_models.data.shards import Shards, is_dask, names_rows, survey
from ppl_models.data.summary import column_summary
from ppl_models.data.typing_rule import describe
from ppl_models.data.weights import holders, read_counts, read_weights
from ppl_models.errors import InputError, check_choice, check_whole, listing, show, warn

_TYPED_COPIES = 20_000
_LEFT_OUT = "They are left out of the fit, and are labelled as if each gap held the mean."


class Table:
    """A table whose columns have types. Any cell may be missing.

    Types that are not given are inferred, and `summary` shows each with its reason. Constant,
    empty, identifier, free-text and date columns are left out with a warning.

    Args:
        frame: A pandas or polars frame, or a dense or sparse two-dimensional array. A Dask frame is
            read once, for the types and levels of all its partitions, and takes no weights or
            counts.
        types: A type for any column: "continuous", "binary", "count", "ordinal" or "categorical".
            "binary" also reads a column that is ticked or blank, and gives a column with several
            answers in a cell a binary column for each option.
        levels: A column's levels in order. The column is ordinal unless `types` says otherwise.
        trials: The number of trials of a count column, which makes it binomial.
        multinomials: Count columns that together are one multinomial feature, by its name.
        missing: Values that mark a gap, such as -99: a list for every column, or a dict of lists by
            column. They are gaps in new rows too. Naming a column ends its warning of codes.
        weights: Sampling weights, on any scale: a column's name, or a number for each row by
            position. They are not counts. Only the MDGMM takes them, or the next three.
        covariates: Columns that predict a row's cluster, by a multinomial logit. Numbers are linear
            terms unless `types` says otherwise, and levels are compared with the first. A row with
            a gap in one is left out of the fit, and labelled as if the gap held the mean.
        known: The column that holds some rows' classes, with gaps for the other rows. The classes
            are the first clusters, in the order of their levels, and give them their names.
        counts: How many copies each row stands for: a column's name, or a whole number for each
            row by position. A row with a count of 0 is only labelled.
    """

    _shards: Shards | None = None  # of a Dask frame. The cells are then its sample's

    def __init__(
        self,
        frame: Any,
        types: Mapping[Any, str] | None = None,
        levels: Mapping[Any, Sequence[Any]] | None = None,
        trials: Mapping[Any, int] | None = None,
        multinomials: Mapping[Any, Sequence[Any]] | None = None,
        *,
        missing: Any = None,
        weights: Any = None,
        covariates: Any = (),
        known: Any = None,
        counts: Any = None,
    ) -> None:
        if is_dask(frame):
            if weights is not None or counts is not None:
                raise InputError("A Dask frame takes no weights or counts. Each row counts once.")
            levelled = [n for n, kind in _mapping("types", types).items() if kind in LEVELLED]
            declared = {*levelled, *_mapping("levels", levels), *as_list(known)}
            kept = {*_mapping("types", types), *as_list(covariates), *declared}
            self._shards, frame = survey(frame, _gaps(frame, missing), declared, kept)
        frame = to_frame(frame)
        if len(frame) < 2:
            raise InputError(f"A table needs at least two rows, and this one has {len(frame)}.")
        masses = None if weights is None else read_weights(frame, weights)
        copies = None if counts is None else read_counts(frame, counts)
        types, gaps = _mapping("types", types), _gaps(frame, missing)
        levels = {name: list(given) for name, given in _mapping("levels", levels).items()}
        trials, multinomials = _mapping("trials", trials), _mapping("multinomials", multinomials)
        aside = {
            "weights": [] if masses is None else holders(frame, weights, masses),
            "counts": [] if copies is None else holders(frame, counts, copies),
            "covariates": _names("covariates", frame, covariates),
            "known": _names("known", frame, known),
        }
        _check_roles(aside, types, [*trials, *(n for own in multinomials.values() for n in own)])
        set_aside = [name for names in aside.values() for name in names]
        binary = [n for n in frame if types.get(n) == "binary" and n not in (*levels, *set_aside)]
        given, options = frame, declared_options(frame, binary, gaps)
        frame = expanded(frame, options)
        for own in options:
            del types[own.source]
            gaps.pop(own.source, None)
            types |= dict.fromkeys(own.names, "binary")
        counted = (np.ones(len(frame)) if copies is None else copies) * (
            1 if masses is None else masses
        )
        roles = read_covariates(frame[aside["covariates"]], counted, types, levels, gaps)
        for name in aside["known"]:
            roles = replace(
                roles, known=read_known(frame[name], levels.get(name), gaps.get(name, ()))
            )
        clustered = frame.drop(columns=set_aside) if set_aside else frame
        if copies is not None:  # the types are those that the table of copies would have
            most = max(_TYPED_COPIES // len(frame), 2)
            clustered = clustered.iloc[np.repeat(np.arange(len(frame)), copies.clip(1, most))]
        types, levels = (_without(given, roles) for given in (types, levels))
        schema = _schema(clustered, types, levels, trials, multinomials, gaps)
        numbers = [(n, f"the rows' {role}") for role in ("weights", "counts") for n in aside[role]]
        schema = replace(
            schema, left_out=(*schema.left_out, *numbers), roles=roles, options=options
        )
        self._cells = replace(schema.encode(given), weights=masses, counts=copies)
        _check_counted(self._cells, self._cells.copies * counted > 0)
        roles.warn_of_gaps(self._cells.covariates, _LEFT_OUT)
        warn_of_doubts(self._cells, {*(missing if isinstance(missing, Mapping) else ()), *levels})
        if copies is None:
            hint_counts(self._cells, aside["weights"])
        self._frame = frame.loc[:, frame.columns.isin([*schema.names, *roles.names])]

    @property
    def frame(self) -> pd.DataFrame:
        """The kept columns, with any covariates and known labels, as they were given."""
        if self._shards is not None:
            return cast(pd.DataFrame, self._shards.frame[self._cells.schema.sources])
        return self._frame.copy()

    @property
    def types(self) -> dict[Hashable, str]:
        """Each kept column's type."""
        return {column.name: column.type for column in self._cells.schema.columns}

    def summary(self) -> pd.DataFrame:
        """Return each column's type or "left out", with the reason, gaps, levels and range."""
        summary = column_summary(self._cells)
        if self._shards is not None:
            gaps = self._shards.gaps.reindex(summary.index)
            ticked = [name for own in self._cells.schema.options for name in own.names]
            kept = summary["missing"].isna() | summary.index.isin(ticked)
            summary["missing"] = summary["missing"].where(kept, gaps).astype("Int64")
        return summary

    def __len__(self) -> int:
        return len(self._cells if self._shards is None else self._shards)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary().to_string(max_rows=60)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title()}</p>{self.summary().to_html(max_rows=60)}"

    def _title(self) -> str:
        cells = self._cells
        worth = "" if cells.counts is None else f", counted as {cells.copies.sum():,} rows"
        if cells.weights is not None:
            worth += f", weighted, and worth {cells.masses.sum():,.0f} rows"
        return f"Table of {len(self):,} rows and {len(cells.schema.columns):,} columns{worth}"


def as_cells(data: Any) -> Cells:
    """Encode anything that is accepted in place of a `Table`."""
    if isinstance(data, Cells):
        return data
    if is_dask(data) or shards_of(data) is not None:
        raise InputError(NO_DASK)
    return (data if isinstance(data, Table) else Table(data))._cells


def shards_of(data: Any) -> Shards | None:
    """Return the partitions of a `Table` of a Dask frame, or None for anything else."""
    return data._shards if isinstance(data, Table) else None


def with_row_numbers(table: Table) -> Table:
    """Number a Dask frame's sample from 1 through its partitions, unless its index names them."""
    assert table._shards is not None
    if not names_rows(table._cells.index):
        index = pd.Index(table._shards.sampled + 1, name="row")
        table._cells, table._frame = (
            replace(table._cells, index=index),
            table._frame.set_axis(index),
        )
    return table


def sample_of(table: Table) -> Table:
    """Return the rows that a table holds in memory, as a table of their own."""
    sample = copy.copy(table)
    sample._shards = None
    return sample


def as_table(cells: Cells) -> Table:
    """Invert `as_cells`."""
    table, known = object.__new__(Table), cells.schema.roles.known
    table._cells, table._frame = cells, cells.with_covariates
    if known and cells.known is not None:
        labels = known.decode(np.where(cells.known < 0, np.nan, cells.known))
        table._frame[known.name] = labels.set_axis(cells.index)
    return table


def with_reading(table: Table, reading: Reading) -> Table:
    """Make a table, and so its fits, remember how its file was read, and its questions' texts."""
    read_with, cells = tuple(reading.remembered.items()), table._cells
    parts = {own.source: own.names for own in cells.schema.options}
    questions = tuple(
        (part, own.question)
        for name, own in reading.variables.items()
        if own.question and own.question != name
        for part in parts.get(name, [name])
    )
    schema = replace(cells.schema, read_with=read_with, questions=questions)
    table._cells = replace(cells, schema=schema)
    return table


def _names(argument: str, frame: pd.DataFrame, given: Any) -> list[Any]:
    """Read the name of a column, or for the covariates a list of names."""
    if given is None:
        return []
    several = isinstance(given, list | tuple | pd.Index) and argument == "covariates"
    if not (several or isinstance(given, Hashable)):
        raise InputError(
            f"{argument} takes columns by name, not {type(given).__name__}. Add the values to the "
            "table as a column, and name it."
        )
    names = list(dict.fromkeys(given)) if several else [given]
    check_columns(argument, names, frame)
    return names


def _check_roles(aside: dict[str, list[Any]], types: dict[Any, Any], counted: list[Any]) -> None:
    """Refuse a column that has two roles, or a role and a declaration that does not suit it."""
    role_of: dict[Any, str] = dict.fromkeys(counted, "trials or multinomials")
    for role, names in aside.items():
        for name in names:
            if role_of.setdefault(name, role) != role:
                raise InputError(f"Column {show(name)} is in {role_of[name]} and in {role}.")
            if name in types and role in ("weights", "counts"):
                raise InputError(f"Column {show(name)} holds the {role}, so it has no type.")
            if name in types:
                allowed = LEVELLED if role == "known" else COLUMN_TYPES
                check_choice(f"The type of column {show(name)}", types[name], allowed)


def _check_counted(cells: Cells, counted: np.ndarray) -> None:
    """Refuse a table, or a known class, too few of whose rows count in a fit."""
    needs = "a weight and a count above zero, and every covariate"
    if counted.sum() < 2:
        raise InputError(f"At least two rows need {needs}.")
    for at, name in enumerate(cells.schema.roles.classes):
        if not counted[cells.known == at].any():
            raise InputError(f"The known class {show(name)} needs a row that has {needs}.")


def _without(given: dict[Any, Any], roles: Roles) -> dict[Any, Any]:
    return {name: own for name, own in given.items() if name not in roles.names}


def _gaps(frame: pd.DataFrame, missing: Any) -> dict[Any, tuple[Any, ...]]:
    if not isinstance(missing, Mapping):
        missing = dict.fromkeys(() if missing is None else frame.columns, missing)
    check_columns("missing", missing, frame)
    return {name: tuple(as_list(own)) for name, own in missing.items()}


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
    constant = [name for name, why in left_out if why == "constant" and name not in levels]
    advice = hints(frame, constant, [name for name in frame if name not in declared])
    if not columns:
        cause = f"No column can be clustered or described: {reasons or 'the table has none'}."
        raise InputError(" ".join([cause, *advice]))
    if left_out:
        keepable = any(why not in ("constant", "empty") for _, why in left_out)
        warn(f"Left out {reasons}." + (" Declare a column's type to keep it." if keepable else ""))
    for said in advice:
        warn(said)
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
        check_columns(argument, names, frame)
        for name in names:
            if declared.setdefault(name, implied) not in allowed:
                raise InputError(
                    f"Column {show(name)} is {declared[name]}, so it cannot be in {argument}."
                )
    return declared
