"""The specification of multiple co-clustering."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import torch

from ppl_models.coclustering.groups import gather
from ppl_models.coclustering.program import Program
from ppl_models.coclustering.sticks import Sticks
from ppl_models.data.cells import Cells
from ppl_models.data.table import as_cells
from ppl_models.errors import InputError, check_positive, check_whole, show
from ppl_models.stored import stored

MAX_VIEWS = 100
MAX_CLUSTERS = 1_000
MAX_GROUPS = 1_000
MAX_NUMBERS = 250_000_000  # in each of the statistics, the assignments and the blocks: 2 GB


@stored("multiple_coclustering")
@dataclass(frozen=True, kw_only=True)
class MultipleCoClustering:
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

    def __call__(self, data: Any, observed: bool = True) -> dict[str, torch.Tensor]:
        """Run the Pyro program.

        Args:
            data: A `Table`, or anything that makes one.
            observed: Whether to condition on the cells. If not, a table of that shape is drawn.

        Returns:
            Each family's (row, column) cells, by the name of its site.
        """
        return self._program(self._encode(data))(observed)

    def _encode(self, data: Any) -> Cells:
        return as_cells(data)

    def _resolve(self, cells: Cells) -> "MultipleCoClustering":
        """Fix the scaling and the Poisson prior from a table's observed cells."""
        columns = cells.schema.columns
        continuous = [at for at, column in enumerate(columns) if column.type == "continuous"]
        values = cells.values[:, continuous]
        moments = _moments(values if self.standardize else values.reshape(-1, 1))
        centres, scales = (np.broadcast_to(found, len(continuous)).tolist() for found in moments)
        scaling = zip((columns[at].name for at in continuous), centres, scales, strict=True)

        single = [f.positions[0] for f in cells.schema.features if len(f.positions) == 1]
        counts = [at for at in single if columns[at].type == "count" and not columns[at].trials]
        mean = float(_moments(cells.values[:, counts].reshape(-1, 1))[0][0])
        prior = self.poisson_prior or (1.0, 1 / (mean or 1.0))
        return replace(self, poisson_prior=prior, _scaling=tuple(scaling))

    def _program(self, cells: Cells) -> Program:
        """Bind the model to a table. A fitted model keeps its scaling for the same columns."""
        continuous = {column.name for column in cells.schema.columns if column.type == "continuous"}
        resolved = self.poisson_prior and continuous == {name for name, _, _ in self._scaling}
        groups = gather(self if resolved else self._resolve(cells), cells.schema)
        if len(groups) > MAX_GROUPS:
            raise InputError(
                f"The columns have {len(groups):,} different sets of levels, above the limit of "
                f"{MAX_GROUPS:,}. Give levels that mean the same the same names."
            )
        statistics = len(cells) * sum(len(group) * group.family.size for group in groups)
        assignments = len(cells) * self.max_views * self.max_row_clusters
        per_block = sum(group.sticks.limit * len(group.family.prior) for group in groups)
        blocks = self.max_views * self.max_row_clusters * per_block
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
            Sticks(self.view_concentration, self.max_views),
            Sticks(self.row_concentration, self.max_row_clusters),
            groups,
            cells.values,
        )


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
