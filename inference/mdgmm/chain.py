"""One chain of either model's sampler. A sweep draws the rows, and then the parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from inference.core.chance import new_stream
from inference.diagnostics.partitions import matching
from inference.mdgmm.compiled import moves
from inference.mdgmm.compiled.arrays import Form, new_block
from inference.mdgmm.compiled.draw_regressions import Room
from inference.mdgmm.compiled.draw_rows import Gaussians, Rows, draw_rows
from inference.mdgmm.compiled.draw_wild import draw_wild, hide_wild_cells
from inference.mdgmm.compiled.moves import Chance
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import e_step, find_pairs
from inference.mdgmm.membership import on_rows
from ppl_models.mdgmm.layout import SOFTMAX, Design, Layout
from ppl_models.mdgmm.model import Structure

Values = TypeVar("Values", bound=NamedTuple)
"""A model's record of parameters, which has the paths' ``weights``. A trace stacks its draws."""

_SETTLING = 20  # sweeps from the mode, which show how far the posterior reaches
_LEAST_LEARNING = 0.03


@dataclass(frozen=True, eq=False)
class State(Generic[Values]):
    """The parameters, the rows, the random stream, and the sweeps of warm-up so far."""

    values: Values
    rows: Rows
    chance: Chance
    learned: int = 0


class Sampler(ABC, Generic[Values]):
    """A model's conditionals on one table."""

    def __init__(self, model: Structure, design: Design) -> None:
        self.structure, self.design = model, design

    @abstractmethod
    def from_mode(
        self, mode: Estimate, paths: np.ndarray, centres: np.ndarray
    ) -> tuple[Values, np.ndarray]:
        """Return a mode's record, and all the rows' latents given those of its form."""

    @abstractmethod
    def form(self, values: Values) -> Form:
        """Return the values as a row sees them, with all its latents."""

    @abstractmethod
    def draw_parameters(
        self, state: State[Values], design: Design, learning: float, room: Room, moving: bool
    ) -> None:
        """Draw the parameters in place. Only if ``moving`` may the rows' latents move with them."""

    def series(self, trace: Values) -> dict[str, np.ndarray]:
        """Describe each draw by any variances that no rotation or relabelling changes."""
        return {}

    @abstractmethod
    def noise(self, trace: Values) -> np.ndarray:
        """Return each (draw, continuous column)'s mean noise variance."""

    @abstractmethod
    def relabelled(
        self, trace: Values, names: Mapping[str, np.ndarray], paths: np.ndarray
    ) -> Values:
        """Give layers' components new (draw, component) numbers, and so (draw, path) ones."""

    @abstractmethod
    def sites(self, trace: Values) -> dict[str, np.ndarray]:
        """Export draws. What no likelihood sees is reported as 0."""

    def turned(self, trace: Values, mode: Values) -> Values:
        """Put draws on the axes of a mode, where a rotation leaves the model as it is."""
        return trace

    def loadings_prior(self, trace: Values) -> np.ndarray:
        """Return the part of each draw's log prior that `turned` can change."""
        return np.zeros(len(trace[0]))

    def first(self, mode: Estimate) -> State[Values]:
        """Put each row on its likeliest path, at its likeliest latents."""
        pairs = e_step(mode.form, self.design, pairs=find_pairs(mode.form, self.design, 1e-9)).pairs
        best = np.unique(pairs.rows, return_index=True)[1]
        values, latents = self.from_mode(mode, pairs.paths[best], pairs.centre[:, best])
        quadratics = np.zeros((2, *self.design.values[self.structure.layout.continuous :].shape))
        chance = Chance(np.zeros(1, np.uint64), np.zeros((len(moves.NAMES), 2), np.int64))
        return State(
            values,
            Rows(pairs.paths[best], pairs.wild[best], latents.copy("C"), *quadratics),
            chance,
        )

    def dispersed(self, mode: State[Values], rng: np.random.Generator) -> State[Values]:
        """Take a draw near a mode, and move its coefficients and log noise twice as far away."""
        own = replace(mode, chance=mode.chance._replace(stream=new_stream(rng)))
        near, further = self.advanced(own, _SETTLING, learns=True, moving=False)[0], {}
        for name, old, new in zip(near.values._fields, mode.values, near.values, strict=True):
            if name in ("offsets", "loadings", "link_offsets", "link_loadings"):
                further[name] = 2 * new - old
            elif name == "noise":
                further[name] = new * (new / old).clip(0.5, 2)
        return replace(near, values=near.values._replace(**further))

    def advanced(
        self, state: State[Values], sweeps: int, learns: bool, moving: bool = True
    ) -> tuple[State[Values], Values, np.ndarray, np.ndarray]:
        """Return the state after some sweeps, and each one's values, paths and log-likelihood."""
        values = state.values._make(map(np.copy, state.values))
        rows, chance = Rows(*map(np.copy, state.rows)), Chance(*map(np.copy, state.chance))
        state, design, layout = (
            State(values, rows, chance, state.learned),
            self.design,
            self.structure.layout,
        )
        suspects = np.flatnonzero(design.wild > -np.inf)
        if len(suspects):  # the chain's own copy, in which wild cells are gaps
            design = design._replace(values=design.values.copy(), trials=design.trials.copy())
            hide_wild_cells(self.design, design, rows.wild, suspects)
        form, likelihood = self.form(state.values), np.full(sweeps, np.nan)
        block, q = new_block(form, design, 0), Gaussians.of(form)
        most = [max(levels, default=0) for levels in (layout.softmax, layout.ordinal)]
        room = Room.of(design.n_rows, sum(form.shift.shape), *most)
        trace = [np.empty((sweeps, *part.shape)) for part in state.values]
        paths = np.empty((sweeps, design.n_rows), np.int16)
        for step in range(sweeps):
            learning = max(1 / (state.learned + step + 1), _LEAST_LEARNING) if learns else 0.0
            if learning < 1:  # the first sweep only learns the quadratics that the rows need
                form = on_rows(self.form(state.values), design)
                likelihood[step] = draw_rows(form, design, state.rows, block, q, state.chance)
                likelihood[step] += design.wild[rows.wild].sum()
                if len(suspects):
                    draw_wild(
                        form, self.design, rows, suspects, room.lines[:, :1].copy(), chance.stream
                    )
                    hide_wild_cells(self.design, design, rows.wild, suspects)
            self.draw_parameters(state, design, learning, room, moving)
            for kept, part in zip((*trace, paths), (*state.values, state.rows.paths), strict=True):
                kept[step] = part
        if learns:
            state.chance.tally[:] = 0
            state = replace(state, learned=state.learned + sweeps)
        return state, state.values._make(trace), paths, likelihood + design.constant.sum()

    def renamed(
        self, trace: Values, paths: np.ndarray, names: Mapping[str, np.ndarray]
    ) -> tuple[Values, np.ndarray]:
        """Give some layers' components new (draw, component) numbers. No likelihood changes."""
        sizes = self.structure.architecture
        moved = np.zeros((len(paths), sizes.n_paths), paths.dtype)
        for layer, digit in sizes.components.items():
            moved[:] = moved * (digit.max() + 1) + (
                names[layer][:, digit] if layer in names else digit
            )
        return self.relabelled(trace, names, moved), np.take_along_axis(moved, paths, axis=1)

    def matched(
        self, trace: Values, paths: np.ndarray, mode: State[Values]
    ) -> tuple[Values, np.ndarray]:
        """Give each draw the axes of a mode, and in every layer its numbers for the components.

        Known classes keep their own.
        """
        trace, reference = self.turned(trace, mode.values), mode.rows.paths
        fixed = len(self.structure.encoding.schema.roles.classes)
        names = {
            layer: np.array(
                [matching(digit[own], digit[reference], digit.max() + 1, fixed) for own in paths]
            )
            for layer, digit in self.structure.architecture.components.items()
            if digit.any()
        }
        return self.renamed(trace, paths, names)


def permuted(values: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Move the entries of a (draw, component, ...) array to their new (draw, component) numbers."""
    return values[np.arange(len(values))[:, None], np.argsort(names, axis=1)]


def standardise_links(
    layout: Layout, offsets: np.ndarray, loadings: np.ndarray, cuts: np.ndarray
) -> None:
    """Centre each softmax's levels and put each ordinal's first cut at 0, as a chain keeps them."""
    for feature in np.unique(layout.feature[layout.kinds == SOFTMAX]):
        levels = layout.feature == feature
        offsets[:, levels] -= offsets[:, levels].mean(axis=1, keepdims=True)
        loadings[levels] -= loadings[levels].mean(axis=0)
    offsets[:, offsets.shape[1] - len(cuts) :] -= cuts[:, 1]
    cuts -= layout.has_cut * cuts[:, 1:2]
