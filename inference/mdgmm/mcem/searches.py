"""The searches of one table, for any number of clusters. None depends on the others."""

import copy
from dataclasses import fields, replace

import numpy as np

from inference.core.driver import Setup
from inference.engines.mcem import MCEM
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point
from inference.mdgmm.estimate import Estimate
from inference.mdgmm.evidence import split_scores
from inference.mdgmm.mcem.run import Run, run_stage
from inference.mdgmm.mcem.starts import Start, draw_starts
from inference.mdgmm.mcem.task import ROUND, MCEMTask
from inference.mdgmm.models import first_estimate
from inference.mdgmm.selection import useful_factors, without_idle_factors
from inference.mdgmm.starts.partitions import Partitions
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError
from ppl_models.mdgmm.deep.structure import Layered
from ppl_models.mdgmm.defaults import MOST_COMMON_FACTORS
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import (
    MDGMM,
    one_cluster_like,
    resolve,
    structure_of,
    with_encoding,
    with_sizes,
)
from ppl_models.model import revised

_SEARCH_ROWS = 2000


class Searches:
    """A model's encoding, its rows in a random order, and its fits of one cluster."""

    def __init__(self, model: MDGMM, cells: Cells, engine: MCEM, setup: Setup) -> None:
        self.model, self.cells, self.engine, self.setup = (
            with_encoding(model, cells),
            cells,
            engine,
            setup,
        )
        used = cells.take(setup.rng.permutation(np.flatnonzero(cells.masses))[: engine.max_rows])
        encoding = structure_of(self._resolved(1)).encoding
        self._design, self._seed = (
            encoding.design(used.values, used.weights),
            int(setup.rng.integers(2**62)),
        )
        self._heads: dict[int, Distinct] = {}
        self._continua: dict[int, Run] = {}

    @property
    def free(self) -> bool:
        """Whether this is the default model, with its number of factors left to the search."""
        mixture = isinstance(structure_of(self._resolved(1)), FactorMixture)
        return mixture and self.model.common_factors is None

    def independence(self, task: MCEMTask) -> float:
        """Return the evidence a row of one cluster with no factors, on a task's search rows."""
        structure = task.starts[0].model
        assert isinstance(structure, FactorMixture)
        labels, rng = np.zeros(len(task.first_rows), int), np.random.default_rng(0)
        run = Run(first_estimate(structure.resized(1, 0), task.partitions, labels, rng))
        return run_stage(run, task.search_rows, ROUND, task.engine).score.evidence

    def continuing(self, estimate: Estimate) -> MCEMTask:
        """Return the search whose only start is some values of this model."""
        task, given = self.task(size := estimate.model.n_clusters), estimate.model
        wanted = structure_of(task.model)
        if self.free and isinstance(wanted, FactorMixture) and isinstance(given, FactorMixture):
            wanted = wanted.resized(size, given.common_factors)
        if task.model.prune and isinstance(wanted, Layered) and isinstance(given, Layered):
            wanted = replace(wanted, architecture=given.architecture)
        same = type(wanted) is type(given) and all(
            getattr(wanted, own.name) == getattr(given, own.name) for own in fields(given)
        )
        if not same or self.model.n_clusters not in ("auto", "prune", size):
            raise InputError(
                f"start is a fit with {plural(size, 'cluster')}, of another model or table. "
                "It must be a fit of this model to this table, such as one of result.alternatives."
            )
        start = Start(given, np.zeros(0, int), estimate=estimate)
        return replace(task, model=with_sizes(task.model, given), starts=(start,))

    def task(self, size: int) -> MCEMTask:
        """Return the search for so many clusters."""
        model, rng = self._resolved(size), np.random.default_rng([self._seed, size])
        structure = structure_of(model)
        partitions = Partitions.of(structure.encoding, self._design, size, rng)
        first = partitions.design.n_rows
        rows = (
            self._head(first),
            self._head(max(first, _SEARCH_ROWS)),
            self._head(self._design.n_rows),
        )
        task = MCEMTask(model, self.cells, self.engine, partitions, (), *rows)

        continuum = self._continuum(task, size if size > 1 else MOST_COMMON_FACTORS)
        if isinstance(structure, FactorMixture) and self.free and model.prune:
            # Too few factors would leave the rest for clusters to stand in for.
            useful = continuum.estimate.form.shift.shape[1]
            structure = structure.resized(size, max(structure.common_factors, useful))
        starts = draw_starts(structure, partitions, self.engine.starts, bool(model.prune), rng)
        return replace(
            task, model=with_sizes(model, structure), starts=starts, alone=continuum.score
        )

    def run(self, task: MCEMTask) -> dict[int, Run]:
        """Run a search as `fit` would run it."""
        title = f"Trying {plural(task.starts[0].model.n_clusters, 'cluster')}"
        return self.setup.driver.run(task, copy.deepcopy(self.setup.run_seed), title, watched=False)

    def _resolved(self, size: int) -> MDGMM:
        return resolve(revised(self.model, n_clusters=size), self.cells)

    def _head(self, rows: int) -> Distinct:
        if (rows := min(rows, self._design.n_rows)) not in self._heads:
            self._heads[rows] = Distinct.of(self._design.head(rows))
        return self._heads[rows]

    def _continuum(self, task: MCEMTask, most: int) -> Run:
        """Fit the default model's single cluster, with what it needs of up to ``most`` factors."""
        model = resolve(one_cluster_like(task.model), self.cells)
        structure = structure_of(model)
        assert isinstance(structure, FactorMixture)
        factors = min(most, MOST_COMMON_FACTORS, len(self.cells.schema.features) // 2)
        factors = max(structure.common_factors, factors)
        if factors not in self._continua or self._continua[factors].rows != len(task.search_rows):
            start = Start(structure.resized(1, factors), np.zeros(len(task.first_rows), int))
            own = replace(task, model=model, engine=MCEM(), starts=(start,), rows=None)
            run = self.run(own)[0]
            point = Point.of(run.estimate, own.search_rows.design)
            if run.score.stages and (smaller := without_idle_factors(point)):
                run = run_stage(
                    replace(run, estimate=smaller), own.search_rows, ROUND, own.engine, last=True
                )
            if run.score.stages and useful_factors(point)[1].any():  # an idle one copies a column
                camps = split_scores(run.estimate, own.search_rows)
                run = replace(run, score=replace(run.score, camps=camps))
            self._continua[factors] = run
        return self._continua[factors]
