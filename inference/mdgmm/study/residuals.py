"""Bivariate residuals: how far each pair of columns is from the tie that the model gives it."""

import itertools

import numpy as np
import pandas as pd

from inference.mdgmm import simulation
from inference.mdgmm.estimate import Estimate
from ppl_models.data.cells import Cells
from ppl_models.data.weights import stand_ins
from ppl_models.errors import InputError

COLUMNS = ["first", "second", "residual", "chi2", "df"]
MAX_COLUMNS, MAX_CLASSES = 300, 3000
_BINS = 4
_DRAWS_A_ROW, _LEAST_DRAWS, _MOST_DRAWS, _BLOCK = 30, 50_000, 500_000, 5000
_RAKES = 20


def pair_residuals(mode: Estimate, cells: Cells, shares: np.ndarray) -> pd.DataFrame:
    """Compare each pair's two-way table with the model's, by Pearson's chi-squared.

    A column with levels has a class for each, and a numeric one is cut at its quartiles. The
    model's table is scaled to the observed margins, so that only the pair's tie is judged. A muted
    column is independent by design, so it has no pairs.
    """
    cells, schema = cells.take(cells.masses > 0), cells.schema
    edges = [
        _edges(values, cells.masses) if not own.levels else None
        for own, values in zip(schema.columns, cells.values.T, strict=True)
    ]
    sizes = [
        len(own.levels) if cuts is None else len(cuts) + 1
        for own, cuts in zip(schema.columns, edges, strict=True)
    ]
    if len(sizes) > MAX_COLUMNS or sum(sizes) > MAX_CLASSES:
        raise InputError(
            f"pair_residuals takes up to {MAX_COLUMNS} columns with {MAX_CLASSES:,} levels in all, "
            f"and this fit has {len(sizes):,} with {sum(sizes):,}."
        )
    observed, masses = np.zeros((sum(sizes), sum(sizes))), cells.masses
    for first in range(0, len(cells), _BLOCK):
        rows = np.hstack(_indicators(cells.values[first : first + _BLOCK], edges, sizes))
        observed += rows.T * masses[first : first + _BLOCK] @ rows
    expected = _expected(mode, cells, shares, edges, sizes)

    spans = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    lines, muted = [], mode.model.encoding.muted
    features = [own for own in schema.features if own.positions[0] not in muted]
    for one, other in itertools.combinations(features, 2):
        for a, b in itertools.product(one.positions, other.positions):
            chi2, df = _pearson(observed[spans[a], spans[b]], expected[spans[a], spans[b]])
            lines += [(schema.names[a], schema.names[b], chi2 / df, chi2, df)] if df else []
    table = pd.DataFrame(lines, columns=COLUMNS)
    return table.sort_values("residual", ascending=False, kind="stable", ignore_index=True)


def _edges(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
    seen, masses = values[~np.isnan(values)], masses[~np.isnan(values)]
    if not len(seen):
        return seen
    edges = np.unique(
        np.quantile(seen, np.arange(1, _BINS) / _BINS, method="inverted_cdf", weights=masses)
    )
    # Each edge lies midway to the next value, as the model does not round its draws.
    edges = edges[edges < seen.max()]
    return (edges + [seen[seen > edge].min() for edge in edges]) / 2


def _indicators(
    values: np.ndarray, edges: list[np.ndarray | None], sizes: list[int]
) -> list[np.ndarray]:
    """Return each column's (row, class) indicators, with none for a gap."""
    found = []
    for own, cuts, size in zip(values.T, edges, sizes, strict=True):
        codes = own if cuts is None else np.where(np.isnan(own), -1, np.searchsorted(cuts, own))
        found.append((codes[:, None] == np.arange(size)).astype(float))
    return found


def _expected(
    mode: Estimate,
    cells: Cells,
    shares: np.ndarray,
    edges: list[np.ndarray | None],
    sizes: list[int],
) -> np.ndarray:
    """Average the products of two columns' class probabilities, over rows drawn from the model.

    A level's probability is exact given a row's latents. So latent classes have no error there.
    """
    encoding, form, rng = mode.model.encoding, mode.form, np.random.default_rng(0)
    weights = np.exp(form.log_prior[0])
    weights *= (shares / np.bincount(mode.cluster_of_path, weights))[mode.cluster_of_path]
    each = np.ceil(weights * _BLOCK).astype(int)
    paths = np.repeat(np.arange(len(weights)), each)
    draws = np.clip(_DRAWS_A_ROW * cells.masses.sum(), _LEAST_DRAWS, _MOST_DRAWS)
    found = np.zeros((sum(sizes), sum(sizes)))
    totals = encoding.totals(cells.values[rng.permutation(stand_ins(cells.masses, len(paths)))])
    for _ in range(int(draws // _BLOCK)):
        eta = simulation.draw_predictors(form, paths, rng)
        drawn = simulation.draw_cells(encoding.layout, form, paths, eta, totals, rng)
        parts = _indicators(encoding.cells(drawn, totals), edges, sizes)
        means = simulation.link_means(encoding.layout, form.shapes, eta)
        for discrete, mean in zip(encoding.discrete, means, strict=True):
            if edges[discrete.position] is None:
                parts[discrete.position] = (
                    mean if len(mean) > 1 else np.vstack([1 - mean, mean])
                ).T
        rows = np.hstack(parts)
        found += rows.T * (weights[paths] / each[paths]) @ rows
    return found


def _pearson(observed: np.ndarray, expected: np.ndarray) -> tuple[float, int]:
    """Return ``sum (O - E)^2 / E`` and its degrees of freedom, with E raked to O's margins."""
    used = np.ix_(observed.any(axis=1), observed.any(axis=0))
    observed, expected = observed[used], expected[used] + 1e-6 * expected.mean()
    if min(observed.shape) < 2:
        return 0.0, 0
    for _ in range(_RAKES):
        for axis in (0, 1):
            expected *= observed.sum(axis, keepdims=True) / expected.sum(axis, keepdims=True)
    rows, columns = observed.shape
    return float(((observed - expected) ** 2 / expected).sum()), (rows - 1) * (columns - 1)
