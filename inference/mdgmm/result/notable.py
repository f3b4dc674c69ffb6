"""The columns that matter most, and the rows that are most typical or that fit no cluster."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ppl_models.data.cells import Cells

RARITY = 1000  # a misfit is less likely than all but one in so many simulated rows


def importance(profiles: pd.DataFrame, cells: Cells, labels: np.ndarray) -> np.ndarray:
    """Return the share of each column's variation that lies between the clusters.

    That is eta squared for a number, and Goodman and Kruskal's tau for levels.
    """
    found, masses = np.zeros(len(cells.schema.columns)), cells.masses
    for at, lines in by_column(profiles, cells).items():
        sizes = np.bincount(
            labels, masses * ~np.isnan(cells.values[:, at]), lines["cluster"].max() + 1
        )
        shares, overall = sizes[lines["cluster"]] / sizes.sum(), lines["overall"]
        spread = shares * (overall * (1 - overall) if cells.schema.columns[at].levels else 1)
        found[at] = spread @ lines["effect"] ** 2 / max(spread.sum(), 1e-12)
    return found


def surprise(profiles: pd.DataFrame, cells: Cells, labels: np.ndarray, size: int) -> np.ndarray:
    """Return how far each (row, column) cell is from its cluster's usual, with NaN for a gap.

    That is its squared distance in the cluster's deviations, or the odds against its level.
    """
    found = np.full(cells.values.shape, np.nan)
    for at, lines in by_column(profiles, cells).items():
        levels, seen = cells.schema.columns[at].levels, ~np.isnan(cells.values[:, at])
        values, own = cells.values[seen, at], labels[seen]
        usual = np.full((size, max(len(levels), 2)), np.nan)
        if levels:
            places = {level: place for place, level in enumerate(levels)}
            usual[lines["cluster"], [places[level] for level in lines["level"]]] = lines["value"]
            odds = np.nanmax(usual[own], axis=1, initial=0) / (
                usual[own, values.astype(int)] + 1e-9
            )
            found[seen, at] = odds - 1
        else:
            usual[lines["cluster"]] = lines[["value", "deviation"]]
            scale = np.maximum(usual[own, 1], 0.05 * values.std() + 1e-300)
            found[seen, at] = ((values - usual[own, 0]) / scale) ** 2
    return found


def typical(surprises: np.ndarray, probabilities: np.ndarray, each: int) -> np.ndarray:
    """Return the least surprising of each cluster's surer rows. A gap counts as a surprise."""
    labels, sure = probabilities.argmax(axis=1), probabilities.max(axis=1).round(2)
    cost, rows = np.log1p(np.nan_to_num(surprises, nan=4).clip(0)).sum(axis=1), []
    for cluster in np.unique(labels):
        members = np.flatnonzero(labels == cluster)
        members = members[sure[members] >= np.median(sure[members])]
        rows += members[np.argsort(cost[members], kind="stable")[:each]].tolist()
    return np.array(rows)


def misfits(
    cells: Cells, like: Cells, simulated: np.ndarray, density: Callable[[Cells], np.ndarray]
) -> np.ndarray:
    """Return the rows, oddest first, whose density is below that of nearly every simulated one.

    A row's density depends on which cells it has. So each simulated row gets the gaps of the one
    that it is ``like``, and their effect is regressed out.
    """
    values = cells.values
    gappy = np.isnan(values).any(axis=0)

    def design(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(rows)), np.isnan(rows[:, gappy])])

    simulated = np.where(np.isnan(like.values), np.nan, simulated)
    reference = density(like.having(simulated))
    slopes = np.linalg.lstsq(design(simulated), reference, rcond=None)[0]
    least = np.quantile(reference - design(simulated) @ slopes, 1 / RARITY)
    scores = density(cells) - design(values) @ slopes
    return np.argsort(scores, kind="stable")[: (scores < least).sum()]


def by_column(profiles: pd.DataFrame, cells: Cells) -> dict[int, pd.DataFrame]:
    """Return each column's lines, by its position."""
    places = {column.name: at for at, column in enumerate(cells.schema.columns)}
    return dict(iter(profiles.groupby(np.array([places[name] for name in profiles["column"]]))))
