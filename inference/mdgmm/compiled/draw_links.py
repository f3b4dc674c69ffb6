"""Draws the links' coefficients and cuts, by Metropolis steps.

In a chain, a softmax's levels are kept centred, and an ordinal's first cut at 0.
"""

import math

import numpy as np

from inference.core.chance import normal
from inference.core.compiling import compiled
from inference.core.numerics import exp, log, uniform
from inference.core.vectors import add, backward, dot, fill, forward, put, total
from inference.mdgmm.compiled import coefficients, links, moves
from inference.mdgmm.compiled.coefficients import Precisions, log_prior
from inference.mdgmm.compiled.draw_regressions import Room, factorise_precision, predict
from inference.mdgmm.compiled.draw_rows import Rows
from inference.mdgmm.compiled.moves import Chance
from ppl_models.mdgmm.layout import DISPERSED, ORDINAL, SOFTMAX, Design
from ppl_models.mdgmm.priors import DISPERSION_MEDIAN, DISPERSION_SPREAD, RegressionPrior

_ETA, _TERMS, _SCORE, _CURVATURE, _SPARE, _UNUSED, _RIVALS, _EARLIER = range(8)  # of `Room.lines`
_OWN, _TRIAL, _STEP, _GRADIENT, _PRIOR_MEAN, _SUM, _AWAY, _ODDS, _LOG = range(
    9
)  # of `Room.vectors`


@compiled("entry")
def draw_links(
    offsets: np.ndarray,
    loadings: np.ndarray,
    cuts: np.ndarray,
    dispersion: np.ndarray,
    design: Design,
    regressors: np.ndarray,
    prior: RegressionPrior,
    factor_variance: np.ndarray,
    rows: Rows,
    learning: float,
    room: Room,
    chance: Chance,
) -> None:
    """Update each link in turn. After the regressors comes a line of ones, for the muted links.

    A softmax's level is a logistic against its rivals. What its L levels share is integrated out,
    which leaves a prior about the others' mean, with ``1 - 1 / L`` of the precision. The rows'
    quadratics move towards the present state by the share ``learning``.
    """
    lines, vectors, columns = room.lines, room.vectors, len(design.kinds) - len(rows.slope)
    first = columns
    while first < len(design.kinds):
        kind, linked = design.kinds[first], prior.linked[first]
        end = first + (design.levels[first] if kind == SOFTMAX else 1)
        own = regressors[:-1] if linked else regressors[-1:]
        variance = factor_variance[: loadings.shape[1] if linked else 0]
        share = 1 - 1 / (end - first) if kind == SOFTMAX else 1.0
        precisions = (
            share * prior.mean[first],
            share * prior.offset[first],
            share * prior.loading[first],
        )
        others = vectors[_SUM, : len(own)]
        fill(lines[_RIVALS], 0.0)
        fill(vectors[_PRIOR_MEAN], 0.0)
        if kind == SOFTMAX:  # `later` sums exp(eta) from each level on
            fill(others, 0.0)
            fill(lines[_EARLIER], 0.0)
            fill(room.later[end - first], 0.0)
            for at in range(end - 1, first - 1, -1):
                x = coefficients.read(vectors[_OWN], offsets, loadings, at, linked)
                add(others, 1.0, x)
                put(room.later[at - first], 1.0, room.later[at - first + 1])
                _add_exponentials(room.later[at - first], x, own, lines[_ETA])
        for at in range(first, end):
            x = coefficients.read(vectors[_OWN], offsets, loadings, at, linked)
            values, trials = design.values[at], design.trials[at]
            if kind == SOFTMAX:
                add(others, -1.0, x)
                put(vectors[_PRIOR_MEAN, : len(x)], 1 / (end - first - 1), others)
                for row in range(len(values)):
                    lines[_RIVALS, row] = log(
                        lines[_EARLIER, row] + room.later[at - first + 1, row]
                    )
            shape, count = vectors[_LOG, :1], at - len(design.kinds) + len(cuts)
            if kind == DISPERSED:  # whose logarithm goes where the cuts do
                shape[0] = math.log(dispersion[count])
            if kind == ORDINAL:
                shape = cuts[at - len(design.kinds), : design.levels[at] + 1]
            _evaluate(kind, x, own, values, trials, shape, room)
            if learning:
                _learn(rows.slope[at - columns], rows.curvature[at - columns], lines, learning)
            _iwls(kind, x, own, values, trials, shape, precisions, variance, room, chance)
            if kind == ORDINAL:
                _draw_cuts(x, own, values, trials, shape, precisions, variance, prior, room, chance)
            if kind == DISPERSED:
                _draw_dispersion(x, own, values, trials, shape, room, chance)
                dispersion[count] = math.exp(shape[0])
            coefficients.write(x, offsets, loadings, at, linked)
            if kind == SOFTMAX:
                add(others, 1.0, x)
                _add_exponentials(lines[_EARLIER], x, own, lines[_ETA])
        if kind == SOFTMAX:
            coefficients.centre_levels(offsets, loadings, first, end)
        first = end


