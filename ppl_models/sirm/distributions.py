"""The SIRM's own distributions. Their log densities are linear in each node's membership.

So where a mean-field guide passes its probabilities in place of one-hot values, ``log_prob`` is
the exact expectation of the log density.
"""

from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
import pyro.distributions as dist
import torch
from pyro.ops.provenance import detach_provenance
from torch import Tensor
from torch.distributions import constraints

from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import Weights
from ppl_models.sirm.likelihood import Likelihood

MOST_DENSE = 1_000_000
"""The most cells for which ``links`` is a dense tensor, which Pyro's ``Predictive`` needs."""

_TENSORS: "WeakKeyDictionary[Pairs, tuple[Tensor, Tensor, Tensor]]" = WeakKeyDictionary()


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


class Links(dist.TorchDistribution):
    """Every observed pair of a relation, as one adjacency matrix of zeros and ones.

    With degree correction its entries are Poisson counts, so a drawn one can be above 1.

    Args:
        likelihood: Gives the nodes, their weights, the kind of relation and the unobserved pairs.
        rows: The (node, cluster) memberships of the sources. An irrelevant node's are all zero.
        columns: The same for the targets.
        blocks: The (cluster, cluster) link probabilities or rates, symmetric if undirected.
        background: That of all other pairs.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}

    def __init__(
        self,
        likelihood: Likelihood,
        rows: Tensor,
        columns: Tensor,
        blocks: Tensor,
        background: Tensor,
    ) -> None:
        # In a batch, the nodes' plate takes the axis that the other sites leave at size 1.
        rows, columns = (z.unsqueeze(-3) if z.dim() > 2 else z for z in (rows, columns))
        self._likelihood = likelihood
        self._parts = (rows, columns, blocks, background[..., None, None])
        batch = torch.broadcast_shapes(*(part.shape[:-2] for part in self._parts))
        super().__init__(batch, torch.Size(likelihood.data.shape), validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        counted = self._likelihood.corrected
        entry = constraints.nonnegative_integer if counted else constraints.boolean
        return constraints.independent(entry, 2)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "Links":
        expanded = Links.__new__(Links)
        expanded._likelihood, expanded._parts = self._likelihood, self._parts
        super(Links, expanded).__init__(torch.Size(batch_shape), self.event_shape, False)
        return expanded

    def log_prob(self, value: Tensor) -> Tensor:
        batch = torch.broadcast_shapes(self.batch_shape, value.shape[:-2])
        likelihood, terms = self._likelihood, []
        score = _poisson if likelihood.corrected else _bernoulli
        for at in np.ndindex(*batch):
            rows, columns, blocks, background = (_pick(part, batch, at) for part in self._parts)
            listed = _listed(likelihood.data, _pick(value, batch, at))
            inside, outside = expected_statistics(likelihood, rows, columns, listed)
            total = score(inside, blocks) + score(outside, background[0, 0])
            if likelihood.corrected:
                counts, exposure = listed.values(), _weighed(likelihood, listed)
                total = total + (counts * exposure.log() - (counts + 1).lgamma()).sum()
            terms.append(total)
        return torch.stack(terms).reshape(batch)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        batch = torch.Size(sample_shape) + self.batch_shape
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        drawn = []
        for at in np.ndindex(*batch):
            *ends, blocks, background = (_pick(p, batch, at).detach().numpy() for p in self._parts)
            slots = [np.where(end.any(axis=1), end.argmax(axis=1) + 1, 0) for end in ends]
            values = np.pad(blocks, (1, 0), constant_values=background.item())
            links = self._likelihood.simulate(slots, values, rng)
            drawn.append(_adjacency(self._likelihood.data, links))
        for size in reversed(batch):  # a sparse tensor has no reshape
            drawn = [torch.stack(drawn[at : at + size]) for at in range(0, len(drawn), size)]
        return drawn[0]


def observed_links(data: Pairs) -> Tensor:
    """Return the data as a value of `Links`."""
    return _tensors(data)[0]


def expected_statistics(
    likelihood: Likelihood, rows: Tensor, columns: Tensor, listed: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Return the statistics of the blocks, (2, cluster, cluster), and of the background.

    An undirected relation's blocks are counted in the upper triangle. Links that are ``listed``
    take the place of the data's.
    """
    data = likelihood.data
    _, own, missing = _tensors(data)
    listed = own if listed is None else listed
    gaps = _sparse(data, missing.indices(), _weighed(likelihood, missing), ordered=True)
    blocks, everywhere = block_weights(data, likelihood.weights, rows, columns)
    inside = torch.stack(
        [_total(data, listed, rows, columns), blocks - _total(data, gaps, rows, columns)]
    )
    if not data.directed:
        inside = inside.triu() + inside.mT.triu(1)
    totals = torch.stack([listed.values().sum(), everywhere - gaps.values().sum()])
    outside = totals - inside.sum((1, 2))
    if likelihood.corrected:
        return inside, outside
    return _with_zeros(inside), _with_zeros(outside)


