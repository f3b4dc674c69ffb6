"""What the two models' Pyro programs share: the plate of rows, and the sites that hold cells."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, fields, replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from scipy.special import gammaln
from torch import Tensor

from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm import priors, wild
from ppl_models.mdgmm.encoding import Encoding
from ppl_models.mdgmm.layout import Layout
from ppl_models.mdgmm.links import DiscreteCells, counts_of, values_of
from ppl_models.mdgmm.priors import Scales

Sites = Mapping[str, Tensor]
Outcome = Callable[[Tensor, Tensor], Any]
"""The user's own sites for each row, as a function of the rows' clusters and positions."""
Distributions = dict[str, dist.TorchDistribution]


@dataclass(frozen=True, eq=False)
class Observations:
    """A design, as the program's sites hold it."""

    encoding: Encoding
    continuous: Tensor  # (row, continuous column), transformed, with 0 where unseen
    seen: Tensor  # (row, continuous column), 1 or 0
    counts: Tensor  # (row, count), as `links` describes
    totals: Tensor  # (row, predictor) the trials of new cells
    log_jacobian: Tensor  # (row,)
    weights: Tensor  # (row,) summing to the effective number of rows
    far: Tensor  # (row, continuous column), 1 or 0
    far_counts: Tensor  # (row, count), of the far cells alone
    log_ordinary: Tensor  # (row,) the weights of the two terms in `wild`
    log_wild: Tensor  # (row,)
    terms: Tensor  # (row, term) the standardised covariates
    known: Tensor  # (row,) its known cluster, or -1
    positions: Tensor  # (row,) in the user's table, which the copies of a row share

    @classmethod
    def of(cls, encoding: Encoding, cells: Cells) -> "Observations":
        """Encode a row for each copy. SVI asks at every step, so this is kept while cells live."""
        if cells not in _ENCODED or _ENCODED[cells].encoding is not encoding:
            rows, layout = cells.expanded, encoding.layout
            design = encoding.design(rows, rows.masses)
            columns, far, numbers = layout.continuous, design.far, np.isfinite(design.limits)
            own = design.values, design.trials, design.limits, layout.counts
            ordinary, log_wild = wild.log_weights(*(part[numbers] for part in own))
            log_wild -= gammaln((design.values * far)[layout.counts] + 1).sum(axis=0)
            parts = (
                design.values[:columns].T,
                design.trials[:columns].T,
                counts_of(encoding.layout, design),
                encoding.totals(rows.values).T,
                encoding.log_jacobian(rows.values),
                design.weights,
                far[:columns].T.astype(float),
                counts_of(
                    layout, design._replace(values=design.values * far, trials=design.trials * far)
                ),
                ordinary,
                np.where(far.any(axis=0), log_wild, -200),  # as -inf has no second derivative
                design.terms.T,
                design.known,
                cells.copied_rows(),
            )
            _ENCODED[cells] = cls(encoding, *(torch.from_numpy(part.copy()) for part in parts))
        return _ENCODED[cells]

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Tensor) -> Self:
        """Select rows by position."""
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[1:]})


_ENCODED: WeakKeyDictionary[Cells, Observations] = WeakKeyDictionary()


@contextmanager
def weighted_rows(data: Observations, batch: int | None = None) -> Iterator[Observations]:
    """Open the plate of rows, in which each one's log density is scaled by its weight."""
    with pyro.plate("row", len(data), subsample_size=batch, dim=-1) as rows:
        assert rows is not None
        equal, data = bool((data.weights == 1).all()), data.take(rows)
        with nullcontext() if equal else pyro.poutine.scale(scale=data.weights.clamp(min=1e-300)):
            yield data


class OutcomeCheck(Messenger):
    """A Pyro handler that refuses a subclass's outcome in a plate of its own.

    To sum ``path`` out, Pyro gives it every value at once, on an axis of its own. Whatever depends
    on a row's cluster takes on that axis. Only inside the plate of rows does Pyro match each row
    with its own cluster, and elsewhere it computes another sum without a word.
    """

    def __init__(self) -> None:
        super().__init__()
        self._path: Any = None

    def _pyro_post_sample(self, site: Any) -> None:
        if site["name"] == "path":
            self._path = site
        if self._path is None or site_is_subsample(site) or site["infer"].get("_deterministic"):
            return
        if any(plate.name == "row" for plate in site["cond_indep_stack"]):
            self._check_inside(site)
        else:
            self._check_outside(site)

    def _check_outside(self, site: Any) -> None:
        paths = self._path["value"]
        taken = [plate.dim for own in (site, self._path) for plate in own["cond_indep_stack"]]
        if paths.dim() < 2 or not 1 < len(paths) == paths.numel() or -paths.dim() in taken:
            return  # the paths are not on an axis of their own
        shapes = [_batch_shape(site), getattr(site["fn"], "batch_shape", ())]
        shapes.append(getattr(site["mask"], "shape", ()))
        if any(_length(shape, -paths.dim()) == len(paths) for shape in shapes):
            raise InputError(
                f"Your site {site['name']!r} depends on the rows' clusters, but is outside the "
                "model's plate of rows, where Pyro cannot match each row with its own cluster. "
                "Draw it in a function of (cluster, rows), and pass that as outcome= to "
                "super().__call__."
            )

    def _check_inside(self, site: Any) -> None:
        """Refuse a second plate of the rows, along which one observation is only repeated."""
        ours = {plate.name: plate.size for plate in self._path["cond_indep_stack"]}
        for plate in site["cond_indep_stack"]:
            second = plate.vectorized and plate.name not in ours and plate.size == ours["row"] > 1
            if second and site["is_observed"] and _length(_batch_shape(site), plate.dim) == 1:
                raise InputError(
                    f"Your plate {plate.name!r} would count each row's {site['name']!r} "
                    f"{plate.size:,} times. outcome= already runs inside the model's plate of "
                    "rows, so leave your own plate out."
                )


