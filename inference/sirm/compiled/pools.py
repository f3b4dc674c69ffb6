"""Sums a smooth function over many positive numbers, at the cost of a few.

A block with no link has an evidence f that depends only on its exposure. On each *piece* of the
log scale, f is very nearly the polynomial through its values at some Chebyshev points. With
Lagrange's basis L, any numbers v_i can then be *pooled* into weights on those points::

    sum_i f(v_i)  =  sum_j weight_j f(point_j),    weight_j = sum_i L_j(log v_i)

The weights do not depend on f, so one pool serves every prior. An evidence is singular only at
negative exposures, which lie pi off the log scale. So its sum is right to about eleven digits.
"""

import numpy as np

from inference.core.compiling import compiled
from inference.core.numerics import log

_ORDER, _WIDTH = 16, 2.0  # the points of a piece, and its width in log units
_PIECES, _LOWEST = 40, -32.0  # a smaller number adds nothing, and none can be larger than the last

_ANGLES = np.pi * (np.arange(_ORDER) + 0.5) / _ORDER
_PLACES = (1 - np.cos(_ANGLES)) / 2  # within a piece, from 0 to 1
_BARYCENTRIC = (-1.0) ** np.arange(_ORDER) * np.sin(_ANGLES)

POINTS = np.exp(_LOWEST + _WIDTH * (np.arange(_PIECES)[:, None] + _PLACES)).ravel()


@compiled("sum")
def pool(weights: np.ndarray, value: float, times: float) -> None:
    """Add a number so many ``times`` to the weights of `POINTS`, or with -1 take it out."""
    if value < POINTS[0]:
        return
    position = (log(value) - _LOWEST) / _WIDTH
    piece = min(int(position), _PIECES - 1)
    place, own, total = position - piece, weights[piece * _ORDER :], 0.0
    for at in range(_ORDER):
        total += _unscaled_basis(place, at)
    for at in range(_ORDER):
        own[at] += times / total * _unscaled_basis(place, at)


@compiled("inline")
def _unscaled_basis(place: float, at: int) -> float:
    """L_j in its barycentric form (Berrut and Trefethen, 2004), up to a factor common to all j."""
    gap = place - _PLACES[at]
    return _BARYCENTRIC[at] / (gap if gap else 1e-30)
