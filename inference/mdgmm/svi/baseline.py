"""SVI on the model's own program, with the architecture and clusters that MCEM's search found."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from torch import Tensor
from torch.nn.functional import pad

from inference.core.driver import Setup
from inference.core.result import solution_of
from inference.core.solution import Progress
from inference.engines.svi import SVI
from inference.engines.svi_loop import Baseline, SVITask, Values, added_estimates
from inference.mdgmm.expectation import e_step
from inference.mdgmm.extension import has_outcomes
from inference.mdgmm.mcem.plan import searched
from inference.mdgmm.mcem.starts import draw_partition
from inference.mdgmm.models import estimate_of, first_estimate
from inference.mdgmm.predictor import Predictor
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.svi.approximation import Paths, approximate, first_factors
from inference.mdgmm.svi.guided import Guided
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm.deep.parameters import Layer, Parameters
from ppl_models.mdgmm.factor_mixture import program as mixture
from ppl_models.mdgmm.factor_mixture.parameters import corners
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.links import DiscreteCells, times
from ppl_models.mdgmm.model import MDGMM, Structure
from ppl_models.mdgmm.program import Observations, Sites, constrain, unconstrain, weighted_rows
from ppl_models.mdgmm.site_priors import site_priors

BATCH = 1000
_OUTCOMES = "outcome_evidence"  # what a subclass's own sites tell of each (row, path), in nats
_OUTCOME_STEP = 5.0  # those have far to go, so each of Adam's steps counts so many times


@dataclass(frozen=True, eq=False)
class MDGMMBaseline(Baseline):
    """The first start has the search's clusters, but not its values. Others have new partitions."""

    search: Search
    batch: int
    units: int
    starts: int = 1
    learning_rate: float = 0.03

    def start(self, run: int, rng: np.random.Generator) -> Values:
        model, mode, partitions = self._structure, self.search.mode, self.search.partitions
        if run:
            clusters = draw_partition(model, partitions, run - 1, rng)
        else:
            clusters = (
                e_step(mode.form, partitions.design).probabilities(mode.cluster_of_path).argmax(1)
            )
        first = first_estimate(model, partitions, clusters, rng).sites()
        sites = {name: torch.tensor(first[name]) for name in self._events}
        values = {f"mode_{name}": unconstrain(name, site) for name, site in sites.items()}
        if model.layout.has_links:
            mean, axes = _paths(model, sites, self._tamed).mean, mode.form.linked_axes
            values |= first_factors(mean[:, mean.shape[1] - axes :], partial(_cells, model, sites))
        if has_outcomes(self._model, self.search.cells):
            shape = len(self.search.cells), model.architecture.n_paths
            values[_OUTCOMES] = torch.zeros(shape, dtype=torch.float64)
        return {name: value.numpy() for name, value in values.items()}

    def program(self) -> None:
        self._model(self.search.cells)

    def guide(self) -> None:
        model, sites = self._structure, {}
        for name, event in self._events.items():
            value = constrain(name, pyro.param(f"mode_{name}"))
            log_density = torch.zeros((), dtype=torch.float64)
            if name.endswith("weights") and model.scales.weight_concentration < 1:
                log_density = -value.log().sum()  # a mode in log-ratio coordinates, as MCEM's is
            sites[name] = pyro.sample(name, dist.Delta(value, log_density, event))
        with weighted_rows(self._tamed, self.batch if self.batch < self.units else None) as rows:
            logits, mean, covariance = approximate(
                _paths(model, sites, rows), rows, model.layout.has_links
            )
            if _OUTCOMES in pyro.get_param_store():
                logits = logits + _OUTCOME_STEP * pyro.param(_OUTCOMES)[rows.positions]
            path = pyro.sample(
                "path", dist.Categorical(logits=logits), infer={"enumerate": "parallel"}
            )
            if isinstance(model, FactorMixture):
                spans = {"common_factors": slice(0, model.common_factors)}
            else:  # the inner layers are linear in the frontier, with a Gaussian residual
                affine, residual = (part[:, 1:] for part in Parameters(model, sites).lift)
                spans, mean = model.architecture.spans, times(affine, pad(mean, (1, 0), value=1.0))
                covariance = affine[..., 1:] @ covariance @ affine[..., 1:].mT + residual[..., 1:]
            if spans := {name: span for name, span in spans.items() if span.stop > span.start}:
                root, at = torch.linalg.cholesky(covariance), (torch.arange(len(rows)), path)
                root = root.expand(*mean.shape, -1)[at]
                _sample(
                    spans, dist.MultivariateNormal(mean[at], scale_tril=root, validate_args=False)
                )

    def elbo(self) -> pyro.infer.TraceEnum_ELBO:
        return pyro.infer.TraceEnum_ELBO(max_plate_nesting=1)

    def result(self, values: Values, progress: Progress) -> MDGMMFit:
        sites = {n: constrain(n, torch.tensor(values[f"mode_{n}"])).numpy() for n in self._events}
        estimate, added = estimate_of(self._structure, sites), added_estimates(values)
        result = self.search.fit(estimate, progress, renumber=not added)
        return MDGMMFit(replace(solution_of(result), added=added))

    @cached_property
    def _tamed(self) -> Observations:
        """The rows that the guide conditions on: without the cells that the search found wild."""
        cells = self.search.cells
        hidden = Predictor(self.search.mode).wild_cells(cells)
        return Observations.of(
            self._structure.encoding, replace(cells, values=np.where(hidden, np.nan, cells.values))
        )

    @cached_property
    def _model(self) -> MDGMM:
        return self.search.model

    @property
    def _structure(self) -> Structure:
        return self.search.mode.model

    @cached_property
    def _events(self) -> dict[str, int]:
        """The number of axes of each free site."""
        return {name: prior.event_dim for name, prior in site_priors(self._structure).items()}


