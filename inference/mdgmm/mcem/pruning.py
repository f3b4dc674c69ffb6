"""``"prune"`` for the factor mixture: from the most clusters down, by deleting or merging one.

A prior alone does not empty a mode's spare clusters, since each still fits its own rows a little
better. So every size is reached from the one above, and the evidence chooses among them.
"""

from dataclasses import replace

import numpy as np

from inference.mdgmm import selection
from inference.mdgmm.expectation import e_step
from inference.mdgmm.factor_mixture.estimate import MixtureEstimate
from inference.mdgmm.mcem.run import Run, run_stage
from inference.mdgmm.mcem.searches import Searches
from inference.mdgmm.mcem.starts import Start
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.models import first_estimate
from ppl_models.mdgmm.factor_mixture.structure import FactorMixture


def pruned(searches: Searches, most: int) -> MCEMTask:
    """Return the search that finishes the size with the highest evidence."""
    task, driver = searches.task(most, every_factor=True), searches.setup.driver
    states = searches.run(replace(task, rows=None))
    path, classes = [states[task.leader(states)]], len(searches.cells.schema.roles.classes)
    with driver.bar("Pruning", total=most - max(classes, 1)) as bar:
        while path[-1].estimate.model.n_clusters > max(classes, 1) and not driver.must_stop():
            path.append(driver.once(lambda: _one_fewer(path[-1], task, searches, classes)))
            bar.update()
    best = path[selection.choose_pruned([run.score for run in path])].estimate
    return replace(task, starts=(Start(best.model, np.zeros(0, int), estimate=best),))


def _one_fewer(run: Run, task: MCEMTask, searches: Searches, classes: int) -> Run:
    """Try deleting the cluster that is missed least, and merging the two that share most rows.

    The merged partition starts afresh, which gives back any factor that clusters stood in for.
    """
    old, design = run.estimate, task.partitions.design
    assert isinstance(old, MixtureEstimate)
    size = old.model.n_clusters
    model = searches.structure(size - 1)
    assert isinstance(model, FactorMixture)
    model, numbers = model.resized(size - 1, old.model.common_factors), np.arange(size)
    shares = e_step(old.form, design).probabilities(numbers)

    # Without cluster k, a row's density is multiplied by (1 - shares[k]) / (1 - weights[k]).
    kept = design.weights @ np.log((1 - shares).clip(1e-12) / (1 - old.values.weights).clip(1e-12))
    smaller = old.reported(np.delete(numbers, classes + kept[classes:].argmax()))
    deleted = MixtureEstimate.settled(model, smaller.values)

    common = shares.T * design.weights @ shares
    overlap = common / np.sqrt(np.outer(common.diagonal(), common.diagonal()) + 1e-300)
    allowed = (numbers[:, None] < numbers) & (numbers >= classes)
    into, gone = np.unravel_index(np.where(allowed, overlap, -1).argmax(), overlap.shape)
    shares[:, into] += shares[:, gone]
    labels = np.delete(shares, gone, axis=1).argmax(axis=1)
    merged = first_estimate(model, task.partitions, labels, np.random.default_rng(0))

    steps = selection.STAGES[-1][0]
    runs = [
        run_stage(Run(own), task.search_rows, steps, task.engine, last=True)
        for own in (deleted, merged)
    ]
    return runs[selection.choose_pruned([own.score for own in runs])]
