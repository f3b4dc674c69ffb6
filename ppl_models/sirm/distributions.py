"""The SIRM's own distributions. Their log densities are linear in each node's membership.

So where a mean-field guide passes its probabilities in place of one-hot values, ``log_prob`` is
the exact expectation of the log density.
"""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import constraints

from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.tensors import (
    adjacency,
    expected_statistics,
    exposures,
    listed_links,
    weight_statistics,
)


class Floored(dist.TransformedDistribution):
    """A floor plus an exponential."""

    def __init__(self, floor: Tensor, rate: Tensor) -> None:
        self.floor, self.rate = floor, rate
        super().__init__(dist.Exponential(rate), dist.transforms.AffineTransform(floor, 1.0))

    @property
    def support(self) -> constraints.Constraint:
        return constraints.greater_than_eq(self.floor)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "Floored":
        return Floored(self.floor, self.rate.expand(batch_shape))


class _OnPairs(dist.TorchDistribution):
    """A matrix with an entry for each pair, given the nodes' memberships and some other matrices.

    Args:
        likelihood: Gives the nodes, the kind of relation and the unobserved pairs.
        rows: The (node, cluster) memberships of the sources. An irrelevant node's are all zero.
        columns: The same for the targets.
        parts: What else it depends on, each with two axes after any batch.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}

    def __init__(
        self, likelihood: Likelihood, rows: Tensor, columns: Tensor, *parts: Tensor
    ) -> None:
        # In a batch, the nodes' plate takes the axis that the other sites leave at size 1.
        rows, columns = (z.unsqueeze(-3) if z.dim() > 2 else z for z in (rows, columns))
        self._likelihood, self._parts = likelihood, (rows, columns, *parts)
        batch = torch.broadcast_shapes(*(part.shape[:-2] for part in self._parts))
        super().__init__(batch, torch.Size(likelihood.data.shape), validate_args=False)

    @abstractmethod
    def _score(self, listed: Tensor, *parts: Tensor) -> Tensor:
        """Return one matrix's log density, given its entries that are not 0."""

    @abstractmethod
    def _draw(self, slots: Partition, rng: np.random.Generator, *parts: Tensor) -> Tensor:
        """Draw one matrix."""

    def expand(self, batch_shape: Any, _instance: Any = None) -> Self:
        expanded = type(self).__new__(type(self))
        expanded._likelihood, expanded._parts = self._likelihood, self._parts
        super(_OnPairs, expanded).__init__(torch.Size(batch_shape), self.event_shape, False)
        return expanded

    def log_prob(self, value: Tensor) -> Tensor:
        batch, terms = torch.broadcast_shapes(self.batch_shape, value.shape[:-2]), []
        for at in np.ndindex(*batch):
            listed = listed_links(self._likelihood.data, _pick(value, batch, at))
            terms.append(self._score(listed, *(_pick(part, batch, at) for part in self._parts)))
        return torch.stack(terms).reshape(batch)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        batch = torch.Size(sample_shape) + self.batch_shape
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        drawn = []
        for at in np.ndindex(*batch):
            parts = [_pick(part, batch, at) for part in self._parts]
            ends = (end.detach().numpy() for end in parts[:2])
            slots = [np.where(end.any(axis=1), end.argmax(axis=1) + 1, 0) for end in ends]
            drawn.append(self._draw(slots, rng, *parts[2:]))
        for size in reversed(batch):  # a sparse tensor has no reshape
            drawn = [torch.stack(drawn[at : at + size]) for at in range(0, len(drawn), size)]
        return drawn[0]


class Links(_OnPairs):
    """Every observed pair of a relation, as one adjacency matrix of zeros and ones.

    With degree correction its entries are Poisson counts, so a drawn one can be above 1. Its parts
    are the blocks' probabilities or rates, symmetric if undirected, and the (1, 1) background's.
    """

    @property
    def support(self) -> constraints.Constraint:
        counted = self._likelihood.corrected
        entry = constraints.nonnegative_integer if counted else constraints.boolean
        return constraints.independent(entry, 2)

    def _score(self, listed: Tensor, *parts: Tensor) -> Tensor:
        likelihood, (rows, columns, blocks, background) = self._likelihood, parts
        inside, outside = expected_statistics(likelihood, rows, columns, listed)
        if not likelihood.corrected:
            return _bernoulli(inside, blocks) + _bernoulli(outside, background[0, 0])
        counts = listed.values()
        constant = (counts * exposures(likelihood, listed).log() - (counts + 1).lgamma()).sum()
        return _poisson(inside, blocks) + _poisson(outside, background[0, 0]) + constant

    def _draw(self, slots: Partition, rng: np.random.Generator, *parts: Tensor) -> Tensor:
        links = self._likelihood.simulate(slots, _by_slot(*parts), rng)
        return adjacency(self._likelihood.data, links)


class LinkWeights(_OnPairs):
    """The links' log-normal weights, as a matrix that is 0 where there is no link.

    Its parts are the links, and then the means and the precisions of y, each as in `Links`.
    """

    support = constraints.independent(constraints.nonnegative, 2)

    def _score(self, listed: Tensor, *parts: Tensor) -> Tensor:
        rows, columns, _, mean, background_mean, precision, background_precision = parts
        inside, outside = weight_statistics(self._likelihood, rows, columns, listed)
        total = _normal(inside, mean, precision)
        total = total + _normal(outside, background_mean, background_precision)
        assert self._likelihood.log_weights is not None
        return total + self._likelihood.log_weights.log_jacobian(listed.values().numpy()).sum()

    def _draw(self, slots: Partition, rng: np.random.Generator, *parts: Tensor) -> Tensor:
        data = self._likelihood.data
        links = listed_links(data, parts[0]).indices().numpy().T
        values = np.stack([_by_slot(*parts[1:3]), _by_slot(*parts[3:])])
        return adjacency(data, links, self._likelihood.draw_weights(slots, values, links, rng))


def _by_slot(blocks: Tensor, background: Tensor) -> np.ndarray:
    return np.pad(blocks.detach().numpy(), (1, 0), constant_values=background.item())


def _normal(statistics: Tensor, mean: Tensor, precision: Tensor) -> Tensor:
    links, total, squares = statistics
    scatter = squares - 2 * mean * total + links * mean**2
    return (links * (precision / (2 * torch.pi)).log() - precision * scatter).sum() / 2


def _bernoulli(counts: Tensor, probability: Tensor) -> Tensor:
    probability = probability.clamp(1e-300, 1 - 1e-16)
    return (counts[0] * probability.log() + counts[1] * (-probability).log1p()).sum()


def _poisson(statistics: Tensor, rate: Tensor) -> Tensor:
    return (statistics[0] * rate.clamp(min=1e-300).log() - statistics[1] * rate).sum()


def _pick(tensor: Tensor, batch: torch.Size, at: tuple[int, ...]) -> Tensor:
    """Index the batch axes that a tensor has, as broadcasting would."""
    for index in at[len(batch) - (tensor.dim() - 2) :]:
        tensor = tensor[index % len(tensor)]
    return tensor
