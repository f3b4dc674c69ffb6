"""What is settled before MCEM's search: whether it can run, one cluster's score, and the size."""

from dataclasses import replace

import numpy as np
import pandas as pd

from inference.core.driver import Setup
from inference.engines.mcem import MCEM
from inference.mdgmm.distinct import Distinct
from inference.mdgmm.em import Point
from inference.mdgmm.mcem.run import Run
from inference.mdgmm.mcem.sizes import search, winner
from inference.mdgmm.mcem.starts import Start, draw_starts
from inference.mdgmm.mcem.task import MCEMTask
from inference.mdgmm.result.building import Search
from inference.mdgmm.selection import without_idle_factors
from inference.mdgmm.starts.partitions import Partitions
from ppl_models.data.cells import Cells
from ppl_models.errors import InputError, warn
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

_MOST_DUPLICATES = 0.2
_SEARCH_ROWS = 2000
_WIDTH = 7  # in a search, free layers get the dimensions that this many clusters would


def plan(model: MDGMM, data: Cells, engine: MCEM, setup: Setup) -> MCEMTask:
    """Return the search for the number of clusters that was given, or that was chosen."""
    most = min(model.max_clusters, _check(model, data.take(data.masses > 0)))
    asked, model = model.n_clusters, with_encoding(model, data)
    size = {"auto": min(most, _WIDTH), "prune": most}[asked] if isinstance(asked, str) else asked
    resolved = resolve(revised(model, n_clusters=size), data)
    structure = structure_of(resolved)
    used = data.take(setup.rng.permutation(np.flatnonzero(data.masses))[: engine.max_rows])
    design = structure.encoding.design(used.values, used.weights)
    partitions = Partitions.of(structure.encoding, design, size, setup.rng)
    counts = partitions.design.n_rows, max(_SEARCH_ROWS, partitions.design.n_rows), design.n_rows
    heads = {
        count: Distinct.of(design.head(count)) for count in {min(n, design.n_rows) for n in counts}
    }
    first_rows, search_rows, rows = (heads[min(count, design.n_rows)] for count in counts)
    task = MCEMTask(resolved, data, engine, partitions, (), first_rows, search_rows)

    alone = _one_cluster(task, MOST_COMMON_FACTORS if asked == "auto" else size, setup)
    task, found, evidence = replace(task, alone=alone.score), [], None
    free = isinstance(structure, FactorMixture) and model.common_factors is None
    if isinstance(structure, FactorMixture) and free and resolved.prune:
        # Too few factors would leave the rest for clusters to stand in for.
        useful = (
            without_idle_factors(Point.of(alone.estimate, search_rows.design)) or alone.estimate
        ).model
        assert isinstance(useful, FactorMixture)
        structure = structure.resized(size, max(structure.common_factors, useful.common_factors))
    if asked == "auto":
        evidence, clusters = search(task, structure, alone, most, free, setup)
        size, found = int(evidence["chosen"].idxmax()), [clusters]
        if size == model.max_clusters > 1:
            warn(
                f"The evidence was still rising at {size} clusters. Raise max_clusters to try more."
            )
        resolved = resolve(revised(model, n_clusters=size), data)
    structure = (
        structure.resized(size) if isinstance(structure, FactorMixture) else structure_of(resolved)
    )
    return replace(
        task,
        model=with_sizes(resolved, structure),
        starts=draw_starts(
            structure, partitions, engine.starts, bool(resolved.prune), found, setup.rng
        ),
        rows=rows,
        prune_clusters=asked == "prune",
        evidence=evidence,
    )


def searched(model: MDGMM, data: Cells, engine: MCEM | None, setup: Setup) -> Search:
    """Find the mode and the architecture from which another engine sets out, as `fit` would."""
    task = plan(model, data, engine or MCEM(), setup)
    return task.search(setup.driver.run(task, setup.run_seed, "MCEM", watched=False))


def _one_cluster(task: MCEMTask, most: int, setup: Setup) -> Run:
    """Fit the default model's single cluster, with the usual factors or up to ``most``."""
    model = resolve(one_cluster_like(task.model), task.cells)
    structure = structure_of(model)
    assert isinstance(structure, FactorMixture)
    factors = min(most, MOST_COMMON_FACTORS, len(task.cells.schema.features) // 2)
    starts = (
        Start(
            structure.resized(1, max(structure.common_factors, factors)),
            np.zeros(len(task.first_rows), int),
        ),
    )
    return winner(replace(task, model=model, engine=MCEM(), starts=starts), setup)


def _check(model: MDGMM, cells: Cells) -> int:
    """Refuse or warn of a table that cannot bear the model, and count its distinct rows."""
    distinct = pd.util.hash_pandas_object(pd.DataFrame(cells.values), index=False).nunique()
    if isinstance(model.n_clusters, int) and model.n_clusters > distinct:
        raise InputError(
            f"n_clusters is {model.n_clusters}, but the table has only {distinct} distinct rows."
        )
    if len(cells.schema.features) == 1:
        warn("The table has one usable column, so its clusters are only groups of that column.")
    measured = sum(column.type == "continuous" for column in cells.schema.columns)
    if measured > 1 and (repeats := len(cells) - distinct) > _MOST_DUPLICATES * len(cells):
        warn(
            f"{repeats:,} of {len(cells):,} rows repeat an earlier row. Each counts as a new "
            "observation, so the fit is too sure if they are copies."
        )
    return distinct
