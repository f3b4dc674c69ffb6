"""Runs the compiled sweep, and makes its starts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from inference.core.chance import new_stream
from inference.mdgmm.expectation import find_pairs, infer
from inference.mdgmm.gibbs.binding import Binding
from inference.mdgmm.gibbs.compiled import arrays
from inference.mdgmm.gibbs.compiled.arrays import NOISE, Values, new_room
from inference.mdgmm.gibbs.compiled.sweep import sweep
from inference.mdgmm.kernel.arrays import Rows
from inference.mdgmm.result.predictor import Predictor
from ppl_models.mdgmm.gaussian import lift

_SETTLING = 20  # sweeps from the mode, which show how far the posterior reaches
_DISPERSION = 2.0
_LEAST_LEARNING = 0.03


@dataclass(frozen=True, eq=False)
class State:
    """The parameters, the rows, the random stream, and the sweeps that the stand-ins have seen."""

    values: Values
    rows: arrays.Rows
    stream: np.ndarray
    learned: int = 0

    @classmethod
    def at_mode(cls, binding: Binding, mode: Predictor, table: Rows) -> Self:
        """Put each row on its likeliest path, at its likeliest latents."""
        form = mode.estimate.form
        pairs = infer(form, table, find_pairs(form, table, 1e-9)).pairs
        best = np.unique(pairs.rows, return_index=True)[1]
        paths, latents, cells = pairs.paths[best], pairs.centre[:, best], binding.cells(table)
        if not binding.shrunk:
            affine = lift(mode.parameters)[0].numpy()[paths, 1:]
            latents = affine[..., 0].T + np.einsum("rla,ar->lr", affine[..., 1:], latents)
        cells[arrays.VALUE, : binding.axes] = latents
        rows = arrays.Rows(cells, paths.astype(np.int16))
        return cls(binding.values(mode.parameters), rows, np.zeros(1, np.uint64))

    def dispersed(self, binding: Binding, rng: np.random.Generator) -> Self:
        """Take a draw near this state, and go twice as far, in logarithms where that applies."""
        own = replace(self, stream=new_stream(rng))
        near = own.advanced(binding, _SETTLING, learns=True, moving=False)[0]
        old, new = self.values, near.values
        theta = old.theta + _DISPERSION * (new.theta - old.theta)
        theta[..., NOISE] = _further(old.theta[..., NOISE], new.theta[..., NOISE])
        paths = _further(binding.by_path(old.weights), binding.by_path(new.weights))
        weights = binding.weights(paths / paths.sum())
        return replace(near, values=new._replace(theta=theta, weights=weights))

    def advanced(
        self, binding: Binding, sweeps: int, learns: bool, moving: bool = True
    ) -> tuple[Self, Values, np.ndarray, np.ndarray]:
        """Return the state after some sweeps, and each one's values, paths and log-likelihood."""
        graph, stream = binding.graph, self.stream.copy()
        values, rows = Values(*map(np.copy, self.values)), arrays.Rows(*map(np.copy, self.rows))
        room, likelihood = new_room(graph, values, len(rows.paths)), np.empty(sweeps)
        trace = [np.empty((sweeps, *part.shape), part.dtype) for part in (*values, rows.paths)]
        for step in range(sweeps):
            learning = learns * max(1 / (self.learned + step + 1), _LEAST_LEARNING)
            likelihood[step] = sweep(graph, values, rows, room, stream, learning, moving)
            for kept, part in zip(trace, (*values, rows.paths), strict=True):
                kept[step] = part
        state = type(self)(values, rows, stream, self.learned + learns * sweeps)
        return state, Values(*trace[:-1]), trace[-1], likelihood


def _further(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return new * (new / old).clip(0.5, 2) ** (_DISPERSION - 1)