@compiled("part")
def _add_exponentials(
    sums: np.ndarray, x: np.ndarray, regressors: np.ndarray, eta: np.ndarray
) -> None:
    predict(eta, x, regressors)
    for row in range(len(sums)):
        sums[row] += exp(links.clamped(eta[row]))


@compiled("part")
def _evaluate(
    kind: int,
    x: np.ndarray,
    regressors: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    cuts: np.ndarray,
    room: Room,
) -> None:
    """Set each row's log-likelihood, score and curvature."""
    lines, odds = room.lines, room.vectors[_ODDS]
    for cut in range(len(cuts)):
        odds[cut] = exp(min(max(cuts[cut], -300.0), 300.0))
    predict(lines[_ETA], x, regressors)
    add(lines[_ETA], -1.0, lines[_RIVALS])
    fill(lines[_TERMS], 0.0)
    eta, terms, score, curvature = lines[_ETA], lines[_TERMS], lines[_SCORE], lines[_CURVATURE]
    links.evaluate(
        kind, eta, values, trials, odds, terms, score, curvature, lines[_SPARE], lines[_UNUSED]
    )


@compiled("once")
def _learn(slope: np.ndarray, curvature: np.ndarray, lines: np.ndarray, share: float) -> None:
    """Move each row's quadratic towards its log-likelihood's Taylor expansion."""
    for row in range(len(slope)):
        eta = lines[_ETA, row] + lines[_RIVALS, row]
        slope[row] += share * (lines[_SCORE, row] + lines[_CURVATURE, row] * eta - slope[row])
        curvature[row] += share * (lines[_CURVATURE, row] - curvature[row])


@compiled("once")
def _iwls(
    kind: int,
    x: np.ndarray,
    regressors: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    cuts: np.ndarray,
    precisions: Precisions,
    variance: np.ndarray,
    room: Room,
    chance: Chance,
) -> None:
    """Propose by iteratively weighted least squares (Gamerman, 1997), from evaluated coefficients.

    The target is ``p(x) prod_rows p(cell | x)``, with gradient g and negative Hessian ``H = L L'``.
    The proposal is ``Normal(x + a H^-1 g, a (2 - a) H^-1)``, which for any share a is exact if the
    target is Gaussian. A small share serves where it is far from that.
    """
    lines, size = room.lines, len(x)
    trial, step = room.vectors[_TRIAL, :size], room.vectors[_STEP, :size]
    gradient, away = room.vectors[_GRADIENT, :size], room.vectors[_AWAY, :size]
    share = min(1.5 * uniform(chance.stream), 1.0) ** 2
    noise, log_ratio = math.sqrt(share * (2 - share)), 0.0
    put(trial, 1.0, x)
    for proposed in (False, True):
        if proposed:
            _evaluate(kind, trial, regressors, values, trials, cuts, room)
        put(away, 1.0, trial)
        add(away, -1.0, room.vectors[_PRIOR_MEAN])
        target = log_prior(away, precisions, variance, gradient) + total(lines[_TERMS])
        for at in range(size):
            gradient[at] += dot(lines[_SCORE], regressors[at])
        log_det = factorise_precision(
            room.matrix, regressors, lines[_CURVATURE], precisions, variance, lines[_SPARE]
        )
        forward(gradient, room.matrix)
        if proposed:  # the target here, times the density of proposing the way back
            log_ratio += target + log_det / 2
            for at in range(size):
                back = share * gradient[at]
                for later in range(at, size):
                    back += room.matrix[later, at] * step[later]
                log_ratio -= (back / noise) ** 2 / 2
        else:
            log_ratio -= target + log_det / 2
            for at in range(size):
                drawn = normal(chance.stream)
                step[at] = share * gradient[at] + noise * drawn
                log_ratio += drawn**2 / 2
            backward(step, room.matrix)
            add(trial, 1.0, step)
    if moves.metropolis(chance, moves.LINKS, log_ratio):
        put(x, 1.0, trial)


