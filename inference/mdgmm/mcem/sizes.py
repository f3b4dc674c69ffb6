"""Chooses the number of clusters, by a short race at each size.

Where the model fits a table, the evidence has a clear peak. On a real table it keeps creeping up,
because further clusters mend the model's faults. There each cluster past the second has a price.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from inference.core.driver import Setup
from inference.mdgmm.evidence import MOST_CONFUSION, Score, Verdict
from inference.mdgmm.mcem.run import Run
from inference.mdgmm.mcem.starts import Start, distinct
from inference.mdgmm.mcem.task import MCEMTask
from inference.text import plural
from ppl_models.mdgmm.model import Structure

PRICE = 0.12  # nats a row
PATIENCE = 2  # sizes in a row that gain nothing clear, before the search ends
_SPLITS, _FRESH = 2, 4  # starts at each size


def winner(task: MCEMTask, setup: Setup) -> Run:
    """Run a race that is not the fit's own."""
    title = f"Trying {plural(task.starts[0].model.n_clusters, 'cluster')}"
    states = setup.driver.run(task, setup.search_seed, title, watched=False)
    return states[task.leader(states)]


def search(
    task: MCEMTask, sizes: Structure, alone: Run, most: int, free: bool, setup: Setup
) -> tuple[pd.DataFrame, np.ndarray]:
    """Try 1, 2, ... clusters, and return each size's evidence and the chosen one's partition.

    Each size starts from the last one's clusters with one of them halved, and afresh.
    """
    partitions, cap = task.partitions, task.engine.starts or _FRESH
    scores: list[Score] = []
    lines: list[dict[str, float]] = []
    for size in range(1, most + 1):
        firsts = [partitions.draw(size, at, setup.rng) for at in range(min(_FRESH, cap, size**3))]
        if size > 2:
            last = scores[-1].labels[: len(partitions.scores)]
            firsts += [partitions.split(last, size, rank, setup.rng) for rank in range(_SPLITS)]
        race = replace(task, starts=distinct(Start(sizes.resized(size), first) for first in firsts))
        try:
            run = alone if size == 1 and free else winner(race, setup)
            if not (setup.driver.interrupted and lines):
                verdict = Verdict.of(run.estimate, task.search_rows, task.alone)
                evidence = task.alone.evidence + verdict.gain if free else run.score.evidence
                lines.append(verdict.line())
                scores.append(replace(run.score, evidence=evidence))
        except KeyboardInterrupt:
            if not scores:
                raise
            setup.driver.interrupted = True
        recent = range(max(len(scores) - PATIENCE, 0), len(scores))
        if setup.driver.interrupted or not any(_clear(scores, lines, at) for at in recent):
            break
    table = pd.DataFrame(lines[: len(scores)], pd.RangeIndex(1, len(scores) + 1, name="n_clusters"))
    gains = _net_gains(scores, lines)
    labels = scores[gains.argmax()].labels[: len(partitions.scores)]
    table = table.assign(chosen=table.index == gains.argmax() + 1, net_gain=gains)
    return table, labels if len(labels) else np.zeros(len(task.first_rows), int)


def _clear(scores: list[Score], lines: list[dict[str, float]], at: int) -> bool:
    """Whether a size gains on the last: its price, or two standard errors without overlap."""
    if not at or scores[at].lead(scores[at - 1], 0) > PRICE:
        return True
    return scores[at].lead(scores[at - 1], 2) > 0 and lines[at]["confusion"] <= MOST_CONFUSION


def _net_gains(scores: list[Score], lines: list[dict[str, float]]) -> np.ndarray:
    gains = np.array([0.0, *(score.lead(scores[0], 0) for score in scores[1:])])
    if _clear(scores, lines, int(gains.argmax())) and gains.argmax() < len(gains) - PATIENCE:
        return gains
    return gains - PRICE * (np.arange(len(gains)) - 1).clip(0)
