"""The MDGMM's specification, as its user writes it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, Literal, Self

from ppl_models.data.cells import Cells
from ppl_models.data.table import Table, as_cells
from ppl_models.errors import (
    InputError,
    check_choice,
    check_positive,
    check_whole,
    listing,
    show,
    warn,
)
from ppl_models.mdgmm import defaults
from ppl_models.mdgmm.architecture import MAX_PATHS
from ppl_models.mdgmm.deep.structure import Layered
from ppl_models.mdgmm.defaults import MAX_DIMENSION
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.priors import LAYERED, Priors, filled, mixture_defaults, scales_of
from ppl_models.model import Model, revised
from ppl_models.stored import stored

if TYPE_CHECKING:
    from torch import Tensor

    from ppl_models.mdgmm.program import Outcome

Layers = Sequence[tuple[int | None, int | None]]
Structure = FactorMixture | Layered
"""An MDGMM with every size, transform and prior known."""

_LAYERS = ("continuous", "discrete", "tail", "factors")
_MOST_CLUSTERS = 50  # with more, they share the few free axes of a layered model by default


@stored("mdgmm")
@dataclass(frozen=True, eq=False, repr=False)
class MDGMM(Model[Cells]):
    """The mixed deep Gaussian mixture model: clusters in a table of mixed column types.

    By default it is a *factor mixture*: each cluster has its own offsets, all share a few common
    factors, and priors shrink both. Layers, `factors` or a `separation` give the paper's layered
    model instead. So do ``tied=False`` and ``regularised=False``, without `common_factors`.

    A stack of layers is a list of ``(components, dimension)`` from the data inwards, where the
    dimension is that of the vector that the layer puts out. None stands for a size that follows
    from `n_clusters` or the data. The first continuous layer puts out the continuous columns.

    Args:
        n_clusters: The number of clusters. "auto" compares sizes, and "prune" starts from
            `max_clusters` and deletes or merges clusters while the evidence rises.
        common_factors: The factor mixture's factors, through which columns stay correlated inside
            a cluster. 0 gives latent classes. By default the fit chooses.
        priors: A `Priors`, for any that should differ from the defaults.
        continuous: The continuous head. By default, one layer of one component. With ``[]``, the
            tail puts out the columns itself, as in the DGMM.
        discrete: The discrete head's layers under its links. By default there are none, and the
            links read the tail's output, as in the GLMLVM.
        tail: The shared layers. By default, one. The components of its first are the clusters.
        factors: The dimension of the standard normal that feeds a layered model's tail.
        prune: Whether the search drops idle factors, components, dimensions and layers. By default
            it does when neither layers nor `common_factors` are given.
        max_clusters: The most clusters that "auto" and "prune" consider.
        tied: Whether the clusters share their covariance. If not, a factor mixture's clusters have
            their own noise variances, and a tail layer's components their own loadings too.
        robust: Whether to undo skew, give a point mass its own probability, and `mute`. A factor
            mixture then also allows for long-tailed counts and wild rows. Otherwise columns are
            only standardised.
        separation: The weight of the penalty on overlapping clusters. By default there is none.
            It makes the probabilities too sure.
        regularised: Whether the priors count. False gives maximum likelihood.
        mute: Whether to keep out of the clustering a discrete column that only repeats another,
            and an oddly shaped numeric one that is independent of all the others.
    """

    n_clusters: int | Literal["auto", "prune"] = "auto"
    _: KW_ONLY
    common_factors: int | None = None
    priors: Priors | None = None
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
    _shown: tuple[Any, ...] | None = field(default=None, repr=False)
    """The layers that a resolved factor mixture's sites describe. The arguments hold them too, for
    programs that read them there, but they are not the user's."""

    def __init_subclass__(cls, **options: Any) -> None:
        """Check a subclass's own program whenever it runs, since Pyro's tools call it directly."""
        super().__init_subclass__(**options)
        if "__call__" in vars(cls):
            cls.__call__ = _with_outcome_check(cls.__call__)  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        own = vars(self)
        if self._shown is not None:  # a resolved factor mixture, loaded or copied with changes
            if self._shown == tuple(own[name] for name in _LAYERS):
                own.update(dict.fromkeys(_LAYERS))
            else:
                encoding = self._encoding and replace(self._encoding, allowances=None)
                own.update(common_factors=None, priors=None, _encoding=encoding)
        own.update(_checked(self), _shown=None)
        _check_combination(self)
        if self.common_factors is not None and self._encoding and isinstance(self.n_clusters, int):
            own.update(_shown_layers(structure_of(self)))

    @classmethod
    def latent_classes(
        cls, n_clusters: int | Literal["auto"] = "auto", *, max_clusters: int = 10
    ) -> Self:
        """Return the classical latent class model, which is fitted by maximum likelihood.

        It has no factors, priors, transforms or muting. Each class has its own variances, counts
        are Poisson, and no row is wild. An ordinal column has one shift for each class, so declare
        it categorical to give each class its own shares of the levels.

        Args:
            n_clusters: The number of classes. "auto" takes the number with the lowest BIC.
            max_clusters: The most classes that "auto" considers.
        """
        plain = dict.fromkeys(("tied", "robust", "regularised", "mute"), False)
        return cls(n_clusters, common_factors=0, max_clusters=max_clusters, **plain)  # type: ignore[arg-type]

    def __call__(
        self, data: Any, observed: bool = True, *, outcome: "Outcome | None" = None
    ) -> "Tensor | None":
        """Run the Pyro program on a table.

        Args:
            data: A `Table`, or anything that `Table` accepts.
            observed: If false, draw a table of the same shape instead of conditioning on it.
            outcome: A function of ``(cluster, rows)`` that draws your own sites for each row. It
                runs inside the plate of rows, and gets their clusters and their positions in the
                table. Index your values by both, as in ``means[cluster]`` and ``y[rows]``.

        Returns:
            The drawn (row, column) cells, which are also the site ``table``: values in the
            user's units, and levels by their position. None if `observed`.
        """
        from ppl_models.mdgmm.deep import program as layered
        from ppl_models.mdgmm.factor_mixture import program as mixture
        from ppl_models.mdgmm.program import Observations

        cells = self._encode(data)
        check_classes(self, cells)
        model = structure_of(resolve(self, cells))
        rows = Observations.of(model.encoding, cells)
        if isinstance(model, FactorMixture):
            return mixture.program(model, rows, observed, outcome)
        return layered.program(model, rows, observed, outcome)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({arguments})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash(tuple(self._arguments.items()))

    @property
    def _arguments(self) -> dict[str, Any]:
        """The number of clusters, and the other arguments that differ from their defaults."""
        names = [f.name for f in fields(MDGMM)[1:] if f.repr and getattr(self, f.name) != f.default]
        given = [name for name in names if not (self._shown and name in _LAYERS)]
        return {name: getattr(self, name) for name in ("n_clusters", *given)}

    def _encode(self, data: Any) -> Cells:
        """Encode data. A fitted model reads rows of its own columns with its own levels."""
        if self._encoding is None or isinstance(data, Cells):
            return as_cells(data)
        schema, given = self._encoding.schema, as_cells(data) if isinstance(data, Table) else None
        if given is not None and given.schema == schema:
            return given
        if given is not None and given.schema.roles.names not in ([], schema.roles.names):
            schema = replace(schema, roles=given.schema.roles)
        cells = schema.encode(data)
        if cells.known is None:
            cells = replace(cells, schema=replace(schema, roles=replace(schema.roles, known=None)))
        if given is None:
            schema.roles.warn_of_gaps(cells.covariates, "They are left out of a fit.")
            return cells
        return replace(cells, weights=given.weights, counts=given.counts)

    def _unfitted(self) -> Self:
        return revised(self, _encoding=None)