@compiled("once")
def _draw_cuts(
    x: np.ndarray,
    regressors: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    cuts: np.ndarray,
    precisions: Precisions,
    variance: np.ndarray,
    prior: RegressionPrior,
    room: Room,
    chance: Chance,
) -> None:
    """Stretch the cuts and the coefficients together, and then move odd and even cuts in turn.

    The target is the likelihood, the coefficients' prior and the gamma on each distance. Stretching
    m numbers by s has the Jacobian ``s^m``. A cut touches only the two levels beside it.
    """
    levels, vectors, offsets = len(cuts) - 1, room.vectors, x[len(variance) :]
    trial, counts = vectors[_TRIAL, : levels + 1], vectors[_STEP, :levels]
    old, new, stretched = (
        vectors[_SUM, :levels],
        vectors[_AWAY, :levels],
        vectors[_GRADIENT, : len(x)],
    )
    fill(counts, 1.0)
    for row in range(len(values)):
        counts[int(values[row])] += trials[row]
    _by_level(old, x, regressors, values, trials, cuts, prior, room)

    step = 2 * normal(chance.stream) / math.sqrt(total(counts))
    scale = math.exp(step)
    log_ratio = (scale**2 - 1) * log_prior(x, precisions, variance, stretched)
    put(stretched, scale, x)
    put(trial, 1.0, cuts)
    put(trial[1:-1], scale, cuts[1:])
    _by_level(new, stretched, regressors, values, trials, trial, prior, room)
    log_ratio += total(new) - total(old) + (levels - 2 + len(x)) * step
    if moves.metropolis(chance, moves.ORDINAL_SCALE, log_ratio):
        put(x, 1.0, stretched)
        put(cuts, 1.0, trial)
        put(old, 1.0, new)

    mean = total(offsets) / len(offsets)
    for parity in range(1, 3):
        put(trial, 1.0, cuts)
        for cut in range(parity, levels, 2):  # the step is about twice the posterior's deviation
            room_to_move = cuts[cut + 1] - cuts[cut - 1]
            information = (counts[cut - 1] + counts[cut]) * (0.2 + 4 / room_to_move**2)
            trial[cut] += 2 * normal(chance.stream) / math.sqrt(information)
            if not cuts[cut - 1] < trial[cut] < cuts[cut + 1]:
                trial[cut] = cuts[cut]
        _by_level(new, x, regressors, values, trials, trial, prior, room)
        for cut in range(parity, levels, 2):
            log_ratio = new[cut - 1] + new[cut] - old[cut - 1] - old[cut]
            if cut == 1:
                log_ratio += precisions[0] / 2 * ((cuts[1] - mean) ** 2 - (trial[1] - mean) ** 2)
            if moves.metropolis(
                chance, moves.CUTS, log_ratio if trial[cut] != cuts[cut] else -np.inf
            ):
                cuts[cut], old[cut - 1], old[cut] = trial[cut], new[cut - 1], new[cut]
    for group in range(len(offsets)):
        offsets[group] -= cuts[1]
    for cut in range(levels - 1, 0, -1):
        cuts[cut] -= cuts[1]


@compiled("once")
def _draw_dispersion(
    x: np.ndarray,
    regressors: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    log_dispersion: np.ndarray,
    room: Room,
    chance: Chance,
) -> None:
    """Take a random walk in the log dispersion. Its target is the likelihood times the prior.

    Its posterior is as wide as that prior for small counts, and far narrower for large ones. So the
    step's scale is drawn between the two.
    """
    old, log_ratio = log_dispersion[0], 0.0
    scale = 2 * DISPERSION_SPREAD * (total(trials) + 1) ** (-0.5 * uniform(chance.stream))
    for sign in (-1.0, 1.0):
        if sign > 0:
            log_dispersion[0] += scale * normal(chance.stream)
        _evaluate(np.intp(DISPERSED), x, regressors, values, trials, log_dispersion, room)
        away = (log_dispersion[0] - math.log(DISPERSION_MEDIAN)) / DISPERSION_SPREAD
        log_ratio += sign * (total(room.lines[_TERMS]) - away**2 / 2)
    if not moves.metropolis(chance, moves.DISPERSION, log_ratio):
        log_dispersion[0] = old


@compiled("part")
def _by_level(
    out: np.ndarray,
    x: np.ndarray,
    regressors: np.ndarray,
    values: np.ndarray,
    trials: np.ndarray,
    cuts: np.ndarray,
    prior: RegressionPrior,
    room: Room,
) -> None:
    """Total each level's log-likelihood, and the log prior of the distance between its cuts."""
    _evaluate(np.intp(ORDINAL), x, regressors, values, trials, cuts, room)
    fill(out, 0.0)
    for row in range(len(values)):
        out[int(values[row])] += room.lines[_TERMS, row]
    for level in range(1, len(out) - 1):
        distance = cuts[level + 1] - cuts[level]
        out[level] += (prior.distance_shape - 1) * math.log(
            distance
        ) - prior.distance_rate * distance
