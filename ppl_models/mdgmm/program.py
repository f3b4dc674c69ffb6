"""The MDGMM as a Pyro program. This is the definition of the model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.nn.functional import pad

from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.encoding import Design, Encoding
from ppl_models.mdgmm.gaussian import times
from ppl_models.mdgmm.links import Links
from ppl_models.mdgmm.parameters import Layer, Parameters
from ppl_models.mdgmm.priors import penalty, priors
from ppl_models.mdgmm.shrinkage import fixed_sites


@dataclass(frozen=True)
class Particles:
    """The parameters of each particle of a vectorised run. A plain run has one, of shape ()."""

    shape: torch.Size
    each: list[Parameters]

    def stack(self, read: Callable[[Parameters], Tensor]) -> Tensor:
        """Put the particles' axes before a tensor of each."""
        stacked = torch.stack([read(parameters) for parameters in self.each])
        return stacked.reshape(self.shape + stacked.shape[1:])

    def on_path(self, name: str, path: Tensor) -> Layer:
        """Return a layer's parameters with the component of each row's path."""
        layers, at = [p.on_paths(name) for p in self.each], torch.arange(len(self.each))
        parts = zip(*((own.means, own.loadings, own.noise_variance) for own in layers), strict=True)
        return Layer(*(torch.stack(part)[at.reshape(self.shape), path] for part in parts))


class DiscreteCells(dist.TorchDistribution):
    """A row's discrete cells given ``z_D``, as the counts that `links` describes."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.independent(dist.constraints.nonnegative_integer, 1)

    def __init__(self, particles: Particles, points: Tensor, totals: Tensor) -> None:
        self.particles, self.points, self.totals = particles, points, totals
        self.layout = particles.each[0].layout
        shape = torch.broadcast_shapes(particles.shape, points.shape[:-1], totals.shape[:-1])
        super().__init__(shape, torch.Size([sum(self.layout.widths)]), validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "DiscreteCells":
        return DiscreteCells(self.particles, self.points.expand(*batch_shape, -1), self.totals)

    def log_prob(self, value: Tensor) -> Tensor:
        shape = torch.broadcast_shapes(self.batch_shape, value.shape[:-1])
        found = self.points.new_zeros(shape)
        for links, at in self._by_particle():
            # Leading axes along which the counts do not vary are the links' axis of points.
            points = self.points.expand(*shape, -1)[at]
            counts = value if value.dim() == 2 else value.expand(*shape, -1)[at]
            counts = counts.expand(*points.shape[-counts.dim() : -1], -1).flatten(0, -2)
            points = points.reshape(-1, len(counts), points.shape[-1]).permute(2, 0, 1)
            own = links.log_likelihood(points, counts.T) + self.layout.constant(counts)
            found[at[:-1]] = own.view(found[at[:-1]].shape)
        return found

    def sample(self, sample_shape: Any = ()) -> Tensor:
        shape = (*sample_shape, *self.batch_shape)
        found = self.points.new_zeros(*shape, *self.event_shape)
        for links, at in self._by_particle():
            points, totals = (t.expand(*shape, -1)[at] for t in (self.points, self.totals))
            with torch.no_grad():
                counts = links.draw(points.flatten(0, -2), totals.flatten(0, -2).T)
            found[at] = counts.T.reshape(found[at].shape)
        return found

    def _by_particle(self) -> Iterator[tuple[Links, tuple[Any, ...]]]:
        """Yield each particle's links, and its index in a tensor with one axis after the batch."""
        shape = self.particles.shape
        for parameters, places in zip(self.particles.each, np.ndindex(*shape), strict=True):
            own = [at if size > 1 else slice(None) for at, size in zip(places, shape, strict=True)]
            yield parameters.links, (..., *own, slice(None))


