"""The layered model's sweep, in which a row's latents are the outputs of all its layers."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inference.mdgmm.chain import Sampler, State, permuted, standardise_links
from inference.mdgmm.compiled.arrays import Form
from inference.mdgmm.compiled.draw_links import draw_links
from inference.mdgmm.compiled.draw_regressions import Room
from inference.mdgmm.compiled.moves import draw_dirichlet
from inference.mdgmm.deep.conditionals import Graph, draw_layers
from inference.mdgmm.deep.estimate import LayeredEstimate, form_of
from inference.mdgmm.estimate import Estimate
from ppl_models.mdgmm import priors
from ppl_models.mdgmm.deep.program import site_priors
from ppl_models.mdgmm.deep.structure import STANDARDISING, Layered
from ppl_models.mdgmm.layout import Design


class Values(NamedTuple):
    """The parameters, with the layers' outputs in the order of `Graph`."""

    weights: np.ndarray  # (path,)
    loadings: np.ndarray  # (component, output, input + 1), with the mean last
    noise: np.ndarray  # (component, output)
    link_offsets: np.ndarray  # (1, predictor)
    link_loadings: np.ndarray  # (predictor, axis of z_D)
    cuts: np.ndarray


class LayeredSampler(Sampler[Values]):
    """Every layer is a set of regressions on the outputs of another."""

    structure: Layered

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Each layer's outputs."""
        sizes = self.structure.architecture
        axes = max(span.stop for span in sizes.spans.values())
        return sizes.spans | {
            str(sizes.emitter): slice(axes, axes + self.structure.layout.continuous)
        }

    @cached_property
    def graph(self) -> Graph:
        """The architecture and its priors."""
        model, sizes, spans = self.structure, self.structure.architecture, self.spans
        outputs = spans[str(sizes.emitter)].stop
        wiring, mean = np.zeros((4, outputs), np.intp), np.ones(outputs)
        component = np.zeros((outputs, sizes.n_paths), np.intp)
        for name, layer in sizes.layers.items():
            wiring.T[spans[name]] = (
                spans[layer.source].start,
                layer.inputs,
                layer.components,
                layer.tied,
            )
            component[spans[name]], mean[spans[name]] = (
                sizes.components[name],
                model.mean_scale(layer) ** -2,
            )
        linked = spans[sizes.linked] if sizes.linked else slice(0, 0)
        tail, rows = spans["tail_1"] if model.separation else slice(0, 0), self.design.n_rows
        return Graph(
            *(wiring[0], wiring[1], wiring[2], wiring[3], component, mean),
            *(model.scales.loading_scale**-2, priors.NOISE_SHAPE, model.scales.noise_scale),
            model.n_clusters,
            (linked.start, linked.stop),
            rows * STANDARDISING,
            (tail.start, tail.stop),
            rows * float(model.separation),
        )

    def from_mode(
        self, mode: Estimate, paths: np.ndarray, centres: np.ndarray
    ) -> tuple[Values, np.ndarray]:
        assert isinstance(mode, LayeredEstimate)
        graph, layout = self.graph, self.structure.layout
        noise = np.ones((graph.components.max(), len(graph.inputs)))
        loadings = np.zeros((*noise.shape, graph.inputs.max() + 1))
        for name, layer in mode.values.layers.items():
            own = slice(len(layer.means)), self.spans[name]
            loadings[*own, : layer.loadings.shape[2]] = layer.loadings
            loadings[*own, -1], noise[own] = layer.means, layer.noise_variance
        links = layout.link_coefficients(mode.sites(), self.structure.architecture.link_dimension)
        values = Values(
            mode.values.path_weights.numpy(), loadings, noise, links[0][None], *links[1:]
        )
        standardise_links(layout, values.link_offsets, values.link_loadings, values.cuts)
        affine = mode.values.lift[0].numpy()[paths, 1:]
        return values, affine[..., 0].T + np.einsum("rla,ar->lr", affine[..., 1:], centres)

    def form(self, values: Values) -> Form:
        """On a path, ``(I - B) z = means + noise``, where B holds the layers' loadings."""
        sizes, spans, emitter = self.structure.architecture, self.spans, None
        axes = spans[str(sizes.emitter)].start
        own = self.graph.component[:axes].T, np.arange(axes)
        loadings, unmixing = values.loadings[own], np.tile(np.eye(axes), (sizes.n_paths, 1, 1))
        for name, layer in sizes.layers.items():
            if name == sizes.emitter:
                part = values.loadings[: layer.components, axes:]
                emitter = part[..., -1], part[..., : layer.inputs], values.noise[: len(part), axes:]
            else:
                unmixing[:, spans[name], spans[layer.source]] = -loadings[
                    :, spans[name], : layer.inputs
                ]
        mean = np.linalg.solve(unmixing, loadings[..., -1:])[..., 0]
        precision = unmixing.mT @ (unmixing / values.noise[own][..., None])
        source = sizes.layers[sizes.emitter].source if sizes.emitter else "factors"
        first = spans[source].start, spans[sizes.linked or "factors"].start
        links = values.link_offsets[0], values.link_loadings, values.cuts
        return form_of(self.structure, values.weights, mean, precision, emitter, links, first)

    def draw_parameters(
        self, state: State[Values], design: Design, learning: float, room: Room, moving: bool
    ) -> None:
        model, values, rows, chance = self.structure, state.values, state.rows, state.chance
        sizes, columns, graph = model.architecture, model.layout.continuous, self.graph
        stacks = self._by_stack(np.bincount(rows.paths, minlength=sizes.n_paths).astype(float))
        for counts in stacks:
            draw_dirichlet(chance.stream, np.atleast_2d(counts), model.scales.weight_concentration)
        proposed = (stacks[0][:, None, None] * stacks[1][..., None] * stacks[2][:, None]).ravel()

        layers, reach = np.dstack([values.loadings, values.noise]), max(*graph.linked, *graph.tail)
        outputs = np.vstack([rows.latents, design.values[:columns]])
        seen = np.vstack([np.ones_like(rows.latents), design.trials[:columns]])
        scratch = np.empty((len(room.matrix), len(rows.paths))), np.empty((4, reach + 1, reach))
        weights = np.array([values.weights, proposed])
        if draw_layers(graph, layers, weights, outputs, seen, rows.paths, *scratch, room, chance):
            values.weights[:] = proposed
        values.loadings[:], values.noise[:] = layers[..., :-1], layers[..., -1]
        if sizes.linked:
            regressors = np.vstack(
                [rows.latents[self.spans[sizes.linked]], np.ones((2, len(rows.paths)))]
            )
            links = (
                values.link_offsets,
                values.link_loadings,
                values.cuts,
                np.zeros(0),
                design,
                regressors,
            )
            prior = model.regression_prior, np.ones(sizes.link_dimension)
            draw_links(*links, *prior, rows, learning, room, chance)

    def noise(self, trace: Values) -> np.ndarray:
        emitter = str(self.structure.architecture.emitter)
        noise = trace.noise[:, self.structure.architecture.components[emitter], self.spans[emitter]]
        return (trace.weights[:, None] @ noise)[:, 0]

    def relabelled(
        self, trace: Values, names: Mapping[str, np.ndarray], paths: np.ndarray
    ) -> Values:
        loadings, noise = trace.loadings.copy(), trace.noise.copy()
        for layer, numbers in names.items():
            for part in (loadings, noise):
                own = part[:, : numbers.shape[1], self.spans[layer]]
                own[:] = permuted(own, numbers)
        return trace._replace(
            weights=permuted(trace.weights, paths), loadings=loadings, noise=noise
        )

    def sites(self, trace: Values) -> dict[str, np.ndarray]:
        sizes, layout = self.structure.architecture, self.structure.layout
        sites = layout.link_sites(trace.link_offsets[:, 0], trace.link_loadings, trace.cuts)
        for stack, sums in zip(sizes.stacks, self._by_stack(trace.weights), strict=True):
            sites[f"{stack}_weights"] = sums / sums.sum(axis=-1, keepdims=True)
        for name, layer in sizes.layers.items():
            span, shared = self.spans[name], 1 if layer.tied else layer.components
            sites[f"{name}_means"] = trace.loadings[:, : layer.components, span, -1]
            sites[f"{name}_loadings"] = trace.loadings[:, :shared, span, : layer.inputs]
            sites[f"{name}_noise_variance"] = trace.noise[:, :shared, span]
        return {name: sites[name] for name in site_priors(self.structure)}

    def _by_stack(self, by_path: np.ndarray) -> list[np.ndarray]:
        """Sum a (..., path) array by tail path, and by that and each head's path."""
        joint = by_path.reshape(*by_path.shape[:-1], *self.structure.architecture.path_shape)
        return [joint.sum(axis=(-2, -1)), joint.sum(axis=-1), joint.sum(axis=-2)]
