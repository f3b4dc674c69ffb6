"""The shape of an MDGMM's sites: its layers, how they are wired, and the paths through them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppl_models.errors import InputError

MAX_PATHS = 4096

Stack = tuple[tuple[int, int], ...]
"""Each layer's (components, output dimension), from the data inwards."""


@dataclass(frozen=True)
class Shape:
    """One layer: ``output = mean[k] + loadings[k] @ input + noise``, for a component k.

    ``source`` names the layer whose output is this one's input, or "factors" for the standard
    normal. A ``tied`` layer's components share their loadings and noise.
    """

    name: str
    components: int
    dimension: int
    source: str
    inputs: int
    tied: bool


@dataclass(frozen=True)
class Architecture:
    """Three stacks of layers with every size known, and which kinds of column they end in."""

    continuous: Stack
    discrete: Stack
    tail: Stack
    factors: int
    tied: bool
    has_continuous: bool
    has_discrete: bool

    def __post_init__(self) -> None:
        if self.n_paths > MAX_PATHS:
            raise InputError(
                f"The layers' components multiply to {self.n_paths:,} paths, above the limit of "
                f"{MAX_PATHS:,}. Use fewer components or layers."
            )

    @property
    def n_clusters(self) -> int:
        """The components of the first tail layer."""
        return self.tail[0][0]

    @cached_property
    def path_shape(self) -> tuple[int, int, int]:
        """The numbers of paths through the tail, the continuous head and the discrete head."""
        tail, continuous, discrete = (
            math.prod(components for components, _ in stack)
            for stack in (self.tail, self.continuous, self.discrete)
        )
        return tail, continuous, discrete

    @property
    def n_paths(self) -> int:
        """The number of ways to pick one component in every layer."""
        return math.prod(self.path_shape)

    @cached_property
    def layers(self) -> dict[str, Shape]:
        """Every layer by name, each after the one that feeds it."""
        shapes: dict[str, Shape] = {}
        for stack, sizes in self.stacks.items():
            source, inputs = ("factors", self.factors)
            if stack != "tail":
                source, inputs = "tail_1", self.tail[0][1]
            for depth in range(len(sizes), 0, -1):
                name, (components, dimension) = f"{stack}_{depth}", sizes[depth - 1]
                tied = self.tied and stack == "tail"
                shapes[name] = Shape(name, components, dimension, source, inputs, tied)
                source, inputs = name, dimension
        return shapes

    @property
    def stacks(self) -> dict[str, Stack]:
        """The stacks by name, in the order in which a path is numbered."""
        return {"tail": self.tail, "continuous": self.continuous, "discrete": self.discrete}

    @cached_property
    def components(self) -> dict[str, np.ndarray]:
        """Each layer's component on each path. The cluster is a path's slowest digit."""
        sizes = {
            f"{stack}_{depth}": components
            for stack, layers in self.stacks.items()
            for depth, (components, _) in enumerate(layers, 1)
        }
        digits = np.unravel_index(np.arange(self.n_paths), tuple(sizes.values()))
        return {name: digit.copy() for name, digit in zip(sizes, digits, strict=True)}

    @property
    def emitter(self) -> str | None:
        """The layer whose output is the continuous columns."""
        if not self.has_continuous:
            return None
        return "continuous_1" if self.continuous else "tail_1"

    @property
    def linked(self) -> str | None:
        """The layer whose output is ``z_D``, on which the discrete columns depend."""
        if not self.has_discrete:
            return None
        return "discrete_1" if self.discrete else "tail_1"

    @property
    def link_dimension(self) -> int:
        """The dimension of ``z_D``."""
        return self.layers[self.linked].dimension if self.linked else 0

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each latent vector lies when they are all stacked into one."""
        spans, end = {"factors": slice(0, self.factors)}, self.factors
        for name, shape in self.layers.items():
            if name != self.emitter:
                spans[name] = slice(end, end + shape.dimension)
                end += shape.dimension
        return spans

    @cached_property
    def frontier(self) -> list[int]:
        """The stacked latents that touch data: the emitter's input first, and ``z_D`` last."""
        names = [self.layers[self.emitter].source] if self.emitter else []
        names += [self.linked] if self.linked and self.linked not in names else []
        return [at for name in names for at in range(self.spans[name].start, self.spans[name].stop)]
