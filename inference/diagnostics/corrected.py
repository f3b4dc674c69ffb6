"""Profiles of columns that took no part in a fit, corrected for uncertain membership.

If a column is tied to the fitted ones only through the cluster, a row's expected value is the
clusters' means, mixed by its probabilities. So a regression on those recovers the means. This is
the three-step method of Bolck, Croon and Hagenaars, with proportional assignment.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from inference.diagnostics.profiles import lines_of, ranked
from ppl_models.data.cells import Cells
from ppl_models.data.column import Column
from ppl_models.errors import InputError, show, warn

_LEAST_ROWS = 0.5  # expected in a cluster, for it to have a line
_FALSE_ALARM = 0.002  # the chance that a sound column is found impossible
_RIVAL_ROWS, _ENOUGH_ROWS = 2000, 1000


@dataclass(frozen=True)
class Rivals:
    """Other parameters that the data allow.

    Attributes:
        probabilities: Gives the (draw, row, cluster) probabilities of the rows at some positions.
        share: The whole fit's variance over that of these draws.
    """

    probabilities: Callable[[np.ndarray], np.ndarray]
    share: float = 1.0


class _Doubt(NamedTuple):
    """`Rivals` on some rows."""

    rows: np.ndarray
    probabilities: np.ndarray
    share: float


def some_rows(rows: np.ndarray) -> np.ndarray:
    """Return a fixed sample of many rows' positions."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:_RIVAL_ROWS])


def corrected_profiles(
    cells: Cells, probabilities: np.ndarray, rivals: Rivals, fitted: Collection[int] = ()
) -> pd.DataFrame:
    """Describe columns by cluster, with 95% intervals and a test of each.

    The columns at the positions ``fitted`` made the probabilities, so a mean by those is right.
    """
    masses, parts = cells.masses, []
    usual = rivals.probabilities(common := some_rows(np.flatnonzero(masses)))
    for at, (column, values) in enumerate(zip(cells.schema.columns, cells.values.T, strict=True)):
        weights = masses * ~np.isnan(values)
        clusters = np.flatnonzero((weights > 0) @ probabilities >= _LEAST_ROWS)
        if len(clusters):
            rows, others, seen = common, usual, np.flatnonzero(weights)
            if np.count_nonzero(weights[common]) < min(len(seen), _ENOUGH_ROWS):
                others = rivals.probabilities(rows := some_rows(seen))
            shares = probabilities[:, clusters]
            own = _Doubt(rows, others[..., clusters], rivals.share)
            found = _estimate(column, np.nan_to_num(values), weights, shares, own, at in fitted)
            found |= _wald(column, np.nan_to_num(values), weights, shares, at in fitted)
            parts.append(lines_of(column, clusters, found))
    if not parts:
        raise InputError("These columns have no value in any row that has a weight.")
    return ranked(parts)