@dataclass(frozen=True)
class Program:
    """An MDGMM with every size and transform known."""

    architecture: Architecture
    encoding: Encoding
    regularised: bool
    separation: float

    def __call__(self, design: Design, totals: Tensor, observed: bool = True) -> Tensor | None:
        """Run the program on a design, or draw encoded (row, column) cells of its shape."""
        architecture, encoding = self.architecture, self.encoding
        particles = self._parameters()
        if observed:
            cost = particles.stack(lambda own: penalty(own, self.separation, self.regularised))
            pyro.factor("penalty", -design.masses.sum() * cost)

        with weighted_rows(design) as rows:
            design, totals = design.take(rows), totals[rows]
            path = pyro.sample(
                "path", dist.Categorical(particles.stack(lambda own: own.path_weights))
            )
            values = {"factors": _standard_normal("factors", architecture.factors)}
            continuous, counts = design.continuous, design.counts
            for name, shape in architecture.layers.items():
                layer = particles.on_path(name, path)
                if name == "tail_1" and architecture.shrinkage is not None:
                    # The clusters have no spread, so a drawn tail would hold each row on its path.
                    common = _standard_normal("common_factors", architecture.common)
                    mean = layer.means + pad(common, (architecture.n_clusters - 1, 0))
                    values[name] = _derived(name, mean, 1)
                    continue
                mean = layer.means + times(layer.loadings, values[shape.source])
                output = dist.Normal(mean, layer.noise_variance.sqrt())
                if name != architecture.emitter:
                    values[name] = pyro.sample(name, output.to_event(1))
                elif observed:
                    pyro.sample(
                        "continuous", output.mask(design.seen > 0).to_event(1), obs=continuous
                    )
                    pyro.factor("jacobian", design.log_jacobian)
                else:
                    continuous = pyro.sample("continuous", output.to_event(1))
            if architecture.linked:
                cells = DiscreteCells(particles, values[architecture.linked], totals)
                counts = pyro.sample("discrete", cells, obs=counts if observed else None)
        if observed:
            return None
        cluster = path // (architecture.n_paths // architecture.n_clusters)
        _derived("cluster", _per_particle(cluster, 1), 1)
        parts = [
            part.detach().expand(*path.shape, -1).flatten(0, -2) for part in (continuous, counts)
        ]
        table = torch.from_numpy(encoding.cells(*(part.numpy() for part in parts)))
        return _derived("table", _per_particle(table.reshape(*path.shape, -1), 2), 2)

    def _parameters(self) -> Particles:
        architecture, layout = self.architecture, self.encoding.layout
        fixed = {n: _derived(n, v, v.dim()) for n, v in fixed_sites(architecture).items()}
        events = {name: value.shape for name, value in fixed_sites(architecture).items()}
        sites, found = dict(fixed), priors(architecture, layout)
        if (name := "factor_variance") in found:
            sites[name] = pyro.sample(name, found[name])
            found = priors(architecture, layout, sites[name])
        for name, prior in found.items():
            events[name] = prior.event_shape
            if name not in sites:
                sites[name] = pyro.sample(name, prior if self.regularised else prior.mask(False))
        shape = torch.broadcast_shapes(*(v.shape[: -len(events[n])] for n, v in sites.items()))
        sites = {name: value.expand(shape + events[name]) for name, value in sites.items()}
        each = [{name: value[at] for name, value in sites.items()} for at in np.ndindex(*shape)]
        return Particles(shape, [Parameters(architecture, layout, own) for own in each])


@contextmanager
def weighted_rows(design: Design, batch: int | None = None) -> Iterator[Tensor]:
    """Open the plate of rows, in which each one's log density is scaled by its weight."""
    with pyro.plate("row", len(design), subsample_size=batch, dim=-1) as rows:
        assert rows is not None
        equal, masses = bool((design.masses == 1).all()), design.masses[rows].clamp(min=1e-300)
        with nullcontext() if equal else pyro.poutine.scale(scale=masses):
            yield rows


def _derived(name: str, value: Tensor, event: int) -> Tensor:
    """Do as ``pyro.deterministic``, whose zeros in single precision break ``TraceEnum_ELBO``."""
    point = dist.Delta(value.double(), event_dim=event).mask(torch.tensor(False))
    return pyro.sample(name, point, obs=value, infer={"_deterministic": True})


def _standard_normal(name: str, size: int) -> Tensor:
    zeros = torch.zeros(size, dtype=torch.float64)
    return pyro.sample(name, dist.Normal(zeros, 1).to_event(1)) if size else zeros


def _per_particle(value: Tensor, event: int) -> Tensor:
    """Make the rows part of the event. Among particles, the plate's axis stays, at size 1."""
    return value.unsqueeze(-event - 1) if value.dim() > event else value
