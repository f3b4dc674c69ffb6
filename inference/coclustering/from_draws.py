"""A co-clustering from draws of its program's sites. Blocks are drawn again given the labels."""

import numpy as np

from inference.coclustering.gibbs.arrays import Labels, Moves
from inference.coclustering.gibbs.sampler import Sampler
from inference.coclustering.gibbs.task import figures
from inference.coclustering.result.fit import CoClusteringFit
from inference.coclustering.result.sample import Sample
from inference.coclustering.result.solution import CoClusteringSolution
from inference.coclustering.result.summarising import summarise
from inference.engines.given import Given
from ppl_models.coclustering.model import MultipleCoClustering, program_of, resolve
from ppl_models.data.cells import Cells

_STILL = Moves(False, False, 0, 0, 0, 0)  # such a sweep only renumbers, and gives the density
_ENDINGS = ("", "_sticks", "_mean", "_precision", "_rate", "_share")


def from_draws(
    model: MultipleCoClustering, cells: Cells, given: Given, rng: np.random.Generator
) -> CoClusteringFit:
    """Build the result from the rows' and the columns' assignments."""
    model = resolve(model, cells)
    program = program_of(model, cells)
    groups, n_views = program.groups, program.view_sticks.limit
    given.require(["row_cluster", *(f"{group.name}_cluster" for group in groups)])
    rows = given.one_hot("row_cluster", (len(cells), n_views, program.row_sticks.limit)).mT
    views, clusters = np.empty((2, len(rows), len(cells.schema.features)), np.int16)
    for group in groups:
        chosen = given.one_hot(f"{group.name}_cluster", (len(group), n_views * group.sticks.limit))
        views[:, group.features], clusters[:, group.features] = divmod(chosen, group.sticks.limit)

    statistics = [group.statistics(cells.values) for group in groups]
    sampler = Sampler.of(program, statistics)
    draws = zip(np.ascontiguousarray(rows), views, clusters, strict=True)
    density = np.concatenate(
        [sampler.run(Labels(*own), _STILL, 1, rng).log_density for own in draws]
    )
    series = {"log_density": density} | figures(Labels(rows, views, clusters))
    series = {name: given.by_chain(own) for name, own in series.items()}
    parts = rows[:, : views.max() + 1].copy(), views, clusters
    sample = Sample(
        given.by_chain(parts[0]), given.by_chain(parts[1]), given.by_chain(parts[2]), series
    )
    others = ["view_sticks", "row_sticks", *(g.name + end for g in groups for end in _ENDINGS)]
    summary, progress = summarise(program, statistics, sample), given.progress(series, others)
    return CoClusteringFit(
        CoClusteringSolution.of(model, cells, program, summary, progress, sample)
    )
