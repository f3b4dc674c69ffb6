"""A relation as torch's tensors, and its blocks' statistics given the nodes' memberships."""

from weakref import WeakKeyDictionary

import numpy as np
import torch
from pyro.ops.provenance import detach_provenance
from torch import Tensor

from ppl_models.data.pairs import Pairs
from ppl_models.sirm.counts import Propensities
from ppl_models.sirm.likelihood import Likelihood

MOST_DENSE = 1_000_000
"""The most cells for which ``links`` is a dense tensor, which Pyro's ``Predictive`` needs."""

_TENSORS: "WeakKeyDictionary[Pairs, tuple[Tensor, Tensor, Tensor]]" = WeakKeyDictionary()
_WEIGHTS: "WeakKeyDictionary[Pairs, Tensor]" = WeakKeyDictionary()


def observed_links(data: Pairs) -> Tensor:
    """Return the data as a value of `Links`."""
    return _tensors(data)[0]


def observed_weights(data: Pairs) -> Tensor:
    """Return the data as a value of `LinkWeights`."""
    if data not in _WEIGHTS:
        _WEIGHTS[data] = adjacency(data, data.links, data.weights)
    return _WEIGHTS[data]


def weight_statistics(
    likelihood: Likelihood, rows: Tensor, columns: Tensor, listed: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Return the links, and the sums of y and its square, as `expected_statistics` lays them out.

    Weights that are ``listed`` take the place of the data's.
    """
    assert likelihood.log_weights is not None
    data, ends, y = likelihood.data, _tensors(likelihood.data)[1].indices(), likelihood.y
    if listed is not None:
        ends = listed.indices()
        sources, targets = ends.numpy()
        y = likelihood.log_weights.standardised(sources, targets, listed.values().numpy())
    powers = torch.from_numpy(y ** np.arange(3)[:, None])
    inside = torch.stack(
        [_total(data, _sparse(data, ends, own, ordered=True), rows, columns) for own in powers]
    )
    if not data.directed:
        inside = inside.triu() + inside.mT.triu(1)
    return inside, powers.sum(1) - inside.sum((1, 2))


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
    gaps = _sparse(data, missing.indices(), exposures(likelihood, missing), ordered=True)
    blocks, everywhere = block_exposures(data, likelihood.propensities, rows, columns)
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


def block_exposures(
    data: Pairs, propensities: Propensities, rows: Tensor, columns: Tensor
) -> tuple[Tensor, float]:
    """Sum the exposures of each block's pairs, observed or not, and of all the pairs.

    An undirected block's exposure is shared between its two places in the matrix.
    """
    sources, targets = map(torch.from_numpy, propensities)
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


def listed_links(data: Pairs, value: Tensor) -> Tensor:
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


def exposures(likelihood: Likelihood, listed: Tensor) -> Tensor:
    """Return those of some listed pairs."""
    return torch.from_numpy(likelihood.exposure(*listed.indices().numpy()))


def _total(data: Pairs, listed: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """Sum the products of the memberships over some pairs. A node is in one cluster with itself."""
    total = rows.T @ torch.sparse.mm(listed, columns)
    if data.self_loops:
        sources, targets = listed.indices()
        own, counts = rows[sources[sources == targets]], listed.values()[sources == targets]
        total = total - own.T @ (counts[:, None] * own) + torch.diag(counts @ own)
    return total


def _tensors(data: Pairs) -> tuple[Tensor, Tensor, Tensor]:
    if data not in _TENSORS:
        listed = (_counted(data, data.links), _counted(data, data.missing))
        _TENSORS[data] = (adjacency(data, data.links), *listed)
    return _TENSORS[data]


def _sparse(data: Pairs, indices: Tensor, values: Tensor, *, ordered: bool) -> Tensor:
    return torch.sparse_coo_tensor(
        indices, values, data.shape, check_invariants=not ordered, is_coalesced=ordered
    ).coalesce()


def _counted(data: Pairs, listed: np.ndarray, values: np.ndarray | None = None) -> Tensor:
    values = np.ones(len(listed)) if values is None else values
    return _sparse(data, torch.tensor(listed.T).long(), torch.tensor(values), ordered=False)


def adjacency(data: Pairs, links: np.ndarray, values: np.ndarray | None = None) -> Tensor:
    """Return the matrix that counts some links, or holds their values."""
    values = np.ones(len(links)) if values is None else values
    if not data.directed:
        apart = links[:, 0] != links[:, 1]
        links, values = np.vstack([links, links[apart, ::-1]]), np.append(values, values[apart])
    matrix = _counted(data, links, values)
    return matrix.to_dense() if data.shape[0] * data.shape[1] <= MOST_DENSE else matrix
