"""SVI with the user's own guide. The rows' paths are summed out, and the result has its draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.infer.autoguide.initialization import InitMessenger
from pyro.params.param_store import user_param_name
from pyro.poutine.guide import GuideMessenger
from pyro.poutine.util import prune_subsample_sites

from inference.core.result import solution_of
from inference.core.solution import Progress
from inference.diagnostics.findings import Finding
from inference.engines.given import Given
from inference.engines.svi_additions import Function
from inference.engines.svi_loop import Baseline, Values, added_estimates, drawn_sites
from inference.mdgmm.chain import Sampler, State
from inference.mdgmm.drawn import sampler_of
from inference.mdgmm.extension import has_outcomes
from inference.mdgmm.from_draws import read_draws
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from ppl_models.errors import InputError
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import MDGMM
from ppl_models.mdgmm.site_priors import site_priors

DRAWS = 500


@dataclass(frozen=True, eq=False)
class Guided(Baseline):
    """The guide is made afresh for each round, and reads its values from Pyro's store."""

    search: Search
    make_guide: Callable[[Function], Any]
    units: int
    starts: int = 1
    learning_rate: float = 0.02

    def start(self, run: int, rng: np.random.Generator) -> Values:
        has_outcomes(self._model, self.search.cells)  # refuses one in the wrong plate
        return {}

    def program(self) -> None:
        pyro.infer.config_enumerate(self._model)(self.search.cells)

    def guide(self) -> Any:
        return self.new_guide()()

    def new_guide(self) -> Function:
        def at_the_mode() -> None:
            with (
                poutine.block(hide=["path"]),
                InitMessenger(lambda site: self._first.get(site["name"])),
            ):
                self._model(self.search.cells)

        guide = self.make_guide(at_the_mode)
        if not callable(guide) or isinstance(guide, GuideMessenger):
            raise InputError(
                "guide must take the program and return a Pyro guide that runs on its own, such as "
                f"AutoNormal(program). It returned a {type(guide).__name__}."
            )
        return guide

    def elbo(self) -> pyro.infer.TraceEnum_ELBO:
        return pyro.infer.TraceEnum_ELBO(max_plate_nesting=1, strict_enumeration_warning=False)

    def draws(self, guide: Function) -> dict[str, np.ndarray]:
        for name in pyro.get_param_store().keys():  # noqa: SIM118, as the store is no dict
            if user_param_name(name) != name:
                raise InputError(
                    f"SVI cannot learn {user_param_name(name)!r}, from pyro.module. Use pyro.param."
                )
        names, found = list(site_priors(self.search.mode.model)), []
        trace: Any = prune_subsample_sites(poutine.trace(guide).get_trace())
        sites = [n for n, s in trace.iter_stochastic_nodes() if not s["infer"].get("is_auxiliary")]
        names += [name for name in sites if name not in self._first]  # a subclass's own
        with torch.no_grad():
            for _ in range(DRAWS):
                nodes: Any = poutine.trace(guide).get_trace().nodes
                found.append([nodes[name]["value"].numpy() for name in names])
        return {
            name: np.array([own]) for name, own in zip(names, zip(*found, strict=True), strict=True)
        }

    def added(self, estimates: Values, drawn: Values) -> Values:
        medians = {name: np.median(own[0], axis=0) for name, own in drawn.items()}
        return {n: own for n, own in {**medians, **estimates}.items() if n not in self._first}

    def result(self, values: Values, progress: Progress) -> MDGMMFit:
        given, rng = Given(drawn_sites(values)), np.random.default_rng(0)
        drawn, likelihood, _ = read_draws(self._sampler, given, rng)
        series = {n: v[None] for n, v in ({"log_likelihood": likelihood} | drawn.series()).items()}
        if not np.ptp(likelihood):
            value = "the guide is a point, so all its draws are equal and intervals have no width"
            advice = "For intervals, give a guide with a spread, such as AutoNormal."
            progress = progress.noting(Finding("Draws", value, False, advice))
        added = added_estimates(values)
        result = drawn.fit(self.search, self._state, series, progress, renumber=not added)
        return MDGMMFit(replace(solution_of(result), added=added))

    @cached_property
    def _model(self) -> MDGMM:
        return self.search.model

    @cached_property
    def _sampler(self) -> Sampler[Any]:
        model = self.search.mode.model
        return sampler_of(model, model.encoding.design(self.search.cells.expanded))

    @cached_property
    def _state(self) -> State[Any]:
        return self._sampler.first(self.search.mode)

    @cached_property
    def _first(self) -> dict[str, torch.Tensor]:
        """The mode's values of the free sites, and of the rows' latents."""
        mode, latents = self.search.mode, self._state.rows.latents
        spans = mode.model.architecture.spans
        if isinstance(mode.model, FactorMixture):
            spans = {"common_factors": slice(None)}
        sites = mode.sites() | {name: latents[span].T for name, span in spans.items()}
        return {
            name: torch.tensor(sites[name].copy()) for name in (*site_priors(mode.model), *spans)
        }
