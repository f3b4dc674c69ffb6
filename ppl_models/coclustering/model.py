"""The specification of multiple co-clustering."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ppl_models.coclustering.families.base import Family
from ppl_models.coclustering.families.categorical import Categorical
from ppl_models.coclustering.families.gaussian import Gaussian
from ppl_models.coclustering.families.multinomial import Multinomial
from ppl_models.coclustering.families.poisson import Poisson
from ppl_models.coclustering.groups import gather
from ppl_models.coclustering.program import Program
from ppl_models.coclustering.sticks import Sticks
from ppl_models.data.cells import Cells
from ppl_models.data.column import Column, parse
from ppl_models.data.table import as_cells
from ppl_models.errors import InputError, check_positive, check_whole, show
from ppl_models.model import Model, revised
from ppl_models.stored import stored

if TYPE_CHECKING:
    import torch

MAX_VIEWS = 100
MAX_CLUSTERS = 1_000
MAX_GROUPS = 1_000
MAX_NUMBERS = 250_000_000  # in each of the statistics, the assignments and the blocks: 2 GB


@stored("multiple_coclustering")
@dataclass(frozen=True, kw_only=True)
class MultipleCoClustering(Model[Cells]):
    """Several clusterings of one table's rows, each supported by its own columns.

    Each column joins a view, and a column cluster inside it. Each row joins one row cluster in
    every view. The cells where a column cluster meets a row cluster share one distribution. The
    numbers of views and clusters are learned, up to the limits given here (Tokuda et al., 2017).

    Args:
        max_views: The most views. 1 gives ordinary co-clustering.
        max_row_clusters: The most row clusters in a view.
        max_column_clusters: The most column clusters of one family in a view. 1 gives restricted
            multiple clustering.
        view_concentration: Larger values favour more views (alpha_1).
        row_concentration: Larger values favour more row clusters (beta).
        column_concentration: Larger values favour more column clusters (alpha_2).
        gaussian_prior: In standardised units: the prior mean of a block (mu_0), its weight in
            cells (lambda_0), the weight of the prior variance in cells (gamma_0), and that
            variance (sigma_0 squared).
        poisson_prior: The shape and rate of the gamma prior on a block's rate. By default the
            shape is 1, and the prior's mean is the mean of the table's counts.
        dirichlet_prior: The prior count of each level in a categorical or multinomial block.
        standardize: Whether each continuous column gets its own centre and scale. If not, they
            all share one, so that columns in the same units can differ by level and spread.
    """

    max_views: int = 10
    max_row_clusters: int = 20
    max_column_clusters: int = 20
    view_concentration: float = 1.0
    row_concentration: float = 1.0
    column_concentration: float = 1.0
    gaussian_prior: tuple[float, float, float, float] = (0.0, 0.1, 1.0, 0.5)
    poisson_prior: tuple[float, float] | None = None
    dirichlet_prior: float = 1.0
    standardize: bool = True
    _scaling: tuple[tuple[Hashable, float, float], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "max_views": check_whole("max_views", self.max_views, most=MAX_VIEWS),
            "dirichlet_prior": check_positive("dirichlet_prior", self.dirichlet_prior),
            "gaussian_prior": _prior(
                "gaussian_prior", self.gaussian_prior, ("mean", "weight", "degrees", "variance")
            ),
        }
        for name in ("max_row_clusters", "max_column_clusters"):
            checked[name] = check_whole(name, getattr(self, name), most=MAX_CLUSTERS)
        for name in ("view_concentration", "row_concentration", "column_concentration"):
            checked[name] = check_positive(name, getattr(self, name))
        if self.poisson_prior is not None:
            checked["poisson_prior"] = _prior(
                "poisson_prior", self.poisson_prior, ("shape", "rate")
            )
        if not isinstance(self.standardize, bool | np.bool_):
            raise InputError(f"standardize must be True or False, not {show(self.standardize)}.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __call__(self, data: Any, observed: bool = True) -> "dict[str, torch.Tensor]":
        """Run the Pyro program.

        Args:
            data: A `Table`, or anything that makes one.
            observed: Whether to condition on the cells. If not, a table of that shape is drawn.

        Returns:
            Each family's (row, column) cells, by the name of its site.
        """
        return program_of(self, self._encode(data))(observed)

    def _encode(self, data: Any) -> Cells:
        cells = as_cells(data)
        for name, given in (
            ("sampling weights", cells.weights),
            ("counts", cells.counts),
            ("covariates", cells.covariates),
            ("known labels", cells.known),
        ):
            if given is not None:
                raise InputError(f"Co-clustering cannot honour {name}. Only the MDGMM can.")
        return cells


def resolve(model: MultipleCoClustering, cells: Cells) -> MultipleCoClustering:
    """Fix the scaling and the Poisson prior from a table's observed cells."""
    columns = cells.schema.columns
    continuous = [at for at, column in enumerate(columns) if column.type == "continuous"]
    values = cells.values[:, continuous]
    moments = _moments(values if model.standardize else values.reshape(-1, 1))
    centres, scales = (np.broadcast_to(found, len(continuous)).tolist() for found in moments)
    scaling = zip((columns[at].name for at in continuous), centres, scales, strict=True)

    single = [f.positions[0] for f in cells.schema.features if len(f.positions) == 1]
    counts = [at for at in single if columns[at].type == "count" and not columns[at].trials]
    mean = float(_moments(cells.values[:, counts].reshape(-1, 1))[0][0])
    prior = model.poisson_prior or (1.0, 1 / (mean or 1.0))
    return revised(model, poisson_prior=prior, _scaling=tuple(scaling))


