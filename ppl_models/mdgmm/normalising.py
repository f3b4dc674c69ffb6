"""Chooses each continuous column's transform, so that its shape cannot capture the mixture."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ppl_models.mdgmm.transforms import Transform

_ROWS = 600
_REGRESSORS = 12
_MOST_SEPARATE = 40  # with more columns, one has too little say in the regressors to be left out
# Each centre, as a quantile, with its widths in robust standard deviations.
_SHAPES = {0.0: (0.001, 0.015, 0.1, 0.3, 0.8, 2.0), 0.5: (0.8, 2.0), 1.0: (0.1, 0.3, 0.8, 2.0)}
_MODES = 3
_LEAST_MODE = 0.1  # a smaller mode must beat every bend on its own
_FEW = 5  # rows, which are outliers and no mode


def fit_transforms(values: np.ndarray, positions: list[int], robust: bool) -> tuple[Transform, ...]:
    """Standardise columns of a table. If ``robust``, find atoms and undo skew and outliers too.

    As in Box and Cox's method, a transform is judged by the likelihood of the column given the
    others. The residual may be a small mixture, so skew that comes from clusters is left alone.
    """
    plain = [_standardise(values[:, at], robust) for at in positions]
    if not robust or not positions:
        return tuple(plain)
    rows = np.linspace(0, len(values) - 1, min(len(values), _ROWS)).astype(int)
    if len(values) > _ROWS:  # the sample keeps some extremes, which may be rare outliers
        filled = [
            np.nan_to_num(values[:, at], nan=t.centre)
            for at, t in zip(positions[:40], plain, strict=False)
        ]
        rows = np.unique([*rows, *(f.argmin() for f in filled), *(f.argmax() for f in filled)])
    scores = _scores(values[rows])
    shared = _leading(scores) if values.shape[1] > _MOST_SEPARATE else None
    return tuple(
        _bend(transform, values[:, at], rows, shared if shared is not None else _others(scores, at))
        for at, transform in zip(positions, plain, strict=True)
    )


def _standardise(cells: np.ndarray, robust: bool) -> Transform:
    cells = cells[~np.isnan(cells)]
    if not len(cells) or cells.min() == cells.max():  # possible once cells are held out
        return Transform(float(cells[0]) if len(cells) else 0.0, 1.0)
    atom = _find_atom(cells) if robust else None
    cells = cells[cells != atom]
    span = np.ptp(cells)  # dividing first keeps tiny units from underflowing
    return Transform(float(cells.mean()), float((cells / span).std() * span), atom=atom)


def _find_atom(cells: np.ndarray) -> float | None:
    """Find a value far commoner than all others, or than its neighbours at an end of the range."""
    distinct, counts = np.unique(cells, return_counts=True)
    if len(distinct) < 6:
        return None
    top = int(counts.argmax())
    rivals = {0: counts[1:4], len(counts) - 1: counts[-4:-1]}
    rivals.setdefault(top, np.delete(counts, top))
    least = max(8, 0.01 * len(cells))
    atoms = [at for at, near in rivals.items() if counts[at] >= max(least, 3 * near.max())]
    return float(distinct[max(atoms, key=lambda at: counts[at])]) if atoms else None


def _scores(values: np.ndarray) -> np.ndarray:
    """Return each column twice, as (row, column, 2): as normal scores, and standardised."""
    present = ~np.isnan(values)
    count = np.maximum(present.sum(axis=0), 1)
    ranks = ndtri((rankdata(values, axis=0, nan_policy="omit") - 0.5) / count)
    centred = np.nan_to_num(values - np.nansum(values, axis=0) / count)
    spread = np.abs(centred).sum(axis=0) / count
    scaled = (0.8 * centred / np.where(spread > 0, spread, 1)).clip(-4, 4)
    return np.stack([np.nan_to_num(ranks), scaled], axis=2)


def _others(scores: np.ndarray, position: int) -> np.ndarray:
    return _leading(np.delete(scores, position, axis=1))


def _leading(scores: np.ndarray) -> np.ndarray:
    left, strength, _ = np.linalg.svd(scores.reshape(len(scores), -1), full_matrices=False)
    return left[:, strength > 1e-3][:, :_REGRESSORS]


def _bend(plain: Transform, cells: np.ndarray, rows: np.ndarray, others: np.ndarray) -> Transform:
    usable = plain.serves(cells)
    sample, others, cells = cells[rows[usable[rows]]], others[usable[rows]], cells[usable]
    if len(sample) < 10 or sample.min() == sample.max():
        return plain
    low, high = np.quantile(cells, [0.25, 0.75])
    spread = (high - low) / 1.349 or np.abs(cells - low).mean()
    distinct, options = np.unique(sample), [plain]
    for quantile, widths in _SHAPES.items():
        centre = float(np.quantile(cells, quantile))
        # A bend sharper than the spacing of the values near it would gain from rounding alone.
        near = np.sort(distinct[np.abs(distinct - centre).argsort()[:12]])
        resolution = 2 * np.median(np.diff(near))
        sizes = np.unique(np.maximum(np.multiply(widths, spread), resolution))
        options += [Transform(centre, float(width), True, atom=plain.atom) for width in sizes]
    mapped = np.array([option.forward(sample) for option in options])
    log_slope = np.array([option.log_slope(sample) for option in options])
    basis = np.linalg.qr(np.column_stack([np.ones(len(sample)), others[:, : len(sample) // 10]]))[0]
    residuals = mapped - mapped @ basis @ basis.T
    score = np.max([_mixture_score(residuals, modes) for modes in range(1, _MODES + 1)], axis=0)
    score += log_slope.sum(axis=1)
    score[1:] -= math.log(len(sample))  # BIC, for the centre and the width
    best = options[int(score.argmax())]
    if not best.bent:
        return plain
    for side in (1, -1):  # what looks like a tail may be a rare cluster, which a bend would hide
        if _mixture_score(side * residuals[:1], 2, rare=True)[0] + log_slope[0].sum() > score.max():
            return plain
    bent = best.forward(cells)
    return replace(best, mean=float(bent.mean()), scale=float(bent.std()))


def _mixture_score(residuals: np.ndarray, modes: int, rare: bool = False) -> np.ndarray:
    """Score each centred row by the BIC of a normal mixture with one variance.

    The modes start evenly spread, or with a ``rare`` one in the upper tail.
    """
    size, scale = residuals.shape[1], np.maximum(residuals.std(axis=1), 1e-6)
    if modes == 1:
        return -size * (0.5 + np.log(scale))
    residuals = residuals / scale[:, None]
    ends = np.sort(residuals)[
        :, (size * np.array([0.5, 0.99] if rare else [0.03, 0.97])).astype(int)
    ]
    means = np.linspace(ends[:, :1], ends[:, 1:], modes)  # (mode, row, 1)
    variance, weights = np.full_like(means[0], 0.5 / modes), np.full_like(means, 1 / modes)
    if rare:
        variance[:], weights[0], weights[1] = 0.6, 0.97, 0.03
    for _ in range(6):
        joint = np.log(weights / np.sqrt(variance)) - 0.5 * (residuals - means) ** 2 / variance
        top = joint.max(axis=0)
        posterior = np.exp(np.maximum(joint - top, -40))
        total = posterior.sum(axis=0)
        posterior /= total
        counts = posterior.sum(axis=2, keepdims=True) + 1e-9
        sums = (posterior * residuals).sum(axis=2, keepdims=True)
        means, weights = sums / counts, counts / size
        variance = np.maximum(1 - (sums * means).sum(axis=0) / size, 1e-4)
    score = (top + np.log(total)).sum(axis=1) - (modes - 1) * math.log(size) - size * np.log(scale)
    least = _FEW / size if rare else _LEAST_MODE
    return np.where(weights.min(axis=(0, 2)) < least, -np.inf, score)
