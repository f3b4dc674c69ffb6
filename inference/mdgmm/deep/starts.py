"""A layered model's start: nested embeddings, as in section 6 of the paper.

FAMD gives the tail's output, and MCA gives ``z_D``. Going inwards, each layer is a mixture of its
output with a factor analysis in each component, whose scores are the next layer's output. A
head's last layer is a regression on the tail's output.
"""

import numpy as np

from inference.mdgmm.deep.estimate import LayeredEstimate
from inference.mdgmm.expectation import given_latents
from inference.mdgmm.starts.famd import discrete_scores, famd_matrix, principal_scores
from inference.mdgmm.starts.margins import margins
from inference.mdgmm.starts.partitions import best_k_means
from ppl_models.mdgmm.architecture import Architecture, Shape
from ppl_models.mdgmm.deep.program import site_priors
from ppl_models.mdgmm.deep.structure import Layered
from ppl_models.mdgmm.layout import Design

_LEAST_NOISE = 0.05  # of an output's variance, so that EM has room to move
_LINK_JITTER = 0.3  # scores are made from the cells, and would predict them too well
_LINK_STEPS = 5
_BLUR = 0.25


def first_estimate(
    model: Layered, design: Design, clusters: np.ndarray, rng: np.random.Generator
) -> LayeredEstimate:
    """Return first values that put the rows in the given clusters."""
    architecture, encoding = model.architecture, model.encoding
    embedding = _embed(famd_matrix(encoding, design)[0], clusters, architecture.tail[0][1], rng)
    sites: dict[str, np.ndarray] = {}
    groups: dict[str, np.ndarray] = {}
    outputs = {"tail_1": embedding}
    if architecture.emitter:
        outputs[architecture.emitter] = design.values[: model.layout.continuous].T
    if architecture.discrete:
        scores = np.column_stack(discrete_scores(encoding, design))
        scores = np.column_stack([scores, embedding])
        outputs["discrete_1"] = _unit(principal_scores(scores, architecture.link_dimension, rng))
    for name, shape in reversed(architecture.layers.items()):
        output = outputs[name]
        group = clusters if name == "tail_1" else best_k_means(output, shape.components, rng)
        if shape.source == "tail_1":
            inputs = outputs["tail_1"]
        else:
            inputs = outputs[shape.source] = _factor_scores(shape, output, group, rng)
        groups[name] = group
        sites |= _regress(shape, output, inputs, group)
    sites |= _weights(architecture, groups)

    intercepts, cuts = margins(model.layout, design)
    sites |= model.layout.link_sites(
        intercepts, np.zeros((len(intercepts), architecture.link_dimension)), cuts
    )
    start = LayeredEstimate.of(model, {name: sites[name] for name in site_priors(model)})
    if architecture.linked:  # regress the links on the scores
        scores, paths = outputs[architecture.linked], np.zeros(design.n_rows, int)
        latents = np.pad(scores, ((0, 0), (len(architecture.frontier) - scores.shape[1], 0)))
        for _ in range(_LINK_STEPS):
            start = start.with_links_stepped(
                given_latents(start.form, design, paths, latents, _LINK_JITTER)
            )
    return start


def _embed(
    matrix: np.ndarray, clusters: np.ndarray, dimension: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the tail's output: the axes between the clusters, and then the main ones within."""
    used, clusters = np.unique(clusters, return_inverse=True)
    centres = np.array([matrix[clusters == k].mean(axis=0) for k in range(len(used))])[clusters]
    between = min(len(used) - 1, dimension)
    scores = _unit(principal_scores(centres, between, rng))
    scores += _BLUR * rng.standard_normal(scores.shape)
    within = principal_scores(matrix - centres, dimension - between, rng)
    return _unit(np.column_stack([scores, within]))


def _unit(scores: np.ndarray) -> np.ndarray:
    return scores / np.maximum(scores.std(axis=0), 1e-9)


def _factor_scores(
    shape: Shape, output: np.ndarray, group: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    residual, scores = output.copy(), np.zeros((len(output), shape.inputs))
    for component in np.unique(group):
        residual[group == component] -= output[group == component].mean(axis=0)
    pools = np.zeros_like(group) if shape.tied else group
    for pool in np.unique(pools):
        scores[pools == pool] = _unit(principal_scores(residual[pools == pool], shape.inputs, rng))
    # Factors explain part of the spread, and leave the rest to the noise.
    return np.sqrt(0.7) * scores + np.sqrt(0.3) * rng.standard_normal(scores.shape)


def _regress(
    shape: Shape, output: np.ndarray, inputs: np.ndarray, group: np.ndarray
) -> dict[str, np.ndarray]:
    indicators = np.eye(shape.components)[group]
    if shape.tied:
        problems = [(np.column_stack([indicators, inputs]), output)]
    else:
        ones = np.column_stack([np.ones(len(inputs)), inputs])
        problems = [(ones[group == k], output[group == k]) for k in range(shape.components)]
    means, loadings, noise = [], [], []
    floor = _LEAST_NOISE * np.maximum(output.var(axis=0), 0.1)
    for x, y in problems:
        solution = np.linalg.solve(x.T @ x + 0.1 * np.eye(x.shape[1]), x.T @ y)
        means.append(solution[: x.shape[1] - shape.inputs])
        loadings.append(solution[x.shape[1] - shape.inputs :].T)
        squares = ((y - x @ solution) ** 2).sum(axis=0)
        noise.append(np.maximum((squares + output.var(axis=0)) / (len(y) + 1), floor))
    return {
        f"{shape.name}_means": np.concatenate(means),
        f"{shape.name}_loadings": np.array(loadings),
        f"{shape.name}_noise_variance": np.array(noise),
    }


def _weights(architecture: Architecture, groups: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    paths = []
    for stack, layers in architecture.stacks.items():
        path = np.zeros_like(groups["tail_1"])
        for depth, (components, _) in enumerate(layers, 1):
            path = path * components + groups[f"{stack}_{depth}"]
        paths.append(path)
    counts = np.zeros(architecture.path_shape)
    np.add.at(counts, tuple(paths), 1)
    sums = {"tail": counts.sum((1, 2)), "continuous": counts.sum(2), "discrete": counts.sum(1)}
    return {
        f"{stack}_weights": (n + 1) / (n + 1).sum(-1, keepdims=True) for stack, n in sums.items()
    }
