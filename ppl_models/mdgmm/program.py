"""The MDGMM as a Pyro program. This is the definition of the model."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.encoding import Design, Encoding
from ppl_models.mdgmm.gaussian import times
from ppl_models.mdgmm.links import Links
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.priors import penalty, priors
from ppl_models.mdgmm.shrinkage import fixed_sites


class DiscreteCells(dist.TorchDistribution):
    """A row's discrete cells given ``z_D``, as the counts that `links` describes."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = dist.constraints.independent(dist.constraints.nonnegative_integer, 1)

    def __init__(self, links: Links, points: Tensor, totals: Tensor) -> None:
        self.links, self.points, self.totals = links, points, totals
        shape = torch.broadcast_shapes(points.shape[:-1], totals.shape[:-1])
        super().__init__(shape, torch.Size([sum(links.layout.widths)]), validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        # Leading axes along which the counts do not vary are the links' axis of points.
        shape = torch.broadcast_shapes(self.batch_shape, value.shape[:-1])
        counts = value.expand(*shape[len(shape) - value.dim() + 1 :], -1)
        counts = counts.reshape(-1, value.shape[-1])
        points = self.points.expand(*shape, -1).reshape(-1, len(counts), self.points.shape[-1])
        log_likelihood = self.links.log_likelihood(points.permute(2, 0, 1), counts.T)
        return (log_likelihood + self.links.layout.constant(counts)).view(shape)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        shape = (*sample_shape, *self.batch_shape)
        points, totals = (t.expand(*shape, -1).flatten(0, -2) for t in (self.points, self.totals))
        with torch.no_grad():
            return self.links.draw(points, totals.T).T.reshape(*shape, -1)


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
        parameters = self._parameters()
        if observed:
            cost = penalty(parameters, self.separation, self.regularised)
            pyro.factor("penalty", -len(design) * cost)

        with pyro.plate("row", len(design), dim=-1) as rows:
            assert rows is not None
            design, totals = design.take(rows), totals[rows]
            path = pyro.sample("path", dist.Categorical(parameters.path_weights))
            values = {"factors": torch.zeros(architecture.factors, dtype=torch.float64)}
            if architecture.factors:
                values["factors"] = pyro.sample(
                    "factors", dist.Normal(values["factors"], 1).to_event(1)
                )
            continuous, counts = design.continuous, design.counts
            for name, shape in architecture.layers.items():
                layer = parameters.on_paths(name)
                mean = layer.means[path] + times(layer.loadings[path], values[shape.source])
                output = dist.Normal(mean, layer.noise_variance[path].sqrt())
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
                cells = DiscreteCells(parameters.links, values[architecture.linked], totals)
                counts = pyro.sample("discrete", cells, obs=counts if observed else None)
        if observed:
            return None
        pyro.deterministic("cluster", path // (architecture.n_paths // architecture.n_clusters))
        table = encoding.cells(continuous.detach().numpy(), counts.numpy())
        return pyro.deterministic("table", torch.from_numpy(table))

    def _parameters(self) -> Parameters:
        architecture, layout = self.architecture, self.encoding.layout
        sites = {n: pyro.deterministic(n, value) for n, value in fixed_sites(architecture).items()}
        found = priors(architecture, layout)
        if (name := "factor_variance") in found:
            sites[name] = pyro.sample(name, found[name])
            found = priors(architecture, layout, sites[name])
        for name, prior in found.items():
            if name not in sites:
                sites[name] = pyro.sample(name, prior if self.regularised else prior.mask(False))
        return Parameters(architecture, layout, sites)
