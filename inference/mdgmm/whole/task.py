"""The schedule: search on the sample, take EM steps on every row, and then label them all."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from inference.core.driver import Setup
from inference.core.result import Fit, solution_of
from inference.core.solution import Progress
from inference.core.task import Round, Task, steps_to_level
from inference.diagnostics.findings import Finding
from inference.engines.mcem import MCEM
from inference.mdgmm.compiled.arrays import Statistics
from inference.mdgmm.em import Past, climb
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.mcem.plan import searched
from inference.mdgmm.mcem.reporting import agreeing
from inference.mdgmm.predictor import Predictor
from inference.mdgmm.quadrature import base_size
from inference.mdgmm.result.building import Search
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.study.statistics import g2_of
from inference.mdgmm.totals import Totals
from inference.mdgmm.whole import passes
from inference.mdgmm.whole.passes import Counted, Expected
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm.model import MDGMM, is_mixture

_FINER = 0.01  # the tolerance of a step on every row, over that of a step in the search
_LAST_PASSES = 2.5  # a step's worth of time, and the count's


@dataclass(frozen=True, eq=False)
class _Point:
    """Values and their E-step, as `climb` takes them. Each move is a pass over the partitions."""

    task: "WholeTask"
    estimate: Estimate
    sums: Expected

    @property
    def statistics(self) -> Statistics:
        return self.sums.statistics

    @property
    def objective(self) -> float:
        return self.sums.log_likelihood + self.estimate.log_prior(self.sums.rows)

    def moved(self, estimate: Estimate) -> "_Point":
        return self.task.point(estimate)


@dataclass(frozen=True)
class _State:
    estimate: Estimate
    past: Past
    sums: Expected | None = None
    objectives: tuple[float, ...] = ()
    stalls: int = 0
    closing: bool = False  # only the count is left
    counted: Counted | None = None


@dataclass(frozen=True, eq=False)
class WholeTask(Task[_State]):
    """One run, from the mode of the ``search``. A step is one of EM, or at last the count."""

    search: Search
    engine: MCEM
    source: Any  # the Dask frame
    parts: Sequence[Any]

    at_home = True

    @property
    def runs(self) -> int:
        return 1

    def start(self, run: int, rng: np.random.Generator) -> _State:
        estimate = self.search.mode.rotated()
        return _State(estimate, Past.of(estimate))

    def advance(self, state: _State, steps: int) -> _State:
        if state.sums is None:
            first = self.point(state.estimate)
            return replace(state, sums=first.sums, objectives=(first.objective,))
        if state.closing:
            counted = passes.over(self.parts, passes.count, state.estimate, self._centres)
            return replace(state, counted=counted)
        here, past = _Point(self, state.estimate, state.sums), copy.deepcopy(state.past)
        higher = next(itertools.islice(climb(here, past), 1, None), None)
        if higher is None:
            return replace(state, stalls=self.engine.patience)
        stalls = state.stalls + (higher.objective - here.objective <= self._level(state.sums))
        objectives = (*state.objectives, higher.objective)
        return _State(higher.estimate, past, higher.sums, objectives, stalls)

    def review(self, states: dict[int, _State]) -> Round:
        return self.review_within(states, math.inf)

    def review_within(self, states: dict[int, _State], steps: float) -> Round:
        state = states[0]
        if state.counted is not None:
            return Round({})
        if state.sums is None:
            return Round({0: 1}, "a first pass over every row")
        most = self.engine.max_iter + 1 - len(state.objectives)
        ended = state.stalls >= self.engine.patience or most <= 0
        if ended or steps < _LAST_PASSES:
            states[0] = replace(state, closing=True)
            return Round({0: 1}, "labelling every row", 1, hurried=not ended)
        left = (
            steps_to_level(state.objectives, self._level(state.sums), 1, most)
            + self.engine.patience
        )
        return Round({0: 1}, f"objective {state.objectives[-1] / state.sums.rows:.5f}", left)

    def result(self, states: Mapping[int, _State]) -> MDGMMFit:
        state, search = states[0], self.search
        estimate, progress, totals = state.estimate, self._progress(state), None
        if state.counted is not None:
            assert state.sums is not None
            order = self._order(state.counted.sizes)
            estimate = estimate.reported(order)
            parts = (
                state.counted,
                order,
                self._centres,
                self._log_likelihood(state.estimate, state.sums),
            )
            totals = _totals(*parts)
        fit = search.fit(estimate, progress, renumber=totals is None)
        return MDGMMFit(replace(solution_of(fit), totals=totals, source=self.source))

    def point(self, estimate: Estimate) -> _Point:
        """Take the E-step on every row."""
        return _Point(
            self, estimate, passes.over(self.parts, passes.expect, estimate, self._points)
        )

    @property
    def _points(self) -> int:
        """A row's points, which are those with which a long table in memory finishes."""
        return 2 * max(self.engine.points or 0, base_size(self.search.mode.form.linked_axes, 2.5))

    def _log_likelihood(self, estimate: Estimate, sums: Expected) -> float:
        """Remove the bias of a pass's few points, which many points measure on the sample.

        With L the sum over the N rows, that is ``L(few) + N mean(log p(many) - log p(few))``.
        """
        if not estimate.form.linked_axes:
            return sums.log_likelihood
        few = self._on_sample(estimate).sums
        many = Predictor(estimate).log_prob(self.search.cells) @ self.search.cells.copies
        return float(sums.log_likelihood + sums.rows * (many - few.log_likelihood) / few.rows)

    @property
    def _centres(self) -> np.ndarray:
        return np.nanmedian(self.search.cells.values, axis=0)

    def _level(self, sums: Expected) -> float:
        """Return the gain under which a step has stalled. It is so much for each cell."""
        return _FINER * self.engine.tolerance * sums.rows * len(self.search.cells.schema.features)

    def _order(self, sizes: np.ndarray) -> np.ndarray:
        """Number the clusters by their sizes in the whole, but for known classes or a start's."""
        fixed = len(sizes) if self.search.earlier else len(self.search.cells.schema.roles.classes)
        return np.append(np.arange(fixed), fixed + np.argsort(-sizes[fixed:], kind="stable"))

    def _progress(self, state: _State) -> Progress:
        level, steps = state.stalls >= self.engine.patience, max(len(state.objectives) - 1, 0)
        value = f"{'level' if level else 'not yet level'} after {plural(steps, 'iteration')}"
        advice = "Raise max_iter in MCEM." if steps >= self.engine.max_iter else "Raise time_limit."
        findings = [Finding("Objective", f"{value} on every row", level, advice, warns=True)]
        sample = f"a sample of {len(self.search.cells):,} rows"
        if state.counted is None:
            value = (
                f"the fit stopped before it had labelled them all, so its figures are of {sample}"
            )
            findings.append(Finding("Rows", value, False, "Its labels still cover every row."))
        else:
            value = (
                "the parameters, sizes, profiles and statistics are from every row. The search, "
                f"the plots, the checks and any rows that are named are from {sample}"
            )
            findings.append(Finding("Rows", value))
        if (starts := self.search.starts) is not None and len(starts) > 1:
            findings += [agreeing(starts)] * (state.estimate.model.n_clusters > 1)
        objectives = state.objectives or (self._on_sample(state.estimate).objective,)
        history = pd.DataFrame({"step": range(len(objectives)), "objective": objectives})
        return Progress(
            history, level, tuple(findings), state.sums.rows if steps and state.sums else None
        )

    def _on_sample(self, estimate: Estimate) -> _Point:
        cells = self.search.cells
        sums = passes.expect(cells.take(cells.copies > 0), estimate, self._points)
        return _Point(self, estimate, sums)


def plan(model: MDGMM, data: Cells, engine: MCEM, setup: Setup) -> WholeTask:
    """Search on the sample, which is the ``data``, and set EM to work on all the rows."""
    if not is_mixture(model):
        raise InputError(
            "A Dask frame is fitted whole by the default model and by latent classes, and not by "
            "the layered model. Fit that to frame.sample(frac=0.01).compute()."
        )
    if setup.start is not None and not isinstance(setup.start, Fit):
        raise InputError(
            "For a Dask frame, start must be an earlier fit, not a label for each row."
        )
    assert setup.shards is not None
    search, frame = searched(model, data, engine, setup).numbered(), setup.shards.frame
    used = frame[data.schema.sources]  # Parquet's others stay unread
    return WholeTask(search, engine, frame, used.to_delayed())


def _totals(counted: Counted, order: np.ndarray, centres: np.ndarray, likelihood: float) -> Totals:
    patterns = counted.patterns
    g2 = math.nan if patterns is None else g2_of(*patterns[["count", "log_prob"]].to_numpy().T)
    columns = tuple(own[order] for own in counted.columns)
    figures = likelihood, counted.entropy, g2, counted.known, counted.wild
    return Totals(counted.sizes[order], counted.expected[order], columns, centres, *figures)
