"""The MDGMM's chains, which set out from the mode that MCEM finds."""

from dataclasses import dataclass

import numpy as np

from inference.core.driver import Setup
from inference.core.result import solution_of
from inference.core.solution import Progress
from inference.diagnostics.chains import LEAST_DRAWS, LEAST_ESS, ess
from inference.diagnostics.findings import Finding
from inference.diagnostics.partitions import agreement, co_membership
from inference.engines.chains import Arrays, ChainTask, Stretch
from inference.engines.gibbs import CollapsedGibbs
from inference.engines.mcem import MCEM
from inference.engines.schedule import Schedule
from inference.mdgmm.gibbs.alignment import aligned, renamed
from inference.mdgmm.gibbs.binding import Binding
from inference.mdgmm.gibbs.compiled.arrays import NOISE, OFFSET, SLOPE, SPREAD, Values
from inference.mdgmm.gibbs.sampler import State
from inference.mdgmm.mcem.plan import plan as plan_race
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.result.sample import Sample
from inference.mdgmm.result.solution import MDGMMSolution
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, show
from ppl_models.mdgmm.model import MDGMM

MAX_CELLS = 25_000_000  # rows times predictors; a chain holds four numbers for each
_JUDGED_COLUMNS = 20
_DRIFTED = 0.5  # the adjusted Rand index with the mode's labels


