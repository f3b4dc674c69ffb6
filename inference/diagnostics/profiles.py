"""What sets each cluster of a table apart, in the user's own units and level names."""

import numpy as np
import pandas as pd

from ppl_models.data.cells import Cells
from ppl_models.data.column import Column

_NOTABLE = 0.1  # standard deviations


def cluster_profiles(cells: Cells, labels: np.ndarray) -> pd.DataFrame:
    """Describe each cluster's observed cells, with the most distinctive lines first."""
    size, parts = int(labels.max()) + 1, []
    for column, values in zip(cells.schema.columns, cells.values.T, strict=True):
        present = ~np.isnan(values)
        if present.any():
            parts.append(_profile(column, values[present], labels[present], size))
    table = pd.concat(parts, ignore_index=True).dropna(subset="value")
    order = np.lexsort((-strength(table), table["cluster"]))
    return table.iloc[order].reset_index(drop=True)


def strength(profiles: pd.DataFrame) -> pd.Series:
    """Return each effect's size less two standard errors, so that a few cells count little."""
    return (profiles["effect"].abs() - 2 / np.sqrt(profiles["cells"])).round(9)


def describe_clusters(profiles: pd.DataFrame, labels: np.ndarray, most: int = 4) -> list[str]:
    """Say in a sentence for each cluster how it differs from the whole table."""
    sentences = []
    for cluster, lines in profiles.groupby("cluster"):
        # A level is named where it is common, not where it is absent.
        lines = lines[lines["level"].isna() | (lines["effect"] > 0)].drop_duplicates("column")
        traits = [_trait(line) for _, line in lines[strength(lines) >= _NOTABLE][:most].iterrows()]
        rows = int((labels == cluster).sum())
        sentences.append(
            f"Cluster {cluster} ({rows:,} rows, {rows / len(labels):.0%}): "
            f"{'; '.join(traits) or 'close to the whole table'}."
        )
    return sentences


def _profile(column: Column, values: np.ndarray, labels: np.ndarray, size: int) -> pd.DataFrame:
    rows = np.bincount(labels, minlength=size).astype(float)[:, None]
    rows[rows == 0] = np.nan
    if column.levels:
        width = len(column.levels)
        counts = np.bincount(labels * width + values.astype(int), minlength=size * width)
        value = counts.reshape(size, width) / rows
        overall = counts.reshape(size, width).sum(axis=0) / len(values)
        deviation, spread = np.full(value.shape, np.nan), np.sqrt(overall * (1 - overall))
    else:
        overall, spread = values.mean(keepdims=True), values.std(keepdims=True)
        value = overall + np.bincount(labels, values - overall, size)[:, None] / rows
        deviation = np.sqrt(
            np.bincount(labels, (values - value[labels, 0]) ** 2, size)[:, None] / rows
        )
    return pd.DataFrame(
        {
            "cluster": np.repeat(np.arange(size), value.shape[1]),
            "column": pd.Series([column.name] * value.size, dtype=object),
            "level": pd.Series(list(column.levels or [None]) * size, dtype=object),
            "value": value.ravel(),
            "deviation": deviation.ravel(),
            "overall": np.tile(overall, size),
            "effect": ((value - overall) / np.where(spread > 0, spread, 1)).ravel(),
            "cells": np.repeat(np.bincount(labels, minlength=size), value.shape[1]),
        }
    )


def _trait(line: pd.Series) -> str:
    name, value, overall = line["column"], line["value"], line["overall"]
    name = name if isinstance(name, str) else f"column {name}"
    if line["level"] is not None:
        return f"{name} is {line['level']} in {value:.0%} (overall {overall:.0%})"
    # Enough digits to show the difference, whatever the offset.
    digits = int(np.clip(1 - np.floor(np.log10(abs(value - overall))), 0, 12))
    side = "high" if value > overall else "low"
    return f"{side} {name} (mean {value:,.{digits}f}, overall {overall:,.{digits}f})"
