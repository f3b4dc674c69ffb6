"""Draws the links' coefficients and cuts, by Metropolis steps."""

import math

import numpy as np

from inference.core.chance import accepts, normal
from inference.core.compiling import compiled
from inference.core.numerics import uniform
from inference.core.vectors import add, backward, dot, fill, forward, put, total
from inference.mdgmm.gibbs.compiled.arrays import (
    CENTRE,
    CURVATURE,
    KIND,
    LEVELS,
    ORDINAL,
    PULL,
    SOFTMAX,
    TRIALS,
    VALUE,
    Constants,
    Graph,
    Room,
    Values,
)
from inference.mdgmm.gibbs.compiled.cells import (
    BEND,
    LINEAR,
    SCORE,
    TERM,
    add_exponentials,
    evaluate,
    logarithms,
)
from inference.mdgmm.gibbs.compiled.regression import (
    factorise_precision,
    log_prior,
    predict,
    read,
    write,
)

_RIVALS, _EARLIER, _SPARE = 4, 5, 6  # of `Room.lines`
_OWN, _TRIAL, _STEP, _PULL, _ANCHOR, _SUM, _PRIOR, _GAP = range(8)  # of `Room.vectors`


@compiled("once")
def draw_feature(
    graph: Graph,
    values: Values,
    cells: np.ndarray,
    room: Room,
    stream: np.ndarray,
    first: int,
    inputs: int,
    size: int,
    learning: float,
) -> int:
    """Update the feature that begins at a predictor, and return its number of units.

    A softmax's level is a logistic against the others. What the levels share is integrated out, so
    its prior is about their mean. The stand-ins move towards the state by the share ``learning``.
    """
    kind, lines, vectors = graph.predictors[first, KIND], room.lines, room.vectors
    units = graph.predictors[first, LEVELS] if kind == SOFTMAX else 1
    own, anchor, whole = vectors[_OWN, :size], vectors[_ANCHOR, :size], vectors[_SUM, :size]
    put(vectors[_PRIOR, :3], 1 - 1 / units if units > 1 else 1.0, graph.precisions[first])
    fill(lines[_RIVALS], 0.0)
    fill(anchor, 0.0)
    if units > 1:
        fill(whole, 0.0)
        fill(lines[_EARLIER], 0.0)
        fill(room.later[units], 0.0)
        for level in range(units - 1, -1, -1):
            read(own, values.theta, first + level, 0, inputs)
            add(whole, 1.0, own)
            predict(lines[LINEAR], own, room.design)
            put(room.later[level], 1.0, room.later[level + 1])
            add_exponentials(room.later[level], lines[LINEAR])
    for at in range(first, first + units):
        read(own, values.theta, at, 0, inputs)
        if units > 1:
            add(whole, -1.0, own)
            put(anchor, 1 / (units - 1), whole)
            put(lines[_RIVALS], 1.0, lines[_EARLIER])
            add(lines[_RIVALS], 1.0, room.later[at - first + 1])
            logarithms(lines[_RIVALS])
        _step(
            kind, own, values.variance[:inputs], values.cuts[at], cells, at, room, stream, learning
        )
        if kind == ORDINAL:
            cuts = values.cuts[at, : graph.predictors[at, LEVELS] + 1]
            _draw_cuts(
                graph.constants, own, values.variance[:inputs], cuts, cells, at, room, stream
            )
        write(own, values.theta, at, 0, inputs)
        if units > 1:
            add(whole, 1.0, own)
            predict(lines[LINEAR], own, room.design)
            add_exponentials(lines[_EARLIER], lines[LINEAR])
    for at in range(first, first + units * (units > 1)):
        read(own, values.theta, at, 0, inputs)
        add(own, -1 / units, whole)
        write(own, values.theta, at, 0, inputs)
    return units


