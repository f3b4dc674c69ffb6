"""What sets each cluster of a table apart, in the user's own units and level names."""

import numpy as np
import pandas as pd

from ppl_models.data.cells import Cells
from ppl_models.data.column import Column

_NOTABLE = 0.1  # standard deviations


def cluster_profiles(cells: Cells, labels: np.ndarray) -> pd.DataFrame:
    """Describe each cluster's observed cells, with the most distinctive lines first."""
    return _table(cells, labels[None], None)


def sampled_profiles(cells: Cells, draws: np.ndarray) -> pd.DataFrame:
    """Average `cluster_profiles` over (draw, row) labels, and add each value's 95% interval.

    In each draw the population's value is drawn too: from Student's t for a mean, and under
    Jeffreys's prior for a share.
    """
    return _table(cells, draws, np.random.default_rng(0))


def strength(profiles: pd.DataFrame) -> pd.Series:
    """Return each effect's size less two standard errors, so that a few cells count little."""
    return (profiles["effect"].abs() - 2 / np.sqrt(profiles["cells"])).round(9)


def describe_clusters(
    profiles: pd.DataFrame, labels: np.ndarray, most: int = 4, noun: str = "Cluster"
) -> list[str]:
    """Say in a sentence for each cluster how it differs from the whole table."""
    sentences = []
    for cluster, lines in profiles.groupby("cluster"):
        # A level is named where it is common, not where it is absent.
        lines = lines[lines["level"].isna() | (lines["effect"] > 0)].drop_duplicates("column")
        traits = [_trait(line) for _, line in lines[strength(lines) >= _NOTABLE][:most].iterrows()]
        rows = int((labels == cluster).sum())
        sentences.append(
            f"{noun} {cluster} ({rows:,} rows, {rows / len(labels):.0%}): "
            f"{'; '.join(traits) or 'close to the whole table'}."
        )
    return sentences


def _table(cells: Cells, draws: np.ndarray, rng: np.random.Generator | None) -> pd.DataFrame:
    size, parts = int(draws.max()) + 1, []
    groups = draws + size * np.arange(len(draws))[:, None]
    for column, values in zip(cells.schema.columns, cells.values.T, strict=True):
        present = ~np.isnan(values)
        if present.any():
            parts.append(_profile(column, values[present], groups[:, present], size, rng))
    table = pd.concat(parts, ignore_index=True)
    order = np.lexsort((-strength(table), table["cluster"]))
    return table.iloc[order].reset_index(drop=True)


def _profile(
    column: Column,
    values: np.ndarray,
    groups: np.ndarray,
    size: int,
    rng: np.random.Generator | None,
) -> pd.DataFrame:
    """Describe one column. ``groups`` is the (draw, row) clusters, numbered apart by draw."""
    width, draws = len(column.levels) or 1, len(groups)

    def total(weights: np.ndarray | None, cells: np.ndarray = groups, each: int = 1) -> np.ndarray:
        weights = None if weights is None else np.broadcast_to(weights, cells.shape).ravel()
        return np.bincount(cells.ravel(), weights, draws * size * each).reshape(draws, size, each)

    rows = total(None)
    seen, pooled = np.flatnonzero(rows.any(axis=0)), np.maximum(rows.sum(axis=0), 1)
    if column.levels:
        counts = total(None, groups * width + values.astype(int), width)
        value, overall = counts.sum(axis=0) / pooled, counts[0].sum(axis=0) / len(values)
        deviation, spread = np.full(value.shape, np.nan), np.sqrt(overall * (1 - overall))
        possible = rng.beta(counts + 0.5, rows - counts + 0.5) if rng else value
    else:
        overall, spread = values.mean(keepdims=True), values.std(keepdims=True)
        sums = total(values - overall)
        means, value = overall + sums / np.maximum(rows, 1), overall + sums.sum(axis=0) / pooled
        squares = total((values - means.ravel()[groups]) ** 2)
        deviation = np.sqrt(squares.sum(axis=0) / pooled)
        error = np.where(rows > 1, np.sqrt(squares / np.maximum(rows * (rows - 1), 1)), spread)
        possible = means + error * rng.standard_t(np.maximum(rows - 1, 1)) if rng else value
    found = {
        "value": value,
        "deviation": deviation,
        "overall": np.tile(overall, (size, 1)),
        "effect": (value - overall) / np.where(spread > 0, spread, 1),
        "cells": np.ceil(pooled / draws - 0.5).clip(1).astype(int).repeat(width, axis=1),
    }
    if rng:
        low, high = np.quantile(possible, [0.025, 0.975], axis=0)
        found |= {"low": np.minimum(low, value), "high": np.maximum(high, value)}
    names = {
        "cluster": np.repeat(seen, width),
        "column": pd.Series([column.name] * (len(seen) * width), dtype=object),
        "level": pd.Series(list(column.levels or [None]) * len(seen), dtype=object),
    }
    return pd.DataFrame(names | {name: part[seen].ravel() for name, part in found.items()})


def _trait(line: pd.Series) -> str:
    name, value, overall = line["column"], line["value"], line["overall"]
    name = name if isinstance(name, str) else f"column {name}"
    if line["level"] is not None:
        return f"{name} is {line['level']} in {value:.0%} (overall {overall:.0%})"
    # Enough digits to show the difference, whatever the offset.
    digits = int(np.clip(1 - np.floor(np.log10(abs(value - overall))), 0, 12))
    side = "high" if value > overall else "low"
    return f"{side} {name} (mean {value:,.{digits}f}, overall {overall:,.{digits}f})"
