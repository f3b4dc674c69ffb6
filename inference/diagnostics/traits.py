"""Clusters in words that suit each column's type."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from inference.diagnostics.profiles import cluster_profiles, strength
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.data.column import Column, parse
from ppl_models.errors import plain

_NOTABLE = 0.1  # standard deviations


@dataclass(frozen=True)
class Group:
    """A cluster as a reader meets it."""

    name: str
    cluster: int
    size: str
    share: float
    traits: Sequence[str]

    def __str__(self) -> str:
        return f"{self.name} ({self.size}): {'; '.join(self.traits)}."


def scored(cells: Cells) -> Cells:
    """Make each ordinal a number, so that it has a mean: its own, or else its place from 1."""
    values, columns = cells.values.copy(), list(cells.schema.columns)
    for at, column in enumerate(columns):
        if column.type == "ordinal":
            seen = ~np.isnan(values[:, at])
            values[seen, at] = level_scores(column)[values[seen, at].astype(int)]
            columns[at] = replace(column, type="continuous", levels=())
    return replace(cells, schema=replace(cells.schema, columns=tuple(columns)), values=values)


def describe_clusters(
    cells: Cells,
    labels: np.ndarray,
    most: int = 4,
    noun: str = "Cluster",
    names: Mapping[int, Any] | None = None,
) -> list[Group]:
    """Say how each cluster differs from the whole table."""
    sizes = (
        np.bincount(labels, cells.copies),
        np.bincount(labels, cells.masses) / cells.masses.sum(),
    )
    return describe_profiles(
        cluster_profiles(scored(cells), labels), cells, *sizes, most, noun, names
    )


def describe_profiles(
    profiles: pd.DataFrame,
    cells: Cells,
    rows: np.ndarray,
    shares: np.ndarray,
    most: int,
    noun: str,
    names: Mapping[int, Any] | None,
) -> list[Group]:
    """Do the same from the `scored` profiles, and each cluster's number and share of the rows."""
    columns, groups = {column.name: column for column in cells.schema.columns}, []
    for cluster, lines in profiles.groupby("cluster"):
        # A level is named where it is common, not where it is absent.
        lines = lines[lines["level"].isna() | (lines["effect"] > 0)].drop_duplicates("column")
        notable = lines[strength(lines) >= _NOTABLE][:most]
        traits = [_trait(line, columns[line["column"]]) for _, line in notable.iterrows()]
        share = f"{shares[cluster]:.0%}" if shares[cluster] >= 0.005 else "under 1%"
        size = f"{plural(int(rows[cluster]), 'row')}, {share}"
        size += " by weight" * (cells.weights is not None)
        traits = traits or ["close to the whole table"]
        name = f", {names[cluster]}" if names and cluster in names else ""
        groups.append(Group(f"{noun} {cluster}{name}", cluster, size, shares[cluster], traits))
    return groups


def title(name: Any, level: Any = None) -> str:
    """Name a column, or one of its levels."""
    name = name if isinstance(name, str) else f"column {name}"
    return name if level is None else f"{name} = {plain(level)}"


def scale_of(column: Column) -> str:
    """Say what the numbers of a worded ordinal mean. Other columns need nothing."""
    if column.type != "ordinal" or _numbered(column):
        return ""
    return f"1 is {plain(column.levels[0])}, {len(column.levels)} is {plain(column.levels[-1])}"


def figures(values: Sequence[float], difference: float) -> list[str]:
    """Write numbers with enough digits to show a difference, whatever their offset."""
    size = abs(difference) or max(map(abs, values)) or 1
    digits = int(np.clip(1 - np.floor(np.log10(size)), 0, 20))
    return [f"{value:z,.{digits}f}" for value in values]


def _numbered(column: Column) -> bool:
    return bool((np.diff(parse(list(column.levels))) > 0).all())


def level_scores(column: Column) -> np.ndarray:
    """Return the numbers of an ordinal's levels: their own, or else their places from 1."""
    return parse(list(column.levels)) if _numbered(column) else np.arange(len(column.levels)) + 1.0


def _trait(line: pd.Series, column: Column) -> str:
    name, value, overall = title(line["column"]), line["value"], line["overall"]
    if line["level"] is not None:
        return f"{name} is {plain(line['level'])} in {value:.0%} (overall {overall:.0%})"
    own, whole = figures([value, overall], value - overall)
    if scale_of(column):
        own += f" of {len(column.levels)}, near '{plain(column.levels[round(value) - 1])}'"
    return f"{'high' if value > overall else 'low'} {name} (mean {own}, overall {whole})"
