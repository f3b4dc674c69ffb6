"""An MDGMM's draws under the user's names, and its groups for ArviZ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from inference.core.isolation import one_thread
from inference.diagnostics.chains import spaced
from inference.diagnostics.export import PRIOR_DRAWS, by_draw, cell_group
from inference.diagnostics.partitions import cluster_sizes
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.models import estimate_of
from inference.mdgmm.predictor import Predictor
from inference.mdgmm.result import export, naming
from inference.mdgmm.study import responses
from inference.mdgmm.study.study import Study
from ppl_models.errors import InputError
from ppl_models.mdgmm.model import Structure

_POINT_DRAWS, _MOST_VALUES = 200, 20_000_000
_SCORED_CELLS, _REPLICATES = 2_000_000, 1000  # rows times draws in a log-likelihood, and draws


@dataclass(frozen=True, eq=False)
class Groups:
    """The sampled model, the mode's sites and its objective."""

    study: Study
    model: Structure
    sites: dict[str, np.ndarray]
    objective: float

    @one_thread()
    def draws(self) -> xr.Dataset:
        """Return `MDGMMFit.draws`."""
        sample = self.study.sample
        assert sample is not None
        found = self._posterior(np.arange(sample.clusters.shape[1]))
        filled = (cluster_sizes(sample.clusters.reshape(len(sample), -1)) > 0).sum(axis=1)
        series = sample.series | {"n_clusters": filled.reshape(sample.clusters.shape[:2])}
        return found.assign({name: (("chain", "draw"), own) for name, own in series.items()})

    @one_thread()
    def of(self, predictive: bool, prior: bool, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """Return ArviZ's groups by name."""
        if prior and not self.model.regularised:
            raise InputError("This fit is by maximum likelihood, so it has no prior to export.")
        mode, sample, cells = self.study.mode, self.study.sample, self.study.cells.expanded
        most = _MOST_VALUES // (cells.values.size if predictive else len(cells))
        turning: np.ndarray | float
        if sample is None:
            draws = [mode] * min(max(most, 4), _POINT_DRAWS)
            posterior, likelihood, turning = self._of_mode(len(draws), rng), None, 0.0
            statistics = {"objective": np.full((1, len(draws)), self.objective)}
        else:
            chains, length = sample.clusters.shape[:2]
            most = min(most, _SCORED_CELLS // len(cells), _REPLICATES if predictive else most)
            kept = spaced(length, min(max(most // chains, 10), length))
            draws = [sample.predictor(mode, at) for at in self._places(kept)]
            posterior, turning = (
                self._posterior(kept),
                0.0 if sample.turning is None else sample.turning[:, kept],
            )
            likelihood = np.array([draw.log_prob(cells, 2) for draw in draws])
            statistics = {name: values[:, kept] for name, values in sample.series.items()}
            statistics["objective"] = statistics.pop("log_likelihood")
        replicates = [draw.simulate(cells, rng) for draw in draws if predictive]
        groups = export.mdgmm_groups(cells, posterior, statistics, likelihood, replicates)
        return groups | self._prior(posterior, turning, rng) if prior else groups

    def _prior(
        self, posterior: xr.Dataset, turning: np.ndarray | float, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """Draw from the prior, and give its density at the posterior's draws, as sampled."""
        from inference.mdgmm.result.prior import log_priors, prior_draws

        cells = self.study.cells.expanded
        count = int(np.clip(_MOST_VALUES // cells.values.size, 20, PRIOR_DRAWS))
        sites = prior_draws(self.model, count, rng)
        estimates = [
            estimate_of(self.model, {n: v[at] for n, v in sites.items()}) for at in range(count)
        ]
        tables = np.array([[Predictor(own).simulate(cells, rng) for own in estimates]])
        densities = log_priors(self.model, {name: posterior[name].to_numpy() for name in sites})
        if "factor_variance" in densities:
            densities["factor_variance"] += turning
        size = self.study.probabilities.shape[1]
        variables = {"response": responses.by_draw(estimates)[None, :, :size]}
        return {
            "prior": self._labelled(variables | {name: own[None] for name, own in sites.items()}),
            "prior_predictive": cell_group("table", cells, tables),
            "log_prior": by_draw(densities),
        }

    def _places(self, kept: np.ndarray) -> np.ndarray:
        assert self.study.sample is not None
        chains, length = self.study.sample.clusters.shape[:2]
        return (length * np.arange(chains)[:, None] + kept).ravel()

    def _posterior(self, kept: np.ndarray) -> xr.Dataset:
        """Label some of each chain's draws."""
        sample = self.study.sample
        assert sample is not None
        estimates = [sample.of_clusters(self.study.mode, at) for at in self._places(kept)]
        drawn = {name: values[:, kept] for name, values in sample.sites.items()}
        if sample.holders is not None:
            drawn = {"n_clusters": sample.series["n_clusters"][:, kept]} | drawn
        return self._with_constants(estimates, drawn, sample.clusters[:, kept])

    def _of_mode(self, count: int, rng: np.random.Generator) -> xr.Dataset:
        """Draw the rows' clusters alone."""
        below = self.study.probabilities[self.study.cells.copied_rows()].cumsum(axis=1)[:, :-1]
        clusters = [(rng.random((len(below), 1)) > below).sum(axis=1) for _ in range(count)]
        return self._with_constants([self.study.mode.estimate], {}, np.array([clusters], np.int16))

    def _with_constants(
        self, estimates: Sequence[Estimate], drawn: Mapping[str, np.ndarray], clusters: np.ndarray
    ) -> xr.Dataset:
        """Put the responses first, as ArviZ plots the first few, and what never varies last."""
        lead, means = clusters.shape[:2], responses.by_draw(estimates)
        means = np.broadcast_to(
            means.reshape(lead[0], -1, *means.shape[1:]), (*lead, *means.shape[1:])
        )
        fixed = {
            n: np.broadcast_to(v, (*lead, *v.shape))
            for n, v in self.sites.items()
            if n not in drawn
        }
        return self._labelled({"response": means, **drawn, "row_cluster": clusters, **fixed})

    def _labelled(self, variables: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Name the axes. Where draws fill what they need, the sites' clusters are components."""
        dims, encoding, size = (
            naming.site_dims(self.model),
            self.model.encoding,
            self.study.probabilities.shape[1],
        )
        coords = naming.site_coords(encoding, size)
        if size < self.model.n_clusters:
            dims = {
                n: tuple("component" if d == "cluster" else d for d in own)
                for n, own in dims.items()
            }
            coords["component"] = list(range(self.model.n_clusters))
        dims |= {"response": ("cluster", "item"), "row_cluster": ("row",), "n_clusters": ()}
        coords |= {"item": responses.item_names(encoding), "row": self.study.cells.expanded.index}
        return export.labelled({name: (dims[name], own) for name, own in variables.items()}, coords)
