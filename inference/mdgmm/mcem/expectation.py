"""The E-step: the log-likelihood and the sufficient statistics, added up over blocks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import torch
from torch import Tensor
from torch.nn.functional import pad

from inference.mdgmm.link_regression import LinkScore, link_score
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.gaussian import condition, lift, outer
from ppl_models.mdgmm.modes import find_modes
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.posterior import Posterior, infer, row_blocks
from ppl_models.mdgmm.proposal import Proposal

MARGIN = 7.0  # nats behind a row's best path, past which a path gets no points while fitting
_SMALL_COUNTS = 200  # up to here, single precision gives a row's log density to about 1e-4

Block = tuple[Design, Proposal | None]


@dataclass(frozen=True)
class Regression:
    """A layer's expected moments, by (component, output), with x its input after a leading 1."""

    xx: Tensor
    xy: Tensor
    yy: Tensor

    def __add__(self, other: "Regression") -> "Regression":
        return Regression(self.xx + other.xx, self.xy + other.xy, self.yy + other.yy)


@dataclass(frozen=True)
class Statistics:
    """All that the M-step needs."""

    log_likelihood: float
    rows: int
    path_counts: Tensor
    layers: dict[str, Regression]
    links: LinkScore | None
    effective_size: float  # of the importance weights, averaged over rows
    clusters: Tensor  # each row's likeliest


def place_points(parameters: Parameters, design: Design, size: int, seed: int) -> list[Block]:
    """Split the rows into blocks, and give each a proposal. These serve for several steps."""
    blocks: list[Block] = []
    for rows in row_blocks(parameters, len(design)):
        block, proposal = design.take(rows), None
        if parameters.architecture.linked:
            modes = find_modes(condition(parameters, block), parameters.links, block.counts, MARGIN)
            dtype = torch.float32 if block.counts.max() <= _SMALL_COUNTS else torch.float64
            proposal = Proposal(modes, size, seed, dtype, rotated=True)
        blocks.append((block, proposal))
    return blocks


def expect(parameters: Parameters, blocks: Sequence[Block]) -> Statistics:
    """Run the E-step."""
    architecture = parameters.architecture
    size = len(architecture.frontier) + 1
    by_path = torch.zeros(architecture.n_paths, size, size, dtype=torch.float64)
    log_likelihood, effective, emitted, scores, clusters = 0.0, 0.0, [], [], []
    cluster_of_path = torch.from_numpy(architecture.components["tail_1"])
    for design, proposal in blocks:
        posterior = infer(parameters, design, proposal)
        log_likelihood += float(posterior.log_density.sum())
        moments = outer(pad(posterior.mean, (1, 0), value=1.0))
        moments[:, 1:, 1:] += posterior.covariance
        moments *= posterior.shares[:, None, None]
        by_path.view(len(by_path), -1).index_add_(0, posterior.paths, moments.flatten(1))
        shares = moments.new_zeros(len(design), architecture.n_clusters)
        place = posterior.rows, cluster_of_path[posterior.paths]
        clusters.append(shares.index_put_(place, posterior.shares, accumulate=True).argmax(1))
        if architecture.emitter:
            emitted.append(_emitter_moments(parameters, design, posterior, moments))
        if proposal is not None:
            score, block_effective = _link_score(parameters, design, posterior)
            scores.append(score)
            effective += block_effective

    layers = _latent_moments(parameters, by_path)
    if architecture.emitter:
        layers[architecture.emitter] = reduce(add, emitted)
    rows, links = sum(len(design) for design, _ in blocks), reduce(add, scores) if scores else None
    return Statistics(
        log_likelihood, rows, by_path[:, 0, 0], layers, links, effective / rows, torch.cat(clusters)
    )


def _latent_moments(parameters: Parameters, by_path: Tensor) -> dict[str, Regression]:
    architecture, (affine, residual) = parameters.architecture, lift(parameters)
    moments = affine @ by_path @ affine.mT + by_path[:, :1, :1] * residual
    layers = {}
    for name, span in list(architecture.spans.items())[1:]:
        shape = architecture.layers[name]
        source = architecture.spans[shape.source]
        x, y = [0, *range(source.start + 1, source.stop + 1)], slice(span.start + 1, span.stop + 1)
        summed = moments.new_zeros(shape.components, *moments.shape[1:])
        summed.index_add_(0, torch.from_numpy(architecture.components[name]), moments)
        xx = summed[:, x][:, None, :, x].expand(-1, shape.dimension, -1, -1)
        layers[name] = Regression(xx, summed[:, y, x], summed[:, y, y].diagonal(dim1=1, dim2=2))
    return layers


def _emitter_moments(
    parameters: Parameters, design: Design, posterior: Posterior, moments: Tensor
) -> Regression:
    """Each continuous column is regressed on the rows in which it is observed."""
    architecture = parameters.architecture
    shape = architecture.layers[str(architecture.emitter)]
    size, component = shape.inputs + 1, torch.from_numpy(architecture.components[shape.name])
    by_row = moments.new_zeros(shape.components * len(design), size * size)
    place = component[posterior.paths] * len(design) + posterior.rows
    by_row.index_add_(0, place, moments[:, :size, :size].flatten(1))
    by_row = by_row.unflatten(0, (shape.components, -1))
    return Regression(
        (design.seen.T @ by_row).unflatten(2, (size, size)),
        design.continuous.T @ by_row[..., :size],
        by_row[..., 0] @ design.continuous.square(),
    )


def _link_score(
    parameters: Parameters, design: Design, posterior: Posterior
) -> tuple[LinkScore, float]:
    sample, weights = posterior.sample, posterior.weights
    assert sample is not None
    assert weights is not None
    counts = design.counts[posterior.rows].T.to(sample.dtype).contiguous()
    shares = (weights * posterior.shares).clamp_(min=1e-15).to(sample.dtype)  # no slow denormals
    scores = [
        link_score(parameters.links, points, counts[:, part], shares[:, part])
        for part, points in sample.chunks(len(counts))
    ]
    return reduce(add, scores), float((posterior.shares / weights.square().sum(0)).sum())