@compiled("once")
def _step(
    kind: int,
    own: np.ndarray,
    variance: np.ndarray,
    cuts: np.ndarray,
    cells: np.ndarray,
    at: int,
    room: Room,
    stream: np.ndarray,
    learning: float,
) -> None:
    """Propose part of a Newton step, with the noise that would make it exact for a Gaussian."""
    lines, vectors, size = room.lines, room.vectors, len(own)
    trial, step, pull = vectors[_TRIAL, :size], vectors[_STEP, :size], vectors[_PULL, :size]
    part = min(1.5 * uniform(stream), 1.0) ** 2
    noise, ratio = math.sqrt(part * (2 - part)), 0.0
    put(trial, 1.0, own)
    for proposed in range(2):
        predict(lines[LINEAR], trial, room.design)
        add(lines[LINEAR], -1.0, lines[_RIVALS])
        evaluate(kind, lines, cells[VALUE, at], cells[TRIALS, at], cuts)
        put(vectors[_GAP, :size], 1.0, trial)
        add(vectors[_GAP, :size], -1.0, vectors[_ANCHOR])
        density = log_prior(vectors[_GAP, :size], vectors[_PRIOR], variance, pull)
        ratio += (2 * proposed - 1) * (density + total(lines[TERM]))
        for place in range(size):
            pull[place] += dot(lines[SCORE], room.design[place])
        volume = factorise_precision(
            room.small, size, room.design, lines[BEND], vectors[_PRIOR], variance, lines[_SPARE]
        )
        ratio += (proposed - 0.5) * volume
        if proposed:
            forward(pull, room.small)
            for place in range(size):
                back = part * pull[place]
                for later in range(place, size):
                    back += room.small[later, place] * step[later]
                ratio -= back**2 / (2 * noise**2)
            break
        curvature, shift = cells[CURVATURE, at], cells[PULL, at]
        for row in range(len(shift) if learning else 0):
            linear = lines[LINEAR, row] + lines[_RIVALS, row]
            shift[row] += learning * (lines[SCORE, row] + lines[BEND, row] * linear - shift[row])
            curvature[row] += learning * (lines[BEND, row] - curvature[row])
        forward(pull, room.small)
        for place in range(size):
            drawn = normal(stream)
            step[place] = part * pull[place] + noise * drawn
            ratio += drawn**2 / 2
        backward(step, room.small)
        add(trial, 1.0, step)
    if accepts(stream, ratio):
        put(own, 1.0, trial)


@compiled("once")
def _draw_cuts(
    constants: Constants,
    own: np.ndarray,
    variance: np.ndarray,
    cuts: np.ndarray,
    cells: np.ndarray,
    at: int,
    room: Room,
    stream: np.ndarray,
) -> None:
    """Stretch the cuts and the coefficients together, and then move odd and even cuts in turn."""
    levels, lines, prior = len(cuts) - 1, room.lines, room.vectors[_PRIOR]
    trial, counts = room.vectors[_TRIAL, : levels + 1], room.vectors[_STEP, :levels]
    old, new = room.vectors[_SUM, :levels], room.vectors[_GAP, :levels]
    outcomes, trials, offsets = cells[VALUE, at], cells[TRIALS, at], own[len(variance) :]
    fill(counts, 1.0)
    for row in range(len(outcomes)):
        counts[int(outcomes[row])] += trials[row]
    predict(lines[LINEAR], own, room.design)
    _by_level(old, constants, lines, outcomes, trials, cuts)

    step = 2 * normal(stream) / math.sqrt(total(counts))
    scale = math.exp(step)
    put(trial, 1.0, cuts)
    put(trial[1:-1], scale, cuts[1:])
    put(lines[LINEAR], scale, lines[LINEAR])
    _by_level(new, constants, lines, outcomes, trials, trial)
    ratio = (scale**2 - 1) * log_prior(own, prior, variance, room.vectors[_PULL])
    if accepts(stream, ratio + total(new) - total(old) + (levels - 2 + len(own)) * step):
        put(own, scale, own)
        put(cuts, 1.0, trial)
        put(old, 1.0, new)
    predict(lines[LINEAR], own, room.design)

    mean = total(offsets) / len(offsets)
    for parity in range(1, 3):
        put(trial, 1.0, cuts)
        for cut in range(parity, levels, 2):
            bend = (counts[cut - 1] + counts[cut]) * (
                0.2 + 4 / (cuts[cut + 1] - cuts[cut - 1]) ** 2
            )
            moved = cuts[cut] + 2 * normal(stream) / math.sqrt(bend)
            trial[cut] = moved if cuts[cut - 1] < moved < cuts[cut + 1] else cuts[cut]
        _by_level(new, constants, lines, outcomes, trials, trial)
        for cut in range(parity, levels, 2):
            ratio = new[cut - 1] + new[cut] - old[cut - 1] - old[cut]
            if cut == 1:
                ratio += prior[CENTRE] / 2 * ((cuts[1] - mean) ** 2 - (trial[1] - mean) ** 2)
            if accepts(stream, ratio):
                cuts[cut], old[cut - 1], old[cut] = trial[cut], new[cut - 1], new[cut]
    for group in range(len(offsets)):
        offsets[group] -= cuts[1]
    for cut in range(levels - 1, 0, -1):
        cuts[cut] -= cuts[1]


@compiled("part")
def _by_level(
    out: np.ndarray,
    constants: Constants,
    lines: np.ndarray,
    outcomes: np.ndarray,
    trials: np.ndarray,
    cuts: np.ndarray,
) -> None:
    """Total each level's log-likelihood, and the log prior of its gap."""
    evaluate(np.int64(ORDINAL), lines, outcomes, trials, cuts)
    fill(out, 0.0)
    for row in range(len(outcomes)):
        out[int(outcomes[row])] += lines[TERM, row]
    for level in range(1, len(out) - 1):
        gap = cuts[level + 1] - cuts[level]
        out[level] += (constants.gap_shape - 1) * math.log(gap) - constants.gap_rate * gap