def _batch_shape(site: Any) -> tuple[int, ...]:
    """Return the shape of a site's value, without its event."""
    shape = tuple(getattr(site["value"], "shape", ()))
    return shape[: len(shape) - getattr(site["fn"], "event_dim", 0)]


def _length(shape: tuple[int, ...], axis: int) -> int:
    """Return the length of an axis that is counted from the right, as broadcasting sees it."""
    return shape[axis] if len(shape) >= -axis else 1


def sample_cells(
    data: Observations, columns: dist.Normal | None, sites: Sites, z: Tensor, observed: bool
) -> tuple[Tensor, Tensor]:
    """Observe or draw the continuous ``columns``, and the discrete cells given ``z``.

    Wild cells are errors of recording, and the drawn ones come before any such error.
    """
    continuous, counts, layout = data.continuous, data.counts, data.encoding.layout
    if columns is not None and observed:
        pyro.sample("continuous", columns.mask(data.seen > 0).to_event(1), obs=continuous)
        pyro.factor("jacobian", data.log_jacobian)
    elif columns is not None:
        continuous = pyro.sample("continuous", columns.to_event(1))
    if layout.has_links:
        cells = DiscreteCells(layout, sites, z, data.totals)
        counts = pyro.sample("discrete", cells, obs=counts if observed else None)
    if observed and data.encoding.allowances:
        # The sites above have every cell's density. In the wild term the far cells' is divided out.
        far = 0 if columns is None else (columns.log_prob(continuous) * data.far).sum(-1)
        if layout.poisson:
            far = far + cells.log_prob(data.far_counts)
        pyro.factor("wild_rows", torch.logaddexp(data.log_ordinary, data.log_wild - far))
    return continuous, counts


def drawn_table(data: Observations, cluster: Tensor, cells: tuple[Tensor, Tensor]) -> Tensor:
    """Record drawn clusters and cells, and return the (row, column) table."""
    derived("cluster", _per_particle(cluster, 1), 1)
    continuous, counts, totals = (
        part.detach().expand(*cluster.shape, -1).flatten(0, -2).numpy()
        for part in (*cells, data.totals)
    )
    table = data.encoding.cells(values_of(data.encoding.layout, continuous, counts), totals.T)
    return derived("table", _per_particle(torch.from_numpy(table).view(*cluster.shape, -1), 2), 2)


def prior(family: Any, shape: list[int], *parameters: float) -> dist.TorchDistribution:
    """Return a distribution with the same parameters throughout, and its shape as its event."""
    tensors = (torch.full(shape, value, dtype=torch.float64) for value in parameters)
    return family(*tensors, validate_args=False).to_event()


def link_priors(layout: Layout, scales: Scales) -> Distributions:
    """Return the priors of the links' intercepts and cuts."""
    rows, found = layout.site_sizes, {}
    for site in ("softmax_intercepts", "poisson_intercepts", "ordinal_first_cuts"):
        link = site.partition("_")[0]
        found[site] = prior(dist.Normal, [rows[link]], 0, scales.of_intercepts(link))
    distances = [sum(layout.ordinal) - 2 * len(layout.ordinal)]
    found["ordinal_gaps"] = prior(
        dist.Gamma, distances, priors.DISTANCE_SHAPE, scales.distance_rate
    )
    return found


def sample_sites(distributions: Distributions, regularised: bool) -> dict[str, Tensor]:
    """Draw parameters. Unless the model is regularised, their priors add nothing to its density."""
    return {
        name: pyro.sample(name, own if regularised else own.mask(False))
        for name, own in distributions.items()
    }


def derived(name: str, value: Tensor, event: int) -> Tensor:
    """Do as ``pyro.deterministic``, whose zeros in single precision break ``TraceEnum_ELBO``."""
    point = dist.Delta(value.double(), event_dim=event).mask(torch.tensor(False))
    return pyro.sample(name, point, obs=value, infer={"_deterministic": True})


def standard_normal(name: str, size: int) -> Tensor:
    """Draw a vector, at no site if it is empty."""
    zeros = torch.zeros(size, dtype=torch.float64)
    return pyro.sample(name, dist.Normal(zeros, 1).to_event(1)) if size else zeros


def unconstrain(name: str, value: Tensor) -> Tensor:
    """Map a site's value to the whole real line."""
    return value.log() if name.endswith(("variance", "gaps", "weights", "dispersion")) else value


def constrain(name: str, value: Tensor) -> Tensor:
    """Invert `unconstrain`."""
    if name.endswith("weights"):
        return value.log_softmax(-1).clamp(min=-300).exp()
    return (
        value.clamp(-30, 30).exp() if name.endswith(("variance", "gaps", "dispersion")) else value
    )


def _per_particle(value: Tensor, event: int) -> Tensor:
    """Make the rows part of the event. Among particles, the plate's axis stays, at size 1."""
    return value.unsqueeze(-event - 1) if value.dim() > event else value