def block_weights(
    data: Pairs, weights: Weights, rows: Tensor, columns: Tensor
) -> tuple[Tensor, float]:
    """Weigh each block's pairs, observed or not, and all the pairs.

    An undirected block's weight is shared between its two places in the matrix.
    """
    sources, targets = map(torch.from_numpy, weights)
    blocks = (sources @ rows)[..., :, None] * (targets @ columns)[..., None, :]
    everywhere = sources.sum() * targets.sum()
    if not data.bipartite:
        own, orders = sources * targets, 1 if data.directed else 2
        blocks = (blocks - rows.mT @ (own[:, None] * rows)) / orders
        blocks = blocks + data.self_loops * torch.diag_embed(own @ rows)
        everywhere = (everywhere - own.sum()) / orders + data.self_loops * own.sum()
    return blocks, float(everywhere)


def _with_zeros(counts: Tensor) -> Tensor:
    return torch.stack([counts[0], counts[1] - counts[0]])


def _listed(data: Pairs, value: Tensor) -> Tensor:
    """List a value's links, once each and for the observed pairs alone."""
    observed, listed, _ = _tensors(data)
    value = detach_provenance(value)  # `render_model` wraps it in a class that cannot be sparse
    if value is observed:
        return listed
    ends = value.to_sparse().coalesce()
    (sources, targets), counts = ends.indices().numpy(), ends.values().double()
    keys, first = np.unique(data.keys(sources, targets), return_index=True)
    found = data.positions(keys)
    kept = (found[:, 0] != found[:, 1]) | data.bipartite | data.self_loops
    kept &= ~np.isin(keys, data.keys(*data.missing.T))
    return _sparse(data, torch.from_numpy(found[kept].T).long(), counts[first[kept]], ordered=True)


def _weighed(likelihood: Likelihood, listed: Tensor) -> Tensor:
    sources, targets = listed.indices().numpy()
    return torch.from_numpy(likelihood.weights[0][sources] * likelihood.weights[1][targets])


def _total(data: Pairs, listed: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """Sum the products of the memberships over some pairs. A node is in one cluster with itself."""
    total = rows.T @ torch.sparse.mm(listed, columns)
    if data.self_loops:
        sources, targets = listed.indices()
        own, counts = rows[sources[sources == targets]], listed.values()[sources == targets]
        total = total - own.T @ (counts[:, None] * own) + torch.diag(counts @ own)
    return total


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


def _tensors(data: Pairs) -> tuple[Tensor, Tensor, Tensor]:
    if data not in _TENSORS:
        listed = (_counted(data, data.links), _counted(data, data.missing))
        _TENSORS[data] = (_adjacency(data, data.links), *listed)
    return _TENSORS[data]


def _sparse(data: Pairs, indices: Tensor, values: Tensor, *, ordered: bool) -> Tensor:
    return torch.sparse_coo_tensor(
        indices, values, data.shape, check_invariants=not ordered, is_coalesced=ordered
    ).coalesce()


def _counted(data: Pairs, listed: np.ndarray) -> Tensor:
    ones = torch.ones(len(listed), dtype=torch.float64)
    return _sparse(data, torch.tensor(listed.T).long(), ones, ordered=False)


def _adjacency(data: Pairs, links: np.ndarray) -> Tensor:
    if not data.directed:
        links = np.concatenate([links, links[links[:, 0] != links[:, 1], ::-1]])
    matrix = _counted(data, links)
    return matrix.to_dense() if data.shape[0] * data.shape[1] <= MOST_DENSE else matrix
