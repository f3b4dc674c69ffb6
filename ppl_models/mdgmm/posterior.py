"""The posterior of a block of rows: exact where the model is Gaussian, sampled over ``z_D``."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.gaussian import Conditional, condition, lift, times
from ppl_models.mdgmm.modes import find_modes
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.proposal import Proposal, Sample, base_size, draw

ACCURATE = 8  # times the base size of a sample
MARGIN = 10.0  # nats behind a row's best path, past which a path gets no points


@dataclass(frozen=True)
class Posterior:
    """Rows' log densities, and the frontier's moments for each (row, path) pair that matters."""

    log_density: Tensor  # (row,)
    rows: Tensor  # (pair,)
    paths: Tensor  # (pair,)
    shares: Tensor  # (pair,): the path's probability for the row
    mean: Tensor  # (pair, frontier)
    covariance: Tensor  # (pair, frontier, frontier)
    sample: Sample | None = None
    weights: Tensor | None = None  # (point, pair), summing to 1 for each pair

    def latents(self, parameters: Parameters) -> Tensor:
        """Return the (pair, latent) means of all the stacked latents."""
        return times(lift(parameters)[0][self.paths, 1:], pad(self.mean, (1, 0), value=1.0))

    def by_row(self, values: Tensor) -> Tensor:
        """Average a (pair, value) array over each row's paths."""
        sums = values.new_zeros(len(self.log_density), values.shape[1])
        return sums.index_add(0, self.rows, self.shares[:, None] * values)


def infer(parameters: Parameters, design: Design, proposal: Proposal | None) -> Posterior:
    """Compute the posterior with given points, or exactly if there is no discrete head."""
    return _weigh(parameters, design, condition(parameters, design), proposal)


def infer_accurately(
    parameters: Parameters, design: Design, effort: int = ACCURATE, seed: int = 0
) -> Posterior:
    """Compute the posterior with fixed points around each pair's own mode."""
    conditional, proposal = condition(parameters, design), None
    if conditional.link_dimension:
        modes = find_modes(conditional, parameters.links, design.counts, MARGIN)
        proposal = Proposal(modes, effort * base_size(conditional.link_dimension), seed)
    return _weigh(parameters, design, conditional, proposal)


def cluster_probabilities(parameters: Parameters, design: Design) -> Tensor:
    """Return the (row, cluster) probabilities."""
    paths = path_probabilities(parameters, design)
    return paths.unflatten(1, (parameters.architecture.n_clusters, -1)).sum(2)


def path_probabilities(parameters: Parameters, design: Design) -> Tensor:
    """Return the (row, path) probabilities. A row with one path that matters needs no sample."""
    parts = []
    for rows in row_blocks(parameters, len(design)):
        block = design.take(rows)
        conditional = condition(parameters, block)
        if not conditional.link_dimension:
            parts.append(conditional.log_joint.softmax(1))
            continue
        modes = find_modes(conditional, parameters.links, block.counts, MARGIN)
        dense = torch.zeros(conditional.log_joint.shape, dtype=torch.float64)
        dense[modes.rows, modes.paths] = 1
        unsure = modes.take((dense.sum(1) > 1)[modes.rows])
        if len(unsure.rows):
            proposal = Proposal(unsure, base_size(conditional.link_dimension))
            dense[unsure.rows, unsure.paths] = _weigh(
                parameters, block, conditional, proposal
            ).shares
        parts.append(dense)
    return torch.cat(parts) if parts else design.seen.new_zeros(0, parameters.architecture.n_paths)


def log_densities(
    parameters: Parameters, design: Design, effort: int = ACCURATE, seed: int = 0
) -> Tensor:
    """Return each row's log density."""
    densities = design.seen.new_empty(len(design))
    for rows in row_blocks(parameters, len(design)):
        densities[rows] = infer_accurately(parameters, design.take(rows), effort, seed).log_density
    return densities


def row_blocks(parameters: Parameters, rows: int) -> Iterator[slice]:
    """Split rows into blocks whose working arrays take a few tens of megabytes."""
    architecture = parameters.architecture
    width = sum(parameters.layout.widths) + len(architecture.frontier) ** 2 + 16
    width *= architecture.n_paths
    if architecture.emitter:
        shape = architecture.layers[architecture.emitter]
        width += shape.components * shape.dimension
    step = max(1, 2**21 // width)
    return (slice(first, first + step) for first in range(0, rows, step))


def _weigh(
    parameters: Parameters, design: Design, conditional: Conditional, proposal: Proposal | None
) -> Posterior:
    if proposal is None:
        log_joint = conditional.log_joint
        rows, paths = torch.ones_like(log_joint, dtype=torch.bool).nonzero().T
        covariance = conditional.covariance[conditional.pattern].flatten(0, 1)
        shares, mean = log_joint.softmax(1).flatten(), conditional.mean.flatten(0, 1)
        return Posterior(log_joint.logsumexp(1), rows, paths, shares, mean, covariance)

    rows, paths, sample = proposal.modes.rows, proposal.modes.paths, draw(proposal, conditional)
    logs, counts = sample.log_weights.clone(), design.counts[rows].T.to(sample.dtype).contiguous()
    for part, points in sample.chunks(len(counts)):
        logs[:, part] += parameters.links.log_likelihood(points, counts[:, part])
    log_pairs = logs.logsumexp(0)
    weights = logs.sub_(log_pairs).clamp_(min=-60).exp_()
    mean, covariance = conditional.frontier(rows, paths, *sample.moments(weights))

    log_pairs += conditional.log_joint[rows, paths]
    dense = log_pairs.new_full(conditional.log_joint.shape, -torch.inf)
    dense = dense.index_put((rows, paths), log_pairs)
    log_density, shares = dense.logsumexp(1) + design.log_constant, dense.softmax(1)[rows, paths]
    return Posterior(log_density, rows, paths, shares, mean, covariance, sample, weights)