@dataclass(frozen=True, eq=False)
class GibbsTask(ChainTask[State]):
    """The sampler at work. ``constant`` is the part of the log-likelihood that has no parameter."""

    race: MCEMTask
    mode: MDGMMSolution
    binding: Binding
    first: State
    constant: float

    traced = ("weight", "between", "within")

    def begin(self, run: int, rng: np.random.Generator) -> Stretch[State]:
        return self.sweep(self.first.dispersed(self.binding, rng), 0, 1)

    def sweep(self, state: State, done: int, steps: int) -> Stretch[State]:
        learns = done < self.schedule.warmup
        state, values, paths, likelihood = state.advanced(self.binding, steps, learns)
        series = {"log_likelihood": likelihood + self.constant} | self._series(values, paths)
        return Stretch(state, series, values._asdict() | {"paths": paths})

    def finish(
        self, states: list[State], series: Arrays, values: Arrays, progress: Progress
    ) -> MDGMMFit:
        binding, first, lead = self.binding, self.first, values["paths"].shape[:2]
        *parts, paths = (
            part.reshape(lead[0] * lead[1], *part.shape[2:]) for part in values.values()
        )
        found = aligned(binding, Values(*parts), paths, first.values, first.rows.paths)
        cluster = binding.sizes.components["tail_1"].astype(np.int16)

        def sample(order: np.ndarray) -> Sample:
            names = {"tail_1": np.tile(np.argsort(order), (len(paths), 1))}
            own, moved = renamed(binding, *found, names)
            sites = {n: v.reshape(*lead, *v.shape[1:]) for n, v in binding.sites(own).items()}
            figures = {name: figure for name, figure in series.items() if figure.ndim == 2}
            return Sample(sites, cluster[moved].reshape(*lead, -1), figures)

        progress = progress.noting(*self._slowest(found[0], lead), self._scope(cluster[found[1]]))
        return self.race.built(self.mode.predictor.parameters, progress, self.mode.starts, sample)

    def _series(self, values: Values, paths: np.ndarray) -> Arrays:
        """Describe each sweep by numbers that no rotation, scaling or relabelling changes."""
        binding, sizes, series = self.binding, self.binding.sizes, {}
        by_path = binding.by_path(values.weights)
        weights = by_path.reshape(len(paths), sizes.n_clusters, -1).sum(axis=2)
        if sizes.n_clusters > 1:
            series["largest_weight"], series["smallest_weight"] = weights.max(1), weights.min(1)
            series["co_membership"] = co_membership(sizes.components["tail_1"][paths])
        if binding.shrunk:
            read = slice(binding.axes, binding.spans["links"].stop)
            theta, prior = values.theta[:, :, read], binding.graph.precisions[read]
            offsets = theta[..., OFFSET] - weights[:, None] @ theta[..., OFFSET]
            if sizes.n_clusters > 1:
                series["variance_between"] = (weights * (offsets**2 @ prior[:, SPREAD])).sum(axis=1)
            if binding.axes:
                series["variance_within"] = (theta[:, 0, :, :OFFSET] ** 2).sum(2) @ prior[:, SLOPE]
        if sizes.emitter:
            series["variance_of_noise"] = self._noise(values).mean(axis=1)
        return series

    def _noise(self, values: Values) -> np.ndarray:
        """Return each (draw, continuous column)'s mean noise variance."""
        binding, emitter = self.binding, str(self.binding.sizes.emitter)
        groups = binding.graph.component[list(binding.shapes).index(emitter)]
        shares = binding.by_path(values.weights) @ np.eye(values.theta.shape[1])[groups]
        return np.einsum("dg,dgc->dc", shares, values.theta[:, :, binding.spans[emitter], NOISE])

    def _slowest(self, values: Values, lead: tuple[int, ...]) -> list[Finding]:
        """Judge the least noise variances, which the factors pin so that they move slowly."""
        if not self.binding.sizes.emitter or lead[1] < LEAST_DRAWS:
            return []
        noise, encoding = self._noise(values).reshape(*lead, -1), self.mode.program.encoding
        least = np.argsort(noise.mean(axis=(0, 1)))[:_JUDGED_COLUMNS]
        size, at = min((ess(noise[..., at]), at) for at in least)
        name = show(encoding.schema.names[list(encoding.continuous)[at]])
        value = "the stopping rule watches their mean. "
        value += f"The slowest, that of {name}, has an ESS of {size:,.0f}"
        advice = "Give draws in CollapsedGibbs if you need that variance's own interval."
        return [
            Finding(
                "Single noise variances", value, None if size >= LEAST_ESS / 2 else False, advice
            )
        ]

    def _scope(self, clusters: np.ndarray) -> Finding:
        counts = [(clusters == k).sum(axis=0) for k in range(self.binding.sizes.n_clusters)]
        alike = agreement(np.argmax(counts, axis=0), self.mode.partition())
        return Finding(
            "Scope",
            "the chains sample the architecture that MCEM chose, from dispersed starts about its "
            "mode, so other sizes and far modes go unseen. Their labels agree with MCEM's at an "
            f"adjusted Rand index of {alike:.2f}",
            None if alike >= _DRIFTED else False,
            "The data do not hold that mode's groups in place, so trust neither set of labels far.",
        )


def plan(model: MDGMM, data: Cells, engine: CollapsedGibbs, setup: Setup) -> GibbsTask:
    """Fit by MCEM, and set the sampler to work on what it chose."""
    if not model.regularised:
        raise InputError(
            "With regularised=False there are no priors, and so no posterior to sample."
        )
    race = plan_race(model, data, MCEM(), setup)
    mode = solution_of(race.result(setup.driver.run(race, setup.run_seed, "MCEM", watched=False)))
    program = mode.program
    binding = Binding(program.architecture, program.encoding.layout, program.separation, len(data))
    if (cells := len(data) * len(binding.graph.predictors)) > MAX_CELLS:
        raise InputError(
            f"The sampler would hold {cells:,} cells and latents, above its limit of "
            f"{MAX_CELLS:,}. Fit a sample of the rows, or use MCEM."
        )
    table = binding.units.rows(program.encoding.design(data.values))
    first = State.at_mode(binding, mode.predictor, table)
    items = len(data) + sum(part.nbytes for part in first.values) // 2
    work = cells * (program.architecture.n_paths + 2) * (binding.axes + 4) // 2000 + 1
    schedule = Schedule.of(engine, items, work)
    return GibbsTask(schedule, race, mode, binding, first, float(table.constant.sum()))
