"""Translates an MDGMM's program into the sampler's layers of regressions, and its draws back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inference.mdgmm.gibbs.compiled import arrays
from inference.mdgmm.gibbs.compiled.arrays import NOISE, OFFSET, Constants, Graph, Values
from inference.mdgmm.kernel.arrays import OPEN_END, Rows
from inference.mdgmm.shallow import Scales, Shallow
from inference.mdgmm.units import Units
from ppl_models.mdgmm import priors, shrinkage
from ppl_models.mdgmm.architecture import Architecture, Shape
from ppl_models.mdgmm.links import Layout
from ppl_models.mdgmm.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Binding:
    """An architecture on so many rows. Methods that take `Values` allow draws on a first axis."""

    sizes: Architecture
    layout: Layout
    separation: float
    rows: int

    @cached_property
    def units(self) -> Units:
        return Units(self.layout)

    @property
    def shrunk(self) -> bool:
        return self.sizes.shrinkage is not None

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        """The layers. The default model's read its clusters and factors directly."""
        sizes, muted = self.sizes, int(self.units.muted.sum())
        linked, clusters = len(self.units.muted) - muted, sizes.n_clusters
        if self.shrunk:
            axes, columns = sizes.common, sizes.continuous[0][1] if sizes.emitter else 0
            middle = [
                Shape("continuous_1", clusters, columns, "factors", axes, True),
                Shape("links", clusters, linked, "factors", axes, True),
            ]
        else:
            axes, source = sizes.factors, sizes.linked or "factors"
            middle = sorted(sizes.layers.values(), key=lambda shape: shape.name == sizes.emitter)
            middle.append(Shape("links", 1, linked, source, sizes.link_dimension, True))
        ends = [("factors", axes), ("muted", muted)]
        first, last = (Shape(name, 1, size, "factors", 0, True) for name, size in ends)
        return {shape.name: shape for shape in (first, *middle, last)}

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Each layer's predictors."""
        ends = np.cumsum([0, *(shape.dimension for shape in self.shapes.values())]).tolist()
        return {name: slice(*ends[at : at + 2]) for at, name in enumerate(self.shapes)}

    @cached_property
    def axes(self) -> int:
        """The number of latent axes."""
        emitter = self.sizes.emitter
        return self.spans[emitter].start if emitter else self.spans["links"].start

    @cached_property
    def places(self) -> np.ndarray:
        """The predictor of each of the links' units. The muted ones come last."""
        return self.spans["links"].start + np.argsort(np.argsort(self.units.muted, kind="stable"))

    def owner(self, layer: str) -> str | None:
        """Name the program's layer whose components are a layer's groups, if it has several."""
        return None if self.shapes[layer].components == 1 else "tail_1" if self.shrunk else layer

    @cached_property
    def graph(self) -> Graph:
        sizes, spans, units = self.sizes, self.spans, self.units
        layers = [
            (spans[n].start, spans[n].stop, spans[s.source].start, s.inputs, s.components, s.tied)
            for n, s in self.shapes.items()
        ]
        owners, none = map(self.owner, self.shapes), np.zeros(sizes.n_paths, int)
        component = [sizes.components[owner] if owner else none for owner in owners]
        predictors = np.tile([arrays.CONTINUOUS, 1], (spans["muted"].stop, 1))
        predictors[: self.axes, 0] = arrays.LATENT
        predictors[self.places] = np.column_stack([units.kind, units.levels[units.feature]])
        return Graph(
            np.array(layers), np.array(component), predictors, self._priors(), self._constants()
        )

    def cells(self, rows: Rows) -> np.ndarray:
        """Lay out a table as `arrays.Rows.cells`, with latents of 0 and no stand-ins."""
        cells = np.zeros((4, self.spans["muted"].stop, len(rows.constant)))
        values, trials, columns = cells[0], cells[1], slice(self.axes, self.spans["links"].start)
        trials[: self.axes] = 1
        values[columns] = np.nan_to_num(rows.continuous)
        trials[columns] = ~np.isnan(rows.continuous)
        values[self.places], trials[self.places] = rows.outcomes, rows.trials[self.units.feature]
        return cells

    def values(self, parameters: Parameters) -> Values:
        """Translate the sites of one draw."""
        shapes, units, size = self.shapes.values(), self.units, self.spans["muted"].stop
        inputs, groups = max(s.inputs for s in shapes), max(s.components for s in shapes)
        theta = np.zeros((groups, size, inputs + 2))
        pooled = np.ones(size)
        variance = np.ones(inputs)
        theta[..., NOISE] = 1
        lines, cuts = units.coefficients(parameters.links)
        if self.shrunk:
            found, columns = Shallow.of(parameters), self.spans["continuous_1"]
            places = np.r_[columns, self.places]
            theta[:, places, :inputs] = found.theta[:, :inputs]
            theta[:, places, OFFSET] = found.theta[:, inputs:].T
            theta[:, columns, NOISE], pooled[columns] = found.noise, found.pooled
            variance[:] = parameters.sites.get("factor_variance", 1)
        else:
            for name, layer in parameters.layers.items():
                own = theta[: len(layer.means), self.spans[name]]
                own[..., : layer.loadings.shape[2]] = layer.loadings
                own[..., OFFSET], own[..., NOISE] = layer.means, layer.noise_variance
            theta[0, self.places, : lines.shape[1] - 1] = lines[:, :-1]
            theta[0, self.places, OFFSET] = lines[:, -1]
        for feature in np.flatnonzero(units.kinds == arrays.SOFTMAX):
            levels = self.places[units.feature == feature]
            theta[:, levels, :NOISE] -= theta[:, levels, :NOISE].mean(axis=1, keepdims=True)
        first = np.where(units.has_cut[:, 1], cuts[:, 1], 0)
        theta[:, self.places, OFFSET] -= first[units.feature]
        own = np.full((size, cuts.shape[1]), OPEN_END)
        own[self.places] = (cuts - units.has_cut * first[:, None])[units.feature]
        return Values(theta, pooled, own, self.weights(parameters.path_weights.numpy()), variance)

    def weights(self, by_path: np.ndarray) -> np.ndarray:
        """Turn the paths' probabilities into `Values.weights`."""
        joint = by_path.reshape(*by_path.shape[:-1], *self.sizes.path_shape)
        tail = joint.sum(axis=(-2, -1))[..., None]
        return np.concatenate([tail, joint.sum(axis=-1) / tail, joint.sum(axis=-2) / tail], axis=-1)

    def by_path(self, weights: np.ndarray) -> np.ndarray:
        """Invert `weights`."""
        tail, continuous, discrete = np.split(weights, [1, 1 + self.sizes.path_shape[1]], axis=-1)
        joint = (tail * continuous)[..., None] * discrete[..., None, :]
        return joint.reshape(*weights.shape[:-2], -1)

    def sites(self, values: Values) -> dict[str, np.ndarray]:
        """Return the free sites of (draw, ...) values.

        What no likelihood sees is 0: what a softmax's levels share, and a muted link's loadings.
        """
        sizes, units, theta = self.sizes, self.units, values.theta
        stacks = np.split(values.weights, [1, 1 + sizes.path_shape[1]], axis=-1)
        sites = {f"{name}_weights": part for name, part in zip(sizes.stacks, stacks, strict=True)}
        sites["tail_weights"] = sites["tail_weights"][..., 0]
        if self.shrunk:
            columns, offsets = self.spans["continuous_1"], theta[..., OFFSET].mT.copy()
            offsets[:, self.spans["muted"]] = offsets[:, self.spans["muted"], :1]
            between, centres = offsets @ shrinkage.corners(sizes.n_clusters), offsets.mean(axis=2)
            lines = np.dstack([between, theta[:, 0, :, :OFFSET], centres])
            pooled = values.pooled[:, None, columns]
            sites |= {
                "continuous_1_means": lines[:, None, columns, -1],
                "continuous_1_loadings": lines[:, None, columns, :-1],
                "continuous_1_noise_variance": pooled,
                "continuous_1_relative_variance": theta[:, :, columns, NOISE] / pooled,
                "factor_variance": values.variance,
            }
        else:
            lines = theta[:, 0][..., [*range(sizes.link_dimension), OFFSET]]
            for name, shape in sizes.layers.items():
                own = theta[:, : shape.components, self.spans[name]]
                common = own[:, :1] if shape.tied else own
                sites[f"{name}_means"] = own[..., OFFSET]
                sites[f"{name}_loadings"] = common[..., : shape.inputs]
                sites[f"{name}_noise_variance"] = common[..., NOISE]
        first = self.places[np.searchsorted(units.feature, np.arange(len(units.kinds)))]
        sites |= units.sites(lines[:, self.places], values.cuts[:, first])
        return {name: sites[name] for name in priors.priors(sizes, self.layout)}

    def _priors(self) -> np.ndarray:
        found, first = np.ones((self.spans["muted"].stop, 3)), self.spans["links"].start
        if self.shrunk:
            scales = Scales.of(self.sizes, self.units)
            places = np.r_[self.axes : first, self.places]
            found[places] = np.column_stack([scales.centre, scales.spread, scales.slope])
            return found
        for name, shape in self.sizes.layers.items():
            mean, groups = priors.MEAN_SCALE**-2, shape.components if shape.tied else 1
            found[self.spans[name]] = groups * mean, mean, priors.LOADING_SCALE**-2
        link = priors.INTERCEPT_SCALE**-2, 1, priors.SLOPE_SCALE**-2
        found[self.places] = np.outer(1 / (1 + self.units.paired), link)
        return found

    def _constants(self) -> Constants:
        sizes, units, names = self.sizes, self.units, list(self.shapes)
        free = np.where(units.kind == arrays.SOFTMAX, 1 - 1 / units.levels[units.feature], 1)
        lines = float(self.spans["links"].start - self.axes + free @ ~units.muted)
        linked, tail = (None, None) if self.shrunk else (sizes.linked, "tail_1")
        penalised = [name for name in (linked, self.separation and tail) if name]
        return Constants(
            shrunk=self.shrunk,
            noise_shape=priors.NOISE_SHAPE,
            noise_rate=priors.NOISE_RATE,
            likeness=shrinkage.LIKENESS,
            factor_shape=shrinkage.FACTOR_SHAPE + lines / 2,
            factor_rate=shrinkage.factor_rate(sizes, self.layout) if self.shrunk else 0.0,
            lines=lines,
            concentration=priors.WEIGHT_CONCENTRATION,
            gap_shape=priors.GAP_SHAPE,
            gap_rate=priors.GAP_RATE,
            standardising=self.rows * priors.STANDARDISING * bool(linked),
            separation=float(self.rows * self.separation),
            least_overlap=priors.LEAST_OVERLAP,
            linked=names.index(linked or "factors"),
            tail=names.index(tail or "factors"),
            reach=max((self.spans[name].stop for name in penalised), default=0),
            continuous_paths=sizes.path_shape[1],
            discrete_paths=sizes.path_shape[2],
        )
