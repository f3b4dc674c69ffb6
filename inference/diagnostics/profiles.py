"""What sets each cluster of a table apart, in the user's own units and level names."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ppl_models.data.cells import Cells
from ppl_models.data.column import Column


def cluster_profiles(cells: Cells, labels: np.ndarray) -> pd.DataFrame:
    """Describe each cluster's observed cells, with the most distinctive lines first."""
    return _table(cells, labels[None], None)


def sampled_profiles(cells: Cells, draws: np.ndarray) -> pd.DataFrame:
    """Average `cluster_profiles` over (draw, row) labels, and add each value's 95% interval.

    In each draw the population's value is drawn too: from Student's t for a mean, and under
    Jeffreys's prior for a share.
    """
    return _table(cells, draws, np.random.default_rng(0))


def column_sums(
    column: Column, values: np.ndarray, centre: float, labels: np.ndarray, size: int
) -> np.ndarray:
    """Return all that a column's profile needs, as sums that add over any parts of a table.

    They are the (cluster, level) counts, or the (cluster, 3) sums of ``(x - centre) ** [0, 1, 2]``.
    """
    seen, width = ~np.isnan(values), len(column.levels)
    values, labels = values[seen], labels[seen]
    if width:
        return np.bincount(labels * width + values.astype(int), None, size * width).reshape(
            size, -1
        )
    return np.column_stack([np.bincount(labels, (values - centre) ** n, size) for n in range(3)])


def summed_profiles(
    columns: Iterable[tuple[Column, np.ndarray, float, np.ndarray | None]],
) -> pd.DataFrame:
    """Do as `cluster_profiles`, given each column, its sums, their centre, and any levels' scores.

    A few weighted values have the same sums as a cluster: its levels, or its mean and one deviation
    to either side.
    """
    parts = []
    for column, sums, centre, scores in columns:
        if column.levels:
            masses, values = sums, np.indices(sums.shape)[1]
            if scores is not None:
                column, values = replace(column, type="continuous", levels=()), scores[values]
        else:
            means, squares = sums.T[1:, :, None] / np.maximum(sums[:, :1], 1)
            masses = sums[:, [0, 0]] / 2
            values = centre + means + np.sqrt((squares - means**2).clip(0)) * [-1, 1]
        if (seen := masses > 0).any():
            clusters, own = np.nonzero(seen)[0], masses[seen].astype(float)
            parts.append(_profile(column, values[seen], own, own, clusters[None], len(sums), None))
    return ranked(parts)


def strength(profiles: pd.DataFrame) -> pd.Series:
    """Return each effect's size less two standard errors, so that a few cells count little."""
    return (profiles["effect"].abs() - 2 / np.sqrt(profiles["cells"])).round(9)


def lines_of(column: Column, clusters: np.ndarray, found: dict[str, np.ndarray]) -> pd.DataFrame:
    """Lay out one column's figures for some clusters. Each broadcasts to (cluster, level)."""
    shape = len(clusters), len(column.levels) or 1
    names = {
        "cluster": np.repeat(clusters, shape[1]),
        "column": pd.Series([column.name] * (shape[0] * shape[1]), dtype=object),
        "level": pd.Series(list(column.levels or [None]) * shape[0], dtype=object),
    }
    return pd.DataFrame(names | {n: np.broadcast_to(v, shape).ravel() for n, v in found.items()})


def ranked(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Join columns' lines by cluster, with the most distinctive first."""
    table = pd.concat(parts, ignore_index=True)
    return table.iloc[np.lexsort((-strength(table), table["cluster"]))].reset_index(drop=True)


def _table(cells: Cells, draws: np.ndarray, rng: np.random.Generator | None) -> pd.DataFrame:
    size, masses, parts = int(draws.max()) + 1, cells.masses, []
    groups = draws + size * np.arange(len(draws))[:, None]
    for column, values in zip(cells.schema.columns, cells.values.T, strict=True):
        if (seen := ~np.isnan(values) & (masses > 0)).any():
            own = values[seen], masses[seen], cells.copies[seen]
            parts.append(_profile(column, *own, groups[:, seen], size, rng))
    return ranked(parts)


def _profile(
    column: Column,
    values: np.ndarray,
    masses: np.ndarray,
    copies: np.ndarray,
    groups: np.ndarray,
    size: int,
    rng: np.random.Generator | None,
) -> pd.DataFrame:
    """Describe one column. ``groups`` is the (draw, row) clusters, numbered apart by draw."""
    width, draws = len(column.levels) or 1, len(groups)

    def total(terms: np.ndarray, cells: np.ndarray = groups, each: int = 1) -> np.ndarray:
        terms = np.broadcast_to(terms, cells.shape).ravel()
        return np.bincount(cells.ravel(), terms, draws * size * each).reshape(draws, size, each)

    rows = total(masses)
    seen, pooled = np.flatnonzero(rows.any(axis=0)), np.maximum(rows.sum(axis=0), 1e-300)
    if column.levels:
        counts = total(masses, groups * width + values.astype(int), width)
        value, overall = counts.sum(axis=0) / pooled, counts[0].sum(axis=0) / masses.sum()
        deviation, spread = np.full(value.shape, np.nan), np.sqrt((overall * (1 - overall)).clip(0))
        possible = rng.beta(counts + 0.5, rows - counts + 0.5) if rng else value
    else:
        overall = np.average(values, weights=masses, keepdims=True)
        spread = np.sqrt(np.average((values - overall) ** 2, weights=masses, keepdims=True))
        sums = total(masses * (values - overall))
        means = overall + sums / np.maximum(rows, 1e-300)
        value = overall + sums.sum(axis=0) / pooled
        squares = total(masses * (values - means.ravel()[groups]) ** 2)
        deviation = np.sqrt(squares.sum(axis=0) / pooled)
        error = np.where(rows > 1, np.sqrt(squares / np.maximum(rows * (rows - 1), 1)), spread)
        possible = means + error * rng.standard_t(np.maximum(rows - 1, 1)) if rng else value
    found = {
        "value": value,
        "deviation": deviation,
        "overall": np.tile(overall, (size, 1)),
        "effect": (value - overall) / np.where(spread > 0, spread, 1),
        "cells": np.ceil(total(copies).mean(axis=0) - 0.5).clip(1).astype(int),
    }
    if rng:
        low, high = np.quantile(
            possible, [0.025, 0.975], axis=0, method="weibull"
        )  # right for few draws
        found |= {"low": np.minimum(low, value), "high": np.maximum(high, value)}
    return lines_of(column, seen, {name: part[seen] for name, part in found.items()})
