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
from ppl_models.sirm.simulation import draw_links

MOST_DENSE = 1_000_000
"""The most cells for which ``links`` is a dense tensor, which Pyro's ``Predictive`` needs."""

_TENSORS: "WeakKeyDictionary[Pairs, tuple[Tensor, Tensor, Tensor]]" = WeakKeyDictionary()


class Membership(dist.OneHotCategorical):
    """A one-hot cluster. Torch's own ``log_prob`` would take the argmax of a soft vector."""

    def log_prob(self, value: Tensor) -> Tensor:
        return (value * self.logits).sum(-1)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "Membership":
        return Membership(logits=self.logits.expand(*batch_shape, -1), validate_args=False)


class Links(dist.TorchDistribution):
    """Every observed pair of a relation, as one adjacency matrix of zeros and ones.

    Args:
        data: Gives the nodes, the kind of relation and the unobserved pairs.
        rows: The (node, cluster) memberships of the sources. An irrelevant node's are all zero.
        columns: The same for the targets.
        blocks: The (cluster, cluster) link probabilities, symmetric if undirected.
        background: The link probability of all other pairs.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.independent(constraints.boolean, 2)

    def __init__(
        self, data: Pairs, rows: Tensor, columns: Tensor, blocks: Tensor, background: Tensor
    ) -> None:
        # In a batch, the nodes' plate takes the axis that the other sites leave at size 1.
        rows, columns = (z.unsqueeze(-3) if z.dim() > 2 else z for z in (rows, columns))
        self._data, self._parts = data, (rows, columns, blocks, background[..., None, None])
        batch = torch.broadcast_shapes(*(part.shape[:-2] for part in self._parts))
        super().__init__(batch, torch.Size(data.shape), validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> "Links":
        expanded = Links.__new__(Links)
        expanded._data, expanded._parts = self._data, self._parts
        super(Links, expanded).__init__(torch.Size(batch_shape), self.event_shape, False)
        return expanded

    def log_prob(self, value: Tensor) -> Tensor:
        batch = torch.broadcast_shapes(self.batch_shape, value.shape[:-2])
        terms = []
        for at in np.ndindex(*batch):
            rows, columns, blocks, background = (_pick(part, batch, at) for part in self._parts)
            inside, outside = expected_counts(self._data, rows, columns, _pick(value, batch, at))
            terms.append(_bernoulli(inside, blocks) + _bernoulli(outside, background[0, 0]))
        return torch.stack(terms).reshape(batch)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        batch = torch.Size(sample_shape) + self.batch_shape
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        drawn = []
        for at in np.ndindex(*batch):
            *ends, blocks, background = (_pick(p, batch, at).detach().numpy() for p in self._parts)
            slots = [np.where(end.any(axis=1), end.argmax(axis=1) + 1, 0) for end in ends]
            probability = np.pad(blocks, (1, 0), constant_values=background.item())
            drawn.append(_adjacency(self._data, draw_links(self._data, slots, probability, rng)))
        for size in reversed(batch):  # a sparse tensor has no reshape
            drawn = [torch.stack(drawn[at : at + size]) for at in range(0, len(drawn), size)]
        return drawn[0]


def observed_links(data: Pairs) -> Tensor:
    """Return the data as a value of `Links`."""
    return _tensors(data)[0]


def expected_counts(
    data: Pairs, rows: Tensor, columns: Tensor, value: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the links and non-links of the blocks, (2, cluster, cluster), and of the background.

    An undirected relation's blocks are counted in the upper triangle.
    """
    observed, listed, missing = _tensors(data)
    value = detach_provenance(value)  # `render_model` wraps it in a class that cannot be sparse
    if value is not observed:
        ends = value.to_sparse().coalesce()
        sources, targets = ends.indices()[:, ends.values() > 0].numpy()
        keys = np.setdiff1d(data.keys(sources, targets), data.keys(*data.missing.T))
        found = data.positions(keys)
        listed = _sparse(data, found[(found[:, 0] != found[:, 1]) | _has_diagonal(data)])
    pairs = torch.outer(rows.sum(0), columns.sum(0))
    if not data.bipartite:
        pairs = (pairs - rows.T @ rows) / (1 if data.directed else 2)
        pairs = pairs + data.self_loops * torch.diag(rows.sum(0))
    links = _total(data, listed, rows, columns)
    inside = torch.stack([links, pairs - links - _total(data, missing, rows, columns)])
    if not data.directed:
        inside = inside.triu() + inside.mT.triu(1)
    n_links = len(listed.values())
    return inside, inside.new_tensor([n_links, data.n_observed - n_links]) - inside.sum((1, 2))


def _total(data: Pairs, listed: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """Sum the products of the memberships over some pairs. A node is in one cluster with itself."""
    total = rows.T @ torch.sparse.mm(listed, columns)
    if data.self_loops:
        sources, targets = listed.indices()
        own = rows[sources[sources == targets]]
        total = total - own.T @ own + torch.diag(own.sum(0))
    return total


def _bernoulli(counts: Tensor, probability: Tensor) -> Tensor:
    probability = probability.clamp(1e-300, 1 - 1e-16)
    return (counts[0] * probability.log() + counts[1] * (-probability).log1p()).sum()


def _pick(tensor: Tensor, batch: torch.Size, at: tuple[int, ...]) -> Tensor:
    """Index the batch axes that a tensor has, as broadcasting would."""
    for index in at[len(batch) - (tensor.dim() - 2) :]:
        tensor = tensor[index % len(tensor)]
    return tensor


def _has_diagonal(data: Pairs) -> bool:
    return data.bipartite or data.self_loops


def _tensors(data: Pairs) -> tuple[Tensor, Tensor, Tensor]:
    if data not in _TENSORS:
        listed = (_sparse(data, data.links), _sparse(data, data.missing))
        _TENSORS[data] = (_adjacency(data, data.links), *listed)
    return _TENSORS[data]


def _sparse(data: Pairs, listed: np.ndarray) -> Tensor:
    indices, ones = torch.tensor(listed.T).long(), torch.ones(len(listed), dtype=torch.float64)
    return torch.sparse_coo_tensor(indices, ones, data.shape, check_invariants=True).coalesce()


def _adjacency(data: Pairs, links: np.ndarray) -> Tensor:
    if not data.directed:
        links = np.concatenate([links, links[links[:, 0] != links[:, 1], ::-1]])
    matrix = _sparse(data, links)
    return matrix.to_dense() if data.shape[0] * data.shape[1] <= MOST_DENSE else matrix
