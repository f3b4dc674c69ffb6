"""The MDGMM's specification, and the sizes that it takes when none are given."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, Self

from torch import Tensor

from ppl_models.data.cells import Cells
from ppl_models.data.table import Table, as_cells
from ppl_models.errors import InputError, check_choice, check_positive, check_whole, show
from ppl_models.mdgmm.architecture import MAX_PATHS, Architecture, Stack
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.normalising import fit_transforms
from ppl_models.mdgmm.program import Program
from ppl_models.mdgmm.redundancy import find_repeats
from ppl_models.model import Model, revised
from ppl_models.stored import stored

Layers = Sequence[tuple[int | None, int | None]]

MAX_DIMENSION = 64
MAX_COUNTS = 20_000  # levels of all the discrete columns together
WITHIN_DIMENSIONS = 3  # for what columns share inside a cluster
MOST_COMMON = 8  # factors of the default model
_MOST_CORNERS = 50  # with more clusters, they share a few free axes
_FADING = 10.0  # a factor fades when its loadings' variance is about this over the rows
_WIDEST_TAIL = 8  # and twice that with ten or more continuous columns


@stored("mdgmm")
@dataclass(frozen=True)
class MDGMM(Model[Cells]):
    """The mixed deep Gaussian mixture model: clusters in a table of mixed column types.

    A stack of layers is a list of ``(components, dimension)`` from the data inwards, where the
    dimension is that of the vector that the layer puts out. None stands for a size that follows
    from `n_clusters` or the data. The first continuous layer puts out the continuous columns.

    By default each cluster has its own offsets, all share a few common factors, and priors shrink
    both. Layers, `factors`, a `separation`, ``tied=False`` or ``regularised=False`` give the
    paper's layered model instead.

    Args:
        n_clusters: The components of the first tail layer. "auto" compares sizes, and
            "prune" starts from `max_clusters` and drops the small ones, as the paper does.
        continuous: The continuous head. By default, one layer of one component. With ``[]``, the
            tail puts out the columns itself, as in the DGMM.
        discrete: The discrete head's layers under its links. By default there are none, and the
            links read the tail's output, as in the GLMLVM.
        tail: The shared layers. By default, one.
        factors: The dimension of the standard normal that feeds the tail.
        prune: Whether MCEM drops idle components, dimensions and layers. By default it does
            when no layers are given. If not, the default model keeps all its common factors.
        max_clusters: The most clusters that "auto" and "prune" consider.
        tied: Whether a tail layer's components share their covariance.
        robust: Whether to undo skew and outliers, give a point mass its own probability, and
            `mute`. Otherwise columns are only standardised.
        separation: The weight of the penalty on overlapping clusters. By default there is none.
            It makes the probabilities too sure.
        regularised: Whether the priors count. False gives maximum likelihood.
        mute: Whether a discrete column that only repeats another is kept out of the clustering.
    """

    n_clusters: int | Literal["auto", "prune"] = "auto"
    _: KW_ONLY
    continuous: Layers | None = None
    discrete: Layers | None = None
    tail: Layers | None = None
    factors: int | None = None
    prune: bool | None = None
    max_clusters: int = 10
    tied: bool = True
    robust: bool = True
    separation: float | None = None
    regularised: bool = True
    mute: bool = True
    _encoding: Encoding | None = field(default=None, repr=False)
    _shrinkage: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: _check_layers(name, getattr(self, name))
            for name in ("continuous", "discrete", "tail")
        }
        if isinstance(self.n_clusters, str):
            check_choice("n_clusters, if not a number,", self.n_clusters, ("auto", "prune"))
        else:
            checked["n_clusters"] = check_whole("n_clusters", self.n_clusters, 1, MAX_PATHS)
        if checked["tail"] == ():
            raise InputError("tail needs at least one layer: its first holds the clusters.")
        if checked["tail"] and (components := checked["tail"][0][0]) is not None:
            if self.n_clusters not in ("auto", components):
                raise InputError(
                    f"n_clusters is {show(self.n_clusters)}, but the first tail layer has "
                    f"{components} components. Write None in the layer."
                )
            checked["n_clusters"] = components
        checked["max_clusters"] = check_whole("max_clusters", self.max_clusters, 1, MAX_PATHS)
        if self.factors is not None:
            checked["factors"] = check_whole("factors", self.factors, 0, MAX_DIMENSION)
        if self.separation is not None:
            checked["separation"] = check_positive("separation", self.separation, or_zero=True)
        for name in ("tied", "robust", "regularised", "mute"):
            check_choice(name, getattr(self, name), (True, False))
        check_choice("prune", self.prune, (True, False, None))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __call__(self, data: Any, observed: bool = True) -> Tensor | None:
        """Run the Pyro program on a table.

        Args:
            data: A `Table`, or anything that `Table` accepts.
            observed: If false, draw a table of the same shape instead of conditioning on it.

        Returns:
            The drawn (row, column) cells, which are also the site ``table``: values in the
            user's units, and levels by their position. None if `observed`.
        """
        cells = self._encode(data)
        program = program_of(resolve(self, cells))
        encoding = program.encoding
        return program(
            encoding.design(cells.values, cells.weights), encoding.totals(cells.values), observed
        )

    def _encode(self, data: Any) -> Cells:
        """Encode data. A fitted model reads rows of its own columns with its own levels."""
        if self._encoding is None or isinstance(data, Cells):
            return as_cells(data)
        weights = as_cells(data).weights if isinstance(data, Table) else None
        return replace(self._encoding.schema.encode(data), weights=weights)

    def _unfitted(self) -> Self:
        return revised(self, _encoding=None)


def with_encoding(model: MDGMM, cells: Cells) -> MDGMM:
    """Fit the columns' transforms, unless they are fitted."""
    if model._encoding is not None:
        return model
    columns = cells.schema.columns
    if (counts := sum(len(column.levels) for column in columns)) > MAX_COUNTS:
        raise InputError(
            f"The discrete columns have {counts:,} levels in all, above the MDGMM's limit of "
            f"{MAX_COUNTS:,}. Group rare levels, or drop columns."
        )
    positions = [at for at, column in enumerate(columns) if column.type == "continuous"]
    values = cells.values if cells.weights is None else cells.values[cells.weights > 0]
    encoding = Encoding(cells.schema, fit_transforms(values, positions, model.robust))
    if model.robust and model.mute:
        encoding = replace(encoding, repeats=find_repeats(encoding, values))
    return revised(model, _encoding=encoding)


