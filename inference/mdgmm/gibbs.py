"""The MDGMM's chains, which set out from the mode that MCEM finds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.diagnostics.chains import LEAST_DRAWS, LEAST_ESS, ess, spaced
from inference.diagnostics.findings import Finding
from inference.diagnostics.partitions import agreement, cluster_sizes
from inference.engines.chains import Arrays, ChainTask, Stretch
from inference.engines.gibbs import CollapsedGibbs
from inference.engines.schedule import Schedule
from inference.mdgmm.chain import Sampler, State
from inference.mdgmm.compiled import moves
from inference.mdgmm.drawn import Drawn, sampler_of
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.mcem.plan import searched
from inference.mdgmm.models import estimate_of
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.result.refit import Earlier
from inference.mdgmm.result.solution import MDGMMSolution
from inference.mdgmm.sample import averaged_draws
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, show
from ppl_models.mdgmm.model import MDGMM, encoding_of, with_encoding
from ppl_models.mdgmm.priors import SPARSE

MAX_CELLS = 25_000_000  # rows times predictors and latents; a chain holds four numbers for each
_PATIENCE = 3  # labels and parameters are drawn in turn, which mixes more slowly than collapsing
_JUDGED_COLUMNS = 20
_SCOPE_DRAWS = 400
_FULL = 0.05  # of the draws, which fill every cluster
_RECORDS = ("values", "rows", "chance")
_DRIFTED = 0.5  # the adjusted Rand index with the mode's labels


@dataclass(frozen=True, eq=False)
class GibbsTask(ChainTask[State[Any]]):
    """The sampler at work. ``first`` is the state at the search's mode."""

    search: Search
    sampler: Sampler[Any]
    first: State[Any]

    traced = ("weight", "between", "within", "n_clusters")

    @property
    def closing(self) -> float:
        """Labelling the rows by one draw costs about two sweeps of one chain."""
        return 2 * averaged_draws(self.sampler.design.n_rows) / self.runs

    def begin(self, run: int, rng: np.random.Generator) -> Stretch[State[Any]]:
        return self.sweep(self.sampler.dispersed(self.first, rng), 0, 1, self.schedule.warmup)

    def sweep(self, state: State[Any], done: int, steps: int, warmup: int) -> Stretch[State[Any]]:
        state, trace, paths, likelihood = self.sampler.advanced(state, steps, done < warmup)
        series = Drawn(self.sampler, trace, paths).series()
        return Stretch(
            state, {"log_likelihood": likelihood} | series, trace._asdict() | {"paths": paths}
        )

    def packed(self, state: State[Any]) -> dict[str, Any]:
        records = {name: getattr(state, name)._asdict() for name in _RECORDS}
        return records | {"learned": state.learned}

    def unpacked(self, parts: dict[str, Any]) -> State[Any]:
        records = {name: getattr(self.first, name)._replace(**parts[name]) for name in _RECORDS}
        return State(**records, learned=parts["learned"])

    def finish(
        self, states: list[State[Any]], series: Arrays, values: Arrays, progress: Progress
    ) -> MDGMMFit:
        lead = values["paths"].shape[:2]
        *parts, paths = (
            part.reshape(lead[0] * lead[1], *part.shape[2:]) for part in values.values()
        )
        drawn = Drawn(self.sampler, self.first.values._make(parts), paths)
        scope = _sizes(series["n_clusters"], drawn) if drawn.any_size else self._scope(drawn)
        progress = progress.noting(*_acceptance(states), *self._slowest(drawn.trace, lead), scope)
        return drawn.fit(self.search, self.first, series, progress)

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

    def _scope(self, drawn: Drawn) -> Finding:
        some = spaced(len(drawn.paths), min(len(drawn.paths), _SCOPE_DRAWS))
        trace = drawn.trace._make(part[some] for part in drawn.trace)
        matched, modes = replace(drawn, trace=trace, paths=drawn.paths[some]).matched(self.first)
        alike = agreement(cluster_sizes(matched.clusters.T).argmax(axis=1), modes.astype(int))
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
    model = with_encoding(model, data)
    _count_cells(data, encoding_of(model).layout.n_predictors + (model.common_factors or 0))
    search = searched(model, data, engine.search, setup)
    return _task(search, _with_room(model, search.mode) or search.mode, engine)


def reopen(solution: MDGMMSolution) -> GibbsTask:
    """Return the task behind a fit, with the default schedule. Its mode is the fit's own."""
    mode, rng = solution.predictor.estimate, np.random.default_rng(0)
    search = Search.about(solution.started, solution.data, mode, rng)
    search = replace(search, earlier=Earlier(solution, solution.partition(), resumed=True))
    return _task(search, estimate_of(solution.structure, solution.sites), CollapsedGibbs())


def _task(search: Search, mode: Estimate, engine: CollapsedGibbs) -> GibbsTask:
    structure, data = mode.model, search.cells
    cells = _count_cells(data, structure.layout.n_predictors + search.mode.form.shift.shape[1])
    sampler = sampler_of(structure, structure.encoding.design(data.expanded))
    first = sampler.first(mode)
    items = sampler.design.n_rows + sum(part.nbytes for part in first.values) // 2
    work = cells * (structure.architecture.n_paths + 2) * (len(first.rows.latents) + 4) // 2000 + 1
    return GibbsTask(Schedule.of(engine, items, work, _PATIENCE), search, sampler, first)


def _count_cells(data: Cells, each: int) -> int:
    """Count a chain's cells and latents, given a row's, and refuse too many."""
    if (cells := int(data.copies.sum()) * each) > MAX_CELLS:
        raise InputError(
            f"The sampler would hold {cells:,} cells and latents, above its limit of "
            f"{MAX_CELLS:,}. Fit a sample of the rows, or use MCEM."
        )
    return cells


def _with_room(model: MDGMM, mode: Estimate) -> MixtureEstimate | None:
    """Put the mode of "prune" among `max_clusters` clusters under a sparse prior, if it can be."""
    if model.n_clusters != "prune" or not isinstance(mode, MixtureEstimate):
        return None
    given = model.priors.weight_concentration if model.priors else None
    scales = mode.model.scales._replace(weight_concentration=given or SPARSE)
    whole = MixtureEstimate(replace(mode.model, scales=scales), mode.values).padded(
        model.max_clusters
    )
    return whole if whole.model.sparse else None


def _sizes(filled: np.ndarray, drawn: Drawn) -> Finding:
    """Give the posterior of the number of clusters, and say if it presses on the limit."""
    shares, most = np.bincount(filled.ravel()) / filled.size, drawn.sampler.structure.n_clusters
    likely = ", ".join(f"{size} ({shares[size]:.0%})" for size in np.flatnonzero(shares >= 0.005))
    value = f"the draws fill {likely}. On real data this number grows with the rows"
    full = np.mean(filled == most) > _FULL
    return Finding("Number of clusters", value, False if full else None, "Raise max_clusters.")


def _acceptance(states: list[State[Any]]) -> list[Finding]:
    tally = zip(moves.NAMES, np.sum([own.chance.tally for own in states], axis=0), strict=True)
    rates = [
        f"{name} {accepted / proposed:.0%}" for name, (proposed, accepted) in tally if proposed
    ]
    return [Finding("Moves accepted after warm-up", ", ".join(rates))] if rates else []
