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
        self.least = max(len(searches.cells.schema.roles.classes), 1)
        self.lines: dict[int, dict[str, float]] = {}

    def size(self, size: int) -> Size | None:
        """Fit a size, unless it is over the limit or the fit must stop. The first always counts."""
        driver, first = self.searches.setup.driver, size == self.least
        if size not in self.sizes and size <= self.most and (first or not driver.must_stop()):
            task = self.searches.task(size)
            states = self.searches.run(task)
            if first or not driver.stopped:
                self._record(size, replace(task, done=states), states[task.leader(states)])
        return self.sizes.get(size)

    def _record(self, size: int, task: MCEMTask, winner: Run) -> None:
        one = self.sizes[1].verdict.score if 1 in self.sizes else task.alone
        if self.searches.free and one.evidence > task.alone.evidence:
            # The fit of one cluster is finished, and so is the fairer rival.
            task = replace(task, alone=replace(one, camps=task.alone.camps))
        verdict = Verdict.of(winner.estimate, task.search_rows, task.alone)
        line = evidence_line(winner.estimate, task.cells, verdict)
        if self.searches.classical:
            first = self.lines.get(self.least, line)
            gain = (first["bic"] - line["bic"]) / (2 * task.cells.masses.sum())
            own = Size(verdict, gain, True)
        elif self.searches.free:
            classes = task.ballot(task.done or {}).classes
            own = Size.beside_continuum(verdict, classes, self.searches.independence(task))
        else:
            own = Size.beside(verdict, self.sizes[self.least].verdict if self.sizes else verdict)
        self.tasks[size], self.lines[size], self.sizes[size] = task, line, own

    def winner(self, size: int) -> Run:
        """Return a size's winner."""
        states = self.tasks[size].done or {}
        return states[self.tasks[size].leader(states)]

    def alternatives(self, size: int) -> list[Run]:
        """Return a size's own alternatives."""
        others = self.tasks[size].runners_up(self.tasks[size].done or {})
        ranked = ((run, run.score.labels) for run in others)
        return selection.alternatives(self.winner(size).score.labels, ranked)


def choose_size(searches: Searches, most: int) -> MCEMTask:
    """Return the chosen size's finished search, with the evidence and the other sizes' modes."""
    tried = _Tried(searches, most)
    rule = selection.choose_by_bic if searches.classical else selection.choose_size
    chosen, gains = rule(tried.size, tried.least)
    if tried.least < chosen == searches.model.max_clusters:
        warn(f"The evidence was still rising at {most} clusters. Raise max_clusters to try more.")
    table = pd.DataFrame(list(tried.lines.values()), pd.Index(list(gains), name="n_clusters"))
    table["chosen"], table["net_gain"] = table.index == chosen, list(gains.values())
    candidates = list(gains) if searches.classical else selection.candidates(tried.sizes)
    table["candidate"] = table.index.isin(candidates)
    sizes = sorted(set(gains) - {1, chosen}, key=lambda size: -gains[size])
    own, winners = tried.alternatives(chosen), [tried.winner(size) for size in sizes]
    return replace(tried.tasks[chosen], evidence=table, others=(*own[:1], *winners, *own[1:]))
