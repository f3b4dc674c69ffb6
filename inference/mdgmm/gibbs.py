"""The MDGMM's chains, which set out from the mode that MCEM finds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.diagnostics.chains import LEAST_DRAWS, LEAST_ESS, ess
from inference.diagnostics.findings import Finding
from inference.diagnostics.partitions import agreement, co_membership
from inference.engines.chains import Arrays, ChainTask, Stretch
from inference.engines.gibbs import CollapsedGibbs
from inference.engines.schedule import Schedule
from inference.mdgmm.chain import Sampler, State
from inference.mdgmm.compiled import moves
from inference.mdgmm.factor_mixture.sampler import MixtureSampler
from inference.mdgmm.mcem.plan import searched
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.sample import Sample
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, show
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.layout import Design
from ppl_models.mdgmm.model import MDGMM, Structure

MAX_CELLS = 25_000_000  # rows times predictors and latents; a chain holds four numbers for each
_JUDGED_COLUMNS = 20
_DRIFTED = 0.5  # the adjusted Rand index with the mode's labels


@dataclass(frozen=True, eq=False)
class GibbsTask(ChainTask[State[Any]]):
    """The sampler at work. ``first`` is the state at the search's mode."""

    search: Search
    sampler: Sampler[Any]
    first: State[Any]

    traced = ("weight", "between", "within")

    def begin(self, run: int, rng: np.random.Generator) -> Stretch[State[Any]]:
        return self.sweep(self.sampler.dispersed(self.first, rng), 0, 1)

    def sweep(self, state: State[Any], done: int, steps: int) -> Stretch[State[Any]]:
        """Describe each sweep by numbers that no rotation, scaling or relabelling changes."""
        sampler, model = self.sampler, self.sampler.structure
        state, trace, paths, likelihood = sampler.advanced(
            state, steps, done < self.schedule.warmup
        )
        series = {"log_likelihood": likelihood}
        if model.n_clusters > 1:
            weights = trace.weights.reshape(steps, model.n_clusters, -1).sum(axis=2)
            series["largest_weight"], series["smallest_weight"] = weights.max(1), weights.min(1)
            series["co_membership"] = co_membership(self.search.mode.cluster_of_path[paths])
        series |= sampler.series(trace)
        if model.layout.continuous:
            series["variance_of_noise"] = sampler.noise(trace).mean(axis=1)
        return Stretch(state, series, trace._asdict() | {"paths": paths})

    def finish(
        self, states: list[State[Any]], series: Arrays, values: Arrays, progress: Progress
    ) -> MDGMMFit:
        sampler, first, lead = self.sampler, self.first, values["paths"].shape[:2]
        *parts, paths = (
            part.reshape(lead[0] * lead[1], *part.shape[2:]) for part in values.values()
        )
        trace, paths = sampler.matched(first.values._make(parts), paths, first)
        cluster = self.search.mode.cluster_of_path.astype(np.int16)

        def sample(order: np.ndarray) -> Sample:
            names = {"tail_1": np.tile(np.argsort(order), (len(paths), 1))}
            own, moved = sampler.renamed(trace, paths, names)
            sites = sampler.sites(own)
            sites = {name: site.reshape(*lead, *site.shape[1:]) for name, site in sites.items()}
            figures = {name: figure for name, figure in series.items() if figure.ndim == 2}
            return Sample(sites, cluster[moved].reshape(*lead, -1), figures)

        scope = self._scope(cluster[paths], cluster[first.rows.paths])
        progress = progress.noting(*_acceptance(states), *self._slowest(trace, lead), scope)
        return self.search.fit(self.search.mode, progress, sample)

    def _slowest(self, trace: Any, lead: tuple[int, ...]) -> list[Finding]:
        """Judge the least noise variances, which the factors pin so that they move slowly."""
        encoding = self.sampler.structure.encoding
        if not encoding.continuous or lead[1] < LEAST_DRAWS:
            return []
        noise = self.sampler.noise(trace).reshape(*lead, -1)
        least = np.argsort(noise.mean(axis=(0, 1)))[:_JUDGED_COLUMNS]
        size, at = min((ess(noise[..., at]), at) for at in least)
        name = show(encoding.schema.names[list(encoding.continuous)[at]])
        value = "the stopping rule watches their mean. "
        value += f"The slowest, that of {name}, has an ESS of {size:,.0f}"
        advice = "Give draws in CollapsedGibbs if you need that variance's own interval."
        passed = None if size >= LEAST_ESS / 2 else False
        return [Finding("Single noise variances", value, passed, advice)]

    def _scope(self, clusters: np.ndarray, modes: np.ndarray) -> Finding:
        counts = [(clusters == k).sum(axis=0) for k in range(self.sampler.structure.n_clusters)]
        alike = agreement(np.argmax(counts, axis=0), modes.astype(int))
        return Finding(
            "Scope",
            "the chains sample the architecture that MCEM chose, from dispersed starts about its "
            "mode, so other sizes and far modes go unseen. Their labels agree with MCEM's at an "
            f"adjusted Rand index of {alike:.2f}",
            None if alike >= _DRIFTED else False,
            "The data do not hold that mode's groups in place, so trust neither set of labels far.",
        )


def plan(model: MDGMM, data: Cells, engine: CollapsedGibbs, setup: Setup) -> GibbsTask:
    """Search by MCEM, and set the sampler to work on what it chose."""
    if not model.regularised:
        advice = "Use MCEM, or leave that out."
        if model.common_factors == 0:
            advice = "For latent classes with priors, fit MDGMM(n_clusters, common_factors=0)."
        raise InputError(
            "Maximum likelihood (latent_classes, or regularised=False) has no priors, and so no "
            f"posterior to sample. {advice}"
        )
    search = searched(model, data, engine.search, setup)
    structure = search.mode.model
    axes = search.mode.form.shift.shape[1]
    if (cells := int(data.copies.sum()) * (structure.layout.n_predictors + axes)) > MAX_CELLS:
        raise InputError(
            f"The sampler would hold {cells:,} cells and latents, above its limit of "
            f"{MAX_CELLS:,}. Fit a sample of the rows, or use MCEM."
        )
    sampler = sampler_of(structure, structure.encoding.design(data.expanded))
    first = sampler.first(search.mode)
    items = sampler.design.n_rows + sum(part.nbytes for part in first.values) // 2
    work = cells * (structure.architecture.n_paths + 2) * (len(first.rows.latents) + 4) // 2000 + 1
    return GibbsTask(Schedule.of(engine, items, work), search, sampler, first)


def sampler_of(model: Structure, design: Design) -> Sampler[Any]:
    """Bind a model's conditionals to a table."""
    if isinstance(model, FactorMixture):
        return MixtureSampler(model, design)
    from inference.mdgmm.deep.sampler import LayeredSampler

    return LayeredSampler(model, design)


def _acceptance(states: list[State[Any]]) -> list[Finding]:
    tally = zip(moves.NAMES, np.sum([own.chance.tally for own in states], axis=0), strict=True)
    rates = [
        f"{name} {accepted / proposed:.0%}" for name, (proposed, accepted) in tally if proposed
    ]
    return [Finding("Moves accepted after warm-up", ", ".join(rates))] if rates else []