def plan(model: MDGMM, data: Cells, engine: SVI, setup: Setup) -> SVITask:
    """Search by MCEM, and bind the architecture that it chose to the data."""
    if engine.guide is not None and (data.weights is not None or engine.batch_size):
        unusable = "sampling weights" if data.weights is not None else "a batch_size"
        raise InputError(
            f"SVI with your own guide cannot honour {unusable}. Give one or the other."
        )
    search = searched(model, data, engine.search, setup)
    if type(model).__call__ is not MDGMM.__call__:
        search = search.numbered()  # a subclass's own values may follow the clusters' numbers
    if engine.guide is not None:
        return SVITask(Guided(search, engine.guide, int(data.copies.sum())), engine)
    return SVITask(
        MDGMMBaseline(search, engine.batch_size or BATCH, int(data.copies.sum())), engine
    )


def _paths(model: Structure, sites: Sites, rows: Observations) -> Paths:
    if not isinstance(model, FactorMixture):
        values, emitter = Parameters(model, sites), model.architecture.emitter
        return Paths(
            values.path_weights.log(),
            *values.frontier,
            values.on_paths(emitter) if emitter else None,
        )
    size, columns = (model.n_clusters, model.common_factors), None
    corner = torch.tensor(corners(size[0]))
    if model.layout.continuous:
        means = sites["continuous_1_means"]
        loadings = sites.get("continuous_1_loadings", means[..., None][..., :0])[0]
        loadings = loadings * torch.tensor(model.layout.linked[: len(loadings), None])
        means = means + corner @ loadings[:, : size[0] - 1].T
        loadings = loadings[:, size[0] - 1 :].expand(size[0], -1, -1)
        columns = Layer(means, loadings, mixture.noise_of(model, sites))
    identity = torch.eye(size[1], dtype=torch.float64).expand(*size, -1)
    return Paths(mixture.log_membership(sites, rows), corner.new_zeros(size), identity, columns)


def _cells(model: Structure, sites: Sites, path: int, points: Tensor) -> DiscreteCells:
    if isinstance(model, FactorMixture):  # its links read the cluster's corner too
        corner = torch.tensor(corners(model.n_clusters)[path])
        points = torch.cat([corner.expand(*points.shape[:-1], -1), points], -1)
    return DiscreteCells(model.layout, sites, points)


def _sample(spans: dict[str, slice], joint: dist.MultivariateNormal) -> None:
    if len(spans) == 1:
        pyro.sample(next(iter(spans)), joint)
        return
    stacked = pyro.sample("latents", joint, infer={"is_auxiliary": True})
    for name, span in spans.items():
        pyro.sample(name, dist.Delta(stacked[..., span], event_dim=1))
