"""What the model expects of each column in each cluster, with its factors averaged out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from inference.mdgmm.cell_means import cluster_means
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.study.doubt import Doubt
from ppl_models.data.cells import Cells
from ppl_models.errors import plain
from ppl_models.mdgmm.encoding import Encoding

_EFFORT, _DRAW_EFFORT = 32, 8
_Z = float(stats.norm.ppf(0.975))


class _Line(NamedTuple):
    """A response: ``shift + factor * means[at]``, for the means of `cell_means`."""

    position: int  # of its column
    column: Any
    level: Any
    kind: str  # "mean", "rate" or "share"
    at: int
    factor: float = 1.0
    shift: float = 0.0


def of_mode(mode: Estimate, doubt: Doubt, cells: Cells, probabilities: np.ndarray) -> pd.DataFrame:
    """Give a point estimate's responses their intervals."""
    lines = _lines(mode.model.encoding)
    means = _means(mode, lines)
    variance = (doubt.spread(lambda own: _means(own, lines)) ** 2).sum(axis=0).reshape(means.shape)
    positions, kinds = [own.position for own in lines], np.array([own.kind for own in lines])
    seen = ~np.isnan(cells.values[:, positions]) * cells.masses[:, None]
    trials = probabilities.T @ (
        seen * mode.model.encoding.totals(cells.values).T[:, _own(lines, mode)]
    )
    reach = _Z * np.sqrt(variance)
    low, high = _score_interval(means.clip(0), variance, np.maximum(trials, 1e-6), kinds == "share")
    ends = np.where(kinds == "mean", [means - reach, means + reach], [low, high])
    return _table(lines, means, *ends)


def of_draws(draws: Sequence[Estimate]) -> pd.DataFrame:
    """Return the posterior's mean responses, and their central intervals."""
    lines = _lines(draws[0].model.encoding)
    means = cluster_means(draws, _DRAW_EFFORT)[..., [own.at for own in lines]]
    return _table(
        lines, means.mean(axis=0), *np.quantile(means, [0.025, 0.975], 0, method="weibull")
    )


def by_draw(draws: Sequence[Estimate]) -> np.ndarray:
    """Return the (draw, cluster, item) responses."""
    lines = _lines(draws[0].model.encoding)
    factor, shift = np.array([(own.factor, own.shift) for own in lines]).T
    effort = _EFFORT if len(draws) == 1 else _DRAW_EFFORT
    return shift + factor * cluster_means(draws, effort)[..., [own.at for own in lines]]


def item_names(encoding: Encoding) -> list[str]:
    """Name the items of `by_draw`, as "column" or "column = level"."""
    lines = _lines(encoding)
    return [str(n.column) if n.level is None else f"{n.column} = {plain(n.level)}" for n in lines]


def _means(estimate: Estimate, lines: Sequence[_Line]) -> np.ndarray:
    return cluster_means([estimate], _EFFORT)[0][:, [own.at for own in lines]]


def _own(lines: Sequence[_Line], estimate: Estimate) -> np.ndarray:
    """Return each line's linear predictor. The ordinals' levels all take the last."""
    return np.minimum([own.at for own in lines], estimate.model.layout.n_predictors - 1)


def _lines(encoding: Encoding) -> list[_Line]:
    """List the responses, in the order of the table's columns."""
    columns, names = encoding.schema.columns, encoding.schema.names
    lines = [_Line(p, names[p], None, "mean", at) for at, p in enumerate(encoding.continuous)]
    first_level = encoding.layout.n_predictors
    for discrete, own in encoding.predictors.items():
        column, head = columns[discrete.position], (discrete.position, discrete.feature.name)
        levels, first = column.levels, own.start
        if discrete.role == "multinomial":
            levels = tuple(names[list(discrete.feature.positions)])
        if discrete.role == "ordinal":
            first, first_level = first_level, first_level + len(levels)
        if discrete.role == "poisson":
            lines.append(_Line(*head, None, "rate", first))
        elif discrete.role == "binomial":
            lines.append(_Line(*head, None, "share", first, column.trials or 1))
        elif len(levels) == 2 and discrete.role != "ordinal":  # a logistic counts its second level
            lines.append(_Line(*head, levels[0], "share", first, -1.0, 1.0))
            lines.append(_Line(*head, levels[1], "share", first))
        else:  # a point mass has no levels, since it is part of its column's mean
            lines += [_Line(*head, level, "share", first + at) for at, level in enumerate(levels)]
    return sorted(lines, key=lambda line: line.position)


def _score_interval(
    means: np.ndarray, variance: np.ndarray, trials: np.ndarray, bounded: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Wilson's interval of shares, or its like for rates, widened for uncertain clusters.

    The ends solve ``(mean - x)^2 = z^2 (v(x) / n + excess)``, where v(x) is ``x (1 - x)`` for a
    share and x for a rate. The excess is the variance beyond that of n trials in a known cluster.
    Where the model pools clusters there is none, and n grows to match the variance. It does not
    at 0 or 1, where the variance says nothing.
    """
    one = (means * np.where(bounded, 1 - means, 1)).clip(0)
    n = np.where(one * trials > 0.5, np.maximum(trials, one / (variance + 1e-300)), trials)
    excess, lead = (variance - one / n).clip(0), 1 + bounded * _Z**2 / n
    middle = (means + _Z**2 / (2 * n)) / lead
    reach = np.sqrt((middle**2 - (means**2 - _Z**2 * excess) / lead).clip(0))
    low, high = np.minimum(middle - reach, means), np.maximum(middle + reach, means)
    return low.clip(0), high.clip(max=np.where(bounded, 1, np.inf))


def _table(
    lines: Sequence[_Line], means: np.ndarray, low: np.ndarray, high: np.ndarray
) -> pd.DataFrame:
    factor, shift = np.array([(own.factor, own.shift) for own in lines]).T
    ends, size = np.sort([shift + factor * low, shift + factor * high], axis=0), len(means)
    value = shift + factor * means
    return pd.DataFrame(
        {
            "cluster": np.repeat(np.arange(size), len(lines)),
            "column": pd.Series([own.column for own in lines] * size, dtype=object),
            "level": pd.Series([own.level for own in lines] * size, dtype=object),
            "value": value.ravel(),
            "low": np.minimum(ends[0], value).ravel(),
            "high": np.maximum(ends[1], value).ravel(),
        }
    )