def _with_outcome_check(program: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(program)
    def checked(*arguments: Any, **options: Any) -> Any:
        from ppl_models.mdgmm.program import OutcomeCheck

        with OutcomeCheck():
            return program(*arguments, **options)

    return checked


def with_encoding(model: MDGMM, cells: Cells) -> MDGMM:
    """Fit the columns' transforms, unless they are fitted."""
    if (encoding := model._encoding) is not None:
        if encoding.schema.roles == cells.schema.roles:
            return model
        schema = replace(encoding.schema, roles=cells.schema.roles)
        return revised(model, _encoding=replace(encoding, schema=schema))
    options = model.robust, model.mute, is_mixture(model), model.tied
    return revised(model, _encoding=defaults.encoding(cells, *options))


def encoding_of(model: MDGMM) -> Encoding:
    """Return what `with_encoding` has fitted."""
    assert model._encoding is not None
    return model._encoding


def resolve(model: MDGMM, cells: Cells) -> MDGMM:
    """Fill in every size, transform and prior."""
    if isinstance(clusters := model.n_clusters, str):
        raise InputError(
            f"An MDGMM with n_clusters={model.n_clusters!r} has no program yet. "
            "Give a number, or fit it and call the result's model."
        )
    model, factors = with_encoding(model, cells), model.common_factors
    encoding = encoding_of(model)
    prune = factors is None and not _has_layers(model) if model.prune is None else model.prune
    if factors is None and (encoding.allowances or is_mixture(model)):
        factors = defaults.common_factors(encoding, clusters)
    model = revised(model, common_factors=factors, prune=prune, separation=model.separation or 0.0)
    if factors is None:
        _refuse_roles(cells)
        stacks = model.continuous, model.discrete, model.tail
        sizes = defaults.architecture(encoding, clusters, *stacks, model.factors, model.tied)
        model = revised(model, **{name: getattr(sizes, name) for name in _LAYERS})
    if model.regularised:
        model = revised(model, priors=_priors(model, float(cells.masses.sum())))
    return with_sizes(model, structure_of(model))


def structure_of(model: MDGMM) -> Structure:
    """Return the structure of a resolved model."""
    encoding, clusters, factors = model._encoding, model.n_clusters, model.common_factors
    assert encoding is not None
    assert isinstance(clusters, int)
    scales = scales_of(_priors(model))  # without priors, the defaults serve to draw from
    if factors is not None:
        return FactorMixture(encoding, clusters, factors, scales, model.tied, model.regularised)
    stacks = model.continuous, model.discrete, model.tail
    sizes = defaults.architecture(encoding, clusters, *stacks, model.factors, model.tied)
    return Layered(encoding, sizes, scales, model.regularised, model.separation or 0.0)


def with_sizes(model: MDGMM, structure: Structure) -> MDGMM:
    """Give a resolved model the sizes and priors of a structure of its own kind."""
    model = revised(model, n_clusters=structure.n_clusters)
    if model.regularised:
        model = revised(model, priors=Priors(**structure.scales._asdict()))
    if isinstance(structure, FactorMixture):
        return revised(model, common_factors=structure.common_factors, **_shown_layers(structure))
    return revised(model, **{name: getattr(structure.architecture, name) for name in _LAYERS})


def with_clusters(model: MDGMM, clusters: int) -> MDGMM:
    """Give a model another number of clusters, as if its user had written that."""
    tail = model.tail
    if tail and not model._shown:
        tail = ((None, tail[0][1]), *tail[1:])
    changed = revised(model, n_clusters=clusters, tail=tail)
    changed.__post_init__()
    return changed


def check_classes(model: MDGMM, cells: Cells) -> None:
    """Refuse a model that has fewer clusters than the table has known classes."""
    roles, name = (
        cells.schema.roles,
        "max_clusters" if isinstance(model.n_clusters, str) else "n_clusters",
    )
    if len(roles.classes) > getattr(model, name):
        raise InputError(
            f"{name} is {getattr(model, name)}, but the known labels have {len(roles.classes):,} "
            f"classes: {listing(roles.classes)}. Each needs a cluster."
        )


def _refuse_roles(cells: Cells) -> None:
    if (roles := cells.schema.roles).columns:
        role = "covariates" if roles.covariates else "known labels"
        raise InputError(
            f"The layered model cannot honour {role}. "
            "Leave out its layers, factors and separation. With tied=False or regularised=False, "
            "give common_factors too."
        )


def one_cluster_like(model: MDGMM) -> MDGMM:
    """Return the default model of one cluster, on the same encoding, with a mixture's priors."""
    priors = None if model.common_factors is None else model.priors
    return MDGMM(1, priors=priors, _encoding=model._encoding)


def _priors(model: MDGMM, rows: float = 1.0) -> Priors:
    if model.common_factors is None:
        return filled(model.priors, LAYERED)
    assert isinstance(model.n_clusters, int)
    layout = encoding_of(model).layout
    parameters = layout.freedom.sum() + (0 if model.tied else layout.continuous)
    return filled(model.priors, mixture_defaults(rows, model.n_clusters, parameters))


def _shown_layers(structure: Structure) -> dict[str, Any]:
    layers = {name: getattr(structure.architecture, name) for name in _LAYERS}
    return layers | {"_shown": tuple(layers.values())}


def _has_layers(model: MDGMM) -> bool:
    return any(stack is not None for stack in (model.continuous, model.discrete, model.tail))


def is_mixture(model: MDGMM) -> bool:
    """Whether a model is a factor mixture, and not the layered one."""
    clusters = {"auto": 1, "prune": model.max_clusters}.get(str(model.n_clusters), model.n_clusters)
    by_default = not _asks_for_layers(model) and int(clusters) <= _MOST_CLUSTERS
    return by_default or model.common_factors is not None


def _asks_for_layers(model: MDGMM) -> bool:
    options = model.factors, model.separation, not model.tied, not model.regularised
    return _has_layers(model) or any(options)


def _checked(model: MDGMM) -> dict[str, Any]:
    """Check each argument, and return those that take a standard form."""
    checked: dict[str, Any] = {n: _checked_layers(n, getattr(model, n)) for n in _LAYERS[:3]}
    if isinstance(model.n_clusters, str):
        check_choice("n_clusters, if not a number,", model.n_clusters, ("auto", "prune"))
    else:
        checked["n_clusters"] = check_whole("n_clusters", model.n_clusters, 1, MAX_PATHS)
    if checked["tail"] == ():
        raise InputError("tail needs at least one layer: its first holds the clusters.")
    if checked["tail"] and (components := checked["tail"][0][0]) is not None:
        if model.n_clusters not in ("auto", components):
            raise InputError(
                f"n_clusters is {show(model.n_clusters)}, but the first tail layer has "
                f"{components} components. Write None in the layer."
            )
        checked["n_clusters"] = components
    checked["max_clusters"] = check_whole("max_clusters", model.max_clusters, 1, MAX_PATHS)
    for name in ("factors", "common_factors"):
        if getattr(model, name) is not None:
            checked[name] = check_whole(name, getattr(model, name), 0, MAX_DIMENSION)
    if model.separation is not None:
        checked["separation"] = check_positive("separation", model.separation, or_zero=True)
    for name in ("tied", "robust", "regularised", "mute"):
        check_choice(name, getattr(model, name), (True, False))
    check_choice("prune", model.prune, (True, False, None))
    if not isinstance(model.priors, Priors | None):
        raise InputError(f"priors must be Priors(...), not {show(model.priors)}.")
    return checked


def _check_combination(model: MDGMM) -> None:
    """Refuse, or warn of, an argument that the others would leave without effect."""
    if model.priors is not None and not model.regularised and model._encoding is None:
        raise InputError("With regularised=False the priors do not count. Give one or the other.")
    if model.common_factors is not None:
        given = [name for name in _LAYERS if getattr(model, name) is not None]
        if given or model.separation:
            raise InputError(
                f"common_factors asks for the factor mixture, and {[*given, 'separation'][0]} "
                "belongs to the layered model. Give one or the other."
            )
    elif model.factors == 0 and not _asks_for_layers(model):
        warn(
            "factors=0 belongs to the layered model, so this is still the default model, which "
            "chooses its own factors. For latent classes, give common_factors=0.",
            UserWarning,
        )


def _checked_layers(name: str, layers: Any) -> Layers | None:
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
