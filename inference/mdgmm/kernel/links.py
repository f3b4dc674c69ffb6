"""The links' log-likelihood and its derivatives, for a block of pairs."""

import math

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import exp, log
from inference.mdgmm.kernel import lanes
from inference.mdgmm.kernel.arrays import (
    CURVATURE,
    LINEAR,
    LOGISTIC,
    OPEN_END,
    ORDINAL,
    POISSON,
    ROW,
    SCORE,
    SPARE,
    Form,
    Rows,
    Work,
)
from ppl_models.mdgmm.links import MOST_PREDICTOR


@compiled("part")
def load(form: Form, rows: Rows, w: Work) -> None:
    """Fetch the block's discrete cells. An ordinal becomes the cuts above and below its level."""
    units = len(rows.outcomes)
    lanes.gather(w.cells, rows.outcomes, w.picks[ROW])
    lanes.gather(w.cells[units:], rows.trials, w.picks[ROW])
    for feature in range(len(rows.kinds)):
        if rows.kinds[feature] == ORDINAL:
            above, below = w.cells[rows.bounds[feature]], w.cells[units + feature]
            for lane in range(w.picks.shape[1]):
                level, seen = np.uintp(above[lane]), below[lane] > 0
                above[lane] = form.cuts[feature, level + np.uintp(1)] if seen else OPEN_END
                below[lane] = form.cuts[feature, level] if seen else -OPEN_END


@compiled("part")
def add_widths(total: np.ndarray, rows: Rows, w: Work) -> None:
    """Add the ordinals' part that no latent touches. See `Links.log_likelihood`."""
    for feature in range(len(rows.kinds)):
        if rows.kinds[feature] == ORDINAL:
            above, below = w.cells[rows.bounds[feature]], w.cells[len(rows.outcomes) + feature]
            for lane in range(w.picks.shape[1]):
                total[lane] += log(1 - exp(max(below[lane] - above[lane], -60.0)))


@compiled("part")
def evaluate(total: np.ndarray, form: Form, rows: Rows, w: Work, path: int, z: np.ndarray) -> None:
    """Add the log-likelihood at a point, and leave each unit's gradient and curvature.

    A softmax's curvature is its expected count, from which `mean_slope` takes what levels share.
    """
    linear, gradient, curvature = w.units[LINEAR], w.units[SCORE], w.units[CURVATURE]
    offsets = form.offsets[form.group[path]]
    lanes.multiply(linear, form.slopes, z)
    for feature in range(len(rows.kinds)):
        kind = rows.kinds[feature]
        unit = rows.bounds[feature]
        trials = w.cells[len(linear) + feature]
        eta, y, r, c = linear[unit], w.cells[unit], gradient[unit], curvature[unit]
        offset = offsets[unit]
        if kind == LOGISTIC:
            for lane in range(w.picks.shape[1]):
                x = eta[lane] + offset
                odds, _, chance, spread = _sigmoid(x)
                total[lane] += y[lane] * x - trials[lane] * (max(x, 0.0) + log(odds))
                r[lane], c[lane] = y[lane] - trials[lane] * chance, trials[lane] * spread
        elif kind == POISSON:
            for lane in range(w.picks.shape[1]):
                x = _clamped(eta[lane] + offset)
                rate = trials[lane] * exp(x)
                total[lane] += y[lane] * x - rate
                r[lane], c[lane] = y[lane] - rate, rate
        elif kind == ORDINAL:
            edges = w.edges[0]
            up, up_curve, down, down_curve = (
                edges[0, feature], edges[1, feature], edges[2, feature], edges[3, feature]
            )  # fmt: skip
            _cut(total, up, up_curve, eta, offset, y, 1.0)
            _cut(total, down, down_curve, eta, offset, trials, -1.0)
            for lane in range(w.picks.shape[1]):
                r[lane], c[lane] = -up[lane] - down[lane], up_curve[lane] + down_curve[lane]
        else:
            _softmax(total, w, offsets, trials, unit, rows.bounds[feature + 1])


@compiled("part")
def mean_slope(
    mean: np.ndarray, total: np.ndarray, form: Form, rows: Rows, w: Work, feature: int
) -> None:
    """Set the mean of a softmax's slopes under its probabilities, and that times its trials."""
    lanes.fill(total, 0.0)
    for unit in range(rows.bounds[feature], rows.bounds[feature + 1]):
        for axis in range(len(total)):
            lanes.add(total[axis], form.slopes[unit, axis], w.units[CURVATURE, unit])
    trials, share = w.cells[len(rows.outcomes) + feature], w.scalars[SPARE]
    for lane in range(w.picks.shape[1]):
        share[lane] = 1 / max(trials[lane], 1.0)
    lanes.scale(mean, total, share)


@compiled("inline")
def _clamped(x: float) -> float:
    return min(max(x, -MOST_PREDICTOR), MOST_PREDICTOR)


@compiled("inline")
def _sigmoid(x: float) -> tuple[float, float, float, float]:
    """Return ``1 + exp(-|x|)``, the sigmoids of -x and of x, and their product."""
    small = exp(-min(math.fabs(x), 60.0))
    large = 1 / (1 + small)
    rest = small * large
    return 1 + small, rest if x > 0 else large, large if x > 0 else rest, rest * large


@compiled("part")
def _cut(
    total: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    eta: np.ndarray,
    offset: float,
    cut: np.ndarray,
    side: float,
) -> None:
    """Add the log chance of lying below a cut, or above it, with its derivatives by the cut."""
    for lane in range(total.shape[-1]):
        x = side * (cut[lane] - eta[lane] - offset)
        odds, miss, _, spread = _sigmoid(x)
        total[lane] += min(x, 0.0) - log(odds)
        gradient[lane], curvature[lane] = side * miss, spread


@compiled("part")
def _softmax(
    total: np.ndarray, w: Work, offsets: np.ndarray, trials: np.ndarray, first: int, last: int
) -> None:
    sums = w.scalars[SPARE]
    lanes.set_all(w.scalars[SPARE], 0.0)
    for unit in range(first, last):
        eta = w.units[LINEAR, unit]
        y = w.cells[unit]
        c = w.units[CURVATURE, unit]
        offset = offsets[unit]
        for lane in range(w.picks.shape[1]):
            x = _clamped(eta[lane] + offset)
            c[lane] = exp(x)
            sums[lane] += c[lane]
            total[lane] += y[lane] * x
    for lane in range(w.picks.shape[1]):
        total[lane] -= trials[lane] * log(sums[lane])
        sums[lane] = trials[lane] / sums[lane]
    for unit in range(first, last):
        y, r, c = w.cells[unit], w.units[SCORE, unit], w.units[CURVATURE, unit]
        for lane in range(w.picks.shape[1]):
            c[lane] *= sums[lane]
            r[lane] = y[lane] - c[lane]