def _estimate(
    column: Column,
    values: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    doubt: _Doubt,
    fitted: bool,
) -> dict[str, np.ndarray]:
    centre = 0.0 if column.levels else np.average(values, weights=weights)
    places = values.astype(int) if column.levels else np.zeros(len(values), int)
    terms = np.ones(len(values)) if column.levels else values - centre
    shape = len(values), len(column.levels) or 1
    outcomes = sparse.csr_array((terms, (np.arange(len(values)), places)), shape)
    squares, pulls = outcomes.power(2), _pulls(shares, weights, fitted)

    value, second, pulled = pulls @ outcomes, pulls @ squares, pulls**2
    # The sandwich, with its residuals expanded so that the levels stay sparse.
    variance = pulled @ squares
    for cluster, own in enumerate(pulled):
        mixed = np.eye(len(pulled))[[cluster]].repeat(len(own), 0) if fitted else shares
        variance[cluster] -= 2 * (value * ((mixed.T * own) @ outcomes)).sum(axis=0)
        variance[cluster] += (value * ((mixed.T * own) @ mixed @ value)).sum(axis=0)
    members = shares.T * weights
    rows = (members.sum(axis=1) ** 2 / (members**2).sum(axis=1))[:, None]
    variance = variance.clip(0) * rows / np.maximum(rows - 1, 1e-3)
    some, masses = outcomes[doubt.rows], weights[doubt.rows]
    draws = [_pulls(own, masses, fitted) @ some for own in doubt.probabilities]
    variance += doubt.share * np.var(draws, axis=0, ddof=len(draws) > 1)
    reach = stats.t.ppf(0.975, np.maximum(rows - 1, 1)) * np.sqrt(variance)

    overall = weights @ outcomes / weights.sum()
    spread = np.sqrt((weights @ squares / weights.sum() - overall**2).clip(0))
    ends = (0, 1) if column.levels else (terms[weights > 0].min(), terms[weights > 0].max())
    # A rare level has too few residuals to give its own error.
    error = np.maximum(reach / 2, spread / np.sqrt(rows) * bool(column.levels))
    chance = stats.norm.isf(_FALSE_ALARM / value.size) * error
    if not fitted and (np.abs(value - value.clip(*ends)) > chance + 1e-6 * spread).any():
        warn(
            f"Column {show(column.name)} goes with the fitted columns inside the clusters too, so "
            "it cannot be corrected. Its figures are averages by the rows' probabilities."
        )
        return _estimate(column, values, weights, shares, doubt, True)
    deviation, value = np.sqrt((second - value**2).clip(0)), value.clip(*ends)
    low, high = value - reach, value + reach
    if column.levels:
        value, deviation = value.clip(1e-300), deviation * np.nan
        value = (value / value.sum(axis=1, keepdims=True)).round(12)
        least, most = _wilson(value, rows)  # a share near 0 or 1 has no residuals to speak of
        low, high = np.minimum(low, least), np.maximum(high, most)
    else:
        low, high = np.where(rows < 1.5, ends[0], low), np.where(rows < 1.5, ends[1], high)
    return {
        "value": centre + value,
        "deviation": deviation,
        "overall": centre + overall,
        "effect": (value - overall) / np.where(spread > 0, spread, 1),
        "cells": np.ceil((weights > 0) @ shares - 0.5).clip(1).astype(int)[:, None],
        "low": centre + np.minimum(low, value).clip(*ends),
        "high": centre + np.maximum(high, value).clip(*ends),
    }


def _wald(
    column: Column, values: np.ndarray, weights: np.ndarray, shares: np.ndarray, fitted: bool
) -> dict[str, np.ndarray]:
    """Test that all clusters have the same mean, or the same shares of the levels.

    With d the differences from the first cluster and V their covariance, ``d' V^-1 d`` is then
    chi-squared. For a mean V is the sandwich. Equal shares p give every row the covariance
    ``diag(p) - p p'``, which also serves a level that some cluster lacks. The doubt about the fit
    is left out, because any probabilities give a column with no differences none.
    """
    pulls = _pulls(shares, weights, fitted)
    contrasts = pulls[1:] - pulls[0]
    if column.levels:
        totals = np.bincount(places := values.astype(int), weights)
        sums = np.array([np.bincount(places, own) for own in contrasts]).reshape(-1, len(totals))
        differences = sums[:, totals > 0] / np.sqrt(totals[totals > 0] / totals.sum())
        covariance, each = contrasts @ contrasts.T, int(np.count_nonzero(totals)) - 1
    else:
        values = values - np.average(values, weights=weights)
        residuals = values - shares @ (pulls @ values)
        # A row's own part in its fitted value shrinks its residual, most in a small cluster.
        residuals /= np.maximum(1 - (shares * pulls.T).sum(axis=1), 0.01)
        floor = 1e-12 * np.average(values**2, weights=weights)
        differences = (contrasts @ values)[:, None]
        covariance, each = (contrasts * (residuals**2 + floor)) @ contrasts.T, 1
    wald, df = 0.0, len(contrasts) * each
    if df:
        wald = (differences * (np.linalg.pinv(covariance, hermitian=True) @ differences)).sum()
    chance = stats.chi2.sf(wald, df) if df else 1.0
    return {"wald": np.array(wald), "df": np.array(df), "p_value": np.array(chance)}


def _pulls(shares: np.ndarray, weights: np.ndarray, fitted: bool) -> np.ndarray:
    """Return each row's (cluster, row) part in the clusters' means."""
    members = shares.T * weights
    if fitted:
        return members / np.maximum(members.sum(axis=1, keepdims=True), 1e-300)
    return np.linalg.pinv(members @ shares, hermitian=True) @ members


def _wilson(shares: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    extra = 1.96**2 / rows
    reach = np.sqrt(extra * shares * (1 - shares) + extra**2 / 4)
    return (shares + extra / 2 - reach) / (1 + extra), (shares + extra / 2 + reach) / (1 + extra)