def resolve(model: MDGMM, cells: Cells) -> MDGMM:
    """Fill in every size and transform."""
    if isinstance(clusters := model.n_clusters, str):
        raise InputError(
            f"An MDGMM with n_clusters={model.n_clusters!r} has no program yet. "
            "Give a number, or fit it and call the result's model."
        )
    model = with_encoding(model, cells)
    encoding = model._encoding
    assert encoding is not None
    width, has_discrete = len(encoding.transforms), bool(encoding.discrete)
    within = min(max(WITHIN_DIMENSIONS, (width + 1) // 3), 10, len(cells.schema.features) - 1)
    dimension = max(1, min(clusters - 1 + within, _WIDEST_TAIL * (1 if width < 10 else 2)))
    given = any(stack is not None for stack in (model.continuous, model.discrete, model.tail))
    usual = model.tied and model.regularised and not (model.factors or model.separation)
    if usual and not given and clusters <= _MOST_CORNERS:
        model = revised(model, _shrinkage=_FADING / min(float(cells.masses.sum()), 2000))
        dimension = max(1, clusters - 1 + min(within, MOST_COMMON))

    continuous = _fill(
        ((1, None),) if model.continuous is None else model.continuous, width, dimension
    )
    discrete = _fill(model.discrete or (), dimension, dimension) if has_discrete else ()
    emits = bool(width) and not continuous
    first, *deeper = model.tail or ((None, None),)
    tail = _fill([(clusters, first[1]), *deeper], width if emits else dimension, dimension)
    continuous = continuous if width else ()
    if emits and has_discrete:
        raise InputError("A table with discrete columns or point masses needs a continuous layer.")
    if width and (continuous or tail)[0][1] != width:
        raise InputError(
            f"The layer that puts out the {width} continuous columns has dimension "
            f"{(continuous or tail)[0][1]}. Write None for it."
        )
    widest = max(size for _, size in (*continuous[1:], *discrete, *tail[emits:], (1, 1)))
    check_whole("A latent dimension", widest, 1, MAX_DIMENSION)

    factors = model.factors
    if factors is None:  # the heads' loadings can give one tied layer any covariance
        plain = model.tied and len(tail) == 1 and not emits
        factors = 0 if plain else max(1, min(tail[-1][1] - 1, WITHIN_DIMENSIONS))
    sizes = Architecture(continuous, discrete, tail, factors, model.tied, width > 0, has_discrete)
    heads = continuous[:1] == ((1, width),) * bool(width) and not (continuous[1:] or discrete)
    if not (usual and heads and len(tail) == 1 and tail[0][1] >= clusters - 1):
        model = revised(
            model, _shrinkage=None
        )  # a fitted default model that was given other layers
    prune = not given if model.prune is None else model.prune
    return revised(with_sizes(model, sizes), separation=model.separation or 0.0, prune=prune)


def one_cluster_like(model: MDGMM) -> MDGMM:
    """Return the default model of one cluster, on the same encoding."""
    return MDGMM(1, _encoding=model._encoding)


def with_sizes(model: MDGMM, sizes: Architecture) -> MDGMM:
    """Give a model an architecture's sizes."""
    return revised(
        model,
        n_clusters=sizes.n_clusters,
        continuous=sizes.continuous,
        discrete=sizes.discrete,
        tail=sizes.tail,
        factors=sizes.factors,
    )


def program_of(model: MDGMM) -> Program:
    """Return the program of a resolved model."""
    sizes: tuple[Any, Any, Any, Any] = model.continuous, model.discrete, model.tail, model.factors
    encoding = model._encoding
    assert encoding is not None
    heads = bool(encoding.transforms), bool(encoding.discrete)
    shape = Architecture(*sizes, model.tied, *heads, model._shrinkage)
    return Program(shape, encoding, model.regularised, model.separation or 0.0)


def _fill(layers: Layers, first: int, dimension: int) -> Stack:
    return tuple(
        (components or 1, size or (dimension if depth else first))
        for depth, (components, size) in enumerate(layers)
    )


def _check_layers(name: str, layers: Any) -> Layers | None:
    if layers is None:
        return None
    if not isinstance(layers, list | tuple) or not all(
        isinstance(layer, list | tuple) and len(layer) == 2 for layer in layers
    ):
        raise InputError(
            f"{name} must be a list of (components, dimension) pairs, such as [(2, 3)], "
            f"not {show(layers)}."
        )

    def size(what: str, value: Any) -> int | None:
        return None if value is None else check_whole(f"A {name} layer's {what}", value)

    return tuple((size("components", k), size("dimension", r)) for k, r in layers)
