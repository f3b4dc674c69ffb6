"""Multiple co-clustering's chains, each of which sets out from an optimum of its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from inference.coclustering.cavi.task import CYCLE, CAVITask
from inference.coclustering.cavi.task import plan as plan_ascent
from inference.coclustering.gibbs.arrays import MOVES, Labels, Moves
from inference.coclustering.gibbs.sampler import Sampler
from inference.coclustering.result.fit import CoClusteringFit
from inference.coclustering.result.sample import Sample
from inference.coclustering.result.solution import CoClusteringSolution
from inference.coclustering.result.summarising import summarise
from inference.core.driver import Driver, Setup
from inference.core.solution import Progress
from inference.diagnostics.partitions import cluster_sizes, co_membership
from inference.engines.cavi import CAVI
from inference.engines.chains import Arrays, ChainTask, Stretch, accepted_moves
from inference.engines.gibbs import CollapsedGibbs
from inference.engines.schedule import Schedule
from ppl_models.coclustering.model import MultipleCoClustering
from ppl_models.data.cells import Cells

_MOST_TURNS = 5  # of CAVI's moves
_WITHIN_REACH = 10.0  # a gain in the bound that a chain would soon make by itself


@dataclass(frozen=True)
class _State:
    seed: int
    labels: Labels
    accepted: np.ndarray  # since warm-up


@dataclass(frozen=True, eq=False)
class GibbsTask(ChainTask[_State]):
    """The sampler at work."""

    ascent: CAVITask
    sampler: Sampler

    traced = ("n_views", "row_clusters")

    def begin(self, run: int, rng: np.random.Generator) -> Stretch[_State]:
        optimum = self.ascent.start(run, rng)
        for _ in range(_MOST_TURNS):
            before, optimum = optimum, self.ascent.advance(optimum, len(CYCLE))
            if optimum.point.bound - before.point.bound < _WITHIN_REACH:
                break
        labels = self.sampler.likeliest(optimum.point.views)
        return self.sweep(
            _State(int(rng.integers(2**63)), labels, np.zeros(len(MOVES), int)), -1, 1, 0
        )

    def sweep(self, state: _State, done: int, steps: int, warmup: int) -> Stretch[_State]:
        trace = self.sampler.run(
            state.labels, Moves(), steps, np.random.default_rng([state.seed, done + 1])
        )
        accepted = state.accepted + trace.accepted * (done >= warmup)
        last = _State(state.seed, Labels(*(part[-1].copy() for part in trace.labels)), accepted)
        series = {"log_density": trace.log_density} | figures(trace.labels)
        return Stretch(last, series, trace.labels._asdict())

    def packed(self, state: _State) -> dict[str, Any]:
        return vars(state) | {"labels": state.labels._asdict()}

    def unpacked(self, parts: dict[str, Any]) -> _State:
        return _State(parts["seed"], Labels(**parts["labels"]), parts["accepted"])

    def finish(
        self, states: list[_State], series: Arrays, values: Arrays, progress: Progress
    ) -> CoClusteringFit:
        rows = values["rows"][:, :, : values["views"].max() + 1]
        sample = Sample(rows.copy(), values["views"], values["clusters"], series)
        ascent = self.ascent
        views = summarise(self.sampler.program, ascent.seeds.statistics, sample)
        progress = progress.noting(accepted_moves(MOVES, [state.accepted for state in states]))
        return CoClusteringFit(
            CoClusteringSolution.of(
                ascent.model, ascent.cells, self.sampler.program, views, progress, sample
            )
        )


def plan(
    model: MultipleCoClustering, data: Cells, engine: CollapsedGibbs, setup: Setup
) -> GibbsTask:
    """Set the sampler to work. A row's update visits a dozen column clusters or so."""
    ascent = plan_ascent(model, data, CAVI(), setup)
    sampler = Sampler.of(ascent.seeds.program, ascent.seeds.statistics)
    features = len(data.schema.features)
    work = len(data) * min(features, 12) // 6 + features + sampler.table.statistics.size // 500
    return GibbsTask(
        Schedule.of(engine, model.max_views * len(data) + 2 * features, work), ascent, sampler
    )


def reopen(solution: CoClusteringSolution) -> GibbsTask:
    """Return the task behind a fit, with the default schedule. Its starts go unused."""
    setup = Setup(np.random.default_rng(0), Driver(1, False), np.random.SeedSequence(0))
    return plan(solution.model, solution.data, CollapsedGibbs(), setup)


def figures(labels: Labels) -> Arrays:
    """Describe (sweep, ...) labels. A figure of the rows is averaged over the features' views."""
    rows = labels.rows[:, : labels.views.max() + 1]
    flat = rows.reshape(-1, rows.shape[2])

    def averaged(by_view: np.ndarray) -> np.ndarray:
        return np.take_along_axis(by_view.reshape(rows.shape[:2]), labels.views, 1).mean(axis=1)

    return {
        "n_views": (cluster_sizes(labels.views) > 0).sum(axis=1),
        "row_clusters": averaged((cluster_sizes(flat) > 0).sum(axis=1)),
        "co_view": co_membership(labels.views),
        "co_membership": averaged(co_membership(flat)),
    }
