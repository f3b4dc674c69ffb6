"""The searches of one table, for any number of clusters. None depends on the others."""

import copy
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from inference.core.driver import Setup
from inference.engines.mcem import MCEM
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point
from inference.mdgmm.evidence import split_scores
from inference.mdgmm.mcem.classes import ClassesTask
from inference.mdgmm.mcem.given import Given
from inference.mdgmm.mcem.run import Run, run_stage
from inference.mdgmm.mcem.starts import Start, draw_starts, starts_at
from inference.mdgmm.mcem.task import ROUND, MCEMTask
from inference.mdgmm.models import first_estimate
from inference.mdgmm.selection import without_idle_factors
from inference.mdgmm.starts.labelled import grown, obeying
from inference.mdgmm.starts.partitions import Partitions
from inference.text import plural
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.defaults import MOST_COMMON_FACTORS, MOST_COPIES
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture
from ppl_models.mdgmm.model import (
    MDGMM,
    Structure,
    one_cluster_like,
    resolve,
    structure_of,
    with_encoding,
    with_sizes,
)
from ppl_models.model import revised

_SEARCH_ROWS = 2000
_LEADING = 20  # labelled rows of each cluster, which every stage of a search sees


class Searches:
    """A model's encoding, its rows in a random order, and its fits of one cluster.

    ``labels`` are any that the user gave, as a start, with -1 for the other rows.
    """

    def __init__(
        self,
        model: MDGMM,
        cells: Cells,
        engine: MCEM,
        setup: Setup,
        labels: np.ndarray | None = None,
    ) -> None:
        self.model, self.cells = with_encoding(model, cells), cells
        self.engine, self.setup = engine, setup
        self._one = self.structure(1)
        self._rows = _shuffled(cells, labels, setup.rng)[: engine.max_rows]
        used = cells.once(self._rows)
        self._design = self._one.encoding.design(used, used.masses)
        self._seed = int(setup.rng.integers(2**62))
        self._heads: dict[int, Distinct] = {}
        self._continua: dict[int, Run] = {}
        self._independence: dict[int, float] = {}

    @property
    def mixture(self) -> bool:
        """Whether this is a factor mixture, and not the layered model."""
        return isinstance(self._one, FactorMixture)

    @property
    def free(self) -> bool:
        """Whether this is the default model, with its number of factors left to the search."""
        return self.mixture and self.model.common_factors is None

    @property
    def classical(self) -> bool:
        """Whether these are latent classes by maximum likelihood."""
        return isinstance(self._one, FactorMixture) and self._one.classical

    def independence(self, task: MCEMTask) -> float:
        """Return the evidence a row of one cluster with no factors, on a task's search rows."""
        if (rows := len(task.search_rows)) not in self._independence:
            assert isinstance(self._one, FactorMixture)
            labels, rng = np.zeros(len(task.first_rows), int), np.random.default_rng(0)
            run = Run(first_estimate(self._one.resized(1, 0), task.partitions, labels, rng))
            score = run_stage(run, task.search_rows, ROUND, task.engine).score
            self._independence[rows] = score.evidence
        return self._independence[rows]

    def structure(self, size: int) -> Structure:
        """Return the model with so many clusters, and the default priors of that number."""
        return structure_of(self._resolved(size))

    def task(self, size: int, every_factor: bool = False) -> MCEMTask:
        """Return the search for so many clusters. With ``every_factor``, no start has fewer."""
        task, structure, rng = self._without_starts(size)
        simpler = bool(task.model.prune) and not every_factor
        starts = draw_starts(structure, task.partitions, self.engine.starts, simpler, rng)
        return replace(task, starts=starts)

    def continuing(self, given: Given) -> MCEMTask:
        """Return the search that sets out from the user's start alone.

        An earlier fit gives its values if they are this model's on these columns. Otherwise it
        gives its labels, and its number of factors.
        """
        task, structure, rng = self._without_starts(given.size)
        partitions, simpler = task.partitions, bool(task.model.prune)
        labels = given.labels[self._rows[: partitions.design.n_rows]]
        free = partitions.scattered(given.size, rng)
        clusters = grown(partitions.scores, labels, free)
        clusters = obeying(clusters, partitions.design.known, given.size)
        task = replace(task, wanted=np.where(labels < 0, -1, clusters), earlier=given.earlier)
        if given.earlier is None:
            return replace(task, starts=starts_at(structure, clusters, simpler))
        estimate = given.earlier.solution.predictor.estimate
        old = estimate.model
        if self.free and isinstance(structure, FactorMixture) and isinstance(old, FactorMixture):
            most = len(self.cells.schema.features) - 1
            least = 1 if given.size == 1 else 0  # the tail keeps an axis
            structure = structure.resized(given.size, max(min(old.common_factors, most), least))
        elif given.earlier.solution.started == task.model:  # then any pruning is already done
            structure = replace(old, encoding=structure.encoding)
        same = type(structure) is type(old) and all(
            getattr(structure, own.name) == getattr(old, own.name) for own in fields(old)
        )
        start = Start(structure, clusters, estimate=estimate if same else None)
        return replace(task, model=with_sizes(task.model, structure), starts=(start,))

    def run(self, task: MCEMTask) -> dict[int, Run]:
        """Run a search as `fit` would run it."""
        title = f"Trying {plural(task.starts[0].model.n_clusters, 'cluster')}"
        return self.setup.driver.run(task, copy.deepcopy(self.setup.run_seed), title, watched=False)

    def _without_starts(self, size: int) -> tuple[MCEMTask, Structure, np.random.Generator]:
        model, rng = self._resolved(size), np.random.default_rng([self._seed, size])
        structure = structure_of(model)
        partitions = Partitions.of(structure.encoding, self._design, size, rng)
        first, settings = partitions.design.n_rows, (model, self.cells, self.engine, partitions, ())
        if self.classical:
            rows = self._head(self._design.n_rows)
            return ClassesTask(*settings, rows, rows, self._last_rows), structure, rng
        task = MCEMTask(
            *settings, self._head(first), self._head(max(first, _SEARCH_ROWS)), self._last_rows
        )
        continuum = self._continuum(task, size if size > 1 else MOST_COMMON_FACTORS)
        if isinstance(structure, FactorMixture) and self.free and model.prune:
            # Too few factors would leave the rest for clusters to stand in for.
            useful = continuum.estimate.form.shift.shape[1]
            structure = structure.resized(size, max(structure.common_factors, useful))
        task = replace(task, model=with_sizes(model, structure), alone=continuum.score)
        return task, structure, rng

    def _resolved(self, size: int) -> MDGMM:
        return resolve(revised(self.model, n_clusters=size), self.cells)

    def _head(self, rows: int) -> Distinct:
        if (rows := min(rows, self._design.n_rows)) not in self._heads:
            self._heads[rows] = Distinct.of(self._design.head(rows))
        return self._heads[rows]

    @cached_property
    def _last_rows(self) -> Distinct:
        """The rows on which a winner finishes.

        They are all the table's for maximum likelihood, or if counts alone made them too many.
        """
        rows = self.cells.take(self.cells.masses > 0)
        short = len(rows) <= (self.engine.max_rows or len(rows))
        if self._design.n_rows < rows.copies.sum() and (short or self.classical):
            return Distinct.of(self._one.encoding.design(rows, rows.masses))
        return self._head(self._design.n_rows)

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
            self._continua[factors] = _settled(run, own) if run.score.stages else run
        return self._continua[factors]


def _settled(run: Run, task: MCEMTask) -> Run:
    """Drop a continuum's idle factors, and look for camps in its scores."""
    smaller, useful = without_idle_factors(Point.of(run.estimate, task.search_rows.design))
    if smaller is not None:
        run = replace(run, estimate=smaller)
        run = run_stage(run, task.search_rows, ROUND, task.engine, last=True)
    if not useful:  # an idle factor only copies a column
        return run
    return replace(
        run, score=replace(run.score, camps=split_scores(run.estimate, task.search_rows))
    )


def _shuffled(cells: Cells, labels: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Return each copy's row in a random order, but with some labelled rows of each class first."""
    rows = cells.copied_rows(MOST_COPIES)
    rows = rng.permutation(rows[cells.masses[rows] > 0])
    leading = np.zeros(len(rows), bool)
    for own in (given[rows] for given in (cells.known, labels) if given is not None):
        for label in range(own.max() + 1):
            leading[np.flatnonzero(own == label)[:_LEADING]] = True
    return np.append(rows[leading], rows[~leading])
