"""The user's names for the MDGMM's layers, links and sites."""

from typing import Any

import numpy as np
import pandas as pd

from inference.mdgmm.estimate import Estimate
from inference.mdgmm.latent import Basis, standard_basis
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.deep.structure import Layered
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.model import Structure


def axis_names(dimension: int) -> pd.Index:
    """Name a latent vector's axes."""
    return pd.Index([f"axis_{number}" for number in range(1, dimension + 1)])


def architecture_table(chosen: Architecture, started: Architecture) -> pd.DataFrame:
    """Set each layer's sizes beside those that it began with. A pruned layer has none."""

    def sizes(architecture: Architecture) -> dict[str, tuple[int, int]]:
        return {
            f"{stack}_{depth}": layer
            for stack in ("continuous", "discrete", "tail")
            for depth, layer in enumerate(architecture.stacks[stack], 1)
        } | {"factors": (int(architecture.factors > 0), architecture.factors)}

    final = sizes(chosen)
    rows = {name: (*final.get(name, (0, 0)), *at) for name, at in sizes(started).items() if at[1]}
    columns = ["components", "dimension", "start_components", "start_dimension"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("layer")


def link_names(encoding: Encoding) -> list[tuple[Any, Any]]:
    """Return the (feature, level) of each of the links' site rows. A number has no level."""
    names: list[tuple[Any, Any]] = []
    for discrete in encoding.discrete:
        column = encoding.schema.columns[discrete.position]
        levels: Any = column.levels
        if discrete.role in ("poisson", "ordinal"):
            levels = [""]
        elif discrete.role == "binomial":
            levels = ("failures", "successes")
        elif discrete.role == "multinomial":
            levels = encoding.schema.names[list(discrete.feature.positions)]
        elif discrete.role == "atom":
            atom = encoding.continuous[discrete.position].atom
            levels = (f"not {atom:g}", f"exactly {atom:g}")
        names += [(discrete.feature.name, level) for level in levels]
    return names


def loadings_table(estimate: Estimate, layer: str, basis: Basis) -> pd.DataFrame:
    """Return each (column, level)'s slope on the standardised output of a layer."""
    encoding, space = estimate.model.encoding, estimate.latent_space(layer)
    forward = standard_basis(space, encoding.layout, basis)
    slopes = space.loadings @ np.linalg.inv(forward)
    names = [(encoding.schema.names[at], "") for at in encoding.continuous] + link_names(encoding)
    parts = [
        pd.Index(list(part), dtype=object, tupleize_cols=False) for part in zip(*names, strict=True)
    ]
    index = pd.MultiIndex.from_arrays(parts, names=["column", "level"])
    return pd.DataFrame(slopes, index, axis_names(len(forward)))


def site_dims(model: Structure) -> dict[str, tuple[str, ...]]:
    """Name the axes of each parameter site."""
    architecture = model.architecture
    dims: dict[str, tuple[str, ...]] = {
        "tail_weights": ("cluster" if len(architecture.tail) == 1 else "tail_path",),
        "covariate_slopes": ("cluster", "term"),
        "ordinal_gaps": ("ordinal_gap",),
        "poisson_dispersion": ("count_column",),
        "factor_variance": ("common_factor",),
        "continuous_1_relative_variance": ("cluster", "continuous_column"),
    }
    for head in ("continuous", "discrete"):
        dims[f"{head}_weights"] = (*dims["tail_weights"], f"{head}_path")
    for name, shape in architecture.layers.items():
        component = "cluster" if name == "tail_1" else f"{name}_component"
        shared = f"{name}_shared" if shape.tied else component
        output = "continuous_column" if name == architecture.emitter else f"{name}_axis"
        dims[f"{name}_means"] = (component, output)
        dims[f"{name}_loadings"] = (shared, output, f"{shape.source}_axis")
        dims[f"{name}_noise_variance"] = (shared, output)
    for kind, unit in (
        ("softmax", "level"),
        ("poisson", "count_column"),
        ("ordinal", "ordinal_column"),
    ):
        dims["ordinal_first_cuts" if kind == "ordinal" else f"{kind}_intercepts"] = (unit,)
        dims[f"{kind}_loadings"] = (unit, f"{architecture.linked}_axis")
    if not isinstance(model, Layered) and model.noise == "own":
        dims["continuous_1_noise_variance"] = dims["continuous_1_relative_variance"]
    return dims


def site_coords(encoding: Encoding, clusters: int) -> dict[str, list[Any]]:
    """Label the axes that `site_dims` names after the user's columns."""
    levels = link_names(encoding)[: sum(encoding.layout.softmax)]
    return {
        "cluster": list(range(clusters)),
        "term": encoding.schema.roles.terms,
        "continuous_column": [encoding.schema.names[at] for at in encoding.continuous],
        "level": [f"{column} = {level}" for column, level in levels],
        "count_column": [d.feature.name for d in encoding.discrete if d.role == "poisson"],
        "ordinal_column": [d.feature.name for d in encoding.discrete if d.role == "ordinal"],
    }
