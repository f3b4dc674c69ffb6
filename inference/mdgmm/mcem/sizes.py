"""Fits each number of clusters that `selection.choose_size` asks for, and tabulates them."""

from dataclasses import replace

import pandas as pd

from inference.mdgmm import selection
from inference.mdgmm.evidence import Verdict
from inference.mdgmm.mcem.run import Run
from inference.mdgmm.mcem.searches import Searches
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.result.building import evidence_line
from inference.mdgmm.selection import Size
from ppl_models.errors import warn


class _Tried:
    """The finished searches, by size. Each is the one that `fit` runs when given that size."""

    def __init__(self, searches: Searches, most: int) -> None:
        self.searches, self.most = searches, most
        self.tasks: dict[int, MCEMTask] = {}
        self.sizes: dict[int, Size] = {}
        self._one: Verdict
        self.lines: dict[int, dict[str, float]] = {}

    def size(self, size: int) -> Size | None:
        """Fit a size, unless it is over the limit or Ctrl-C has come."""
        driver = self.searches.setup.driver
        if size not in self.sizes and size <= self.most and not (driver.interrupted and size > 1):
            try:
                task = self.searches.task(size)
                states = self.searches.run(task)
                if size == 1 or not driver.interrupted:
                    self._record(size, replace(task, done=states), states[task.leader(states)])
            except KeyboardInterrupt:
                if size == 1:
                    raise
                driver.interrupted = True
        return self.sizes.get(size)

    def _record(self, size: int, task: MCEMTask, winner: Run) -> None:
        if size > 1 and self.searches.free and self._one.score.evidence > task.alone.evidence:
            # The fit of one cluster is finished, and so is the fairer rival.
            task = replace(task, alone=replace(self._one.score, camps=task.alone.camps))
        verdict = Verdict.of(winner.estimate, task.search_rows, task.alone)
        line = evidence_line(winner.estimate, task.cells, verdict)
        if size == 1:
            self._one = verdict
        if self.searches.free:
            classes = task.ballot(task.done or {}).classes
            own = Size.beside_continuum(verdict, classes, self.searches.independence(task))
        else:
            own = Size.beside(verdict, self._one)
        self.tasks[size], self.lines[size], self.sizes[size] = task, line, own

    def ranked(self, size: int) -> list[Run]:
        """Return a size's winner, and then its alternatives."""
        task, states = self.tasks[size], self.tasks[size].done or {}
        winner = states[task.leader(states)]
        others = ((run, run.score.labels) for run in task.runners_up(states))
        return [winner, *selection.alternatives(winner.score.labels, others)]


def choose_size(searches: Searches, most: int) -> MCEMTask:
    """Return the chosen size's finished search, with the evidence and the other sizes' modes."""
    tried = _Tried(searches, most)
    chosen, gains = selection.choose_size(tried.size)
    if 1 < chosen == searches.model.max_clusters:
        warn(f"The evidence was still rising at {most} clusters. Raise max_clusters to try more.")
    table = pd.DataFrame(list(tried.lines.values()), pd.Index(list(gains), name="n_clusters"))
    table["chosen"], table["net_gain"] = table.index == chosen, list(gains.values())
    table["candidate"] = table.index.isin(selection.candidates(tried.sizes))
    sizes = sorted(set(gains) - {1, chosen}, key=lambda size: -gains[size])
    own, winners = tried.ranked(chosen)[1:], [tried.ranked(size)[0] for size in sizes]
    return replace(tried.tasks[chosen], evidence=table, others=(*own[:1], *winners, *own[1:]))