def program_of(model: MultipleCoClustering, cells: Cells) -> Program:
    """Bind the model to a table. A fitted model keeps its scaling for the same columns."""
    continuous = {column.name for column in cells.schema.columns if column.type == "continuous"}
    resolved = model.poisson_prior and continuous == {name for name, _, _ in model._scaling}
    model = model if resolved else resolve(model, cells)
    scaling = {name: (centre, scale) for name, centre, scale in model._scaling}
    sticks = Sticks(model.column_concentration, model.max_column_clusters)
    groups = gather(cells.schema, partial(_family, model), sticks, scaling)
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"The columns have {len(groups):,} different sets of levels, above the limit of "
            f"{MAX_GROUPS:,}. Give levels that mean the same the same names."
        )
    statistics = len(cells) * sum(len(group) * group.family.size for group in groups)
    assignments = len(cells) * model.max_views * model.max_row_clusters
    per_block = sum(group.sticks.limit * len(group.family.prior) for group in groups)
    blocks = model.max_views * model.max_row_clusters * per_block
    sample = "or fit a sample of the rows and predict the rest"
    for count, what, advice in (
        (statistics, "sufficient statistics", f"Group rare levels, {sample}"),
        (assignments, "row probabilities", f"Lower max_views or max_row_clusters, {sample}"),
        (blocks, "block parameters", "Lower max_views and the limits on clusters"),
    ):
        if count > MAX_NUMBERS:
            raise InputError(
                f"Co-clustering this table takes {count:,} {what}, above the limit of "
                f"{MAX_NUMBERS:,}. {advice}."
            )
    return Program(
        Sticks(model.view_concentration, model.max_views),
        Sticks(model.row_concentration, model.max_row_clusters),
        groups,
        cells.values,
    )


def _family(model: MultipleCoClustering, columns: list[Column]) -> tuple[Family, Hashable]:
    """Choose a feature's family, and say what its levels mean, if it has any."""
    column = columns[0]
    if len(columns) > 1:
        return Multinomial(len(columns), model.dirichlet_prior), "parts"
    if column.trials is not None:
        return Multinomial(2, model.dirichlet_prior), "binomial"
    if column.type == "continuous":
        return Gaussian(*model.gaussian_prior), None
    if column.type == "count":
        assert model.poisson_prior is not None
        return Poisson(*model.poisson_prior), None
    numbers = parse(list(column.levels))  # 1, 1.0, "1" and True mean the same
    meaning = map(str, column.levels) if np.isnan(numbers).any() else numbers
    return Categorical(len(column.levels), model.dirichlet_prior), tuple(meaning)


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and deviation. An empty or constant one gets a deviation of 1."""
    count = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    centre = np.nansum(values, axis=0) / count
    highest = np.fmax.reduce(values, axis=0, initial=-np.inf)
    span = highest - np.fmin.reduce(values, axis=0, initial=np.inf)
    unit = np.where(span > 0, span, 1.0)  # dividing first keeps the squares in range
    scale = unit * np.sqrt(np.nansum(((values - centre) / unit) ** 2, axis=0) / count)
    return centre, np.where(span > 0, scale, 1.0)


def _prior(name: str, value: Any, parts: tuple[str, ...]) -> tuple[float, ...]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != len(parts):
        raise InputError(f"{name} must be ({', '.join(parts)}), not {value!r}.")
    for part, number in zip(parts, value, strict=True):
        if part != "mean":
            check_positive(f"The {part} in {name}", number)
        elif not isinstance(number, Real) or not math.isfinite(number):
            raise InputError(f"The mean in {name} must be a number, not {show(number)}.")
    return tuple(map(float, value))
